"""The tensors inside a network, as sums of expressions. Each activation turns such a sum into a `Layer`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from trajcert.core.arrays import Array
from trajcert.core.equations import Activation, Apply, Expression, Layer, Neuron
from trajcert.core.rollouts import Source

# Every neuron is bounded at every step of every tube, and far fewer than this take all the time there is.
MOST_NEURONS = 2048
# Stands for a torch module where a certificate lists its inputs.
IN_MEMORY = "<Sequential>"


class Network(NamedTuple):
    inputs: int | None  # how many it takes; None if it does not say
    apply: Callable[[tuple[Expression, ...]], tuple[Expression, ...]]
    sources: tuple[Source, ...]


@dataclass(frozen=True)
class Signal:
    """The tensor `weights @ terms + bias`. With no terms it is a constant."""

    terms: tuple[Expression, ...]
    weights: Array  # (*shape, terms)
    bias: Array  # shape

    @staticmethod
    def of(expressions: Sequence[Expression], shape: tuple[int, ...]) -> Signal:
        count = len(expressions)
        return Signal(tuple(expressions), np.eye(count).reshape(*shape, count), np.zeros(shape))

    @staticmethod
    def constant(value: Array | float) -> Signal:
        return Signal((), np.zeros((*np.shape(value), 0)), np.asarray(value, float))

    def over(self, terms: tuple[Expression, ...]) -> Array:
        """The weights on `terms`, which include this signal's own."""
        place = {term: k for k, term in enumerate(terms)}
        weights = np.zeros((*self.bias.shape, len(terms)))
        for k, term in enumerate(self.terms):
            weights[..., place[term]] += self.weights[..., k]
        return weights

    def __add__(self, other: Signal) -> Signal:
        terms = tuple(dict.fromkeys(self.terms + other.terms))
        return Signal(terms, self.over(terms) + other.over(terms), np.asarray(self.bias + other.bias))

    def __sub__(self, other: Signal) -> Signal:
        return self + other.scaled(-1.0)

    def __mul__(self, other: Signal) -> Signal:
        if not (self.terms and other.terms):
            return self.scaled(other.bias) if self.terms else other.scaled(self.bias)
        shape = np.broadcast_shapes(self.bias.shape, other.bias.shape)
        factors = (side.scaled(np.ones(shape)).entries() for side in (self, other))
        return Signal.of([Apply("mul", pair) for pair in zip(*factors, strict=True)], shape)

    def scaled(self, factor: Array | float) -> Signal:
        return Signal(
            self.terms, self.weights * np.asarray(factor)[..., None], np.asarray(self.bias * factor)
        )

    def times(self, matrix: Array) -> Signal:
        """The product signal @ matrix, with a matrix or a vector."""
        weights = np.moveaxis(np.moveaxis(self.weights, -1, 0) @ matrix, 0, -1)
        return Signal(self.terms, weights, np.asarray(self.bias @ matrix))

    def transposed(self) -> Signal:
        return self.picked(np.arange(self.bias.size).reshape(self.bias.shape).T)

    def picked(self, places: Array) -> Signal:
        """The entries at these places of the flattened tensor, in the shape of `places`."""
        weights = self.weights.reshape(self.bias.size, len(self.terms))
        return Signal(self.terms, weights[places], np.asarray(self.bias.ravel()[places]))

    def entries(self, activation: Activation = "identity") -> tuple[Expression, ...]:
        """The activation of each entry."""
        weights = self.weights.reshape(self.bias.size, len(self.terms))
        if not (np.isfinite(weights).all() and np.isfinite(self.bias).all()):
            raise ValueError("a weight is not a finite number")
        if not self.terms:
            raise ValueError("the result does not depend on the inputs")
        layer = Layer(self.terms, weights, self.bias.ravel(), activation)
        return tuple(Neuron(layer, k) for k in range(len(weights)))

    def activated(self, activation: Activation) -> Signal:
        if not self.terms:
            return Signal.constant(np.tanh(self.bias) if activation == "tanh" else self.bias.clip(min=0))
        return Signal.of(self.entries(activation), self.bias.shape)

    def leaky_relu(self, slope: float) -> Signal:
        return self.scaled(slope) + self.activated("relu").scaled(1 - slope)

    def sigmoid(self) -> Signal:
        return self.scaled(0.5).activated("tanh").scaled(0.5) + Signal.constant(0.5)

    def clipped(self, low: float, high: float) -> Signal:
        """min(max(signal, low), high). A limit may be infinite."""
        if not self.terms:
            return Signal.constant(np.minimum(np.maximum(self.bias, low), high))
        entries = self.entries()
        for operation, limit, unlimited in (("max", low, -np.inf), ("min", high, np.inf)):
            if np.isnan(limit):
                raise ValueError("a limit is not a number")
            if limit != unlimited:
                entries = tuple(Apply(operation, (entry, float(limit))) for entry in entries)
        return Signal.of(entries, self.bias.shape)


def flat_join(signals: Sequence[Signal]) -> Signal:
    """The entries of all `signals`, one after the other."""
    terms = tuple(dict.fromkeys(term for signal in signals for term in signal.terms))
    weights = [signal.over(terms).reshape(signal.bias.size, len(terms)) for signal in signals]
    return Signal(terms, np.concatenate(weights), np.concatenate([signal.bias.ravel() for signal in signals]))
