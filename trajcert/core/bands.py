"""The band that counts as settled, where tubes answer."""

from __future__ import annotations

import numpy as np

from trajcert.core.arrays import Array
from trajcert.core.settings import Settings

# Where no band is given, a state counts as settled within this share of the box's half-width.
BAND_SHARE = 0.05


def wanted_band(settings: Settings, half_width: Array) -> Array:
    """Per state, in its own unit."""
    given = settings.band or ()
    return np.r_[given, BAND_SHARE * half_width[len(given) :]]


def judged_states(settings: Settings) -> int:
    """`--band` and `--within` bind this many states, from the first on."""
    return len(settings.band or (None,))
