"""Collects a file's readings and alarms as they pass, and plots the series that matter.

Which series alarm is known only at the end, and standard input cannot be read twice. So all goes to
unnamed temporary files, and memory holds only names and counts. The files lie beside the plot, as the
system's folder for them is often in memory.
"""

import contextlib
import heapq
import os
import tempfile
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import IO, Self

import numpy as np
import orjson

from streamcpd.engine.alarm import SeriesAlarm
from streamcpd.formats.plan.series_names import DEFAULT_SERIES
from streamcpd.formats.readings import Channel, Readings
from streamcpd.ui.chart import Chart, Floats, Sheet, counted, label
from streamcpd.ui.sketch import MOST_CHANNELS, AlarmFields, Piece, Sketch, choose_channels
from streamcpd.ui.target import Target

MOST_SERIES = 6
MOST_PANELS = 18  # of readings, on the whole sheet


class PlotFile:
    def __init__(self, path: str | os.PathLike[str], title: str) -> None:
        """Raises at once if the plot could not be written. Of a path as `title`, the last part shows."""
        self._target, self._title = Target(path), title
        self._readings, self._alarms = self._temporary_file(), self._temporary_file()
        self._batches = 0
        self._series: dict[str, int] = {}
        self._channels: dict[Channel, int] = {}
        self._alarm_counts: Counter[str] = Counter()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for file in (self._readings, self._alarms):
            with contextlib.suppress(OSError):  # a full disk has been reported
                file.close()

    def add(self, readings: Readings, trace: Floats | None = None) -> None:
        """`trace` holds each reading's S_t over its threshold; other methods have none."""
        for series in dict.fromkeys(readings.series):
            self._series.setdefault(series, len(self._series))
        numbers = [self._channels.setdefault(channel, len(self._channels)) for channel in readings.channels]
        arrays = (
            np.fromiter(map(self._series.__getitem__, readings.series), np.int32, len(readings)),
            readings.times,
            readings.starts,
            np.array(numbers, np.int32)[readings.channel_ids],
            readings.values,
            np.empty(0) if trace is None else trace,
        )
        with self._disk_trouble_reported():
            for array in arrays:
                np.save(self._readings, array, allow_pickle=False)
        self._batches += 1

    def add_alarms(self, alarms: Iterable[SeriesAlarm]) -> None:
        for alarm in alarms:
            self._alarm_counts[alarm.series] += 1
            with self._disk_trouble_reported():
                self._alarms.write(alarm.to_json() + b"\n")

    def save(self) -> list[str]:
        """Write the plot, and return sentences on what it leaves out."""
        with self._disk_trouble_reported():
            sheet = self.sheet()
        self._target.write(sheet)
        return sheet.notes

    def sheet(self) -> Sheet:
        chosen = heapq.nlargest(MOST_SERIES, self._series, key=lambda series: self._alarm_counts[series])
        counts: Counter[str] = Counter()
        present: dict[str, dict[Channel, None]] = {series: {} for series in chosen}
        for series, piece, _ in self._pieces(chosen):
            counts[series] += len(piece.times)
            present[series] |= dict.fromkeys(piece.present())
        most = min(MOST_PANELS // max(len(chosen), 1), MOST_CHANNELS)
        shown = {name: choose_channels(list(present[name]), self._alarms_of(name), most) for name in chosen}
        sketches = {name: Sketch(shown[name], counts[name], self._alarms_of(name)) for name in chosen}
        for series, piece, trace in self._pieces(chosen):
            sketches[series].add(piece, trace)
        is_unnamed = chosen == [DEFAULT_SERIES]
        charts: list[Chart] = [
            sketch.chart("" if is_unnamed else series, self._alarms_of(series))
            for series, sketch in sketches.items()
        ]
        hidden = sum(len(present[series]) - len(shown[series]) for series in chosen)
        return Sheet(label(os.path.basename(self._title)), charts, self._notes(chosen, hidden))

    def _notes(self, chosen: list[str], hidden_channels: int) -> list[str]:
        notes = [] if chosen else ["There are no readings to plot."]
        if len(chosen) < len(self._series):
            alarming = len(self._alarm_counts.keys() - set(chosen))
            notes.append(
                f"The plot shows {len(chosen)} of {len(self._series):,} series, those with most alarms. "
                + (f"Of the others, {alarming:,} raised alarms." if alarming else "The others raised none.")
            )
        if hidden_channels:
            notes.append(
                f"The plot leaves out {counted(hidden_channels, 'channel')} with the fewest alarms. "
                "Choose channels with --fields."
            )
        return notes

    def _pieces(self, chosen: list[str]) -> Iterator[tuple[str, Piece, Floats | None]]:
        self._readings.seek(0)
        channels = list(self._channels)
        for _ in range(self._batches):
            numbers, times, starts, ids, values, trace = (np.load(self._readings) for _ in range(6))
            readings = Readings((), times, times, starts, ids, values, channels)
            for series in chosen:
                if len(rows := np.flatnonzero(numbers == self._series[series])):
                    yield series, Piece.of(readings, rows), trace[rows] if len(trace) else None

    def _alarms_of(self, series: str) -> Iterator[AlarmFields]:
        self._alarms.seek(0)
        return (alarm for alarm in map(orjson.loads, self._alarms) if alarm["series"] == series)

    def _temporary_file(self) -> IO[bytes]:
        with contextlib.suppress(OSError):
            return tempfile.TemporaryFile(dir=self._target.path.parent)
        with self._disk_trouble_reported():  # the plot can be written though its folder cannot
            return tempfile.TemporaryFile()

    @contextlib.contextmanager
    def _disk_trouble_reported(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise self._target.failure(error) from None
