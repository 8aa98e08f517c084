"""What the commands that read a file say about it, on standard error."""

import logging
import sys
import time
from collections.abc import Generator, Iterator, Sequence
from typing import TYPE_CHECKING, Self

import click

from streamcpd.text import printable

if TYPE_CHECKING:
    from streamcpd.formats.files import FileSource
    from streamcpd.formats.readings import Readings, Refusal
    from streamcpd.settings.reading import ReadingSettings

_REDRAW_SECONDS = 0.1
_BAR_WIDTH = 30


def say_layout(source: "FileSource") -> None:
    click.echo(printable(source.name), err=True)
    say_pairs(source.layout.describe(), err=True)


def say_pairs(pairs: list[tuple[str, str]], err: bool = False) -> None:
    for title, text in pairs:
        click.echo(f"  {title + ':' * bool(title):<13}{text}", err=err)


class Progress:
    """A bar on one line of a terminal, and nothing elsewhere. It makes way for alarms and log lines."""

    def __init__(self, source: "FileSource") -> None:
        self._source = source
        self._on_terminal = sys.stderr.isatty()
        self._drawn, self._due = 0, 0.0

    def __enter__(self) -> Self:
        logging.getLogger("streamcpd").addFilter(self._before_log)
        return self

    def __exit__(self, *_: object) -> None:
        logging.getLogger("streamcpd").removeFilter(self._before_log)
        self.clear()

    def track(self) -> Iterator["Readings"]:
        for readings in self._source:
            self.draw()
            yield readings

    def draw(self) -> None:
        if not self._on_terminal or time.monotonic() < self._due:
            return
        line = f"{self._source.readings:,} readings"
        if (share := self._source.progress()) is not None:
            line = f"[{'#' * round(share * _BAR_WIDTH):-<{_BAR_WIDTH}}] {share:4.0%}  {line}"
        click.echo(f"\r{line}", nl=False, err=True)
        self._drawn, self._due = len(line), time.monotonic() + _REDRAW_SECONDS

    def clear(self) -> None:
        if self._drawn:
            click.echo(f"\r{' ' * self._drawn}\r", nl=False, err=True)
            self._drawn, self._due = 0, 0.0

    def _before_log(self, _record: logging.LogRecord) -> bool:
        self.clear()
        return True


class Inputs:
    """Reads files one after another, and says how each is read."""

    def __init__(self, paths: Sequence[str], settings: "ReadingSettings") -> None:
        from streamcpd.formats.files.several import parts_of

        self._parts, self._settings = parts_of(paths), settings
        self.name = ", ".join("standard input" if path == "-" else path for path in paths)
        self.readings = self.held_back = 0
        self._now: tuple[FileSource, Progress] | None = None

    def batches(self) -> Generator["Readings", None, None]:
        from streamcpd.formats.files import open_readings
        from streamcpd.formats.files.several import Joiner

        joiner = Joiner()
        for path, member, title in self._parts:
            with open_readings(path, self._settings, member) as source, Progress(source) as progress:
                say_layout(source)
                self._now = source, progress
                yield from joiner.renamed(title, progress.track())
                self.readings += source.readings

    def report(self, refusals: list["Refusal"]) -> None:
        if self._now:
            self._now[0].report(refusals)

    def clear(self) -> None:
        if self._now:
            self._now[1].clear()
