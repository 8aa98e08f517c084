"""AWS IoT SiteWise's notifications of property values: a series for each asset and property."""

from collections.abc import Iterator
from typing import Any

from streamcpd.formats.plan.series_names import value_name
from streamcpd.formats.producers.entries import Context, Entry, flatten, object_at, objects_in


def matches(value: Any) -> bool:
    return object_at(value, "payload").keys() >= {"assetId", "propertyId", "values"}


def entries(notification: Any, context: Context) -> Iterator[Entry]:
    update = notification["payload"]
    tags = {name: value_name(update[name]) for name in ("assetId", "propertyId")}
    for item in objects_in(update["values"]):
        stamp = object_at(item, "timestamp")
        time, nanos = stamp.get("timeInSeconds"), stamp.get("offsetInNanos")
        if type(time) is int and type(nanos) is int:
            time += nanos / 1e9
        fields = flatten({**object_at(item, "value"), "quality": item.get("quality", "GOOD")})
        yield Entry("sitewise", fields, "/".join(tags.values()), time, tags)
