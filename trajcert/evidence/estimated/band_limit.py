"""What in the logs keeps a band from being narrower."""

from __future__ import annotations

import numpy as np

from trajcert.core.norms import Norm
from trajcert.evidence.estimated.defaults import noise_radius, rest_radius
from trajcert.evidence.estimated.model import Model
from trajcert.evidence.estimated.weighing import BAND_OVER_NOISE, error_at_rest

# A cause is named if, on its own, it would account for this share of the band.
_ACCOUNTS_FOR = 0.4


def band_limit(model: Model, norm: Norm, states: tuple[str, ...], state: int, band: float) -> str | None:
    """The likeliest cause of the `band` of `state`, in unit coordinates, and the remedy."""
    track, scale = model.track, model.frame.scale
    by_noise = noise_radius(model, norm)
    by_forces = rest_radius(model, norm) - by_noise
    by_ends = float(np.quantile(norm(track.z[~track.continues]), 0.2))
    largest = max(by_noise, by_forces, by_ends)
    if BAND_OVER_NOISE * largest * norm.reach[state] < _ACCOUNTS_FOR * band:
        return None
    reach = f"±{largest * norm.reach[state] * scale[state]:.2g}"
    if largest == by_noise:
        error = error_at_rest(model) * scale
        noisiest = int((error / scale * norm.axis_length).argmax())
        return (
            f"The noise on {states[noisiest]} limits it: a sample is known to ±{error[noisiest]:.2g}. Use a "
            "quieter sensor, or sample faster so that more of the noise averages out."
        )
    if largest == by_forces:
        cause = "Disturbances" if model.bounds and model.bounds.disturbance.any() else "Friction"
        return (
            f"{cause} can keep {states[state]} anywhere within {reach} of rest, and that limits it. More "
            "runs will not help."
        )
    return (
        f"The length of the runs limits it: most end with a motion of {reach} or more in {states[state]}. "
        "Log them until they are at rest."
    )
