"""Parsed JSON messages of one shape, turned into columns.

The columns are what `entries.json_entries` would give for each message, side by side.
"""

from collections import defaultdict
from collections.abc import Sequence
from operator import itemgetter
from typing import Any

from streamcpd.formats.plan.field_names import Role
from streamcpd.formats.producers.entries import name_role
from streamcpd.formats.refusals import MAX_NAME_LENGTH
from streamcpd.formats.values.numbers import Typed

FEWEST_ROWS = 12  # below this, arrays cost more than they save
_MOST_COLUMNS, _DEEPEST = 1024, 6

Columns = dict[str, Sequence[Any]]


def columns_of(values: Sequence[Any]) -> Columns | None:
    """None unless the values have one shape, and each is one reading."""
    first = values[0]
    if type(first) is list and len(first) < 2:
        return None
    columns: Columns = {}
    if type(first) is dict or type(first) is list:
        return columns if _spread(values, "", 1, columns) else None
    column = Typed(values)
    return {"value": column} if column.kinds <= {int, float} else None


def by_shape(values: Sequence[Any]) -> list[list[int]]:
    """Indices of the values, grouped by their outermost shape."""
    groups: dict[object, list[int]] = defaultdict(list)
    for index, value in enumerate(values):
        kind = type(value)
        groups[
            tuple(value) if kind is dict else len(value) if kind is list else kind is float or kind
        ].append(index)
    return list(groups.values())


def _spread(values: Sequence[Any], prefix: str, depth: int, columns: Columns) -> bool:
    first = values[0]
    if depth > _DEEPEST or len(prefix) > MAX_NAME_LENGTH or len(columns) + len(first) > _MOST_COLUMNS:
        return False
    if type(first) is dict and first:
        # Only a dict takes text as an index, so the getters below check the type.
        try:
            if sum(map(len, values)) != len(first) * len(values):
                return False
            parts = {name: Typed(map(itemgetter(name), values)) for name in first}
        except (KeyError, TypeError):
            return False
    elif set(map(type, values)) == {list} and len(set(map(len, values))) == 1 and first:
        parts = {str(place): Typed(column) for place, column in enumerate(zip(*values, strict=True))}
    else:
        return False
    for name, column in parts.items():
        kinds = column.kinds
        if dict not in kinds and list not in kinds:
            if prefix + name in columns:
                return False
            columns[prefix + name] = column
        elif (
            len(kinds) > 1
            or (depth == 1 and _may_hold_readings(name, column, type(first) is list))
            or not _spread(column, f"{prefix}{name}.", depth + 1, columns)
        ):
            return False
    return True


def _may_hold_readings(name: str, column: list[Any], in_list: bool) -> bool:
    if in_list:
        return type(column[0]) is dict
    return type(column[0]) is list and (name_role(name) is Role.TIME or dict in map(type, column[0][:1]))
