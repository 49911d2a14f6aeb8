"""From a fit and its residuals to bounds on the Jacobian along each logged step."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from trajcert.core.arrays import Array
from trajcert.core.smoothing import SIGMAS
from trajcert.evidence.estimated.bounds import StepBounds
from trajcert.evidence.estimated.field import Field
from trajcert.evidence.estimated.fitting import Fit, Regression
from trajcert.evidence.estimated.odd_runs import Oddities
from trajcert.evidence.estimated.patches import make_patches
from trajcert.evidence.estimated.switches import Switches
from trajcert.proof.track import Track, first_stop

# Posterior standard deviations in the bound, before calibration widens it.
_DEVIATIONS = 4.0
# A velocity that the fit missed is taken to build up over this share of the resolution.
_MISS_DISTANCE = 0.25
# A step over several nodes keeps within these shares of the local time scale and of the resolution.
_MOST_NODES_IN_A_STEP, _LONGEST_STEP, _FARTHEST_STEP = 4, 0.15, 0.05
_SHELLS, _LEAST_IN_A_SHELL = 3, 100


def hidden_noise(regression: Regression, fit: Fit, by_shell: bool) -> Array:
    """Per state, the noise that typical residuals show beyond what was allowed for.

    Noise is the same everywhere and misfit is not. So with `by_shell`, the quietest shell around the
    equilibrium counts.
    """
    windows, long = regression.windows, regression.windows.long & fit.used
    rows = np.flatnonzero(long if long.any() else fit.used)
    rows = rows[np.argsort(np.abs(regression.track.z[windows.nodes[rows, 1]]).max(axis=1), kind="stable")]
    excesses = []
    for shell in np.array_split(rows, min(_SHELLS, 1 + len(rows) // _LEAST_IN_A_SHELL) if by_shell else 1):
        seen = np.median(np.abs(fit.residual[shell]) / windows.gain[shell, None], axis=0) / 0.6745
        expected = np.median(fit.noise[shell] / windows.gain[shell, None], axis=0)
        excesses.append(seen**2 - (1.2 * expected) ** 2)
    return np.asarray(np.sqrt(np.min(excesses, axis=0).clip(min=0)))


def step_bounds(
    track: Track,
    oddities: Oddities,
    regression: Regression,
    fit: Fit,
    hidden: Array,
    disturbance: Array,
    tuning: Array,
) -> tuple[StepBounds, StepBounds]:
    """The bounds that all residuals give, and those from the residuals of the nodes marked `tuning` alone.

    `hidden` is that of `hidden_noise`.
    """
    windows, resolution, states = regression.windows, regression.resolution, track.z.shape[1]
    steps, following = np.flatnonzero(oddities.sound), track.following
    if not track.is_map:
        following[steps] = _step_ends(track, steps, fit.mean, resolution)
    middles = track.middles(steps, following[steps])

    # What the fit missed beyond noise widens the bound near where it was seen.
    noise = np.hypot(fit.noise, windows.gain[:, None] * hidden)
    distance = np.linalg.norm(track.z[windows.nodes], axis=2).max(axis=1).clip(resolution / 8, resolution)
    slopes = (np.abs(fit.held_out) - SIGMAS * noise).clip(min=0) / (_MISS_DISTANCE * distance[:, None])
    tunes = np.asarray(tuning[windows.nodes].all(axis=1))
    core = windows.weights > 0.5 * windows.weights.max(axis=1, keepdims=True)
    core &= ~oddities.overruled[windows.nodes]
    slopes = np.c_[slopes, slopes * tunes[:, None]][np.nonzero(core)[0]]
    patches = make_patches(fit.mean, fit.draws, middles, resolution, track.z[windows.nodes[core]], slopes)

    def spread(rows: Array, misfit: Array) -> tuple[Array, Array]:
        # The posterior is over-confident, so it is scaled until it accounts for most held-out residuals.
        surprise = np.abs(fit.held_out[rows]) / fit.predicted[rows] if rows.any() else np.zeros((1, states))
        scale = np.maximum(np.quantile(surprise, 0.9, axis=0) / 1.645, 1)
        deviation = _DEVIATIONS * scale[:, None] * patches.posterior + misfit[..., None]
        # Away from the runs the bound rises: keep the steepest slope of that rise out to each level.
        beyond = np.maximum(patches.radii - patches.radii[0], 1e-300)[:, None, None]
        return deviation[:, 0], np.maximum.accumulate((deviation - deviation[:, :1]) / beyond, axis=1)

    jacobian, patch = np.zeros((len(track), states, states)), np.full(len(track), -1)
    jacobian[steps], patch[steps] = fit.mean.jacobian(middles)[..., 0], patches.of_point
    bounds = StepBounds(
        following,
        jacobian,
        patch,
        patches.radii,
        *spread(fit.used, patches.misfit[..., :states]),
        patches.curvature,
        patches.gap,
        resolution,
        Switches.join([_hinges(track, regression, fit), _friction(fit, states)]),
        disturbance,
    )
    deviation, growth = spread(fit.used & tunes, patches.misfit[..., states:])
    return bounds, replace(bounds, deviation=deviation, growth=growth)


def _step_ends(track: Track, steps: Array, field: Field, resolution: float) -> Array:
    """Nodes are spaced for the fastest motion. Where it is slower, a tube's step passes over a few."""
    pace = np.abs(field.jacobian(track.z[steps])[..., 0]).sum(axis=2).max(axis=1)
    limit = first_stop(np.bincount(steps, minlength=len(track)) == 0)[steps]
    ends = steps + 1
    for span in range(2, _MOST_NODES_IN_A_STEP + 1):
        further = np.minimum(steps + span, limit)
        brief = (track.t[further] - track.t[steps]) * pace <= _LONGEST_STEP
        short = np.abs(track.z[further] - track.z[steps]).max(axis=1) <= _FARTHEST_STEP * resolution
        ends = np.where(brief & short & (further == ends + 1), further, ends)
    return ends


def _hinges(track: Track, regression: Regression, fit: Fit) -> Switches:
    """A hinge's band covers the doubt about its place, and any rounding that the noise would hide."""
    planes, z = fit.mean.planes, track.z[regression.windows.nodes[fit.used, 1]]
    bend = np.linalg.norm(fit.mean.hinges[:, :, 1:, 0], axis=2).T
    scatter, band = np.median(regression.scatter[fit.used], axis=0), np.zeros(len(planes))
    for k, (plane, state) in enumerate(zip(planes, bend.argmax(axis=1), strict=True)):
        height = z @ plane[1:] + plane[0]
        near = np.abs(height) <= max(regression.resolution / 2, float(np.abs(height).min()))
        on_plane = np.c_[np.ones(len(z)), z - height[:, None] * plane[1:]][near]
        doubt = _DEVIATIONS * np.sqrt(((on_plane @ fit.draws.hinges[state, k]) ** 2).mean(axis=1))
        shift = np.abs(on_plane @ fit.mean.hinges[state, k, :, 0])
        # Rounded over ±w, a hinge changes by a quarter of w times its bend.
        band[k] = ((doubt + shift).max() + 4 * scatter[state]) / bend[k, state]
    return Switches(planes[:, 1:], -planes[:, 0], band, bend, 0 * bend, 0 * bend)


def _friction(fit: Fit, states: int) -> Switches:
    axes = np.eye(states)[fit.friction.state]
    return Switches(
        axes,
        fit.friction.still,
        fit.friction.band,
        0 * axes,
        fit.force[:, None] * axes,
        fit.hold[:, None] * axes,
    )
