"""Bayesian ridge regression with some columns left unpenalised, and the penalty chosen by evidence.

scikit-learn's BayesianRidge penalises all columns alike, so it cannot shrink the nonlinear part of an
affine law to nothing. Working from the Gram matrix also makes refits without some rows almost free.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve, solve_triangular

from trajcert.core.arrays import Array

_PENALTIES = np.geomspace(1e-13, 1e2, 61)


@dataclass(frozen=True)
class Ridge:
    """The rows of `design` and `target` are already divided by their noise."""

    design: Array
    target: Array
    precision: Array  # the Gram matrix plus the penalty
    variance: float  # of the residuals
    evidence: float  # log marginal likelihood, up to a constant

    def coefficients(self, without: Array | None = None) -> Array:
        """The posterior mean, leaving out the rows marked `without`."""
        left_out = self.design[:0] if without is None else self.design[without]
        target = self.target if without is None else np.where(without, 0, self.target)
        precision = self.precision - left_out.T @ left_out + np.diag(1e-14 * np.diag(self.precision))
        return np.asarray(cho_solve(cho_factor(precision), self.design.T @ target))

    def root(self) -> Array:
        """R with R Rᵀ the posterior covariance, for residuals of unit variance."""
        upper = np.linalg.cholesky(self.precision).T
        return np.asarray(solve_triangular(upper, np.eye(len(upper))))


def fit_ridge(
    design: Array, target: Array, free: int, widest_prior: float = np.inf, least_variance: float = 0.0
) -> Ridge:
    """The first `free` columns have a flat prior, the others one with a deviation up to `widest_prior`."""
    gram = design.T @ design
    # Only so that data on a line leave the other directions very uncertain instead of singular.
    gram[:free, :free] += 1e-11 * np.trace(gram[:free, :free]) * np.eye(free)
    onto_free = np.linalg.solve(gram[:free, :free], np.c_[gram[:free, free:], design[:, :free].T @ target])
    rest = target - design[:, :free] @ onto_free[:, -1]
    values, vectors = np.linalg.eigh(gram[free:, free:] - gram[free:, :free] @ onto_free[:, :-1])
    values, along = values.clip(min=0), vectors.T @ (design[:, free:].T @ rest)
    penalties = _PENALTIES[:, None] * np.trace(gram[free:, free:])
    freedom = max(len(target) - free, 1)
    misfit = rest @ rest - (along**2 / (values + penalties)).sum(axis=1)
    misfit = np.maximum(misfit, 1e-11 * (rest @ rest) + 1e-12 * freedom)
    variance = np.maximum(misfit / freedom, least_variance)
    evidence = -(freedom * (np.log(freedom * variance) - 1) + misfit / variance) / 2
    evidence -= np.log1p(values / penalties).sum(axis=1) / 2
    evidence[:-1][(variance > widest_prior**2 * penalties[:, 0])[:-1]] = -np.inf
    # The weakest penalty that the data cannot rule out: a nonlinearity just below detection must leave doubt.
    best = int((evidence >= evidence.max() - 3).argmax())
    gram[free:, free:] += penalties[best] * np.eye(len(values))
    return Ridge(design, target, gram, float(variance[best]), float(evidence[best]))
