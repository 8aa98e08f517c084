"""The templates that are known. All decoders of a worker share them, as several may meet one sensor."""

import threading
from array import array
from weakref import WeakValueDictionary

from streamcpd.formats.readings import Channel
from streamcpd.formats.templates.learning import Template
from streamcpd.settings.reading import ReadingSettings

NEW, NONE, STRICT = -1, -2, -3  # in place of a template; the last says that the vague holes matter


class Store:
    """Templates end to end, as rows of numbers."""

    def __init__(self, settings: ReadingSettings) -> None:
        self.settings, self.lock = settings, threading.Lock()
        self.has_drafts = self.has_departed = False  # as the planners that made the templates have it
        self.clear()

    def clear(self) -> None:
        self.by_digest: dict[int, int] = {0: NONE}
        self.templates = array("q")  # first reading, readings, cells, whether times compete
        self.readings = array("q")  # hole of the time, first cell, cells
        self.cells, self.constants = array("q"), array("d")  # channel, hole
        self.series: list[str] = []
        self.channels: list[Channel] = []
        self._channel_ids: dict[Channel, int] = {}
        self.size = 0

    def add(self, digest: int, template: Template | None, otherwise: int) -> int:
        self.by_digest[digest] = len(self.templates) // 4 if template else otherwise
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
        return self.by_digest[digest]


_SHARED: WeakValueDictionary[int, Store] = WeakValueDictionary()


def shared_store(settings: ReadingSettings) -> Store:
    return _SHARED.setdefault(id(settings), Store(settings))
