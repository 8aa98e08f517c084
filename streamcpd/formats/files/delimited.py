"""CSV, TSV and the like. A row's offset counts the rows of readings before it, from 0."""

import io
from collections.abc import Iterator, Mapping, Sequence
from itertools import chain
from operator import itemgetter

import numpy as np

from streamcpd.errors import InputError
from streamcpd.formats.files.chunks import locate, read_chunk
from streamcpd.formats.files.dialect import find_dialect, is_reading
from streamcpd.formats.files.layout import check_names, table_layout
from streamcpd.formats.files.rows import Block, RowReader
from streamcpd.formats.files.spellings import Spelling, looks_numeric
from streamcpd.formats.files.streams import are_quoted_whole, unquoted, whole_lines
from streamcpd.formats.plan.column_kinds import SAMPLE_ROWS, is_gap, mostly
from streamcpd.formats.plan.field_names import MAY_BE_THE_VALUE, squeeze
from streamcpd.formats.plan.fields import Sampled
from streamcpd.formats.plan.rules import Rules
from streamcpd.formats.plan.sample import refine
from streamcpd.formats.plan.sample_times import WholeText
from streamcpd.formats.readings import Refusal
from streamcpd.formats.refusals import quoted
from streamcpd.formats.reshaping import Decoded, no_readings
from streamcpd.formats.values.coded import Coded
from streamcpd.formats.values.numbers import SWITCHES, Column, to_number
from streamcpd.settings.reading import ReadingSettings

LEAST_FOR_BULK = 16_000  # characters; for fewer, such as a live pipe's, Arrow is no quicker
_SUMMARIES = frozenset(
    spell(word) + ending
    for word in (
        *("total", "totals", "grand total", "subtotal", "sum", "summe", "gesamt", "count", "std dev"),
        *("average", "avg", "mean", "median", "mittelwert", "min", "max", "minimum", "maximum"),
    )
    for spell in (str.lower, str.upper, str.title, str.capitalize)
    for ending in ("", ":")
)


class DelimitedFile:
    def __init__(self, head: str, rest: Iterator[str], settings: ReadingSettings, whole: WholeText) -> None:
        lines = io.StringIO(head).readlines()
        text = whole_lines(chain([head], rest))
        if are_quoted_whole(lines[:20]):
            lines, text = list(map(unquoted, lines)), map(unquoted, text)
        self._dialect = dialect = find_dialect(lines[:-1] if len(lines) > 200 else lines, settings)
        self._header = dict.fromkeys(_folded(dialect.header or []))
        self._pieces, self._rows = text, RowReader(text, dialect)
        for piece in text:
            if first := next(blocks := self._rows.blocks(piece), None):
                break
        else:
            raise InputError("It has no rows of readings.")
        self._first_blocks = chain([first], blocks)
        self._offset = 0
        width = len(dialect.names)
        whole_rows = [at for at, row in enumerate(first.rows) if len(row) == width]
        if not whole_rows:
            raise InputError(
                f"The header has {width:,} cells, but line {first.lines[0]} has {first.misfits[0]}."
            )
        places = ([at for at in whole_rows if first.misfits.get(at, 0) <= width] or whole_rows)[:SAMPLE_ROWS]
        cells = dict(zip(dialect.names, zip(*(first.rows[at] for at in places), strict=True), strict=True))
        check_names(settings, cells)

        # Ids stay text: 007 and 1.10 are names.
        plan = Rules(settings, Sampled(has_only_housekeeping=True)).planner.plan(tuple(cells))
        self._numeric = dict.fromkeys(
            name
            for name, column in cells.items()
            if (
                name in plan.channels or (squeeze(name) in MAY_BE_THE_VALUE and any("," in c for c in column))
            )
            and (mostly(looks_numeric, column) or all(map(is_gap, column)))
        )
        self._wordy = [name for name in plan.channels if name not in self._numeric]
        self._spelling = Spelling(settings.decimal, dialect.delimiter, {n: cells[n] for n in self._numeric})
        self._time = plan.time if plan.time and mostly(looks_numeric, cells[plan.time]) else None
        columns = self._read_cells(cells, [first.lines[at] for at in places])
        sample = {name: c.tolist() if isinstance(c, np.ndarray) else c for name, c in columns.items()}
        notes = [*dialect.notes, *self._spelling.notes]
        refined = refine(settings, sample, whole, notes, titles="".join(lines[: dialect.lines_before]))
        self._rules, self.findings = refined.rules, refined.findings
        self._bulk_times = _plain_times(self._rules, cells)
        self._time_types: dict[str, object] | None = None
        format = f"{dialect}{' and decimal commas' * (self._spelling.mark == ',')}"
        self.layout = table_layout(format, self._rules, sample, refined.traces, notes)

    def __iter__(self) -> Iterator[Decoded]:
        yield from map(self._read, self._first_blocks)
        for piece in self._pieces:
            decoded = self._read_in_bulk(piece) if len(piece) >= LEAST_FOR_BULK else None
            yield from [decoded] if decoded else map(self._read, self._rows.blocks(piece))

    def _read_in_bulk(self, piece: str) -> Decoded | None:
        """None where anything in it must be judged by the row, or named with its line."""
        from streamcpd.formats.files import bulk

        names, count = self._dialect.names, piece.count("\n")
        if self._time_types is None:
            kinds = {name: bulk.time_type(cells) for name, cells in self._bulk_times.items()}
            self._time_types = {name: kind for name, kind in kinds.items() if kind}
        mark = self._spelling.mark
        columns = bulk.columns_in(piece, count, self._dialect, self._numeric, mark, self._time_types)
        if columns is None:
            return None
        if isinstance(firsts := columns[names[0]], Coded) and (
            min(map(str.strip, firsts.values)) <= "#~"
            or (names[0] not in self.layout.series and not _SUMMARIES.isdisjoint(firsts.values))
        ):
            return None
        for name in self._wordy:
            if isinstance(cells := columns[name], Coded) and any(map(looks_numeric, cells.values[-200:])):
                return None
        if self._time and mark == "," and isinstance(cells := columns[self._time], Coded):
            columns[self._time] = cells.with_values([cell.replace(",", ".") for cell in cells.values])
        decoded = read_chunk(self._rules, columns, self._offset + np.arange(count))
        if decoded.refusals or decoded.notices:
            return None
        self._offset, self._rows.line = self._offset + count, self._rows.line + count
        return decoded

    def _read_cells(self, cells: Mapping[str, Sequence[str]], lines: Sequence[int]) -> dict[str, Column]:
        columns: dict[str, Column] = {**cells}
        for name in self._numeric:
            columns[name] = self._spelling.read(name, cells[name], lines)
        if self._time and self._spelling.mark == ",":
            columns[self._time] = [cell.replace(",", ".") for cell in cells[self._time]]
        return columns

    def _read(self, block: Block) -> Decoded:
        first, self._offset = self._offset, self._offset + len(block.rows)
        names, refusals, notices = self._dialect.names, [], []
        for place, width in block.misfits.items():
            detail = f"The row has {width} cells and the header {len(names)}."
            row = block.rows[place]
            is_remark = not any(is_reading(cell, self._rules.times) for cell in row[:width])
            if width > len(names) or len(row) < len(names) or is_remark or row[0] in _SUMMARIES:
                refusals.append(Refusal(first + place, "invalid_row", detail))
            else:
                notices.append(Refusal(first + place, "short_row", f"{detail} The last ones count as empty."))
        if names[0] not in self.layout.series and not _SUMMARIES.isdisjoint(map(itemgetter(0), block.rows)):
            refusals += [
                Refusal(first + place, "invalid_row", f"A row headed {quoted(row[0])} is no reading.")
                for place, row in enumerate(block.rows)
                if row[0] in _SUMMARIES and place not in block.misfits
            ]
        rows, lines, offsets = block.rows, block.lines, first + np.arange(len(block.rows))
        if refusals:
            offsets = np.setdiff1d(offsets, [refusal.offset for refusal in refusals])
            rows, lines = [rows[at - first] for at in offsets], [lines[at - first] for at in offsets]
        decoded = Decoded(no_readings())
        if rows:
            cells = dict(zip(names, zip(*rows, strict=True), strict=True))
            for name in self._wordy:  # a sensor that was "offline" at the start may have come back
                if name not in self._numeric and mostly(looks_numeric, cells[name][-20:]):
                    self._numeric[name] = None
            columns = self._read_cells(cells, lines)
            decoded = read_chunk(self._rules, columns, offsets)
            refused = {refusal.offset for refusal in decoded.refusals}
            watched = set(self.layout.channels)
            for name in self._numeric:
                if isinstance(columns[name], list) and name in watched:
                    notices += [
                        Refusal(offset, "not_a_number", f"{quoted(cell)} in {quoted(name)} counts as a gap.")
                        for offset, cell in zip(offsets.tolist(), columns[name], strict=True)
                        if type(cell) is str
                        and cell.strip().lower() not in SWITCHES
                        and to_number(cell) is None
                        and offset not in refused
                    ]
        decoded.refusals += refusals
        for refusal in decoded.refusals:
            self._refuse_another_header(
                block.rows[refusal.offset - first], block.lines[refusal.offset - first]
            )
        decoded.notices += notices
        return locate(decoded, lambda offset: f"Line {block.lines[offset - first]}")

    def _refuse_another_header(self, row: list[str], line: int) -> None:
        """The rows under it would be read into the wrong channels."""
        cells, known = _folded(row), self._header
        is_header = len(cells) > 1 and not known.keys().isdisjoint(cells) and cells != list(known)
        if is_header and not any(is_reading(cell, self._rules.times) for cell in cells):
            raise InputError(
                f"Line {line} begins another table, with other columns. Save each as its own file."
            )


def _plain_times(rules: Rules, cells: Mapping[str, Sequence[str]]) -> dict[str, Sequence[str]]:
    """The column of times with its first cells, unless a setting or another use needs them as text."""
    plan, settings = rules.planner.plan(tuple(cells)), rules.settings
    is_plain = settings.timezone == "UTC" and "%" not in settings.time_format and not plan.clock
    if not plan.time or not is_plain or plan.time in (*plan.channels, *plan.identity.fields):
        return {}
    return {plan.time: cells[plan.time][:200]}


def _folded(cells: list[str]) -> list[str]:
    return [" ".join(cell.casefold().split()) for cell in cells if cell.strip()]
