"""What every message format is parsed into, and plain JSON as such entries."""

from collections.abc import Iterator, Mapping
from functools import lru_cache
from types import MappingProxyType
from typing import Any, NamedTuple

from streamcpd.formats.plan.field_names import Role, meaning_of
from streamcpd.formats.plan.fields import name_too_long
from streamcpd.formats.refusals import MAX_DEPTH, MAX_FIELDS, MAX_NAME_LENGTH, Refused

MAX_SHARED_FIELDS = 64  # that a message states once for a whole list of readings


class Entry(NamedTuple):
    """One reading, before a plan picks its channels."""

    format: str
    fields: dict[str, Any]  # flat: nested fields have dotted names
    series: str | None = None  # set by a format that names it, and then `time` is the format's too
    time: Any = None
    tags: Mapping[str, Any] = MappingProxyType({})  # never channels, but settings can name them
    counters: frozenset[str] = frozenset()
    shift: float = 0  # seconds after the record's timestamp, where there is no `time`


def json_entries(value: Any, format: str = "json") -> Iterator[Entry]:
    """A number, a vector, an object, a list of objects, or an object around a list of readings."""
    kind = type(value)
    if kind is dict:
        yield from _object_entries(value, format)
    elif kind is not list:
        yield Entry("number" if format == "json" else format, {"value": value})
    elif value and all(type(item) is dict for item in value):
        for item in value:
            yield from _object_entries(item, format)
    elif len(value) == 1 and type(value[0]) is not list:
        yield Entry(format, {"value": value[0]})
    elif value:
        yield Entry(format, flatten(value))


def _object_entries(value: dict[str, Any], format: str) -> Iterator[Entry]:
    if list not in map(type, value.values()):
        yield Entry(format, flatten(value))
        return
    lists = {name: item for name, item in value.items() if type(item) is list and item}
    batches = [name for name, item in lists.items() if is_batch(item)]
    times = [name for name in lists if name_role(name) is Role.TIME]
    if len(batches) == 1:
        inner, rows = batches, lists[batches[0]]
    elif times:  # a list for each field, side by side
        inner = [name for name, item in lists.items() if len(item) == len(lists[min(times)])]
        rows = [
            dict(zip(inner, row, strict=True)) for row in zip(*map(lists.__getitem__, inner), strict=True)
        ]
    else:
        yield Entry(format, flatten(value))
        return
    shared = flatten({name: value[name] for name in value.keys() - inner})
    if len(shared) > MAX_SHARED_FIELDS:
        raise Refused(
            "too_many_channels", f"Over {MAX_SHARED_FIELDS} fields stand beside a list of readings."
        )
    # The wrapper's own numbers (a count, a battery level) would repeat with each reading, so they stay out.
    shared = {name: shared[name] for name in sorted(shared) if name_role(name) is not Role.CHANNEL}
    for row in rows:
        fields = shared | flatten(row)
        if "name" in row and "value" in row and "metric" not in fields and type(row["name"]) is str:
            fields["metric"] = fields.pop("name")  # in one device's list, a name says what was measured
        yield Entry(format, fields)


def is_batch(items: list[Any]) -> bool:
    """Whether these are readings in their own right: objects that each say when, or of what."""
    own = (Role.TIME, Role.MAYBE_TIME, Role.DEVICE, Role.SENSOR, Role.METRIC, Role.NAME)
    return all(type(item) is dict for item in items) and any(name_role(name) in own for name in items[0])


def name_role(name: str) -> Role:
    return _role(name) if len(name) <= MAX_NAME_LENGTH else Role.CHANNEL


@lru_cache(4096)
def _role(name: str) -> Role:
    return meaning_of(name.strip()).role


def flatten(value: dict[str, Any] | list[Any]) -> dict[str, Any]:
    """Nested objects and lists as one object with dotted names."""
    if (
        type(value) is dict
        and len(value) <= MAX_FIELDS
        and {dict, list}.isdisjoint(map(type, value.values()))
    ):
        return value
    flat: dict[str, Any] = {}
    _flatten(value, "", 1, flat)
    return flat


def _flatten(value: dict[str, Any] | list[Any], prefix: str, depth: int, flat: dict[str, Any]) -> None:
    if depth > MAX_DEPTH:
        raise too_deep()
    if len(prefix) > MAX_NAME_LENGTH:
        raise name_too_long(prefix)
    if len(flat) + len(value) > MAX_FIELDS:
        raise Refused("too_many_channels", f"One reading has over {MAX_FIELDS:,} fields.")
    for name, item in value.items() if isinstance(value, dict) else enumerate(value):
        if type(item) is dict or type(item) is list:
            _flatten(item, f"{prefix}{name}.", depth + 1, flat)
        else:
            flat[f"{prefix}{name}"] = item


def too_deep() -> Refused:
    return Refused("too_deep", f"The message nests more than {MAX_DEPTH} levels deep.")
