"""Balls around logged runs."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from trajcert.core.arrays import Array
from trajcert.core.problem import Problem
from trajcert.core.tensors import constant
from trajcert.evidence.given.ball import BallFlow, Balls, Growth, Leg, Runs
from trajcert.evidence.witnesses import WitnessedTubes, Witnesses
from trajcert.proof.sag import track_sag
from trajcert.proof.track import Track


class LoggedBalls:
    """The figures of every logged step, worked out once."""

    def __init__(self, track: Track, balls: Balls) -> None:
        self.track, self.balls = track, balls
        sag, after = track_sag(track), track.following
        self.usable = track.continues & np.isfinite(sag).all(axis=1)
        self.usable &= balls.problem.frame.gauge(track.z) < balls.growth.extent
        self.table = constant(np.c_[track.z[after], track.error[after], sag, track.t[after]], balls.device)
        self.next = torch.tensor(np.where(self.usable, after, np.arange(len(track))), device=balls.device)

    def start(self, center: Array, half: Array, nodes: Array) -> BallFlow:
        track, device = self.track, self.balls.device
        runs = _LoggedRuns(self, torch.tensor(nodes, device=device), constant(track.t[nodes], device))
        return self.balls.start(runs, track.z[nodes], track.error[nodes], center, half)


@dataclass
class _LoggedRuns(Runs):
    logs: LoggedBalls
    node: Tensor
    began: Tensor

    def advance(self) -> Leg:
        figures = self.logs.table.index_select(0, self.node).T.contiguous()
        point, noise, sag = figures[:-1].view(3, -1, len(self.node))
        time, after = figures[-1] - self.began, self.logs.next[self.node]
        valid = (after != self.node) & (time <= self.logs.balls.problem.tau)
        self.node = after
        return Leg(time, point, noise, torch.zeros_like(noise), sag, valid, valid)


def logged_balls(track: Track, problem: Problem, growth: Growth, device: torch.device) -> WitnessedTubes:
    """L holds across any gap in the logs, so no cell is too wide and no witness too far."""
    logs = LoggedBalls(track, Balls(problem, growth, device))
    return WitnessedTubes(
        Witnesses(track, logs.usable, problem.tau), logs.start, device, math.inf, spans=problem.norm
    )
