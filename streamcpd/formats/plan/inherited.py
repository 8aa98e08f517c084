"""The series of a group that release 0.1 began keep their names and channels, unless those were wrong.

Such a partition's messages are read both ways, and values are matched between the two results. The old
reading is wrong, and is dropped for good, once one of its channels carries the values of two of
today's, or once it lacks a value that today's has.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from streamcpd.formats.plan.drafts import full_name
from streamcpd.formats.plan.lessons import Lesson
from streamcpd.formats.plan.memory import Memory
from streamcpd.formats.readings import Readings
from streamcpd.formats.reshaping import merge, take


class _Message(NamedTuple):
    series: list[str]
    cells: list[tuple[float, str, str]]  # value, series and channel


def with_inherited(memory: Memory, old: Readings, new: Readings, drafts: Sequence[str]) -> Readings:
    """`new` is settled, and `drafts` are the names that its series had before."""
    lessons, position = memory.lessons, memory.lessons[""].inherited_to
    today = dict(_messages(new, list(map(full_name, drafts))))
    paired_to: dict[str, int | None] = {}  # before this batch
    kept = []
    for offset, message in _messages(old, list(old.series)):
        names = set(message.series)
        for name in names if position is not None and offset < position else ():
            if name not in lessons or not lessons[name].is_kept:  # it had yet to be saved
                lessons.edit(name).is_kept = True
        held = {name: lessons[name] for name in names if name in lessons and lessons[name].is_kept}
        now = today.get(offset, _Message([], []))
        for name, lesson in held.items():
            done = paired_to.setdefault(name, lesson.paired_to)
            is_open = lesson.dropped_at is None and (done is None or offset > done)
            if is_open and not _agrees(memory, name, lesson, offset, message, now):
                lessons.edit(name).dropped_at = offset
                if name not in new.series:
                    memory.retire(name)
        if held and all(each.dropped_at is None or offset < each.dropped_at for each in held.values()):
            kept.append(offset)
    return merge(
        [
            take(old, np.flatnonzero(np.isin(old.offsets, kept))),
            take(new, np.flatnonzero(~np.isin(new.offsets, kept))),
        ]
    )


def _agrees(memory: Memory, name: str, lesson: Lesson, offset: int, old: _Message, new: _Message) -> bool:
    counts = Counter(value for value, _, _ in old.cells)
    carriers: dict[float, str] = {}
    for value, series, channel in new.cells:
        if value not in counts:
            return False
        carriers[value] = "" if value in carriers else f"{series}\n{channel}"
    for value, series, channel in old.cells:
        if series == name and counts[value] == 1 and (carrier := carriers.get(value)):
            if channel not in lesson.pairs:
                memory.lessons.edit(name).pairs[channel] = carrier
                lesson.paired_to = offset
            elif lesson.pairs[channel] != carrier:
                return False
    return True


def _messages(readings: Readings, series: list[str]) -> Iterator[tuple[int, _Message]]:
    starts, values, offsets = readings.starts.tolist(), readings.values.tolist(), readings.offsets.tolist()
    channels = [readings.channels[place].name for place in readings.channel_ids.tolist()]
    for offset, group in groupby(range(len(series)), offsets.__getitem__):
        rows = list(group)
        cells = [
            (values[at], series[row], channels[at])
            for row in rows
            for at in range(starts[row], starts[row + 1])
        ]
        yield offset, _Message([series[row] for row in rows], cells)
