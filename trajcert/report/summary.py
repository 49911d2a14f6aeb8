"""The terminal summaries of a certificate and of local bounds, in the user's own state names."""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from trajcert.core.certificate import Certificate
from trajcert.core.local_bounds import LocalBounds
from trajcert.core.norms import Norm
from trajcert.core.text import Summary, at_least, at_most, counted
from trajcert.report.measured import measured_words, requested_runs
from trajcert.report.observed import SEEN, observed_words, quantity
from trajcert.report.settling import between, settles

Result = Certificate | LocalBounds

_VERDICTS = {
    "certified": "CERTIFIED",
    "needs_rollouts": "MORE RUNS NEEDED",
    "refuted": "REFUTED",
    "inconclusive": "INCONCLUSIVE",
}
# With more states than this, the box and the norm are spelled out once, under the terms.
_LISTED_STATES = 3


def certificate_summary(certificate: Certificate, files: Sequence[Path] = ()) -> Summary:
    c = certificate
    measured = c.evidence == "measured"
    extent, guarantee, terms = measured_words(c) if measured else _tube_words(c)
    outcome = {"Result" if c.verdict == "certified" else "Why, and what to do next": [c.reason]}
    return Summary(
        f"{_VERDICTS[c.verdict]}: {extent}",
        {
            "Guarantee": guarantee,
            **outcome,
            "Runs to make": requested_runs(c) if measured else [],
            SEEN: observed_words(c),
            "This assumes": c.assumptions,
            "Terms": terms,
            "How the logs were read": [" ".join(c.reading)] if c.reading else [],
            "Files": [str(file) for file in files],
        },
    )


def _tube_words(c: Certificate) -> tuple[str, list[str], list[str]]:
    """The headline after the verdict, the guarantee, and the terms."""
    rate = f", at a decay rate of {at_least(c.alpha)} per second" if c.alpha else ""
    share = "the whole box" if _whole_box(c) else f"{at_least(100 * c.coverage)}% of the box"
    extent = (
        "no part of the box is certified" if c.alpha is None else f"the system settles from {share}{rate}"
    )
    if c.verdict == "refuted" and c.alpha is None:
        extent = "a run contradicts the claim as asked"
    terms = [
        *_setting(c),
        (
            f"No decay is asked for within the distance eps = {c.eps:.4g}{_in_states(c, c.eps)}. "
            f"From further out, a run has tau = {c.tau:.4g} s to come closer."
        ),
    ]
    based = f"Based on {counted(c.logged + c.simulated, 'run')}."
    if not c.settling:
        return extent, _envelope(c), [*terms, based]
    first, *others = c.settling
    claim = f"From {_starts(c)}, {first['signal']} {settles(c, first)}. "
    if others and not _few_states(c):
        claim += f"Every state is within its band from {at_most(max(e['time'] for e in c.settling))} s on. "
    if c.evidence == "interval":
        based, terms = "Based on the equations.", [*terms, f"The proof took {counted(c.simulated, 'run')}."]
    opening = {"certified": "", "refuted": "a run settles too late. Only this much is certified. "}
    lead = "From the same starts, " if _few_states(c) else ""
    more = [f"{lead}{entry['signal']} {settles(c, entry)}." for entry in others]
    return (
        opening.get(c.verdict, "only this much is certified. ") + claim + based,
        more,
        [*_envelope(c), *terms],
    )


def _few_states(c: Certificate) -> bool:
    return len(c.states) <= _LISTED_STATES


def _in_states(c: Certificate, distance: float) -> str:
    return f" ({_reach(c, distance)})" if _few_states(c) else ""


def _starts(c: Certificate) -> str:
    if c.coverage < 1:
        return f"any start in the certified {at_least(100 * c.coverage)}% of the box"
    if not _few_states(c):
        return "any start in the box"
    radius = (c.high - c.low) / 2
    if radius.all() and (np.abs(c.low + radius - c.equilibrium) <= 1e-9 * radius).all():
        sides = [
            f"{name} within {quantity(c, name, f'±{at_least(side)}')}"
            for name, side in zip(c.states, radius, strict=True)
        ]
        return f"any start with {' and '.join(sides)} of rest"
    sides = [
        f"{name} {between(c, name, low, high, inward=True)}" if low < high else f"{name} at {low:.6g}"
        for name, low, high in zip(c.states, c.low, c.high, strict=True)
    ]
    return f"any start with {' and '.join(sides)}"


def _whole_box(c: Certificate) -> bool:
    return c.task == "certify" and c.verdict == "certified"


def _envelope(c: Certificate) -> list[str]:
    if c.alpha is None or c.overshoot is None or c.precision is None:
        return []
    box = "in the box" if c.settling else f"with {_box(c)}"
    start = f"start {box}" if _whole_box(c) else "certified start"
    factor = at_most(c.overshoot) + (f" × exp(-{at_least(c.alpha)} t)" if c.alpha else "")
    floor = at_most(c.precision) + _in_states(c, c.precision)
    ending = f"until that bound falls to {floor}, and within that from then on"
    if not c.alpha:
        ending = f"or {floor} if that is more, and every run comes back within eps, at no stated rate"
    return [
        (
            f"From every {start}, the distance to the equilibrium stays within {factor} times "
            f"its starting value, {ending}."
        )
    ]


def bounds_summary(bounds: LocalBounds, files: Sequence[Path] = ()) -> Summary:
    known = bounds.table.drop_nulls(["lipschitz", "log_norm"])
    figures = ["The logs give no bound anywhere in the box. Log more runs there, or choose another box."]
    if known.height:
        lipschitz, log_norm = known["lipschitz"].to_numpy(), known["log_norm"].to_numpy()
        figures = [
            f"Lipschitz constant, how fast the dynamics change with the state: {_spread(lipschitz)}.",
            f"Logarithmic norm, how fast neighbouring runs can drift apart: {_spread(log_norm)}.",
            f"Neighbouring runs draw together in {(log_norm < 0).sum():,} of these cells.",
        ]
    return Summary(
        f"Local bounds for {known.height:,} of {counted(bounds.table.height, 'cell')} across the box",
        {
            "Warning": [bounds.warning] if bounds.warning else [],
            "Bounds": figures,
            "Terms": _setting(bounds),
            "This assumes": bounds.assumptions,
            "Files": [str(file) for file in files],
        },
    )


def _spread(values: np.ndarray) -> str:
    least, median, most = map(at_most, (values.min(), float(np.median(values)), values.max()))
    return f"at most {most} per second (median {median}, best cell {least})"


def _box(result: Result) -> str:
    sides = zip(result.states, result.low, result.high, strict=True)
    return ", ".join(f"{state} in [{low:.6g}, {high:.6g}]" for state, low, high in sides)


def _reach(result: Result, distance: float) -> str:
    reach = distance * Norm(result.weights, result.p).reach
    return ", ".join(f"{state} ±{at_most(r)}" for state, r in zip(result.states, reach, strict=True))


def _setting(result: Result) -> list[str]:
    point = ", ".join(
        f"{state} = {x:.6g}" for state, x in zip(result.states, result.equilibrium, strict=True)
    )
    norm = "max norm" if math.isinf(result.p) else f"{result.p:g}-norm"
    if not np.array_equal(result.weights, np.eye(len(result.states))):
        norm = f"weighted {norm}"
    return [
        f"The box is {_box(result)}; the equilibrium is {point}.",
        f"Distance is a {norm}, in which 1 reaches {_reach(result, 1)}.",
    ]
