"""Makes the chart of one series from its readings and alarms, in memory that does not grow with them.

The axis shows times only where they can order the readings. Otherwise it counts readings.
"""

import itertools
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple, Self

import numpy as np

from streamcpd.formats.readings import Channel, Readings
from streamcpd.kafka.alarms.message import describe_alarm
from streamcpd.limits import MAX_TIME, MIN_TIME, NO_TIME
from streamcpd.text import printable
from streamcpd.ui.chart import Chart, Floats, Integers, Line, Mark, counted, label
from streamcpd.ui.envelope import Envelope, Rate, bucket_width

AlarmFields = Mapping[str, Any]  # an alarm's JSON object

MOST_CHANNELS = 8
CLOSE_UPS, CLOSE_UP_REACH = 40, 100  # so many alarms keep so many readings on each side, for zooming in
BACKWARD_SHARE = 0.05  # of the time span; leaves room for an hour that repeats
ENOUGH_TIMES = 200  # distinct ones; a file published at full speed lands in a few milliseconds
LARGEST_VALUE = 1e300  # both drawers overflow beyond it

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


class Piece(NamedTuple):
    """Consecutive readings of one series. Value j belongs to reading `owners[j]`."""

    times: Integers
    owners: Integers
    channel_ids: Integers
    values: Floats
    channels: Sequence[Channel]

    @classmethod
    def of(cls, readings: Readings, rows: Integers) -> Self:
        """The readings at `rows`. Only `readings.series` is not used."""
        starts, sizes = readings.starts[rows], readings.starts[rows + 1] - readings.starts[rows]
        owners = np.repeat(np.arange(len(rows)), sizes)
        places = np.arange(len(owners)) + np.repeat(starts - (np.cumsum(sizes) - sizes), sizes)
        ids = readings.channel_ids[places].astype(np.int64)
        return cls(readings.times[rows], owners, ids, readings.values[places], readings.channels)

    def present(self) -> list[Channel]:
        found = np.bincount(self.channel_ids[np.isfinite(self.values)])
        return [self.channels[number] for number in np.flatnonzero(found).tolist()]


class Sketch:
    def __init__(
        self, channels: Sequence[Channel], count: int, alarms: Iterable[AlarmFields], first_index: int = 0
    ) -> None:
        """For `count` readings in all, the first of which is number `first_index` of its series."""
        first_alarms = itertools.islice(alarms, CLOSE_UPS)
        ends = np.array([alarm[end] for alarm in first_alarms for end in ("change_index", "index")], np.int64)
        near = np.unique(ends[:, None] + np.arange(-CLOSE_UP_REACH, CLOSE_UP_REACH + 1))
        self._count, self._next_index = count, first_index
        self._envelopes = {channel: Envelope(count, near) for channel in channels}
        self._rates = {channel: Rate() for channel in channels if channel.is_counter}
        self._ratio = Envelope(count, near)

    def add(self, piece: Piece, ratio: Floats | None = None) -> None:
        indices = np.arange(len(piece.times)) + self._next_index
        self._next_index += len(indices)
        times = np.where((piece.times >= MIN_TIME) & (piece.times <= MAX_TIME), piece.times, NO_TIME)
        for number, channel in enumerate(piece.channels):
            if channel in self._envelopes:
                own = piece.channel_ids == number
                owners, values = piece.owners[own], piece.values[own]
                if channel.is_counter:
                    values = self._rates[channel].of(times[owners], values)
                self._envelopes[channel].add(indices[owners], times[owners], values)
        if ratio is not None:
            self._ratio.add(indices, times, np.minimum(ratio, LARGEST_VALUE))

    def chart(self, title: str, alarms: Iterable[AlarmFields]) -> Chart:
        """Of alarms too close to tell apart, the first is marked."""
        axis = _Axis([*self._envelopes.values(), self._ratio])
        marks: dict[int, Mark] = {}
        total = 0
        for alarm in alarms:
            total += 1
            if (bucket := alarm["index"] // bucket_width(self._count)) not in marks:
                marks[bucket] = self._mark(alarm, axis)
        summary = f"{counted(self._count, 'reading')}, {counted(total, 'alarm')}"
        if len(marks) < total:
            summary += f" ({total - len(marks):,} too close to another to be marked)"
        if axis.is_disordered:
            summary += ". Its times are out of order, missing or too coarse, so the axis counts readings"
        per = "second" if axis.has_times else "reading"
        lines = [
            axis.line(label(channel.name) + f" (rise per {per})" * channel.is_counter, envelope)
            for channel, envelope in self._envelopes.items()
        ]
        ratio = axis.line("", self._ratio) if len(self._ratio.values) else None
        is_thinned = bucket_width(self._count) > 2
        return Chart(label(title), summary, axis.timed, lines, ratio, list(marks.values()), is_thinned)

    def _mark(self, alarm: AlarmFields, axis: "_Axis") -> Mark:
        moved = {n: how for n, each in enumerate(self._envelopes) if (how := movement(each.name, alarm))}
        return Mark(
            start=axis.place(alarm["change_index"], microseconds(alarm.get("change_time"))),
            at=axis.place(alarm["index"], microseconds(alarm.get("time"))),
            moved=moved if alarm.get("resolves_index") is None else dict.fromkeys(moved, "back to normal"),
            text=f"{printable(alarm['kind'], 20)}: {describe_alarm(alarm)}",
        )


class _Axis:
    def __init__(self, envelopes: list[Envelope]) -> None:
        indices, firsts = np.unique(np.concatenate([each.indices for each in envelopes]), return_index=True)
        times = np.concatenate([each.times for each in envelopes])[firsts]
        known = times != NO_TIME
        self._indices, self._times = indices[known], times[known] / 1000
        self.has_times = bool(known.any())
        span = np.ptp(self._times) if self.has_times else 0
        backward = -np.minimum(np.diff(self._times), 0).sum()
        are_fine = len(np.unique(self._times)) > min(len(self._times) / 2, ENOUGH_TIMES)
        self.timed = bool(span > 0 and are_fine and backward <= BACKWARD_SHARE * span and known.mean() >= 0.5)
        self.is_disordered = self.has_times and not self.timed and len(indices) > 1

    def place(self, index: int, time: int | None) -> float:
        if not self.timed:
            return float(index)
        return float(np.interp(index, self._indices, self._times)) if time is None else time / 1000

    def line(self, name: str, envelope: Envelope) -> Line:
        x = envelope.indices.astype(np.float64)
        if self.timed:
            x = np.interp(x, self._indices, self._times)
        y = np.clip(envelope.values, -LARGEST_VALUE, LARGEST_VALUE)
        gaps = _gaps(x)
        return Line(name, np.insert(x, gaps, x[gaps]), np.insert(y, gaps, np.nan))


def _gaps(x: Floats) -> Integers:
    """Where a line would pass off an outage as readings. A lone point keeps its line, or it would vanish."""
    steps = np.diff(x)
    if len(steps) < 3:
        return np.empty(0, np.int64)
    wide = steps > max(20 * float(np.median(steps)), 0.02 * float(np.ptp(x)))
    return np.flatnonzero(wide[1:-1] & ~wide[:-2]) + 2


def movement(name: str, alarm: AlarmFields) -> str:
    """Such as `level up`; empty if the channel did not move. A correlation names its channels as `a*b`."""
    for change in alarm["channels"]:
        named, kind = change["name"], change["kind"]
        is_in_pair = named.startswith(f"{name}*") or named.endswith(f"*{name}")
        if is_in_pair if kind == "correlation" else named == name:
            return kind if kind == "stuck" else printable(f"{kind} {change['direction']}", 20)
    return ""


def choose_channels(
    channels: Sequence[Channel], alarms: Iterable[AlarmFields], most: int = MOST_CHANNELS
) -> list[Channel]:
    """Those that moved most often, then the first ones; in their own order."""
    if len(channels) <= most:
        return list(channels)
    moves = Counter(channel for alarm in alarms for channel in channels if movement(channel.name, alarm))
    chosen = sorted(channels, key=lambda channel: -moves[channel])[:most]
    return [channel for channel in channels if channel in chosen]


def microseconds(time: str | None) -> int | None:
    """None for what is no RFC 3339 time: anyone may have written to the alarm topic."""
    try:
        count = (datetime.fromisoformat(time or "") - _EPOCH) // timedelta(microseconds=1)
    except (ValueError, TypeError):
        return None
    return count if MIN_TIME <= count <= MAX_TIME else None
