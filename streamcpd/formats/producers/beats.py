"""Elastic's Metricbeat: a series for each host, metricset, and disk, interface or the like."""

from typing import Any

from streamcpd.formats.plan.series_names import fitted, value_name
from streamcpd.formats.producers.entries import Context, Entry, Parsed, flatten, object_at

_INSTANCES = ("name", "device_name", "mount_point", "id", "instance")  # under the metricset's own fields
_OWNERS = ("service.address", "container.name", "process.name", "process.pid")


def matches(value: Any) -> bool:
    return type(value) is dict and "@timestamp" in value and type(value.get("metricset")) is dict


def entries(event: Any, context: Context) -> Parsed:
    about, metricset = object_at(event, "event"), event["metricset"]
    module = value_name(about.get("module") or metricset.get("module") or about.get("dataset")).partition(
        "."
    )[0]
    everything = flatten(event)
    own = {name: item for name, item in everything.items() if name.startswith(f"{module}.")}
    namers = [
        name
        for name in sorted(own)
        if ".labels." in name or (name.rpartition(".")[2] in _INSTANCES and name.count(".") <= 2)
    ]
    host = everything.get("host.name") or everything.get("beat.name")
    parts = [host, metricset.get("name"), *map(everything.get, [*_OWNERS, *namers])]
    numbers = {name: item for name, item in own.items() if type(item) is not str and name not in namers}
    tags = {name: item for name, item in everything.items() if name not in numbers}
    series = fitted("/".join(filter(None, map(value_name, parts)))) or "metricbeat"
    return [Entry("beats", numbers, series, event["@timestamp"], tags)]
