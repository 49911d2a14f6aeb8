"""One step of ẏ = J y + v + e(t) from a set of starts, with bounds on all that computing it leaves out.

The step is cut into 2^levels parts, each short enough for a series, which are joined by doubling. So its cost
grows only with the logarithm of the system's stiffness. Below, X is J times the length of a part, and
‖·‖ is the largest entry in units of `scale`, or the matrix norm that goes with it.
docs/method.md has the proof.
"""

from __future__ import annotations

import torch
from torch import Tensor

from trajcert.core.tensors import diagonal, matmul, matvec
from trajcert.proof.tube import Spread

# For g ≤ 1: the exponential series from g⁵ on is at most this times g⁵, since e − 65/24 < 0.01;
_SERIES_TAIL = 0.01
# exp(g) ≤ 1 + this times g, since e − 1 < 1.72;
_EXP_SLOPE = 1.72
# and the mean of exp(s g) over s in [0, 1] is at most 1 + g / 2 + this times g², since e − 5/2 < 0.22.
_MEAN_EXP_BEND = 0.22
# Rounding in one product or sum, as a share of the size of its terms.
_ROUNDING = 1e-15


class LinearStep:
    """The *nominal* run has e = 0 and is the one computed: `transition` · δ + `travel` from the start δ.

    Throughout the step it stays within `bulge` of its chord. Every bound needs `short`.
    """

    def __init__(
        self, jacobian: Tensor, velocity: Tensor, starts: Spread, h: Tensor, levels: Tensor, scale: Tensor
    ) -> None:
        """`h` and `levels` have an entry per row; `scale` is (states, 1), and any positive one is valid."""
        self._scale, self._part, self._long = scale, h * torch.exp2(-levels), levels > 0
        self._x = x = jacobian * self._part
        square = matmul(x, x)
        magnitudes, square_magnitudes = x.abs(), square.abs()
        self._stretch = self._largest(self._row_sums(magnitudes))
        self.short = self._stretch <= 1
        # exp(X) = I + X + X² P and φ₁(X) = I + P X, up to terms that `_tail` bounds, row by row.
        self._series = torch.add(x, square, alpha=0.25).mul_(1 / 6)
        diagonal(self._series).add_(0.5)
        self._tail = self._row_sums(square_magnitudes) * (_SERIES_TAIL * self._stretch)
        # exp(s X) is bounded entry by entry by exp(s M), where M is |X| without its stable diagonal.
        diagonal(magnitudes).copy_(diagonal(x).clamp_min(0))
        self._majorant, self._growth = magnitudes, self._row_sums(magnitudes)

        move = velocity * self._part
        turn = matvec(x, move)
        self.travel = matvec(self._series, turn).add_(move)
        # The nominal run's second derivative at the start of any part, times the square of a part's length.
        self._bend = matvec(square_magnitudes, starts.extent())
        if deepest := int(levels.max()):  # once a fast mode has died, X² nearly cancels on the set
            self._bend = starts.hull(square).where(self._long, self._bend)
        self.bulge = self._within_part(self._bend.add_(turn.abs()) / 8)
        change = matmul(square, self._series).add_(x)
        self._doublings: list[tuple[Tensor, Tensor]] = []
        for level in range(deepest):
            change = self._doubled(change, (levels > level).to(h), starts)
        diagonal(change).add_(1)
        self.transition = change

    def _row_sums(self, magnitudes: Tensor) -> Tensor:
        return matvec(magnitudes, self._scale)

    def _largest(self, size: Tensor) -> Tensor:
        return (size / self._scale).amax(0)

    def _within_part(self, size: Tensor) -> Tensor:
        """Bounds |exp(s X) y| for |y| ≤ size and s in [0, 1]."""
        return torch.addcmul(size, self._growth, self._largest(size), value=_EXP_SLOPE)

    def _doubled(self, change: Tensor, chosen: Tensor, starts: Spread) -> Tensor:
        """Double the time, in the rows where `chosen` is 1. The transition A so far is I + `change`.

        The second half repeats the first, mapped by A. The two chords meet (A − I)² δ / 2 off the whole one.
        """
        onward = change * chosen
        second, turn = matmul(onward, change), matvec(onward, self.travel)
        corner = starts.hull(second).add_(turn.abs())
        doubled = second.add_(change).add_(onward)
        diagonal(onward).add_(chosen)
        sizes = onward.abs()
        self.bulge = self.bulge.maximum(matvec(sizes, self.bulge)).add_(corner, alpha=0.5)
        self._bend = self._bend.maximum(matvec(sizes, self._bend))
        self.travel = self.travel.addcmul(self.travel, chosen).add_(turn)
        self._doublings.append((onward, sizes))
        return doubled

    def driven(
        self, middle: Tensor, radius: Tensor, margin: Tensor, size: Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        """What e(t) in middle ± radius does, while runs stay within `margin` of nominal ones and `size` of 0.

        Returns (shift, error, push): a run ends within shift ± error of the nominal one, and is never
        further from it than push.
        """
        middle, radius = middle * self._part, radius * self._part
        shift, middle = matvec(self._series, matvec(self._x, middle)).add_(middle), middle.abs()
        left_out = self._largest(middle).addcmul_(self._stretch, self._largest(margin)).mul_(self._stretch)
        cut_off = self._tail * left_out.add_(self._largest(self._bend))
        cut_off.add_(size.amax(0), alpha=_ROUNDING)
        second_order = self._growth * (_MEAN_EXP_BEND * self._largest(self._growth))

        def over_a_part(push: Tensor) -> Tensor:
            total = (cut_off + push).addcmul_(second_order, self._largest(push))
            return total.add_(matvec(self._majorant, push), alpha=0.5)

        error, push = over_a_part(radius), over_a_part(radius + middle)
        if not self._doublings:
            return shift, error, push
        # Between nodes, a run has the parts before it, moved on by some of a part, and the part that it is
        # in.
        earlier = self._within_part(push) * self._long
        for onward, sizes in self._doublings:
            shift += matvec(onward, shift)
            error += matvec(sizes, error.add(size, alpha=_ROUNDING))
            earlier += matvec(sizes, earlier.add(size, alpha=_ROUNDING))
        return shift, error, push + earlier
