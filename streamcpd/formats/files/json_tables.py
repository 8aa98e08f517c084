"""A whole table as one JSON object, in the forms that pandas and `json.dump` write."""

from collections.abc import Iterable, Sequence
from typing import Any

from streamcpd.formats.plan.column_kinds import holds_dates, holds_epochs
from streamcpd.formats.plan.field_names import Role
from streamcpd.formats.producers.entries import name_role
from streamcpd.formats.values.times import TimeReader
from streamcpd.settings.reading import ReadingSettings

_FEWEST_ROWS = 10  # fewer are more likely one reading's vector
_MOST_NAME_BYTES = 256 << 20  # every row repeats the names

Row = dict[str, Any]


def rows_in(table: Any) -> list[Row]:
    """Empty if it is no such table."""
    if type(table) is not dict or not table:
        return []
    names, data, index = map(table.get, ("columns", "data", "index"))
    if type(names) is list and type(data) is list and all(type(row) is list for row in data):
        if any(len(row) != len(names) for row in data):
            return []
        return _with_times(_rows(list(map(str, names)), data), index if type(index) is list else [])
    parts = list(table.values())
    if all(type(part) is dict for part in parts):
        if _is_index(list(table)):
            return _with_times(parts, list(table))
        index = list(parts[0])
        if _is_index(index) and all(list(part) == index for part in parts):
            return _with_times(
                _rows(list(table), list(zip(*(p.values() for p in parts), strict=True))), index
            )
        return []
    lists = {name: part for name, part in table.items() if type(part) is list}
    count = max(map(len, lists.values()), default=0)
    lists = {name: part for name, part in lists.items() if len(part) == count}
    if count < _FEWEST_ROWS or any(type(part[0]) is dict for part in lists.values()):
        return []
    if any(name_role(name) is Role.TIME for name in lists):  # a message can have this form too
        return []
    return _rows(list(lists), list(zip(*lists.values(), strict=True)))


def _rows(names: list[str], cells: Sequence[Iterable[Any]]) -> list[Row]:
    if len(cells) * sum(map(len, names)) > _MOST_NAME_BYTES:
        return []
    return [dict(zip(names, row, strict=True)) for row in cells]


def _is_index(keys: list[str]) -> bool:
    return len(keys) >= _FEWEST_ROWS and (all(map(str.isdigit, keys)) or _are_times(keys))


def _are_times(index: list[Any]) -> bool:
    times = TimeReader(ReadingSettings())
    return holds_dates(times, index) or holds_epochs(times, index)


def _with_times(rows: list[Row], index: list[Any]) -> list[Row]:
    if len(index) != len(rows) or not _are_times(index):
        return rows
    return [{"time": time} | row for time, row in zip(index, rows, strict=True)]
