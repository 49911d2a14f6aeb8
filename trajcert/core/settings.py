"""What the user asked for. A value left at None is chosen from the data."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

from trajcert.core.errors import InputError
from trajcert.core.limits import check_dimension
from trajcert.core.periods import periods_in
from trajcert.core.validation import choice, count, number, numbers, per_state, positive, sequence

_WORST_CONDITION = 1e12
_OF_TUBES = ("eps", "tau", "norm", "weights", "resolution", "lipschitz", "period", "system", "simulator")


@dataclass(frozen=True)
class Settings:
    """The flags of `certify` and `roa`, checked, and with one value per state where that applies."""

    radius: tuple[float, ...] | None = None
    box: tuple[tuple[float, float], ...] | None = None
    equilibrium: tuple[float, ...] | None = None
    alpha: float | None = None
    tau: float | None = None
    eps: float | None = None
    norm: str = "auto"  # "auto", "1", "2" or "inf"
    weights: tuple[tuple[float, ...], ...] | None = None  # the invertible matrix W
    gap: float = 0.05
    resolution: float | None = None  # a share of the box's half-width
    time_limit: float = 300.0
    device: str = "auto"
    seed: int = 0
    bounds: str | None = None  # the kind of evidence; None lets the logs choose
    lipschitz: float | None = None  # a one-sided bound in the chosen norm, of either sign
    method: str = "adaptive"  # or "paper"
    max_rollouts: int | None = None  # None: 2000 for estimated evidence, else no limit
    sample_time: float | None = None  # of simulated runs; the flag is --dt
    period: float | None = None  # of a map or a sampled loop
    band: tuple[float, ...] | None = None  # for the first signal, or for each
    within: float | None = None
    can_start: tuple[tuple[float, float], ...] | None = None  # for a step test, the allowed levels

    @property
    def wide_sides(self) -> int:
        """Along how many states the box that the user gave has a width."""
        return len(self.radius or ()) + sum(low < high for low, high in self.box or ())


def setting_options(options: dict[str, Any]) -> dict[str, Any]:
    """Those of `options` that `check_settings` takes."""
    return {name: value for name, value in options.items() if name in Settings.__annotations__}


def check_settings(
    task: str, states: tuple[str, ...], options: dict[str, Any], *, system: bool = False, logs: bool = True
) -> Settings:
    """The settings for `options` as a user gives them, or an `InputError` that names the flag."""
    plain_runs = task in ("screen", "simulate")  # no cells, and no claim around the equilibrium
    if not plain_runs:
        check_dimension(len(states))
    checks = {
        "radius": lambda value: _radius(value, states),
        "box": lambda value: _box(value, states),
        "can_start": lambda value: _sides("--can-start", value, states),
        "band": lambda value: _band(value, states),
        "within": lambda value: positive("--within", value),
        "equilibrium": lambda value: per_state("--equilibrium", numbers("--equilibrium", value), states),
        "alpha": _alpha,
        "tau": lambda value: positive("--tau", value),
        "eps": lambda value: positive("--eps", value),
        "norm": lambda value: choice("--norm", str(value).removesuffix(".0"), ("auto", "1", "2", "inf")),
        "weights": lambda value: _weights(value, states),
        "gap": _gap,
        "resolution": lambda value: positive("--resolution", value),
        "time_limit": lambda value: positive("--time-limit", value),
        "device": _device,
        "seed": _seed,
        "bounds": lambda value: choice(
            "--bounds", str(value), ("measured", "estimated", "interval", "given")
        ),
        "lipschitz": lambda value: number("--lipschitz", value),
        "method": lambda value: choice("--method", str(value), ("adaptive", "paper")),
        "max_rollouts": lambda value: count("--max-rollouts", value),
        "period": lambda value: positive("--period", value),
        "sample_time": lambda value: positive("--dt", value),
    }
    given: dict[str, Any] = {key: checks[key](value) for key, value in options.items() if value is not None}
    settings = Settings(**given)
    if settings.period is not None:
        settings = _with_period(settings, settings.period)
    if settings.method == "paper":
        _check_paper(settings, system, logs)
    if settings.lipschitz is not None or settings.bounds == "given":
        _check_given(settings)
        settings = replace(settings, bounds="given")
    if settings.bounds == "measured":
        _check_measured(settings, system or not logs)
    if settings.bounds is None and (
        system or not logs or not may_be_measured(given) or settings.wide_sides > 1
    ):
        settings = replace(settings, bounds="interval" if system and not logs else "estimated")
    if settings.bounds == "interval" and not system:
        raise InputError("--bounds interval needs the equations. Give --system, or use --bounds estimated.")
    if task == "roa" and settings.alpha is None:
        raise InputError("roa needs --alpha, the decay rate in 1/s. Give --alpha 0 to ask only for settling.")
    if settings.radius is not None and settings.box is not None:
        raise InputError("--radius and --box both describe the box. Give only one of them.")
    if settings.box is not None and settings.equilibrium is not None and not plain_runs:
        for state, at, (low, high) in zip(states, settings.equilibrium, settings.box, strict=True):
            if low < high and not low <= at <= high:
                raise InputError(
                    f"--equilibrium has {state!r} at {at:g}, outside --box {low:g}:{high:g}. "
                    "Give a box that contains the equilibrium."
                )
    return settings


def may_be_measured(options: Mapping[str, Any]) -> bool:
    """Whether the flags leave `measured` evidence open. Those that describe tubes ask for other evidence."""
    if options.get("bounds") is not None:
        return bool(options["bounds"] == "measured")
    return all(options.get(name) is None for name in _OF_TUBES)


def _with_period(settings: Settings, period: float) -> Settings:
    if settings.method == "paper" or settings.lipschitz is not None:
        flag = "--method paper" if settings.method == "paper" else "--lipschitz"
        raise InputError(f"{flag} is for continuous time, and this system has a period. Drop {flag}.")
    if settings.bounds == "measured":
        raise InputError("Measured evidence, as from a step test, takes signals to be smooth. Drop --period.")
    if settings.tau is None:
        return settings
    if not (count := periods_in(settings.tau, period)):
        raise InputError(
            f"--tau {settings.tau:g} is less than the period, {period:g} s. Give a longer --tau."
        )
    return replace(settings, tau=min(settings.tau, count * period))


def _check_measured(settings: Settings, modelled: bool) -> None:
    if modelled:
        raise InputError("--bounds measured rests on logs alone. Give logs, and no --system or --simulator.")
    if settings.norm != "auto" or settings.weights is not None or settings.resolution is not None:
        raise InputError("--bounds measured has no use for --norm, --weights or --resolution. Drop them.")
    if settings.wide_sides > 1:
        raise InputError(
            "--bounds measured covers the range of one signal, not a box over several states. Choose the "
            "signal with --states, or give the other sides no width, as in --box -1:1,0:0."
        )


def _check_given(settings: Settings) -> None:
    if settings.lipschitz is None:
        raise InputError("--bounds given needs the bound itself. Give --lipschitz.")
    if settings.bounds not in (None, "given"):
        raise InputError(
            f"--lipschitz and --bounds {settings.bounds} both choose the evidence. Give only one."
        )
    if settings.norm == "auto" and settings.weights is None:
        raise InputError(
            "--lipschitz holds in one particular norm, so --norm auto cannot choose another. "
            "Name that norm with --norm 1, 2 or inf, or with --weights."
        )


def _check_paper(settings: Settings, system: bool, logs: bool) -> None:
    if logs or settings.bounds == "estimated" or settings.resolution is not None:
        flag = "logs" if logs else "--bounds estimated" if settings.resolution is None else "--resolution"
        raise InputError(
            f"--method paper simulates a run from the centre of every cell, and has no use for {flag}. "
            f"Give --system or --simulator without {flag}, or use --method adaptive."
        )
    if not system and settings.lipschitz is None:
        raise InputError("--method paper needs a bound L. Give --lipschitz, or the equations with --system.")


def _radius(value: Any, states: tuple[str, ...]) -> tuple[float, ...]:
    radius = tuple(positive("--radius", item) for item in sequence(value))
    return per_state("--radius", radius * len(states) if len(radius) == 1 else radius, states)


def _sides(flag: str, value: Any, states: tuple[str, ...]) -> tuple[tuple[float, float], ...]:
    sides = []
    for side in (numbers(flag, item) for item in sequence(value)):
        if len(side) != 2 or not 0 <= side[1] - side[0] < math.inf:
            shown = ":".join(f"{end:g}" for end in side)
            raise InputError(f"{flag} has the side {shown}. Give LO:HI for each state, with LO below HI.")
        sides.append((side[0], side[1]))
    return per_state(flag, tuple(sides), states)


def _box(value: Any, states: tuple[str, ...]) -> tuple[tuple[float, float], ...]:
    sides = _sides("--box", value, states)
    if all(low == high for low, high in sides):
        raise InputError("--box is a single point. Give LO below HI for at least one state.")
    return sides


def _band(value: Any, states: tuple[str, ...]) -> tuple[float, ...]:
    band = tuple(positive("--band", item) for item in sequence(value))
    return band if len(band) == 1 else per_state("--band", band, states)


def _alpha(value: Any) -> float:
    if (alpha := number("--alpha", value)) < 0:
        raise InputError(f"--alpha is {alpha:g}. Give the decay rate in 1/s as 0 or a positive number.")
    return alpha


def _gap(value: Any) -> float:
    if not 0 < (gap := number("--gap", value)) < 1:
        raise InputError(f"--gap is {gap:g}. Give a share between 0 and 1, such as 0.05.")
    return gap


def _weights(value: Any, states: tuple[str, ...]) -> tuple[tuple[float, ...], ...]:
    import numpy as np

    rows = per_state("--weights", tuple(numbers("--weights", row) for row in sequence(value)), states)
    if all(len(row) == 1 for row in rows):
        matrix = np.diag([row[0] for row in rows])
    else:
        matrix = np.array([per_state("A row of --weights", row, states) for row in rows])
    # Columns are scaled first: states in very different units do not make the matrix singular.
    size = np.abs(matrix).max(axis=0)
    if not size.all() or np.linalg.cond(matrix / size) > _WORST_CONDITION:
        raise InputError(
            f"--weights {matrix.tolist()} is singular, so it defines no norm. "
            "Give non-zero diagonal weights or an invertible matrix."
        )
    return tuple(map(tuple, matrix.tolist()))


def _device(value: Any) -> str:
    if (device := choice("--device", str(value), ("auto", "cpu", "cuda"))) == "cuda":
        import torch

        if not torch.cuda.is_available():
            raise InputError("--device is cuda, but PyTorch finds no CUDA device. Use --device cpu or auto.")
    return device


def _seed(value: Any) -> int:
    if not isinstance(value, Integral) or not 0 <= int(value) < 2**32:
        raise InputError(f"--seed is {value!r}. Give a whole number from 0 to {2**32 - 1}.")
    return int(value)
