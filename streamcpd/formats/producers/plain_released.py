"""Plain JSON as release 0.1 unfolded it, for the series that a group has kept since. It must not change."""

from collections.abc import Iterator
from typing import Any

from streamcpd.formats.plan.field_names import Role
from streamcpd.formats.producers.entries import Entry, flatten, name_role
from streamcpd.formats.producers.plain import MAX_SHARED_FIELDS, too_many_shared

_OF_A_READING = (Role.TIME, Role.MAYBE_TIME, Role.DEVICE, Role.SENSOR, Role.METRIC, Role.NAME)


def object_entries(value: dict[str, Any], format: str) -> Iterator[Entry]:
    lists = {name: item for name, item in value.items() if type(item) is list and item}
    batches = [
        name
        for name, items in lists.items()
        if all(type(item) is dict for item in items) and any(name_role(n) in _OF_A_READING for n in items[0])
    ]
    times = [name for name in lists if name_role(name) is Role.TIME]
    if len(batches) == 1:
        inner, rows = batches, lists[batches[0]]
    elif times:
        inner = [name for name, item in lists.items() if len(item) == len(lists[min(times)])]
        rows = [
            dict(zip(inner, row, strict=True)) for row in zip(*map(lists.__getitem__, inner), strict=True)
        ]
    else:
        yield Entry(format, flatten(value))
        return
    shared = flatten({name: value[name] for name in value.keys() - inner})
    if len(shared) > MAX_SHARED_FIELDS:
        raise too_many_shared()
    shared = {name: shared[name] for name in sorted(shared) if name_role(name) is not Role.CHANNEL}
    for row in rows:
        fields = shared | flatten(row)
        if "name" in row and "value" in row and "metric" not in fields and type(row["name"]) is str:
            fields["metric"] = fields.pop("name")
        yield Entry(format, fields)
