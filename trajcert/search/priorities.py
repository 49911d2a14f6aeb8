"""What splitting each cell is expected to add to the certified set."""

from __future__ import annotations

import numpy as np

from trajcert.core.arrays import Array
from trajcert.proof.closed_set import Cover

# Within this distance of the equilibrium, in half-widths of the box, a cell counts for more than its volume.
_NEAR = 0.4
# Shell cells are there to help, so they are not split below this share of their distance.
_SMALLEST_HELPER = 0.02


def expected_gain(cover: Cover, alpha: float) -> Array:
    """Each cell's volume, times a guess at the chance that its parts pass."""
    cells = cover.cells
    # A cell whose probe fails may still hold states that pass: it is put off, never dropped.
    chance = np.where(cells.promising, 1.0, 0.2 * 0.4 ** cells.strikes.astype(float))
    # A probe that lands among other hopeful cells is as good as one that lands on certified ones.
    hopeful = min(cover.room, cells.floor[~cells.good & (cells.hope <= alpha)].min(initial=np.inf))
    chance[(cover.returns.rate <= alpha) & (cells.hope > alpha) & (cells.hope_size < hopeful)] = 1.0
    return np.asarray(cells.volume * chance * np.where(cells.optional, 0.1, 1))


def urgency(cover: Cover) -> Array:
    """A factor on the gain: a hole near the equilibrium strands the cells beyond it."""
    distance = np.linalg.norm(cover.cells.center, axis=1).clip(1e-12, _NEAR)
    return np.asarray((_NEAR / distance) ** cover.problem.dimension)


def helpful_shell(cover: Cover, alpha: float) -> Array:
    """Cells outside the box that may pass once split, and are near enough for stranded returns to land on."""
    cells, decays = cover.cells, cover.returns.rate > alpha
    needed = cover.returns.size[~cells.good & ~cells.optional & decays].max(initial=0)
    wide = cover.problem.norm.radius(cells.half) > _SMALLEST_HELPER * cells.floor
    return np.flatnonzero(cells.optional & ~decays & (cells.hope > alpha) & (cells.floor < needed) & wide)
