"""Find the planes at which a law bends sharply, as where an actuator saturates.

Bumps cannot follow such a bend: they ring far around it, and that would pass for uncertainty everywhere.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from trajcert.core.arrays import Array
from trajcert.evidence.estimated.weak_form import Windows

_MOST_PLANES = 4
_CANDIDATES = 40
_NEWTON_STEPS = 6
# A further plane must remove this share of what is left, and have this many windows on either side.
_LEAST_GAIN = 0.15
_LEAST_WINDOWS = 30
_MOST_LEFT = 0.2


def hinge_columns(windows: Windows, z: Array, planes: Array) -> Array:
    """Per plane, the windows' means of (1, z) where it is positive. `z` is (windows, width, states).

    These hold the hinge max(plane · (1, z), 0), and also its derivatives by the plane's place and tilt.
    """
    lifted = np.concatenate([np.ones((*z.shape[:2], 1)), z], axis=2)
    columns = [windows.mean(lifted * (lifted @ plane > 0)[..., None]) for plane in planes]
    return np.concatenate([np.empty((len(z), 0)), *columns], axis=1)


def _unit(plane: Array) -> Array:
    """With a normal of length 1, and the equilibrium on the negative side."""
    return np.asarray(plane / (np.linalg.norm(plane[1:]) + 1e-300) * (1 if plane[0] < 0 else -1))


def candidate_planes(points: Array, hessians: Array) -> Array:
    """Planes through the points at which a smooth fit bends most, across the direction of that bend."""
    values, vectors = np.linalg.eigh(hessians)
    strongest, every = np.abs(values).argmax(axis=1), np.arange(len(points))
    order = np.argsort(-np.abs(values[every, strongest]), kind="stable")[: max(_CANDIDATES, len(points) // 4)]
    rows = order[:: max(1, len(order) // _CANDIDATES)]
    normals = vectors[rows, :, strongest[rows]]
    return np.array([_unit(plane) for plane in np.c_[-(normals * points[rows]).sum(axis=1), normals]])


@dataclass(frozen=True)
class HingeSearch:
    """Least squares for one state's velocity, with whatever a smooth law can explain taken out."""

    windows: Windows
    z: Array  # (windows, width, states)
    weight: Array  # per window, 1 over its scatter
    smooth: Array  # orthonormal columns that span the weighted smooth laws
    target: Array  # weighted

    def planes(self, candidates: Array, rival: float) -> Array:
        """Greedily, as many planes as pay their way; (planes, 1 + states).

        There are none unless they explain most of the bending, or come near `rival`, which is the squared
        misfit of the best smooth law.
        """
        found = candidates[:0]
        left = first = self._solve(found)[1]
        while len(found) < _MOST_PLANES:
            trial, residual = self._refined(np.r_[found, [self._likeliest(found, candidates, left)]])
            if not residual @ residual < (1 - _LEAST_GAIN) * (left @ left):
                break
            found, left = trial, residual
        return found if left @ left <= max(_MOST_LEFT * (first @ first), 2 * rival) else found[:0]

    def _rough(self, columns: Array) -> Array:
        return np.asarray(columns - self.smooth @ (self.smooth.T @ columns))

    def _solve(self, planes: Array) -> tuple[Array, Array]:
        design = self._rough(self.weight[:, None] * hinge_columns(self.windows, self.z, planes))
        target = self._rough(self.target)
        coefficients = np.linalg.lstsq(design, target, rcond=1e-9)[0]
        return coefficients.reshape(planes.shape), target - design @ coefficients

    def _likeliest(self, found: Array, candidates: Array, left: Array) -> Array:
        beyond = (self.z @ candidates[:, 1:].T + candidates[:, 0]).clip(min=0)
        columns = self._rough(self.weight[:, None] * self.windows.mean(beyond))
        taken = np.linalg.qr(self._rough(self.weight[:, None] * hinge_columns(self.windows, self.z, found)))[
            0
        ]
        columns -= taken @ (taken.T @ columns)
        return np.asarray(candidates[((left @ columns) ** 2 / ((columns**2).sum(axis=0) + 1e-300)).argmax()])

    def _refined(self, planes: Array) -> tuple[Array, Array]:
        """Gauss–Newton: the law fitted beyond a plane meets the law before it at a better plane."""
        for _ in range(_NEWTON_STEPS):
            planes = np.array([_unit(plane) for plane in self._solve(planes)[0]])
            beyond = np.count_nonzero(self.z[:, 1] @ planes[:, 1:].T + planes[:, 0] > 0, axis=0)
            if min(beyond.min(), len(self.z) - beyond.max()) < _LEAST_WINDOWS:
                return planes, np.full(len(self.z), np.inf)
        # Judged as true hinges: a step in the law along the plane earns nothing.
        hinges = self.windows.mean((self.z @ planes[:, 1:].T + planes[:, 0]).clip(min=0))
        design, target = self._rough(self.weight[:, None] * hinges), self._rough(self.target)
        return planes, target - design @ np.linalg.lstsq(design, target, rcond=1e-9)[0]
