"""Takes readings through the engine into a ledger.

A chunk goes in whole or not at all: nothing is awaited between the engine and the ledger. A replay is
ordinary reading, except that it makes no dead letters and is not counted.
"""

import asyncio
import time
from bisect import bisect_left
from collections.abc import Sequence
from contextlib import aclosing
from operator import attrgetter
from typing import Any

from aiokafka import TopicPartition

from streamcpd.engine.engine import Outcome
from streamcpd.formats.messages import MessageDecoder
from streamcpd.formats.readings import Readings, Refusal
from streamcpd.kafka.client.batches import NO_EPOCH
from streamcpd.kafka.client.chunks import Chunk
from streamcpd.kafka.control.records import Reset
from streamcpd.kafka.worker.dead_letters import dead_letters
from streamcpd.kafka.worker.inlet import Inlet, Wait
from streamcpd.kafka.worker.ledger import Ledger
from streamcpd.kafka.worker.merge.spread import SpreadCheck
from streamcpd.kafka.worker.shared import Shared
from streamcpd.text import printable

CENSUS_SECONDS = 1.0  # between counts of the series, and looks for silent ones
MAX_GRACE_SECONDS = 60.0
MAX_EXPIRY_SECONDS = 3600.0  # between looks for idle series; finding one costs a checkpoint
MASS_EXPIRY = 10_000  # series; the engine takes so many in instalments, so the next look is soon
NEW_SERIES_SAMPLE, OTHER_PARTITIONS_SAMPLE = 16, 64
RESETS_AT_ONCE = 500  # series, after which other tasks get a turn


class SeriesAreSpread(Exception):
    """The topic should be merged. The chunk that showed it has not been taken in."""


class Intake:
    """What one partition and a merged topic share."""

    def __init__(self, inlets: Sequence[Inlet], ledger: Ledger, shared: Shared) -> None:
        self.inlets, self.ledger, self._shared = inlets, ledger, shared
        self._source = inlets[0].source
        self._decoder = MessageDecoder(shared.settings.reading, ledger.memory)
        self.has_news, self.has_room = asyncio.Event(), asyncio.Event()
        self.learning = asyncio.Lock()  # held while the ledger's memory may be changing
        self.lag, self.has_caught_up = 0, False
        self._retired: set[str] = set()
        self._next_census = self._next_expiry = 0.0
        self._may_look_for_idle = False
        self._takeover: tuple[float, int] | None = None  # when it began, and the offsets to replay

    @property
    def wait(self) -> Wait | None:
        return next((inlet.wait for inlet in self.inlets if inlet.wait), None)

    @property
    def phase(self) -> str:
        wait = self.wait
        return wait.phase if wait else "replaying" if self._takeover else "watching"

    @property
    def progress_at(self) -> float:
        return min(inlet.progress_at for inlet in self.inlets)

    def open(self, began: float) -> None:
        self._shared.ledgers[self._source] = self.ledger
        self._takeover = began, sum(position - start for start, position in self._spans())
        self._keep_house(None)

    def close(self) -> None:
        del self._shared.ledgers[self._source]

    async def read(self) -> None:
        """Until cancelled, or until it raises LogMoved or SeriesAreSpread."""
        raise NotImplementedError

    def _spans(self) -> list[tuple[int, int]]:
        """For each inlet, the offset where a replay would start, and the position."""
        raise NotImplementedError

    async def _await_room(self) -> None:
        while self.ledger.is_full:
            self.has_room.clear()
            await self.has_room.wait()

    def _next_reset(self) -> Reset | None:
        return self._shared.control_feed.controls.reset_after(self.ledger.progress.last_reset)

    async def _reset(self, reset: Reset) -> None:
        """Reading rests meanwhile. So no replay crosses a reset, and one that is cut short is done again."""
        ledger, topic = self.ledger, self._source.topic
        chosen = [series for series in ledger.engine if reset.selection.covers(topic, series)]
        if chosen:
            await self._checkpoint()
            for count, series in enumerate(chosen, 1):
                if alarm := ledger.engine.reset(series, reset.time, time.time_ns() // 1000):
                    ledger.add_alarms([alarm])
                if count % RESETS_AT_ONCE == 0:
                    await asyncio.sleep(0)
            await self._checkpoint()
            self._shared.metrics.resets.labels(topic).inc(len(chosen))
            text = f"Reset {len(chosen):,} series of {printable(str(reset.selection), 200)}."
            self._shared.report.info("series_reset", text, self._source)
        ledger.progress = ledger.progress._replace(last_reset=reset.time)

    async def _checkpoint(self) -> None:
        """Returns once all of it is in commits, which are written in order."""
        self.ledger.begin_checkpoint()
        while self.ledger.is_urgent:
            self.has_news.set()
            self.has_room.clear()
            await self.has_room.wait()

    def _process(self, readings: Readings) -> Outcome:
        outcome = self.ledger.engine.process(readings, time.time_ns() // 1000)
        self.ledger.add_alarms(outcome.alarms)
        if not self.ledger.is_replaying:
            self._shared.metrics.held_back.labels(self._source.topic).inc(outcome.held_back)
        return outcome

    def _count(self, messages: int, readings: int) -> None:
        self._shared.metrics.messages.labels(self._source.topic).inc(messages)
        self._shared.metrics.readings.labels(self._source.topic).inc(readings)

    def _refuse(self, source: TopicPartition, records: list[Any], refusals: list[Refusal]) -> None:
        topic, group = self._shared.topics.dead_letters, self._shared.settings.worker.group
        for letter in dead_letters(records, refusals, source, group, self._shared.topics.limits[topic]):
            self.ledger.add_dead_letter(letter)
            offset, reason, detail = letter.refusal
            text = f"The message at offset {offset} goes to {topic} ({reason}): {detail}"
            self._shared.report.sparingly("dead_letter", text, source, kind=reason)

    def _keep_house(self, complete_at: float | None) -> None:
        """All that was sent before `complete_at` has been taken in."""
        ledger, metrics, now = self.ledger, self._shared.metrics, time.monotonic()
        self.lag, spans = 0, self._spans()
        for inlet, (start, position) in zip(self.inlets, spans, strict=True):
            self.lag += (lag := max(inlet.end - position, 0))
            metrics.show_offsets(inlet.source, lag, position - start)
        if now >= self._next_census:
            self._next_census = now + CENSUS_SECONDS * (1 + len(self._shared.ledgers) // 100)
            metrics.show_series(self._source, ledger.engine.series_by_state())
            self._may_look_for_idle = True
        if self._takeover and not ledger.is_replaying:
            (began, replayed), self._takeover = self._takeover, None
            metrics.restore_seconds.observe(now - began)
            where = f"from offset {spans[0][1]}" if len(spans) == 1 else f"all {len(spans)} partitions as one"
            text = (
                f"Watching {where}, with {len(ledger.engine):,} series, after {now - began:.2f} s and a "
                f"replay of {replayed:,} offsets."
            )
            self._shared.report.info("watching", text, self._source)
        self.has_caught_up |= complete_at is not None
        if self._may_look_for_idle and complete_at is not None and not ledger.is_replaying:
            self._may_look_for_idle = False
            self._look_for_idle(int(complete_at * 1e6))
        if ledger.is_urgent:
            self.has_news.set()

    def _look_for_idle(self, complete_at: int) -> None:
        ledger, limits, now = self.ledger, self._shared.settings.series, time.monotonic()
        # After an outage the producers need time to come back, or every series would seem silent.
        spans = [limits.silence_after, *(rule.silence_after for rule in self._shared.settings.rules)]
        grace = min(max(filter(None, spans), default=limits.expire_after), limits.expire_after)
        in_touch_since = max(inlet.in_touch_since for inlet in self.inlets)
        if now - in_touch_since < min(grace.total_seconds(), MAX_GRACE_SECONDS):
            return
        silences = ledger.engine.silences(complete_at)
        self._retired.update(ledger.memory.take_retired())  # names that were given up; their sensors go on
        ledger.add_alarms([alarm for alarm in silences if alarm.series not in self._retired])
        if now >= self._next_expiry and (expired := ledger.expire(complete_at)) is not None:
            if expired < MASS_EXPIRY:
                self._next_expiry = now + min(limits.expire_after.total_seconds() / 10, MAX_EXPIRY_SECONDS)
            self._shared.metrics.expired.labels(self._source.topic).inc(expired)
            if expired:
                self._shared.report.info("series_expired", f"Forgot {expired:,} idle series.", self._source)


class PartitionIntake(Intake):
    """One partition, in the order of its offsets."""

    async def read(self) -> None:
        spread, has_looked = self._shared.input(self._source.topic).spread, False
        spread.is_watched |= len(self.ledger.engine) > 0
        while True:
            few = await self._read_until_look(spread, has_looked)
            await spread.look(self._source, few)
            has_looked = True

    async def _read_until_look(self, spread: SpreadCheck, has_looked: bool) -> list[Any]:
        """No partition waits with records in hand: those of a thousand would fill the memory."""
        ledger, [inlet] = self.ledger, self.inlets
        epoch = NO_EPOCH if ledger.is_replaying else ledger.progress.epoch
        inlet.reader.makes_tables = True
        async with aclosing(inlet.chunks(ledger.cursor, epoch)) as chunks:
            while True:
                await self._await_room()
                chunk = await anext(chunks)
                if inlet.reader.topic_partitions > 1:
                    if spread.reason:
                        raise SeriesAreSpread
                    if not has_looked and (few := spread.glance(self._source, chunk.records)):
                        return few
                await self._take_in_with_resets(chunk)
                chunk.records.clear()
                spread.is_watched |= len(ledger.engine) > 0
                has_looked = False
                self._keep_house(chunk.complete_at)

    async def _take_in_with_resets(self, chunk: Chunk) -> None:
        """A reset falls between the messages sent before it and those after, however far behind we are."""
        while (reset := self._next_reset()) and (place := self._first_after(reset, chunk)) is not None:
            head, chunk = chunk.split(place)
            await self.take_in(head)
            await self._reset(reset)
        await self.take_in(chunk)
        while (reset := self._next_reset()) and reset.time <= 1e6 * (chunk.complete_at or 0):
            if self.ledger.is_replaying:
                break
            await self._reset(reset)

    def _first_after(self, reset: Reset, chunk: Chunk) -> int | None:
        position = self.ledger.progress.position
        places = (
            place
            for place, record in enumerate(chunk.records)
            if record.offset >= position and reset.is_before(record.timestamp)
        )
        return next(places, None)

    async def take_in(self, chunk: Chunk) -> None:
        ledger, records, [inlet] = self.ledger, chunk.records, self.inlets
        if not records and not chunk.oversized:
            ledger.advance(chunk.next_offset, 0, 0, chunk.epoch)
            return
        began = time.thread_time()
        decoded = await inlet.decode(self._decoder, chunk, lock=self.learning)
        outcome = self._process(decoded.readings)

        position, offsets = ledger.progress.position, decoded.readings.offsets
        replayed = bisect_left(records, position, key=attrgetter("offset"))
        self._count(len(records) - replayed, len(offsets) - int(offsets.searchsorted(position)))
        if decoded.refusals or outcome.refusals:
            self._refuse(self._source, records[replayed:], [*decoded.refusals, *outcome.refusals])
        if outcome.new_series and inlet.reader.topic_partitions > 1:
            self._check_partitioning(outcome.new_series)
        ledger.advance(chunk.next_offset, chunk.size, time.thread_time() - began, chunk.epoch)

    def _spans(self) -> list[tuple[int, int]]:
        return [(self.ledger.progress.replay_from, self.ledger.progress.position)]

    def _check_partitioning(self, new_series: list[str]) -> None:
        topic = self._source.topic
        for other, ledger in list(self._shared.ledgers.items())[:OTHER_PARTITIONS_SAMPLE]:
            if other.topic == topic and other != self._source:
                for series in new_series[:NEW_SERIES_SAMPLE]:
                    if series in ledger.engine:
                        text = (
                            f"The series '{printable(series, 100)}' also arrives on partition "
                            f"{other.partition}: its messages have no key or differing keys, producers "
                            "hash keys differently, or the topic has gained partitions. Unless the topic is "
                            "merged, each partition watches its share of the readings as a series of its own."
                        )
                        self._shared.report.sparingly("series_split", text, self._source, kind=topic)
                        self._shared.input(topic).spread.suspect()
                        return
