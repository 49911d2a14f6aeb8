"""From rollouts to calibrated bounds on the Jacobian along them."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import torch
from scipy.spatial import KDTree

from trajcert.core.arrays import Array
from trajcert.core.limits import MOST_ESTIMATED_STATES, check_dimension
from trajcert.core.norms import slowest_rate
from trajcert.core.problem import Frame, given_frame
from trajcert.core.progress import Clock
from trajcert.core.rollouts import Rollouts
from trajcert.core.settings import Settings
from trajcert.core.smoothing import SIGMAS, noise_level
from trajcert.evidence.estimated.calibration import Calibration, calibrate
from trajcert.evidence.estimated.field import Field
from trajcert.evidence.estimated.fitting import Fit, fit_field
from trajcert.evidence.estimated.framing import first_frame, time_scale
from trajcert.evidence.estimated.patches import make_patches
from trajcert.evidence.estimated.tracking import make_tracks
from trajcert.evidence.estimated.tubes import StepBounds
from trajcert.evidence.estimated.weak_form import Windows, make_windows
from trajcert.proof.track import Track, first_stop

# Posterior standard deviations in the bound, before calibration widens it.
_DEVIATIONS = 4.0
# A velocity that the fit missed is taken to build up over this share of the resolution.
_MISS_DISTANCE = 0.25
# Runs part ways if the best fit leaves this share of their velocity unexplained, beyond noise.
_UNEXPLAINED = 0.1
# Excursions further than this from the middle of the box, in half-widths, are not followed.
_FARTHEST = 4.0
# A step over several nodes keeps within these shares of the local time scale and of the resolution.
_MOST_NODES_IN_A_STEP, _LONGEST_STEP, _FARTHEST_STEP = 4, 0.15, 0.05


@dataclass(frozen=True)
class Model:
    """What the logs say, in the unit coordinates of `frame`. With too few samples there is no `field`."""

    frame: Frame
    track: Track
    spare: Track  # runs that were not needed as witnesses
    time_scale: float
    resolution: float
    noise: Array  # per state, in its own unit
    log_of_run: Array  # the same number for runs from the same log
    field: Field | None = None
    bounds: StepBounds | None = None
    calibration: Calibration | None = None
    unexplained: int | None = None  # a state whose rate of change the logged states do not determine

    def jacobian_at_rest(self) -> Array:
        zero = np.zeros((1, len(self.noise)))
        return zero.T @ zero if self.field is None else self.field.jacobian(zero)[0, ..., 0]

    def jacobian_bounds(self, center: Array, half: Array) -> tuple[Array, Array]:
        """(J, D) on each box, from the nearest logged step; NaN where a box is beyond the resolution."""
        bounds = self.bounds
        if bounds is None:
            unknown = np.full((*center.shape, center.shape[1]), np.nan)
            return unknown, unknown
        steps = np.flatnonzero(bounds.patch >= 0)
        middles = (self.track.z[steps] + self.track.z[bounds.following[steps]]) / 2
        nearest = KDTree(middles, balanced_tree=False, compact_nodes=False).query(center)[1]
        reach = np.abs(center - middles[nearest]) + half
        level = np.searchsorted(bounds.radii, reach.max(axis=1)).clip(max=len(bounds.radii) - 1)
        deviation = bounds.within(bounds.patch[steps[nearest]], level, reach)
        deviation[np.linalg.norm(reach, axis=1) > bounds.resolution] = np.nan
        return bounds.jacobian[steps[nearest]], deviation


def default_resolution(states: int) -> float:
    """As a share of the box's half-width. Finer gaps would take too many runs to fill in more dimensions."""
    return {1: 0.2, 2: 0.2, 3: 0.4}.get(states, 0.6)


def build_model(rollouts: Rollouts, settings: Settings, device: torch.device, clock: Clock) -> Model:
    check_dimension(len(rollouts.states), MOST_ESTIMATED_STATES)
    clock.report("Measuring noise", None)
    noise = noise_level(rollouts.t, rollouts.x, rollouts.offsets)
    frame, rng = first_frame(rollouts, settings), np.random.default_rng(settings.seed)
    pace, states = time_scale(rollouts, frame, noise), len(rollouts.states)
    resolution = settings.resolution or default_resolution(states)
    track, spare = make_tracks(rollouts, frame, noise, pace, settings.seed)
    logs = np.unique([name.partition("#")[0] for name in rollouts.names], return_inverse=True)[1]
    model = Model(frame, track, spare, pace, resolution, np.median(noise, axis=0), logs)

    clock.report("Fitting the dynamics", None)
    gauge = frame.gauge(track.z)
    relevant = _relevant(track, gauge, resolution)
    windows = make_windows(track, relevant, min(2500 * states, 10_000), resolution / 3, rng)
    if len(windows) < 4 * (states + 1) or not windows.velocity.any():
        return model
    fit = fit_field(track, windows, gauge, resolution, rng)
    track.error += SIGMAS * _hidden_noise(windows, fit)
    spare.error += SIGMAS * _hidden_noise(windows, fit)
    if settings.equilibrium is None:
        model, fit = _recentre(model, fit, settings)

    clock.report("Calibrating on held-out runs", None)
    bounds = _step_bounds(model.track, relevant, windows, fit, resolution)
    calibration = calibrate(model.track, bounds, fit, device, rng)
    if calibration.unrest.any():
        track.error += 2 * calibration.unrest
        spare.error += 2 * calibration.unrest
        calibration = calibrate(model.track, bounds, fit, device, rng, allow_unrest=False)
    bounds = bounds.widened(calibration.factor)
    unexplained = _unexplained_state(windows, fit, gauge)
    return replace(model, field=fit.mean, bounds=bounds, calibration=calibration, unexplained=unexplained)


def _relevant(track: Track, gauge: Array, resolution: float) -> Array:
    """Nodes in or beside the box, and those on an excursion that comes back to it."""
    near = gauge <= 1 + 1.5 * min(resolution, 0.3)
    comes_back = near[first_stop(near | (gauge > _FARTHEST) | ~track.continues)]
    left = np.maximum.accumulate(
        np.where(near | np.r_[True, ~track.continues[:-1]], np.arange(len(track)), 0)
    )
    return np.asarray(near | (comes_back & near[left]))


def _hidden_noise(windows: Windows, fit: Fit) -> Array:
    """Noise that differences of neighbouring samples miss, as after a filter, shows in the residuals."""
    rows = windows.long if windows.long.any() else ~windows.long
    seen = np.median(np.abs(fit.residual[rows]) / windows.gain[rows, None], axis=0) / 0.6745
    expected = np.median(fit.noise[rows] / windows.gain[rows, None], axis=0)
    return np.asarray(np.sqrt((seen**2 - (1.2 * expected) ** 2).clip(min=0)))


def _unexplained_state(windows: Windows, fit: Fit, gauge: Array) -> int | None:
    inside = gauge[windows.nodes].min(axis=1) <= 1.2
    if not inside.any():
        return None
    missed = np.quantile((np.abs(fit.residual) - 3 * fit.noise).clip(min=0)[inside], 0.8, axis=0)
    speed = np.quantile(np.abs(windows.velocity[inside]), 0.8, axis=0)
    share = missed / np.maximum(speed, 0.05 * speed.max() + 1e-300)
    return int(share.argmax()) if share.max() > _UNEXPLAINED else None


def _recentre(model: Model, fit: Fit, settings: Settings) -> tuple[Model, Fit]:
    """Move the origin to the fit's equilibrium, if that is near where the runs end or draws them in.

    Runs that are cut off while they still swing end far from it.
    """
    root, frame = fit.mean.root(), model.frame
    if not frame.gauge(root) <= 1:
        return model, fit
    near = np.abs(root).max() < 1.5 * model.resolution
    if not (near or slowest_rate(fit.mean.jacobian(root[None])[0, ..., 0]) > 0):
        return model, fit
    origin = frame.state(root)
    frame = given_frame(settings, origin) or replace(frame, origin=origin)
    track, spare = (replace(part, z=part.z - root) for part in (model.track, model.spare))
    moved = replace(
        fit, mean=fit.mean.recentred(root), draws=fit.draws.recentred(root), folds=fit.folds.recentred(root)
    )
    return replace(model, frame=frame, track=track, spare=spare), moved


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


def _step_bounds(track: Track, relevant: Array, windows: Windows, fit: Fit, resolution: float) -> StepBounds:
    steps = np.flatnonzero(relevant & track.continues & relevant[track.following])
    following = track.following
    following[steps] = _step_ends(track, steps, fit.mean, resolution)
    middles = (track.z[steps] + track.z[following[steps]]) / 2

    # The posterior is over-confident, so it is scaled until it accounts for most held-out residuals.
    # What is left beyond noise, as at a kink, widens the bound near where it was seen.
    scale = np.maximum(np.quantile(np.abs(fit.held_out) / fit.predicted, 0.9, axis=0) / 1.645, 1)
    noise = np.hypot(fit.noise, windows.gain[:, None] * _hidden_noise(windows, fit))
    distance = np.linalg.norm(track.z[windows.nodes], axis=2).max(axis=1).clip(resolution / 8, resolution)
    slopes = (np.abs(fit.held_out) - SIGMAS * noise).clip(min=0) / (_MISS_DISTANCE * distance[:, None])
    core = windows.weights > 0.5 * windows.weights.max(axis=1, keepdims=True)
    patches = make_patches(
        fit.mean,
        fit.draws,
        middles,
        resolution,
        track.z[windows.nodes[core]],
        slopes[np.nonzero(core)[0]],
    )
    deviation = _DEVIATIONS * scale[:, None] * patches.posterior + patches.misfit[..., None]
    # Away from the runs the bound rises: keep the steepest slope of that rise out to each level.
    rise = (deviation - deviation[:, :1]) / np.maximum(patches.radii - patches.radii[0], 1e-300)[
        :, None, None
    ]
    growth = np.maximum.accumulate(rise, axis=1)

    states = track.z.shape[1]
    jacobian, patch = np.zeros((len(track), states, states)), np.full(len(track), -1)
    jacobian[steps], patch[steps] = fit.mean.jacobian(middles)[..., 0], patches.of_point
    return StepBounds(
        following,
        jacobian,
        patch,
        patches.radii,
        deviation[:, 0],
        growth,
        patches.curvature,
        patches.gap,
        resolution,
    )
