"""Choose, state by state, the smoothest law that explains the windows."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from trajcert.core.arrays import Array, batches
from trajcert.evidence.estimated.field import Field, kernel
from trajcert.evidence.estimated.friction import Friction, FrictionSearch
from trajcert.evidence.estimated.hinges import HingeSearch, candidate_planes, hinge_columns
from trajcert.evidence.estimated.ridge import Ridge, fit_ridge
from trajcert.evidence.estimated.weak_form import Windows
from trajcert.proof.track import Track

# Length scales to try, in units of the resolution: nothing finer is assumed to exist.
_LENGTHS = (10.0, 5.5, 3.2, 2.0, 1.25)
# A law within these multiples of the tolerance, on 90% and 99% of the windows, is not refined further:
# the rest is cheaper to bound than to model.
_CLOSE_ENOUGH = (5.0, 20.0)
# Overlapping windows overstate the evidence, so a richer law must gain this much of its logarithm.
_DECISIVE = 20.0
# A length scale may be this many times longer along one direction than across it.
_MOST_STRETCH = 8.0
# The prior deviation of the finest bumps is at most this share of a fast velocity.
_AMPLITUDE = 0.15
# A law that needs a length scale below this many resolutions may be hiding a sharp bend.
_ROUGH = 4.0


class Law(NamedTuple):
    """The columns of the design are: 1 and the states, those of each hinge, friction's if any, features."""

    ridge: Ridge
    metric: Array
    whiten: Array  # turns the coefficients of the features into those of the bumps
    planes: Array  # of its hinges
    close: bool

    @property
    def length(self) -> float:
        """The shortest length scale of its bumps."""
        return float(1 / np.linalg.eigvalsh(self.metric)[-1])

    def draws(self, root: Array, count: int, rng: np.random.Generator) -> Array:
        """Coefficients with the covariance `root` `root`ᵀ, whose fields do not depend on the features' basis.

        Each processor gives singular vectors other signs and turns, and an audit must draw the same fields.
        """
        free = len(root) - self.whiten.shape[1]
        white = rng.standard_normal((free + len(self.whiten), count))
        basis = self.whiten / np.linalg.norm(self.whiten, axis=0)
        left, _, right = np.linalg.svd(root)
        return np.asarray(root @ (left @ right).T @ np.r_[white[:free], basis.T @ white[free:]])

    def bumps(self, centers: Array) -> Field:
        """The bumps alone, as a field with one law."""
        width, heights = (
            len(self.metric) + 1,
            self.whiten @ self.ridge.coefficients()[-self.whiten.shape[1] :],
        )
        affine, hinges = np.zeros((1, width, 1)), np.zeros((1, 0, width, 1))
        return Field(centers, self.metric[None], affine, heights[None, :, None], self.planes[:0], hinges)


@dataclass(frozen=True)
class Selection:
    track: Track
    windows: Windows
    centers: Array
    scatter: Array  # (windows, states): the error to expect of each velocity
    tolerance: Array  # (windows,): the part of it that is not noise
    resolution: float
    friction: Friction

    def choose(self) -> list[Law]:
        states = self.centers.shape[1]
        trials: list[list[Law]] = [[] for _ in range(states)]
        for length in self.resolution * np.array(_LENGTHS):
            searching = [state for state in range(states) if not (trials[state] and trials[state][-1].close)]
            for state, law in zip(searching, self._fit(np.eye(states) / length, searching), strict=True):
                trials[state].append(law)
        return [self._aligned(_smoothest_adequate(laws), state) for state, laws in enumerate(trials)]

    def with_hinges(self, law: Law, state: int) -> Law:
        """A law with hinges instead, if they let it be both smoother and better supported."""
        lengths = [each for each in self.resolution * np.array(_LENGTHS) if each > 1.01 * law.length]
        if law.close or law.length > _ROUGH * self.resolution:
            return law
        z, weight = self.track.z[self.windows.nodes], 1 / self.scatter[:, state]
        points = z[:: 1 + len(z) // 1000, 1]
        smooth = np.linalg.qr(self._broad_design(state))[0]
        search = HingeSearch(self.windows, z, weight, smooth, law.ridge.target)
        missed = law.ridge.target - law.ridge.design @ law.ridge.coefficients()
        planes = search.planes(
            candidate_planes(points, law.bumps(self.centers).hessian(points)[:, 0]), float(missed @ missed)
        )
        if not len(planes):
            return law
        identity = np.eye(z.shape[2])
        hinged = _smoothest_adequate([self._fit(identity / each, [state], planes)[0] for each in lengths])
        return hinged if hinged.ridge.evidence > law.ridge.evidence + _DECISIVE * len(planes) else law

    def find_friction(self, law: Law, state: int, still: float) -> Friction:
        """`still` is where that state is 0."""
        if law.close:
            return Friction.none()
        search = FrictionSearch(self.track, self.windows, state, 1 / self.scatter[:, state], law.ridge.target)
        return search.find(still, self.resolution / 2, law.ridge.design, lambda: self._broad_design(state))

    def _broad_design(self, state: int) -> Array:
        return self._fit(np.eye(self.centers.shape[1]) / (_LENGTHS[0] * self.resolution), [state])[
            0
        ].ridge.design

    def _fit(self, metric: Array, states: list[int], planes: Array | None = None) -> list[Law]:
        from sklearn.kernel_approximation import Nystroem

        if not states:
            return []
        windows, points = self.windows, self.centers @ metric
        planes = np.zeros((0, len(metric) + 1)) if planes is None else planes
        nystroem = Nystroem(gamma=0.5, n_components=len(points), random_state=0).fit(points)
        # Rotated onto its singular vectors, the feature map can shed the features that are only rounding.
        _, values, vectors = np.linalg.svd(nystroem.normalization_)
        whiten = (vectors.T * values)[np.argsort(nystroem.component_indices_)][:, values < 3e5]
        z = self.track.z[windows.nodes]
        affine = np.c_[np.ones(len(windows)), windows.mean(z), hinge_columns(windows, z, planes)]
        bumps, sliding, laws = (
            self._bump_means(metric) @ whiten,
            self.friction.sliding(self.track, windows),
            [],
        )
        breadth = 1 / np.linalg.eigvalsh(metric)[-1] / (_LENGTHS[-1] * self.resolution)
        for state in states:
            target, weight = windows.velocity[:, state], 1 / self.scatter[:, state]
            free = np.c_[affine, -sliding[:, self.friction.state == state]]
            design = np.c_[free, bumps]
            # A kink tempts the evidence into huge, cancelling bumps that swing wildly beside the data.
            # Fine bumps are held to the size of the velocities; broad ones need more, to act as polynomials.
            widest = _AMPLITUDE * np.quantile(np.abs(target), 0.9) * breadth**3
            # Smoothing shrinks the residuals without adding information, so the known noise is a floor.
            # It counts twice, since neighbouring windows share their samples.
            floor = 2 * float(np.median(1 - (self.tolerance * weight) ** 2))
            ridge = fit_ridge(design * weight[:, None], target * weight, free.shape[1], widest, floor)
            missed = np.abs(target - design @ ridge.coefficients()) / self.tolerance
            close = bool((np.quantile(missed, [0.9, 0.99]) < _CLOSE_ENOUGH).all())
            laws.append(Law(ridge, metric, whiten, planes, close))
        return laws

    def _bump_means(self, metric: Array) -> Array:
        parts = []
        for rows in batches(len(self.windows), 100):
            part = self.windows[rows]
            width = int(np.flatnonzero(part.weights.any(axis=0))[-1]) + 1
            values = kernel(self.track.z[part.nodes[:, :width].ravel()], self.centers, metric)
            parts.append((part.weights[:, None, :width] @ values.reshape(len(part), width, -1))[:, 0])
        return np.concatenate(parts)

    def _aligned(self, law: Law, state: int) -> Law:
        """Stretch the bumps along directions in which the law does not bend, if the evidence prefers that.

        A saturation or a gravity term depends on one combination of the states. Round bumps must learn
        its shape again at every place along it, and are left very unsure at the edge of the data.
        """
        states = len(law.metric)
        middles = self.track.z[self.windows.nodes[:: 1 + len(self.windows) // 1000, 1]]
        for _ in range(2 if states > 1 and not law.close else 0):
            slopes = law.bumps(self.centers).jacobian(middles)[:, 0, :, 0]
            values, vectors = np.linalg.eigh(np.cov(slopes.T))
            if not values[0] < values[-1] / 4:
                break
            shape = vectors * np.sqrt(values.clip(min=0) / values[-1]).clip(min=1 / _MOST_STRETCH) @ vectors.T
            lengths = {law.length, max(law.length / 1.6, _LENGTHS[-1] * self.resolution)}
            better = _smoothest_adequate(
                [self._fit(shape / each, [state])[0] for each in sorted(lengths, reverse=True)]
            )
            if better.ridge.evidence <= law.ridge.evidence + _DECISIVE / 4:
                break
            law = better
        return law


def _smoothest_adequate(laws: list[Law]) -> Law:
    best = max(law.ridge.evidence for law in laws)
    return next(law for law in laws if law.close or law.ridge.evidence >= best - _DECISIVE)
