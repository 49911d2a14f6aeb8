import numpy as np
import pytest

from trajcert.adapters.logs import check_reading, read_logs
from trajcert.core.progress import silent
from trajcert.evidence.estimated.thinning import kept_samples

DT, STRIDE = 0.002, 50
T = np.arange(2001) * DT


def kept(signal, noise):
    x = signal + noise * np.random.default_rng(0).normal(size=len(T))
    rollouts = read_logs({"t": T, "x": x}, check_reading({}), silent)
    return kept_samples(rollouts, np.array([STRIDE]), np.full((len(T), 1), 5 * noise + 1e-15))


@pytest.mark.parametrize("noise", [0, 1e-2])
def test_a_slow_run_keeps_only_its_stride(noise):
    assert np.flatnonzero(kept(np.exp(-T) * np.cos(2 * T), noise)).tolist() == list(range(0, len(T), STRIDE))


@pytest.mark.parametrize("noise", [0, 1e-2])
def test_a_swing_at_the_rate_of_the_stride_does_not_alias(noise):
    signal = np.cos(2 * np.pi * T / (STRIDE * DT))
    assert signal[::STRIDE].min() > 0.99
    assert (signal[kept(signal, noise)] < -0.99).sum() == len(T) // STRIDE
