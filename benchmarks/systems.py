"""The benchmark systems, built from their published definitions. Each has its equilibrium at the origin."""

from __future__ import annotations

import itertools
import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np

COUPLING = 10.0
_LINEAR = {2: [[0, 2], [-1, -1]], 3: [[-1, 0, 0], [0.5, -1, 0], [0.5, 0.5, -1]]}
# States, σ and the seed of the draw.
BILINEAR = {
    "bilinear2-03": (2, 0.3, 0),
    "bilinear2-06": (2, 0.6, 4),
    "bilinear2-10": (2, 1.0, 4),
    "bilinear3-01": (3, 0.1, 0),
    "bilinear3-03": (3, 0.3, 3),
    "bilinear3-05": (3, 0.5, 0),
}


@dataclass(frozen=True)
class System:
    dynamics: tuple[str, ...]

    @property
    def states(self) -> list[str]:
        return [f"x{k + 1}" for k in range(len(self.dynamics))]

    def write(self, folder: Path) -> Path:
        path = folder / "system.toml"
        path.write_text(f"states = {json.dumps(self.states)}\ndynamics = {json.dumps(self.dynamics)}\n")
        return path


def _bilinear(states: int, sigma: float, seed: int) -> System:
    names = [f"x{k + 1}" for k in range(states)]
    products = ["*".join(pair) for pair in itertools.combinations_with_replacement(names, 2)]
    drawn = np.random.default_rng(seed).normal(0, sigma, (states, len(products))).round(3)
    rows = (zip(row, names + products, strict=True) for row in np.hstack([_LINEAR[states], drawn]))
    return System(tuple(" ".join(f"{factor:+g}*{term}" for factor, term in row if factor) for row in rows))


def _kuramoto(states: int) -> System:
    """One oscillator more than states, with phases measured from the last."""
    names = [f"x{k + 1}" for k in range(states)]

    def rate(own: str) -> str:
        pulls = "".join(f" + sin({other} - {own}) - sin({other})" for other in names if other != own)
        return f"{COUPLING}/{states + 1}*(-2*sin({own}){pulls})"

    return System(tuple(map(rate, names)))


SYSTEMS = {
    **{name: _bilinear(*draw) for name, draw in BILINEAR.items()},
    **{f"kuramoto{states}": _kuramoto(states) for states in range(2, 7)},
    # In reversed time, so that the basin is the inside of the limit cycle.
    **{f"vanderpol{mu}": System(("-x2", f"x1 - {mu}*(1 - x1**2)*x2")) for mu in (1, 3)},
    "two-machine": System(("x2", "-0.5*x2 - sin(x1 + pi/3) + sin(pi/3)")),
    "pendulum": System(("x2", "-2*sin(x1) - x2")),
    "spiral": System(("2*x2", "-x1 - x2")),
}
