"""Takes all partitions of a topic through one window and one engine."""

import asyncio
import contextlib
import dataclasses
import time
from collections.abc import Sequence

from streamcpd.formats.messages import MessageDecoder
from streamcpd.formats.readings import Refusal
from streamcpd.formats.reshaping import Decoded, no_readings
from streamcpd.kafka.client.batches import NO_EPOCH
from streamcpd.kafka.client.chunks import CHUNK_RECORDS
from streamcpd.kafka.worker.inlet import Inlet
from streamcpd.kafka.worker.intake import Intake
from streamcpd.kafka.worker.merge.journal import STEP_OFFSETS, MergedLedger, Place
from streamcpd.kafka.worker.merge.window import Edge, Step, Window
from streamcpd.kafka.worker.shared import Shared

STEP_SECONDS = 0.1  # between steps while no partition is behind; each is stored


class MergedIntake(Intake):
    ledger: MergedLedger

    def __init__(
        self, inlets: Sequence[Inlet], ledger: MergedLedger, shared: Shared, starts: list[Edge]
    ) -> None:
        super().__init__(inlets, ledger, shared)
        self._window = Window(starts, shared.settings.worker.merge_wait.total_seconds())
        self._has_filled, self._has_drained = asyncio.Event(), [asyncio.Event() for _ in inlets]
        self._replay_to = [0] * len(inlets)  # a lane must reach it, even if that overfills it
        self._is_held = [False] * len(inlets)
        self._step: Step | None = None
        self._caught_up_at: float | None = None
        ledger.engine.locate = self._locate

    @property
    def progress_at(self) -> float:
        """A partition that is ahead of the others is not read, which is no fault of its own."""
        times = [
            inlet.progress_at
            for inlet, is_held in zip(self.inlets, self._is_held, strict=True)
            if not is_held
        ]
        return min(times, default=max(inlet.progress_at for inlet in self.inlets))

    def close(self) -> None:
        super().close()
        for inlet in self.inlets[1:]:
            self._shared.metrics.forget(inlet.source)

    async def read(self) -> None:
        tasks = [asyncio.create_task(self._fill(inlet)) for inlet in self.inlets]
        tasks.append(asyncio.create_task(self._drain()))
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            done.pop().result()
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)

    async def _fill(self, inlet: Inlet) -> None:
        partition, decoder = inlet.source.partition, MessageDecoder(self._shared.settings.reading)
        lane = self._window.lanes[partition]
        inlet.reader.chunk_records = min(CHUNK_RECORDS, lane.most_readings // 2)
        epoch = NO_EPOCH if self.ledger.is_replaying else lane.edge[1]
        troubles = 0
        async with contextlib.aclosing(inlet.chunks(lane.edge[0], epoch)) as chunks:
            async for chunk in chunks:
                has_messages = chunk.records or chunk.oversized
                decoded = await inlet.decode(decoder, chunk) if has_messages else Decoded(no_readings())
                if inlet.troubles > troubles:
                    troubles, lane.back_at = inlet.troubles, time.time()
                self._window.add(partition, chunk, decoded, time.time())
                if lane.is_full or self.ledger.cursor < self.ledger.journal.last * STEP_OFFSETS:
                    self._has_filled.set()
                while lane.is_full and lane.read_to >= self._replay_to[partition]:
                    self._is_held[partition] = True
                    self._has_drained[partition].clear()
                    await self._has_drained[partition].wait()
                    self._is_held[partition], inlet.progress_at = False, time.monotonic()

    async def _drain(self) -> None:
        ledger, window = self.ledger, self._window
        while True:
            await self._await_room()
            self._has_filled.clear()
            number = ledger.cursor // STEP_OFFSETS + 1
            if is_replay := number <= ledger.journal.last:
                self._replay_to = [offset for offset, _ in ledger.journal.edges(number)]
                lanes = zip(window.lanes, self._replay_to, strict=True)
                cut = self._replay_to if all(lane.read_to >= offset for lane, offset in lanes) else None
            else:
                cut = await self._choose_with_resets()
            if cut:
                self._take_in(number, cut)
            if cut or is_replay:
                for event in self._has_drained:
                    event.set()
            self._keep_house(window.complete_at)
            if cut:
                await self._shared.cluster.fetcher.give_way()
            if not (cut and is_replay):
                timer = asyncio.get_running_loop().call_later(STEP_SECONDS, self._has_filled.set)
                await self._has_filled.wait()
                timer.cancel()

    async def _choose_with_resets(self) -> list[int] | None:
        """A reset falls between two steps: the messages sent before it, and those after."""
        window = self._window
        if self._caught_up_at is None and window.complete_at is not None:
            self._caught_up_at = time.time()  # what waits now may be older than the window can tell
        while reset := self._next_reset():
            if self._caught_up_at is None or (window.complete_at or 0) <= max(
                self._caught_up_at, reset.time / 1e6
            ):
                cut = window.choose()
                if cut is None or (cut := window.shorten(cut, reset.is_before)):
                    return cut
            await self._reset(reset)
        return window.choose()

    def _take_in(self, number: int, cut: list[int]) -> None:
        ledger, began, base = self.ledger, time.thread_time(), (number - 1) * STEP_OFFSETS
        self._step = step = self._window.release(cut)
        if number > ledger.journal.last:
            ledger.journal.add(step.edges)
        readings = self._decoder.settle(
            dataclasses.replace(step.readings, offsets=step.readings.offsets + base)
        )
        outcome = self._process(readings)
        last_rows = dict(zip(readings.series, range(len(readings)), strict=True))
        last = readings.offsets[list(last_rows.values())] - base
        places = zip(step.partitions[last].tolist(), step.offsets[last].tolist(), strict=True)
        for series, place in zip(last_rows, places, strict=True):
            if series in ledger.engine:
                ledger.places[series] = place
        if base >= ledger.progress.position:
            self._account_for(step, len(readings), outcome.refusals)
        size = sum(piece.size for pieces in step.pieces for piece in pieces)
        # Decoding, which a replay has to do again, took about twice as long as this.
        ledger.advance(base + STEP_OFFSETS, size, 3 * (time.thread_time() - began))
        self._step = None

    def _account_for(self, step: Step, readings: int, engine_refusals: list[Refusal]) -> None:
        refusals = [[each for piece in pieces for each in piece.refusals] for pieces in step.pieces]
        for refusal in engine_refusals:
            partition, offset = self._locate("", refusal.offset, False)
            refusals[partition].append(refusal._replace(offset=offset))
        for inlet, pieces, its in zip(self.inlets, step.pieces, refusals, strict=True):
            if its:
                self._refuse(inlet.source, [record for piece in pieces for record in piece.records], its)
        self._count(sum(len(piece.records) for pieces in step.pieces for piece in pieces), readings)
        self._shared.metrics.late.labels(self._source.topic).inc(step.late)
        if step.late:
            text = (
                f"{step.late:,} readings came after a later one of their series, and were taken as they "
                "came. If producers are slow to deliver, raise merge_wait."
            )
            self._shared.report.sparingly("late_readings", text, self._source, kind=self._source.topic)

    def _locate(self, series: str, offset: int, is_silence: bool) -> Place:
        if is_silence or self._step is None:
            return self.ledger.places[series]
        return int(self._step.partitions[offset % STEP_OFFSETS]), int(
            self._step.offsets[offset % STEP_OFFSETS]
        )

    def _spans(self) -> list[tuple[int, int]]:
        journal, progress = self.ledger.journal, self.ledger.progress
        starts, ends = (journal.edges(at // STEP_OFFSETS) for at in (progress.replay_from, progress.position))
        return [(start, end) for (start, _), (end, _) in zip(starts, ends, strict=True)]
