"""The states of many series in flat arrays, and the Python side of the kernels.

A series is a row. Its channels, and its pairs of channels, are two linked lists of slots in one array.
Free rows and slots hold only zeros.
"""

import math
from collections.abc import Iterator, Sequence
from datetime import timedelta
from itertools import chain, combinations
from typing import Any, NamedTuple

import numpy as np

from streamcpd.detector import fitted, kernels, unresolved
from streamcpd.detector.alarm import Alarm, ChannelChange
from streamcpd.detector.kernels import Array, Event
from streamcpd.detector.layout import (
    CACHE_LINE,
    CHANNEL,
    NO_SLOT,
    PROFILE,
    SEASON_BINS,
    SERIES,
    TRACE_LENGTH,
    Kind,
    Reason,
)
from streamcpd.detector.names import ChannelNames
from streamcpd.limits import MAX_CHANNELS
from streamcpd.settings.detector import DetectorSettings
from streamcpd.settings.fields import share_of

NO_TRACE = np.empty(0)


class Batch(NamedTuple):
    """Readings as the kernel takes them. Reading i has `values[starts[i]:starts[i + 1]]`."""

    rows: Array  # int64; below 0 to skip the reading
    times: Array  # int64
    offsets: Array  # int64
    starts: Array  # int64
    names: Array  # int64, from ChannelNames; one for each value
    values: Array  # float64


class Raised(NamedTuple):
    position: int
    row: int
    alarm: Alarm
    change_time: int
    resolved_id: bytes | None
    slots: list[int]  # of its channels


class Bank:
    def __init__(self, profiles: Sequence[DetectorSettings]) -> None:
        self.profiles = np.array([_profile(settings) for settings in profiles], PROFILE)
        self.names = ChannelNames()
        self.series = _zeros(1, SERIES)
        self.channels = _zeros(1, CHANNEL)
        self.seasons = np.zeros((1, SEASON_BINS if self.profiles["period"].any() else 0), np.float32)
        self._free_rows = [0]
        self._free_slots = np.zeros(1, np.int32)  # a count, then a stack
        self._scratch_slots = np.zeros(MAX_CHANNELS, np.int32)

    @property
    def series_bytes(self) -> memoryview:
        return self.series.view(np.uint8).data

    @property
    def channel_bytes(self) -> memoryview:
        return self.channels.view(np.uint8).data

    def add_series(self, profiles: Sequence[int]) -> list[int]:
        """A fresh row for each of these positions in `self.profiles`."""
        size, count = len(self.series), len(profiles)
        if count > len(self._free_rows):
            self.series = _grown(self.series, count - len(self._free_rows))
            self._free_rows[:0] = range(len(self.series) - 1, size - 1, -1)
        rows = [self._free_rows.pop() for _ in profiles]
        self.series["profile"][rows] = profiles
        return rows

    def remove_series(self, row: int) -> None:
        for slot in [*self.slots(row), *self.slots(row, pairs=True)]:
            self.channels.view(np.uint8).reshape(len(self.channels), -1)[slot] = 0
            self.seasons[slot] = 0
            self._free_slots[0] += 1
            self._free_slots[self._free_slots[0]] = slot
        self.series.view(np.uint8).reshape(len(self.series), -1)[row] = 0
        self._free_rows.append(row)

    def slots(self, row: int, *, pairs: bool = False) -> Iterator[int]:
        slot, following = (
            self.series["first_pair" if pairs else "first_channel"].item(row),
            self.channels["next"],
        )
        while slot != NO_SLOT:
            yield slot
            slot = following.item(slot)

    def link(self, row: int, count: int, *, pairs: bool = False) -> list[int]:
        """Put `count` fresh slots at the head of one of a series' lists."""
        self._reserve(count)
        top = int(self._free_slots[0])
        slots: list[int] = self._free_slots[top : top - count : -1].tolist()
        self._free_slots[0] -= count
        head, following = self.series["first_pair" if pairs else "first_channel"], self.channels["next"]
        for slot in reversed(slots):
            following[slot], head[row] = head[row], slot
        self.series["pair_count" if pairs else "channel_count"][row] += count
        self.series["calibrated"][row] = False
        return slots

    @property
    def held_back(self) -> int:
        """Changes not reported, being routine. It falls by one if the long view reports one after all."""
        return int(self.profiles["held_back"].sum())

    def advance(
        self, batch: Batch, now: int = 0, trace: Array = NO_TRACE, start: int = 0, *, is_table: bool = False
    ) -> Iterator[Raised | int]:
        """Yield each alarm as it is raised, and the position of each reading with too many channels."""
        position, arrays = start, tuple(batch)
        while True:
            state = (
                self.series,
                self.channels,
                self.seasons,
                self.profiles,
                self._scratch_slots,
                self._free_slots,
            )
            position, event = kernels.advance(state, arrays, position, now, trace, is_table)  # type: ignore[arg-type]
            if event == Event.DONE:
                return
            if event == Event.NEEDS_SLOTS:
                self._make_room(position)
            elif event == Event.NEEDS_PAIRS:
                self._add_pairs(int(batch.rows[position]))
            else:
                if event == Event.TOO_MANY_CHANNELS:
                    yield position
                elif raised := self.conclude(int(batch.rows[position]), int(batch.times[position]), position):
                    yield raised
                position += 1

    def conclude(self, row: int, time: int, position: int = 0) -> Raised | None:
        """Put together the alarm of a series whose last reading raised one."""
        series = self.series[row]
        room = np.zeros(series["channel_count"] + series["pair_count"] + 1, np.int32)
        slots = room[: kernels.conclude(self.series, row, self.channels, self.profiles, time, room)].tolist()
        if not slots:
            return None
        moved = {slot: self.channels["change"][slot] for slot in slots}
        named = [(self._name(slot), change) for slot, change in moved.items()]
        named.sort(key=lambda item: (-item[1]["ratio"], item[0]))
        channels = tuple(_describe(name, change) for name, change in named)
        readings, strongest = int(series["readings"]), named[0][1]
        recent = np.arange(max(readings - TRACE_LENGTH, 0), readings) % TRACE_LENGTH
        every_slot = chain(self.slots(row), self.slots(row, pairs=True))
        resolved = unresolved.record(self.channels, every_slot, moved, readings - 1)
        if resolved is None and channels[0].reason == "return":  # other channels are still off
            return None
        alarm = Alarm(
            kind=channels[0].kind,
            index=readings - 1,
            change_index=int(strongest["change_index"]),
            statistic=float(strongest["statistic"]),
            threshold=float(strongest["threshold"]),
            channels=channels,
            trace=tuple(series["trace"][recent].astype(float).round(3).tolist()),
            severity=max(channel.severity for channel in channels),
            resolves_index=resolved.alarm_index if resolved else None,
        )
        return Raised(
            position,
            row,
            alarm,
            int(strongest["change_time"]),
            resolved.alarm_id if resolved else None,
            slots,
        )

    def set_id(self, raised: Raised, alarm_id: bytes) -> None:
        """Keep the 16-byte id of the alarm just raised, for the alarm that resolves it."""
        unresolved.set_id(self.channels, raised.slots, raised.alarm.index, alarm_id)

    def _name(self, slot: int) -> str:
        channel = self.channels[slot]
        if channel["left"] == NO_SLOT:
            return self.names.channel(int(channel["name"]))[0]
        return "*".join(sorted(self._name(channel[side]) for side in ("left", "right")))

    def _add_pairs(self, row: int) -> None:
        left, right = self.channels["left"], self.channels["right"]
        known = {frozenset((left.item(slot), right.item(slot))) for slot in self.slots(row, pairs=True)}
        new = [pair for pair in combinations(self.slots(row), 2) if frozenset(pair) not in known]
        slots = self.link(row, len(new), pairs=True)
        self.channels["left"][slots], self.channels["right"][slots] = zip(*new, strict=True)

    def _make_room(self, position: int) -> None:
        """For the new channels of the reading at `position`."""
        self._reserve(int(self._free_slots[0]) + 1)

    def _reserve(self, count: int) -> None:
        size, free = len(self.channels), int(self._free_slots[0])
        if count <= free:
            return
        self.channels = _grown(self.channels, count - free)
        added = np.arange(len(self.channels) - 1, size - 1, -1, dtype=np.int32)
        stack = np.zeros(len(self.channels), np.int32)
        stack[: 1 + len(added) + free] = np.r_[len(added) + free, added, self._free_slots[1 : 1 + free]]
        seasons = np.zeros((len(self.channels), self.seasons.shape[1]), np.float32)
        seasons[:size] = self.seasons
        self._free_slots, self.seasons = stack, seasons


def _describe(name: str, change: Any) -> ChannelChange:
    return ChannelChange(
        name=name,
        kind=Kind(change["kind"]).name.lower(),  # type: ignore[arg-type]
        reason=Reason(change["reason"]).name.lower(),
        severity=float(f"{change['severity']:.3g}"),
        direction="up" if change["up"] else "down",
        **{
            field: float(change[field])
            for field in ("level_before", "level_after", "spread_before", "spread_after")
        },
    )


def _profile(settings: DetectorSettings) -> Any:
    profile = np.zeros((), PROFILE)
    for name in ("arl", "period", "cooldown"):
        span: Any = getattr(settings, name) or 0
        profile[f"{name}_timed"] = timed = isinstance(span, timedelta)
        profile[name] = span // timedelta(microseconds=1) if timed else span
    share = share_of(settings.min_change)
    profile["min_change"], profile["min_share"] = (settings.min_change, 0) if share is None else (0, share)
    for name, constant in fitted.FITTED.items():
        profile[name] = constant
    profile["report_all"] = settings.report == "all" or settings.threshold is not None
    for name in ("min_severity", "threshold", "alpha", "lam", "eta", "gamma"):
        value = getattr(settings, name)
        profile[name] = math.nan if value is None else value
    profile["up"], profile["down"] = settings.direction != "down", settings.direction != "up"
    profile["cross"] = settings.basis == "cross"
    return profile


def _zeros(count: int, record: np.dtype[np.void]) -> Array:
    """Starts on a cache line. Pages that are never written take no memory."""
    size = count * record.itemsize
    memory = np.zeros(size + CACHE_LINE, np.uint8)
    start = -memory.ctypes.data % CACHE_LINE
    return memory[start : start + size].view(record)


def _grown(records: Array, more: int) -> Array:
    larger = _zeros(len(records) + max(more, len(records) // 2), records.dtype)
    larger.view(np.uint8)[: records.nbytes] = records.view(np.uint8)
    return larger
