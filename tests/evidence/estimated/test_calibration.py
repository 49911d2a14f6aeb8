"""The test on held-out runs passes right bounds, and catches errors that are planted in them."""

from dataclasses import replace

import numpy as np
import pytest
from faulty_rigs import model_of, pendulum, released, rollouts_of

from trajcert.evidence.estimated import model as building
from trajcert.evidence.estimated.assumptions import LEAST_PAIRS, distrust
from trajcert.evidence.estimated.calibration import Calibrator
from trajcert.evidence.estimated.field import Field


@pytest.fixture(scope="module")
def motion():
    return released(pendulum, seconds=6)


@pytest.fixture(scope="module")
def bench(motion):
    """Calibrates the bounds of one noisy log afresh, after `plant` has changed them and their pairs."""
    seen = []
    with pytest.MonkeyPatch.context() as patch:
        calibrate = Calibrator.calibrate
        patch.setattr(
            building.Calibrator, "calibrate", lambda *given: seen.append(given) or calibrate(*given)
        )
        model_of(rollouts_of(motion, noise=0.004))
    calibrator, pairs, tuning, bounds, trial = seen[0]

    def run(pairs_with=lambda pairs, tests: pairs, bounds_with=lambda bounds: bounds):
        planted = pairs_with(pairs, ~tuning[pairs.held])
        return calibrator.calibrate(planted, tuning, bounds_with(bounds), bounds_with(trial))[1]

    return run


def test_right_bounds_pass_unwidened(bench):
    calibration = bench()
    assert calibration.pairs > 100
    assert calibration.factor == 1
    assert not calibration.failed


@pytest.mark.parametrize("wrong", [[[1.2, 1.2], [1.2, 1.2]], [[0.8, 0.8], [0.8, 0.8]], [[1, 1], [1, 1.3]]])
def test_a_wrong_jacobian_fails(bench, wrong):
    assert bench(lambda pairs, _: replace(pairs, jacobian=pairs.jacobian * wrong)).failed


def test_a_wrong_jacobian_in_the_fit_is_refused(motion, monkeypatch):
    right = Field.jacobian
    monkeypatch.setattr(Field, "jacobian", lambda field, z: 1.2 * right(field, z))
    assert "fail their test" in distrust(model_of(rollouts_of(motion)), ("angle", "speed"))


def test_the_runs_of_the_test_do_not_widen_what_they_test(bench):
    def strayed(pairs, tests):
        stray = 0.003 * np.arange(pairs.seen.shape[1])[:, None] * (-1) ** np.arange(len(pairs))[:, None, None]
        return replace(pairs, seen=pairs.seen + tests[:, None, None] * stray)

    calibration = bench(strayed)
    assert calibration.factor > 1
    assert len(calibration.escaped) > calibration.pairs / 2
    assert calibration.failed


def test_tubes_that_end_at_once_count_for_nothing(bench):
    assert bench(bounds_with=lambda bounds: bounds.widened(1e3)).pairs < LEAST_PAIRS
