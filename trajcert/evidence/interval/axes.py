"""The axes along which the ball's proof cuts its boxes."""

from __future__ import annotations

import numpy as np
from torch import Tensor

from trajcert.core.norms import Norm
from trajcert.core.tensors import constant
from trajcert.evidence.interval.motion_base import Motion
from trajcert.evidence.interval.sums import Reach
from trajcert.proof.tiling import ROUNDING
from trajcert.proof.tube import TensorNorm

# The axes are turned where one direction moves this many times faster than any other.
_HIGH_GAIN = 10


class Axes:
    """Coordinates y with z = M y. Any invertible M is valid, so its choice is only a guess.

    A formula bends along a few of the states, which are kept as the axes. A network of high gain bends
    sharply across one direction, and boxes along the states would have to be small on every side.
    """

    def __init__(self, motion: Motion, norm: Norm) -> None:
        self.motion, matrix = motion, np.eye(motion.states)
        if motion.has_network and not motion.is_sampled:
            change = motion.rates(np.zeros((1, motion.states)))[1][0]
            _, gains, directions = np.linalg.svd(norm.weights @ change @ norm.inverse)
            if gains[0] > _HIGH_GAIN * gains[min(1, motion.states - 1)]:
                matrix = norm.inverse @ directions.T
        self.matrix, self.turned = (
            constant(matrix, motion.device),
            not np.array_equal(matrix, np.eye(len(matrix))),
        )
        self.norm = Norm(norm.weights @ matrix, norm.p)  # of y
        self.of_y, self.of_z = TensorNorm(self.norm, motion.device), TensorNorm(norm, motion.device)

    def enclose(self, center: Tensor, half: Tensor, reach: Reach | None) -> tuple[Tensor, Tensor, Tensor]:
        """As `Motion.enclose`, for boxes and a reach in y. The values of g stay in z."""
        if not self.turned:
            return self.motion.enclose(center, half, reach)
        slack = ROUNDING * (self.matrix.abs() @ (center.abs() + half))

        def within(slope: Tensor) -> Tensor:
            along = self.matrix.T @ slope
            by_box = (along.abs() * half).sum(1)
            return (by_box if reach is None else by_box.minimum(reach(along))) + (slope.abs() * slack).sum(1)

        value, jacobian, errors = self.motion.enclose(
            self.matrix @ center, self.matrix.abs() @ half + slack, within
        )
        return value, self.matrix.T @ jacobian, errors
