"""Telegraf's JSON, and the like form that InfluxDB's clients use for a point."""

from collections.abc import Iterator
from typing import Any

from streamcpd.formats.plan.series_names import value_name
from streamcpd.formats.producers.entries import Context, Entry, flatten, series_name
from streamcpd.formats.refusals import Refused

_KEYS = frozenset(["name", "measurement", "tags", "fields", "timestamp", "time"])


def matches(value: Any) -> bool:
    first = value.get("metrics", value) if type(value) is dict else value
    return is_metric(value) or (type(first) is list and any(map(is_metric, first[:1])))


def is_metric(value: Any) -> bool:
    return (
        type(value) is dict
        and type(value.get("fields")) is dict
        and ("name" in value or "measurement" in value)
        and ("tags" in value or value.keys() <= _KEYS)
    )


def metrics_in(value: Any) -> list[Any]:
    """One metric, or the batch form."""
    if type(value) is dict and type(value.get("metrics")) is list:
        return list(value["metrics"])
    return value if type(value) is list else [value]


def entries(value: Any, context: Context) -> Iterator[Entry | Refused]:
    for metric in metrics_in(value):
        if not is_metric(metric) or type(tags := metric.get("tags") or {}) is not dict:
            yield Refused(
                "invalid_telegraf", "A Telegraf metric needs a name, and objects under fields and tags."
            )
            continue
        name = value_name(metric.get("name", metric.get("measurement")))
        fields = flatten(metric["fields"])
        # As in line protocol, text stays text. Both forms of one metric then read alike.
        texts = {field: item for field, item in fields.items() if type(item) is str}
        numbers = {field: item for field, item in fields.items() if field not in texts}
        time = metric.get("timestamp", metric.get("time"))
        yield Entry("telegraf", numbers, series_name(name, tags), time, texts | tags, is_local=not tags)
