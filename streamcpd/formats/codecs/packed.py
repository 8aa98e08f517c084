"""MessagePack and CBOR, as the values that JSON has."""

import io
import re
from collections.abc import Mapping, Sequence
from datetime import date
from decimal import Decimal
from functools import partial
from typing import Any

from streamcpd.formats.codecs.libraries import library
from streamcpd.formats.refusals import MAX_DEPTH, MAX_VALUES, Refused, too_deep, too_many_values
from streamcpd.text import printable

_SENML_LABELS = {
    -1: "bver",
    -2: "bn",
    -3: "bt",
    -4: "bu",
    -5: "bv",
    -6: "bs",
    0: "n",
    1: "u",
    2: "v",
    3: "vs",
    4: "vb",
    5: "s",
    6: "t",
    7: "ut",
    8: "vd",
}
# Big numbers, fractions, patterns, MIME and references: their cost is out of step with their size.
_UNREAD_TAGS = dict.fromkeys((2, 3, 5, 25, 28, 29, 30, 35, 36, 256, 258), lambda *_: None)
_SMALL_MAPS = {
    "msgpack": re.compile(rb"[\x81-\x8f][\xa1-\xbf]").match,
    "cbor": re.compile(rb"[\xa1-\xb7][\x61-\x77]").match,
}
_SCALARS = frozenset([str, int, float, bool, type(None)])
_LARGEST_FLAT = 4096


def read_msgpack(data: bytes) -> Any:
    msgpack = library("msgpack", "msgpack", "MessagePack")
    try:
        value = msgpack.unpackb(data, timestamp=3, strict_map_key=False, object_pairs_hook=_with_text_keys)
    except msgpack.StackError:
        raise too_deep() from None
    except (ValueError, TypeError, OverflowError, msgpack.UnpackException) as error:
        raise _invalid("msgpack", "MessagePack", error) from None
    return _Plain().of(value, 1)


def read_cbor(data: bytes) -> Any:
    cbor2 = library("cbor2", "cbor", "CBOR")
    stream = io.BytesIO(data)
    try:
        value = cbor2.CBORDecoder(
            stream, semantic_decoders=_UNREAD_TAGS, read_size=1, max_depth=4 * MAX_DEPTH
        ).decode()
        if stream.tell() != len(data):
            raise ValueError("some bytes are left over")
    except (ValueError, TypeError, OverflowError, cbor2.CBORError) as error:
        raise too_deep() if "depth" in str(error) else _invalid("cbor", "CBOR", error) from None
    is_list = isinstance(value, list | tuple)
    if (
        is_list
        and value
        and all(isinstance(r, Mapping) and r and r.keys() <= _SENML_LABELS.keys() for r in value)
    ):
        value = [{_SENML_LABELS[label]: item for label, item in record.items()} for record in value]
    return _Plain().of(value, 1)


def flat_packing(data: bytes, format: str) -> str | None:
    """The format of a message that begins as a small map with text keys, which leaves no doubt about it."""
    return next(
        (name for name, start in _SMALL_MAPS.items() if format in ("auto", name) and start(data)), None
    )


def load_flat(format: str, messages: Sequence[bytes]) -> list[Any]:
    """As `read_msgpack` or `read_cbor` for each small map of numbers and text, and None for anything else."""
    try:
        module = library(
            *{"msgpack": ("msgpack", "msgpack", "MessagePack"), "cbor": ("cbor2", "cbor", "CBOR")}[format]
        )
    except Refused:
        return [None] * len(messages)
    load = module.unpackb if format == "msgpack" else partial(_cbor_alone, module)
    begins, values = _SMALL_MAPS[format], []
    for data in messages:
        try:
            value = load(data) if data and len(data) <= _LARGEST_FLAT and begins(data) else None
        except Exception:  # the plain path says why
            value = None
        is_flat = value and _SCALARS.issuperset(map(type, value.values())) and set(map(type, value)) == {str}
        values.append(value if is_flat else None)
    return values


def _cbor_alone(cbor2: Any, data: bytes) -> Any:
    stream = io.BytesIO(data)
    value = cbor2.CBORDecoder(stream, semantic_decoders=_UNREAD_TAGS, read_size=1, max_depth=2).decode()
    return value if stream.tell() == len(data) else None


def _with_text_keys(pairs: Any) -> dict[str, Any]:
    return {_key(key): item for key, item in pairs}


def _key(key: Any) -> str:
    if type(key) not in (str, int, bytes):
        raise TypeError("a map's key is neither text nor a whole number")
    return key.decode(errors="replace") if type(key) is bytes else str(key)


class _Plain:
    def __init__(self) -> None:
        self._count = 0

    def of(self, value: Any, depth: int) -> Any:
        if value is None or type(value) in (str, int, float, bool, bytes):
            return value
        if not isinstance(value, Mapping | list | tuple):
            return (
                value.isoformat()
                if isinstance(value, date)
                else float(value)
                if type(value) is Decimal
                else None
            )
        self._count += len(value)
        if depth > MAX_DEPTH:
            raise too_deep()
        if self._count > MAX_VALUES:
            raise too_many_values()
        if not isinstance(value, Mapping):
            return [self.of(item, depth + 1) for item in value]
        try:
            return {_key(key): self.of(item, depth + 1) for key, item in value.items()}
        except TypeError as error:
            raise _invalid("cbor", "CBOR", error) from None


def _invalid(format: str, title: str, error: Exception) -> Refused:
    return Refused(
        f"invalid_{format}", f"Not valid {title}: {printable(str(error) or type(error).__name__, 200)}"
    )
