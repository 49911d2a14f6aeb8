"""A formula's text into an expression tree, by recursive descent.

Python's own parser would refuse `lambda` as a parameter's name and give `^` the wrong precedence.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping

from trajcert.adapters.systems.constants import fold, literal, pi
from trajcert.adapters.systems.tokens import Token, pointing, suggestion, tokenize
from trajcert.core.equations import ARITY, Apply, Expression
from trajcert.core.errors import InputError
from trajcert.core.validation import listed

LONGEST = 10_000  # characters
DEEPEST_NESTING = 50  # brackets, signs and powers
DEEPEST_TREE = 200  # with its definitions; each level is a pass over every batch of states

_OPERATORS = {"+": "add", "-": "sub", "*": "mul", "/": "div"}
FUNCTIONS = tuple(name for name in ARITY if name not in ("neg", "pow", *_OPERATORS.values()))


def parse_formula(
    text: str, names: Mapping[str, Expression], place: str, barred: Mapping[str, str] | None = None
) -> Expression:
    """`names` gives the meaning of each name, and `barred` says why others cannot be used here.

    Messages begin with `place`.
    """
    if len(text) > LONGEST:
        raise InputError(
            f"{place}: has {len(text):,} characters, and the limit is {LONGEST:,}. "
            "Write so large a system in Python, for --simulator."
        )
    parser = _Parser(text, {"pi": math.pi, **names}, place, barred or {})
    tree = parser.sum()
    parser.expect("")
    return tree


class _Parser:
    def __init__(
        self, text: str, names: Mapping[str, Expression], place: str, barred: Mapping[str, str]
    ) -> None:
        self.text, self.names, self.place, self.barred = text, names, place, barred
        self.ahead = tokenize(text)[::-1]
        self.nesting = 0

    def sum(self) -> Expression:
        return self._chain(self._product, "+", "-")

    def expect(self, text: str) -> None:
        if self._take(text):
            return
        token = self.ahead[-1]
        if token.kind == "end":
            raise self._error(token, f"a {text!r} is missing.")
        if token.kind != "symbol" or token.text == "(":
            raise self._error(token, f"an operator is missing before {token.text!r}. Write * for a product.")
        raise self._unexpected(token)

    def _take(self, *texts: str) -> Token | None:
        return self.ahead.pop() if self.ahead[-1].text in texts else None

    def _chain(self, operand: Callable[[], Expression], *symbols: str) -> Expression:
        tree = operand()
        while token := self._take(*symbols):
            tree = self._apply(token, _OPERATORS[token.text], tree, operand())
        return tree

    def _product(self) -> Expression:
        return self._chain(self._signed, "*", "/")

    def _signed(self) -> Expression:
        if self.nesting > DEEPEST_NESTING:
            raise self._error(self.ahead[-1], f"nested more than {DEEPEST_NESTING} deep. Simplify it.")
        self.nesting += 1
        if sign := self._take("+", "-"):
            tree = self._signed() if sign.text == "+" else self._apply(sign, "neg", self._signed())
        else:
            tree = self._atom()
            if power := self._take("**", "^"):
                tree = self._apply(power, "pow", tree, self._signed())
        self.nesting -= 1
        return tree

    def _atom(self) -> Expression:
        token = self.ahead.pop()
        if token.kind == "number":
            if math.isinf(float(token.text)):
                raise self._error(token, "this number is too large for a float. Use larger units.")
            try:
                return literal(token.text)
            except InputError as error:
                raise self._error(token, "this number is too small to be held. Use smaller units.") from error
        if token.kind == "name":
            return self._named(token)
        if token.text != "(":
            raise self._unexpected(token)
        tree = self.sum()
        self.expect(")")
        return tree

    def _named(self, token: Token) -> Expression:
        name = token.text
        if name in self.names:
            return pi() if name == "pi" else self.names[name]
        if name in self.barred:
            raise self._error(token, f"{name!r} {self.barred[name]}")
        if self._take("("):
            return self._call(token)
        if name in FUNCTIONS:
            raise self._error(token, f"{name!r} is a function. Write {name}(...).")
        advice = f"{suggestion(name, self.names)}The names are {listed(self.names)}."
        if name in ("t", "time"):
            advice = "The dynamics must not depend on time."
        elif name in ("np", "numpy", "math", "torch"):
            advice = f"Write functions without a prefix: sin(x) for {name}.sin(x)."
        raise self._error(token, f"unknown name {name!r}. {advice}")

    def _call(self, token: Token) -> Expression:
        name = token.text
        if name not in FUNCTIONS:
            advice = f"{suggestion(name, FUNCTIONS)}The functions are {', '.join(FUNCTIONS)}."
            raise self._error(token, f"unknown function {name!r}. {advice}")
        arguments = [self.sum()]
        while self._take(","):
            arguments.append(self.sum())
        self.expect(")")
        if len(arguments) != ARITY[name]:
            raise self._error(token, f"{name} takes {ARITY[name]} argument(s), but has {len(arguments)}.")
        if name == "clip":
            low, high = arguments[1:]
            if isinstance(low, float) and isinstance(high, float) and low > high:
                raise self._error(token, f"{low:g} is above {high:g}. Write clip(value, low, high).")
        return self._apply(token, name, *arguments)

    def _apply(self, token: Token, operation: str, *arguments: Expression) -> Expression:
        if operation == "div" and arguments[1] == 0.0:
            raise self._error(token, "division by zero. Check the numbers and parameters.")
        constants = [argument for argument in arguments if isinstance(argument, float)]
        if len(constants) == len(arguments):
            try:
                return fold(operation, *constants)
            except InputError as error:
                raise self._error(token, str(error)) from error
            except (ArithmeticError, ValueError) as error:
                shown = f"{token.text!r} has no finite value for {listed(arguments)}"
                raise self._error(token, f"{shown}. Check the numbers and parameters.") from error
        tree = Apply(operation, arguments)
        if tree.depth > DEEPEST_TREE:
            raise self._error(token, f"more than {DEEPEST_TREE} operations deep. Group terms in brackets.")
        return tree

    def _unexpected(self, token: Token) -> InputError:
        if token.kind == "end":
            return self._error(token, "the formula ends where a number, a name or a '(' is needed.")
        advice = "A formula has numbers, names, + - * / ** ^, round brackets and functions."
        return self._error(token, f"unexpected {token.text!r}. {advice}")

    def _error(self, token: Token, message: str) -> InputError:
        return pointing(self.place, self.text, token, message)
