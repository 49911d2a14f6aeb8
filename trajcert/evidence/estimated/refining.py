"""Fit the field so that what it cannot follow in one place does not spoil it in the others."""

from __future__ import annotations

import numpy as np

from trajcert.core.arrays import Array
from trajcert.evidence.estimated.fitting import MISFIT, Fit, Regression
from trajcert.evidence.estimated.friction import Friction
from trajcert.evidence.estimated.weak_form import Windows

_MOST_ROUNDS = 4
# A window is odd if a fit that has not seen its run misses it by this share of a brisk velocity, plus
# this many deviations of what such fits usually miss.
ODD_SHARE, _ODD_DEVIATIONS = 0.1, 8.0
# If more than this share are odd, that is no fault of a few runs, and none is left out.
_MOST_ODD = 0.25
# The rounds end when fewer than this share of the windows left out would change.
_SETTLED = 0.1
# Runs part ways if the best fit leaves this share of their velocity unexplained, beyond noise.
_UNEXPLAINED = 0.1


def smooth_fit(regression: Regression, rng: np.random.Generator) -> Fit:
    """One smooth law per state, for all windows alike."""
    used = np.ones(len(regression.windows), bool)
    selection = regression.selection(used, Friction.none())
    return regression.fit(used, selection, selection.choose(), rng)


def refined_fit(regression: Regression, still: Array, rng: np.random.Generator) -> Fit:
    """With hinges and dry friction where they show, and without odd windows.

    `still` is where each state is 0. Windows that are left out keep their residuals, and so widen the bounds
    near them.
    """
    used, friction = np.ones(len(regression.windows), bool), Friction.none()
    for _ in range(_MOST_ROUNDS):
        selection = regression.selection(used, friction)
        laws = selection.choose()
        found = [
            selection.find_friction(law, state, still[state])
            for state, law in enumerate(laws)
            if state not in friction.state and not regression.track.is_map
        ]
        friction = Friction.join([friction, *found])
        if len(friction) == len(selection.friction):  # else two hinges would mimic the step
            laws = [selection.with_hinges(law, state) for state, law in enumerate(laws)]
        fit = regression.fit(used, selection, laws, rng)
        odd = odd_windows(regression, fit)
        wanted = friction.sliding(regression.track, regression.windows).all(axis=1) & ~(
            odd & (odd.mean() <= _MOST_ODD)
        )
        settled = np.count_nonzero(wanted != used) <= _SETTLED * np.count_nonzero(~used & odd)
        if (settled and len(friction) == len(fit.friction)) or wanted.sum() < least_windows(len(laws)):
            break
        used = wanted
    return fit


def least_windows(states: int) -> int:
    return 4 * (states + 1)


def odd_windows(regression: Regression, fit: Fit) -> Array:
    """Marks the windows that the other runs' dynamics are far from explaining."""
    missed = np.abs(fit.held_out)
    usual = fit.predicted * np.median((missed / fit.predicted)[fit.used], axis=0) / 0.6745
    brisk = np.quantile(np.abs(regression.windows.velocity), 0.9, axis=0)
    allowed = ODD_SHARE * np.maximum(brisk, regression.tolerance[:, None] / MISFIT)
    return np.asarray((missed > allowed + _ODD_DEVIATIONS * np.maximum(usual, fit.noise)).any(axis=1))


def unexplained_state(windows: Windows, fit: Fit, gauge: Array) -> int | None:
    """A state whose velocity the fit misses all over the box. `gauge` is as for `Regression.of`."""
    inside = gauge[windows.nodes].min(axis=1) <= 1.2
    if not inside.any():
        return None
    missed = np.quantile((np.abs(fit.residual) - 3 * fit.noise).clip(min=0)[inside], 0.8, axis=0)
    speed = np.quantile(np.abs(windows.velocity[inside]), 0.8, axis=0)
    share = missed / np.maximum(speed, 0.05 * speed.max() + 1e-300)
    return int(share.argmax()) if share.max() > _UNEXPLAINED else None
