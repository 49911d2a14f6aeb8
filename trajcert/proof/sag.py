"""How far a run is taken to stray from the straight line between two samples."""

from __future__ import annotations

import numpy as np
from torch import Tensor
from torch.nn.functional import pad

from trajcert.core.arrays import Array
from trajcert.proof.track import Track

# A run is within h²/8 times its acceleration of its chord, so twice the acceleration seen gives h²/4.
RULE = (
    "Between two samples, no state accelerates more than twice as hard as the second differences of the "
    "nearest samples show."
)
ASSUMPTION = f"{RULE} Only the overshoot, the precision and the tubes' whereabouts rest on this."


def track_sag(track: Track) -> Array:
    """For the step from each node to the next; infinite where the run is too short to tell."""
    after, nodes = track.following, np.arange(len(track))
    before = nodes - np.r_[False, track.continues[:-1]]
    h = track.t[after] - track.t
    safe = np.where(h > 0, h, 1)[:, None]
    slope, blur = (track.z[after] - track.z) / safe, (track.error[after] + track.error) / safe
    inner = (h > 0) & (before != nodes)
    bend = 2 * (np.abs(slope - slope[before]) + blur + blur[before]) / (safe + safe[before])
    bend[~inner] = 0
    # One more sample to either side, since a second difference passes through zero by chance.
    nearby = np.max([bend[before], bend, bend[after], bend[after[after]]], axis=0)
    return np.where((inner | inner[after])[:, None], h[:, None] ** 2 / 4 * nearby, np.inf)


def even_sag(z: Tensor) -> Tensor:
    """The same for three or more evenly spaced samples (times, states, rows), per step."""
    bend = pad(z.diff(n=2, dim=0).abs(), (0, 0, 0, 0, 2, 2))
    pairs = bend[1:].maximum(bend[:-1])
    return pairs[2:].maximum(pairs[:-2]) / 4
