"""Picks an alarm's series out of drafts, for a reader that has the messages but not the worker's memory."""

import dataclasses
from collections.abc import Callable, Collection

import numpy as np

from streamcpd.formats.plan.drafts import full_name, home_name
from streamcpd.formats.plan.memory import Memory
from streamcpd.formats.readings import Readings
from streamcpd.formats.reshaping import split_fields, take
from streamcpd.settings.reading import ReadingSettings


class SeriesFinder:
    """The first call must be for the alarm's own message, which shows how the worker read the series."""

    def __init__(self, series: str, channels: Collection[str], settings: ReadingSettings) -> None:
        self._series, self._channels, self._splits = series, set(channels), settings.split_fields
        self._is_inherited: bool | None = None
        self._owner: str | None = None  # the full name of the alarm's own reading

    def readings_in(self, drafts: Readings, as_released: Callable[[], Readings]) -> Readings:
        """`as_released` gives the same messages as release 0.1 read them."""
        if self._is_inherited:
            return self._own(as_released())
        names = {draft: self._name(draft) for draft in dict.fromkeys(drafts.series)}
        named = dataclasses.replace(drafts, series=list(map(names.__getitem__, drafts.series)))
        # Offsets are made equal, so that a counter's trial holds for the whole stretch.
        settled = Memory().settle(dataclasses.replace(named, offsets=0 * named.offsets), False)
        found = self._own(dataclasses.replace(settled, offsets=named.offsets))
        if self._is_inherited is None:
            old = self._own(as_released())
            self._is_inherited = self._fit(old) > self._fit(found)
            return old if self._is_inherited else found
        return found

    def _name(self, draft: str) -> str:
        short, full = home_name(draft), full_name(draft)
        if not self._is_wanted(short) or self._is_wanted(full):
            return full
        self._owner = self._owner or full
        return short if full == self._owner else full

    def _is_wanted(self, name: str) -> bool:
        return name == self._series or (self._splits and self._series.startswith(f"{name}/"))

    def _own(self, readings: Readings) -> Readings:
        readings = split_fields(readings) if self._splits else readings
        rows = [row for row, series in enumerate(readings.series) if series == self._series]
        return take(readings, np.array(rows, np.int64))

    def _fit(self, readings: Readings) -> tuple[bool, int]:
        names = {readings.channels[place].name for place in readings.channel_ids.tolist()}
        return bool(len(readings)), len(names & self._channels)
