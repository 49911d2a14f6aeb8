"""An ONNX file as a network: its limits, its weights and its one input."""

from __future__ import annotations

import hashlib
import math
from functools import partial
from pathlib import Path
from typing import Any

from trajcert.adapters.extras import import_extra
from trajcert.adapters.systems.signals import Network
from trajcert.adapters.text_files import read_bytes
from trajcert.core.errors import InputError
from trajcert.core.rollouts import Source

MOST_BYTES = 32_000_000  # of the model and its weights together
MOST_NODES = 1000


def read_onnx(path: Path) -> Network:
    content, source = _read(path, MOST_BYTES)
    onnx = import_extra("onnx", "onnx", f"{source.name}: reading it")
    from google.protobuf.message import DecodeError

    from trajcert.adapters.systems.onnx_graph import check_operators, run_graph

    try:
        model = onnx.load_model_from_string(content)
    except DecodeError:
        model = None
    if model is None or not model.graph.node:
        raise InputError(f"{path}: not an ONNX network. Export the network with torch.onnx.export.")
    graph = model.graph
    if len(graph.node) > MOST_NODES:
        raise InputError(
            f"{path}: has {len(graph.node):,} operations, and the limit is {MOST_NODES:,}. "
            "Train a smaller network."
        )
    check_operators(path, model)
    tensors = [*graph.initializer, *(a.t for node in graph.node for a in node.attribute if a.HasField("t"))]
    external = [tensor for tensor in tensors if tensor.data_location == onnx.TensorProto.EXTERNAL]
    weight_files = _load_external(path, external, MOST_BYTES - len(content))
    name, shape = _input(path, graph)
    return Network(math.prod(shape), partial(run_graph, path, model, name, shape), (source, *weight_files))


def _read(path: Path, most: int) -> tuple[bytes, Source]:
    if path.exists() and not path.is_file():
        raise InputError(f"{path}: is no ordinary file. Give the network's own file.")
    if path.exists() and path.stat().st_size > most:
        raise _too_large(path)
    content = read_bytes(path)
    return content, Source(str(path.resolve()), hashlib.sha256(content).hexdigest())


def _too_large(path: Path) -> InputError:
    return InputError(
        f"{path}: brings the network past the limit of {MOST_BYTES / 1e6:g} MB. "
        "Export the policy alone, or train a smaller one."
    )


def _load_external(path: Path, tensors: list[Any], room: int) -> list[Source]:
    """Put into `tensors` the weights that they keep in other files. `room` is in bytes."""
    files: dict[str, tuple[bytes, Source]] = {}
    loaded = 0
    for tensor in tensors:
        entry = {item.key: item.value for item in tensor.external_data}
        name = entry.get("location", "")
        file = path.parent / name
        if "\0" in name or file.resolve().parent not in (path.parent.resolve(), path.resolve().parent):
            raise InputError(
                f"{path}: keeps weights in {name!r}, which is not beside it. "
                "Export it again with external_data=False."
            )
        if name not in files:
            files[name] = _read(file, room - sum(len(content) for content, _ in files.values()))
        offset, length = entry.get("offset", "0"), entry.get("length", str(MOST_BYTES))
        if not all(text.isdecimal() and len(text) < 20 for text in (offset, length)):
            raise InputError(f"{path}: the place of the weights {tensor.name!r} is damaged. Export it again.")
        weights = files[name][0][int(offset) : int(offset) + int(length)]
        if (loaded := loaded + len(weights)) > room:
            raise _too_large(file)
        tensor.raw_data = weights
        tensor.ClearField("data_location")
    return [source for _, source in files.values()]


def _input(path: Path, graph: Any) -> tuple[str, tuple[int, ...]]:
    """Its name, and its shape for a single state."""
    weights = {tensor.name for tensor in graph.initializer}
    inputs = [item for item in graph.input if item.name not in weights]
    if len(inputs) != 1:
        raise InputError(
            f"{path}: takes {len(inputs)} tensors. Export a network that takes one, with all its inputs."
        )
    sizes = [dimension.dim_value for dimension in inputs[0].type.tensor_type.shape.dim]
    if not sizes or sizes[-1] < 1:
        raise InputError(f"{path}: does not say how many inputs it takes. Export it with that size fixed.")
    return inputs[0].name, tuple(max(size, 1) for size in sizes)  # an open size is that of the batch
