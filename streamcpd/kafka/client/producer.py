"""Writes records and transactions over a Cluster's shared connections.

aiokafka's producer has connections and metadata of its own for each transactional id, and does not tell of
a quota. This one is a few numbers. One task uses it at a time, and never again once it has raised.

A request is repeated only where that is safe. Kafka drops a batch whose sequence number it has seen. The
end of a transaction is repeated only after a refusal: a copy that arrived late could end the next one.
"""

import asyncio
import time
from collections import defaultdict
from collections.abc import Awaitable, Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

from aiokafka import TopicPartition, errors
from aiokafka.protocol import transaction
from aiokafka.protocol.produce import ProduceRequest
from aiokafka.record.default_records import DefaultRecordBatchBuilder

from streamcpd.kafka.client.cluster import GROUP, TRANSACTION, Cluster
from streamcpd.kafka.client.error_codes import is_passing, raise_for
from streamcpd.kafka.client.failures import KAFKA_ERRORS, NETWORK_ERRORS, describe, raise_if_permanent
from streamcpd.kafka.client.metadata import Topic
from streamcpd.kafka.client.pool import Address

PATIENCE_SECONDS = 30  # for one step
TRANSACTION_SECONDS = 60
REPLICATION_SECONDS = 10

_ALL_REPLICAS = -1
_SEQUENCES = 1 << 31

Result = TypeVar("Result")


class Outgoing(NamedTuple):
    key: bytes | None
    value: bytes | None
    headers: Sequence[tuple[str, bytes | None]] = ()


class NotTaken(errors.KafkaError):  # type: ignore[misc]
    def __str__(self) -> str:
        return str(self.args[0])


class Producer:
    """Without `start` it writes each record at least once; after it, exactly once."""

    def __init__(
        self, cluster: Cluster, transactional_id: str | None = None, patience: float = PATIENCE_SECONDS
    ) -> None:
        self._cluster, self._name, self._patience = cluster, transactional_id, patience
        self._id = self._epoch = -1
        self._sequences: dict[TopicPartition, int] = defaultdict(int)
        self._coordinators: dict[int, Address] = {}
        self._in_transaction: set[TopicPartition] = set()
        self._is_retrying = False
        self.on_trouble: Callable[[str], None] = lambda cause: None

    async def start(self) -> None:
        """Ends the open transaction of this transactional id, and fences its earlier producers."""
        request = transaction.InitProducerIdRequest(self._name, TRANSACTION_SECONDS * 1000)

        async def attempt() -> None:
            response = await self._ask(TRANSACTION, self._name or "streamcpd", request)
            raise_for(response.error_code, str(self._name))
            self._id, self._epoch = response.producer_id, response.producer_epoch

        advice = (
            " With fewer than three brokers, lower their transaction.state.log.replication.factor and "
            ".min.isr, or set delivery to at-least-once"
        )
        await self._patiently(attempt, "no transaction could be started", advice=advice)

    @property
    def id(self) -> int:
        """Kafka gives each holder of a transactional id the same one."""
        return self._id

    async def partitions_of(self, topic: str) -> int:
        return len(
            (await self._patiently(lambda: self._topic(topic), f"{topic} could not be written")).leaders
        )

    async def send(
        self, records: Mapping[TopicPartition, Sequence[Outgoing]], batch_bytes: Mapping[str, int]
    ) -> dict[TopicPartition, int]:
        """Returns, with the offset of each partition's last record, once all replicas in sync have them."""
        await self.include(records)
        batches = {
            place: self._batches(place, its, batch_bytes[place.topic]) for place, its in records.items()
        }
        last_offsets: dict[TopicPartition, int] = {}
        while batches := {place: its for place, its in batches.items() if its}:
            due = {place: its.pop(0) for place, its in batches.items()}
            await self._patiently(lambda: self._produce(due, last_offsets), "records could not be written")  # noqa: B023
        return last_offsets

    async def include(self, places: Iterable[TopicPartition]) -> None:
        """Have the end of the transaction marked in these partitions, with or without records."""
        if self._name and (new := set(places) - self._in_transaction):
            await self._patiently(lambda: self._add_partitions(new), "a transaction could not begin")

    async def add_offsets(self, group: str, offsets: Mapping[TopicPartition, int], note: str) -> None:
        us = self._name, self._id, self._epoch
        topics = _by_topic((place, (place.partition, offset, note)) for place, offset in offsets.items())

        async def add_group() -> None:
            request = transaction.AddOffsetsToTxnRequest(*us, group)
            raise_for((await self._ask(TRANSACTION, str(self._name), request)).error_code, group)

        async def add_offsets() -> None:
            request = transaction.TxnOffsetCommitRequest(self._name, group, *us[1:], topics)
            _raise_first((await self._ask(GROUP, group, request)).errors)

        await self._patiently(add_group, "the group's offset could not be stored")
        if offsets:
            await self._patiently(add_offsets, "the group's offset could not be stored")

    async def commit(self) -> None:
        await self._end(True)

    async def abort(self) -> None:
        await self._end(False)

    async def _end(self, is_commit: bool) -> None:
        request = transaction.EndTxnRequest(self._name, self._id, self._epoch, is_commit)

        async def attempt() -> None:
            response = await self._ask(TRANSACTION, str(self._name), request, once=True)
            raise_for(response.error_code, str(self._name))

        await self._patiently(attempt, "a commit was not confirmed", once=True)
        self._in_transaction.clear()

    async def _add_partitions(self, places: set[TopicPartition]) -> None:
        topics = _by_topic((place, place.partition) for place in places)
        request = transaction.AddPartitionsToTxnRequest(self._name, self._id, self._epoch, topics)
        _raise_first((await self._ask(TRANSACTION, str(self._name), request)).errors)
        self._in_transaction |= places

    def _batches(
        self, place: TopicPartition, records: Sequence[Outgoing], size: int
    ) -> list[tuple[bytes, int]]:
        batches, done, now = [], 0, time.time_ns() // 1_000_000
        while done < len(records):
            sequence = self._sequences[place] if self._id >= 0 else -1
            builder = DefaultRecordBatchBuilder(2, 0, bool(self._name), self._id, self._epoch, sequence, size)
            count = 0
            while done < len(records):
                key, value, headers = records[done]
                if builder.append(count, now, key, value, list(headers)) is None:
                    break
                count, done = count + 1, done + 1
            self._sequences[place] = (self._sequences[place] + count) % _SEQUENCES
            batches.append((bytes(builder.build()), count))
        return batches

    async def _produce(
        self, due: dict[TopicPartition, tuple[bytes, int]], last_offsets: dict[TopicPartition, int]
    ) -> None:
        """Takes out of `due` what is stored."""
        by_leader = defaultdict(list)
        for place, (batch, _) in due.items():
            leader = (await self._topic(place.topic)).leaders.get(place.partition, -1)
            by_leader[leader].append((place, (place.partition, batch)))

        async def produce(leader: int) -> None:
            topics = _by_topic(by_leader[leader])
            request = ProduceRequest(self._name, _ALL_REPLICAS, REPLICATION_SECONDS * 1000, topics)
            answers = (await self._cluster.ask(leader, request, "produce")).topics
            for topic, partitions in answers:
                for partition, error_code, offset, *_ in partitions:
                    if not error_code:
                        place = TopicPartition(topic, partition)
                        last_offsets[place] = offset + due.pop(place)[1] - 1
            _raise_first(answers)

        for outcome in await asyncio.gather(*map(produce, by_leader), return_exceptions=True):
            if outcome:
                raise outcome

    async def _topic(self, name: str) -> Topic:
        topic = await self._cluster.topic(name, fresh=self._is_retrying)
        if topic is None:
            raise errors.UnknownTopicOrPartitionError(name)
        return topic

    async def _ask(self, kind: int, key: str, request: Any, *, once: bool = False) -> Any:
        if kind not in self._coordinators:
            self._coordinators[kind] = await self._cluster.coordinator(key, kind)
        return await self._cluster.pool.send(self._coordinators[kind], request, "control", once=once)

    async def _patiently(
        self,
        attempt: Callable[[], Awaitable[Result]],
        otherwise: str,
        *,
        once: bool = False,
        advice: str = "",
    ) -> Result:
        deadline, pause, self._is_retrying = time.monotonic() + self._patience, 0.002, False
        while True:
            try:
                return await attempt()
            except KAFKA_ERRORS as error:
                raise_if_permanent(error)
                if not is_passing(error) and (once or not isinstance(error, NETWORK_ERRORS)):
                    raise
                cause = f"{otherwise}: {describe(error)}"
                if time.monotonic() > deadline:
                    raise NotTaken(f"for {self._patience} s {cause}{advice and '.'}{advice}") from None
                if not isinstance(
                    error, errors.ConcurrentTransactions
                ):  # the last one's markers are on their way
                    self._is_retrying = True
                    self._coordinators.clear()
                    self.on_trouble(cause)
            await asyncio.sleep(pause)
            pause = min(2 * pause, 0.5 if self._is_retrying else 0.02)


def _by_topic(items: Iterable[tuple[TopicPartition, Any]]) -> list[tuple[str, list[Any]]]:
    topics = defaultdict(list)
    for place, item in items:
        topics[place.topic].append(item)
    return list(topics.items())


def _raise_first(answers: list[Any]) -> None:
    """One partition's error makes Kafka skip the others, so theirs come last."""
    codes = [(each[1], topic) for topic, partitions in answers for each in partitions if each[1]]
    for code, topic in sorted(codes, key=lambda found: found[0] == errors.OperationNotAttempted.errno):
        raise_for(code, topic)
