"""Binary messages that carry no schema id: which format they are in, and their values as JSON has them."""

import re
from typing import Any

from streamcpd.formats.codecs import protobuf
from streamcpd.formats.codecs.packed import read_cbor, read_msgpack
from streamcpd.formats.refusals import Refused, quoted

_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x1f]")
_CONVERT = "Have the producer or a bridge publish one of the formats that are read."
_MAGICS = {
    b"\x1f\x8b": "compressed with gzip",
    b"Obj\x01": "an Avro container",
    b"\xc3\x01": "single-object Avro",
}
_READERS = {
    "sparkplug": protobuf.read_sparkplug,
    "otlp": protobuf.read_otlp,
    "msgpack": read_msgpack,
    "cbor": read_cbor,
}
# Sparkplug B's Payload: timestamp, metrics, seq, uuid and body, as (field number, wire type).
_SPARKPLUG = {(1, 0), (2, 2), (3, 0), (4, 2), (5, 2)}
# The first bytes of a map, an array or a float. Others are too likely to be an accident.
_STARTS = {
    "msgpack": {*range(0x81, 0x90), *range(0x91, 0xA0), 0xCA, 0xCB, *range(0xDC, 0xE0)},
    "cbor": {*range(0x81, 0x9B), 0x9F, *range(0xA1, 0xBB), 0xBF, 0xD9, 0xF9, 0xFA, 0xFB},
}


def is_binary(data: bytes) -> bool:
    if _CONTROL.search(data.rstrip(b"\0")):
        return True
    return not data.isascii() and data.decode(errors="ignore").encode() != data


def read_binary(data: bytes, format: str = "auto", has_sparkplug_key: bool = False) -> tuple[Any, str] | None:
    """The value and the name of its format, or None if it is in none that is read."""
    if format != "auto":
        return _READERS[format](data), format
    fields = None if has_sparkplug_key else protobuf.outer_fields(data)
    is_payload = (
        bool(fields)
        and {(1, 0), (2, 2)} <= (fields or set()) <= _SPARKPLUG
        and protobuf.begins_with_a_time(data)
    )
    if has_sparkplug_key or is_payload:
        return protobuf.read_sparkplug(data), "sparkplug"
    if fields == {(1, 2)} and protobuf.looks_like_otlp(data):
        return protobuf.read_otlp(data), "otlp"
    found, missing = [], None
    for name, starts in _STARTS.items():
        try:
            if data[0] in starts:
                found.append((_READERS[name](data), name))
        except Refused as refused:
            if not refused.reason.startswith("invalid"):
                missing = missing or refused
    if len(found) == 2 and type(found[0][0]) is not dict:
        raise Refused("unknown_format", "The message could be MessagePack or CBOR. Set message_format.")
    if missing and not found:
        raise missing
    return found[0] if found else None


def binary_refusal(data: bytes) -> Refused | None:
    """For bytes that were not read. None if they are more likely text."""
    if not is_binary(data):
        return None
    if protobuf.outer_fields(data):
        return Refused(
            "protobuf",
            "The message is Protobuf with no schema id. That is read only as Sparkplug B or OTLP metrics; "
            "for other types, have the producer use a Schema Registry.",
        )
    if data.lstrip().startswith((b"{", b"[")):
        return None
    what = next((name for magic, name in _MAGICS.items() if data.startswith(magic)), "binary")
    return Refused(
        "unknown_format", f"The message is {what}, which is not read: {quoted(data, 20)}. {_CONVERT}"
    )
