"""The certified starts in the box, cut into pieces. The pieces that settle last get tubes of their own."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from trajcert.core.arrays import Array, Columns
from trajcert.proof.tiling import divide
from trajcert.settling.certified import CertifiedSet
from trajcert.settling.outlook import Outlooks

# Boxes that overlap by less than this, in half-widths of the box, only touch.
_TOUCH = 1e-12
# A piece is worth a tube if its time is this share of the longest, or its sweep this share of the widest.
_LATE, _FAR = 0.7, 0.95
# A few pieces are halved up to this often at once: a small batch takes as long as a full one.
_MOST_HALVINGS = 8
# A piece that has had a tube is halved only if it is this urgent, on a scale that ends at 1.
_URGENT = 0.4
# A piece lags if a figure is this many times what this share of the pieces with tubes keep to.
_FAR_ABOVE, _NEARLY_ALL = 1.7, 0.95


@dataclass
class Pieces(Columns):
    center: Array
    half: Array
    limit: Array  # the piece stands only for its points up to this norm
    outlook: Array
    followed: Array


class Starts:
    """Every certified start in the box lies in a piece, whose outlook holds for it."""

    def __init__(
        self, certified: CertifiedSet, band: Array, by_radius: Outlooks, blame: Callable[[Array], Array]
    ) -> None:
        """A piece is halved across the side to which `blame` gives the most."""
        problem, returns = certified.problem, certified.returns
        self.norm, self.by_radius, self.blame = problem.norm, by_radius, blame
        outlook = certified.after(returns, band, by_radius(returns.size))
        below_floor = self.norm.floor(certified.center, certified.half) < certified.floor * (1 - 1e-9)
        outlook[below_floor] = np.maximum(outlook, by_radius(certified.floor))[below_floor]

        center, half = (
            np.r_[certified.center, certified.base_boxes[0]],
            np.r_[certified.half, certified.base_boxes[1]],
        )
        of_ball = np.full(len(center) - len(outlook), certified.base)
        limit, outlook = np.r_[np.full(len(outlook), np.inf), of_ball], np.r_[outlook, by_radius(of_ball)]
        box = problem.frame.box
        low, high = np.maximum(center - half, box[0]), np.minimum(center + half, box[1])
        # A cell that only touches the box from outside adds no start to a box that is covered anyway.
        least = np.where(certified.whole & (box[0] < box[1]), _TOUCH, -_TOUCH)
        pieces = Pieces((low + high) / 2, np.abs(high - low) / 2, limit, outlook, np.zeros(len(low), bool))
        self.pieces = self._tightened(pieces[(high - low > least).all(axis=1)])

    def _tightened(self, pieces: Pieces) -> Pieces:
        pieces = pieces[self.norm.floor(pieces.center, pieces.half) <= pieces.limit]
        size = np.minimum(self.norm.ceiling(pieces.center, pieces.half), pieces.limit)
        pieces.outlook = np.minimum(pieces.outlook, self.by_radius(size))
        return pieces

    def _halved(self, pieces: Pieces) -> Pieces:
        # Near ties go to the first state, so that rounding cannot change the pieces.
        states = np.arange(pieces.half.shape[1])
        side = (self.blame(pieces.half) * (1 - 1e-6 * states)).argmax(axis=1)
        center, half, parent = divide(pieces.center, pieces.half, 1 + (states == side[:, None]))
        return self._tightened(replace(pieces[parent], center=center, half=half))

    @property
    def outlook(self) -> Array:
        """That of all the starts."""
        return np.asarray(self.pieces.outlook.max(axis=0))

    @property
    def lagging(self) -> Array:
        """Per figure: how many pieces have one far above what tubes of their own give to nearly all."""
        outlook, followed = self.pieces.outlook, self.pieces.followed
        usual = np.quantile(outlook[followed], _NEARLY_ALL, axis=0) if followed.any() else np.inf
        return np.asarray(((outlook > _FAR_ABOVE * usual) & (usual > 0)).sum(axis=0))

    def worst(self, count: int) -> Array:
        """About `count` rows of the pieces, or fewer: those that come closest to setting a figure."""
        states = self.pieces.center.shape[1]
        with np.errstate(invalid="ignore", divide="ignore"):
            share = np.nan_to_num(self.pieces.outlook / self.outlook, posinf=0)
        share[:, self.outlook <= 0] = 0
        late, far = share[:, :states].max(axis=1), share[:, states:].max(axis=1)
        urgency = np.maximum((late - _LATE) / (1 - _LATE), (far - _FAR) / (1 - _FAR))
        # Rounded, so that the choice among equals does not hang on the last digit.
        followed, urgency = self.pieces.followed, urgency.round(6)
        # Among equals, the ball and the pieces whose tubes fell short come first: they need further rounds.
        rows = np.lexsort((self.pieces.limit, ~followed, -urgency))
        return rows[urgency[rows] > _URGENT * followed[rows]][:count]

    def refine(self, count: int, follow: Callable[[Array, Array], Array]) -> None:
        """Give the worst pieces tubes, after halving those that had one. `follow` gives outlooks of boxes."""
        rows = self.worst(count)
        chosen, others = self.pieces[rows], np.ones(len(self.pieces), bool)
        others[rows] = False
        fresh, split = chosen[~chosen.followed], chosen[chosen.followed]
        for halving in range(_MOST_HALVINGS):
            if not len(split) or (halving and 4 * len(split) > count):
                break
            split = self._halved(split)
        new = Pieces.join([fresh, split])
        new.outlook, new.followed[:] = np.minimum(new.outlook, follow(new.center, new.half)), True
        self.pieces = Pieces.join([self.pieces[others], new])
