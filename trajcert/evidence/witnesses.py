"""Choose logged stretches to stand witness for cells, and try them in turn."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from scipy.spatial import KDTree

from trajcert.core.arrays import Array, batches
from trajcert.core.norms import Norm
from trajcert.core.threads import side_by_side
from trajcert.proof.returns import Flow, Goal, Returns, follow
from trajcert.proof.track import Track, first_stop

# Witnesses are sought among the nodes that have at least these shares of the longest useful time left.
_HORIZONS = (0.98, 0.5, 0.25, 0.08)
_PASSES = 3
_BATCH_ELEMENTS = 40_000
_SMALL_BATCH = 500
# Splitting must be able to shrink a ball by this share of the distance to its witness.
_LEAST_GAIN = 0.1


class Witnesses:
    """Every node starts a rollout, which lasts while its steps are `usable`."""

    def __init__(self, track: Track, usable: Array, tau: float) -> None:
        self.track = track
        self.remaining = track.t[first_stop(~usable)] - track.t
        longest = min(tau, float(self.remaining.max()))
        # Noise counts as distance: a well-smoothed node a little further off is the better witness.
        self._points = np.c_[track.z, 2 * np.linalg.norm(track.error, axis=1)]
        self._groups = []
        for share in _HORIZONS:
            nodes = np.flatnonzero((self.remaining >= share * longest) & usable)
            if len(nodes):
                tree = KDTree(self._points[nodes], balanced_tree=False, compact_nodes=False)
                self._groups.append((nodes, tree))

    def nearest(self, points: Array) -> Array:
        """Candidate nodes (points, candidates), the likeliest first; −1 where there is none."""
        if not self._groups:
            return np.full((len(points), 1), -1)
        query = np.c_[points, np.zeros(len(points))]
        nodes, tree = self._groups[0]
        near = nodes[tree.query(query, k=list(range(1, min(8 * _PASSES, len(nodes)) + 1)), eps=0.05)[1]]
        passes = []
        for _ in range(_PASSES):
            passes.append(near[np.arange(len(near)), (near >= 0).argmax(axis=1)])
            near[
                np.abs(near - passes[-1][:, None]) <= 8
            ] = -1  # leaves other runs, and other passes of this one
        shorter = [nodes[tree.query(query, eps=0.05)[1]] for nodes, tree in self._groups[1:]]
        found = np.stack([*passes, *shorter], axis=1)
        for column in range(1, found.shape[1]):
            found[(found[:, :column] == found[:, column : column + 1]).any(axis=1), column] = -1
        return found


@dataclass(frozen=True)
class WitnessedTubes:
    """Evidence from logs. `start` makes the tubes of cells (centre, half-width) around nodes."""

    witnesses: Witnesses
    start: Callable[[Array, Array, Array], Flow]
    device: torch.device
    largest_half: float
    smallest_share: float = 0.004
    # Where a tube spans the distance to its witness however small the cell, the norm of that distance.
    spans: Norm | None = None

    def finest(self, center: Array, witness: Array) -> Array | float:
        if self.spans is None:
            return 0.0
        return _LEAST_GAIN * np.where(witness >= 0, self.spans(center - self.witnesses.track.z[witness]), 0)

    def settled_radius(self, alpha: float) -> float:  # noqa: ARG002
        """A fit never stands in for a witness, so logs give no contracting ball."""
        return 0.0

    def test(self, center: Array, half: Array, floor: Array, goal: Goal) -> Returns:
        nodes = self.witnesses.nearest(center)
        best = Returns.none(*center.shape)
        # A small batch costs the same with all its witnesses at once; a large one tries the likeliest first.
        columns = np.arange(nodes.shape[1])
        for attempt in [columns] if len(nodes) < _SMALL_BATCH else [columns[:1], columns[1:]]:
            rows, column = np.nonzero((best.rank > 0.5)[:, None] & (nodes[:, attempt] >= 0))
            found = self.replay(center[rows], half[rows], floor[rows], nodes[rows, attempt[column]], goal)
            for k in range(len(attempt)):
                better = np.flatnonzero((column == k) & (found.rank < best.rank[rows]))
                best[rows[better]] = found[better]
        return best

    def probe(self, points: Array, floor: Array, goal: Goal) -> Returns:
        return self.test(points, np.zeros_like(points), floor, goal)

    def flows(self, center: Array, half: Array) -> tuple[Array, Flow]:
        nodes = self.witnesses.nearest(center)
        box, column = np.nonzero(nodes >= 0)
        return box, self.start(center[box], half[box], nodes[box, column])

    def replay(self, center: Array, half: Array, floor: Array, nodes: Array, goal: Goal) -> Returns:
        """The return of each cell along the given witness."""
        found, rows = Returns.none(*center.shape), np.flatnonzero(nodes >= 0)

        def run(part: slice) -> None:
            chosen = rows[part]
            found[chosen] = follow(
                self.start(center[chosen], half[chosen], nodes[chosen]), floor[chosen], goal
            )

        side_by_side(run, batches(len(rows), _BATCH_ELEMENTS // center.shape[1] ** 2) if len(rows) else ())
        found.witness[:] = nodes
        return found
