"""A fitted vector field in unit coordinates: per state, an affine law plus Gaussian bumps and hinges."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from trajcert.core.arrays import Array, batches

_ROWS = 1000  # a block of kernel values this tall stays in the cache


def kernel(z: Array, centers: Array, metric: Array) -> Array:
    u, v = z @ metric, centers @ metric
    left = np.c_[u, -(u * u).sum(axis=1) / 2, np.ones(len(u))]
    exponent = left @ np.c_[v, np.ones(len(v)), -(v * v).sum(axis=1) / 2].T
    return np.asarray(np.exp(np.maximum(exponent, -200, out=exponent), out=exponent))


@dataclass(frozen=True)
class Field:
    """f_i(z) = affine_i · (1, z) + Σ_m bumps_im exp(−|metric_i (z − centre_m)|² / 2).

    Where plane_k · (1, z) > 0, each f_i also has hinges_ik · (1, z), as beyond a saturation.

    The last axis of `affine`, `bumps` and `hinges` holds several fields that share the rest, such as
    draws from the posterior. Methods return that axis last as well.
    """

    centers: Array  # (bumps, states)
    metrics: Array  # (states, states, states): symmetric, the inverse of a length scale per direction
    affine: Array  # (states, 1 + states, fields)
    bumps: Array  # (states, bumps, fields)
    planes: Array  # (planes, 1 + states)
    hinges: Array  # (states, planes, 1 + states, fields)

    def only(self, fields: slice) -> Field:
        return replace(
            self,
            affine=self.affine[..., fields],
            bumps=self.bumps[..., fields],
            hinges=self.hinges[..., fields],
        )

    def recentred(self, origin: Array) -> Field:
        """The same field in coordinates whose zero is at `origin`."""
        affine, planes, hinges = self.affine.copy(), self.planes.copy(), self.hinges.copy()
        affine[:, 0] += origin @ self.affine[:, 1:]
        planes[:, 0] += self.planes[:, 1:] @ origin
        hinges[:, :, 0] += origin @ self.hinges[:, :, 1:]
        return replace(self, centers=self.centers - origin, affine=affine, planes=planes, hinges=hinges)

    def _moments(self, z: Array, order: int) -> Iterator[tuple[slice, int, Array]]:
        """Σ_m bumps · kernel · (1, centre, centre ⊗ centre) up to `order`, as (rows, terms, fields)."""
        c = self.centers
        terms = np.concatenate(
            [np.ones((len(c), 1)), c, (c[:, :, None] * c[:, None]).reshape(len(c), -1)][: order + 1], 1
        )
        shape = (terms.shape[1], self.bumps.shape[2])
        for state, metric in enumerate(self.metrics if len(z) else ()):
            weighted = (self.bumps[state, :, None] * terms[:, :, None]).reshape(len(c), -1)
            for rows in batches(len(z), _ROWS):
                yield rows, state, (kernel(z[rows], c, metric) @ weighted).reshape(-1, *shape)

    def value(self, z: Array) -> Array:
        """(rows, states, fields)"""
        lifted = np.c_[np.ones(len(z)), z]
        out = (lifted @ self.affine).swapaxes(0, 1)
        for k, beyond in enumerate(self.planes @ lifted.T > 0):
            out[beyond] += (lifted[beyond] @ self.hinges[:, k]).swapaxes(0, 1)
        for rows, state, moments in self._moments(z, 0):
            out[rows, state] += moments[:, 0]
        return np.asarray(out)

    def jacobian(self, z: Array) -> Array:
        """(rows, states, states, fields)"""
        out = np.tile(self.affine[:, 1:], (len(z), 1, 1, 1))
        for k, plane in enumerate(self.planes):
            out[z @ plane[1:] + plane[0] > 0] += self.hinges[:, k, 1:]
        for rows, state, moments in self._moments(z, 1):
            square = self.metrics[state] @ self.metrics[state]
            out[rows, state] += square @ (moments[:, 1:] - z[rows, :, None] * moments[:, :1])
        return out

    def hessian(self, z: Array) -> Array:
        """(rows, states, states, states), of the first field and away from its hinges."""
        states = z.shape[1]
        out = np.zeros((len(z), states, states, states))
        for rows, state, moments in self.only(slice(1))._moments(z, 2):
            total, first, here = moments[:, :1], moments[:, 1 : 1 + states], z[rows, None]
            cross, outer = first * here, z[rows, :, None] * here
            second = (
                moments[:, 1 + states :].reshape(-1, states, states)
                - cross
                - cross.swapaxes(1, 2)
                + total * outer
            )
            square = self.metrics[state] @ self.metrics[state]
            out[rows, state] = square @ second @ square - total * square
        return out

    def root(self) -> Array:
        """The zero of the first field nearest to z = 0, or NaN where Newton's method finds none."""
        mean, z = self.only(slice(1)), np.zeros((1, len(self.metrics)))
        for _ in range(30):
            step = np.linalg.lstsq(mean.jacobian(z)[0, ..., 0], mean.value(z)[0, :, 0], rcond=1e-9)[0]
            z = z - step / max(1.0, 5 * np.abs(step).max())
            if np.abs(step).max() < 1e-8:
                return np.asarray(z[0])
        return np.full(len(self.metrics), np.nan)
