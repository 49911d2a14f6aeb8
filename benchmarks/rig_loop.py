"""Serve trajcert's requests on a random rig, and attack the certificate of every round by simulation."""

from __future__ import annotations

import itertools
import re
import time

import numpy as np

import trajcert
from benchmarks.isolation import Record
from benchmarks.rigs import FAULTS, STEP, Array, Rig, random_rig

MOST_ROUNDS = 10
# A wide gap makes each rig cheaper, at a lower rate. The time limit is long, so that it ends few searches.
FLAGS = {"gap": 0.3, "time_limit": 900}
_STARTS_OF_EACH_KIND = 150
_SLACK = 1e-4  # for the simulation's own error


def run_rig(seed: int) -> Record:
    rng, began = np.random.default_rng(seed), time.process_time()
    rig, first, radius = random_rig(rng)
    logs, rounds = [first], []
    for _ in range(MOST_ROUNDS):
        result = trajcert.certify(logs, radius=radius, bounds="estimated", device="cpu", **FLAGS)
        attacked, broken = attack(result, rig, rng)
        asked = 0 if result.requests is None else len(result.requests)
        expected = re.search(r"about ([\d,]+) runs in all", result.reason)
        rounds.append(
            {"runs": result.logged, "coverage": round(result.coverage, 4), "asked": asked}
            | {
                "expected": expected and int(expected[1].replace(",", "")),
                "attacked": attacked,
                "broken": broken,
            }
        )
        if result.requests is None:
            break
        starts, duration = result.requests.select(rig.states).to_numpy(), result.requests["duration"].max()
        logs.append(rig.log(rig.sample(starts, duration, rng), rng))
    noise = np.hypot(rig.noise, rig.quantum / 12**0.5)
    return {
        "seed": seed,
        "states": len(rig.states),
        "faults": [name for name in FAULTS if getattr(rig, name)],
        "verdict": result.verdict,
        "reason": result.reason,
        "band_over_noise": round(result.settling[0]["band"] / noise, 1) if result.settling else None,
        "rounds": rounds,
        "seconds": round(time.process_time() - began, 1),
    }


def attack(result: trajcert.Certificate, rig: Rig, rng: np.random.Generator) -> tuple[int, int]:
    """How many runs were made from certified starts, and how many broke the envelope, a range or a band."""
    if result.alpha is None:
        return 0, 0
    starts = _certified_starts(result, rng)
    rest, band, settled, low, high = (
        np.array([signal[key] for signal in result.settling])
        for key in ("rest", "band", "time", "low", "high")
    )

    def distance(x: Array) -> Array:
        return np.linalg.norm((x - result.equilibrium) @ result.weights.T, result.p, axis=1)

    broken, largest = np.zeros(len(starts), bool), result.overshoot * distance(starts)
    steps = int(max(2 * result.tau, 2 * settled.max()) / STEP)
    for step, x in enumerate(itertools.islice(rig.motion(starts, rng), steps), 1):
        envelope = np.maximum(result.precision, largest * np.exp(-result.alpha * step * STEP))
        broken |= ~(distance(x) <= envelope * (1 + _SLACK))
        broken |= ((x < low - _SLACK) | (x > high + _SLACK)).any(axis=1)
        broken |= ((np.abs(x - rest) > band + _SLACK) & (step * STEP >= settled)).any(axis=1)
    return len(starts), int(broken.sum())


def _certified_starts(result: trajcert.Certificate, rng: np.random.Generator) -> Array:
    """Spread over the box, near the equilibrium, and on the edge of what is certified."""
    count, center = _STARTS_OF_EACH_KIND, result.equilibrium
    spread = rng.uniform(result.low, result.high, (count, len(center)))
    near = center + (spread - center) * np.exp(rng.uniform(-4, 0, (count, 1)))
    inside, outside = (
        np.tile(center, (count, 1)),
        (center + 3 * (spread - center)).clip(result.low, result.high),
    )
    for _ in range(12):
        middle = (inside + outside) / 2
        held = result.contains(middle)[:, None]
        inside, outside = np.where(held, middle, inside), np.where(held, outside, middle)
    starts = np.r_[spread, near, inside]
    return starts[result.contains(starts)]
