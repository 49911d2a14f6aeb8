"""Keep estimated evidence to the states that the logs surround. docs/method.md says why."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from trajcert.core.arrays import Array, batches
from trajcert.core.problem import Problem
from trajcert.core.smoothing import ON_A_SIDE, SIGMAS
from trajcert.core.tensors import Batch, constant, state_major
from trajcert.evidence.estimated.hull import Polytope, inner_hull
from trajcert.evidence.estimated.model import Model
from trajcert.evidence.estimated.tubes import LoggedFlow, LoggedTubes
from trajcert.evidence.witnesses import WitnessedTubes
from trajcert.proof.returns import Goal, Returns, Step
from trajcert.proof.track import Track

# A sample with more than this many times the usual noise is drawn in by the excess.
_NOISIER = 2.5
# The widening for noise, in half-widths of the box: enough for the hull's own tolerance and for an
# equilibrium that is estimated, but never so much that a saturation could hide in it.
_LEAST_MARGIN, _MOST_MARGIN = 0.001, 0.02
# Runs that start between two logged ones may swing a little wider than both: by this share of the resolution.
_SWING = 0.1
# Where the logs cannot surround the eps-ball, cells, tubes and probes may reach these multiples of eps.
_BALL_CELLS, _BALL_TUBES, _BALL_PROBES = 1.25, 2.0, 2.5
# Runs that the fit did not need count this far from the box's middle, where it has seen others like them.
_SPARE_GAUGE = 1.3
_BATCH_ELEMENTS = 2_000_000


@dataclass(frozen=True, eq=False)
class Surroundings:
    """Where cells may lie, and where the runs from them may go."""

    problem: Problem
    margin: Array  # per state, by which the hull is widened for noise
    for_starts: Polytope
    for_runs: Polytope
    # The equilibrium is on a side of the box and of the logs, as for a level that cannot be negative.
    # No certificate could then enclose the eps-ball, so the fit is extended over it, and the claim says so.
    one_sided: bool

    @staticmethod
    def of(model: Model, problem: Problem) -> Surroundings:
        points, on_side = _fitted_states(model), bool(sides_at_rest(problem).any())
        if on_side:
            points = np.r_[points, np.zeros((1, problem.dimension))]
        margin = (ON_A_SIDE * SIGMAS * model.noise / model.frame.scale).clip(_LEAST_MARGIN, _MOST_MARGIN)
        hull = inner_hull(points)
        starts, runs = hull.widened(margin), hull.around(points).widened(margin + _SWING * model.resolution)
        # The dual norm of each normal is how far the unit ball reaches along it.
        norm = problem.norm
        reach = np.linalg.norm(
            starts.normals @ norm.inverse, {1: np.inf, 2: 2}.get(int(min(norm.p, 3)), 1), axis=1
        )
        holds_ball = (_BALL_CELLS * problem.eps * reach <= starts.offsets).all()
        return Surroundings(problem, margin, starts, runs, one_sided=on_side and not holds_ball)

    def hold(self, center: Array, half: Array) -> Array:
        """Whether the logs surround each box."""
        held = self.for_starts.excess(center, half) <= 0
        if self.one_sided:
            held |= self.problem.norm.ceiling(center, half) <= _BALL_CELLS * self.problem.eps
        return held

    def assumption(self) -> str:
        sentence = (
            "The fit is trusted only between logged states: every certified start lies in their convex hull, "
            f"widened by {self.margin.max():.1%} of the box's half-width at most, for noise."
        )
        if self.one_sided:
            sentence += (
                " The logs do not surround the equilibrium, which is on a side of the box: within "
                f"{_BALL_TUBES:g} eps of it, the fit is assumed to hold beyond them too."
            )
        return sentence


def sides_at_rest(problem: Problem) -> Array:
    """(2, states): the low and high sides of the box on which the equilibrium lies, to within eps."""
    return np.asarray(np.abs(problem.frame.box) <= problem.ball_reach)


def _fitted_states(model: Model) -> Array:
    """The states at which the logs show the dynamics.

    A run far outside the box, of which the fit takes no notice, surrounds nothing. Nor does the last row of a
    map's run. A sample that is much noisier than the rest may lie well beyond its state, and is drawn in.
    """
    track, spare, bounds = model.track, model.spare, model.bounds
    if bounds is None or not len(steps := np.flatnonzero(bounds.patch >= 0)):
        return track.z
    near = model.frame.gauge(spare.z) <= _SPARE_GAUGE
    near &= not spare.is_map or spare.continues[: len(spare)]
    seen = Track.join(
        [track[np.union1d(steps, track.last_read(steps, bounds.following[steps]))], spare[near]]
    )
    usual = np.maximum(model.noise / model.frame.scale, np.median(seen.jitter, axis=0))
    excess = ON_A_SIDE * SIGMAS * (seen.jitter - _NOISIER * usual).max(axis=1, keepdims=True).clip(min=0)
    distance = np.abs(seen.z).max(axis=1, keepdims=True).clip(min=1e-300)
    return np.asarray(seen.z * (1 - np.minimum(excess, distance) / distance))


@dataclass(frozen=True, kw_only=True)
class SurroundedTubes(WitnessedTubes):
    surroundings: Surroundings
    unconfined: WitnessedTubes  # what wider logs would prove. They are for planning, and certify nothing

    def probe(self, points: Array, floor: Array, goal: Goal) -> Returns:
        """A probe from the far corner of a coarse cell must not write off its parts on the eps-ball."""
        found, problem = super().probe(points, floor, goal), self.surroundings.problem
        if self.surroundings.one_sided and (near := problem.norm(points) <= _BALL_PROBES * problem.eps).any():
            found[near] = self.unconfined.probe(points[near], floor[near], goal)
        return found

    @staticmethod
    def of(free: WitnessedTubes, tubes: LoggedTubes, surroundings: Surroundings) -> SurroundedTubes:
        confined: dict[str, Any] = vars(free) | {"start": _Confinement(tubes, surroundings).start}
        return SurroundedTubes(**confined, surroundings=surroundings, unconfined=free)


class _Confinement:
    """Tubes that start only where the logs surround them, and end where their runs are expected to leave."""

    def __init__(self, tubes: LoggedTubes, surroundings: Surroundings) -> None:
        self.tubes, self.surroundings, limits = tubes, surroundings, surroundings.for_runs
        self.normals, self.offsets = (
            constant(part, tubes.device) for part in (limits.normals, limits.offsets)
        )
        self.depth = constant(-limits.excess(tubes.track.z), tubes.device)
        self.ball = _BALL_TUBES * surroundings.problem.eps if surroundings.one_sided else 0.0

    def start(self, center: Array, half: Array, nodes: Array) -> _ConfinedFlow:
        flow, device = self.tubes.start(center, half, nodes), self.tubes.device
        held = torch.tensor(self.surroundings.hold(center, half), device=device)
        return _ConfinedFlow(
            self, flow, held, state_major(half, device) / flow.spread.sides.clamp_min(1e-300)
        )

    def hold(self, center: Tensor, generators: Tensor) -> Tensor:
        """Whether each set {center + G u : |u_i| ≤ 1} is inside, for state-major arguments."""
        held = []
        for rows in batches(center.shape[1], _BATCH_ELEMENTS // len(self.offsets)):
            height = self.normals @ center[:, rows] - self.offsets[:, None]
            for column in generators[..., rows].unbind(1):
                height += (self.normals @ column).abs_()
            held.append(height.amax(0) <= 0)
        return torch.cat(held)


@dataclass
class _ConfinedFlow(Batch):
    tubes: _Confinement
    flow: LoggedFlow
    held: Tensor
    own_share: Tensor  # of each generator: the cell's part, the rest being the first sample's error

    def step(self) -> Step:
        flow = self.flow
        step = flow.step()
        clear = (flow.reach.amax(0) <= self.tubes.depth[flow.node]) | (step.size <= self.tubes.ball)
        if len(rows := (self.held & step.valid & ~clear).nonzero()[:, 0]):
            generators = flow.spread.generators[..., rows] * self.own_share[:, rows]
            self.held[rows] = self.tubes.hold(step.center[:, rows], generators)
        return step._replace(valid=step.valid & self.held, more=step.more & self.held)
