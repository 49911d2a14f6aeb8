"""Rewrite equations as linear combinations of a few kinds of nonlinear term.

Terms of one kind and depth are then evaluated together, and the sums between them are products with
constant matrices. A term that occurs twice is evaluated once, so that it can cancel.

The rewriting is exact, in rational numbers. Each coefficient is rounded once, at the end, and `field.py`
bounds that with the rounding of the sum in which it stands.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from trajcert.core.arrays import Array
from trajcert.core.equations import Apply, Equations, Expression, Neuron, Node, State, in_order
from trajcert.core.equations import Layer as NetworkLayer
from trajcert.core.exact import exact, manageable, precisely
from trajcert.core.problem import Frame

# Maps a row to its coefficient. Row 0 is the constant 1, then come the unit coordinates, then the terms.
Form = dict[int, Fraction]
_Frozen = tuple[tuple[int, Fraction], ...]
_ONE: Form = {0: Fraction(1)}

# A coefficient that is not 0 is rounded into this range, so that no term is dropped and none is infinite.
SMALLEST, LARGEST = 1e-300, 1e300
# Beyond this exponent p, the p − 1 of a power's slope might round to p.
_HIGHEST_POWER = 10**9


@dataclass(frozen=True)
class Layer:
    """Terms of one kind. Each argument is a matrix of coefficients on all earlier rows."""

    kind: str
    exponent: float
    arguments: tuple[Array, ...]


@dataclass(frozen=True)
class Lifted:
    layers: tuple[Layer, ...]
    output: Array  # (states, rows): the rate of change of each unit coordinate, or a map's next value


def _sum(*parts: tuple[Fraction | int, Form]) -> Form:
    total: Form = {}
    for factor, form in parts:
        for row, value in form.items():
            total[row] = total.get(row, 0) + factor * value
    return {row: manageable(value) for row, value in total.items() if value}


def _is_constant(form: Form) -> bool:
    return not any(form)


def _sign(form: Form) -> int:
    return -1 if any(form) and form[min(filter(None, form))] < 0 else 1


def _scale(form: Form) -> Fraction:
    """Divided by this, multiples of one form are equal, and no coefficient is above 1."""
    return _sign(form) * max(map(abs, form.values()))


def _constant(number: float) -> Form:
    return _sum((exact(number), _ONE))


def _is_plain_exponent(form: Form) -> bool:
    """Whether it is a constant whose float is whole only if it is whole itself."""
    value = form.get(0, Fraction(0))
    return (
        _is_constant(form)
        and abs(value) <= _HIGHEST_POWER
        and float(value).is_integer() == (value.denominator == 1)
    )


def _rounded(value: Fraction) -> float:
    size = max(float(min(abs(value), Fraction(LARGEST))), SMALLEST)
    return size if value > 0 else -size


class _Lifter:
    def __init__(self, frame: Frame) -> None:
        self.frame, self.first = frame, 1 + len(frame.origin)
        self.rows: dict[tuple[str, Fraction | int, tuple[_Frozen, ...]], int] = {}
        self.depth = [0] * self.first

    def term(self, kind: str, *arguments: Form, exponent: Fraction | int = 0) -> Form:
        key = (kind, exponent, tuple(sorted(tuple(sorted(form.items())) for form in arguments)))
        if key not in self.rows:
            self.rows[key] = len(self.depth)
            self.depth.append(1 + max((self.depth[row] for form in arguments for row in form), default=0))
        return {self.rows[key]: Fraction(1)}

    def product(self, a: Form, b: Form) -> Form:
        if _is_constant(a) or _is_constant(b):
            a, b = (a, b) if _is_constant(a) else (b, a)
            return _sum((a.get(0, 0), b))
        factor = _scale(a) * _scale(b)
        a, b = (_sum((1 / _scale(form), form)) for form in (a, b))
        term = self.term("square", a) if a == b else self.term("product", a, b)
        return _sum((factor, term))

    def power(self, base: Form, exponent: Fraction | int) -> Form:
        if exponent in (0, 1):
            return base if exponent else _ONE
        if exponent == 2:
            return self.product(base, base)
        return self.term("power", base, exponent=exponent)

    def larger(self, a: Form, b: Form) -> Form:
        """Built on the side that varies, so that a distant constant limit never cancels against itself."""
        a, b = (b, a) if _is_constant(a) else (a, b)
        return _sum((1, a), (1, self.term("ramp", _sum((1, b), (-1, a)))))

    def smaller(self, a: Form, b: Form) -> Form:
        return _sum((-1, self.larger(_sum((-1, a)), _sum((-1, b)))))

    def sine(self, a: Form) -> Form:
        sign = _sign(a)
        return _sum((sign, self.term("sin", _sum((sign, a)))))

    def lift(self, expressions: Sequence[Expression]) -> list[Form]:
        forms: dict[Node, Form] = {}
        layers: dict[Node, list[Form]] = {}

        def form(node: Expression) -> Form:
            # Constants are not looked up, since equal floats may stand for different numbers.
            return _constant(node) if isinstance(node, int | float) else forms[node]

        for node in in_order(expressions):
            if isinstance(node, State):
                origin, scale = self.frame.origin[node.index], self.frame.scale[node.index]
                forms[node] = _constant(origin) | {1 + node.index: exact(scale)}
            elif isinstance(node, Apply):
                forms[node] = self.apply(node.operation, *map(form, node.arguments))
            elif isinstance(node, NetworkLayer):
                layers[node] = self.neurons(node, list(map(form, node.arguments)))
            elif isinstance(node, Neuron):
                forms[node] = layers[node.layer][node.index]
        return list(map(form, expressions))

    def neurons(self, layer: NetworkLayer, inputs: list[Form]) -> list[Form]:
        sums = [
            _sum((Fraction(bias), _ONE), *zip(map(Fraction, weights), inputs, strict=True))
            for weights, bias in zip(layer.weights.tolist(), layer.bias.tolist(), strict=True)
        ]
        if layer.activation == "identity":
            return sums
        return [self.term("ramp" if layer.activation == "relu" else "tanh", form) for form in sums]

    def apply(self, operation: str, a: Form, *rest: Form) -> Form:
        b = rest[0] if rest else {}
        match operation:
            case "neg":
                return _sum((-1, a))
            case "add" | "sub":
                return _sum((1, a), (1 if operation == "add" else -1, b))
            case "mul":
                return self.product(a, b)
            case "div":
                return self.product(a, {0: 1 / b[0]} if b and _is_constant(b) else self.power(b, -1))
            case "pow" if _is_plain_exponent(b):
                return self.power(a, b.get(0, 0))
            case "pow":
                return self.term("exp", self.product(b, self.term("log", a)))
            case "sqrt":
                return self.power(a, Fraction(1, 2))
            case "abs":
                return self.larger(a, _sum((-1, a)))
            case "max":
                return self.larger(a, b)
            case "min":
                return self.smaller(a, b)
            case "clip":
                return self.smaller(self.larger(a, b), rest[1])
            case "sin":
                return self.sine(a)
            case "cos":
                return self.sine(_sum((1, a), (precisely("pi") / 2, _ONE)))
            case "tan":
                return self.apply("div", self.sine(a), self.apply("cos", a))
            case "acos":
                return _sum((precisely("pi") / 2, _ONE), (-1, self.term("asin", a)))
        return self.term(operation, a)


def lift(equations: Equations, frame: Frame) -> Lifted:
    lifter = _Lifter(frame)
    origins = frame.origin if equations.is_map else np.zeros_like(frame.origin)
    outputs = [
        _sum((1 / exact(scale), _sum((1, form), (-1, _constant(origin)))))
        for form, origin, scale in zip(lifter.lift(equations.dynamics), origins, frame.scale, strict=True)
    ]
    groups: dict[tuple[int, str, float], list[tuple[int, tuple[_Frozen, ...]]]] = {}
    for (kind, exponent, arguments), row in lifter.rows.items():
        groups.setdefault((lifter.depth[row], kind, float(exponent)), []).append((row, arguments))
    place = {row: row for row in range(lifter.first)}

    def matrix(forms: list[Form]) -> Array:
        coefficients = np.zeros((len(forms), len(place)))
        for k, form in enumerate(forms):
            coefficients[k, [place[row] for row in form]] = list(map(_rounded, form.values()))
        return coefficients

    layers = []
    for (_, kind, power), members in sorted(groups.items()):
        sides = zip(*(arguments for _, arguments in members), strict=True)
        layers.append(Layer(kind, power, tuple(matrix([dict(form) for form in side]) for side in sides)))
        place |= {row: len(place) + k for k, (row, _) in enumerate(members)}
    return Lifted(tuple(layers), matrix(outputs))
