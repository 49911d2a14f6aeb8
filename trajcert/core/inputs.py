"""Everything that a certificate may rest on."""

from __future__ import annotations

from dataclasses import dataclass

from trajcert.core.equations import Equations
from trajcert.core.rig import Rig
from trajcert.core.rollouts import Rollouts
from trajcert.core.settings import Settings


@dataclass(frozen=True)
class Inputs:
    settings: Settings
    rollouts: Rollouts | None = None
    equations: Equations | None = None
    rig: Rig | None = None
    states_named: bool = False  # the user chose the logs' states, so a claim must speak of all of them

    @property
    def states(self) -> tuple[str, ...]:
        return next(
            source.states for source in (self.rollouts, self.rig, self.equations) if source is not None
        )

    @property
    def runs_at_will(self) -> bool:
        """Whether a constant L can serve runs from the cells' own centres: they must start exactly there."""
        constant_bound = self.settings.lipschitz is not None or self.settings.method == "paper"
        exact = self.rig is not None and self.rig.exact and self.settings.equilibrium is not None
        return constant_bound and exact and self.rollouts is None
