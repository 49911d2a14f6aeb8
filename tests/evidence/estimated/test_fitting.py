from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import multivariate_normal
from sklearn.linear_model import BayesianRidge, Ridge

from trajcert.evidence.estimated.field import Field
from trajcert.evidence.estimated.ridge import fit_ridge
from trajcert.evidence.estimated.weak_form import make_windows
from trajcert.proof.track import Track


def regression(seed):
    rng = np.random.default_rng(seed)
    features = rng.normal(size=(120, 20))
    return np.c_[np.ones(120), features], 5 + features @ rng.normal(0, 0.2, 20) + rng.normal(size=120)


def test_ridge_agrees_with_scikit_learn_when_only_the_intercept_is_free():
    design, target = regression(0)
    ridge, theirs = fit_ridge(design, target, 1), BayesianRidge(tol=1e-9).fit(design[:, 1:], target)
    # The evidence is flat near its peak, so the two penalties agree only roughly.
    penalty = (ridge.precision - design.T @ design)[-1, -1]
    assert 0.2 < penalty / (theirs.lambda_ / theirs.alpha_) < 2
    assert ridge.variance == pytest.approx(1 / theirs.alpha_, rel=0.15)
    variances = ridge.variance * (ridge.root() ** 2).sum(axis=1)
    assert variances[1:] == pytest.approx(np.diag(theirs.sigma_), rel=0.25)
    fixed = Ridge(alpha=penalty).fit(design[:, 1:], target)
    assert ridge.coefficients() == pytest.approx(np.r_[fixed.intercept_, fixed.coef_])


def test_evidence_is_the_marginal_likelihood_up_to_a_constant():
    def surplus(seed):
        design, target = regression(seed)
        ridge = fit_ridge(design, target, 1)
        penalty = (ridge.precision - design.T @ design)[-1, -1]
        prior = np.r_[1e4, np.full(20, ridge.variance / penalty)]
        covariance = ridge.variance * np.eye(120) + design * prior @ design.T
        return multivariate_normal(cov=covariance).logpdf(target) - ridge.evidence

    assert surplus(1) == pytest.approx(surplus(2), abs=0.01)


def test_leaving_rows_out_equals_refitting_without_them():
    design, target = regression(0)
    ridge, out = fit_ridge(design, target, 1), np.arange(120) % 3 == 0
    penalty = ridge.precision - design.T @ design
    expected = np.linalg.solve(design[~out].T @ design[~out] + penalty, design[~out].T @ target[~out])
    assert ridge.coefficients(out) == pytest.approx(expected)


def random_field(states):
    rng = np.random.default_rng(states)
    affine, bumps = rng.normal(size=(states, states + 1, 2)), rng.normal(size=(states, 9, 2))
    roots = 0.6 * rng.normal(size=(states, states, states))
    centers, planes = rng.normal(size=(9, states)), rng.normal(size=(2, 1 + states))
    hinges = np.einsum("ikf,kj->ikjf", 0.1 * rng.normal(size=(states, 2, 2)), planes)
    field = Field(centers, roots @ roots.mT, affine, bumps, planes, hinges)
    return field, rng.normal(size=(30, states))


@pytest.mark.parametrize("states", [1, 2, 3])
def test_derivatives_of_the_field_match_finite_differences(states):
    field, z = random_field(states)
    for axis, step in enumerate(1e-5 * np.eye(states)):
        slope, bend = ((f(z + step) - f(z - step)) / 2e-5 for f in (field.value, field.jacobian))
        assert field.jacobian(z)[:, :, axis] == pytest.approx(slope, abs=1e-7)
        assert field.hessian(z)[..., axis] == pytest.approx(bend[..., 0], abs=1e-7)


def test_a_field_recentred_on_its_root_vanishes_at_zero():
    field, z = random_field(2)
    field = replace(field, bumps=0.05 * field.bumps)
    root = field.root()
    assert field.recentred(root).value(z - root) == pytest.approx(field.value(z))
    assert field.recentred(root).value(0 * z[:1])[0, :, 0] == pytest.approx([0, 0], abs=1e-9)


@pytest.mark.parametrize("uneven", [False, True])
def test_the_weak_form_is_exact_on_polynomials_and_stays_within_a_run(uneven):
    rng, run = np.random.default_rng(0), np.repeat([0, 1, 2], 40)
    t = 0.05 * (np.tile(np.arange(40), 3) + uneven * rng.uniform(0, 0.8, 120))
    z, slope = np.c_[t**4 + run, t * run - t**3], np.c_[4 * t**3, run - 3 * t**2]
    windows = make_windows(Track(run, t, z, 0 * z, 0 * z), np.ones(120, bool), 1000, 0.1, rng)
    assert windows.long.any()
    assert not windows.long.all()
    assert windows.weights.sum(axis=1) == pytest.approx(1)
    assert windows.velocity == pytest.approx(windows.mean(slope[windows.nodes]), abs=1e-6)
