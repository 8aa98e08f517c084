"""JSON of no known producer: a number, a vector, an object, or readings nested in any of these.

A nested reading gets its wrapper's text, ids and time. The wrapper's own measurements are a reading of
their own, so no number is repeated or lost.
"""

from collections.abc import Collection, Iterator
from contextlib import suppress
from typing import Any

from streamcpd.formats.codecs.json_text import load_json
from streamcpd.formats.plan import identifying as known
from streamcpd.formats.plan.field_names import Role, squeeze
from streamcpd.formats.plan.identifying import CONTAINERS, OUTER, PARENT
from streamcpd.formats.plan.patterns import find
from streamcpd.formats.plan.series_names import checked, value_name
from streamcpd.formats.producers.entries import Entry, check_limits, flatten, is_flat, name_role
from streamcpd.formats.producers.nesting import Nested, holds_json, measurements_in, split, timed_pairs
from streamcpd.formats.refusals import MAX_NAME_LENGTH, Refused, quoted
from streamcpd.formats.values.numbers import to_number

MAX_SHARED_FIELDS = 64  # that a message states once for a whole list of readings

ITEM_IDS = ("id", "name", "key", "label", "alias", "index", "idx", "channel", "address", "port", "no")
_NAMING = (Role.DEVICE, Role.SENSOR, Role.METRIC, Role.NAME)
_MOST_ITEM_ID = 99_999  # a larger number is more likely of a row
_TIMES = (Role.TIME, Role.MAYBE_TIME)


def value_entries(value: Any, format: str) -> Iterator[Entry]:
    """For all but an object."""
    if type(value) is not list:
        yield Entry("number" if format == "json" else format, {"value": value})
    elif value and all(type(item) is dict for item in value):
        yield from _rows(Nested("", value), Entry(format, {}), 1)
    elif len(value) == 1 and type(value[0]) is not list:
        yield Entry(format, {"value": value[0]})
    elif rows := timed_pairs(value):
        yield from _rows(Nested("", rows), Entry(format, {}), 1)
    elif value:
        yield Entry(format, flatten(value))


def object_entries(value: dict[str, Any], wrapper: Entry, depth: int = 1) -> Iterator[Entry]:
    """`wrapper` gives the format, the fields to share and the form."""
    if is_flat(value) and not any(
        type(item) is str and holds_json(name, item) for name, item in value.items()
    ):
        yield within(wrapper, value)
        return
    check_limits("", depth, 0)
    own, nested = split(value)
    measured = measurements_in(own) if nested else []
    if measured or not nested:
        yield within(wrapper, own)
    if nested:
        inner = around(within(wrapper, own))
        for each in nested:
            yield from _rows(each, inner, depth + 1, measured)


def within(wrapper: Entry, own: dict[str, Any], namers: tuple[str, ...] = ()) -> Entry:
    """An entry with the wrapper's fields before its own."""
    form = wrapper.form
    if not wrapper.fields and not namers:
        return Entry(wrapper.format, own, tags=wrapper.tags, form=form, is_aside=wrapper.is_aside)
    shared = {OUTER + name if name in own else name: item for name, item in wrapper.fields.items()}
    outer_namers = tuple(OUTER + name if name in own else name for name in form.namers)
    return wrapper._replace(
        fields=shared | own, form=form._replace(namers=(*outer_namers, *namers), outer=len(shared))
    )


def around(entry: Entry) -> Entry:
    """The entry as a wrapper: without its measurements, which only settings can then name."""
    fields, namers = entry.fields, entry.form.namers
    shared = {name: item for name, item in fields.items() if name in namers or _is_shared(name, item)}
    if len(shared) > MAX_SHARED_FIELDS:
        shared = {name: item for name, item in shared.items() if name in namers or _matters(name)}
    if len(shared) > MAX_SHARED_FIELDS:
        raise too_many_shared()
    numbers = {name: item for name, item in fields.items() if name not in shared}
    return entry._replace(
        fields=shared, tags={**entry.tags, **numbers} if len(numbers) <= MAX_SHARED_FIELDS else {}
    )


def _is_shared(name: str, item: Any) -> bool:
    if name_role(name) is not Role.CHANNEL or to_number(item) is None:
        return True
    return _matters(name) and (
        known.is_spelt_as_id(name) or (known.is_in_label_map(name) and type(item) is str)
    )


def _matters(name: str) -> bool:
    return len(name) <= MAX_NAME_LENGTH and (name_role(name) in _TIMES or known.tells(name) is not None)


def _rows(nested: Nested, wrapper: Entry, depth: int, measured: Collection[str] = ()) -> Iterator[Entry]:
    """`measured` are the wrapper's own channels."""
    first, ids = nested.rows[0], () if nested.names else _ids_of(nested.rows)
    title = ".".join(part for part in nested.path.split(".") if squeeze(part) not in CONTAINERS)
    is_named = bool(nested.names or ids) or any(map(_names_a_reading, first))
    # A history or a forecast of what the wrapper measures must not share its channels.
    is_apart = not is_named and not first.keys().isdisjoint(measured)
    wrapper = wrapper._replace(
        is_aside=wrapper.is_aside or bool(measured or (nested.path and len(nested.rows) > 1))
    )
    if title and not is_apart and not nested.names:
        if is_named or not any(known.is_value(name[:40]) for name in first):
            wrapper = _under(wrapper, title)
        else:
            wrapper = wrapper._replace(fields=wrapper.fields | {"metric": title})
    for place, row in enumerate(nested.rows):
        inner = _under(wrapper, nested.names[place]) if nested.names else wrapper
        if PARENT in inner.fields and type(row.get("values")) is dict:  # as ThingsBoard nests them
            row = {name: item for name, item in row.items() if name != "values"} | row["values"]
        if is_apart:
            row = {
                (name if name_role(name) in _TIMES else f"{nested.path}.{name}"): row[name] for name in row
            }
        elif type(row.get("name")) is str and "value" in row and "metric" not in row | inner.fields:
            row = {"metric" if name == "name" else name: item for name, item in row.items()}
        if own_ids := tuple(name for name in ids if type(row.get(name)) in (str, int)):
            inner = within(inner, {name: row[name] for name in own_ids}, own_ids)
            row = {name: item for name, item in row.items() if name not in own_ids}
        yield from object_entries(row, inner, depth)


def _names_a_reading(name: str) -> bool:
    return name_role(name) in _NAMING or known.metric_rank(name[:40]) is not None


def _under(wrapper: Entry, name: str) -> Entry:
    """The wrapper of what stands under a device's name."""
    parent = "/".join(filter(None, [value_name(wrapper.fields.get(PARENT)), name]))
    form = wrapper.form._replace(namers=tuple(dict.fromkeys([*wrapper.form.namers, PARENT])))
    return wrapper._replace(fields=wrapper.fields | {PARENT: checked(parent)}, form=form)


def _ids_of(rows: list[dict[str, Any]]) -> tuple[str, ...]:
    """The fields that tell the items of a list apart as sensors, and not as rows."""
    first = rows[0]
    names = [name for name in first if name.casefold() in ITEM_IDS and type(first[name]) in (str, int)]
    if not names:
        return ()
    if any(known.is_value(name[:40]) for name in first):
        names = [name for name in names if known.metric_rank(name) is None]
    times = [name for name in first if name_role(name) in _TIMES]
    are_at_once = not times or (len(rows) > 1 and rows[1].get(times[0]) == first[times[0]])
    if any(name_role(name) in (Role.DEVICE, Role.SENSOR) for name in first):
        names = [name for name in names if name.casefold() not in ("id", "index", "idx", "no")]
    return tuple(
        name
        for name in names
        if (to_number(first[name]) is None and not known.is_random(first[name]))
        or (are_at_once and not (to_number(first[name]) or 0) > _MOST_ITEM_ID)
    )


def entries_at(path: list[str], value: Any, wrapper: Entry, whole: str) -> Iterator[Entry]:
    """The readings at the place that the setting readings_field gives."""
    if type(value) is str and value.lstrip().startswith(("{", "[")):
        with suppress(Refused):
            value = load_json(value.encode(errors="replace"))
    if type(value) is list and value and all(type(item) is dict for item in value):
        if not path:
            yield from _rows(Nested("", value), wrapper, 1)
        for item in value if path else ():
            yield from entries_at(path, item, wrapper, whole)
    elif not path and type(value) is dict:
        yield from object_entries(value, wrapper)
    elif not path:
        yield from (within(wrapper, entry.fields) for entry in value_entries(value, wrapper.format))
    elif type(value) is dict and path[0] == "*":
        devices = {name: item for name, item in value.items() if type(item) in (dict, list)} or value
        outer = around(within(wrapper, {name: value[name] for name in value if name not in devices}))
        for name, item in devices.items():
            yield from entries_at(path[1:], item, _under(outer, name), whole)
    else:
        names = value if type(value) is dict else {}
        size = next((size for size in range(len(path), 0, -1) if find(".".join(path[:size]), names)), 0)
        if not size:
            raise Refused(
                "no_numbers", f"The message has nothing at {quoted(whole)}, which readings_field names."
            )
        name = str(find(".".join(path[:size]), names))
        others = split({each: item for each, item in names.items() if each != name})[0]
        yield from entries_at(path[size:], names[name], around(within(wrapper, others)), whole)


def too_many_shared() -> Refused:
    return Refused("too_many_channels", f"Over {MAX_SHARED_FIELDS} fields stand beside a list of readings.")
