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
from trajcert.evidence.estimated.bounding import hidden_noise, step_bounds
from trajcert.evidence.estimated.bounds import StepBounds
from trajcert.evidence.estimated.calibration import Calibration, Calibrator
from trajcert.evidence.estimated.field import Field
from trajcert.evidence.estimated.fitting import FOLDS, Fit
from trajcert.evidence.estimated.framing import first_frame, time_scale
from trajcert.evidence.estimated.map_logs import map_noise
from trajcert.evidence.estimated.odd_runs import find_oddities
from trajcert.evidence.estimated.pairs import make_pairs
from trajcert.evidence.estimated.randomness import Randomness
from trajcert.evidence.estimated.refining import unexplained_state
from trajcert.evidence.estimated.stamps import steady_clock
from trajcert.evidence.estimated.study import Study
from trajcert.proof.track import Track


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
    randomness: Randomness
    jitter: float  # seconds by which the time stamps strayed from a steady clock, which replaced them; or 0
    period: float | None  # of a map
    field: Field | None = None
    bounds: StepBounds | None = None
    calibration: Calibration | None = None
    unexplained: int | None = None  # a state whose rate of change the logged states do not determine
    odd: tuple[int, ...] = ()  # nodes at which a run departs from the dynamics that the others show

    def jacobian_at_rest(self) -> Array:
        """That of the velocity, or of a map's next state."""
        zero = np.zeros((1, len(self.noise)))
        return _of_motion(
            zero.T @ zero if self.field is None else self.field.jacobian(zero)[0, ..., 0], self.period
        )

    def jacobian_bounds(self, center: Array, half: Array) -> tuple[Array, Array]:
        """(J, D) on each box, from the nearest logged step; NaN where a box is beyond the resolution."""
        bounds = self.bounds
        if bounds is None:
            unknown = np.full((*center.shape, center.shape[1]), np.nan)
            return unknown, unknown
        steps = np.flatnonzero(bounds.patch >= 0)
        middles = self.track.middles(steps, bounds.following[steps])
        nearest = KDTree(middles, balanced_tree=False, compact_nodes=False).query(center)[1]
        reach = np.abs(center - middles[nearest]) + half
        level = np.searchsorted(bounds.radii, reach.max(axis=1)).clip(max=len(bounds.radii) - 1)
        deviation = bounds.within(bounds.patch[steps[nearest]], level, reach)
        switches = bounds.switches
        # A jump counts as the steepest slope that the logs resolve: its height over its band.
        steep = replace(switches, bend=switches.bend + switches.hold / switches.band[:, None])
        deviation += steep.slope_change(switches.clearance(middles[nearest], reach) == 0)
        deviation[np.linalg.norm(reach, axis=1) > bounds.resolution] = np.nan
        return bounds.jacobian[steps[nearest]], deviation


def build_model(
    rollouts: Rollouts, settings: Settings, device: torch.device, clock: Clock, refine: bool = True
) -> Model:
    """Without `refine` the stamps are taken as they are, and one smooth law is fitted to every run.

    That is the fit on which a certificate rests if its `calibration` records no `jitter`.
    """
    check_dimension(len(rollouts.states), MOST_ESTIMATED_STATES)
    clock.report("Measuring noise", None)
    period = settings.period
    rollouts, jitter = steady_clock(rollouts) if refine and period is None else (rollouts, 0.0)
    noise = noise_level(rollouts.t, rollouts.x, rollouts.offsets) if period is None else map_noise(rollouts)
    frame, rng = first_frame(rollouts, settings), np.random.default_rng(settings.seed)
    pace = time_scale(rollouts, frame, noise)

    clock.report("Fitting the dynamics", None)
    found = Study(rollouts, frame, noise, pace, settings, refine, rng).run()
    level = np.hypot(np.median(noise, axis=0), np.sqrt(found.randomness.hidden) * frame.scale)
    logs = np.unique([name.partition("#")[0] for name in rollouts.names], return_inverse=True)[1]
    model = Model(
        frame, found.track, found.spare, pace, found.resolution, level, logs, found.randomness, jitter, period
    )
    if found.regression is None or found.fit is None:
        return model
    regression, fit = found.regression, found.fit
    model = replace(model, unexplained=unexplained_state(regression.windows, fit, frame.gauge(model.track.z)))
    hidden = hidden_noise(regression, fit, by_shell=refine)
    _add_error(model, SIGMAS * hidden)
    if settings.equilibrium is None:
        model, fit = _recentre(model, fit, settings)

    clock.report("Calibrating on held-out runs", None)
    track, disturbance, tuning = model.track, found.randomness.disturbance, fit.fold_of_node < FOLDS // 2
    oddities = find_oddities(track, found.steps, regression, fit, disturbance)
    model = replace(model, field=fit.mean, odd=tuple(np.flatnonzero(oddities.odd)))
    if not oddities.sound.any():
        return model
    bounds, trial = step_bounds(track, oddities, regression, fit, hidden, disturbance, tuning)
    pairs, calibrator = make_pairs(track, bounds, fit, tuning, rng), Calibrator(track, device)
    if (unrest := calibrator.unrest(pairs, bounds)).any():
        _add_error(model, 2 * unrest)
        pairs = replace(pairs, error=pairs.error + 2 * unrest)
    bounds, calibration = calibrator.calibrate(pairs, tuning, bounds, trial)
    return replace(model, bounds=bounds if (bounds.patch >= 0).any() else None, calibration=calibration)


def _of_motion(jacobian: Array, period: float | None) -> Array:
    """From the fitted field's Jacobian to that of a map's next state."""
    return jacobian if period is None else np.eye(len(jacobian)) + period * jacobian


def _add_error(model: Model, error: Array) -> None:
    model.track.error += error
    model.spare.error += error


def _recentre(model: Model, fit: Fit, settings: Settings) -> tuple[Model, Fit]:
    """Move the origin to the fit's equilibrium, if that is near where the runs end or draws them in.

    Runs that are cut off while they still swing end far from it.
    """
    root, frame = fit.mean.root(), model.frame
    if not frame.gauge(root) <= 1:
        return model, fit
    near = np.abs(root).max() < 1.5 * model.resolution
    jacobian = _of_motion(fit.mean.jacobian(root[None])[0, ..., 0], model.period)
    if not (near or slowest_rate(jacobian, model.period) > 0):
        return model, fit
    origin = frame.state(root)
    frame = given_frame(settings, origin, frame.scale) or replace(frame, origin=origin)
    track, spare = (replace(part, z=part.z - root) for part in (model.track, model.spare))
    return replace(model, frame=frame, track=track, spare=spare), fit.recentred(root)
