"""Turn runs into equations for f without differencing noise: Σ a·z = Σ b·f(z) over a window of nodes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from trajcert.core.arrays import Array, Columns, group_rows
from trajcert.proof.track import Track, first_stop

# Long windows average noise away and short ones resolve sharp features. The shortest serve only the
# start of a run, to which the others give almost no weight.
WIDTHS = (3, 5, 11)
_EXACT_DEGREE = 7
_SPOT, _MOST_ON_A_SPOT = 1e-3, 12  # a spot's width is a share of the box's half-width
_WANDERS_IN_A_SPOT = 3.0


@dataclass
class Windows(Columns):
    """Short windows are padded with nodes of weight zero."""

    nodes: Array  # (windows, max width)
    weights: Array  # b, summing to 1
    velocity: Array  # Σ a·z, the weighted mean velocity
    gain: Array  # ‖a‖, which turns the nodes' noise into that of `velocity`
    long: Array

    def mean(self, at_nodes: Array) -> Array:
        """The weighted mean of values given as (windows, max width, columns)."""
        return np.asarray((self.weights[:, None] @ at_nodes)[:, 0])


def _formula(times: Array) -> tuple[Array, Array]:
    """Weights (a, b) with Σ a·p = Σ b·p′ for polynomials p, on any spacing of `times`.

    They start as integration by parts against a bump, and take the least change that makes them exact.
    """
    width = times.shape[1]
    half_span = (times[:, -1:] - times[:, :1]) / 2
    s = (times - times[:, :1]) / half_span - 1
    share, edge = np.gradient(s, axis=1), 1 + 2 / (width - 1)
    bump = 1 - (s / edge) ** 2
    b, a = share * bump**3, share * 6 * s / edge**2 * bump**2
    degree = min(_EXACT_DEGREE, max(4, 2 * width - 4))
    values = np.polynomial.legendre.legvander(s, degree)
    slopes = values[..., :-1] @ np.polynomial.legendre.legder(np.eye(degree + 1))
    # Changes to b cost more, since b must stay close to a positive bump for its mean to be local.
    constraints = np.concatenate([values, -0.3 * slopes], axis=1)
    defect = (a[..., None] * values - b[..., None] * slopes).sum(axis=1)
    gram = constraints.swapaxes(1, 2) @ constraints + 1e-13 * np.eye(degree + 1)
    change = (constraints @ np.linalg.solve(gram, defect[..., None]))[..., 0]
    a, b = a - change[:, :width], b - 0.3 * change[:, width:]
    total = b.sum(axis=1, keepdims=True)
    return a / total / half_span, b / total


def _turns(keys: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """The rows in an order that shuffles those with equal keys, and each one's turn among them."""
    _, group = group_rows(keys.astype(int))
    order = np.lexsort((rng.random(len(group)), group))
    return order, np.arange(len(order)) - np.searchsorted(group[order], group[order])


def _thin(middles: Array, budget: int, voxel: float, spot: Array, rng: np.random.Generator) -> Array:
    """At most `budget` rows, spread evenly over the voxels, so that the pile at rest does not dominate."""
    if len(middles) <= budget:
        # Tolerances go by typical velocities, which a log that is mostly rest would put at nothing.
        order, turn = _turns((middles / spot).round(), np.random.default_rng(0))
        return np.sort(order[turn < _MOST_ON_A_SPOT])
    shell = np.log2(np.clip(np.abs(middles).max(axis=1), voxel / 8, voxel)).round()
    order, turn = _turns(np.c_[np.floor(middles / voxel), shell], rng)
    chosen = np.sort(order[np.lexsort((rng.random(len(order)), turn))[:budget]])
    return np.asarray(chosen[_thin(middles[chosen], budget, voxel, spot, rng)])


def make_windows(
    track: Track,
    relevant: Array,
    budget: int,
    voxel: float,
    rng: np.random.Generator,
    wander: Array | float = 0.0,
) -> Windows:
    """Windows over unbroken stretches of `relevant` nodes.

    `wander` is how far disturbances move each state at rest. Motion that they alone drive shows no damping
    in a window, so few windows are taken from it.
    """
    spot = np.maximum(_SPOT, _WANDERS_IN_A_SPOT * np.asarray(wander))
    index = np.arange(len(track))
    joined = track.continues & relevant & relevant[track.following]
    if track.is_map:
        # At rest, noise alone passes for a map that forgets its state at once.
        spot = np.maximum(spot, _WANDERS_IN_A_SPOT * np.median(track.jitter, axis=0))
        first = index[track.continues & relevant]
        return _map_windows(track, first[_thin(track.z[first], budget, voxel, spot, rng)])
    room = np.where(relevant, first_stop(~joined) - index + 1, 0)
    begins = np.maximum.accumulate(np.where(np.r_[True, ~joined[:-1]], index, 0))
    parts = []
    for width in WIDTHS:
        first = np.flatnonzero((room >= width) & (((index - begins) % (width // 2) == 0) | (room == width)))
        if width == min(WIDTHS):
            first = first[first - begins[first] < 2]
        first = first[_thin(track.z[first + width // 2], budget // 2, voxel, spot, rng)]
        nodes = first[:, None] + np.arange(width)
        a, b = _formula(track.t[nodes])
        velocity = (a[:, None] @ (track.z[nodes] - track.z[first, None]))[:, 0]
        padding = ((0, 0), (0, max(WIDTHS) - width))
        long = np.full(len(first), width == max(WIDTHS))
        parts.append(
            Windows(
                np.pad(nodes, padding, "edge"), np.pad(b, padding), velocity, np.linalg.norm(a, axis=1), long
            )
        )
    return Windows.join(parts)


def _map_windows(track: Track, first: Array) -> Windows:
    """A step of a map gives the field at its first node exactly."""
    period, ones = track.t[first + 1] - track.t[first], np.ones((len(first), 1))
    velocity = (track.z[first + 1] - track.z[first]) / period[:, None]
    return Windows(first[:, None] + [0, 0, 1], ones * [1, 0, 0], velocity, np.sqrt(2) / period, period > 0)
