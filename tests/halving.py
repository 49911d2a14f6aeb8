"""Tilings for tests."""

import numpy as np

from trajcert.core.boxes import longest_side
from trajcert.proof.tiling import divide


def bisect(center, half, lengths):
    across = np.eye(half.shape[1], dtype=int)[longest_side(half, lengths)]
    return divide(center, half, 1 + across)[:2]
