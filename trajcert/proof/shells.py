"""Which shells around the equilibrium form a closed ball."""

from __future__ import annotations

import numpy as np

from trajcert.core.arrays import Array


def closed_shells(radii: Array, returned: Array, eps: float) -> int:
    """The most shells, from the innermost on, whose returns all land in them or within `eps`.

    The first k shells cover the open ball of radius `radii[k]`. `returned` bounds the size at which each
    returns, and is infinite for a shell that does not decay.
    """
    needed = np.maximum.accumulate(np.r_[0, returned])
    return int(np.flatnonzero((needed < radii) | (needed <= eps))[-1])
