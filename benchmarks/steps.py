"""How fast a batch of tubes from equations advances, on one core."""

from __future__ import annotations

import tempfile
import time
from pathlib import Path

import numpy as np
import torch

from benchmarks.isolation import Record
from benchmarks.systems import SYSTEMS
from trajcert.adapters.systems import read_system
from trajcert.core.norms import Norm
from trajcert.core.problem import Frame
from trajcert.core.tensors import constant
from trajcert.evidence.interval.motion import motion_of

# Entries of the batch's matrices, as in a search. The first steps are short, so they are not counted.
_ELEMENTS, _WARM_UP, _STEPS, _HALF, _TAU = 100_000, 8, 25, 0.01, 10.0


@torch.inference_mode()
def speed(system: str, radius: list[float]) -> Record:
    torch.set_num_threads(1)
    sides, states, device = np.array(radius, float), len(radius), torch.device("cpu")
    with tempfile.TemporaryDirectory() as folder:
        equations = read_system(SYSTEMS[system].write(Path(folder)), {})[0]
    motion = motion_of(equations, Frame.around(0 * sides, -sides, sides), device)
    center = constant(np.random.default_rng(0).uniform(-0.5, 0.5, (states, _ELEMENTS // states**2)), device)
    flow = motion.tubes(Norm(np.eye(states), 2.0), _TAU, center, torch.full_like(center, _HALF))
    before = [flow.step() for _ in range(_WARM_UP)][-1].time
    began = time.process_time()
    for _ in range(_STEPS):
        after = flow.step().time
    seconds = time.process_time() - began
    return {
        "states": states,
        "steps_per_second": round(_STEPS * len(before) / seconds),
        "span_per_second": round(float((after - before).sum()) / seconds),
    }
