"""The band, the time and the range of each state, for the certified starts in the box."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from trajcert.core.arrays import Array
from trajcert.settling.certified import CertifiedSet
from trajcert.settling.descent import Descender
from trajcert.settling.ladder import Shells, climb, radii_between, shell_boxes
from trajcert.settling.outlook import furthest, least_of, staircase
from trajcert.settling.starts import Starts

# Tubes in the first round: fewer would take about as long, since the interpreter sets their pace.
_FIRST_ROUND, _LARGEST_ROUND, _MOST_ROUNDS = 1000, 16_000, 8
# A band that the evidence sets is this much wider than the tubes at rest, or its last part would take long.
_ROOM = 1.2
# Evidence that sets the band is rough, so wide tubes fare badly: the largest balls get finer boxes too.
_FINER_RUNGS, _FINER_STATES = 4, 2
# So many corners, with boxes of this half-width, show what time is within reach.
_CORNERS, _SMALL = 64, 0.02


class Settler:
    """Each stage only improves on figures that already hold, so any of them may be cut short.

    `wanted` is the band to aim at, per state in unit coordinates. `band` is that, widened where the evidence
    cannot show it, and to `at_least`. `outlook` holds for `band`.
    """

    def __init__(
        self, certified: CertifiedSet, descender: Descender, wanted: Array, at_least: Array | float = 0.0
    ) -> None:
        self.certified, self._descender = certified, descender
        problem, norm = certified.problem, certified.problem.norm
        inward, fits = bool((certified.held > wanted).any()), float((wanted / norm.reach).min())
        if inward:  # the smallest ball's boxes must fit into the band with room to spare
            least = min(problem.eps, fits / 2 / float(norm.radius(norm.reach)))
        else:  # the envelope keeps the smallest ball within the band
            least = max(problem.eps, fits / certified.claim.overshoot)
        self.radii = radii_between(least, certified.inner)
        rungs = np.arange(0 if inward else 1, len(self.radii))
        covers = [self._shells(rungs, wanted)]
        core = covers[0].core(int(np.searchsorted(self.radii, problem.eps))) if inward else None
        band = np.maximum(wanted, certified.held)
        if core is not None:
            band = self._narrowest(covers, core, wanted)
        self.band: Array = np.maximum(band, at_least)
        envelope = certified.envelope(self.band)
        known = envelope(self.radii)
        if core is not None:
            known[: core + 1] = np.minimum(
                known[: core + 1], np.min([c.of_core(core) for c in covers], axis=0)
            )
        elif (band > wanted).any():
            covers.append(self._shells(rungs[self.radii[rungs] > problem.eps], band))
        near = least_of(envelope, staircase(self.radii, climb(known, covers, self.band)))
        self.by_radius = certified.by_radius(self.band, near, self.radii)
        self.starts = Starts(certified, self.band, self.by_radius, descender.blame)

    @property
    def outlook(self) -> Array:
        return self.starts.outlook

    def _narrowest(self, covers: list[Shells], core: int, wanted: Array) -> Array:
        """The band that the core shows. Tubes followed for a wider one than `wanted` join `covers`."""
        time, sweep = np.split(covers[0].of_core(core), [len(wanted)])
        sure = np.minimum(furthest(sweep), self.certified.held)
        if (met := np.isfinite(time) | (sure <= wanted)).all():
            return wanted
        roomy = np.minimum(_ROOM * furthest(sweep), self.certified.held)
        trial = np.where(
            met, wanted, np.minimum(_ROOM * covers[0].tail(core), roomy).clip(min=_ROOM * wanted)
        )
        covers.append(self._shells(np.arange(len(self.radii)), trial))
        met |= np.isfinite(covers[-1].of_core(core)[: len(wanted)]) | (sure <= trial)
        if len(wanted) <= _FINER_STATES:
            covers.append(self._shells(np.arange(core + 1, len(self.radii))[-_FINER_RUNGS:], trial, finer=2))
        return np.where(met, trial, roomy)

    def _shells(self, rungs: Array, band: Array, finer: int = 1) -> Shells:
        rung, center, half = shell_boxes(self.certified.problem.norm, self.radii, rungs, finer)
        return Shells(rung, self._descender(center, half, self.radii, band, self.certified.problem.tau))

    def _follow(self, center: Array, half: Array) -> Array:
        tubes = self._descender(center, half, self.radii, self.band, self.certified.problem.tau)
        return tubes.outlooks(len(center), self.by_radius(self.radii))

    @cached_property
    def attainable(self) -> float:
        """The longest time from small boxes at some corners: about the best that halving could reach."""
        low, high = self.certified.problem.frame.box
        corners = np.where(np.random.default_rng(0).random((_CORNERS, len(low))) < 0.5, low, high)
        return float(self._follow(corners, 0 * corners + _SMALL)[:, : len(low)].max())

    def refine(self, enough: Callable[[], bool]) -> None:
        """Follow the starts that may settle last, in rounds that double, until `enough` says so."""
        for turn in range(_MOST_ROUNDS):
            if self._descender.spent or enough():
                break
            self.starts.refine(min(_FIRST_ROUND * 2**turn, _LARGEST_ROUND), self._follow)
