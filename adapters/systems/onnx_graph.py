"""The operators of an ONNX graph, applied to expressions."""

from __future__ import annotations

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import onnx
from onnx.reference import ReferenceEvaluator

from trajcert.adapters.systems.signals import MOST_NEURONS, Signal, flat_join
from trajcert.core.arrays import Array
from trajcert.core.equations import Expression
from trajcert.core.errors import InputError

# Before this version, arithmetic broadcast by other rules.
_OLDEST_OPSET = 7
_LEAK = float(np.float32(0.01))  # LeakyRelu's slope where none is given
_FLOATS = (onnx.TensorProto.FLOAT, onnx.TensorProto.DOUBLE)

# Whole numbers are shapes and places. They stay arrays.
Value = Signal | Array


def _fixed(value: Value) -> Array:
    if isinstance(value, Signal) and value.terms:
        raise ValueError("it needs a constant where this one depends on the inputs")
    return value.bias if isinstance(value, Signal) else value


def _matmul(a: Signal, b: Signal) -> Signal:
    if max(_fixed(a if b.terms else b).ndim, b.bias.ndim) > 2:
        raise ValueError("a matrix has more than two axes")
    return b.transposed().times(a.bias.T).transposed() if b.terms else a.times(b.bias)


def _gemm(a: Signal, b: Signal, c: Signal | None = None, **options: float) -> Signal:
    a, b = (x.transposed() if options.get(flag) else x for x, flag in ((a, "transA"), (b, "transB")))
    product = _matmul(a, b).scaled(options.get("alpha", 1.0))
    return product if c is None else product + c.scaled(options.get("beta", 1.0))


def _clip(x: Signal, low: Signal | None = None, high: Signal | None = None, **options: float) -> Signal:
    return x.clipped(
        options.get("min", -math.inf) if low is None else _fixed(low).item(),
        options.get("max", math.inf) if high is None else _fixed(high).item(),
    )


_ARITHMETIC: dict[str, Callable[..., Signal]] = {
    "Gemm": _gemm,
    "MatMul": _matmul,
    "Add": Signal.__add__,
    "Sub": Signal.__sub__,
    "Mul": Signal.__mul__,
    "Div": lambda a, b: a.scaled(1 / _fixed(b)),
    "Neg": lambda x: x.scaled(-1.0),
    "Relu": lambda x: x.activated("relu"),
    "LeakyRelu": lambda x, alpha=_LEAK: x.leaky_relu(alpha),
    "Tanh": lambda x: x.activated("tanh"),
    "Sigmoid": Signal.sigmoid,
    "Clip": _clip,
}
# These only move entries about, so the library's own evaluator is run on the entries' places.
_MOVES = ("Identity", "Reshape", "Flatten", "Squeeze", "Unsqueeze", "Transpose", "Concat", "Slice", "Gather")
_OPERATORS = (*_ARITHMETIC, *_MOVES, "Constant", "Shape", "Cast")


def check_operators(path: Path, model: Any) -> None:
    names = (
        node.op_type if _is_standard(node) else f"{node.domain}.{node.op_type}" for node in model.graph.node
    )
    if unknown := sorted(set(names) - set(_OPERATORS)):
        raise InputError(
            f"{path}: uses the operator {', '.join(map(repr, unknown[:10]))}, which cannot be bounded. "
            f"Export the policy's mean action alone, made of {', '.join(_ARITHMETIC)}."
        )
    if _opset(model) < _OLDEST_OPSET:
        raise InputError(f"{path}: is older than ONNX opset {_OLDEST_OPSET}. Export it again.")


def _is_standard(item: Any) -> bool:
    return item.domain in ("", "ai.onnx")


def _opset(model: Any) -> int:
    return max((item.version for item in model.opset_import if _is_standard(item)), default=0)


def run_graph(
    path: Path, model: Any, name: str, shape: tuple[int, ...], inputs: tuple[Expression, ...]
) -> tuple[Expression, ...]:
    """The entries of all the graph's outputs, where its input `name`, of that `shape`, holds `inputs`."""
    graph, place, neurons = model.graph, "its weights", set()
    try:
        values = {tensor.name: _value(onnx.numpy_helper.to_array(tensor)) for tensor in graph.initializer}
        values[name] = Signal.of(inputs, shape)
        for node in graph.node:
            place = f"its {node.op_type} node {node.name!r}"
            with np.errstate(all="ignore"):
                result = _run_node(node, [values[key] if key else None for key in node.input], _opset(model))
            values[node.output[0]] = result
            neurons |= set(getattr(result, "terms", ()))
            if len(neurons) > MOST_NEURONS + len(inputs):
                raise _too_wide()
        place = "its outputs"
        return flat_join([_signal(values[output.name]) for output in graph.output]).entries()
    except (ValueError, TypeError, LookupError, AttributeError, RuntimeError) as error:
        cause = str(error).rstrip(".")[:300]
        raise InputError(
            f"{path}: {place} cannot be evaluated: {cause}. Export a plain, small network."
        ) from error


def _too_wide() -> ValueError:
    return ValueError(f"the network is past the limit of {MOST_NEURONS:,} neurons")


def _value(array: Array) -> Value:
    return array if array.dtype.kind in "iu" else Signal.constant(array)


def _signal(value: Value) -> Signal:
    return value if isinstance(value, Signal) else Signal.constant(value)


def _run_node(node: Any, arguments: list[Any], opset: int) -> Value:
    plain = [a.bias if isinstance(a, Signal) else a for a in arguments]
    options = {item.name: onnx.helper.get_attribute_value(item) for item in node.attribute}
    _check_size(node, arguments, options)
    if node.op_type in ("Constant", "Shape") or not any(isinstance(a, Signal) for a in arguments):
        return _value(_evaluate(node, plain, opset))
    if node.op_type == "Cast":
        if options["to"] not in _FLOATS:
            raise ValueError("it rounds to fewer than 32 bits, or to whole numbers")
        return arguments[0]
    if node.op_type in _ARITHMETIC:
        return _ARITHMETIC[node.op_type](*arguments, **options)
    moved = arguments if node.op_type == "Concat" else arguments[:1]
    ends = np.cumsum([signal.bias.size for signal in moved])
    places = [
        np.arange(end - s.bias.size, end).reshape(s.bias.shape) for s, end in zip(moved, ends, strict=True)
    ]
    return flat_join(moved).picked(_evaluate(node, [*places, *arguments[len(moved) :]], opset))


def _evaluate(node: Any, arrays: list[Any], opset: int) -> Array:
    """The node's first result, by the library's own evaluator."""
    names = ["" if array is None else f"in{k}" for k, array in enumerate(arrays)]
    alone = onnx.helper.make_node(node.op_type, names, ["out"])
    alone.attribute.extend(node.attribute)
    # A lone node would be read by the newest opset, whichever is asked for.
    graph = onnx.helper.make_graph([alone], "node", [], [onnx.helper.make_empty_tensor_value_info("out")])
    given = {name: array for name, array in zip(names, arrays, strict=True) if name}
    results: Any = ReferenceEvaluator(graph, opsets={"": opset}).run(["out"], given)
    return np.asarray(results[0])


def _check_size(node: Any, arguments: list[Any], options: dict[str, Any]) -> None:
    """Refuse, before it is made, a result that would fill the memory."""
    shapes: list[tuple[int, ...]] = [
        (a.bias if isinstance(a, Signal) else a).shape for a in arguments if a is not None
    ]
    sizes = [math.prod(shape) for shape in shapes]
    if node.op_type in ("Gemm", "MatMul"):
        shared = shapes[0][0 if options.get("transA") else -1]
        entries = sizes[0] * sizes[1] // max(shared, 1) ** 2
    elif node.op_type in _ARITHMETIC:
        entries = math.prod(np.broadcast_shapes(*shapes))
    elif node.op_type == "Gather":
        entries = sizes[0] * sizes[1] // max(shapes[0][options.get("axis", 0)], 1)
    else:
        entries = sum(sizes if node.op_type == "Concat" else sizes[:1])
    if entries > (MOST_NEURONS if any(getattr(a, "terms", ()) for a in arguments) else MOST_NEURONS**2):
        raise _too_wide()
