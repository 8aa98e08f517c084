"""Field values as numbers.

A value is a number, a gap (NaN: null, NA, an empty cell) or neither (None: text, true, false).
`number_column` gives exactly what `to_number` gives for each item.
"""

import math
import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamcpd.formats.values.coded import Coded, distinct

Column = Sequence[Any] | NDArray[Any]

GAPS = frozenset(
    ["", "-", "--", "–", "—", "?", ".", "na", "n/a", "n.a.", "<na>", "null", "none", "nil", "missing", "\\n"]
) | {"#n/a", "#na", "#nv", "#div/0!", "#value!", "#num!", "#ref!", "#null!"}
SWITCHES = {"true": 1.0, "false": 0.0}
_WITH_UNIT = re.compile(
    r"([-+]?[0-9]{1,20}(?:\.[0-9]{1,20}|,[0-9]{1,2})?) ?(?:[^\s\d.,:;=/|_-][^\s,;=]{0,9})?"
)


class Typed(list[Any]):
    """A column that knows the types of its items, which are costly to look at twice."""

    def __init__(self, items: Iterable[Any]) -> None:
        super().__init__(items)
        self.kinds = set(map(type, self))

    @classmethod
    def of(cls, kind: type, items: Iterable[Any]) -> "Typed":
        column = cls(())
        column += items
        column.kinds = {kind}
        return column


def kinds_of(column: Sequence[Any]) -> set[type]:
    return column.kinds if isinstance(column, Typed) else set(map(type, distinct(column)))


def to_number(value: Any, switches: bool = False) -> float | None:
    """`switches` is for a field that was asked for. True and false then count as 1 and 0, and a number in
    text may have a unit or a decimal comma."""
    kind = type(value)
    if kind is float:
        return value  # type: ignore[no-any-return]
    if kind is int:
        return float(value) if value.bit_length() < 1024 else math.inf
    if kind is str:
        if value.isascii() and "_" not in value:  # float() would take "1_000", which is a name
            try:
                return float(value)
            except ValueError:
                pass
        word = value.strip().lower()
        if word in GAPS:
            return math.nan
        if switches and (dressed := _WITH_UNIT.fullmatch(word)):
            return float(dressed[1].replace(",", "."))
        return SWITCHES.get(word) if switches else None
    if value is None:
        return math.nan
    return float(value) if switches and kind is bool else None


def plain_numbers(texts: Sequence[str]) -> NDArray[np.float64] | None:
    """The numbers that these texts spell, or None unless every one does."""
    try:
        numbers = np.fromiter(map(float, texts), np.float64, len(texts))
    except ValueError:
        return None
    joined = "".join(texts)
    return numbers if joined.isascii() and "_" not in joined else None


def number_column(
    column: Column, switches: bool = False
) -> tuple[NDArray[np.float64], NDArray[np.bool_] | None]:
    """The numbers, NaN where there is none, and a mask of the items that are not even gaps, if any."""
    if isinstance(column, Coded):
        values, is_text = number_column(column.values, switches)
        return values[column.codes], None if is_text is None else is_text[column.codes]
    if isinstance(column, np.ndarray):
        if column.dtype.kind in "fiu":
            return column.astype(np.float64, copy=False), None
        column = column.tolist()
    kinds = kinds_of(column)
    if kinds <= {float, int}:
        return np.fromiter(column, np.float64, len(column)), None
    if kinds <= {float, int, type(None)}:
        return np.array(column, np.float64), None
    if kinds == {str} and (numbers := plain_numbers(column)) is not None:
        return numbers, None
    if kinds <= {str, bool, type(None)}:  # a unit or a status: few different values
        known = {item: to_number(item, switches) for item in set(column)}
        if set(known.values()) == {None}:
            return np.full(len(column), np.nan), np.ones(len(column), np.bool_)
        found = list(map(known.__getitem__, column))
    else:
        found = [to_number(item, switches) for item in column]
    return np.array(found, np.float64), np.array([number is None for number in found])
