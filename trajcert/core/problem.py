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
# The cells of a thin box have this half-width along its flat states, so that they tile with the others.
SLIVER = 1e-7
# A bound on the norm takes the fourth power of its weights, which must neither underflow nor overflow.
_EXTREME = 1e50

# From so many states on, equations get a large ball and cells that split where they bend. With fewer, tiling
# by distance is cheap, and gives higher rates.
MANY_STATES = 4


@dataclass(frozen=True, eq=False)
class Frame:
    """Unit coordinates z = (x − origin) / scale: the equilibrium is 0 and the box is 2 wide.

    A thin box, one with sides of no width, lies in such a box, which gives returns a place to land.
    """

    origin: Array
    scale: Array
    low: Array  # the box that is 2 wide, in unit coordinates
    high: Array
    fixed: Array | None = None  # of a thin box: the value of each flat state, and NaN for the others

    @staticmethod
    def around(origin: Array, low: Array, high: Array, spans: Array | None = None) -> Frame:
        """The frame of a box given in the state's own coordinates. `spans` are the scales of flat states."""
        flat, fixed = low == high, None
        if flat.any():
            if spans is None:
                raise InputError("A side of --box has no width, which this method cannot serve. Widen it.")
            fixed, middle = np.where(flat, low, np.nan), (low + origin) / 2
            low, high = np.where(flat, middle - spans, low), np.where(flat, middle + spans, high)
        scale = (high - low) / 2
        return Frame(origin, scale, (low - origin) / scale, (high - origin) / scale, fixed)

    @property
    def flat(self) -> Array:
        """Marks the states in which the box that was asked for has no width."""
        return np.zeros(len(self.origin), bool) if self.fixed is None else ~np.isnan(self.fixed)

    @property
    def box(self) -> Array:
        """(2, states): the low and high sides of the box that was asked for, in unit coordinates."""
        sides = np.array([self.low, self.high])
        return sides if self.fixed is None else np.where(self.flat, self.unit(self.fixed), sides)

    @property
    def sides(self) -> Array:
        """The same in the state's own coordinates."""
        return (
            self.state(self.box)
            if self.fixed is None
            else np.where(self.flat, self.fixed, self.state(self.box))
        )

    @property
    def slab(self) -> Array:
        """`box`, with a sliver's width along the flat states."""
        return np.asarray(self.box + np.outer([-SLIVER, SLIVER], self.flat))

    def holds(self, center: Array, half: Array | float = 0.0, room: float = 0.0) -> Array:
        """Whether each box, or point, lies in the one that was asked for, enlarged by `room`."""
        low, high = self.slab
        return np.asarray(((center - half >= low - room) & (center + half <= high + room)).all(axis=-1))

    def flattened(self, z: Array) -> Array:
        """With the flat states at exactly their values: a run from a sliver beside them may go elsewhere."""
        return np.where(self.flat, self.box[0], z)

    def unit(self, x: Array) -> Array:
        return np.asarray((x - self.origin) / self.scale)

    def state(self, z: Array) -> Array:
        return np.asarray(self.origin + z * self.scale)

    def gauge(self, z: Array) -> Array:
        """Distance from the middle of the box that is 2 wide, such that its sides are at 1."""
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

    def __post_init__(self) -> None:
        lengths = np.abs(self.norm.weights).max(axis=0)
        if lengths.min() < 1 / _EXTREME or lengths.max() > _EXTREME:
            raise InputError(
                f"Across the box, distances range from {lengths.min():.3g} to {lengths.max():.3g}. Outside "
                f"{1 / _EXTREME:g} to {_EXTREME:g} they cannot be bounded: change the units, or --weights."
            )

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


def given_frame(settings: Settings, origin: Array, spans: Array | None = None) -> Frame | None:
    """The frame of the box that the user asked for, if any. See `Frame.around` for `spans`."""
    if settings.box is not None:
        low, high = np.array(settings.box).T
        return Frame.around(origin, low, high, spans)
    if settings.radius is not None:
        ones = np.ones(len(origin))
        return Frame(origin, np.array(settings.radius) * ones, -ones, ones)
    return None


def rough_spans(settings: Settings) -> Array | None:
    """Scales for a thin box's flat states, until it is known how far they swing: the first width it has."""
    widths = [(high - low) / 2 for low, high in settings.box or () if low < high]
    return np.array(widths[:1]) if widths else None


def box_frame(settings: Settings, spans: Array | None = None) -> Frame:
    """The frame of the given box, around its middle where the equilibrium is still unknown."""
    if settings.equilibrium is not None:
        frame = given_frame(settings, np.array(settings.equilibrium), spans)
    else:
        frame = None if settings.box is None else given_frame(settings, np.mean(settings.box, axis=1), spans)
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
