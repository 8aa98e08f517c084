"""Sparkplug B, from Protobuf or from a bridge's JSON: a series for each edge node or device.

The payload does not say whose it is, so the record's key must be the MQTT topic. After a birth, a metric
may come with its alias alone, and `Memory` gives it the name that the birth declared.
"""

import re
from collections.abc import Iterator
from typing import Any

from streamcpd.formats.plan.drafts import USES_ALIAS
from streamcpd.formats.plan.fields import Form
from streamcpd.formats.plan.series_names import value_name
from streamcpd.formats.producers.entries import (
    MEASUREMENTS,
    Context,
    Entry,
    check_limits,
    object_at,
    objects_in,
)
from streamcpd.formats.refusals import Refused
from streamcpd.settings.reading import NONE

_TOPIC = re.compile(r"(?:.*?[/.:_])??spBv1[._]0([/.:_])(.+?)\1[ND](BIRTH|DATA|DEATH|CMD)\1(.+)", re.DOTALL)
_NOT_MEASURED = ("Node Control/", "Device Control/", "Properties/", "bdSeq")
_VALUES = (
    "value",
    "double_value",
    "float_value",
    "int_value",
    "long_value",
    "boolean_value",
    "template_value",
)
_CAMEL_VALUES = ("doubleValue", "floatValue", "intValue", "longValue", "booleanValue", "templateValue")
_SIGNED_BITS = {1: 8, 2: 16, 3: 32, 4: 64, "Int8": 8, "Int16": 16, "Int32": 32, "Int64": 64}
_WIDTHS = {1: -8, 2: -16, 3: -32, 7: 32, "Int8": -8, "Int16": -16, "Int32": -32, "UInt32": 32}
_WIDTHS |= dict.fromkeys([5, 6, "UInt8", "UInt16"], 32)
_NO_NUMBERS = (12, 13, 14, 15, "String", "DateTime", "Text", "UUID")
_BAD_QUALITIES = (0, 500)  # bad and stale; 192 is good
_MOST_TOPIC = 1024


def is_topic(key: bytes | str | None) -> bool:
    return _topic_in(key) is not None


def _topic_in(key: Any) -> re.Match[str] | None:
    text = key.decode(errors="replace").strip('"') if type(key) is bytes else key
    return (
        _TOPIC.fullmatch(text) if type(text) is str and "spBv1" in text and len(text) <= _MOST_TOPIC else None
    )


def matches(value: Any) -> bool:
    if type(value) is dict and "topic" in value:  # a bridge's envelope
        value = value.get("payload")
    if type(value) is not dict or "seq" not in value or not (metrics := objects_in(value.get("metrics"))):
        return False
    return not metrics[0].keys().isdisjoint(["alias", "datatype", "dataType", "type"]) and len(value) <= 5


def entries(message: Any, context: Context) -> Iterator[Entry]:
    payload = object_at(message, "payload") or message
    if type(payload) is not dict or type(payload.get("metrics", [])) is not list:
        raise Refused("invalid_sparkplug", "A Sparkplug payload is an object with a list under metrics.")
    about, series = object_at(message, "topic"), None
    if topic := _topic_in(message.get("topic")) or _topic_in(context.key):
        if topic[3] in ("DEATH", "CMD"):
            return
        series = f"{topic[2]}/{topic[4].replace(topic[1], '/') if topic[1] != '_' else topic[4]}"
    elif "edgeNodeId" in about:  # as Eclipse Tahu writes a topic
        series = "/".join(
            filter(None, (value_name(about.get(n)) for n in ("groupId", "edgeNodeId", "deviceId")))
        )
    elif not context.key and context.settings.series_field != (NONE,) and context.format == "sparkplug":
        raise Refused(
            "no_series",
            "Sparkplug names its device only in the MQTT topic, and this record has no key. Have the bridge "
            "use the topic as the key. If there is one device only, set series_field to none.",
        )
    heeds_quality = NONE not in context.settings.missing_values
    by_time: dict[Any, tuple[dict[str, Any], dict[str, str], dict[str, str]]] = {}
    for name, metric, value in _metrics(payload, "", 1):
        time, alias = metric.get("timestamp", payload.get("timestamp")), value_name(metric.get("alias"))
        fields, aliases, integers = by_time.setdefault(
            time if type(time) in (int, str) else None, ({}, {}, {})
        )
        if name and alias:
            aliases[name] = alias
        elif not name:
            aliases[name := f"alias {alias}"] = USES_ALIAS + alias
        if (width := _width(metric, bool(topic and topic[3] == "BIRTH"))) is not None:
            integers[name] = f"{width}:{USES_ALIAS + alias if alias else name}"
        is_idle = name.startswith(_NOT_MEASURED)
        fields[name] = "not measured" if is_idle else None if heeds_quality and _is_bad(metric) else value
    for time, (fields, aliases, integers) in by_time.items():
        if series:
            yield Entry(
                "sparkplug", fields, series, time, form=MEASUREMENTS, aliases=aliases, integers=integers
            )
        else:
            about = {name: payload[name] for name in payload if type(payload[name]) is str} | {
                "timestamp": time
            }
            form = Form(outer=len(about), is_partial=True)
            fields = {name: item for name, item in fields.items() if name not in about}
            aliases = {name: alias for name, alias in aliases.items() if name in fields}
            yield Entry("sparkplug", about | fields, form=form, aliases=aliases, is_aside=True)


def _metrics(holder: dict[str, Any], prefix: str, depth: int) -> Iterator[tuple[str, dict[str, Any], Any]]:
    metrics = objects_in(holder.get("metrics"))
    check_limits(prefix, depth, len(metrics))
    for metric in metrics:
        name = value_name(metric.get("name"))
        if not name and metric.get("alias") is None:
            raise Refused("invalid_sparkplug", "A metric has neither a name nor an alias.")
        kind = _type_of(metric)
        spelling = next((each for each in (*_VALUES, *_CAMEL_VALUES) if each in metric), "")
        value = metric.get(spelling)
        if type(value) is dict:  # a template's members are named after it
            if value.get("is_definition") or value.get("isDefinition"):
                continue
            yield from _metrics(
                value, f"{prefix}{name or 'alias ' + value_name(metric['alias'])}/", depth + 1
            )
        elif metric.get("is_null") or metric.get("isNull"):
            yield name and prefix + name, metric, None
        elif not spelling or kind in _NO_NUMBERS or type(value) is list:
            yield name and prefix + name, metric, "not a number"
        else:
            yield name and prefix + name, metric, _signed(value, kind, spelling)


def _type_of(metric: dict[str, Any]) -> Any:
    return metric.get("datatype", metric.get("dataType", metric.get("type")))


def _width(metric: dict[str, Any], is_birth: bool) -> int | None:
    """What a birth says of an integer's bits, or 0 for an integer that leaves it to the birth."""
    if metric.keys().isdisjoint(("int_value", "intValue")) and not is_birth:
        return None
    kind = _type_of(metric)
    return 0 if kind is None else _WIDTHS.get(kind) if is_birth and type(kind) in (int, str) else None


def _signed(value: Any, kind: Any, spelling: str) -> Any:
    """Integers travel unsigned. Only a birth must state the type, so without one the top bit is a sign."""
    if spelling[:3] not in ("int", "lon"):
        return value
    value = (
        int(value)
        if type(value) is str and value.isascii() and value.isdigit() and len(value) < 21
        else value
    )
    bits = _SIGNED_BITS.get(kind) if type(kind) in (int, str) else 32 if spelling[:3] == "int" else 64
    if type(value) is not int or not bits:
        return value
    return (value + 2 ** (bits - 1)) % 2**bits - 2 ** (bits - 1)


def _is_bad(metric: dict[str, Any]) -> bool:
    properties = object_at(metric, "properties")
    quality, keys, values = (
        properties.get("Quality"),
        properties.get("keys"),
        objects_in(properties.get("values")),
    )
    if type(keys) is list:
        quality = next((item for key, item in zip(keys, values, strict=False) if key == "Quality"), None)
    if type(quality) is dict:
        quality = next(
            (quality[name] for name in ("value", "int_value", "intValue") if name in quality), None
        )
    return type(quality) is int and (quality in _BAD_QUALITIES or quality < 0 or quality >= 2**31)
