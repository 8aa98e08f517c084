"""Splits an object into its own fields and the readings that are nested in it.

Only names and the nesting decide whether anything is nested, so one message speaks for all of its shape.
The exceptions are lists of objects and text that holds JSON, which `same_shape` leaves alone.
"""

from collections.abc import Iterable
from contextlib import suppress
from functools import lru_cache
from typing import Any, NamedTuple

from streamcpd.formats.codecs.json_text import load_json
from streamcpd.formats.plan import identifying as known
from streamcpd.formats.plan.field_names import Meaning, Role, further_meanings, squeeze, vocabulary
from streamcpd.formats.plan.identifying import CONTAINERS
from streamcpd.formats.plan.measures import housekeeping, is_radio_part
from streamcpd.formats.producers.entries import check_limits, name_role
from streamcpd.formats.refusals import MAX_NAME_LENGTH, MAX_READINGS, Refused, too_many_readings
from streamcpd.formats.values.numbers import to_number

NO_READINGS = "a list of other things"  # stands in for one

# fmt: off
_DEVICE_MAPS = vocabulary("devices things nodes machines assets meters stations hosts units")
_NO_DEVICES = CONTAINERS | vocabulary("""
    meta metadata header info status gps location position wifi env environment system stats config settings
    weather main sensor device time timestamp""")
_OTHER_LISTS = vocabulary("""
    alarms alerts errors warnings faults logs forecast forecasts schedule schedules neighbors neighbours links
    routes hops users commands""")
_OF_A_BATCH = vocabulary("""
    count size total length len n page limit offset interval period status code batchsize numreadings""")
# fmt: on
_OF_A_READING = (Role.TIME, Role.MAYBE_TIME, Role.DEVICE, Role.SENSOR, Role.METRIC, Role.NAME)
LISTS_OF_NAMES = ("columns", "measurements", "names", "fields", "headers", "channels")
_PAIR_NAMES = ("key", "name", "Key", "Name", "k")
_TAKEN = object()  # in place of a list that has become readings
_EPOCHS = 1e9  # no time is smaller


class Nested(NamedTuple):
    path: str  # dotted; "" for the object itself
    rows: list[dict[str, Any]]
    names: list[str] | None = None  # of the devices, where each row is one


def split(value: dict[str, Any]) -> tuple[dict[str, Any], list[Nested]]:
    if are_devices(value):
        return {}, [Nested("", list(value.values()), list(value))]
    own: dict[str, Any] = {}
    nested: list[Nested] = []
    _walk(value, "", 1, own, nested)
    if nested and measurements_in(own):
        for other in [each for each in nested if not _is_surely_readings(each)]:
            own[other.path] = NO_READINGS
        nested = list(filter(_is_surely_readings, nested))
    return own, nested


def measurements_in(fields: dict[str, Any]) -> list[str]:
    """The numbers of a wrapper that are neither about the batch nor housekeeping."""
    names = [
        name
        for name, value in fields.items()
        if value is not None and name_role(name) is Role.CHANNEL and to_number(value) is not None
    ]
    return list(_real(tuple(names))) if sum(map(len, names)) < 2000 else names


@lru_cache(1024)
def _real(names: tuple[str, ...]) -> tuple[str, ...]:
    idle = {*housekeeping(names), *further_meanings(dict.fromkeys(names, Meaning(Role.CHANNEL)))}
    return tuple(
        name
        for name in names
        if name not in idle
        and squeeze(name.rpartition(".")[2]) not in _OF_A_BATCH
        and not (known.tells(name) and (known.is_spelt_as_id(name) or known.is_in_label_map(name)))
    )


def are_devices(value: dict[str, Any], name: str = "") -> bool:
    """Whether each key is a device's name, as in {"boiler": {"temperature": 21}}."""
    if not value or not all(type(item) is dict and item for item in value.values()):
        return False
    if squeeze(name) in _DEVICE_MAPS:
        return True
    return not name and all(
        len(key) <= MAX_NAME_LENGTH
        and squeeze(key) not in _NO_DEVICES
        and not known.is_quantity_alone(key)
        and any(name_role(field) is Role.TIME or known.is_quantity(field[:40]) for field in item)
        for key, item in value.items()
    )


def holds_json(name: str, text: str) -> bool:
    return text.startswith(("{", " {", "\n{")) and name_role(name) is Role.CHANNEL


def _walk(value: dict[str, Any], prefix: str, depth: int, own: dict[str, Any], nested: list[Nested]) -> None:
    check_limits(prefix, depth, len(own) + len(value))
    if table := _named_cells(value):
        header, cells = table
        rows = value[cells] if type(value[cells][0]) is list else [value[cells]]
        nested.append(Nested(prefix + "rows", [dict(zip(value[header], row, strict=True)) for row in rows]))
        value = {name: item for name, item in value.items() if name not in table}
    columns = _side_by_side(value)
    if columns:
        if len(next(iter(columns.values()))) > MAX_READINGS:
            raise too_many_readings()
        names = ["time" if is_list_of_times(n) and name_role(n) is not Role.TIME else n for n in columns]
        rows = [dict(zip(names, row, strict=True)) for row in zip(*columns.values(), strict=True)]
        nested.append(Nested(prefix[:-1], rows))
    for name, item in value.items():
        path = prefix + name
        if type(item) is str and holds_json(name, item):
            with suppress(Refused):
                item = load_json(item.encode(errors="replace"))
        if name in columns:
            continue
        if type(item) is list:
            item = _in_list(item, path, nested)
        if type(item) is not dict:
            if item is not _TAKEN:
                own[path] = item
        elif are_devices(item, name or "?"):
            nested.append(Nested(path, list(item.values()), list(item)))
        else:
            _walk(item, path + ".", depth + 1, own, nested)


def _named_cells(value: dict[str, Any]) -> tuple[str, str] | None:
    """The fields of a list of names and of a row or rows of cells for them."""
    names = next((name for name in LISTS_OF_NAMES if type(value.get(name)) is list), None)
    cells = next((name for name in ("values", "rows", "data") if type(value.get(name)) is list), None)
    if not names or not cells or not 0 < len(value[cells]) <= MAX_READINGS:
        return None
    rows = value[cells] if type(value[cells][0]) is list else [value[cells]]
    fit = all(type(row) is list and len(row) == len(value[names]) for row in rows)
    return (names, cells) if fit and set(map(type, value[names])) == {str} else None


def _side_by_side(value: dict[str, Any]) -> dict[str, list[Any]]:
    """A list for each field, one of them of times."""
    lists = {name: item for name, item in value.items() if type(item) is list and item}
    times = [name for name, item in lists.items() if is_list_of_times(name) and type(item[0]) is not dict]
    if not times:
        return {}
    return {name: item for name, item in lists.items() if len(item) == len(lists[min(times)])}


def is_list_of_times(name: str) -> bool:
    return name_role(name) is Role.TIME or name.casefold() in ("times", "timestamps")


def _in_list(items: list[Any], path: str, nested: list[Nested]) -> Any:
    """What stands in the list's place: mostly an object with the items by position."""
    leaf = path.rpartition(".")[2]
    if len(items) > MAX_READINGS and type(items[0]) in (dict, list):
        raise too_many_readings()
    if items and all(type(item) is dict for item in items):
        if is_radio_part(leaf) or squeeze(leaf) in _OTHER_LISTS:
            return NO_READINGS
        if (known.is_label_map(leaf) or leaf == "attributes") and (labels := _labels(items)):
            return labels
        if any(map(_is_of_a_reading, items[0])):
            nested.append(Nested(path, items))
            return _TAKEN
    elif rows := timed_pairs(items):
        nested.append(Nested(path, rows))
        return _TAKEN
    check_limits(path, 0, len(items))
    return {str(place): item for place, item in enumerate(items)}


def timed_pairs(items: list[Any]) -> list[dict[str, Any]]:
    """[[time, value], ...] or the other way round, as rows."""
    if not items or not all(type(item) is list and len(item) == 2 for item in items):
        return []
    for time, value in ((0, 1), (1, 0)):
        if all(_is_time(item[time]) for item in items):
            return [{"time": item[time], "value": item[value]} for item in items]
    return []


def _is_time(cell: Any) -> bool:
    return (
        cell >= _EPOCHS if type(cell) in (int, float) else type(cell) is str and cell[4:5] == cell[7:8] == "-"
    )


def _labels(items: Iterable[dict[str, Any]]) -> dict[str, Any]:
    """[{"key": "host", "value": "a"}, ...] as a map, if every value is text."""
    labels = {}
    for item in items:
        name = next((item[each] for each in _PAIR_NAMES if each in item), None)
        value = item.get("value", item.get("Value"))
        if type(name) is not str or type(value) is not str or len(item) > 2:
            return {}
        labels[name] = value
    return labels


def _is_of_a_reading(name: str) -> bool:
    """Whether a field says when, or of what."""
    return name_role(name) in _OF_A_READING or (len(name) < 60 and _names_something(name))


@lru_cache(4096)
def _names_something(name: str) -> bool:
    return known.tells(name) is not None or known.metric_rank(name) is not None or name in ("index", "idx")


def _is_surely_readings(nested: Nested) -> bool:
    """Asked only where the object has measurements of its own."""
    if nested.names or squeeze(nested.path.rpartition(".")[2]) in CONTAINERS - {"events"} or not nested.path:
        return True
    return any(known.is_value(name[:40]) or known.is_quantity(name[:40]) for name in nested.rows[0])
