"""Runs to ask for."""

from __future__ import annotations

from dataclasses import dataclass

from trajcert.core.arrays import Array, Columns


@dataclass
class Requests(Columns):
    """Most useful first."""

    start: Array  # unit coordinates
    state: Array  # the same in the state's own, where rounding cannot put it past a limit of the rig
    duration: Array
    reason: Array
