"""Several files as one run of readings, in which no two files' sensors share a series."""

import dataclasses
import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import PurePath
from typing import NamedTuple

from streamcpd.errors import InputError
from streamcpd.formats.files.streams import members_of
from streamcpd.formats.plan.series_names import DEFAULT_SERIES
from streamcpd.formats.readings import Readings
from streamcpd.limits import NO_TIME


class Part(NamedTuple):
    path: str
    member: str | None  # of a ZIP archive
    title: str  # for its series; empty where it is the only part


def parts_of(paths: Sequence[str]) -> list[Part]:
    if len({os.path.realpath(path) for path in paths}) < len(paths):
        raise InputError("A file is named twice.")
    found = [(path, member) for path in paths for member in members_of(path)]
    if len(found) == 1:
        return [Part(*found[0], "")]
    titles = [PurePath((member or path).removesuffix(".gz")).stem for path, member in found]
    if len(set(titles)) < len(titles):
        titles = ["/".join(filter(None, each)) for each in found]
    return [Part(*each, title) for each, title in zip(found, titles, strict=True)]


class Joiner:
    """A file that names no series is one, called after the file. A named series goes on into the next file
    if its times do; otherwise it is another sensor's, and the file's name goes before it."""

    def __init__(self) -> None:
        self._latest: dict[str, int] = {}

    def renamed(self, title: str, batches: Iterable[Readings]) -> Iterator[Readings]:
        names: dict[str, str] = {}
        for readings in batches:
            if not title:
                yield readings
                continue
            rows = list(zip(readings.series, readings.times.tolist(), strict=True))
            for series, time in rows:
                if series not in names:
                    names[series] = self._name(title, series, time)
            self._latest |= {names[series]: time for series, time in rows}
            yield dataclasses.replace(readings, series=list(map(names.__getitem__, readings.series)))

    def _name(self, title: str, series: str, time: int) -> str:
        if series == DEFAULT_SERIES or series.startswith(f"{DEFAULT_SERIES}/"):
            return title + series.removeprefix(DEFAULT_SERIES)
        latest = self._latest.get(series)
        return series if latest is None or (latest != NO_TIME and time >= latest) else f"{title}/{series}"
