"""The sizes past which input is refused at once. docs/limits.md states them."""

from trajcert.core.errors import InputError

MOST_STATES = 12
MOST_ESTIMATED_STATES = 8
MOST_SAMPLES = 50_000_000

# The way out where a certificate is out of reach.
TRY_SCREEN = "With a simulator or a system file, `trajcert screen` bounds the share of starts that settle."


def check_dimension(states: int, most: int = MOST_STATES) -> None:
    if states > most:
        scope = "" if most == MOST_STATES else " for bounds fitted to runs"
        raise InputError(
            f"There are {states} states, and the limit{scope} is {most}: the number of cells grows "
            "exponentially with them. Choose the states with --states, or certify a reduced model. "
            f"{TRY_SCREEN}"
        )


def check_samples(samples: int, where: str) -> None:
    if samples > MOST_SAMPLES:
        raise InputError(
            f"{where}: brings the logs to {samples:,} samples, and the limit is {MOST_SAMPLES:,}. "
            "Give fewer runs, or keep only every few samples."
        )
