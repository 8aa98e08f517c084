"""Blocks of regular CSV rows, parsed by Arrow.

A block is regular if each line is one whole row of plainly spelt numbers. For any other, `rows` gives the
same readings more slowly, and names the line of each fault.
"""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as arrow
from pyarrow import csv

from streamcpd.formats.files.dialect import Dialect, csv_reader
from streamcpd.formats.values.coded import Coded
from streamcpd.formats.values.numbers import GAPS, Column, to_number

_GAPS = sorted({spell(gap) for gap in GAPS for spell in (str.lower, str.upper, str.title)})
_LONGEST_LINE = 100_000  # with quotes; Python's reader takes no longer cell
_TEXT = arrow.dictionary(arrow.int32(), arrow.string())
_ISO = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d{1,6})?)?(?P<zone>Z|[-+]\d\d:?\d\d)?)?", re.ASCII)
_TIMES = [
    (re.compile(r"[1-9]\d{0,18}", re.ASCII), arrow.int64()),
    (re.compile(r"[1-9]\d{0,12}([.,]\d+)?", re.ASCII), arrow.float64()),
]


def time_type(cells: Sequence[str]) -> Any:
    """The type in which Arrow reads such times as `TimeReader` does in UTC, or None."""
    matches = list(map(_ISO.fullmatch, cells))
    if all(matches) and len(zones := {bool(match and match["zone"]) for match in matches}) == 1:
        return arrow.timestamp("us", "UTC" if zones.pop() else None)
    return next((kind for pattern, kind in _TIMES if all(map(pattern.fullmatch, cells))), None)


def columns_in(
    text: str,
    lines: int,
    dialect: Dialect,
    numeric: Collection[str],
    mark: str | None,
    times: Mapping[str, Any],
) -> dict[str, Column] | None:
    """None unless the block is regular. `times` are the types of further columns."""
    delimiter, names = dialect.delimiter, dialect.names
    if not numeric or delimiter in (" ", '"') or not delimiter.isascii() or _may_be_misparsed(text, dialect):
        return None
    number = arrow.float64() if mark else arrow.int64()  # the first fraction must show the decimal mark
    types = dict.fromkeys(names, _TEXT) | dict(times) | dict.fromkeys(numeric, number)
    data = text.encode(errors="replace")
    if mark is None and (b"0x" in data or b"0X" in data):  # Arrow takes these for integers
        return None
    try:
        table = csv.read_csv(
            arrow.BufferReader(data),
            csv.ReadOptions(use_threads=False, block_size=len(data) + 1, column_names=names),
            csv.ParseOptions(delimiter=delimiter),
            csv.ConvertOptions(
                check_utf8=False, column_types=types, null_values=_GAPS, decimal_point=mark or "."
            ),
            arrow.system_memory_pool(),  # Arrow's own holds on to what is freed
        )
    except arrow.ArrowInvalid:
        return None
    arrays = {name: table[name].chunk(0) for name in names} if table.num_rows == lines else {}
    if not arrays or any(arrays[name].null_count for name in (names[0], *times)):
        return None
    return {name: column_of(array) for name, array in arrays.items()}


def column_of(array: Any) -> Column:
    if arrow.types.is_dictionary(array.type):
        return Coded(
            _numbers(array.indices), lambda: [cell.lstrip(" ") for cell in array.dictionary.to_pylist()]
        )
    return _numbers(array)  # type: ignore[no-any-return]


def _numbers(array: Any) -> Any:
    """Arrow's own conversion imports pandas where it can, which takes longer than a million rows."""
    is_time = arrow.types.is_timestamp(array.type)
    kind = (
        "datetime64[us]"
        if is_time
        else f"{'f' if array.type == arrow.float64() else 'i'}{array.type.bit_width // 8}"
    )
    validity, data = array.buffers()
    numbers = np.frombuffer(data, kind, len(array))
    if not array.null_count:
        return numbers
    is_there = np.unpackbits(np.frombuffer(validity, np.uint8), count=len(array), bitorder="little")
    return np.where(is_there, numbers, np.nan)


def _may_be_misparsed(text: str, dialect: Dialect) -> bool:
    """For a quote after padding or left open, and for a header of numbers that comes again."""
    if '"' in text:
        last = text[text.rfind("\n", 0, -1) + 1 :]
        if (
            ' "' in text
            or len(last) > _LONGEST_LINE
            or len(list(csv_reader([last, "\n"], dialect.delimiter))) < 2
        ):
            return True
    header = dialect.header or ()
    return (
        any(to_number(cell) is not None for cell in header if cell)
        and f"\n{dialect.delimiter.join(header)}\n" in f"\n{text}"
    )
