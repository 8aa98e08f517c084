"""The decoded messages of a topic that wait to be merged, and the steps in which they leave. No I/O.

A reading may leave once no earlier one of its series can still come. For each partition, one of two things
vouches for that. If it has more to read, its share of the window is full, and the last quarter is held back
to compare with. Otherwise it was read to its end `wait` seconds after the reading was known to exist.
"""

import dataclasses
import math
from bisect import bisect_left
from collections import deque
from collections.abc import Callable, Iterator
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from streamcpd.formats.plan.drafts import home_name
from streamcpd.formats.readings import Readings, Refusal
from streamcpd.formats.reshaping import Decoded, merge, take
from streamcpd.kafka.client.chunks import Chunk
from streamcpd.kafka.worker.merge.order import Integers, Waiting, safe_cut

WINDOW_READINGS, LEAST_READINGS = 160_000, 256  # in all, and for one partition
WINDOW_BYTES, LEAST_BYTES = 64 << 20, 64 << 10
MOST_NUMBERS = 2_000_000  # series are numbered afresh beyond this, as those that have gone add up

Edge = tuple[int, int]  # a partition's next offset, and the epoch before it

_NONE = np.empty(0, np.int64)
_NO_TIME = np.iinfo(np.int64).min


class Piece(NamedTuple):
    records: list[Any]
    readings: Readings  # drafts
    refusals: list[Refusal]
    series: Integers
    stamps: Integers
    edge: Edge
    known_at: float
    size: int
    unpacked: int

    def split(self, offset: int) -> tuple["Piece", "Piece"]:
        """The part before `offset`, and the rest."""
        record = bisect_left(self.records, offset, key=attrgetter("offset"))
        row = int(self.readings.offsets.searchsorted(offset))
        head = self._part(
            self.records[:record], slice(0, row), [each for each in self.refusals if each.offset < offset]
        )
        rest = self._part(
            self.records[record:], slice(row, len(self.readings)), self.refusals[len(head.refusals) :]
        )
        return head._replace(edge=(offset, self.edge[1])), rest

    def _part(self, records: list[Any], rows: slice, refusals: list[Refusal]) -> "Piece":
        share = len(records) / len(self.records)
        readings = take(self.readings, np.arange(rows.start, rows.stop))
        arrays, sizes = (
            (self.series[rows], self.stamps[rows]),
            (int(self.size * share), int(self.unpacked * share)),
        )
        return Piece(records, readings, refusals, *arrays, self.edge, self.known_at, *sizes)


class Step(NamedTuple):
    readings: Readings  # in time order; a reading's offset is its place
    partitions: Integers  # where each reading was
    offsets: Integers
    pieces: list[list[Piece]]  # by partition
    edges: list[Edge]
    late: int  # readings that come after a later one of their series


class Lane:
    """One partition's share of the window."""

    def __init__(self, edge: Edge, most_readings: int, most_bytes: int) -> None:
        self.edge, self.read_to = edge, edge[0]  # of what has left, and of what has come
        self.most_readings, self._most_bytes = most_readings, most_bytes
        self.pieces: deque[Piece] = deque()
        self.complete_at, self.is_behind = -math.inf, True
        self.back_at = -math.inf  # when reading it began, or its broker came back; the wait then starts anew
        self._ends: deque[tuple[int, float]] = deque()  # each with the time when it was first seen

    @property
    def is_full(self) -> bool:
        records = sum(len(piece.records) for piece in self.pieces)
        return records > 1 and (
            max(records, sum(len(piece.readings) for piece in self.pieces)) >= self.most_readings
            or sum(piece.unpacked for piece in self.pieces) >= self._most_bytes
        )

    def note(self, chunk: Chunk, now: float) -> float:
        """Returns the time since when the chunk is known to exist."""
        end = max(chunk.end_offset, chunk.next_offset)
        if not self._ends:
            self.back_at = now
        if not self._ends or end > self._ends[-1][0]:
            self._ends.append((end, now))
        while self._ends[0][0] < chunk.next_offset:
            self._ends.popleft()
        self.is_behind, self.complete_at = chunk.next_offset < end, chunk.complete_at or self.complete_at
        return self._ends[0][1]

    def waiting(self, horizon: float) -> Waiting:
        limit = self.edge[0]
        for piece in self.pieces:
            if piece.known_at > horizon:
                break
            limit = piece.edge[0]
        if self.is_full:
            limit = min(limit, self._last_quarter())
        columns = [
            (each.series, each.readings.times, each.stamps, each.readings.offsets) for each in self.pieces
        ]
        series, times, stamps, offsets = map(np.concatenate, zip((_NONE,) * 4, *columns, strict=True))
        return Waiting(series, times, stamps, offsets, limit, self.is_behind)

    def release(self, offset: int) -> list[Piece]:
        released = []
        while self.pieces and self.pieces[0].edge[0] <= offset:
            released.append(self.pieces.popleft())
        if self.pieces and self.pieces[0].records and self.pieces[0].records[0].offset < offset:
            head, self.pieces[0] = self.pieces[0].split(offset)
            released.append(head)
        if released:
            self.edge = released[-1].edge
        return released

    def _last_quarter(self) -> int:
        skipped = 3 * sum(len(piece.records) for piece in self.pieces) // 4
        for piece in self.pieces:
            if skipped < len(piece.records):
                return int(piece.records[skipped].offset)
            skipped -= len(piece.records)
        return self.read_to


class _Numbers(dict[str, int]):
    def __missing__(self, draft: str) -> int:
        home = home_name(draft)
        number = self[draft] = len(self) if home == draft else self[home]
        return number


class Window:
    def __init__(self, edges: list[Edge], wait: float) -> None:
        shares = (
            max(WINDOW_READINGS // len(edges), LEAST_READINGS),
            max(WINDOW_BYTES // len(edges), LEAST_BYTES),
        )
        self.lanes, self._wait = [Lane(edge, *shares) for edge in edges], wait
        self._numbers, self._last_times = _Numbers(), _NONE

    @property
    def complete_at(self) -> float | None:
        """The time before which all that was sent has left."""
        times = [lane.pieces[0].known_at for lane in self.lanes if lane.pieces]
        soonest = min([*times, *(lane.complete_at for lane in self.lanes)])
        return soonest if soonest > -math.inf else None

    def add(self, partition: int, chunk: Chunk, decoded: Decoded, now: float) -> None:
        lane, readings, records = self.lanes[partition], decoded.readings, chunk.records
        known_at = lane.note(chunk, now)
        if chunk.next_offset <= lane.read_to:
            return
        stamps = np.fromiter([record.timestamp or 0 for record in records], np.int64, len(records))
        if len(readings) != len(records) or decoded.refusals or (np.diff(readings.offsets) == 0).any():
            stamps = stamps[np.searchsorted([record.offset for record in records], readings.offsets)]
        edge, lane.read_to = (chunk.next_offset, chunk.epoch), chunk.next_offset
        arrays, sizes = (self._numbered(readings), stamps), (chunk.size, chunk.unpacked)
        lane.pieces.append(Piece(records, readings, decoded.refusals, *arrays, edge, known_at, *sizes))

    def choose(self) -> list[int] | None:
        """The offsets up to which the next step can go, if it can take anything."""
        lanes, full = self.lanes, [lane.is_full for lane in self.lanes]
        others = [lane for lane, is_full in zip(lanes, full, strict=True) if not is_full]
        horizon = min((lane.complete_at for lane in others), default=math.inf) - self._wait
        if any(horizon < lane.back_at for lane in others):
            return None
        ages = [lane.pieces[0].known_at if lane.pieces else math.inf for lane in lanes]
        if any(lane.is_behind for lane in others) or min(ages) > horizon:
            return None
        waiting = [lane.waiting(horizon) for lane in lanes]
        # What a partition brings after a pause looks young, and rightly holds the others until it is ripe.
        all_read_at = max(lane.back_at for lane in lanes)
        is_ripening = any(lane.pieces[-1].known_at > horizon for lane in lanes if lane.is_full)
        overdue = [
            at
            for at, age in enumerate(ages)
            if max(age, all_read_at) < horizon - self._wait and not is_ripening
        ]
        heads = [self._head(lane) for lane in lanes]

        def is_enough(cut: list[int]) -> bool:
            if any(full):  # those that are further ahead rightly stay behind
                halves = [(heads[at] + max(waiting[at].limit, heads[at])) / 2 for at in range(len(lanes))]
                has_room = any(full[place] and cut[place] > halves[place] for place in range(len(lanes)))
                return has_room or not any(full[place] for place in overdue)
            return all(cut[place] > heads[place] for place in overdue)

        return self._if_any(safe_cut(waiting, is_enough))

    def shorten(self, cut: list[int], is_too_late: Callable[[int | None], bool]) -> list[int] | None:
        """Up to each partition's first record with such a timestamp, if that leaves anything."""

        def first(lane: Lane, end: int) -> int:
            records = (record for piece in lane.pieces for record in piece.records)
            return min(next((each.offset for each in records if is_too_late(each.timestamp)), end), end)

        return self._if_any(list(map(first, self.lanes, cut)))

    def release(self, cut: list[int]) -> Step:
        """The same offsets always give the same step."""
        pieces = [lane.release(offset) for lane, offset in zip(self.lanes, cut, strict=True)]
        flat = [(place, piece) for place, its in enumerate(pieces) for piece in its if len(piece.readings)]
        columns = [
            (
                each.series,
                each.readings.times,
                each.stamps,
                each.readings.offsets,
                np.full(len(each.series), place),
            )
            for place, each in flat
        ]
        series, times, stamps, offsets, partitions = map(
            np.concatenate, zip((_NONE,) * 5, *columns, strict=True)
        )
        order = np.lexsort((stamps, times))
        places = np.empty_like(order)
        places[order] = np.arange(len(order))
        parts = list(_placed([piece.readings for _, piece in flat], places))
        readings = take(parts[0], order) if len(parts) == 1 else merge(parts)
        late = self._count_late(series[order], times[order])
        return Step(
            readings, partitions[order], offsets[order], pieces, [lane.edge for lane in self.lanes], late
        )

    def _if_any(self, cut: list[int]) -> list[int] | None:
        return cut if any(end > self._head(lane) for lane, end in zip(self.lanes, cut, strict=True)) else None

    @staticmethod
    def _head(lane: Lane) -> int:
        """A cut beyond this offset takes something from the lane."""
        if not lane.pieces:
            return lane.read_to
        first = lane.pieces[0]
        return int(first.records[0].offset) if first.records else first.edge[0] - 1

    def _numbered(self, readings: Readings) -> Integers:
        return np.fromiter(map(self._numbers.__getitem__, readings.series), np.int64, len(readings))

    def _count_late(self, series: Integers, times: Integers) -> int:
        if (lacking := len(self._numbers) - len(self._last_times)) > 0:
            self._last_times = np.r_[self._last_times, np.full(lacking, _NO_TIME)]
        late = int(np.count_nonzero(times < self._last_times[series]))
        self._last_times[series] = _NO_TIME  # or one wrong time far ahead would make all others late
        np.maximum.at(self._last_times, series, times)
        if len(self._numbers) > MOST_NUMBERS:
            self._numbers, self._last_times = _Numbers(), _NONE
            for lane in self.lanes:
                lane.pieces = deque(
                    each._replace(series=self._numbered(each.readings)) for each in lane.pieces
                )
        return late


def _placed(parts: list[Readings], places: Integers) -> Iterator[Readings]:
    start = 0
    for part in parts:
        yield dataclasses.replace(part, offsets=places[start : start + len(part)])
        start += len(part)
