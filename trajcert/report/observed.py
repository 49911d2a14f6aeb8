"""What the logged runs did, in words and as a table."""

from __future__ import annotations

from trajcert.core.certificate import Certificate

SEEN = "Seen in the logs, not certified"

_ENDINGS = {"rest": "at rest", "moving": "still moving", "drifting": "drifting", "astray": "fell or ran away"}
# The terminal lists this many runs one by one; the report and certificate.json have more.
_LISTED = 6


def quantity(certificate: Certificate, signal: str, figure: str) -> str:
    """`figure` with the signal's unit, where the logs state one."""
    return f"{figure} {certificate.units.get(signal, '')}".rstrip()


def _figures(c: Certificate, signal: str, seen: dict) -> str:
    time, overshoot, rate = (seen[key] for key in ("settling_time", "overshoot_percent", "rate"))
    parts = [
        "never stays within 2% of its final value" if time is None else f"settles to 2% in {time:.3g} s",
        None
        if overshoot is None
        else f"overshoots by {overshoot:.3g}%"
        if overshoot >= 0.05
        else "does not overshoot",
        None if rate is None else f"decays at {rate:.3g} per second",
        f"ends at {quantity(c, signal, format(seen['final'], '.5g'))}",
    ]
    return ", ".join(filter(None, parts))


def observed_words(c: Certificate) -> list[str]:
    if not c.observed or not (runs := c.observed["runs"]):
        return []
    signal = c.observed["signal"]
    if len(runs) <= _LISTED:
        names = [
            f"From {run['from']:.6g} to {run['to']:.6g}" if c.steps else f"From {run['from']:.4g}"
            for run in runs
        ]
        return [
            f"{name}, {signal} {_figures(c, signal, run)}." for name, run in zip(names, runs, strict=True)
        ]
    return [
        (
            f"Over {len(runs):,} {'steps' if c.steps else 'runs'}, {signal} "
            f"{_figures(c, signal, c.observed)}. The time and the overshoot are the worst, the rate is the "
            "median, and the end is that of the last complete run."
        )
    ]


def observed_table(c: Certificate, most: int) -> list[dict[str, str]]:
    def shown(value: float | None, digits: int = 3) -> str:
        return "–" if value is None else f"{value:.{digits}g}"

    return [
        {
            "step at [s]" if c.steps else "run": shown(run["start_time"], 5) if c.steps else run["run"],
            "from": shown(run["from"], 5),
            "to": shown(run["to"], 5),
            "final": shown(run["final"], 5),
            "2% settling time [s]": shown(run["settling_time"]),
            "overshoot [%]": shown(run["overshoot_percent"]),
            "decay rate [1/s]": shown(run["rate"]),
            "ends": _ENDINGS.get(run["ending"], run["ending"]),
        }
        for run in (c.observed or {}).get("runs", ())[:most]
    ]
