"""Rows of CSV as a message. Without a header line, the fields are `column 1`, `column 2` and so on.

A cell that holds a date is the time, and text before the first number names the sensor.
"""

import csv
import io
import re
from collections.abc import Iterator
from typing import Any

from streamcpd.formats.plan.clocks import PLAIN_FROM
from streamcpd.formats.plan.fields import Form
from streamcpd.formats.producers.entries import Context, Entry
from streamcpd.formats.refusals import MAX_FIELDS, Refused, quoted
from streamcpd.formats.values.dates import CLOCK_ALONE
from streamcpd.formats.values.numbers import to_number
from streamcpd.formats.values.times import AMBIGUOUS, TimeReader
from streamcpd.limits import MIN_TIME
from streamcpd.settings.reading import ReadingSettings

_DELIMITERS = "\t;|,"
_ONE_OR_TWO = re.compile(r"[-+]?\d+,\d+")
_STATUS = re.compile(
    r"ok|on|off|good|bad|true|false|normal|info|warn(ing)?|error|alarm|fault|run(ning)?|idle|stop(ped)?",
    re.IGNORECASE,
)
_YEAR_2100 = 4_102_444_800_000_000
_TIMES = TimeReader(ReadingSettings())


def matches(text: str) -> bool:
    lines = text.split("\n", 2)[:2]
    delimiter = _delimiter(lines[0])
    cells = [
        cell.strip(' "\r').replace(",", ".") for line in lines for cell in line[:2000].split(delimiter or ",")
    ]
    return delimiter is not None and any(to_number(cell) is not None for cell in cells if cell)


def entries(text: str, context: Context) -> Iterator[Entry | Refused]:
    settings = context.settings
    if _ONE_OR_TWO.fullmatch(text):
        if settings.decimal == "comma":
            yield Entry("number", {"value": text.replace(",", ".")})
            return
        if settings.decimal is None and settings.message_format != "csv":
            raise Refused(
                "invalid_csv", f"{quoted(text)} could be one number or two. Set decimal to comma or point."
            )
    delimiter = _delimiter(text.partition("\n")[0]) or ","
    has_commas = settings.decimal == "comma" or (delimiter == ";" and settings.decimal is None)
    try:
        rows = [
            row for row in csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True) if row
        ]
    except csv.Error as error:
        raise Refused("invalid_csv", f"Not CSV ({error}): {quoted(text)}.") from None
    if max(map(len, rows), default=0) > MAX_FIELDS:
        raise Refused("too_many_channels", f"One reading has over {MAX_FIELDS:,} fields.")
    rows = [[_with_point(cell.strip()) if has_commas else cell.strip() for cell in row] for row in rows]
    header = rows.pop(0) if len(rows) > 1 and all(to_number(cell) is None for cell in rows[0]) else None
    for row in rows:
        if header is None:
            yield _by_position(row)
        elif len(row) == len(header):
            yield Entry("csv", dict(zip(header, row, strict=True)))
        else:
            yield Refused("invalid_csv", f"A row has {len(row)} cells and the header {len(header)}.")


def _delimiter(line: str) -> str | None:
    return next((mark for mark in _DELIMITERS if mark in line), None)


def _with_point(cell: str) -> str:
    return cell.replace(",", ".") if _ONE_OR_TWO.fullmatch(cell) else cell


def _by_position(row: list[str]) -> Entry:
    fields: dict[str, Any] = {}
    namers, has_number = [], False
    for place, cell in enumerate(row):
        name, number = f"column {place + 1}", to_number(cell)
        if (
            "date" not in fields
            and (number is None or place < 3 or place == len(row) - 1)
            and _is_time(cell, number)
        ):
            name = "date"
        elif "date" in fields and "time" not in fields and ":" in cell and CLOCK_ALONE.fullmatch(cell):
            name = "time"
        elif number is not None:
            has_number |= "." in cell
        elif not has_number and not _STATUS.fullmatch(cell) and place < len(row) - 1:
            namers.append(name)
        fields[name] = cell
    if "time" not in fields:
        fields = {"time" if name == "date" else name: cell for name, cell in fields.items()}
    return Entry("csv", fields, form=Form(tuple(namers[:3])))


def _is_time(cell: str, number: float | None) -> bool:
    time = _TIMES.one(cell)
    return time >= MIN_TIME or time == AMBIGUOUS if number is None else PLAIN_FROM <= time < _YEAR_2100
