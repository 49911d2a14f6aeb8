"""What independent runs say of the share of all starts that settle."""

from __future__ import annotations

import math

from scipy.special import betaincinv


def lower_bound(settled: int, runs: int, confidence: float) -> float:
    """Clopper and Pearson's one-sided bound, which is exact for any number of runs.

    It is the share at which `settled` or more of the runs would settle with probability 1 − `confidence`.
    """
    return float(betaincinv(settled, runs - settled + 1, 1 - confidence)) if settled else 0.0


def runs_to_show(share: float, confidence: float) -> int:
    """The fewest runs that give the bound `share`, if all of them settle."""
    return math.ceil(math.log1p(-confidence) / math.log(share))
