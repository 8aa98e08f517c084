"""OpenTelemetry metrics (OTLP): a series for each metric and set of attributes.

A cumulative monotonic sum is a counter, as are the count and sum of a cumulative histogram.
"""

from collections.abc import Iterator
from typing import Any

from streamcpd.formats.plan.series_names import fitted, value_name
from streamcpd.formats.producers.entries import (
    MEASUREMENTS,
    Context,
    Entry,
    object_at,
    objects_in,
    series_name,
)
from streamcpd.formats.refusals import Refused

_KINDS = ("gauge", "sum", "histogram", "exponentialHistogram", "summary")
_CUMULATIVE = (2, "AGGREGATION_TEMPORALITY_CUMULATIVE")
_NO_RECORDED_VALUE = 1
# These describe a resource and do not tell it from another, and many change with each release of it.
_DESCRIPTIVE = (
    "telemetry.",
    "os.",
    "process.runtime.",
    "process.command",
    "process.executable.path",
    "host.cpu.",
)
_MOST_ATTRIBUTES = 256


def matches(value: Any) -> bool:
    return type(value) is dict and "resourceMetrics" in value


def entries(request: Any, context: Context) -> Iterator[Entry]:
    if not matches(request) or type(request["resourceMetrics"]) is not list:
        raise Refused(
            "invalid_otlp", "An OTLP metrics request is an object with a list under resourceMetrics."
        )
    for resource in objects_in(request["resourceMetrics"]):
        owner = {
            name: text
            for name, text in _attributes(object_at(resource, "resource")).items()
            if not name.startswith(_DESCRIPTIVE) and not name.endswith((".version", ".arch", ".ip", ".mac"))
        }
        for scope in objects_in(resource.get("scopeMetrics")):
            for metric in objects_in(scope.get("metrics")):
                yield from _points(metric, owner)


def _points(metric: dict[str, Any], owner: dict[str, str]) -> Iterator[Entry]:
    name, kind = value_name(metric.get("name")), next((kind for kind in _KINDS if kind in metric), "")
    if not name:
        raise Refused("invalid_otlp", "A metric has no name.")
    data = object_at(metric, kind)
    is_total = data.get("aggregationTemporality") in _CUMULATIVE or kind == "summary"
    is_counter = is_total and (kind != "sum" or data.get("isMonotonic") is True)
    for point in objects_in(data.get("dataPoints")):
        if kind in ("gauge", "sum"):
            fields = {name: point.get("asDouble", point.get("asInt"))}
        else:
            fields = {f"{name}.count": point.get("count", 0), f"{name}.sum": point.get("sum")}
        is_empty = type(flags := point.get("flags")) is int and flags & _NO_RECORDED_VALUE
        fields = {each: None if is_empty or type(x) in (dict, list) else x for each, x in fields.items()}
        tags = owner | _attributes(point)
        yield Entry(
            "otlp",
            fields,
            fitted(series_name(name, tags)),
            point.get("timeUnixNano"),
            tags | {"name": name},
            frozenset(fields if is_counter else ()),
            form=MEASUREMENTS._replace(has_types=True),
        )


def _attributes(holder: dict[str, Any]) -> dict[str, str]:
    pairs = objects_in(holder.get("attributes"))
    if len(pairs) > _MOST_ATTRIBUTES:
        raise Refused("invalid_otlp", f"A resource or point has over {_MOST_ATTRIBUTES} attributes.")
    texts = {
        value_name(pair.get("key"))[:200]: fitted(
            value_name(next(iter(object_at(pair, "value").values()), None))
        )
        for pair in pairs
    }
    return {name: text for name, text in texts.items() if text}
