"""Fit the field to the windows, and measure how it does on runs that it has not seen."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from trajcert.core.arrays import Array
from trajcert.evidence.estimated.field import Field
from trajcert.evidence.estimated.friction import MOST_STICTION, Friction
from trajcert.evidence.estimated.selection import Law, Selection
from trajcert.evidence.estimated.weak_form import Windows
from trajcert.proof.track import Track

FOLDS = 4
_DRAWS = 32
# Even without noise a fit is not expected to match a velocity more closely than this share of it.
MISFIT = 1e-3
# A residual at a standstill shows what friction holds once it exceeds this many deviations of the noise.
_HOLD_DEVIATIONS = 3.0


@dataclass(frozen=True)
class Fit:
    mean: Field
    draws: Field  # deviations from the mean, drawn from the posterior
    folds: Field  # field k has not seen the nodes of fold k
    friction: Friction  # acts on top of these fields
    force: Array  # per state that rubs, friction's size while it slides
    hold: Array  # and the most that it reaches within the band
    fold_of_node: Array
    used: Array  # marks the windows that were fitted
    residual: Array  # (windows, states)
    held_out: Array  # the same, of the fold that has not seen the window
    predicted: Array  # the size that the posterior expects `held_out` to have
    noise: Array  # the part of it that sensor noise and disturbances explain

    def recentred(self, origin: Array) -> Fit:
        """The same fit in coordinates whose zero is at `origin`."""
        mean, draws, folds = (field.recentred(origin) for field in (self.mean, self.draws, self.folds))
        friction = replace(self.friction, still=self.friction.still - origin[self.friction.state])
        return replace(self, mean=mean, draws=draws, folds=folds, friction=friction)

    def velocity(self, z: Array) -> Array:
        """The mean field with sliding friction, at each row of `z`."""
        velocity = self.mean.value(z)[..., 0]
        velocity[:, self.friction.state] -= self.force * self.friction.direction(z, 0 * z)
        return velocity


def _spread_out(points: Array, count: int, spacing: float) -> Array:
    """Farthest-point sampling, from the point nearest the equilibrium."""
    chosen = [int(np.abs(points).max(axis=1).argmin())]
    distance = np.full(len(points), np.inf)
    while len(chosen) < count:
        distance = np.minimum(distance, ((points - points[chosen[-1]]) ** 2).sum(axis=1))
        if distance.max() < spacing**2:
            break
        chosen.append(int(distance.argmax()))
    return np.asarray(points[chosen])


def _folds(track: Track, windows: Windows) -> Array:
    """Whole runs are held out together; blocks of time where there are too few runs."""
    from sklearn.model_selection import GroupKFold

    group = track.run
    if len(np.unique(group[windows.nodes[:, 0]])) < 2 * FOLDS:
        middles = np.sort(windows.nodes[:, 2])
        edges = middles[np.linspace(0, len(middles), 12 * FOLDS, endpoint=False).astype(int)]
        return np.asarray(np.searchsorted(edges, np.arange(len(track))) % FOLDS)
    fold = np.zeros(len(track), int)
    for k, (_, rows) in enumerate(GroupKFold(FOLDS).split(group, groups=group)):
        fold[rows] = k
    return fold


@dataclass(frozen=True)
class Regression:
    """The equations that the windows give for the field."""

    track: Track
    windows: Windows
    noise: Array  # (windows, states): what sensor noise and disturbances add to each velocity
    tolerance: Array  # (windows,): what a fit may miss besides
    resolution: float
    as_first_released: bool = False  # draw from the posterior as the certificates of that release did

    @staticmethod
    def of(track: Track, windows: Windows, gauge: Array, resolution: float, disturbance: Array) -> Regression:
        """`gauge` is each node's distance from the middle of the box, whose sides are at 1."""
        sensors = windows.gain[:, None] * track.jitter[windows.nodes].max(axis=1)
        step = (track.t[windows.nodes[:, 2]] - track.t[windows.nodes[:, 0]]) / 2
        pushes = np.outer((windows.weights**2).sum(axis=1) / step, np.diag(disturbance))
        speed = np.linalg.norm(windows.velocity, axis=1)
        # Far outside the box the fit may be poor, as long as that does not spoil it inside.
        outside = np.maximum(gauge[windows.nodes].max(axis=1) / 1.2, 1) ** 4
        tolerance = MISFIT * (speed * outside + 0.02 * np.quantile(speed, 0.75)) + 1e-300
        return Regression(track, windows, np.hypot(sensors, np.sqrt(pushes)), tolerance, resolution)

    @property
    def scatter(self) -> Array:
        return np.asarray(np.hypot(self.noise, self.tolerance[:, None]))

    def selection(self, used: Array, friction: Friction) -> Selection:
        """The choice of laws for the windows marked `used`."""
        windows, states = self.windows[used], self.noise.shape[1]
        candidates = self.track.z[windows.nodes[:, ::2]].reshape(-1, states)[:: 1 + len(windows) // 2000]
        centers = _spread_out(candidates, min(130 * states, 520), self.resolution / 3)
        scatter, tolerance = self.scatter[used], self.tolerance[used]
        return Selection(self.track, windows, centers, scatter, tolerance, self.resolution, friction)

    def fit(self, used: Array, selection: Selection, laws: list[Law], rng: np.random.Generator) -> Fit:
        """The field of the chosen laws, with its residuals on every window."""
        fold_of_node, friction = _folds(self.track, self.windows), selection.friction
        first, last = (fold_of_node[self.windows.nodes[:, end]] for end in (0, -1))
        misses = np.empty((*self.noise.shape, 1 + FOLDS))
        predicted, solutions = self.scatter, []
        for state, (ridge, *_) in enumerate(laws):
            root = np.sqrt(ridge.variance) * ridge.root()
            without = [((first == k) | (last == k))[used] for k in range(FOLDS)]
            fields = np.array([ridge.coefficients(rows) for rows in (None, *without)]).T
            if self.as_first_released:
                solutions.append(np.c_[fields, root @ rng.standard_normal((len(root), _DRAWS))])
            else:
                solutions.append(np.c_[fields, laws[state].draws(root, _DRAWS, rng)])
            misses[used, state] = (ridge.target[:, None] - ridge.design @ fields) * predicted[
                used, state, None
            ]
            predicted[used, state] *= np.sqrt(ridge.variance + ((ridge.design @ root) ** 2).sum(axis=1))
            predicted[~used, state] *= np.sqrt(ridge.variance)
        every = _field(selection.centers, laws, solutions)
        force = np.array([solutions[k][-1 - laws[k].whiten.shape[1], 0] for k in friction.state])
        misses[~used], hold = self._misses(~used, every.only(slice(1 + FOLDS)), friction, force)
        mean, folds, draws = (
            every.only(part) for part in (slice(1), slice(1, 1 + FOLDS), slice(1 + FOLDS, None))
        )
        held_out = misses[np.arange(len(first)), :, 1 + first]
        return Fit(
            mean,
            draws,
            folds,
            friction,
            force,
            hold,
            fold_of_node,
            used,
            misses[..., 0],
            held_out,
            predicted,
            self.noise,
        )

    def _misses(self, rows: Array, fields: Field, friction: Friction, force: Array) -> tuple[Array, Array]:
        """Residuals of windows that no fit has seen, and the most that friction holds at a standstill."""
        windows, states = self.windows[rows], self.noise.shape[1]
        values = fields.value(self.track.z[windows.nodes.ravel()])
        means = windows.mean(values.reshape(*windows.nodes.shape, states * (1 + FOLDS)))
        misses = windows.velocity[..., None] - means.reshape(-1, states, 1 + FOLDS)
        hold = np.abs(force)
        for k, (state, direction) in enumerate(
            zip(friction.state, friction.sliding(self.track, windows).T, strict=True)
        ):
            misses[:, state] += force[k] * direction[:, None]
            stuck = misses[direction == 0, state]
            held = np.abs(stuck[:, 0]) - _HOLD_DEVIATIONS * self.noise[rows, state][direction == 0]
            hold[k] = held[held <= MOST_STICTION * hold[k]].max(initial=hold[k])
            misses[direction == 0, state] = stuck - stuck.clip(-hold[k], hold[k])
        return misses, hold


def _field(centers: Array, laws: list[Law], solutions: list[Array]) -> Field:
    """`solutions` holds each law's coefficients, with a column per field."""
    width, planes = len(laws) + 1, np.concatenate([law.planes for law in laws])
    hinges, done = np.zeros((len(laws), len(planes), width, solutions[0].shape[1])), 0
    for state, (law, solution) in enumerate(zip(laws, solutions, strict=True)):
        own = hinges[state, done : (done := done + len(law.planes))]
        own[:] = solution[width : width * (1 + len(law.planes))].reshape(own.shape)
    affine = np.array([solution[:width] for solution in solutions])
    bumps = [
        law.whiten @ solution[-law.whiten.shape[1] :] for law, solution in zip(laws, solutions, strict=True)
    ]
    return Field(centers, np.array([law.metric for law in laws]), affine, np.array(bumps), planes, hinges)
