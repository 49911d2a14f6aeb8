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


def _chain(states: int) -> System:
    """Damped pendulums in a row, joined by springs. The angles come first."""
    count = states // 2

    def acceleration(k: int) -> str:
        pulls = "".join(f" + 0.5*(x{other} - x{k})" for other in (k - 1, k + 1) if 1 <= other <= count)
        return f"-2*sin(x{k}) - x{count + k}{pulls}"

    return System((*(f"x{count + k + 1}" for k in range(count)), *map(acceleration, range(1, count + 1))))


def _cartpole() -> System:
    """Position, angle from upright, and their rates. The cart weighs 1 kg, and the pole 0.1 kg at 1 m."""
    force = "3.1623*x1 + 45.0529*x2 + 4.8051*x3 + 14.0669*x4"
    cart = f"({force} + 0.1*sin(x2)*(x4**2 - 9.81*cos(x2)))/(1 + 0.1*sin(x2)**2)"
    return System(("x3", "x4", cart, f"9.81*sin(x2) - {cart}*cos(x2)"))


def _planar_quadrotor() -> System:
    """Position, height, tilt, and their rates. Its modes decay at 2.7 to 81 per second."""
    lift = "(9.81 - (11.547*x2 + 4.9556*x5)/0.486)"
    torque = "0.25/0.00383*(20*x1 - 27.8194*x3 + 12.3868*x4 - 1.5634*x6)"
    return System(("x4", "x5", "x6", f"-{lift}*sin(x3)", f"{lift}*cos(x3) - 9.81", torque))


def _quadrotor() -> System:
    """Position, roll, pitch, yaw, velocity and body rates."""
    lift, turn = "(9.81 - 1.414*x3 - 2.197*x9)", "(x11*sin(x4) + x12*cos(x4))"
    angles = f"x10 + {turn}*tan(x5)", "x11*cos(x4) - x12*sin(x4)", f"{turn}/cos(x5)"
    forces = (
        f"{lift}*(cos(x4)*sin(x5)*cos(x6) + sin(x4)*sin(x6))",
        f"{lift}*(cos(x4)*sin(x5)*sin(x6) - sin(x4)*cos(x6))",
        f"{lift}*cos(x4)*cos(x5) - 9.81",
    )
    torques = (
        "3.162*x2 - 28.242*x4 + 5.311*x8 - 8.154*x10 - 0.9*x11*x12",
        "-3.162*x1 - 28.242*x5 - 5.311*x7 - 8.154*x11 + 0.9*x10*x12",
        "-3.162*x6 - 4.04*x12",
    )
    return System(("x7", "x8", "x9", *angles, *forces, *torques))


SYSTEMS = {
    **{f"chain{states}": _chain(states) for states in range(4, 13, 2)},
    "cartpole": _cartpole(),
    "quadrotor6": _planar_quadrotor(),
    "quadrotor12": _quadrotor(),
    **{name: _bilinear(*draw) for name, draw in BILINEAR.items()},
    **{f"kuramoto{states}": _kuramoto(states) for states in range(2, 7)},
    # In reversed time, so that the basin is the inside of the limit cycle.
    **{f"vanderpol{mu}": System(("-x2", f"x1 - {mu}*(1 - x1**2)*x2")) for mu in (1, 3)},
    "two-machine": System(("x2", "-0.5*x2 - sin(x1 + pi/3) + sin(pi/3)")),
    "pendulum": System(("x2", "-2*sin(x1) - x2")),
    "spiral": System(("2*x2", "-x1 - x2")),
}
