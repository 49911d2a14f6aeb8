import numpy as np
import pytest

from trajcert.core.smoothing import SIGMAS, differentiate, local_fit, noise_level, rounding_error, spread_bias

any_spacing = pytest.mark.parametrize("uneven", [False, True])


def swings(lengths, uneven=False):
    """Times, values, slopes, offsets and run numbers of damped oscillations, sampled 50 times a second."""
    run = np.repeat(np.arange(len(lengths)), lengths)
    t = 0.02 * np.concatenate([np.arange(length) for length in lengths])
    t += uneven * np.random.default_rng(1).uniform(0, 0.018, len(t))
    wave = np.exp((3j - 1) * t + 1j * run)
    return t, wave.real, ((3j - 1) * wave).real, np.r_[0, np.cumsum(lengths)], run


def white(size):
    return np.random.default_rng(0).normal(size=size)


@any_spacing
def test_noise_is_measured_per_state(uneven):
    t, x, _, offsets, _ = swings([300] * 20, uneven)
    sigma = np.array([1e-2, 1e-5])
    level = noise_level(t, x[:, None] + sigma * white((len(t), 2)), offsets)
    assert np.median(level, axis=0) == pytest.approx(sigma, rel=0.1)


@pytest.mark.parametrize("louder", [1.6, 2.5, 30])
def test_a_noisier_run_gets_its_own_level(louder):
    t, x, _, offsets, run = swings([400] * 40)
    sigma = np.where(run % 10 == 0, louder, 1) * 1e-3
    level = noise_level(t, (x + sigma * white(len(t)))[:, None], offsets)[:, 0]
    assert (np.abs(sigma * white(len(t))) <= SIGMAS * level).all()
    assert np.median((level / sigma)[run % 10 == 0]) > 0.9
    assert np.median(level / sigma) < 1.3


def test_a_coarse_sensor_at_rest_is_not_taken_for_exact():
    t, x, _, offsets, _ = swings([2000] * 5)
    truth = x[:, None] + 0.004
    read = np.round(truth / 0.01) * 0.01
    assert (np.abs(read - truth) <= SIGMAS * noise_level(t, read, offsets)).all()
    assert rounding_error(read, offsets)[t > 10] == pytest.approx(0.005)
    assert not rounding_error(truth + 1e-3 * white(truth.shape), offsets).any()


@any_spacing
def test_a_local_fit_is_exact_on_polynomials_and_stays_within_its_run(uneven):
    t, _, _, offsets, run = swings([40, 5, 30], uneven)
    x, rows, long = (100 * run + t**4 - t)[:, None], np.arange(len(t)), run != 1
    value, _, bias = local_fit(t, x, offsets, rows, 11)
    slope, _, _ = local_fit(t, x, offsets, rows, 11, derivative=1)
    assert value[long] == pytest.approx(x[long], abs=1e-9)
    assert slope[long, 0] == pytest.approx(4 * t[long] ** 3 - 1, abs=1e-7)
    assert (np.isinf(bias[:, 0]) == ~long).all()


@any_spacing
@pytest.mark.parametrize("sigma", [0, 1e-4, 1e-2])
@pytest.mark.parametrize("width", [7, 31])
def test_smoothed_values_are_within_their_bound(uneven, sigma, width):
    t, x, _, offsets, run = swings([200] * 20, uneven)
    value, gain, bias = local_fit(t, (x + sigma * white(len(t)))[:, None], offsets, np.arange(len(t)), width)
    bound = SIGMAS * sigma * gain + spread_bias(bias, run, width // 4)[:, 0]
    assert (np.abs(value[:, 0] - x) <= bound).all()
    assert np.median(bound) < SIGMAS * sigma + 1e-3


@any_spacing
@pytest.mark.parametrize("sigma", [0, 1e-4, 1e-2])
@pytest.mark.parametrize(
    "lengths", [[300] * 10, [2000] * 4, [300, 2, 3, 4, 6, 300]], ids=["plain", "rest", "short"]
)
def test_derivatives_are_within_their_bound(uneven, sigma, lengths):
    t, x, truth, offsets, _ = swings(lengths, uneven)
    slope, bound = differentiate(t, x + sigma * white(len(t)), offsets)
    assert (np.abs(slope - truth) <= bound).all()
    assert np.median(bound) < 60 * sigma + 1e-4
