"""Runs to ask for."""

from __future__ import annotations

from dataclasses import dataclass

from trajcert.core.arrays import Array, Columns


@dataclass
class Requests(Columns):
    """Most useful first."""

    start: Array  # unit coordinates
    duration: Array
    reason: Array
