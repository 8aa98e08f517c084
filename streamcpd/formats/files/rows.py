"""CSV rows one at a time, for a file's first block and for those that `bulk` finds irregular."""

import csv
import io
from collections.abc import Iterator
from itertools import chain, islice
from typing import NamedTuple

from streamcpd.errors import InputError
from streamcpd.formats.files.dialect import Dialect, csv_reader, is_comment

_MOST_PADDING = 32  # a row is not filled up to more times its cells, which keeps time linear in size


class Block(NamedTuple):
    rows: list[list[str]]  # each as wide as the header, unless it is far too short
    lines: list[int]
    misfits: dict[int, int]  # the place of a row that was of another width, and that width


class RowReader:
    def __init__(self, pieces: Iterator[str], dialect: Dialect) -> None:
        """Each piece of text ends with a line end."""
        self._pieces, self._dialect = pieces, dialect
        self.line = 0  # the last that was read

    def blocks(self, piece: str) -> Iterator[Block]:
        """The rows of a piece. Further pieces are taken only to finish a quoted cell, so no row waits."""
        delivered, has_ended = self.line, False

        def texts() -> Iterator[io.StringIO]:
            nonlocal delivered, has_ended
            for text in chain([piece], self._pieces):
                delivered += text.count("\n")
                yield io.StringIO(text)
            has_ended = True

        dialect, source = self._dialect, chain.from_iterable(texts())
        titles = min(max(dialect.lines_before - self.line, 0), piece.count("\n"))
        before = self.line = self.line + sum(1 for _ in islice(source, titles))
        if titles and self.line == delivered:
            return
        reader, block = csv_reader(source, dialect.delimiter), Block([], [], {})
        width, header = len(dialect.names), dialect.header
        try:
            for row in reader:
                if has_ended:
                    raise csv.Error("it is never closed")
                self.line = before + reader.line_num
                is_usual = len(row) == width and row[0] > "#~"
                if row != header and (is_usual or (any(map(str.strip, row)) and not is_comment(row))):
                    if len(row) != width:
                        if len(row) < width or any(map(str.strip, row[width:])):
                            block.misfits[len(block.rows)] = len(row)
                        row = (row + [""] * width)[:width] if width <= _MOST_PADDING * len(row) else row
                    block.rows.append(row)
                    block.lines.append(self.line)
                if self.line == delivered:
                    break
                if len(block.rows) > 100_000 or len(block.misfits) * width > 1_000_000:
                    yield block
                    block = Block([], [], {})
        except csv.Error as error:
            yield from [block] * bool(block.rows)
            raise InputError(
                f'Line {self.line + 1} has a quote (") that does not end, or a huge cell: {error}.'
            ) from None
        yield from [block] * bool(block.rows)
