"""The kernels that Python calls. They run until the input ends or an event needs Python.

All take a reading through `_take`, so arrays, files and Kafka give the same alarms. They allocate
nothing, which lets them run without reference counting (`_nrt=False`).
"""

import math
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamcpd.detector import channel as channel_machine
from streamcpd.detector import long_view, prefetch, season
from streamcpd.detector import series as series_machine
from streamcpd.detector.layout import NO_SLOT, Record
from streamcpd.jit import helper, kernel, out_of_line
from streamcpd.limits import MAX_CHANNELS, MAX_CROSS_CHANNELS

Array = NDArray[Any]

LARGEST_VALUE = 1e150  # beyond it, differences and ratios of values could overflow
LOOK_AHEAD = 3  # readings; they take longer than memory does to answer

_place: Any = np.uint64  # as an index, it spares the test for one that counts from the end


class Event(IntEnum):
    """Why `advance` stopped at a reading. Only at ALARM has it taken that reading."""

    DONE = 0
    ALARM = 1
    NEEDS_SLOTS = 2
    NEEDS_PAIRS = 3
    TOO_MANY_CHANNELS = 4


@kernel(_nrt=False, nogil=True)
def advance(
    state: tuple[Array, Array, Array, Array, Array, Array],
    batch: tuple[Array, Array, Array, Array, Array, Array],
    position: int,
    now: int,
    trace: Array,
    is_table: bool,
) -> tuple[int, int]:
    """Take readings of interleaved series from `position` on; return where it stopped, and why.

    `trace`, unless empty, gets each reading's S_t over its threshold. `is_table` promises that all readings
    have the same row, offset and names, so that their channels are looked up once.
    """
    all_series, channels, seasons, profiles, slots, free = state
    rows, times, offsets, starts, names, values = batch
    series, profile, coming, has_slots = all_series[0], profiles[0], NO_SLOT, False
    for at in range(position, len(rows)):
        i = _place(at)
        first, last = _place(starts[i]), _place(starts[_place(at + 1)])
        is_full_row = is_table and _are_finite(values, first, last)
        if not (is_full_row and has_slots):
            coming = NO_SLOT
            if at + 2 * LOOK_AHEAD < len(rows) and rows[_place(at + LOOK_AHEAD)] != rows[i]:
                coming = all_series[max(rows[at + LOOK_AHEAD], 0)].first_channel
                prefetch.series(all_series[max(rows[at + 2 * LOOK_AHEAD], 0)])
                prefetch.ends(channels[coming])
            if rows[i] < 0 or offsets[i] < all_series[rows[i]].next_offset:
                continue
            series = all_series[rows[i]]
            profile = profiles[_place(series.profile)]
            event = _find_slots(series, channels, profile, names, values, first, last, slots, free)
            if event != Event.DONE.value:
                return at, event
            series.last_offset, series.last_seen, series.silent, series.touched = offsets[i], now, False, True
            has_slots = is_full_row
        ratio = _take(series, channels, seasons, profile, slots, values, first, last, times[i], coming)
        if len(trace):
            trace[i] = ratio
        if ratio > 1:
            return at, Event.ALARM.value
    return len(rows), Event.DONE.value


@kernel(_nrt=False)
def advance_one(
    series: Array, channels: Array, seasons: Array, profiles: Array, slots: Array, values: Array, time: Array
) -> int:
    """The cheapest call for one reading of a lone series whose channels all exist, in `slots`."""
    first, last = _place(0), _place(len(values))
    if not _are_finite(values, first, last):
        return Event.NEEDS_SLOTS.value
    ratio = _take(series[0], channels, seasons, profiles[0], slots, values, first, last, time[0], NO_SLOT)
    return Event.ALARM.value if ratio > 1 else Event.DONE.value


@kernel(_nrt=False)
def conclude(series: Array, row: int, channels: Array, profiles: Array, time: int, moved: Array) -> int:
    return series_machine.conclude(series[row], channels, profiles[series[row].profile], time, moved)


@helper(inline="always")
def _take(
    series: Record,
    channels: Array,
    seasons: Array,
    profile: Record,
    slots: Array,
    values: Array,
    first: int,
    last: int,
    time: int,
    coming: int,
) -> float:
    """`coming` heads the channels of a later reading, which are fetched one for each that is taken."""
    series_machine.begin(series, profile, time)
    ratio, found = 0.0, 0
    for j in range(first, last):
        value = values[j]
        if abs(value) < math.inf:
            slot = _place(slots[_place(found)])
            channel = channels[slot]
            found += 1
            if found > 1:
                coming = channels[coming].next
            if channel.name & 1:
                value = series_machine.rate(channel, value, time)
                if not math.isfinite(value):
                    continue
            watched = raw = min(max(value, -LARGEST_VALUE), LARGEST_VALUE)
            if profile.period:
                watched = season.remove(channel, seasons[slot], series, profile, raw, time)
            channel_machine.observe(
                channel, series, profile, watched, raw, time, channels[_place(coming)], coming != NO_SLOT
            )
            if channel.seen > channel_machine.WARM_UP and math.isnan(profile.threshold):
                long_view.observe(channel, series, profile, raw, time)
            ratio = max(ratio, channel.ratio)
    return series_machine.finish(series, channels, profile, time, ratio)


@helper(forceinline=True)
def _are_finite(values: Array, first: int, last: int) -> bool:
    while first < last and abs(values[first]) < math.inf:
        first += _place(1)
    return first == last


@helper(forceinline=True)
def _find_slots(
    series: Record,
    channels: Array,
    profile: Record,
    names: Array,
    values: Array,
    first: int,
    last: int,
    slots: Array,
    free: Array,
) -> int:
    """Fill `slots`, one for each finite value, and add the channels that are new: all or none."""
    found, missing, slot = 0, 0, series.first_channel
    for j in range(first, last):
        if math.isfinite(values[j]):
            if found == MAX_CHANNELS:
                return Event.TOO_MANY_CHANNELS.value
            if slot == NO_SLOT or channels[_place(slot)].name != names[j]:  # fields mostly keep their order
                slot = series.first_channel
                while slot != NO_SLOT and channels[slot].name != names[j]:
                    slot = channels[slot].next
            slots[_place(found)] = slot
            found += 1
            missing += slot == NO_SLOT
            slot = channels[_place(slot)].next
    if missing:
        if series.channel_count + missing > (MAX_CROSS_CHANNELS if profile.cross else MAX_CHANNELS):
            return Event.TOO_MANY_CHANNELS.value
        if free[0] < missing:
            return Event.NEEDS_SLOTS.value
        _add_channels(series, channels, names[first:last], values[first:last], slots, free)
    count = series.channel_count
    if profile.cross and count <= MAX_CROSS_CHANNELS and 2 * series.pair_count < count * (count - 1):
        return Event.NEEDS_PAIRS.value
    return Event.DONE.value


@helper()
def _add_channels(
    series: Record, channels: Array, names: Array, values: Array, slots: Array, free: Array
) -> None:
    out_of_line()
    last = series.first_channel
    while channels[last].next != NO_SLOT:
        last = channels[last].next
    found = 0
    for j in range(len(names)):
        if math.isfinite(values[j]):
            if slots[found] == NO_SLOT:
                slot = slots[found] = free[free[0]]
                free[0] -= 1
                channels[slot].name = names[j]
                if last == NO_SLOT:
                    series.first_channel = slot
                else:
                    channels[last].next = slot
                last = slot
                series.channel_count += 1
            found += 1
    series.calibrated = False
