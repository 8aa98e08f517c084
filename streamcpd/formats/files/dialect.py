"""A CSV file's delimiter, header and column names, found from its first lines."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any, NamedTuple

from streamcpd.errors import InputError
from streamcpd.formats.files.spellings import looks_numeric
from streamcpd.formats.plan.column_kinds import holds_dates, holds_epochs, is_gap, is_value, mostly, rises
from streamcpd.formats.plan.field_names import Role
from streamcpd.formats.producers.entries import name_role
from streamcpd.formats.refusals import MAX_FIELDS, quoted
from streamcpd.formats.values.dates import CLOCK_ALONE
from streamcpd.formats.values.numbers import GAPS, to_number
from streamcpd.formats.values.times import AMBIGUOUS, TimeReader
from streamcpd.limits import MIN_TIME
from streamcpd.settings.reading import ReadingSettings

DELIMITER_NAMES = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_ONE_COLUMN = "\x1f"  # a delimiter that no such file holds
_ROWS_LOOKED_AT = 400
_DECLARED = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)  # Excel's own first line
_DATE_THEN_CLOCK = re.compile(r"(?<=[-/.]\d\d) (?=\d\d?:\d\d)|(?<=[-/.]\d{4}) (?=\d\d?:\d\d)")
_COMMA_NUMBER = re.compile(r"\s*[-+]?\d+(,\d+([eE][-+]?\d+)?)?\s*")
_UNIT = re.compile(
    r"[\[(].*[\])]|\S{0,6}[°%/²³].{0,6}|[mkhµu]?(s|v|a|wh?|g|m|hz|pa|bar)|rpm|pp[mb]|psi|lux|db|utc"
    r"|deg ?[cf]?|units?|",
    re.IGNORECASE,
)


class Row(NamedTuple):
    line: int  # on which it ends, from 1
    cells: list[str]


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    names: list[str]
    header: list[str] | None  # as written, to know it when it comes again
    lines_before: int  # titles, the header and units
    notes: list[str]

    def __str__(self) -> str:
        if self.delimiter == _ONE_COLUMN:
            return "one column of text"
        return f"CSV with {DELIMITER_NAMES.get(self.delimiter, repr(self.delimiter))}"


def csv_reader(lines: Iterable[str], delimiter: str) -> Any:
    if delimiter == " ":
        lines = (" ".join(_DATE_THEN_CLOCK.sub("T", line).split()) for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=delimiter != " ")


def is_comment(cells: list[str]) -> bool:
    return cells[0].startswith("#") and cells[0].lower() not in GAPS and not cells[0][1:2].isdigit()


def find_dialect(lines: list[str], settings: ReadingSettings) -> Dialect:
    times = TimeReader(settings)
    declared = _DECLARED.fullmatch(lines[0])
    if declared:
        lines = ["\n", *lines[1:]]
    delimiter = settings.delimiter or ("\t" if settings.file_format == "tsv" else None)
    delimiter = delimiter or (declared[1] if declared else _find_delimiter(lines, settings, times))
    rows = list(islice(_rows(lines, delimiter), _ROWS_LOOKED_AT + (settings.header_line or 0)))
    if not rows:
        raise InputError("It holds no rows.")
    if max(len(row.cells) for row in rows) > MAX_FIELDS:
        raise InputError(f"It has over {MAX_FIELDS:,} columns.")
    if settings.header_line is None:
        header, start = _find_header(rows, times)
    else:
        header = next((row for row in rows if row.line == settings.header_line), None)
        start = rows.index(header) + 1 if header else 0
        if settings.header_line and not header:
            raise InputError(f"--header-line is {settings.header_line}, but that line is empty or not there.")
    data = [row for row in rows[start:] if not is_comment(row.cells)]
    if not data:
        raise InputError(f"It has no rows of readings under {quoted(', '.join(rows[start - 1].cells))}.")
    notes = []
    if skipped := start - bool(header):
        notes.append(f"Passed over {skipped} line{'s' * (skipped > 1)} of titles or units at the top.")
    if header and delimiter == " " and header.cells[0] == "#" and len(header.cells) > _usual_width(data):
        names = _names(Row(header.line, header.cells[1:]), data, notes)  # as NumPy writes it
    elif header:
        names = _names(header, data, notes)
    else:
        names = _invented_names(_columns(data, _usual_width(data)), times)
        notes.append("No line names the columns. If one does, pass --header-line.")
    return Dialect(
        delimiter, names, header and header.cells, rows[start - 1].line if start else bool(declared), notes
    )


def _rows(lines: list[str], delimiter: str) -> Iterator[Row]:
    reader = csv_reader(lines, delimiter)
    try:
        for cells in reader:
            if any(map(str.strip, cells)):
                yield Row(reader.line_num, cells)
    except csv.Error:  # reading proper reports it, with its line
        return


def _usual_width(rows: Sequence[Row]) -> int:
    widths = Counter(len(row.cells) for row in rows[len(rows) // 2 :])
    return max(widths, key=lambda width: (widths[width], width))


def _columns(rows: Sequence[Row], width: int) -> list[Sequence[str]]:
    return list(
        zip(*((row.cells + [""] * width)[:width] for row in rows if 2 * len(row.cells) >= width), strict=True)
    )


def is_reading(cell: str, times: TimeReader) -> bool:
    if is_value(cell) or looks_numeric(cell) or CLOCK_ALONE.fullmatch(cell.strip()):
        return True
    time = times.one(cell)
    return time >= MIN_TIME or time == AMBIGUOUS


def _find_delimiter(lines: list[str], settings: ReadingSettings, times: TimeReader) -> str:
    """The one that leaves the fewest cells that are neither numbers nor dates."""
    scores = {}
    for delimiter in (*DELIMITER_NAMES, _ONE_COLUMN):
        rows = [row for row in islice(_rows(lines, delimiter), _ROWS_LOOKED_AT) if not is_comment(row.cells)]
        rows = rows[len(rows) // 2 :][-20:]
        if not rows or (
            delimiter != _ONE_COLUMN and 2 * sum(len(row.cells) > 1 for row in rows) <= len(rows)
        ):
            continue
        cells = [cell for row in rows for cell in row.cells[:50]]
        text = [cell for cell in cells if not is_gap(cell) and not is_reading(cell, times)]
        # Text that still holds another delimiter was not split where it should be.
        unsplit = sum(any(mark in cell for mark in "\t;|," if mark != delimiter) for cell in text)
        has_numbers = any(is_value(cell) or looks_numeric(cell) for cell in cells)
        scores[delimiter] = (has_numbers, delimiter != " ", unsplit <= len(rows) / 2)
    best = max(scores, key=scores.__getitem__, default=",")
    return _comma_or_one_column(lines, settings) if best == "," else best


def _comma_or_one_column(lines: list[str], settings: ReadingSettings) -> str:
    """Is a line such as 21,5 one number or two?"""
    filled = [line for line in lines[:_ROWS_LOOKED_AT] if line.strip()]
    numbers = [line for line in filled if _COMMA_NUMBER.fullmatch(line) or is_gap(line)]
    others = [line for line in filled if not _COMMA_NUMBER.fullmatch(line) and not is_gap(line)]
    if not numbers or len(others) > min(5, len(numbers)) or settings.decimal == "point":
        return ","
    if settings.decimal == "comma" or (others and "," not in others[-1]):
        return _ONE_COLUMN
    if others or settings.header_line or rises([line.partition(",")[0] for line in numbers]):
        return ","
    raise InputError(
        f"{quoted(numbers[0].strip())} could be one number or two. Pass --decimal comma or --delimiter comma."
    )


def _find_header(rows: list[Row], times: TimeReader) -> tuple[Row | None, int]:
    """The header, if any, and the place of the first row of readings."""
    body = [row for row in rows[len(rows) // 2 :] if not is_comment(row.cells)] or rows
    width = _usual_width(body)
    columns = _columns(body[-40:], width)
    typed = [at for at, cells in enumerate(columns) if mostly(lambda cell: is_reading(cell, times), cells)][
        :50
    ]
    if not typed:
        return rows[0], 1

    def kinds(row: Row) -> set[bool]:
        cells = [row.cells[at] for at in typed if at < len(row.cells)]
        return {is_reading(cell, times) for cell in cells if not is_gap(cell)}

    def is_data(row: Row) -> bool:
        return kinds(row) == {True} and len(row.cells) >= typed[-1] and not is_comment(row.cells)

    def is_words(row: Row) -> bool:
        names_time = any(name_role(cell) is Role.TIME for cell in row.cells)
        return kinds(row) == {False} or is_comment(row.cells) or (names_time and False in kinds(row))

    counted = [str(number) for number in range(width)]  # what pandas writes for unnamed columns
    if rows[0].cells == ["", *counted[:-1]] or (rows[0].cells == counted and not _all_whole(rows[1:9])):
        return rows[0], 1
    run = next((at for at in range(len(rows)) if all(map(is_data, rows[at : at + 3]))), len(rows) // 2 + 1)
    above = [at for at in range(min(run, len(rows))) if is_words(rows[at])]
    if not above:
        return None, 0
    candidates = [rows[at] for at in above[-4:] if 2 * len(rows[at].cells) > width]
    candidates = [row for row in candidates if not is_comment(row.cells) or len(row.cells) >= width > 1]
    header = max(candidates, key=_header_score, default=None)
    if header and width > 1 and sum(map(bool, header.cells)) < min(2, width - 1):  # a title alone
        header = None
    # Data above a header that comes again, as in joined files, must not be passed over.
    first = next((at for at in above if header and rows[at].cells == header.cells), above[-1])
    while first + 1 in above and (not header or len(columns) > 1 or rows[first + 1].cells == header.cells):
        first += 1
    below = [cell.strip() for row in rows[first + 1 : first + 2] for cell in row.cells]
    is_units = header and len(below) > 1 and set(below) <= {"", "-", "–"}  # of columns that have none
    return header, first + 1 + bool(is_units)


def _all_whole(rows: list[Row]) -> bool:
    return all(cell.lstrip("-").isdigit() for row in rows for cell in row.cells)


def _header_score(row: Row) -> tuple[int, ...]:
    cells = [cell.strip() for cell in row.cells]
    units = sum(bool(_UNIT.fullmatch(cell)) for cell in cells)
    known = any(name_role(cell) is not Role.CHANNEL or cell.lower() == "value" for cell in cells if cell)
    return not is_comment(cells), 2 * units < len(cells), sum(map(bool, cells)), known, -units, row.line


def _names(header: Row, data: list[Row], notes: list[str]) -> list[str]:
    written = [" ".join(cell.split()) for cell in header.cells]
    width = _usual_width(data)
    if is_comment(written) and written[0] != "#":
        written[0] = written[0].lstrip("# ")
    columns = _columns(data, width)
    while len(columns) > len(written) and not any(map(str.strip, columns[-1])):
        columns.pop()
    if len(columns) == len(written) + 1 and _names_rows(columns[0]):
        written.insert(0, "")
        notes.append("Rows have one more column than the header, so the first is taken as row names.")
    elif len(columns) > len(written):
        raise InputError(
            f"Line {header.line} names {len(written)} columns, but the rows have {len(columns)}. "
            "If numbers have decimal commas, save the file with semicolons; "
            "otherwise mend the header or pass --header-line."
        )
    while (
        len(written) > 1
        and not written[-1]
        and not any("".join(c).strip() for c in columns[len(written) - 1 :])
    ):
        written.pop()
    names: dict[str, None] = {}
    for place, name in enumerate(written):
        if not name:
            cells = columns[place] if place < len(columns) else ()
            unused = not any(cells) or (place == 0 and _names_rows(cells))
            name = f"Unnamed: {place}" if unused else f"column {place + 1}"
        while name in names:
            name = f"{name} ({place + 1})"
        names[name] = None
    return list(names)


def _names_rows(cells: Sequence[str]) -> bool:
    if all(cell.isdigit() for cell in cells):
        return len(set(cells)) == len(cells) and (len(cells) < 3 or rises(cells))
    return len(set(cells)) == len(cells) and all(
        to_number(cell) is None and cell[0].isalpha() for cell in cells
    )


def _invented_names(columns: list[Sequence[str]], times: TimeReader) -> list[str]:
    names: dict[int, str] = {}
    taken: set[str] = set()
    for place, cells in enumerate(columns):
        if mostly(lambda cell: ":" in cell and bool(CLOCK_ALONE.fullmatch(cell.strip())), cells):
            name = "time"
        elif holds_dates(times, cells) or (len(columns) > 1 and holds_epochs(times, cells)):
            name = "date"
        elif (
            place == 0
            and len(columns) > 1
            and _names_rows(cells)
            and cells[0] in ("0", "1")
            and len(cells) > 2
        ):
            name = "row"
        elif mostly(looks_numeric, cells):
            continue
        else:
            name = f"column {place + 1}"
        names[place] = f"column {place + 1}" if name in taken else name
        taken.add(name)
    if "time" not in taken:
        names = {place: "time" if name == "date" else name for place, name in names.items()}
    numeric = [place for place in range(len(columns)) if place not in names]
    names |= {place: "value" if len(numeric) == 1 else str(count) for count, place in enumerate(numeric)}
    return [names[place] for place in range(len(columns))]
