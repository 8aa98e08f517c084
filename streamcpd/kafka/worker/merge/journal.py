"""The ledger of a merged topic. No I/O.

How far each step reaches depends on the clock, so every step is stored with the commit that passes it, and
a replay takes the same steps. That makes the merged stream a log like any other: reading n of step s has
the offset (s - 1) * STEP_OFFSETS + n, and the ledger, the engine and the decoder need know no more.
"""

from typing import Any

import numpy as np

from streamcpd.engine.engine import Engine
from streamcpd.errors import StateError
from streamcpd.formats.plan.memory import Memory
from streamcpd.kafka.worker import state_format
from streamcpd.kafka.worker.ledger import Ledger
from streamcpd.kafka.worker.merge.window import Edge
from streamcpd.kafka.worker.state_format import STEP, Keys, Progress, Record

STEP_OFFSETS = 1 << 27  # more than the readings that the window of the largest topic holds

Place = tuple[int, int]  # partition and offset


class Journal:
    """The steps since the one that a replay starts from. Their records reuse a few keys, called slots."""

    def __init__(self, keys: Keys, saved: dict[bytes, Any], progress: Progress | None) -> None:
        self._keys, self.first = keys, progress.replay_from // STEP_OFFSETS if progress else 0
        self._edges: dict[int, Any] = {}  # as arrays, which take a tenth of the memory
        self._slots: dict[int, str] = {}
        self._unsaved: set[int] = set()
        names = {key: keys.parse(key) for key in saved}
        stored = {}
        self._free = [name for kind, name in names.values() if kind == STEP]
        for key, (kind, name) in names.items():
            if kind == STEP and progress and (value := saved[key].value):
                step, edges = state_format.read_step(key, value)
                stored[step] = name, np.array(edges)
        self._slot_count = max(map(int, self._free), default=-1) + 1
        while (step := self.first + len(self._edges)) in stored:
            self._slots[step], self._edges[step] = stored[step]
        self._free = list(set(self._free) - set(self._slots.values()))
        if progress and self.last * STEP_OFFSETS < progress.position:
            raise StateError("A record of the merged topic's order is missing.")

    @property
    def last(self) -> int:
        return self.first + len(self._edges) - 1

    @property
    def partitions(self) -> int:
        return len(self._edges[self.last]) if self._edges else 0

    def edges(self, step: int) -> list[Edge]:
        return [(offset, epoch) for offset, epoch in self._edges[step].tolist()]

    def add(self, edges: list[Edge]) -> int:
        step = self.last + 1
        self._edges[step] = np.array(edges)
        self._unsaved.add(step)
        return step

    def add_partitions(self, edges: list[Edge]) -> None:
        if not self._edges:
            self.add(edges)
            return
        self._edges = {step: np.r_[its, edges] for step, its in self._edges.items()}
        self._unsaved.update(self._edges)

    def take(self, replay_from: int) -> list[Record]:
        """The records to store. No replay will begin before `replay_from`."""
        records = []
        for step in sorted(self._unsaved):
            if step not in self._slots:
                if not self._free:
                    self._free, self._slot_count = [str(self._slot_count)], self._slot_count + 1
                self._slots[step] = self._free.pop()
            records.append(
                state_format.step_record(self._keys.of(STEP, self._slots[step]), step, self.edges(step))
            )
        self._unsaved.clear()
        while self.first < replay_from // STEP_OFFSETS:  # their slots are for later commits only
            del self._edges[self.first]
            self._free.append(self._slots.pop(self.first))
            self.first += 1
        return records


class MergedLedger(Ledger):
    def __init__(
        self,
        engine: Engine,
        memory: Memory,
        keys: Keys,
        progress: Progress,
        checkpoint_interval: float,
        journal: Journal,
        places: dict[str, Place],
    ) -> None:
        super().__init__(engine, memory, keys, progress, checkpoint_interval)
        self.journal, self.places = journal, places  # of each series' last reading, for a silence's source
        self._group_offsets: dict[int, int] = {}

    def expire(self, now: int) -> int | None:
        if expired := super().expire(now):
            self.places = {series: place for series, place in self.places.items() if series in self.engine}
        return expired

    def _snapshot(self, series: str) -> bytes:
        return state_format.with_place(self.places[series], super()._snapshot(series))

    def _preconditions(self, replay_from: int) -> list[Record]:
        return [*self.journal.take(replay_from), *super()._preconditions(replay_from)]

    def _offsets(self) -> dict[int, int]:
        edges = self.journal.edges(self.progress.position // STEP_OFFSETS)
        before, self._group_offsets = self._group_offsets, dict(enumerate(offset for offset, _ in edges))
        return dict(self._group_offsets.items() - before.items())
