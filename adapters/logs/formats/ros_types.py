"""Decode the messages of each topic by themselves, so that one that cannot be decoded stops no other."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from functools import cache, partial
from typing import Any, TypeAlias

from rosbags.interfaces import MessageDefinitionFormat
from rosbags.typesys import Stores, get_types_from_idl, get_types_from_msg, get_typestore

Decoder: TypeAlias = Callable[[bytes], Any]

# Bags before Iron hold no definitions, and some standard messages have gained fields since.
_RELEASES = (Stores.LATEST, Stores.ROS2_HUMBLE, Stores.ROS2_FOXY)
_IDL_PART = "=" * 80 + "\nIDL: "


def decoders(connection: Any, ros1: bool) -> Iterator[Decoder]:
    """The ways in which the messages of `connection` may have been written, the likeliest first."""
    kind, definition = connection.msgtype, connection.msgdef
    stores: Iterable[Any]
    if definition.format == MessageDefinitionFormat.NONE:
        stores = (store for store in map(_standard, _RELEASES) if kind in store.types)
    else:
        stores = [_defined(kind, definition.data, definition.format == MessageDefinitionFormat.IDL)]
    for store in stores:
        yield partial(store.deserialize_ros1 if ros1 else store.deserialize_cdr, typename=kind)


@cache
def _standard(release: Stores) -> Any:
    return get_typestore(release)


@cache
def _defined(kind: str, text: str, is_idl: bool) -> Any:
    store = get_typestore(Stores.EMPTY)
    if not is_idl:
        store.register(get_types_from_msg(text, kind))
        return store
    parts = [part.partition("\n")[2] for part in text.split(_IDL_PART)[1:]] or [text]
    store.register({name: fields for part in parts for name, fields in get_types_from_idl(part).items()})
    return store
