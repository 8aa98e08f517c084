"""Prometheus samples: those of prometheus-kafka-adapter, and the results of the HTTP API's queries."""

from collections.abc import Iterator
from typing import Any

from streamcpd.formats.plan.fields import Form
from streamcpd.formats.plan.series_names import fitted, value_name
from streamcpd.formats.producers.entries import Context, Entry, object_at, objects_in, series_name


def matches(value: Any) -> bool:
    if "__name__" in object_at(value, "labels"):
        return "value" in value
    is_result = "__name__" in object_at(value, "metric") and ("value" in value or "values" in value)
    return is_result or "resultType" in object_at(value, "data")


def entries(message: Any, context: Context) -> Iterator[Entry]:
    if "__name__" in object_at(message, "labels"):
        yield from _samples(message["labels"], [[message.get("timestamp"), message["value"]]])
        return
    for result in objects_in(object_at(message, "data").get("result", [message])):
        pairs = result.get("values", [result.get("value")])
        if (
            "timestamps" in result and type(pairs) is type(result["timestamps"]) is list
        ):  # VictoriaMetrics' export
            pairs = list(map(list, zip(result["timestamps"], pairs, strict=False)))
        yield from _samples(object_at(result, "metric"), pairs if type(pairs) is list else [])


def _samples(labels: dict[str, Any], pairs: list[Any]) -> Iterator[Entry]:
    name = value_name(labels.get("__name__")) or "value"
    series = fitted(series_name(name, {label: text for label, text in labels.items() if label != "__name__"}))
    form, tags = Form(subject=name), labels | {"name": name}
    for pair in pairs:
        if type(pair) is list and len(pair) == 2 and type(pair[1]) not in (dict, list):
            yield Entry("prometheus", {"value": pair[1]}, series, pair[0], tags, form=form)
