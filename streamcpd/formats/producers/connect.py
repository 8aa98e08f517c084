"""Kafka Connect's JsonConverter with schemas: {"schema": ..., "payload": ...}."""

import base64
from typing import Any

from streamcpd.formats.refusals import MAX_DEPTH, Refused, quoted, too_deep
from streamcpd.formats.values.times import spell_time
from streamcpd.limits import MAX_TIME, MIN_TIME

_DECIMAL = "org.apache.kafka.connect.data.Decimal"
_VARIABLE_DECIMAL = "io.debezium.data.VariableScaleDecimal"
_NANOS = {  # in one unit of each kind of time
    "org.apache.kafka.connect.data.Timestamp": 10**6,
    "org.apache.kafka.connect.data.Date": 86_400 * 10**9,
    "io.debezium.time.Date": 86_400 * 10**9,
    "io.debezium.time.Timestamp": 10**6,
    "io.debezium.time.MicroTimestamp": 1000,
    "io.debezium.time.NanoTimestamp": 1,
}
_LONGEST_DECIMAL, _LARGEST_SCALE = 256, 1000


def matches(value: Any) -> bool:
    return type(value) is dict and len(value) == 2 and "schema" in value and "payload" in value


def payload_of(envelope: Any) -> Any:
    """With decimals as numbers, and times as text so that none is taken for a channel."""
    if not matches(envelope):
        raise Refused(
            "invalid_connect", "A Kafka Connect message is an object with schema and payload alone."
        )
    schema, payload = envelope["schema"], envelope["payload"]
    if (
        type(payload) is str
        and type(schema) is dict
        and (schema.get("type"), schema.get("name")) == ("bytes", None)
    ):
        return _bytes(payload)  # an MQTT source passes on the device's own message like this
    return _plain(schema, payload, 1)


def _plain(schema: Any, value: Any, depth: int) -> Any:
    if type(schema) is not dict or value is None:
        return value
    if depth > MAX_DEPTH:
        raise too_deep()
    name = schema.get("name") if type(schema.get("name")) is str else None
    if name == _DECIMAL and type(value) is str:
        parameters = schema.get("parameters")
        return _decimal(value, parameters.get("scale") if type(parameters) is dict else None)
    if name in _NANOS and type(value) is int:
        micros = value * _NANOS[name] // 1000
        return spell_time(micros) if MIN_TIME <= micros <= MAX_TIME else None
    if type(value) is list:
        return [_plain(schema.get("items"), item, depth + 1) for item in value]
    if type(value) is not dict:
        return value
    if name == _VARIABLE_DECIMAL and type(value.get("value")) is str:
        return _decimal(value["value"], value.get("scale"))
    if "by_name" not in schema or type(schema["by_name"]) is not _Fields:  # once, however long an array is
        listed = schema["fields"] if type(schema.get("fields")) is list else ()
        schema["by_name"] = _Fields(
            (field["field"], field)
            for field in listed
            if type(field) is dict and type(field.get("field")) is str
        )
    fields, other = schema["by_name"], schema.get("values")
    return {key: _plain(fields.get(key, other), item, depth + 1) for key, item in value.items()}


class _Fields(dict[str, Any]):
    """A struct's schemas by field name. No message can hold this type."""


def _bytes(text: str) -> bytes:
    try:
        return base64.b64decode(text, validate=True)
    except ValueError:
        raise Refused(
            "invalid_connect", f"The schema says bytes, but {quoted(text)} is not base64."
        ) from None


def _decimal(text: str, scale: Any) -> float:
    """Base64 of the digits as a big-endian two's complement integer."""
    try:
        if not 0 < len(text) <= _LONGEST_DECIMAL or abs(int(scale)) > _LARGEST_SCALE:
            raise ValueError
        scale = int(scale)
    except (TypeError, ValueError):
        raise Refused("invalid_connect", f"The decimal {quoted(text)} has no usable size or scale.") from None
    return float(f"{int.from_bytes(_bytes(text), 'big', signed=True)}e{-scale}")
