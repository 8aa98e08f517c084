"""Protobuf messages as the values that JSON has, and the two types that need no registry."""

import re
from collections.abc import Iterator
from functools import cache, lru_cache
from typing import Any

from streamcpd.formats.codecs.libraries import library
from streamcpd.formats.refusals import MAX_DEPTH, MAX_VALUES, Refused, too_deep, too_many_values
from streamcpd.formats.values.times import spell_time
from streamcpd.limits import MAX_TIME, MIN_TIME

_VARINT = re.compile(rb"[\x80-\xff]{0,9}[\x00-\x7f]")
_MOST_FIELDS = 10_000
# The fields of Sparkplug B's payload that are read: number, type, and whether it is repeated.
_SPARKPLUG = {
    "Payload": {"timestamp": (1, "uint64"), "metrics": (2, "Metric", True), "seq": (3, "uint64")},
    "Metric": {
        "name": (1, "string"),
        "alias": (2, "uint64"),
        "timestamp": (3, "uint64"),
        "datatype": (4, "uint32"),
        "is_null": (7, "bool"),
        "properties": (9, "PropertySet"),
        "int_value": (10, "uint32"),
        "long_value": (11, "uint64"),
        "float_value": (12, "float"),
        "double_value": (13, "double"),
        "boolean_value": (14, "bool"),
        "template_value": (18, "Template"),
    },
    "Template": {"metrics": (2, "Metric", True), "is_definition": (5, "bool")},
    "PropertySet": {"keys": (1, "string", True), "values": (2, "PropertyValue", True)},
    "PropertyValue": {"int_value": (3, "uint32")},
}


def read_sparkplug(data: bytes) -> Any:
    return read_message(_sparkplug_payload(), data, "sparkplug")


def read_otlp(data: bytes) -> Any:
    metrics = library("opentelemetry.proto.metrics.v1.metrics_pb2", "otlp", "OTLP")
    return {"resourceMetrics": []} | read_message(metrics.MetricsData, data, "otlp")


def read_message(kind: Any, data: bytes, format: str) -> Any:
    """OTLP's fields get the names that they have in its JSON."""
    from google.protobuf.message import DecodeError

    try:
        message = kind.FromString(data)
    except (DecodeError, UnicodeError):
        raise Refused(
            f"invalid_{format}", f"The bytes are not a valid {kind.DESCRIPTOR.name} in Protobuf."
        ) from None
    return _Values(is_otlp=format == "otlp").of(message, 1)


class _Values:
    def __init__(self, is_otlp: bool) -> None:
        self._is_otlp, self._count = is_otlp, 0

    def of(self, message: Any, depth: int) -> Any:
        kind = message.DESCRIPTOR
        if depth > MAX_DEPTH:
            raise too_deep()
        if kind.full_name == "google.protobuf.Timestamp":
            micros = message.seconds * 1_000_000 + message.nanos // 1000
            return spell_time(micros) if MIN_TIME <= micros <= MAX_TIME else None
        if kind.file.name == "google/protobuf/wrappers.proto":
            return message.value
        if kind.full_name == "confluent.type.Decimal" and len(message.value) <= 256:
            return float(f"{int.from_bytes(message.value, signed=True)}e{-message.scale}")
        values = {}
        for field, name, title, is_optional, is_scalar in _fields_of(kind, self._is_otlp):
            # A zero is not sent at all in proto3, yet it is a reading: a pump that has stopped.
            if is_optional and not message.HasField(name):
                continue
            item = getattr(message, name)
            if is_scalar and type(item) in (int, float, str, bool, bytes):
                pass
            elif not is_optional and type(item) is not int:
                self._count += len(item)
                if self._count > MAX_VALUES:
                    raise too_many_values()
                if hasattr(item, "keys"):
                    inner = field.message_type.fields_by_name["value"]
                    item = {str(key): self._one(inner, item[key], depth) for key in sorted(item)}
                else:
                    item = [self._one(field, each, depth) for each in item]
            else:
                item = self._one(field, item, depth)
            values[title] = item
        self._count += len(values)
        if self._count > MAX_VALUES:
            raise too_many_values()
        return values

    def _one(self, field: Any, item: Any, depth: int) -> Any:
        if field.message_type:
            return self.of(item, depth + 1)
        if field.enum_type:
            known = field.enum_type.values_by_number.get(item)
            return known.name if known else f"unknown {item}"
        return item


@lru_cache(1024)
def _fields_of(kind: Any, is_otlp: bool) -> list[tuple[Any, str, str, bool, bool]]:
    """Each field with its name, its name in the result, whether it may be absent, and whether it is plain."""
    return [
        (field, field.name, title, field.has_presence, not field.message_type and not field.enum_type)
        for field in kind.fields
        for title in [field.json_name if is_otlp else field.name]
    ]


@cache
def _sparkplug_payload() -> Any:
    descriptors = library("google.protobuf.descriptor_pb2", "sparkplug", "Sparkplug B")
    from google.protobuf import descriptor_pool, message_factory

    file, kinds = descriptors.FileDescriptorProto(name="sparkplug"), descriptors.FieldDescriptorProto
    for title, fields in _SPARKPLUG.items():
        message = file.message_type.add(name=title)
        for name, (number, kind, *is_repeated) in fields.items():  # type: ignore[attr-defined]
            field = message.field.add(name=name, number=number)
            field.label = kinds.LABEL_REPEATED if is_repeated else kinds.LABEL_OPTIONAL
            if kind in _SPARKPLUG:
                field.type, field.type_name = kinds.TYPE_MESSAGE, f".{kind}"
            else:
                field.type = getattr(kinds, f"TYPE_{kind.upper()}")
    pool = descriptor_pool.DescriptorPool()
    pool.Add(file)
    return message_factory.GetMessageClass(pool.FindMessageTypeByName("Payload"))


def varint(data: bytes, at: int) -> tuple[int, int] | None:
    """The number that begins here, and where it ends."""
    if at < len(data) and data[at] < 0x80:
        return data[at], at + 1
    match = _VARINT.match(data, at)
    return match and (sum((byte & 0x7F) << 7 * n for n, byte in enumerate(match[0])), match.end())


def begins_with_a_time(data: bytes) -> bool:
    value = varint(data, 1)
    return data[0] == 0x08 and value is not None and value[0] >= 10**11  # milliseconds


def outer_fields(data: bytes) -> set[tuple[int, int]] | None:
    """Each outer field's number and wire type, if the bytes are exactly a run of fields."""
    try:
        return {(number, wire) for number, wire, _ in _fields(data)}
    except ValueError:
        return None


def looks_like_otlp(data: bytes) -> bool:
    """Whether it nests as metrics do. Traces and logs nest alike, but have no named points of data."""
    try:
        for number in (1, 2, 2):  # a resource, a scope, a metric
            data = next(body for each, wire, body in _fields(data) if (each, wire) == (number, 2))
        metric = {number: body for number, wire, body in _fields(data) if wire == 2}
        return metric[1].decode().isprintable() and not metric.keys().isdisjoint([5, 7, 9, 10, 11])
    except (ValueError, StopIteration, KeyError):
        return False


def _fields(data: bytes) -> Iterator[tuple[int, int, bytes]]:
    at = 0
    for _ in range(_MOST_FIELDS):
        if at == len(data):
            return
        if at > len(data) or not (tag := varint(data, at)):
            raise ValueError
        (number, wire), start = divmod(tag[0], 8), tag[1]
        if not 0 < number < 2048 or wire not in (0, 1, 2, 5):
            raise ValueError
        if wire in (1, 5):
            at = start + (8 if wire == 1 else 4)
        elif value := varint(data, start):
            start, at = value[1], value[1] + (value[0] if wire == 2 else 0)
        else:
            raise ValueError
        yield number, wire, data[start:at]
