"""One budget for time and rollouts."""

from __future__ import annotations

import math
from dataclasses import dataclass

from trajcert.core.progress import Clock


@dataclass
class Budget(Clock):
    """A clock that also runs out with the rollouts, so that whatever heeds the one heeds the other."""

    most: float = math.inf
    used: int = 0

    @staticmethod
    def of(clock: Clock, max_rollouts: int | None) -> Budget:
        return Budget(clock.limit, clock.report, clock.began, max_rollouts or math.inf)

    @property
    def seconds(self) -> float:
        return self.limit - self.elapsed

    @property
    def left(self) -> float:
        return self.seconds if self.used < self.most else 0.0

    @property
    def share_spent(self) -> float:
        return max(self.elapsed / self.limit, self.used / self.most)

    def take(self, rollouts: int) -> int:
        """Count as many of `rollouts` as are left."""
        granted = int(min(rollouts, self.most - self.used)) if self.left > 0 else 0
        self.used += granted
        return granted
