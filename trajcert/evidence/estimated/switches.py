"""Planes across which a law changes abruptly, and what that adds to a tube. See docs/estimator.md."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from trajcert.core.arrays import Array, Columns
from trajcert.core.tensors import constant


@dataclass
class Switches(Columns):
    """One row per plane u = normal · z − offset = 0, with a normal of length 1.

    As u rises through ±band, the slope of each state's law along the normal changes by up to `bend`, as at
    a saturation. Dry friction adds −force · sign(u) to the laws outside that band, and up to ±hold inside.
    """

    normal: Array  # (planes, states)
    offset: Array  # (planes,)
    band: Array  # (planes,)
    bend: Array  # (planes, states), at least 0
    force: Array  # (planes, states)
    hold: Array  # (planes, states), at least |force|

    @staticmethod
    def none(states: int) -> Switches:
        return Switches(np.zeros((0, states)), np.zeros(0), np.zeros(0), *np.zeros((3, 0, states)))

    def clearance(self, center: Array, half: Array) -> Array:
        """How far each box stays from each band, with the sign of u; 0 if it enters. (boxes, planes)"""
        u = center @ self.normal.T - self.offset
        return np.asarray(np.sign(u) * (np.abs(u) - half @ np.abs(self.normal.T) - self.band).clip(min=0))

    def slope_change(self, entered: Array) -> Array:
        """By how much ∂f/∂x can change, as (boxes, states, states), across the bands marked `entered`."""
        return np.asarray(np.einsum("bp,pi,pj->bij", entered, self.bend, np.abs(self.normal)))


class Crossings:
    """The same planes, for a state-major batch of tubes."""

    def __init__(self, switches: Switches, device: torch.device) -> None:
        self.normal = constant(switches.normal, device)
        self.bend, self.force, self.hold = (
            constant(part.T, device) for part in (switches.bend, switches.force, switches.hold)
        )
        self.rubs = self.hold.any(0)[:, None]

    def room(self, clearance: Tensor, before: Tensor, after: Tensor) -> Tensor:
        """How far a tube may reach from its witness, along each normal, and stay short of that band.

        `before` and `after` are its middle's offsets at the ends of the step. A reach counts them whichever
        way they point, so those that point away from the plane are given back.
        """
        side = clearance.sign()
        away = [self.normal.abs() @ end.abs() + side * (self.normal @ end) for end in (before, after)]
        return clearance.abs() + side.abs() * torch.minimum(*away)

    def depth(self, reach: Tensor, room: Tensor) -> Tensor:
        """(planes, rows): how far into or beyond each band a tube may be; below 0 if it stays short."""
        return self.normal.abs() @ reach - room
