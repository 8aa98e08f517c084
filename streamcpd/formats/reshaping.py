"""Joining and reshaping batches of readings."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamcpd.formats.readings import Channel, Readings, Refusal


@dataclass(slots=True)
class Decoded:
    readings: Readings
    refusals: list[Refusal] = field(default_factory=list)  # at most one an offset, in order
    # Worth a log line but no dead letter: reasons unreadable_time and no_watched_field.
    notices: list[Refusal] = field(default_factory=list)


def no_readings() -> Readings:
    return Readings.from_table([], [], np.empty((0, 0)), np.empty(0, np.int64))


def merge(parts: Sequence[Readings]) -> Readings:
    """One batch in order of offsets. Readings that share an offset keep their order."""
    parts = [part for part in parts if len(part)]
    if len(parts) < 2:
        return parts[0] if parts else no_readings()
    ids: dict[Channel, int] = {}
    renumbered = [
        np.array([ids.setdefault(channel, len(ids)) for channel in part.channels], np.int32)[part.channel_ids]
        for part in parts
    ]
    joined = Readings(
        series=list(chain.from_iterable(part.series for part in parts)),
        times=np.concatenate([part.times for part in parts]),
        offsets=np.concatenate([part.offsets for part in parts]),
        starts=_starts(np.concatenate([np.diff(part.starts) for part in parts])),
        channel_ids=np.concatenate(renumbered),
        values=np.concatenate([part.values for part in parts]),
        channels=list(ids),
    )
    return take(joined, np.argsort(joined.offsets, kind="stable"))


def take(readings: Readings, places: NDArray[np.int64]) -> Readings:
    """The readings at these places."""
    widths = np.diff(readings.starts)[places]
    starts = _starts(widths)
    cells = np.repeat(readings.starts[places] - starts[:-1], widths) + np.arange(starts[-1])
    return Readings(
        series=list(map(readings.series.__getitem__, places.tolist())),
        times=readings.times[places],
        offsets=readings.offsets[places],
        starts=starts,
        channel_ids=readings.channel_ids[cells],
        values=readings.values[cells],
        channels=readings.channels,
    )


def before(decoded: Decoded, offset: int) -> Decoded:
    return Decoded(
        take(decoded.readings, np.flatnonzero(decoded.readings.offsets < offset)),
        [refusal for refusal in decoded.refusals if refusal.offset < offset],
        [notice for notice in decoded.notices if notice.offset < offset],
    )


def without_gaps(readings: Readings) -> Readings:
    """Drop the values that are not finite, and channels left with none. Every reading stays."""
    finite = np.isfinite(readings.values)
    if finite.all():
        return readings
    used, channel_ids = _renumbered(readings.channel_ids[finite])
    return dataclasses.replace(
        readings,
        starts=_starts(finite)[readings.starts],
        channel_ids=channel_ids.astype(np.int32),
        values=readings.values[finite],
        channels=[readings.channels[place] for place in used.tolist()],
    )


def with_channels(readings: Readings, changes: Mapping[int, Channel | None]) -> Readings:
    """Give the values at these places other channels, or with None drop them.

    Channels that are left unused go, and of two values for one channel in a reading the first stays.
    """
    places = readings.channel_ids.astype(np.int64)
    places[list(changes)] = len(readings.channels) + np.arange(len(changes))
    return with_ids(readings, places, [*readings.channels, *changes.values()])


def with_ids(readings: Readings, places: NDArray[np.int64], among: Sequence[Channel | None]) -> Readings:
    """As `with_channels`, from the place of each value's channel among these."""
    ids: dict[Channel | None, int] = {None: 0}
    used, places = _renumbered(places)
    channel_ids = np.array([ids.setdefault(among[at], len(ids)) for at in used.tolist()], np.int64)[places]
    rows = readings.cell_rows()
    kept, pairs = channel_ids > 0, rows * len(ids) + channel_ids
    if (pairs[1:] <= pairs[:-1]).any():
        kept &= np.bincount(np.unique(pairs, return_index=True)[1], minlength=len(rows)) > 0
    used, channel_ids = _renumbered(channel_ids[kept])
    channels = [channel for channel in ids if channel]
    return dataclasses.replace(
        readings,
        starts=_starts(kept)[readings.starts],
        channel_ids=channel_ids.astype(np.int32),
        values=readings.values[kept],
        channels=[channels[place - 1] for place in used.tolist()],
    )


def tidied(readings: Readings) -> Readings:
    """With each channel listed once."""
    return readings if len(set(readings.channels)) == len(readings.channels) else with_channels(readings, {})


def split_fields(readings: Readings) -> Readings:
    """Make each value a reading of the series `series/field`."""
    rows = readings.cell_rows()
    series, endings = readings.series, ["/" + channel.name for channel in readings.channels]
    pairs = zip(rows.tolist(), readings.channel_ids.tolist(), strict=True)
    return dataclasses.replace(
        readings,
        series=[series[row] + endings[channel] for row, channel in pairs],
        times=readings.times[rows],
        offsets=readings.offsets[rows],
        starts=np.arange(len(rows) + 1, dtype=np.int64),
    )


def _renumbered(ids: NDArray[Any]) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """As `np.unique` with its inverse, but with no sorting."""
    is_used = np.bincount(ids) > 0
    return np.flatnonzero(is_used), (np.cumsum(is_used) - 1)[ids]


def _starts(widths: NDArray[np.int64] | NDArray[np.bool_]) -> NDArray[np.int64]:
    starts = np.zeros(len(widths) + 1, np.int64)
    np.cumsum(widths, out=starts[1:])
    return starts
