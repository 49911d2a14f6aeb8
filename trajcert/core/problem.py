"""The question to decide, with every default filled in."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from trajcert.core.arrays import Array
from trajcert.core.errors import InputError
from trajcert.core.norms import Norm, lyapunov_weights
from trajcert.core.settings import Settings

# Runs last this many τ: the extra lets later samples stand witness too, and lets a run refute the claim.
DURATION = 1.5
# Where there is no noise to go by, the eps-ball reaches this share of the box's half-width.
EPS_SHARE = 0.02

# From so many states on, equations get a large ball and cells that split where they bend. With fewer, tiling
# by distance is cheap, and gives higher rates.
MANY_STATES = 4


@dataclass(frozen=True, eq=False)
class Frame:
    """Unit coordinates z = (x − origin) / scale: the equilibrium is 0 and the box is 2 wide."""

    origin: Array
    scale: Array
    low: Array  # the box, in unit coordinates
    high: Array

    @staticmethod
    def around(origin: Array, low: Array, high: Array) -> Frame:
        """The frame of a box given in the state's own coordinates."""
        scale = (high - low) / 2
        return Frame(origin, scale, (low - origin) / scale, (high - origin) / scale)

    def unit(self, x: Array) -> Array:
        return np.asarray((x - self.origin) / self.scale)

    def state(self, z: Array) -> Array:
        return np.asarray(self.origin + z * self.scale)

    def gauge(self, z: Array) -> Array:
        """Distance from the middle of the box, such that the box's sides are at 1."""
        return np.asarray(np.abs(z - (self.low + self.high) / 2).max(axis=-1))


@dataclass(frozen=True, eq=False)
class Problem:
    """The norm acts on unit coordinates and gives the same values as the user's on the state."""

    frame: Frame
    norm: Norm
    eps: float
    tau: float
    alpha: float | None  # None asks for the best rate
    period: float | None = None  # of a map or a sampled loop: returns count only at its multiples

    @property
    def dimension(self) -> int:
        return len(self.frame.origin)

    @property
    def ball_reach(self) -> Array:
        """The eps-ball's extent along each state, as a share of the box's half-width."""
        return self.eps * self.norm.reach

    @property
    def ball_meets_side(self) -> bool:
        """Whether the eps-ball reaches a side of the box, or all but."""
        return bool((self.ball_reach >= 0.999 * np.minimum(-self.frame.low, self.frame.high)).any())


def given_frame(settings: Settings, origin: Array) -> Frame | None:
    """The frame of the box that the user asked for, if any."""
    if settings.box is not None:
        low, high = np.array(settings.box).T
        if (low == high).any():
            raise InputError("A side of --box has no width, which only --bounds measured takes. Widen it.")
        return Frame.around(origin, low, high)
    if settings.radius is not None:
        ones = np.ones(len(origin))
        return Frame(origin, np.array(settings.radius) * ones, -ones, ones)
    return None


def box_frame(settings: Settings) -> Frame:
    """The frame of the given box, around its middle where the equilibrium is still unknown."""
    if settings.equilibrium is not None:
        frame = given_frame(settings, np.array(settings.equilibrium))
    else:
        frame = None if settings.box is None else given_frame(settings, np.mean(settings.box, axis=1))
    if frame is None:
        raise InputError("Without logs the region must be given: use --box, or --radius with --equilibrium.")
    return frame


def choose_norm(
    settings: Settings,
    frame: Frame,
    jacobian: Array,
    fit: Callable[[Array, float | None], Array] = lyapunov_weights,
) -> Norm:
    """The norm asked for. `jacobian` is that at the equilibrium, in unit coordinates; `fit` weighs it."""
    p = {"1": 1.0, "inf": math.inf}.get(settings.norm, 2.0)
    if settings.weights is not None:
        return Norm(np.array(settings.weights) * frame.scale, p)
    if settings.norm != "auto":
        return Norm(np.diag(frame.scale), p)
    shape = Norm(fit(jacobian, settings.period), p)
    return Norm(shape.weights * shape.reach[0] * frame.scale[0], p)


def check_ball(problem: Problem, states: tuple[str, ...]) -> None:
    """Refuse an eps-ball that leaves nothing to certify along some state."""
    reach = problem.ball_reach
    axis = int(reach.argmax())
    if reach[axis] >= 1:
        width = problem.frame.scale[axis]
        raise InputError(
            f"--eps {problem.eps:g} is as large as the box: the ball reaches {reach[axis] * width:.4g} along "
            f"{states[axis]!r}, where the box's half-width is {width:.4g}. "
            f"Use --eps well below {problem.eps / reach[axis]:.3g}, or a larger box."
        )
