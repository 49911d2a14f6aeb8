"""Polynomials as coefficient vectors, and the linear maps on them that a sum-of-squares program needs."""

from __future__ import annotations

import itertools

import cvxpy as cp
import numpy as np
import sympy
from scipy import sparse


class Polynomials:
    """Those in the variables `names`, up to `degree`."""

    def __init__(self, names: list[str], degree: int) -> None:
        self.symbols = sympy.symbols(names)
        powers = itertools.product(range(degree + 1), repeat=len(names))
        self.powers = np.array([power for power in powers if sum(power) <= degree])
        self.degrees, self.size = self.powers.sum(axis=1), len(self.powers)
        self.index = {tuple(power): k for k, power in enumerate(self.powers)}

    def parse(self, text: str) -> np.ndarray:
        vector = np.zeros(self.size)
        for power, factor in sympy.Poly(text, *self.symbols).terms():
            vector[self.index[power]] = factor
        return vector

    def _shift(self, power: np.ndarray, factors: np.ndarray) -> sparse.csr_array:
        """Multiplies by a monomial. Terms beyond the degree are lost, so callers must stay within it."""
        rows = np.array([self.index.get(tuple(moved), -1) for moved in self.powers + power])
        kept = np.flatnonzero(rows >= 0)
        return sparse.csr_array((factors[kept], (rows[kept], kept)), shape=(self.size, self.size))

    def times(self, polynomial: np.ndarray) -> sparse.csr_array:
        parts = (self._shift(self.powers[k], np.full(self.size, c)) for k, c in enumerate(polynomial) if c)
        return sum(parts, sparse.csr_array((self.size, self.size)))

    def derivative(self, axis: int) -> sparse.csr_array:
        return self._shift(-np.eye(len(self.symbols), dtype=int)[axis], self.powers[:, axis].astype(float))

    def _between(self, least: int, most: int) -> np.ndarray:
        return np.flatnonzero((self.degrees >= least) & (self.degrees <= most))

    def unknown(self, least: int, most: int) -> cp.Expression:
        """Any polynomial whose terms have degrees from `least` to `most`."""
        terms = self._between(least, most)
        return sparse.eye_array(self.size, format="csc")[:, terms] @ cp.Variable(len(terms))

    def squares(self, least: int, most: int) -> cp.Expression:
        """Any sum of squares whose terms have degrees from `least` to `most`, both even."""
        basis = self.powers[self._between(least // 2, most // 2)]
        rows = [self.index[tuple(a + b)] for a in basis for b in basis]
        gather = sparse.csr_array(
            (np.ones(len(rows)), (rows, range(len(rows)))), shape=(self.size, len(rows))
        )
        return gather @ cp.vec(cp.Variable((len(basis), len(basis)), PSD=True), order="C")

    def at(self, polynomial: np.ndarray, points: np.ndarray) -> np.ndarray:
        return (points[:, None] ** self.powers).prod(axis=2) @ polynomial
