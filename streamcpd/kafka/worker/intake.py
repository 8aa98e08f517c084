"""Takes one partition's records through the decoder and the engine into its ledger.

A chunk goes in whole or not at all: nothing is awaited between the engine and the ledger. A replay is
ordinary reading, except that it makes no dead letters and is not counted.
"""

import asyncio
import time
from bisect import bisect_left
from contextlib import aclosing
from dataclasses import dataclass, field
from operator import attrgetter
from typing import Any

from aiokafka import TopicPartition

from streamcpd.formats.codecs.registry import RegistryUnavailable
from streamcpd.formats.messages import Decoded, MessageDecoder
from streamcpd.formats.readings import Refusal
from streamcpd.kafka.client.failures import describe
from streamcpd.kafka.client.log_reader import Chunk, LogReader
from streamcpd.kafka.worker.dead_letters import dead_letters
from streamcpd.kafka.worker.ledger import Ledger
from streamcpd.kafka.worker.metrics import Metrics
from streamcpd.kafka.worker.report import Report
from streamcpd.kafka.worker.topics import OwnTopics
from streamcpd.settings.load import Settings
from streamcpd.text import printable

LOOP_ROUNDS_PER_CHUNK = 8  # about what one answer from a broker needs to reach its caller
REGISTRY_RETRY_SECONDS = 1.0
CENSUS_SECONDS = 1.0  # between counts of the series, and looks for silent ones
MAX_GRACE_SECONDS = 60.0
MAX_EXPIRY_SECONDS = 3600.0  # between looks for idle series; finding one costs a checkpoint
MASS_EXPIRY = 10_000  # series; the engine takes so many in instalments, so the next look is soon
NEW_SERIES_SAMPLE = 16
BEHIND = 50_000  # offsets of lag, from which throughput matters more than latency


@dataclass(frozen=True)
class Shared:
    """What the partitions of one worker have in common."""

    settings: Settings
    topics: OwnTopics
    metrics: Metrics
    report: Report
    turn: asyncio.Lock = field(default_factory=asyncio.Lock)
    ledgers: dict[TopicPartition, Ledger] = field(default_factory=dict)


class Intake:
    def __init__(self, source: TopicPartition, ledger: Ledger, shared: Shared, began: float) -> None:
        self._source, self.ledger, self._shared, self._began = source, ledger, shared, began
        self._decoder = MessageDecoder(shared.settings.reading)
        self.has_news, self.has_room = asyncio.Event(), asyncio.Event()
        self.phase, self.is_behind = "replaying", True
        self.progress_at = self._in_touch_since = time.monotonic()
        self._next_census = self._next_expiry = 0.0
        self._may_look_for_idle = False
        self._to_replay: int | None = ledger.progress.position - ledger.cursor
        shared.ledgers[source] = ledger

    def close(self) -> None:
        del self._shared.ledgers[self._source]
        self._shared.metrics.forget(self._source)

    async def read(self, reader: LogReader) -> None:
        """Until cancelled, or until the reader raises LogMoved."""
        ledger = self.ledger
        self._note_progress()
        async with aclosing(reader.chunks(ledger.cursor, self._note_trouble)) as chunks:
            async for chunk in chunks:
                while ledger.is_full:
                    self.has_room.clear()
                    await self.has_room.wait()
                if chunk.records:
                    await self._feed(chunk, reader.topic_partitions)
                else:
                    ledger.advance(chunk.next_offset, 0, 0)
                self._note_progress()
                self._keep_house(chunk)
                reader.peers = len(self._shared.ledgers)
                if ledger.is_urgent:
                    self.has_news.set()
                await self._give_way()

    async def _give_way(self) -> None:
        """Between any two chunks of any partitions, let commits and heartbeats take a whole step."""
        async with self._shared.turn:
            for _ in range(LOOP_ROUNDS_PER_CHUNK):
                await asyncio.sleep(0)

    async def _feed(self, chunk: Chunk, topic_partitions: int) -> None:
        ledger, records, metrics = self.ledger, chunk.records, self._shared.metrics
        began = time.thread_time()
        decoded = await self._decode(records)
        outcome = ledger.engine.process(decoded.readings, time.time_ns() // 1000)
        ledger.add_alarms(outcome.alarms)

        position = ledger.progress.position
        replayed = bisect_left(records, position, key=attrgetter("offset"))
        offsets = decoded.readings.offsets
        metrics.messages.labels(self._source.topic).inc(len(records) - replayed)
        metrics.readings.labels(self._source.topic).inc(len(offsets) - int(offsets.searchsorted(position)))
        if decoded.refusals or outcome.refusals:
            self._refuse(records[replayed:], [*decoded.refusals, *outcome.refusals])
        for offset, reason, detail in {notice.reason: notice for notice in decoded.notices}.values():
            text = f"The message at offset {offset}: {detail}"
            self._shared.report.sparingly(reason, text, self._source, kind=self._source.topic)
        if outcome.new_series and topic_partitions > 1:
            self._check_partitioning(outcome.new_series, records)
        ledger.advance(chunk.next_offset, chunk.size, time.thread_time() - began)

    async def _decode(self, records: list[Any]) -> Decoded:
        while True:
            try:
                return await self._decoder.decode_fetching(records)
            except RegistryUnavailable as error:
                text = f"Readings wait for the Schema Registry. {error}"
                self._shared.report.sparingly("registry_unavailable", text, self._source)
                # This counts as progress: a restart of the worker would not bring the registry back.
                self.phase, self.progress_at = "waiting_for_registry", time.monotonic()
                await asyncio.sleep(REGISTRY_RETRY_SECONDS)

    def _refuse(self, records: list[Any], refusals: list[Refusal]) -> None:
        topics, group = self._shared.topics, self._shared.settings.worker.group
        for letter in dead_letters(records, refusals, self._source, group, topics.dead_letter_limit):
            self.ledger.add_dead_letter(letter)
            offset, reason, detail = letter.refusal
            text = f"The message at offset {offset} goes to {topics.dead_letters} ({reason}): {detail}"
            self._shared.report.sparingly("dead_letter", text, self._source, kind=reason)

    def _check_partitioning(self, new_series: list[str], records: list[Any]) -> None:
        topic = self._source.topic
        cure = (
            "Each partition watches its share of the readings as a series of its own. Have the producer "
            "use the series as the message key."
        )
        for other, ledger in self._shared.ledgers.items():
            if other.topic == topic and other != self._source:
                for series in new_series[:NEW_SERIES_SAMPLE]:
                    if series in ledger.engine:
                        text = (
                            f"The series '{printable(series, 100)}' also arrives on partition "
                            f"{other.partition}: its messages have no key or differing keys, producers "
                            f"hash keys differently, or the topic has gained partitions. {cure}"
                        )
                        self._shared.report.sparingly("series_split", text, self._source, kind=topic)
                        return
        # The other partitions may be with other workers, where we cannot look.
        if records[0].key is None:
            text = f"Messages have no key, so a series may arrive on several partitions. {cure}"
            self._shared.report.sparingly("no_keys", text, self._source, kind=topic)

    def _keep_house(self, chunk: Chunk) -> None:
        ledger, metrics, now = self.ledger, self._shared.metrics, time.monotonic()
        progress = ledger.progress
        lag = max(chunk.end_offset - progress.position, 0)
        self.is_behind = lag > BEHIND
        metrics.show_offsets(self._source, lag, progress.position - progress.replay_from)
        if now >= self._next_census:
            self._next_census = now + CENSUS_SECONDS
            metrics.show_series(self._source, ledger.engine.series_by_state())
            self._may_look_for_idle = True
        if self._may_look_for_idle and chunk.complete_at is not None and not ledger.is_replaying:
            self._may_look_for_idle = False
            self._look_for_idle(int(chunk.complete_at * 1e6))

    def _look_for_idle(self, complete_at: int) -> None:
        ledger, limits, now = self.ledger, self._shared.settings.series, time.monotonic()
        # After an outage the producers need time to come back, or every series would seem silent.
        soonest = min(limits.silence_after or limits.expire_after, limits.expire_after)
        if now - self._in_touch_since < min(soonest.total_seconds(), MAX_GRACE_SECONDS):
            return
        ledger.add_alarms(ledger.engine.silences(complete_at))
        if now >= self._next_expiry and (expired := ledger.expire(complete_at)) is not None:
            if expired < MASS_EXPIRY:
                self._next_expiry = now + min(limits.expire_after.total_seconds() / 10, MAX_EXPIRY_SECONDS)
            self._shared.metrics.expired.labels(self._source.topic).inc(expired)
            if expired:
                self._shared.report.info("series_expired", f"Forgot {expired:,} idle series.", self._source)

    def _note_progress(self) -> None:
        self.progress_at = time.monotonic()
        if self.phase == "waiting_for_broker":
            self._in_touch_since = self.progress_at
        self.phase = "replaying" if self.ledger.is_replaying else "watching"
        if self.phase == "watching" and self._to_replay is not None:
            seconds = self.progress_at - self._began
            self._shared.metrics.restore_seconds.observe(seconds)
            text = (
                f"Watching from offset {self.ledger.cursor}, with {len(self.ledger.engine):,} series, "
                f"after {seconds:.2f} s and a replay of {self._to_replay:,} offsets."
            )
            self._shared.report.info("watching", text, self._source)
            self._to_replay = None

    def _note_trouble(self, error: BaseException) -> None:
        self.phase = "waiting_for_broker"
        self._shared.report.sparingly("fetch_failed", f"Retrying: {describe(error)}.", self._source)
