"""Chooses how far each partition can be read without putting a series out of time order. No I/O.

Two things are relied on: the order within a partition, and the order of one series' times. The clocks of
different sensors are never compared. Starting from what must be held back, it also holds back every
later reading of the same series and everything after that in its partition, until nothing changes.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

MOST_ROUNDS = 32  # a longer chain means times that contradict the partitions' order

Integers = NDArray[np.int64]

_NEVER = np.iinfo(np.int64).max


class Waiting(NamedTuple):
    """The readings that wait in one partition, in its order."""

    series: Integers  # small numbers
    times: Integers
    stamps: Integers  # of their Kafka records
    offsets: Integers
    limit: int  # the offset from which they must be held back
    has_more: bool  # further records of the partition are yet to be fetched


def safe_cut(partitions: Sequence[Waiting], is_enough: Callable[[list[int]], bool]) -> list[int]:
    """For each partition, the first offset to hold back: the most careful cut that is enough."""
    return next(filter(is_enough, _cuts(partitions)), [each.limit for each in partitions])


def _cuts(partitions: Sequence[Waiting]) -> Iterator[list[int]]:
    """A wrong time or a clock that was set back can hold everything, so each cut trusts the times less."""
    limits, times = [each.limit for each in partitions], [each.times for each in partitions]
    if (by_sending := _sent_before_the_rest(partitions)) != limits:
        yield _close(partitions, by_sending, times, keeps_ties=True)
    yield _close(partitions, limits, times, keeps_ties=True)
    rough = _close(partitions, limits, times, rounds=1)
    runs_backwards = _runs_backwards(partitions)
    sound_times = [np.where(runs_backwards[each.series], 0, each.times) for each in partitions]
    for start in (rough, by_sending, limits):
        yield _close(partitions, start, sound_times)
    yield rough
    yield by_sending


def _sent_before_the_rest(partitions: Sequence[Waiting]) -> list[int]:
    """Where partitions have no series in common at present, only the records' timestamps can align them."""
    tails = [each.stamps[-1] for each in partitions if each.has_more and len(each.stamps)]
    sent_later = [each.offsets[each.stamps > min(tails, default=_NEVER)] for each in partitions]
    return [
        min([each.limit, *later[:1].tolist()]) for each, later in zip(partitions, sent_later, strict=True)
    ]


def _count_series(partitions: Sequence[Waiting]) -> int:
    return 1 + max(int(each.series.max(initial=0)) for each in partitions)


def _runs_backwards(partitions: Sequence[Waiting]) -> NDArray[np.bool_]:
    found = np.zeros(_count_series(partitions), bool)
    for each in partitions:
        order = np.argsort(each.series, kind="stable")
        series, times = each.series[order], each.times[order]
        found[series[1:][(series[1:] == series[:-1]) & (times[1:] < times[:-1])]] = True
    return found


def _close(
    partitions: Sequence[Waiting],
    start: list[int],
    times: list[Integers],
    *,
    keeps_ties: bool = False,
    rounds: int = 0,
) -> list[int]:
    """With `rounds`, as far as so many bring it. Without, it holds everything if it does not come to rest."""
    cut = list(start)
    marked = [len(each.offsets) for each in partitions]  # from here on, readings count in `earliest_held`
    earliest_held = np.full(_count_series(partitions), _NEVER)
    is_later = np.greater_equal if keeps_ties else np.greater
    for _ in range(rounds or MOST_ROUNDS):
        for place, (each, its) in enumerate(zip(partitions, times, strict=True)):
            newly_held = slice(int(each.offsets.searchsorted(cut[place])), marked[place])
            np.minimum.at(earliest_held, each.series[newly_held], its[newly_held])
            marked[place] = newly_held.start
        before = list(cut)
        for place, (each, its) in enumerate(zip(partitions, times, strict=True)):
            too_late = is_later(its[: marked[place]], earliest_held[each.series[: marked[place]]])
            if too_late.any():
                cut[place] = int(each.offsets[too_late.argmax()])
        if cut == before:
            return cut
    return (
        cut
        if rounds
        else [min([at, *each.offsets[:1].tolist()]) for each, at in zip(partitions, cut, strict=True)]
    )
