"""Systems whose one-sided Lipschitz bound is known, as fields and as system files."""

import numpy as np

# In the 2-norm the sink has L = −1. The spiral decays at 0.5, yet has L = (√2 − 1) / 2.
SINK, SPIRAL = np.array([[-1.0, 2], [-2, -1]]), np.array([[0.0, 2], [-1, -1]])
SPIRAL_BOUND = 0.2072


def sink(x):
    return x @ SINK.T


def spiral(x):
    return x @ SPIRAL.T


def bistable(x):
    """The origin attracts |x0| < 1. In every p-norm L = 3 x0² − 1."""
    return np.stack([x[:, 0] ** 3 - x[:, 0], -x[:, 1]], axis=1)


def pendulum(x):
    """In the 2-norm L is below 0.62 everywhere. Its basin winds out of any box."""
    return np.stack([x[:, 1], -np.sin(x[:, 0]) - x[:, 1]], axis=1)


_FORMULAS = {
    sink: ["-x0 + 2*x1", "-2*x0 - x1"],
    spiral: ["2*x1", "-x0 - x1"],
    bistable: ["x0*x0*x0 - x0", "-x1"],
    pendulum: ["x1", "-sin(x0) - x1"],
}


def system_file(folder, system):
    """`system` is one of the fields above, or formulas in x0, x1, ..."""
    formulas = system if isinstance(system, list) else _FORMULAS[system]
    path = folder / "system.toml"
    path.write_text(f"states = {[f'x{k}' for k in range(len(formulas))]}\ndynamics = {formulas}\n")
    return path


def exact_runs(matrix):
    """A simulator of x′ = matrix · x that needs no integrator."""
    values, vectors = np.linalg.eig(matrix)

    def simulate(starts, times):
        modes = (starts @ np.linalg.inv(vectors).T)[:, None] * np.exp(times[:, None] * values)
        return (modes @ vectors.T).real

    return simulate
