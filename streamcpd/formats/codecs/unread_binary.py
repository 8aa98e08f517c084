"""Names the binary formats that are not read, so that the refusal says what to do."""

import re

from streamcpd.formats.refusals import Refused, quoted

_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x1f]")
_VARINT = re.compile(rb"[\x80-\xff]{0,9}[\x00-\x7f]")
_MOST_FIELDS = 10_000
_CONVERT = "Have the producer or a bridge publish JSON or Avro."
_MAGICS = {
    b"\x1f\x8b": "compressed with gzip",
    b"Obj\x01": "an Avro container",
    b"\xc3\x01": "single-object Avro",
}
# Sparkplug B's Payload: timestamp, metrics, seq, uuid and body, as (field number, wire type).
_SPARKPLUG = {(1, 0), (2, 2), (3, 0), (4, 2), (5, 2)}

PROTOBUF = f"The message is Protobuf, which streamcpd does not read. {_CONVERT}"


def binary_refusal(data: bytes) -> Refused | None:
    """None if the bytes are more likely text."""
    if not _CONTROL.search(data.rstrip(b"\0")) and _is_utf8(data):
        return None
    fields = _protobuf_fields(data)
    if fields and {(1, 0), (2, 2)} <= fields <= _SPARKPLUG and _begins_with_a_time(data):
        return Refused("sparkplug", f"The message is Sparkplug B, which streamcpd does not read. {_CONVERT}")
    if fields:
        return Refused("protobuf", PROTOBUF)
    if data.lstrip().startswith((b"{", b"[")):
        return None
    what = next((name for magic, name in _MAGICS.items() if data.startswith(magic)), "binary")
    return Refused(
        "unknown_format", f"The message is {what}, which is not read: {quoted(data, 20)}. {_CONVERT}"
    )


def _is_utf8(data: bytes) -> bool:
    return data.decode(errors="ignore").encode() == data


def _begins_with_a_time(data: bytes) -> bool:
    value = _varint(data, 1)
    return data[0] == 0x08 and value is not None and value[0] >= 10**11  # milliseconds


def _varint(data: bytes, at: int) -> tuple[int, int] | None:
    match = _VARINT.match(data, at)
    return match and (sum((byte & 0x7F) << 7 * n for n, byte in enumerate(match[0])), match.end())


def _protobuf_fields(data: bytes) -> set[tuple[int, int]] | None:
    """The outer fields, if the bytes are exactly a run of them."""
    fields: set[tuple[int, int]] = set()
    at = 0
    for _ in range(_MOST_FIELDS):
        if at >= len(data) or not (tag := _varint(data, at)):
            return fields if at == len(data) else None
        (number, wire), at = divmod(tag[0], 8), tag[1]
        if not 0 < number < 2048 or wire not in (0, 1, 2, 5):
            return None
        fields.add((number, wire))
        if wire in (1, 5):
            at += 8 if wire == 1 else 4
        elif value := _varint(data, at):
            at = value[1] + (value[0] if wire == 2 else 0)
        else:
            return None
    return fields
