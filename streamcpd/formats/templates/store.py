"""The templates that are known. All decoders of a worker share them, as several may meet one sensor."""

import threading
from array import array
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from streamcpd.formats.readings import Channel
from streamcpd.formats.templates.learning import Template
from streamcpd.formats.templates.scan import Integers
from streamcpd.formats.templates.scan_text import inner
from streamcpd.jit import kernel
from streamcpd.settings.reading import ReadingSettings

NEW, NONE, STRICT = -1, -2, -3  # in place of a template; the last says that the vague holes matter


class Store:
    """Templates end to end, as rows of numbers."""

    def __init__(self, settings: ReadingSettings) -> None:
        self.settings, self.lock = settings, threading.Lock()
        self.has_drafts = self.has_departed = False  # as the planners that made the templates have it
        self.clear()

    def clear(self) -> None:
        self._table, self._digests = np.zeros((1024, 2), np.int64), 0
        self.templates = array("q")  # first reading, readings, cells, whether times compete
        self.readings = array("q")  # hole of the time, first cell, cells
        self.cells, self.constants = array("q"), array("d")  # channel, hole
        self.series: list[str] = []
        self.channels: list[Channel] = []
        self._channel_ids: dict[Channel, int] = {}
        self.size = 0

    def find(self, digests: Integers) -> Integers:
        """The template of each, or what stands in its place. The digest 0 has NONE."""
        found = np.empty(len(digests), np.int64)
        _find(self._table, np.ascontiguousarray(digests), found)
        return found

    def add(self, digest: int, template: Template | None, otherwise: int) -> int:
        number = len(self.templates) // 4 if template else otherwise
        self._digests += 1
        if 2 * self._digests > len(self._table):
            old, self._table = self._table, np.zeros((2 * len(self._table), 2), np.int64)
            _insert(self._table, old)
        _insert(self._table, np.array([(digest, number)], np.int64))
        self.size += 150
        if template:
            cells = sum(len(each[2]) for each in template.readings)
            self.templates.extend([len(self.series), len(template.readings), cells, template.times_compete])
        for series, time, values in template.readings if template else ():
            self.series.append(series)
            self.readings.extend([time, len(self.constants), len(values)])
            self.size += 80 + len(series) + 24 * len(values)
            for channel, hole, constant in values:
                if channel not in self._channel_ids:
                    self._channel_ids[channel] = len(self.channels)
                    self.channels.append(channel)
                    self.size += 200 + len(channel.name)
                self.cells.extend([self._channel_ids[channel], hole])
                self.constants.append(constant)
        return number


@inner
def _place_of(table: Any, digest: int) -> Any:
    """A row is a digest and its template, or zeros. At most half are taken."""
    place = digest & (len(table) - 1)
    while table[place, 0] != digest and table[place, 0] != 0:
        place = (place + 1) & (len(table) - 1)
    return place


@kernel(_nrt=False)
def _find(table: Any, digests: Any, found: Any) -> None:
    for at in range(len(digests)):
        place = _place_of(table, digests[at])
        found[at] = NONE if digests[at] == 0 else table[place, 1] if table[place, 0] else NEW


@kernel(_nrt=False)
def _insert(table: Any, rows: Any) -> None:
    for at in range(len(rows)):
        if rows[at, 0]:
            place = _place_of(table, rows[at, 0])
            table[place, 0], table[place, 1] = rows[at, 0], rows[at, 1]


_SHARED: WeakValueDictionary[int, Store] = WeakValueDictionary()


def shared_store(settings: ReadingSettings) -> Store:
    return _SHARED.setdefault(id(settings), Store(settings))
