"""A path or standard input as blocks of bytes, of text, and of whole lines.

Nothing here holds more than a block and one line. A pipe's data is passed on as it arrives.
"""

import codecs
import io
import os
import re
import select
import stat
import sys
import tempfile
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, suppress
from importlib import import_module
from itertools import chain
from typing import BinaryIO, cast

from streamcpd.errors import InputError
from streamcpd.formats.refusals import MAX_MESSAGE_BYTES, listed
from streamcpd.text import printable

BLOCK = 1 << 18
LATER_BLOCKS = 4  # times the first, in a file
_PATIENCE = 0.3  # seconds that a pipe may pause before its lines so far are taken as the sample
_COMPRESSIONS = {b"\x1f\x8b": "gzip", b"\xfd7zXZ\x00": "lzma"} | {
    b"BZh%d1AY" % level: "bz2" for level in range(1, 10)
}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_QUOTED_LINE = re.compile(r'^"((?:[^"\n]++|"")*+)"$', re.MULTILINE)
_ZIP = b"PK\x03\x04"
_NO_READINGS = re.compile(
    r"(^|/)(\.|__MACOSX/|readme|licen[cs]e)|(/|\.(pdf|png|jpe?g|md|html?|docx?))$", re.IGNORECASE
)
_FOREIGN = {
    _ZIP: "a ZIP archive inside another. Unpack it",
    b"\xd0\xcf\x11\xe0": "an Excel workbook of the old kind, or one with a password. Save it as .xlsx or CSV",
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard. Unpack it: zstdcat FILE | streamcpd detect -",
    b"\x89HDF": "an HDF5 file. Export it as CSV or Parquet",
    b"\x93NUMPY": "a NumPy array. Load it and call streamcpd.detect in Python",
    b"ARROW1": "an Arrow file. Export it as Parquet",
    b"Obj\x01": "an Avro container. Export it as JSON Lines or Parquet",
    b"SQLite format": "an SQLite database. Export the table as CSV",
    b"%PDF": "a PDF document. Export the readings as CSV",
    b"<?xml": "an XML document. Export the readings as CSV",
}


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("streamcpd.cp1252", _as_windows_1252)


class Stream:
    """Open it, look at `start`, then use one of `blocks` and `text`, once."""

    def __init__(self, path: str | os.PathLike[str], stack: ExitStack, member: str | None = None) -> None:
        """`member` is one of several files in a ZIP archive."""
        self.path, self.member, self._stack = os.fspath(path), member, stack
        self.name = "standard input" if self.path == "-" else self.path
        try:
            if self.path == "-":
                self.raw: BinaryIO = sys.stdin.buffer
            else:
                self.raw = stack.enter_context(open(path, "rb"))  # noqa: SIM115
        except OSError as error:
            raise InputError(f"Cannot open it: {error.strerror}.") from None
        try:
            status = os.fstat(self.raw.fileno())
            self.size = status.st_size if stat.S_ISREG(status.st_mode) else None
        except OSError:
            self.size = None
        self.compression: str | None = None
        self.encoding = "utf-8"
        self._file = cast(io.BufferedReader, self.raw)
        self.start = self._read_start()
        self.is_workbook = False
        if self.start.startswith(_ZIP):
            self._open_archive()
            if self.is_workbook:
                return
        for magic, module in _COMPRESSIONS.items():
            if self.start.startswith(magic):
                self.compression = module
                self._file = stack.enter_context(import_module(module).open(_Rewound(self.start, self._file)))
                self.start = self._read_start()
                break
        for magic, what in _FOREIGN.items():
            if self.start.startswith(magic):
                raise InputError(f"This is {what}.")

    def seekable(self) -> BinaryIO:
        """For forms that keep their index at the end. A pipe's bytes go to a temporary file first."""
        if self.size is not None and not self.compression:
            return self.raw
        copy = self._stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        copy.writelines(self.blocks())
        return copy

    def _open_archive(self) -> None:
        self.archive = self.seekable()
        try:
            archive = self._stack.enter_context(zipfile.ZipFile(self.archive))
            self.is_workbook = _is_workbook(archive)
            if self.is_workbook:
                return
            names = [self.member] if self.member else _readable(archive)
            if "content.xml" in names:
                raise InputError("This is an OpenDocument file. Save it as .xlsx or CSV.")
            if len(names) != 1:
                raise InputError(
                    f"The ZIP archive holds {listed(names) or 'no file'}. Unpack the one to read."
                )
            self._file = cast(io.BufferedReader, self._stack.enter_context(archive.open(names[0])))
        except InputError:
            raise
        except (zipfile.BadZipFile, RuntimeError, OSError, ValueError, EOFError) as error:
            cause = printable(str(error), 200)
            raise InputError(
                f"It is not a ZIP archive or an Excel workbook that can be read: {cause}."
            ) from None
        self.compression = "zip"
        self.start = self._read_start()

    @property
    def can_reopen(self) -> bool:
        return self.size is not None and self.path != "-"

    @property
    def begins_as_utf8(self) -> bool:
        try:
            codecs.getincrementaldecoder("utf-8")().decode(self.start)
        except UnicodeDecodeError:
            return False
        return True

    def position(self) -> int:
        return self.raw.tell() if self.size is not None else 0

    def blocks(self) -> Iterator[bytes]:
        return chain([self.start], iter(lambda: self._read(LATER_BLOCKS * BLOCK), b""))

    def text(self, encoding: str | None) -> Iterator[str]:
        """With line ends as \\n. Unless told or marked otherwise: UTF-8, and Windows-1252 where it is not."""
        self.encoding = encoding or encoding_of(self.start)
        errors = "streamcpd.cp1252" if self.encoding == "utf-8" and not encoding else "strict"
        decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(self.encoding)(errors), True)
        try:
            for block in self.blocks():
                # Files that were joined end to end have a byte-order mark at each seam.
                yield decoder.decode(block).replace("\ufeff", "")
            yield decoder.decode(b"", True)
        except UnicodeError:
            raise InputError(
                f"The text is not valid {self.encoding}. Name its encoding with --encoding."
            ) from None

    def sample(self, text: Iterator[str]) -> tuple[str, bool]:
        """The start of the text, enough to judge its layout by, and whether that is all of it."""
        pieces, size, lines = [], 0, 0
        for piece in text:
            pieces.append(piece)
            size, lines = size + len(piece), lines + piece.count("\n")
            if size >= 8 * BLOCK or (size >= BLOCK // 2 and lines >= 200) or (lines >= 16 and self._pauses()):
                return "".join(pieces), False
        return "".join(pieces), True

    def _pauses(self) -> bool:
        try:
            return self.size is None and not select.select([self.raw], [], [], _PATIENCE)[0]
        except (OSError, ValueError):  # Windows cannot wait on a pipe
            return False

    def _read_start(self) -> bytes:
        start = b""
        while len(start) < 16 and (more := self._read(BLOCK)):
            start += more
        return start

    def _read(self, size: int) -> bytes:
        try:
            return self._file.read1(BLOCK) if self.size is None else self._file.read(size)
        except Exception as error:  # each decompressor has errors of its own
            if self.compression:
                raise InputError(f"The {self.compression} data is damaged or cut short ({error}).") from None
            if isinstance(error, OSError):
                raise InputError(f"Cannot read it: {error}.") from None
            raise


class _Rewound(io.RawIOBase):
    """A stream with the bytes that were taken from its start put back."""

    def __init__(self, start: bytes, rest: io.BufferedReader) -> None:
        self._start, self._rest = io.BytesIO(start), rest

    def read(self, size: int = -1) -> bytes:
        return self._start.read(size) or self._rest.read1(size)


def members_of(path: str) -> Sequence[str | None]:
    """The files of a ZIP archive that holds several, and otherwise just None."""
    if not os.path.isfile(path):
        return [None]
    with suppress(zipfile.BadZipFile, OSError, ValueError, RuntimeError), open(path, "rb") as file:
        if file.read(len(_ZIP)) == _ZIP:
            names = _readable(archive := zipfile.ZipFile(file))
            if len(names) > 1 and not _is_workbook(archive) and "content.xml" not in names:
                return names
    return [None]


def _readable(archive: zipfile.ZipFile) -> list[str]:
    return sorted({name for name in archive.namelist() if not _NO_READINGS.search(name)})


def _is_workbook(archive: zipfile.ZipFile) -> bool:
    return "xl/workbook.xml" in archive.namelist()


def encoding_of(start: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    even, odd = start[:512:2], start[1:512:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 > odd.count(0):
        return "utf-16-be"
    return "utf-8"


def whole_lines(text: Iterable[str]) -> Iterator[str]:
    """The same text in blocks that each end with a line end."""
    waiting: list[str] = []
    size = 0
    for piece in text:
        end = piece.rfind("\n") + 1
        if end:
            yield "".join([*waiting, piece[:end]])
            waiting, size = [], 0
        waiting.append(piece[end:])
        size += len(piece) - end
        if size > MAX_MESSAGE_BYTES:
            raise InputError(f"A line is longer than {MAX_MESSAGE_BYTES >> 20} MiB.")
    if last := "".join(waiting).rstrip("\x1a\0"):  # the end marks of DOS, and of a logger that lost power
        yield last + "\n"


def are_quoted_whole(lines: list[str]) -> bool:
    """A spreadsheet that did not split the rows at their delimiter saves each as one cell."""
    return any(map(str.isalpha, lines[0])) and all(
        _QUOTED_LINE.match(line) and any(mark in line for mark in ",;\t") for line in lines if line.strip()
    )


def unquoted(lines: str) -> str:
    return _QUOTED_LINE.sub(lambda line: line[1].replace('""', '"'), lines)
