"""A sheet of an Excel workbook as lines of text, so that it is read as its CSV export would be."""

import csv
import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from datetime import datetime, time
from typing import Any, BinaryIO

from streamcpd.errors import InputError
from streamcpd.extras import require
from streamcpd.formats.plan.patterns import find
from streamcpd.formats.refusals import listed, quoted
from streamcpd.text import printable

MAX_TEXT_BYTES = 256 << 20  # of all parts but the sheets, which are held in memory whole
_BLOCK = 1 << 16


class Workbook:
    def __init__(self, file: BinaryIO, sheet: str | None, stack: ExitStack) -> None:
        openpyxl = require("openpyxl", extra="excel", purpose="Reading Excel workbooks")
        with _damage():
            with zipfile.ZipFile(file) as archive:
                sizes = {part.filename: part.file_size for part in archive.infolist()}
            if sum(size for name, size in sizes.items() if "/worksheets/" not in name) > MAX_TEXT_BYTES:
                raise InputError(
                    f"Its texts and styles take over {MAX_TEXT_BYTES >> 20} MiB. Save the sheet as CSV."
                )
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
            stack.callback(book.close)
            sheets = {each.title: each for each in book.worksheets}
            counts = {title: _numbers_in(each) for title, each in sheets.items()}
        name = find(sheet, sheets) if sheet else max(counts, key=counts.__getitem__, default=None)
        if name is None:
            raise InputError(f"--sheet names {quoted(sheet)}, but the sheets are: {listed(sheets)}.")
        self._sheet, self.title = sheets[name], f"Excel workbook, sheet {quoted(name)}"
        others = [title for title, count in counts.items() if count and title != name and not sheet]
        self.notes = [f"Other sheets are not read: {listed(others)}. Pass --sheet for one."] * bool(others)

    def text(self) -> Iterator[str]:
        rows = self._sheet.iter_rows(values_only=True)
        width = 0
        while True:
            block = io.StringIO()
            writer = csv.writer(block, delimiter="\t", lineterminator="\n")
            with _damage():
                for row in rows:
                    width = max(width, len(row)) if width < 1000 else width
                    writer.writerow([*map(_spelt, row), *[""] * (width - len(row) if row else 0)])
                    if block.tell() > _BLOCK:
                        break
            if not block.tell():
                return
            yield block.getvalue()


def _numbers_in(sheet: Any) -> int:
    sheet.reset_dimensions()  # what a file states of them is often wrong
    rows = sheet.iter_rows(max_row=200, values_only=True)
    return sum(any(type(cell) in (int, float) for cell in row) for row in rows)


def _spelt(cell: Any) -> str:
    if isinstance(cell, datetime) and cell.time() == time():
        return cell.date().isoformat()  # the time of day may be in the next column
    return "" if cell is None else " ".join(str(cell).split())


@contextmanager
def _damage() -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions
            yield
    except InputError:
        raise
    except Exception as error:  # the ZIP, the XML and the library each have their own
        raise InputError(f"It is not a workbook that can be read: {printable(str(error), 200)}") from None
