"""What a simulator written in Python must look like. docs/simulators.md has examples."""

from __future__ import annotations

from typing import Protocol

from numpy.typing import ArrayLike

from trajcert.core.arrays import Array


class Simulator(Protocol):
    """A function or an object that makes runs. Two attributes are optional.

    `states` names the states. `identity` is a text that changes whenever the dynamics do: without it, runs
    saved from a simulator in memory are never used again.
    """

    def __call__(self, starts: Array, times: Array) -> ArrayLike:
        """From `starts` (runs, states), the states (runs, times, states) at `times`, which rise from 0.

        A run that fails is NaN from there on.
        """
