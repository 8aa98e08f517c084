"""Writes one input partition's commits. docs/delivery.md says what follows if a step fails.

A writer that has raised is never used again: the commit may or may not have happened, and only a new
writer's fence settles which.

Kafka 4.3 and 4.4 can complete a transaction without marking its end in a partition that is offline
(KAFKA-20734). It then hides all that follows it there, until the same producer id writes another marker.
"""

import asyncio
import time
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Protocol

import orjson
from aiokafka import TopicPartition
from aiokafka.partitioner import DefaultPartitioner
from aiokafka.structs import OffsetAndMetadata

from streamcpd.kafka.client.cluster import Cluster
from streamcpd.kafka.client.producer import PATIENCE_SECONDS, NotTaken, Outgoing, Producer
from streamcpd.kafka.worker.ledger import Commit
from streamcpd.kafka.worker.resume import OUR_NOTE
from streamcpd.kafka.worker.shared import Shared
from streamcpd.kafka.worker.state_format import Record
from streamcpd.kafka.worker.topics import OwnTopics
from streamcpd.settings.load import Settings


class Group(Protocol):
    async def confirm(self) -> None: ...

    async def commit(self, offsets: dict[TopicPartition, OffsetAndMetadata]) -> None: ...

    def rebalance(self) -> None: ...


def transactional_id(group: str, source: TopicPartition) -> str:
    """One for each partition, whoever owns it. A topic's name has no colon, so no two are alike."""
    return f"streamcpd.{group}:{source.topic}:{source.partition}"


def writer_for(
    settings: Settings, cluster: Cluster, topics: OwnTopics, source: TopicPartition, group: Group
) -> "Writer":
    kind = ExactlyOnceWriter if settings.worker.delivery == "exactly-once" else AtLeastOnceWriter
    return kind(settings.worker.group, cluster, topics, source, group)


async def publish(commit: Commit, writer: "Writer", shared: Shared) -> None:
    """Marks the alarms that are muted, writes the commit and counts it."""
    began, now, controls = time.monotonic(), time.time_ns() // 1000, shared.control_feed.controls
    mutes = [
        # By its own time, as the worker may be behind, or by ours, as a sensor's clock may be wrong.
        controls.mute_for(writer.source.topic, each.series, (now, each.time or now))
        if each.alarm.kind != "reset"
        else None
        for each in commit.alarms
    ]
    commit = commit._replace(mutes=mutes)
    await writer.write(commit)
    shared.metrics.committed(writer.source.topic, commit, time.monotonic() - began)


class Writer:
    """What both kinds of delivery share. A `_send` step queues records, and `_await_receipts` stores them."""

    def __init__(
        self, group_id: str, cluster: Cluster, topics: OwnTopics, source: TopicPartition, group: Group
    ) -> None:
        self._group_id, self._cluster, self._topics = group_id, cluster, topics
        self.source, self._group = source, group
        self._queued: dict[TopicPartition, list[Outgoing]] = defaultdict(list)
        self._last_written: list[TopicPartition] = []
        self.producer = Producer(cluster, self._transactional_id())
        self.home = topics.home_of(source)
        self.progress_offset = -1  # in the state topic, of the last commit's progress record
        self.has_input = True  # Kafka takes no offset for a topic that is gone

    async def fence(self) -> None:
        """Call it first. Kafka then refuses the partition's earlier writers, if this kind can see to that."""

    async def write(self, commit: Commit) -> None:
        raise NotImplementedError

    async def abort_unmarked(self, home: TopicPartition) -> None:
        """For an earlier owner's transaction that is open in `home` despite the fence.

        With its state undone, a replay raises its alarms again. To commit it could pass over alarms that
        were never stored.
        """
        await self.producer.include(
            [home, *await self._places_in(self._topics.alarms, self._topics.dead_letters)]
        )
        await self.producer.add_offsets(self._group_id, {}, OUR_NOTE)
        await self.producer.abort()

    async def _places_in(self, *topics: str) -> list[TopicPartition]:
        return [
            TopicPartition(topic, partition)
            for topic in topics
            for partition in range(await self.producer.partitions_of(topic))
        ]

    async def write_state(self, records: Mapping[TopicPartition, Iterable[Record]]) -> None:
        """Records alone, to any partitions of the state topic."""
        for home, its in records.items():
            self._queued[home] += [Outgoing(*record) for record in its]
        if any(self._queued.values()):
            await self._await_receipts()
            await self._end()

    def _transactional_id(self) -> str | None:
        return None

    async def _send_alarms(self, commit: Commit) -> None:
        for alarm, mute in zip(commit.alarms, commit.mutes, strict=True):
            fields = alarm.to_dict() | {"group": self._group_id, "muted": mute and mute.mark}
            await self._queue(self._topics.alarms, Outgoing(alarm.series.encode(), orjson.dumps(fields)))

    async def _send_dead_letters(self, commit: Commit) -> None:
        for key, value, headers, *_ in commit.dead_letters:
            await self._queue(self._topics.dead_letters, Outgoing(key, value, headers))

    async def _send_state(self, records: Iterable[Record]) -> None:
        self._queued[self.home] += [Outgoing(*record) for record in records]

    async def _queue(self, topic: str, record: Outgoing) -> None:
        count = await self.producer.partitions_of(topic)
        partition = DefaultPartitioner()(record.key, range(count), None) if count > 1 else 0
        self._queued[TopicPartition(topic, partition)].append(record)

    async def _await_receipts(self) -> None:
        queued, self._queued = {place: its for place, its in self._queued.items() if its}, defaultdict(list)
        state = await self._cluster.topic(self._topics.state, fresh=False)
        if state and state.id != self._topics.state_id:
            raise NotTaken(f"a broker shows another topic under the name {self._topics.state}")
        # One more marker where the last transaction wrote, in case Kafka left that one's out.
        await self.producer.include([*queued, *self._last_written])
        last_offsets = await self.producer.send(queued, self._topics.limits)
        self._last_written = list(queued)
        self.progress_offset = last_offsets.get(self.home, self.progress_offset)

    async def _end(self) -> None:
        """Make final what has been stored."""

    def _offsets(self, commit: Commit) -> dict[TopicPartition, int]:
        offsets = commit.offsets if self.has_input else {}
        return {TopicPartition(self.source.topic, partition): at for partition, at in offsets.items()}


class ExactlyOnceWriter(Writer):
    async def fence(self) -> None:
        await self.producer.start()
        # An earlier owner's last alarms may have gone to any partition.
        self._last_written = await self._places_in(self._topics.alarms)

    async def write(self, commit: Commit) -> None:
        await self._send_alarms(commit)  # 1
        await self._send_dead_letters(commit)  # 2
        await self._send_state([*commit.states, commit.progress])  # 3
        await self._await_receipts()  # 4: this begins the transaction
        await self._send_offset(commit)  # 5
        await self._end()  # 6

    def _transactional_id(self) -> str:
        return transactional_id(self._group_id, self.source)

    async def _send_offset(self, commit: Commit) -> None:
        if offsets := self._offsets(commit):
            await self.producer.add_offsets(self._group_id, offsets, OUR_NOTE)

    async def _end(self) -> None:
        await self.producer.commit()


class AtLeastOnceWriter(Writer):
    """With no transaction, order does the work: nothing is marked as done before it is stored."""

    async def write(self, commit: Commit) -> None:
        await self._group.confirm()  # 1: nothing fences a worker that was frozen, so it has to ask
        await self._send_alarms(commit)  # 2
        await self._send_dead_letters(commit)  # 3
        await self._await_receipts()
        await self._send_state(commit.states)  # 4
        await self._await_receipts()
        await self._send_progress(commit)  # 5
        await self._await_receipts()
        if offsets := self._offsets(commit):
            async with asyncio.timeout(PATIENCE_SECONDS):  # 6
                await self._group.commit(
                    {place: OffsetAndMetadata(at, OUR_NOTE) for place, at in offsets.items()}
                )

    async def _send_progress(self, commit: Commit) -> None:
        await self._send_state([commit.progress])
