"""A file's readings held in memory, series by series, so that they can be run more than once.

Row i of a series is the reading that an alarm calls index i. A missing value is NaN.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from streamcpd.engine.engine import Engine
from streamcpd.errors import InputError
from streamcpd.formats.readings import Channel, Readings
from streamcpd.limits import NO_TIME
from streamcpd.paper.checks import Floats
from streamcpd.settings.load import Settings

MAX_VALUES = 20_000_000


@dataclass(frozen=True)
class Series:
    name: str
    channels: list[Channel]
    table: Floats  # a row a reading and a column a channel
    times: NDArray[np.int64]
    offsets: NDArray[np.int64]

    def __len__(self) -> int:
        return len(self.table)

    def head(self, count: int) -> "Series":
        return Series(self.name, self.channels, self.table[:count], self.times[:count], self.offsets[:count])

    def seconds(self) -> float:
        """From its earliest time to its latest."""
        times = self.times[self.times != NO_TIME]
        return float(np.ptp(times)) / 1e6 if len(times) else 0.0

    def readings(self) -> Readings:
        return Readings.from_table(
            [self.name] * len(self), self.channels, self.table, self.offsets, self.times
        )

    def watched(self) -> Floats:
        """The table with counters as rates, and each gap filled by the value before it (at first, after)."""
        filled = np.zeros(self.table.shape)
        for column, channel in enumerate(self.channels):
            rows = np.flatnonzero(np.isfinite(self.table[:, column]))
            values = self.table[rows, column]
            if channel.is_counter:
                times = self.times[rows]
                timed = (times[1:] != NO_TIME) & (times[:-1] != NO_TIME)
                seconds, rises = np.where(timed, np.diff(times) / 1e6, 1), np.diff(values)
                known = (seconds > 0) & (rises >= 0)
                rows, values = rows[1:][known], rises[known] / seconds[known]
            if len(rows):
                filled[:, column] = values[np.maximum(rows.searchsorted(range(len(self)), "right") - 1, 0)]
        return filled


def collect(batches: Iterable[Readings], max_values: int = MAX_VALUES) -> list[Series]:
    """The series in order of first appearance. Reading stops as soon as there are over `max_values`."""
    names: dict[str, int] = {}
    channels: dict[Channel, int] = {}
    parts, count, size = [], 0, 0
    too_many = InputError(
        f"The file holds over {max_values:,} values, which is the most that this takes. "
        "Pass a shorter stretch, or fewer --fields."
    )
    for batch in batches:
        size += max(len(batch.values), len(batch))
        if size > max_values:
            raise too_many
        owners = np.array([names.setdefault(name, len(names)) for name in batch.series], np.int64)
        ids = np.array([channels.setdefault(channel, len(channels)) for channel in batch.channels], np.int32)
        rows = count + batch.cell_rows()
        known = np.isfinite(batch.values)
        cells = rows[known], ids[batch.channel_ids][known], batch.values[known]
        parts.append((owners, batch.times, batch.offsets, *cells))
        count += len(batch)
    if not count:
        return []

    owners, times, offsets, rows, ids, values = map(np.concatenate, zip(*parts, strict=True))
    groups = zip(names, _groups(owners, len(names)), _groups(owners[rows], len(names)), strict=True)
    history, size, all_channels = [], 0, list(channels)
    for name, own_rows, own_cells in groups:
        own_ids, columns = np.unique(ids[own_cells], return_inverse=True)
        size += len(own_rows) * len(own_ids)
        if size > max_values:
            raise too_many
        table = np.full((len(own_rows), len(own_ids)), np.nan)
        table[own_rows.searchsorted(rows[own_cells]), columns] = values[own_cells]
        own_channels = [all_channels[at] for at in own_ids]
        history.append(Series(name, own_channels, table, times[own_rows], offsets[own_rows]))
    return history


def _groups(owners: NDArray[np.int64], count: int) -> list[NDArray[np.intp]]:
    return np.split(owners.argsort(kind="stable"), np.bincount(owners, minlength=count).cumsum()[:-1])


def alarm_indices(history: list[Series], settings: Settings) -> list[list[int]]:
    """Where the streaming detector alarms in each series, just as `detect` and the worker would."""
    engine, found = Engine(settings), []
    for series in history:
        outcome = engine.process(series.readings())
        if outcome.refusals:
            raise InputError(outcome.refusals[0].detail)
        found.append([located.alarm.index for located in outcome.alarms])
    return found
