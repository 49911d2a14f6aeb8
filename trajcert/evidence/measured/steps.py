"""Cut a step test into its steps."""

from __future__ import annotations

from dataclasses import replace
from itertools import pairwise

import numpy as np

from trajcert.core.rollouts import Rollouts, Stepped
from trajcert.core.smoothing import reading_step
from trajcert.evidence.measured.response import Response
from trajcert.evidence.measured.signals import denoised, noise_of, tail_of

# A hold of fewer samples shows nothing of a response.
_FEWEST_SAMPLES = 8
# A step is from rest if what was left of the motion before it is below this share of its own.
_LEFT_OVER = 0.03
# A run that begins this share of the signal's range from where it ends up begins with a step.
_FIRST_ROW_STEP = 0.15
# One run is as far out as another if it gets to this share of that, each for the size of its step.
_AS_FAR = 0.9


def cut_steps(rollouts: Rollouts, stepped: Stepped) -> tuple[list[Response], list[Response], list[str]]:
    """A response per step, in the order of the logs; the first holds that no step led to; and notes."""
    quantum, steps, holds, notes = reading_step(rollouts.x, rollouts.offsets), [], [], []
    for name, (first, last) in zip(rollouts.names, pairwise(rollouts.offsets.tolist()), strict=True):
        edges = [first, *(first + 1 + np.flatnonzero(np.diff(stepped.values[first:last]))).tolist(), last]
        before: Response | None = None
        signal_range = float(np.ptp(rollouts.x[first:last]))
        for begin, end in pairwise(edges):
            if end - begin < _FEWEST_SAMPLES:
                before = None
                continue
            hold = _hold(rollouts, stepped, name, slice(begin, end), begin > first, quantum)
            if begin == first:
                if (step := _first_row_step(hold, stepped, signal_range)) is not None:
                    notes.append(
                        f"{name} begins with a step, which is taken to start from rest at "
                        f"{stepped.column} = {step.origin:.6g}."
                    )
                    steps.append(step)
                else:
                    holds.append(replace(hold, from_rest=False))
            elif before is None:  # too little was logged before it to tell, as when a trigger starts the log
                steps.append(replace(hold, from_rest=begin == edges[1]))
            else:
                calm = before.unrest <= _LEFT_OVER * hold.span or before.ending == "rest"
                steps.append(replace(hold, from_rest=calm and before.ending != "astray"))
            before = replace(hold, largest=max(hold.span, signal_range / 2))
    largest = max((step.span for step in steps if step.from_rest), default=0.0)
    if len(notes) > 1:
        notes = [f"{len(notes)} runs begin with a step, which is taken to start from rest. {notes[0]}"]
    steps, holds = ([replace(run, largest=largest) for run in runs] for runs in (steps, holds))
    return (
        [replace(step, may_return=True) if _may_return(step, steps) else step for step in steps],
        holds,
        notes,
    )


def _may_return(step: Response, steps: list[Response]) -> bool:
    """Some responses set off the wrong way. One that is cut short then has not gone astray."""
    if step.ending != "astray" or step.target_is_own:
        return False
    since, furthest = step.t[-len(step.tail)], np.abs(step.tail[:, 0]).max()
    return any(
        other.from_rest
        and other.ending == "rest"
        and other.t[-len(other.tail)] > step.t[-1]
        and np.abs(other.error[other.t >= since, 0]).max() * step.span >= _AS_FAR * furthest * other.span
        for other in steps
    )


def _hold(
    rollouts: Rollouts, stepped: Stepped, name: str, rows: slice, follows: bool, quantum: np.ndarray
) -> Response:
    # The level changed at some time since the sample before, so times count from that one.
    previous = rows.start - follows
    t, y = rollouts.t[rows] - rollouts.t[previous], rollouts.x[rows]
    noise = noise_of(y[tail_of(t)])
    own = stepped.kind == "input"
    return Response(
        name=name,
        began=float(rollouts.t[rows.start]),
        t=t,
        y=denoised(y, noise),
        first=rollouts.x[previous],
        target=y[tail_of(t)].mean(axis=0) if own else stepped.values[rows][:1],
        noise=noise,
        quantum=quantum,
        origin=float(stepped.values[previous]),
        level=float(stepped.values[rows.start]),
        largest=0.0,
        target_is_own=own,
    )


def _first_row_step(hold: Response, stepped: Stepped, signal_range: float) -> Response | None:
    """The level before the first row is not logged: a setpoint was at the signal, and an input was off."""
    moved = abs(hold.first[0] - hold.target[0] - hold.offset[0])
    if min(moved, hold.span) <= max(hold.least, _FIRST_ROW_STEP * signal_range):
        return None
    if stepped.kind == "setpoint":
        return replace(hold, origin=float(hold.first[0]))
    standstill = abs(hold.first[0]) <= max(hold.least, _LEFT_OVER * hold.span)
    return replace(hold, origin=0.0) if standstill and hold.level else None
