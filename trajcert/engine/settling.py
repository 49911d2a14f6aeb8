"""Add the band, the time and the range to a finding, and hold them against --band and --within."""

from __future__ import annotations

import math
import time
from dataclasses import replace
from typing import Any

import numpy as np

from trajcert.core.arrays import Array
from trajcert.core.bands import judged_states, wanted_band
from trajcert.core.progress import Clock
from trajcert.core.settings import Settings
from trajcert.engine import reasons, shortfalls
from trajcert.engine.finding import Finding
from trajcert.evidence.base import SimulatedEvidence
from trajcert.evidence.estimated.kind import LoggedEvidence
from trajcert.proof.refutation import certified_starts
from trajcert.settling.breaches import in_box, late_run, unsettled_run
from trajcert.settling.certified import CertifiedSet
from trajcert.settling.descent import Descender
from trajcert.settling.settle import Settler

# Seconds that are granted even past the time limit, since the first tubes improve the times most.
_GRACE = 1.0
# Unasked, the starts get no tubes of their own if they take at most this many times as long as the largest
# ball. With more states than this, the ball's own boxes are too coarse to judge by.
_CLOSE, _FEW_STATES = 1.3, 3
# A round of tubes must shorten the longest time by this share for another to follow.
_WORTHWHILE = 0.16
# A range narrows only once every piece that sets it has a tube. Unasked, that may cost this many tubes times
# the square of the states: about two seconds.
_EFFORT_FOR_A_RANGE = 30_000
# Where --within is not met, this many rounds are tried whatever they gain.
_ROUNDS_IF_LATE = 3
# A time this many times what is within reach gets so many rounds, and then more if some pieces got there.
_FAR_OFF, _ROUNDS_IF_FAR = 2.0, (3, 6)
# Simulated runs that try to refute --within, and how far inside the box they start, as a share of it.
_SUSPECTS, _INSIDE = 64, 1e-6


def with_settling(finding: Finding, settings: Settings, states: tuple[str, ...], clock: Clock) -> Finding:
    if finding.verdict == "refuted" or finding.grounds.doubt is not None:
        return finding
    settler = _settle(finding, settings, clock)
    if settler is not None:
        if (doubt := _contradicted(finding, settler)) is not None:
            return replace(finding, outcome=None).on(doubt=doubt)
        finding = replace(finding, settling=_entries(settler, settings, states))
    if (refuted := _too_late(finding, settler, settings, states)) is not None:
        return refuted
    if finding.verdict != "certified":
        return finding
    return finding.on(doubt=shortfalls.unmet(finding, settings, cut_short=clock.left <= 0))


def _settle(finding: Finding, settings: Settings, clock: Clock) -> Settler | None:
    evidence, claim = finding.evidence, finding.claim
    if finding.outcome is None or claim is None or evidence.tubes is None:
        return None
    closed = finding.outcome.closed
    rows = np.flatnonzero(closed.members & ~closed.cells.in_ball)
    certified = CertifiedSet.of(closed.tiling, closed.members, rows, closed.returns[rows], claim)
    clock.report("Timing the settling", None)
    deadline, scale = time.monotonic() + max(clock.left, _GRACE), evidence.problem.frame.scale
    runs_left = evidence.rollouts_left if isinstance(evidence, SimulatedEvidence) else lambda: math.inf
    descender = Descender(
        evidence.tubes,
        evidence.problem.norm,
        lambda runs: time.monotonic() < deadline and runs <= runs_left(),
    )
    settler = Settler(certified, descender, wanted_band(settings, scale) / scale)
    history: list[tuple[Array, Array]] = []

    def enough() -> bool:
        history.append((settler.outlook[: len(scale)], settler.starts.lagging))
        return _enough(settler, settings, history)

    settler.refine(enough)
    return settler


def _enough(settler: Settler, settings: Settings, history: list[tuple[Array, Array]]) -> bool:
    """Whether to stop. `history` has the times and counts of lagging pieces, before each round and now."""
    (times, lagging), rounds = history[-1], len(history) - 1
    late = times[: judged_states(settings)].max() > (settings.within or math.inf)
    states, asked = len(times), settings.band is not None or settings.within is not None
    if not late and not settler.certified.whole:
        return True  # tubes from the edge of a region are long, and seldom get further than their returns
    if not rounds:
        of_ball = settler.by_radius(settler.radii[-1:])[0, :states]
        close = states <= _FEW_STATES and (times <= _CLOSE * of_ball).all()
        return bool(close and not late and settings.band is None)
    gain = 1 - times.max() / max(history[-2][0].max(), 1e-300)
    affordable = lagging[:states].any() or asked or lagging.max() * states**2 <= _EFFORT_FOR_A_RANGE
    catching_up = affordable and 0 < lagging.max() < (math.inf if rounds == 1 else history[-2][1].max())
    if late:
        return not (gain > _WORTHWHILE / 4 or catching_up or rounds < _ROUNDS_IF_LATE)
    untried = rounds == 1 and len(settler.starts.pieces) == 1
    return states <= _FEW_STATES or not (
        gain > _WORTHWHILE or catching_up or untried or _far_off(settler, rounds)
    )


def _far_off(settler: Settler, rounds: int) -> bool:
    """With many states a piece gains nothing until it is small enough, so a round in vain says little."""
    states = settler.certified.problem.dimension
    times = settler.starts.pieces.outlook[:, :states].max(axis=1)
    if rounds >= _ROUNDS_IF_FAR[1] or times.max() <= _FAR_OFF * settler.attainable:
        return False
    return rounds < _ROUNDS_IF_FAR[0] or bool(np.quantile(times, 0.05) <= _FAR_OFF * settler.attainable)


def _entries(settler: Settler, settings: Settings, states: tuple[str, ...]) -> tuple[dict[str, Any], ...]:
    frame = settler.certified.problem.frame
    wanted, outlook = wanted_band(settings, frame.scale), settler.outlook
    times, below, above = np.split(outlook, 3)
    band = np.where(settler.band > wanted / frame.scale, settler.band * frame.scale, wanted)
    columns = (frame.origin, band, times, frame.state(-below), frame.state(above))
    return tuple(
        {"signal": name} | dict(zip(("rest", "band", "time", "low", "high"), map(float, row), strict=True))
        for name, *row in zip(states, *columns, strict=True)
    )


def _contradicted(finding: Finding, settler: Settler) -> str | None:
    """A last guard: no logged run may break the figures."""
    evidence = finding.evidence
    if not isinstance(evidence, LoggedEvidence) or finding.outcome is None:
        return None
    closed = finding.outcome.closed
    track, names = finding.all_runs or (evidence.track, evidence.rollouts.names)
    starts = certified_starts(track, evidence.problem, closed.contains, closed.whole)[1]
    found = unsettled_run(track, settler.band, settler.outlook, starts)
    if found is None:
        return None
    name = names[track.run[found.start]]
    return reasons.contradicted(name, float(track.t[found.start]), evidence.if_contradicted)


def _too_late(
    finding: Finding, settler: Settler | None, settings: Settings, states: tuple[str, ...]
) -> Finding | None:
    """The verdict `refuted`, if a run from the box is outside the band after --within."""
    evidence, within, judged = finding.evidence, settings.within, judged_states(settings)
    problem, frame = evidence.problem, evidence.problem.frame
    bands = settings.band or [entry["band"] for entry in finding.settling or ()][:judged]
    if within is None or finding.task != "certify" or not bands:
        return None
    if isinstance(evidence, LoggedEvidence):
        track = evidence.track
    else:
        assert isinstance(evidence, SimulatedEvidence), "witnesses are logged or simulated"
        if settler is not None and settler.certified.whole and settler.outlook[:judged].max() <= within:
            return None
        runs = evidence.runs_from(_suspects(finding, settler, settings.seed), within + problem.tau / 2)
        if runs is None:
            return None
        track = runs
    run = late_run(track, np.array(bands) / frame.scale[:judged], within, in_box(track, frame))
    if run is None:
        return None
    if isinstance(evidence, LoggedEvidence):
        refuted = finding.refuted_by(run, track, evidence.rollouts.names[track.run[run.start]], states)
    else:
        refuted = finding.refuted_by(run, track, "simulated", states, float(track.t[run.start]))
    record = (refuted.refutation or {}) | {"signal": states[run.state], "band": float(bands[run.state])}
    reason = shortfalls.too_late(record, states, run.offset * frame.scale[run.state], within)
    return replace(refuted, refutation=record).on(refuted=reason)


def _suspects(finding: Finding, settler: Settler | None, seed: int) -> Array:
    """Corners of the box, and of the pieces that may settle last."""
    frame, rng = finding.evidence.problem.frame, np.random.default_rng(seed)
    middle, width = frame.box.mean(axis=0), np.ptp(frame.box, axis=0) / 2
    signs = rng.choice([-1.0, 1.0], (_SUSPECTS, len(middle)))
    starts = middle + signs * width
    if settler is not None:
        pieces = settler.starts.pieces
        latest = pieces[np.resize(np.argsort(-pieces.outlook[:, 0])[: _SUSPECTS // 4], _SUSPECTS // 2)]
        starts[: len(latest)] = latest.center + signs[: len(latest)] * latest.half
    return np.unique(middle + (starts - middle) * (1 - _INSIDE), axis=0)
