"""A `torch.nn.Sequential` as a network. Its layers are read, never run."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import torch
from torch import nn

from trajcert.adapters.systems.signals import IN_MEMORY, MOST_NEURONS, Network, Signal
from trajcert.core.arrays import Array
from trajcert.core.equations import Expression, State
from trajcert.core.errors import InputError
from trajcert.core.rollouts import Source


def _numbers(tensor: torch.Tensor) -> Array:
    return tensor.detach().cpu().double().numpy().copy()


def _linear(layer: nn.Linear, x: Signal) -> Signal:
    return x.times(_numbers(layer.weight).T) + Signal.constant(
        0.0 if layer.bias is None else _numbers(layer.bias)
    )


# By exact type: a subclass may compute anything.
_LAYERS: dict[type, Callable[[Any, Signal], Signal]] = {
    nn.Linear: _linear,
    nn.ReLU: lambda _, x: x.activated("relu"),
    nn.LeakyReLU: lambda layer, x: x.leaky_relu(layer.negative_slope),
    nn.Tanh: lambda _, x: x.activated("tanh"),
    nn.Sigmoid: lambda _, x: x.sigmoid(),
    **dict.fromkeys((nn.Hardtanh, nn.ReLU6), lambda layer, x: x.clipped(layer.min_val, layer.max_val)),
    **dict.fromkeys((nn.Identity, nn.Flatten), lambda _, x: x),
}


def read_sequential(module: Any) -> Network:
    if type(module) is not nn.Sequential:
        raise InputError(
            f"network is of type {type(module).__name__}. Give a torch.nn.Sequential, or export the module "
            "with torch.onnx.export and give that file."
        )
    layers = list(_layers(module))
    linear = [layer for layer in layers if type(layer) is nn.Linear]
    if not linear:
        raise InputError("The network has no Linear layer. Write so simple a controller as a 'law'.")
    if (neurons := sum(layer.out_features for layer in linear)) > MOST_NEURONS:
        raise InputError(
            f"The network has {neurons:,} neurons, and the limit is {MOST_NEURONS:,}. Train a smaller one."
        )

    def apply(inputs: tuple[Expression, ...]) -> tuple[Expression, ...]:
        x = Signal.of(inputs, (len(inputs),))
        try:
            with np.errstate(all="ignore"):
                for layer in layers:
                    x = _LAYERS[type(layer)](layer, x)
            return x.entries()
        except ValueError as error:
            raise InputError(f"The network cannot be evaluated: {error}. Check its layers.") from error

    count = linear[0].in_features
    function = repr(apply(tuple(map(State, range(count)))))
    return Network(count, apply, (Source(IN_MEMORY, hashlib.sha256(function.encode()).hexdigest()),))


def _layers(module: nn.Module) -> Iterator[nn.Module]:
    name = type(module).__name__
    if module._forward_hooks or module._forward_pre_hooks or "forward" in vars(module):
        raise InputError(
            f"The network's {name} has a hook, which may change what it computes. Remove the hook, or "
            "export the network with torch.onnx.export and give that file."
        )
    if type(module) is nn.Sequential:
        for layer in module:
            yield from _layers(layer)
    elif type(module) in _LAYERS:
        yield module
    else:
        known = ", ".join(kind.__name__ for kind in _LAYERS)
        raise InputError(f"The network has a layer {name}, which cannot be bounded. Use only {known}.")
