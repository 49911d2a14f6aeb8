"""A rig as `certify` hands it to the engine."""

from unittest.mock import patch

import numpy as np
from example_results import certificate

import trajcert

STARTS = np.array([[1.0, 0.5], [-0.5, 0.25], [0.1, -1.0]])


def engine_call(logs=None, **options):
    """The logs, settings, rig and equations that the engine is given, and the certificate."""
    if not {"box", "radius"} & set(options):
        options["box"] = [(-1, 1), (-1, 1)]
    with patch("trajcert.engine.decide.decide", return_value=certificate()) as solve:
        result = trajcert.certify(logs, **options)
    inputs = solve.call_args.args[1]
    return vars(inputs) | {"logs": inputs.rollouts, "certificate": result}


def rig_for(simulator=None, **options):
    return engine_call(simulator=simulator, **options)["rig"]


def record(rig, starts=STARTS, seconds=60):
    """Runs of one second, in eleven samples."""
    rig.record(starts, np.ones(len(starts)), 0.1, seconds)
    return rig.saved


def decay(starts, times, rate=1.0):
    return starts[:, None] * np.exp(-rate * times)[:, None]
