"""JSON messages that differ only in their numbers, turned into columns without parsing each.

The first message is parsed, and one compiled pass holds the others to its text. At the first message that
differs otherwise, or has a number that takes care to read, the whole batch is left to the parser.
"""

import re
from typing import Any

import numpy as np
import orjson

from streamcpd.formats.plan.same_shape import Columns, columns_of
from streamcpd.formats.records import VALUE, RecordTable
from streamcpd.formats.values.numbers import Typed
from streamcpd.jit import helper, kernel

LONGEST_MESSAGE = 4096  # bytes
_MOST_DIGITS = 15  # a float holds these exactly, so one division rounds as a parser does
_POWERS = 10.0 ** np.arange(_MOST_DIGITS + 1)
_MINUS, _DOT, _ZERO, _NINE = b"-.09"
_TEXT_OR_NUMBER = re.compile(rb'"(?:[^"\\]|\\.)*"|(-?\d[\d.eE+-]*)')


def columns_in(table: RecordTable) -> Columns | None:
    """As `columns_of` the parsed values, with arrays for the numbers. The first must be valid JSON."""
    first = table[0].value or b""
    if len(first) > LONGEST_MESSAGE:
        return None
    edges = [0, *(at for found in _TEXT_OR_NUMBER.finditer(first) if found[1] for at in found.span()), None]
    texts = [first[start:end] for start, end in zip(edges[::2], edges[1::2], strict=True)]
    numbers, has_fraction = np.empty((len(texts) - 1, len(table))), np.zeros(len(texts) - 1, np.bool_)
    data, wanted = np.frombuffer(table.data, np.uint8), np.frombuffer(b"".join(texts), np.uint8)
    places, ends = table.rows[:, VALUE : VALUE + 2].copy(), np.cumsum([len(text) for text in texts])
    if not _read_numbers(data, places, wanted, ends, numbers, has_fraction):
        return None
    # With each number's position in its place, the fields tell which numbers they hold.
    numbered = b"".join(b"%d%b" % each for each in enumerate(texts[1:]))
    columns: dict[str, Any] = {}
    for name, [cell] in (columns_of([orjson.loads(texts[0] + numbered)]) or {}).items():
        if type(cell) is int:
            columns[name] = numbers[cell] if has_fraction[cell] else numbers[cell].astype(np.int64)
        else:
            columns[name] = Typed.of(type(cell), [cell] * len(table))
    return columns or None


@helper(_nrt=False, forceinline=True)
def _digits(data: Any, at: int, end: int, whole: int) -> tuple[int, int]:
    """`whole` with the digits at `at` appended, and the place after them."""
    while at < end and _ZERO <= data[np.uint64(at)] <= _NINE:
        whole, at = whole * 10 + int(np.int64(data[np.uint64(at)])) - _ZERO, at + 1
    return whole, at


@kernel(_nrt=False)
def _read_numbers(data: Any, places: Any, wanted: Any, ends: Any, numbers: Any, has_fraction: Any) -> bool:
    """`wanted` holds the texts around the numbers, which stop at `ends`."""
    for row in range(len(places)):
        at, end, matched = places[row, 0], places[row, 0] + places[row, 1], 0
        for column in range(len(ends)):
            if ends[column] - matched > end - at:
                return False
            while matched < ends[column]:
                if data[np.uint64(at)] != wanted[np.uint64(matched)]:
                    return False
                at, matched = at + 1, matched + 1
            if column == len(numbers):
                break
            is_negative = at < end and data[at] == _MINUS
            start = at + is_negative
            whole, at = _digits(data, start, end, 0)
            digits, decimals = at - start, 0
            if digits == 0 or (digits > 1 and data[start] == _ZERO):
                return False
            if at < end and data[at] == _DOT:
                whole, after = _digits(data, at + 1, end, whole)
                at, decimals, has_fraction[column] = after, after - at - 1, True
                if decimals == 0:
                    return False
            if digits + decimals > _MOST_DIGITS or (is_negative and whole == decimals == 0):
                return False
            numbers[column, row] = (-1.0 if is_negative else 1.0) * (whole / _POWERS[decimals])
        if at != end:
            return False
    return True
