"""Try to break a certificate by simulating the true system. It shares no code with the certifier."""

import numpy as np
import polars as pl
from scipy.integrate import solve_ivp

# Room for the solver's own error.
_SLACK = 1e-7


def solve(field, starts, duration, far=np.inf):
    """A function from times to states (times, starts, states). `field` maps rows of states to velocities.

    The field is frozen beyond ±far, so that a run which blows up cannot stall the others.
    """

    def velocity(_, flat):
        return field(np.clip(flat.reshape(starts.shape), -far, far)).ravel()

    scale = np.broadcast_to(np.abs(starts).max(axis=0) + 1e-30, starts.shape).ravel()
    result = solve_ivp(
        velocity, (0, duration), starts.ravel(), "DOP853", dense_output=True, rtol=1e-11, atol=1e-12 * scale
    )
    assert result.success, result.message
    return lambda times: result.sol(times).T.reshape(len(times), *starts.shape)


def distance(certificate, x):
    return np.linalg.norm((x - certificate.equilibrium) @ certificate.weights.T, certificate.p, axis=-1)


def attack(certificate, field, count=400, seed=0):
    """The parts of the claim that are seen to fail, each with a start that shows it. Empty if none does.

    The keys are "return" (no decay within tau), "landing" (decay, but only outside the certified set)
    and "envelope". `field` maps an array (rows, states) to the true velocities.
    """
    c, rng = certificate, np.random.default_rng(seed)
    cells = c.cells.filter(pl.col("status") == "certified")
    if c.ball_radius is not None and not len(cells):  # the ball holds the box, and any time may be a return
        cells = c.cells.with_columns(alpha=c.alpha, return_time=c.tau)
    assert len(cells), "the certificate claims nothing"
    center, half = (np.array(cells[name].to_list()) for name in ("center", "half_width"))

    def in_set(points):
        in_cell = [(np.abs(point - center) <= half * (1 + _SLACK)).all(axis=1).any() for point in points]
        return np.array(in_cell, bool) | (distance(c, points) <= (c.ball_radius or c.eps) * (1 + _SLACK))

    # The slowest, outermost and innermost cells have the least to spare, and corners less than middles.
    size, part = distance(c, center), count // 5
    slowest = np.argsort(cells["alpha"].to_numpy())
    chosen = np.r_[slowest[:part], np.argsort(-size)[:part], np.argsort(size)[:part]]
    chosen = np.r_[chosen, rng.integers(len(cells), size=part)]
    place = np.clip(rng.uniform(-3, 3, center[chosen].shape), -1, 1)
    rays = rng.normal(size=(part, center.shape[1])) @ np.linalg.inv(c.weights).T
    rim = c.equilibrium + rays * (c.eps * (1 + 1e-9) / distance(c, c.equilibrium + rays))[:, None]
    starts = np.r_[center[chosen] + place * half[chosen], rim]
    stated = np.r_[cells["return_time"].to_numpy()[chosen], np.full(part, np.nan)]

    far = 20 * np.maximum(np.maximum(np.abs(c.low), np.abs(c.high)), c.spans or 0)
    flow, began, faults = solve(field, starts, 3 * c.tau, far), distance(c, starts), {}

    times = np.linspace(0, 3 * c.tau, 1501)
    allowed = np.maximum(c.precision, c.overshoot * np.exp(-c.alpha * times)[:, None] * began)
    excess = (distance(c, flow(times)) / allowed).max(axis=0)
    if not excess.max() <= 1 + _SLACK:
        faults["envelope"] = starts[excess.argmax()]

    times = np.unique(np.r_[np.linspace(0, c.tau, 501)[1:], stated[(stated > 0) & (stated <= c.tau)]])
    states = flow(times)
    decayed = np.exp(c.alpha * times)[:, None] * distance(c, states) <= began * (1 + _SLACK)
    for k in np.flatnonzero(began >= c.eps):
        hits = np.flatnonzero(decayed[:, k])
        if not len(hits):
            faults.setdefault("return", starts[k])
            continue
        hits = hits[np.argsort(np.abs(times[hits] - np.nan_to_num(stated[k], nan=c.tau)))]
        if "landing" not in faults and not any(in_set(states[[hit], k])[0] for hit in hits):
            faults["landing"] = starts[k]
    return faults
