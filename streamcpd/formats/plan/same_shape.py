"""Parsed JSON messages of one shape, turned into columns.

The columns are what `producers.plain` would give for each message, side by side.
"""

from collections import defaultdict
from collections.abc import Sequence
from operator import itemgetter
from typing import Any

from streamcpd.formats.plan.field_names import Role
from streamcpd.formats.producers.entries import name_role
from streamcpd.formats.producers.envelope import may_hold_a_message
from streamcpd.formats.producers.nesting import LISTS_OF_NAMES, are_devices, is_list_of_times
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
    if type(first) is dict and are_devices(first):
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
            if prefix + name in columns or (str in kinds and _may_hold_json(name, column)):
                return False
            columns[prefix + name] = column
        elif (
            len(kinds) > 1
            or _may_hold_readings(name, column[0], type(first) is list)
            or not _spread(column, f"{prefix}{name}.", depth + 1, columns)
        ):
            return False
    return True


def _may_hold_readings(name: str, item: Any, in_list: bool) -> bool:
    if type(item) is dict:
        return in_list or are_devices(item, name or "?")
    has_names = name in LISTS_OF_NAMES and str in map(type, item)
    return is_list_of_times(name) or has_names or (in_list and len(item) == 2)


def _may_hold_json(name: str, column: Typed) -> bool:
    if name_role(name) is not Role.CHANNEL:
        return False
    texts = "\n" + "\n".join(
        column if len(column.kinds) == 1 else [cell for cell in column if type(cell) is str]
    )
    return "{" in texts or may_hold_a_message(name, texts)
