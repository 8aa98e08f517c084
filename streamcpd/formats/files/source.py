"""Opens a file, tells its form from its content, and keeps count of what could not be read.

A row that cannot be read is refused and the rest go on. Where a whole file is in doubt, or gives no
reading at all, the result is an InputError that names the file, the cause and the setting.
"""

import dataclasses
import logging
import os
import re
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from itertools import chain, islice

import numpy as np

from streamcpd.errors import InputError
from streamcpd.formats.codecs.json_text import load_json
from streamcpd.formats.files import parquet
from streamcpd.formats.files.delimited import DelimitedFile
from streamcpd.formats.files.message_files import (
    MessageFile,
    items_of,
    lines_of,
    with_senml_bases,
    with_table_spread,
)
from streamcpd.formats.files.spool import Spool, oldest_first, runs_backwards
from streamcpd.formats.files.streams import Stream, whole_lines
from streamcpd.formats.files.topic_dump import TopicDump, begins_as_dump
from streamcpd.formats.files.workbook import Workbook
from streamcpd.formats.plan.drafts import MARK
from streamcpd.formats.plan.lessons import ALWAYS
from streamcpd.formats.plan.memory import Memory
from streamcpd.formats.plan.one_by_one import AMBIGUITY
from streamcpd.formats.producers.influx import is_influx_line
from streamcpd.formats.readings import Readings, Refusal
from streamcpd.formats.refusals import Refused, listed
from streamcpd.formats.reshaping import Decoded, split_fields
from streamcpd.formats.values.coded import distinct
from streamcpd.limits import NO_TIME
from streamcpd.settings.reading import ReadingSettings

log = logging.getLogger("streamcpd")

SHOWN_OF_A_KIND = 3
_CONTROLS = re.compile(r"[\x00-\x08\x0e-\x19]")
_JSON_START = re.compile(r'\s*(?:\{\s*["}]|\[\s*[-\d"{\[\]nN])')


class FileSource:
    """Iterate once, for batches of readings. The first problems of each kind are logged as warnings."""

    def __init__(
        self,
        path: str | os.PathLike[str],
        settings: ReadingSettings,
        stack: ExitStack,
        member: str | None = None,
    ) -> None:
        self.name = (
            "standard input" if os.fspath(path) == "-" else os.fspath(path) + f"/{member}" * bool(member)
        )
        self.readings = 0
        self.refused: Counter[str] = Counter()  # rows by reason
        self.noticed: Counter[str] = Counter()
        self._settings, self._warned = settings, {"plan"}
        self._span: tuple[int, int] | None = None  # the first time and the latest
        self._has_started_over = self._is_legacy = False
        with self._named_errors():
            self._stream = Stream(path, stack, member)
            self._file = self._open(stack)
            self.layout = self._file.layout
            self._drafts = self._in_order(iter(self._file), stack)
        if self._stream.size is not None and isinstance(self._file, DelimitedFile | parquet.ParquetFile):
            self._drafts = _read_ahead(self._drafts, stack.enter_context(ThreadPoolExecutor(1)))
        extras = [
            self._stream.compression,
            None if self._stream.encoding == "utf-8" else self._stream.encoding,
        ]
        self.layout.format = ", ".join(filter(None, [self.layout.format, *extras]))
        if self._is_legacy:
            self.layout.notes.append(
                "The text is not UTF-8, so it is read as Windows-1252. If names look wrong, pass --encoding."
            )

    def progress(self) -> float | None:
        """The share read so far, where the size is known."""
        if isinstance(self._file, parquet.ParquetFile):
            return self._file.rows_read / max(1, self._file.rows)
        return self._stream.position() / self._stream.size if self._stream.size else None

    def decoded(self) -> Iterator[Decoded]:
        """Batches with their problems, for a caller that reports those itself."""
        memory, is_dump = Memory(), isinstance(self._file, TopicDump)
        has_learned = is_dump  # what a file's first rows show holds from the very first, but not for a worker
        with self._named_errors():
            for decoded in self._drafts:
                for notice in () if is_dump else decoded.notices:
                    if AMBIGUITY in notice.detail:
                        raise InputError(notice.detail.replace("Set date_order to", "Pass --date-order"))
                drafts = decoded.readings
                offsets = drafts.offsets if has_learned else np.full(len(drafts), ALWAYS)
                has_learned |= bool(len(drafts))
                readings = memory.settle(
                    dataclasses.replace(drafts, offsets=offsets), MARK in "".join(distinct(drafts.series))
                )
                readings = dataclasses.replace(readings, offsets=drafts.offsets)
                decoded.readings = split_fields(readings) if self._settings.split_fields else readings
                yield decoded

    def take_warnings(self) -> list[str]:
        """What the safety net has found since the last call, one of a kind."""
        found = {each.kind: each.text for each in self._file.findings if each.kind not in self._warned}
        self._file.findings.clear()
        self._warned.update(found)
        return list(found.values())

    def _in_order(self, batches: Iterator[Decoded], stack: ExitStack) -> Iterator[Decoded]:
        first = next(batches, None)
        if first is None:
            return batches
        batches = chain([first], batches)
        if isinstance(self._file, TopicDump) or not runs_backwards(first.readings):
            return batches
        self.layout.notes.append("The newest row comes first, so rows are read and counted from the end.")
        return oldest_first(batches, Spool(stack))

    def __iter__(self) -> Iterator[Readings]:
        first: Refusal | None = None
        values = 0
        for decoded in self.decoded():
            first = first or next(iter(decoded.refusals or decoded.notices), None)
            self.readings += len(decoded.readings)
            values += len(decoded.readings.values)
            for warning in self.take_warnings():
                log.warning("%s", warning)
            self.report(decoded.refusals)
            self._log(decoded.notices, self.noticed, "")
            if len(decoded.readings):
                self._watch_for_a_new_start(decoded.readings)
                yield decoded.readings
        if not values:
            unwatched = f" Not watched: {listed(self.layout.left_out)}." if self.layout.left_out else ""
            raise InputError(
                f"{self.name}: It holds no readings. {first.detail if first else ''}{unwatched}".strip()
            )
        for what, counts in (("Rows not read", self.refused), ("Rows read with a warning", self.noticed)):
            if counts:
                log.warning("%s: %s.", what, ", ".join(f"{n:,} ({reason})" for reason, n in counts.items()))

    def report(self, refusals: list[Refusal]) -> None:
        """Count and log rows that were not read, the engine's among them."""
        self._log(refusals, self.refused, "Not read. ")

    def _watch_for_a_new_start(self, readings: Readings) -> None:
        """Sensors stacked in one file look like one in the sample, and like a change where they meet."""
        timed = np.flatnonzero(readings.times != NO_TIME)
        if self.layout.series or self._has_started_over or not len(timed):
            return
        times = readings.times[timed]
        first, latest = self._span or (times[0], times[0])
        peaks = np.maximum.accumulate(np.maximum(times, latest))
        self._span = first, peaks[-1]
        is_back = (times - first < (peaks - first) / 10) & (peaks > first) & (readings.offsets[timed] > 100)
        if is_back.any():
            self._has_started_over = True
            log.warning(
                "Times start over at row %s. If the rows are of several sensors, pass --series-field.",
                f"{readings.offsets[timed[is_back.argmax()]] + 1:,}",
            )

    def _log(self, problems: list[Refusal], counts: Counter[str], lead: str) -> None:
        for problem in problems:
            counts[problem.reason] += 1
            if counts[problem.reason] <= SHOWN_OF_A_KIND:
                log.warning("%s%s", lead, problem.detail)

    @contextmanager
    def _named_errors(self) -> Iterator[None]:
        try:
            yield
        except (InputError, Refused) as error:
            # In Shift JIS or GBK, half of a character can look like a backslash.
            hint = " The text is not UTF-8: pass --encoding." * (self._is_legacy and "JSON" in str(error))
            raise InputError(f"{self.name}: {error}{hint}") from None

    def _open(self, stack: ExitStack) -> DelimitedFile | MessageFile | parquet.ParquetFile | TopicDump:
        stream, settings = self._stream, self._settings
        format = settings.file_format
        if stream.is_workbook:
            book = Workbook(stream.archive, settings.sheet, stack)
            text = book.text()
            head = "".join(islice(text, 4))
            if not head.strip():
                raise InputError("It is empty.")
            file = DelimitedFile(head, text, dataclasses.replace(settings, delimiter="\t"), book.text)
            file.layout.format, file.layout.notes = book.title, file.layout.notes + book.notes
            return file
        if format in ("auto", "jsonl") and begins_as_dump(stream.start):
            return TopicDump(stream, settings, stack)
        if format == "parquet" or (format == "auto" and stream.start.startswith(parquet.MAGIC + b"\x15")):
            return parquet.ParquetFile(stream, settings)
        rest = stream.text(settings.encoding)
        head, is_all = stream.sample(rest)
        self._is_legacy = stream.encoding == "utf-8" and not stream.begins_as_utf8
        if not head.strip():
            raise InputError("It is empty." if is_all else "It begins with nothing but blank lines.")
        start = head.rstrip("\0")[:4096]
        if len(_CONTROLS.findall(start)) > len(start) / 50:
            raise InputError(
                "It is not text, nor Parquet. Export the readings as CSV, JSON Lines or Parquet."
            )
        format = _text_format(head, settings) if format == "auto" else format
        if format in ("csv", "tsv"):
            return DelimitedFile(head, rest, settings, self._whole_text)
        if format == "json":
            items = with_senml_bases(with_table_spread(items_of(chain([head], rest))))
            return MessageFile("JSON", "Item", items, settings, self._whole_text)
        title = "JSON Lines" if format == "jsonl" else "a message a line"
        return MessageFile(title, "Line", lines_of(chain([head], rest)), settings, self._whole_text)

    def _whole_text(self) -> Iterator[str]:
        if self._stream.can_reopen:
            with ExitStack() as stack:
                yield from whole_lines(
                    Stream(self._stream.path, stack, self._stream.member).text(self._settings.encoding)
                )


def _read_ahead(batches: Iterator[Decoded], thread: ThreadPoolExecutor) -> Iterator[Decoded]:
    """Arrow parses the next block while the caller works on this one. A pipe could block the thread."""
    coming = thread.submit(next, batches, None)
    while (decoded := coming.result()) is not None:
        coming = thread.submit(next, batches, None)
        yield decoded


def _text_format(head: str, settings: ReadingSettings) -> str:
    lines = [line.strip() for line in head.split("\n", 60)[:60]]
    lines = [line for line in lines if line and not line.startswith(("#", "//"))]
    if settings.message_format == "influx" or sum(map(is_influx_line, lines[:5])) > len(lines[:5]) / 2:
        return "lines"
    # The first line of a log may be cut, but that of an indented document opens something.
    opens = bool(lines) and (lines[0].endswith(("{", "[", ",")) or lines[0].startswith("["))
    if len(lines) > 1 and any(map(_is_json, lines[: 1 if opens else 5])):
        return "jsonl"
    return "json" if _JSON_START.match("".join(lines[:2]) or head) else "csv"


def _is_json(line: str) -> bool:
    try:
        return line[0] in "{[" and load_json(line.encode(errors="replace")) is not None
    except Refused:
        return False


@contextmanager
def open_readings(
    path: str | os.PathLike[str], settings: ReadingSettings, member: str | None = None
) -> Iterator[FileSource]:
    """Open a file, or standard input for "-", in any form that streamcpd reads."""
    with ExitStack() as stack:
        yield FileSource(path, settings, stack, member)
