"""Settles drafts from the earlier readings of their series.

1. Only earlier readings and those of the same message count, so batching changes nothing.
2. Each lesson holds from an offset. A replay with lessons from further on reads as the first pass did.
3. A lesson concerns one series, so it does not matter which other series share the partition.
"""

import dataclasses
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamcpd.formats.plan.drafts import (
    DECLARES_ALIAS,
    INTEGER,
    MARK,
    MAYBE_COUNTER,
    MAYBE_QUALITY,
    USES_ALIAS,
    shown,
)
from streamcpd.formats.plan.lessons import ALWAYS, Lesson, Lessons
from streamcpd.formats.readings import Channel, Readings
from streamcpd.formats.reshaping import tidied, with_channels, with_ids, without_gaps
from streamcpd.formats.values.coded import Coded, distinct

MOST_LESSONS = 1_000_000  # past this, a new draft takes its full name
MOST_ALIASES = 4000  # of one series, whose lesson must fit in a Kafka record
TRIAL_CHANGES = 32  # of a counter's value, after which it is trusted
FALLS_OF_A_GAUGE = 3  # among those; a counter falls only when it is reset
OPC_GOOD, OPC_LEAST_UNCERTAIN = 192, 64

_NOTHING = Lesson()
_NEVER = 2**63 - 1
_MOST_CACHED = 200_000


class Memory:
    def __init__(self) -> None:
        self.lessons = Lessons()
        self._names: dict[str, str] = {}  # drafts, and what they are called from now on
        self._drafts: dict[str, str] = {}  # of those, by short name, the one that holds it
        self._verdicts: dict[str, dict[str, int]] = {}  # by channel and series: from where it is no counter
        self._meanings: dict[tuple[str, str], int] = {}  # of aliases, since the latest birth
        self._meant: dict[Channel | None, int] = {}  # what those numbers stand for
        self._latest_birth, self._has_narrow = ALWAYS, False
        self._retired: list[str] = []

    @property
    def has_changes(self) -> bool:
        return bool(self.lessons.changed)

    def take_changes(self, replay_from: int = ALWAYS) -> list[tuple[str, bytes | None]]:
        """Records to store, by name; None deletes one. No replay will begin before `replay_from`."""
        return self.lessons.take_changes(replay_from)

    def restore(self, name: str, data: bytes) -> None:
        self.lessons.restore(name, data)
        self._note_births(self.lessons[name])

    def forget_offsets(self) -> None:
        self.lessons.forget_offsets()
        self._verdicts, self._meanings, self._latest_birth = {}, {}, ALWAYS

    def forget(self, series: Iterable[str]) -> None:
        """For series that have expired. That a name is shared stays known, as others depend on it."""
        self.lessons.drop(
            {name for name in series if name in self.lessons and self.lessons[name].shared_at is None}
        )
        self._names, self._drafts, self._verdicts, self._meanings = {}, {}, {}, {}

    def inherit(self, series: Iterable[str], position: int) -> None:
        """Keep reading these series of release 0.1 as it did, and those that it met before `position`."""
        for name in series:
            self.lessons.edit(name).is_kept = True
        self.lessons.edit("").inherited_to = position

    @property
    def has_inherited(self) -> bool:
        return "" in self.lessons

    def retire(self, series: str) -> None:
        self._retired.append(series)

    def take_retired(self) -> list[str]:
        """Names that were given up because they turned out to stand for several sensors."""
        retired, self._retired = self._retired, []
        lessons = [self.lessons.get(name, _NOTHING) for name in retired]
        pairs = zip(retired, lessons, strict=True)
        return list(
            {name: None for name, lesson in pairs if not lesson.pairs or lesson.dropped_at is not None}
        )

    def settle(self, readings: Readings, has_draft_series: bool = True) -> Readings:
        """Drafts may hold NaN for a gap; the result does not."""
        if has_draft_series:
            readings = dataclasses.replace(readings, series=self._settle_series(readings))
        for doubt, settle in (
            (INTEGER, self._apply_widths),
            (DECLARES_ALIAS, self._learn_aliases),
            (USES_ALIAS, self._name_aliases),
            (MAYBE_QUALITY, self._apply_quality),
            (MAYBE_COUNTER, self._try_counters),
        ):
            if any(MARK + doubt in channel.name for channel in readings.channels):
                readings = settle(readings)
        return without_gaps(readings)

    def _settle_series(self, readings: Readings) -> Sequence[str]:
        try:
            names = list(map(self._names.__getitem__, distinct(readings.series)))
            return readings.series.with_values(names) if isinstance(readings.series, Coded) else names
        except KeyError:
            pass
        if len(self._names) > _MOST_CACHED:
            self._names, self._drafts = {}, {}
        rows = list(zip(readings.series, readings.offsets.tolist(), strict=True))
        for draft, offset in rows:
            if draft not in self._names and MARK in draft:
                self._claim(draft, offset)
        return [self._names.get(draft) or self._name(draft, offset) for draft, offset in rows]

    def _claim(self, draft: str, offset: int) -> None:
        short, _, full = draft.partition(MARK)
        lesson = self.lessons.get(short, _NOTHING)
        if lesson.owner is None:
            if len(self.lessons) < MOST_LESSONS:
                self.lessons.edit(short).owner = full
        elif lesson.owner != full and lesson.shared_at is None:
            self.lessons.edit(short).shared_at = offset
            self._names.pop(self._drafts.pop(short, ""), None)
            if lesson.owner != short:
                self.retire(short)

    def _name(self, draft: str, offset: int) -> str:
        short, _, full = draft.partition(MARK)
        lesson = self.lessons.get(short, _NOTHING)
        if not full:
            self._names[draft] = draft
        elif lesson.shared_at is None and lesson.owner == full:
            self._names[draft], self._drafts[short] = short, draft
        elif lesson.shared_at is not None and offset < lesson.shared_at:
            return short
        else:
            self._names[draft] = full
        return self._names[draft]

    def _apply_widths(self, readings: Readings) -> Readings:
        """Some Sparkplug senders fill only an integer's own bits, and only the birth says how many."""
        values = readings.values.copy()
        is_declared = np.array([f"{MARK}{INTEGER}0:" not in channel.name for channel in readings.channels])
        matters = is_declared[readings.channel_ids] | (values < 0) | ((values > 127) & self._has_narrow)
        matters |= (values > 127) & is_declared.any(
            where=[MARK + INTEGER in c.name for c in readings.channels]
        )
        for cell, series, offset, channel in _cells(readings, INTEGER, matters):
            width, _, metric = channel.name.rpartition(MARK + INTEGER)[2].partition(":")
            widths = self.lessons.get(series, _NOTHING).widths
            history = widths.get(metric, [])
            bits = next((bits for since, bits in reversed(history) if since <= offset), -32)
            if width == "0":
                lowest = -(2 ** (-bits - 1)) if bits < 0 else 0
                values[cell] = (values[cell] - lowest) % 2 ** abs(bits) + lowest
            elif int(width) != bits and len(widths) < MOST_ALIASES and all(at < offset for at, _ in history):
                self.lessons.edit(series).widths[metric] = [*history[-9:], [offset, int(width)]]
                self._note_births(self.lessons[series])
        channels = [
            Channel(each.name.partition(MARK + INTEGER)[0], each.is_counter) for each in readings.channels
        ]
        return tidied(dataclasses.replace(readings, values=values, channels=channels))

    def _note_births(self, lesson: Lesson) -> None:
        self._has_narrow |= any(bits in (-8, -16) for each in lesson.widths.values() for _, bits in each)
        if lesson.aliases:
            self._meanings, self._latest_birth = {}, max(self._latest_birth, lesson.aliases[-1][0])

    def _learn_aliases(self, readings: Readings) -> Readings:
        changes = {}
        for cell, series, offset, channel in _cells(readings, DECLARES_ALIAS):
            name, _, alias = channel.name.rpartition(MARK + DECLARES_ALIAS)
            changes[cell] = Channel(name, channel.is_counter) if name else None
            history, meaning = self.lessons.get(series, _NOTHING).aliases, [name, channel.is_counter]
            since, known = history[-1] if history else (None, {})
            is_full = alias not in known and len(known) >= MOST_ALIASES
            if known.get(alias) != meaning and not is_full and (since is None or since <= offset):
                history = self.lessons.edit(series).aliases
                if since != offset:
                    history.append([offset, dict(known)])
                history[-1][1][alias] = meaning
                self._note_births(self.lessons[series])
        return with_channels(readings, changes)

    def _name_aliases(self, readings: Readings) -> Readings:
        cells, rows = _places(readings, USES_ALIAS)
        is_one_each = len(rows) == len(readings) and (np.diff(rows) > 0).all()
        series = readings.series if is_one_each else list(map(readings.series.__getitem__, rows.tolist()))
        own_ids, offsets = readings.channel_ids[cells].tolist(), readings.offsets[rows]
        spelt = [f"{each.is_counter:d}{each.name}" for each in readings.channels]  # text keeps its hash
        aliases = list(map(spelt.__getitem__, own_ids))
        is_before_a_birth = len(offsets) and offsets[0] < self._latest_birth
        known = {} if is_before_a_birth else self._meanings
        try:
            places = np.fromiter(map(known.__getitem__, zip(series, aliases, strict=True)), np.int64)
        except KeyError:
            if len(self._meanings) + len(self._meant) > _MOST_CACHED:
                self._meanings.clear()
                self._meant.clear()
            channels = map(readings.channels.__getitem__, own_ids)
            meanings = map(self._meaning, series, channels, offsets.tolist())
            places = np.array([self._meant.setdefault(each, len(self._meant)) for each in meanings], np.int64)
            known.update(zip(zip(series, aliases, strict=True), places.tolist(), strict=True))
        ids = readings.channel_ids.astype(np.int64)
        ids[cells] = places + len(readings.channels)
        return with_ids(readings, ids, [*readings.channels, *self._meant])

    def _meaning(self, series: str, channel: Channel, offset: int) -> Channel | None:
        history = reversed(self.lessons.get(series, _NOTHING).aliases)
        known: dict[str, Any] = next((aliases for since, aliases in history if since <= offset), {})
        name, is_counter = known.get(channel.name.rpartition(MARK + USES_ALIAS)[2], shown(channel))
        return Channel(name, is_counter) if name else None

    def _apply_quality(self, readings: Readings) -> Readings:
        """Zero means bad in classic OPC and good elsewhere, so the code for good must be seen first."""
        cells, values = list(_cells(readings, MAYBE_QUALITY)), readings.values.tolist()
        for cell, series, offset, _ in cells:
            if values[cell] == OPC_GOOD and self.lessons.get(series, _NOTHING).quality_at is None:
                self.lessons.edit(series).quality_at = offset
        changes: dict[int, Channel | None] = {}
        for cell, series, offset, channel in cells:
            since = self.lessons.get(series, _NOTHING).quality_at
            if since is None or offset < since:
                changes[cell] = shown(channel)
            elif values[cell] >= OPC_LEAST_UNCERTAIN:
                changes[cell] = None
            else:
                row = int(readings.starts.searchsorted(cell, "right")) - 1
                changes |= dict.fromkeys(range(readings.starts[row], readings.starts[row + 1]))
        return with_channels(readings, changes)

    def _try_counters(self, readings: Readings) -> Readings:
        """A name such as `energy` suggests a counter, but values that keep falling overrule it."""
        tried_to: dict[str, int | None] = {}  # before this batch
        channels, ids = list(map(shown, readings.channels)), readings.channel_ids.copy()
        for place, channel in enumerate(readings.channels):
            if MARK + MAYBE_COUNTER in channel.name:
                name, cells = channels[place].name, np.flatnonzero(readings.channel_ids == place)
                rows = readings.starts.searchsorted(cells, "right") - 1
                is_in_all = len(rows) == len(readings)
                series = readings.series if is_in_all else [readings.series[row] for row in rows.tolist()]
                offsets, verdicts = readings.offsets[rows], self._verdicts.setdefault(name, {})
                since = list(map(verdicts.get, series))
                if None in since:
                    values = readings.values[cells].tolist()
                    for each, offset, value in zip(series, offsets.tolist(), values, strict=True):
                        if each not in verdicts:
                            self._try_counter(each, name, offset, value, tried_to)
                    since = [verdicts.get(each, _NEVER) for each in series]
                if since.count(_NEVER) < len(since):
                    ids[cells[offsets >= np.array(since)]] = len(channels)
                    channels.append(Channel(name))
        settled = dataclasses.replace(readings, channels=channels, channel_ids=ids)
        return tidied(settled) if len(channels) == len(readings.channels) else with_channels(settled, {})

    def _try_counter(
        self, series: str, name: str, offset: int, value: float, tried_to: dict[str, int | None]
    ) -> None:
        lesson = self.lessons.get(series, _NOTHING)
        last, rises, falls = lesson.trials.get(name, (math.nan, 0, 0))
        if name in lesson.gauges or rises + falls >= TRIAL_CHANGES:
            self._verdicts[name][series] = lesson.gauges.get(name, _NEVER)
            return
        done = tried_to.setdefault(series, lesson.tried_to)
        if value != last and (done is None or offset > done) and math.isfinite(value):
            lesson = self.lessons.edit(series)
            lesson.tried_to = max(offset, offset if lesson.tried_to is None else lesson.tried_to)
            lesson.trials[name] = [value, rises + (value > last), falls + (value < last)]
            if value < 0 or lesson.trials[name][2] >= FALLS_OF_A_GAUGE:
                self._verdicts[name][series] = lesson.gauges[name] = offset
                del lesson.trials[name]


def _cells(
    readings: Readings, doubt: str, among: NDArray[np.bool_] | bool = True
) -> Iterator[tuple[int, str, int, Channel]]:
    """The place, series, offset and channel of each value whose channel has this doubt."""
    cells, rows = _places(readings, doubt, among)
    return zip(
        cells.tolist(),
        map(readings.series.__getitem__, rows.tolist()),
        readings.offsets[rows].tolist(),
        map(readings.channels.__getitem__, readings.channel_ids[cells].tolist()),
        strict=True,
    )


def _places(
    readings: Readings, doubt: str, among: NDArray[np.bool_] | bool = True
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Of the values whose channel has this doubt, and of their readings."""
    has_doubt = np.array([MARK + doubt in channel.name for channel in readings.channels])
    cells = np.flatnonzero(has_doubt[readings.channel_ids] & among)
    return cells, readings.cell_rows()[cells]
