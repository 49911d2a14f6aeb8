"""Widen the bounds until held-out runs keep to their tubes, and test that on runs that had no part in it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import torch

from trajcert.core.arrays import Array
from trajcert.core.smoothing import SIGMAS
from trajcert.evidence.estimated.bias import shares_an_error
from trajcert.evidence.estimated.bounds import StepBounds
from trajcert.evidence.estimated.pairs import Followed, Pairs, follow_pairs
from trajcert.evidence.estimated.pushes import push_sigmas
from trajcert.proof.track import Track

_FACTORS = (1.5, 2, 4, 8, 16, 32, 64)
# The least factor leaves the tubes only just holding, with the help of their other margins.
_MARGIN = 2.0
# Noise seldom comes near its bound. This share of the pairs must hold with this share of the allowance for
# it, which shows an error of the Jacobian that the full allowance would hide.
_MOST, _LEAN_ALLOWANCE = 0.9, 0.5
# An escape is blamed on this many steps before it: about one time scale.
_BLAMED_STEPS = 9
# The bounds fail if a larger share of the test's pairs escapes, and more than one odd run could account for.
_MOST_ESCAPES, _ESCAPES_OF_ONE_RUN = 0.05, 2
_AT_REST = 1e-3  # as a share of the box's half-width


@dataclass(frozen=True)
class Calibration:
    factor: float  # by which the fit's uncertainty was widened everywhere
    usage: Array  # per pair of the test, the largest share of the tube's width that the held-out run used
    escaped: Array  # the nodes at which the test's escaping stretches begin
    biased: bool  # the test's pairs share an error of the Jacobian beyond its bounds
    unexplained: Array  # the nodes from which a run left its tube however far that was widened

    @property
    def pairs(self) -> int:
        return len(self.usage)

    @property
    def failed(self) -> bool:
        return self.biased or len(self.escaped) > max(_MOST_ESCAPES * self.pairs, _ESCAPES_OF_ONE_RUN)


@dataclass(frozen=True)
class Calibrator:
    track: Track
    device: torch.device

    def calibrate(
        self, pairs: Pairs, tuning: Array, bounds: StepBounds, trial: StepBounds
    ) -> tuple[StepBounds, Calibration]:
        """`bounds`, widened for all `pairs`, and how that procedure does on runs that it has not seen.

        For that test it is applied to `trial`, which rests on the residuals of the nodes marked `tuning`
        alone, with the pairs among them. The other pairs are then followed once.
        """
        if not len(pairs):
            return bounds, Calibration(1.0, np.empty(0), pairs.held, False, pairs.held)
        tunes = tuning[pairs.held]
        usage, escaped, biased = np.empty(0), pairs.held[:0], False
        if tunes.any() and not tunes.all():
            usage, escaped = self._test(pairs[~tunes], self._widen(pairs[tunes], trial)[0])
            # Widening must not excuse this: it stops when the tubes hold, which is short of the true error.
            biased = shares_an_error(pairs[~tunes], self.track, trial)
        widened, factor, unexplained = self._widen(pairs, bounds)
        return widened, Calibration(factor, usage, escaped, biased, unexplained)

    def _test(self, pairs: Pairs, bounds: StepBounds) -> tuple[Array, Array]:
        """Only pairs that escaped, or were followed far enough to have done so, count."""
        followed = self._follow(pairs, bounds)
        usage = followed.usage(followed.valid).max(axis=1)
        return usage[followed.telling | (usage > 1)], pairs.held[usage > 1]

    def unrest(self, pairs: Pairs, bounds: StepBounds) -> Array:
        """Per state, an error that the noise bound lacks.

        Runs at rest may differ by a smooth error, such as a solver's, that passes for no noise and that no
        Jacobian explains.
        """
        resting = pairs[np.abs(self.track.z[pairs.path]).max(axis=(1, 2)) < _AT_REST]
        if not len(resting):
            return np.zeros(self.track.z.shape[1])
        followed = self._follow(resting, bounds)
        slight = followed.valid[..., None] & (followed.miss < _AT_REST)
        return np.asarray(np.where(slight, followed.miss - followed.width, 0).max(axis=(0, 1), initial=0))

    def _follow(self, pairs: Pairs, bounds: StepBounds, allowance: float = 1.0) -> Followed:
        return follow_pairs(pairs, self.track, bounds, self.device, allowance)

    def _widen(self, pairs: Pairs, bounds: StepBounds) -> tuple[StepBounds, float, Array]:
        """Wider everywhere for what most pairs need, and further still near the few that need more."""
        followed = self._follow(pairs, bounds)
        if (scale := self._disturbance_scale(pairs, followed)) > 1:
            bounds = replace(bounds, disturbance=scale**2 * bounds.disturbance)
            followed = self._follow(pairs, bounds)
        needed, typical = self._needed(pairs, bounds, followed, 1.0), 1.0
        if len(telling := pairs[followed.telling]):
            lean = self._needed(
                telling, bounds, self._follow(telling, bounds, _LEAN_ALLOWANCE), _LEAN_ALLOWANCE
            )
            lean = np.where(np.isfinite(lean), lean, needed[followed.telling].clip(max=_FACTORS[-1]))
            typical = float(np.quantile(lean, _MOST, method="higher"))
        factor = min(_MARGIN * typical, _FACTORS[-1]) if typical > 1 else min(_MARGIN, float(needed.max()))

        factors, escapes = np.full(len(bounds.deviation), factor, float), followed.usage(followed.valid) > 1
        for row in np.flatnonzero(needed > factor):
            first = int(escapes[row].argmax())
            blamed = bounds.patch[pairs.path[row, max(0, first - _BLAMED_STEPS) : first + 1]]
            factors[blamed] = np.maximum(factors[blamed], _MARGIN * needed[row])
        lost = np.isinf(factors)
        bounds = replace(bounds, patch=np.where(lost[bounds.patch], -1, bounds.patch))
        return bounds.widened(np.where(lost, 1, factors)), factor, pairs.held[np.isinf(needed)]

    def _needed(self, pairs: Pairs, bounds: StepBounds, followed: Followed, allowance: float) -> Array:
        """Per pair, the least factor that holds it; inf if none does.

        A pair is judged for as long as its unwidened tube lasted: a tube that ends early has held nothing.
        """
        needed = np.where(followed.usage(followed.valid).max(axis=1) > 1, np.inf, 1.0)
        for factor in _FACTORS:
            if not len(rows := np.flatnonzero(np.isinf(needed))):
                break
            usage = self._follow(pairs[rows], bounds.widened(factor), allowance).usage(followed.valid[rows])
            needed[rows[usage.max(axis=1) <= 1]] = factor
        return needed

    def _disturbance_scale(self, pairs: Pairs, followed: Followed) -> float:
        """By how much more than the measured disturbances say the runs nearest to rest draw apart."""
        distance = np.abs(self.track.z[pairs.path]).max(axis=(1, 2))
        errors = np.hypot(pairs.error, self.track.error[pairs.path[:, 1:]])
        rows = followed.valid & (distance <= np.quantile(distance, 0.25))[:, None]
        shares = [
            np.quantile(
                (miss / np.hypot(shaken / push_sigmas(self.track.z.shape[1]), error / SIGMAS))[telling], 0.9
            )
            / 1.645
            for miss, shaken, error in zip(
                *(a[rows].T for a in (followed.miss, followed.shaken, errors)), strict=True
            )
            if (telling := shaken > error).any()
        ]
        return float(max(shares, default=1.0))
