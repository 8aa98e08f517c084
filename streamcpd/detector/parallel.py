"""A bank that shares a large batch among threads, by series. Events come in the same order as from one."""

import os
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from streamcpd.detector.bank import NO_TRACE, Bank, Batch, Raised
from streamcpd.detector.kernels import Array
from streamcpd.settings.detector import DetectorSettings

VALUES_PER_THREAD = 8192  # fewer are done before a thread has started


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class ParallelBank(Bank):
    def __init__(self, profiles: Sequence[DetectorSettings]) -> None:
        super().__init__(profiles)
        self.threads = 1 if self.profiles["cross"].any() else _cores()  # pairs are linked from Python
        self._ids: dict[tuple[int, int], bytes] = {}  # of this batch's alarms, by row and index

    def advance(
        self, batch: Batch, now: int = 0, trace: Array = NO_TRACE, start: int = 0, *, is_table: bool = False
    ) -> Iterator[Raised | int]:
        self._ids.clear()
        count = min(self.threads, len(batch.values) // VALUES_PER_THREAD)
        if count < 2 or batch.rows.min() == batch.rows.max():
            yield from super().advance(batch, now, trace, start, is_table=is_table)
            return
        owners = batch.rows % count
        shares = [
            _Share(batch._replace(rows=np.where(owners == k, batch.rows, -1)), start) for k in range(count)
        ]
        unfinished = shares
        with ThreadPoolExecutor(count) as pool:
            while unfinished:
                self._lend_slots(unfinished)
                list(pool.map(lambda share: share.run(now, trace), unfinished))
                self._take_back(unfinished)
                if unfinished := [share for share in unfinished if not share.is_done]:
                    self._reserve(int(self._free_slots[0]) + 1)
        events = [event for share in shares for event in share.events]
        for event in sorted(events, key=lambda each: each.position if isinstance(each, Raised) else each):
            if isinstance(event, Raised) and event.alarm.resolves_index is not None:
                # An alarm of this batch had no id yet when its return was raised.
                known = self._ids.get((event.row, event.alarm.resolves_index))
                event = event._replace(resolved_id=known or event.resolved_id)
            yield event

    def set_id(self, raised: Raised, alarm_id: bytes) -> None:
        super().set_id(raised, alarm_id)
        self._ids[raised.row, raised.alarm.index] = alarm_id

    def _lend_slots(self, shares: Sequence["_Share"]) -> None:
        free = self._free_slots[1 : 1 + self._free_slots[0]]
        for share, slots in zip(shares, np.array_split(free, len(shares)), strict=True):
            share.borrow(self, slots)

    def _take_back(self, shares: Sequence["_Share"]) -> None:
        free = np.concatenate([share.unused_slots() for share in shares])
        self._free_slots[0], self._free_slots[1 : 1 + len(free)] = len(free), free
        self.profiles["held_back"] += sum(share.profiles["held_back"] for share in shares)


class _OutOfSlots(Exception):
    pass


class _Share(Bank):
    """One thread's series. It works on the bank's records, which only the bank may move to make room."""

    def __init__(self, batch: Batch, start: int) -> None:
        self.events: list[Raised | int] = []
        self.is_done = False
        self._batch, self._position = batch, start

    def borrow(self, bank: Bank, slots: Array) -> None:
        self.names, self.series, self.channels, self.seasons = (
            bank.names,
            bank.series,
            bank.channels,
            bank.seasons,
        )
        self.profiles = bank.profiles.copy()
        self.profiles["held_back"] = 0
        self._free_slots = np.r_[len(slots), slots].astype(np.int32)
        self._scratch_slots = bank._scratch_slots.copy()

    def unused_slots(self) -> Array:
        return self._free_slots[1 : 1 + self._free_slots[0]]

    def run(self, now: int, trace: Array) -> None:
        try:
            for event in self.advance(self._batch, now, trace, self._position):
                self.events.append(event)
        except _OutOfSlots:
            return
        self.is_done = True

    def _make_room(self, position: int) -> None:
        self._position = position
        raise _OutOfSlots
