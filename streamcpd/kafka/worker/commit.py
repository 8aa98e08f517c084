"""Writes one input partition's commits. docs/delivery.md says what follows if a step fails.

A writer that has raised is never used again: the commit may or may not have happened, and only a new
writer's fence settles which. Every wait has a deadline, which is shorter than aiokafka's request timeout.
So a request that timed out is not sent again, and cannot arrive late to end the next transaction.
"""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Sequence
from typing import Any, Protocol, Self

from aiokafka import AIOKafkaProducer, TopicPartition
from aiokafka.structs import OffsetAndMetadata

from streamcpd.kafka.client.connection import client_options
from streamcpd.kafka.client.failures import WRONG_STATE_ERRORS
from streamcpd.kafka.client.internals import discard_producer, mark_seen
from streamcpd.kafka.worker.ledger import Commit
from streamcpd.kafka.worker.resume import OUR_NOTE
from streamcpd.kafka.worker.state_format import Record
from streamcpd.kafka.worker.topics import MAX_RECORD_BYTES, OwnTopics
from streamcpd.settings.load import Settings

DEADLINE_SECONDS = 30
TRANSACTION_SECONDS = 60
BATCH_BYTES = 900_000  # under a broker's default limit


class Group(Protocol):
    async def confirm(self) -> None: ...

    async def commit(self, offsets: dict[TopicPartition, OffsetAndMetadata]) -> None: ...


def transactional_id(group: str, source: TopicPartition) -> str:
    """One for each partition, whoever owns it. A topic's name has no colon, so no two are alike."""
    return f"streamcpd.{group}:{source.topic}:{source.partition}"


class Writer:
    """What both kinds of delivery share. Entering it fences the partition's earlier writers, if it can."""

    def __init__(self, settings: Settings, topics: OwnTopics, source: TopicPartition, group: Group) -> None:
        self._topics, self._source, self._group = topics, source, group
        self._group_id = settings.worker.group
        self._home = topics.home_of(source)
        self._sent: list[asyncio.Future[Any]] = []
        self.progress_offset = -1  # in the state topic, of the last commit's progress record
        self.has_input = True  # Kafka takes no offset for a topic that is gone
        self._producer = AIOKafkaProducer(
            **{"client_id": "streamcpd", **client_options(settings.connection)},
            acks="all",
            max_batch_size=min(BATCH_BYTES, topics.smallest_limit),
            max_request_size=2 * MAX_RECORD_BYTES,
            retry_backoff_ms=20,  # also the wait for the previous transaction's markers
            **self._options(),
        )

    async def __aenter__(self) -> Self:
        try:
            async with _deadline(self._no_start):
                await self._producer.start()
                await self._producer.partitions_for(self._topics.state)
        except BaseException:
            await discard_producer(self._producer)
            raise
        return self

    async def __aexit__(self, *_: object) -> None:
        await discard_producer(self._producer)

    async def write(self, commit: Commit) -> None:
        async with _deadline("a commit was not confirmed"):
            await self._write(commit)

    _no_start = "no broker answered"

    def _options(self) -> dict[str, Any]:
        return {}

    async def _write(self, commit: Commit) -> None:
        raise NotImplementedError

    async def _send_alarms(self, commit: Commit) -> None:
        for alarm in commit.alarms:
            self._expect(
                await self._producer.send(self._topics.alarms, alarm.to_json(), alarm.series.encode())
            )

    async def _send_dead_letters(self, commit: Commit) -> None:
        for key, value, headers, *_ in commit.dead_letters:
            self._expect(await self._producer.send(self._topics.dead_letters, value, key, headers=headers))

    async def _send_state(self, records: Sequence[Record]) -> None:
        done = 0
        while done < len(records):
            batch = self._producer.create_batch()
            while done < len(records):
                key, value = records[done]
                if batch.append(timestamp=None, key=key, value=value) is None:
                    break
                done += 1
            sent = await self._producer.send_batch(batch, self._home.topic, partition=self._home.partition)
            self._expect(sent)
            self._last_batch = sent, batch.record_count()

    async def _await_receipts(self) -> None:
        """aiokafka would commit a transaction in which a send has failed."""
        sent, self._sent = self._sent, []
        await asyncio.gather(*sent)

    def _expect(self, receipt: "asyncio.Future[Any]") -> None:
        receipt.add_done_callback(mark_seen)
        self._sent.append(receipt)

    def _offsets(self, commit: Commit) -> dict[TopicPartition, OffsetAndMetadata]:
        return {self._source: OffsetAndMetadata(commit.position, OUR_NOTE)}

    def _note_progress_offset(self) -> None:
        receipt, count = self._last_batch
        self.progress_offset = receipt.result().offset + count - 1


class ExactlyOnceWriter(Writer):
    _no_start = (
        "no transaction could be started. With fewer than three brokers, lower their "
        "transaction.state.log.replication.factor and .min.isr, or set delivery to at-least-once"
    )

    def _options(self) -> dict[str, Any]:
        return {
            "transactional_id": transactional_id(self._group_id, self._source),
            "transaction_timeout_ms": TRANSACTION_SECONDS * 1000,
        }

    async def _write(self, commit: Commit) -> None:
        try:
            await self._begin()  # 1
            await self._send_alarms(commit)  # 2
            await self._send_dead_letters(commit)  # 3
            await self._send_state([*commit.states, commit.progress])  # 4
            await self._send_offset(commit)  # 5
            await self._await_receipts()  # 6
            await self._end()  # 7
        except WRONG_STATE_ERRORS:
            # The cause, such as a fence or a missing ACL, is what the caller has to act on.
            outcome = self._producer._txn_manager.wait_for_transaction_end()
            if outcome and outcome.done():
                outcome.result()
            raise
        self._note_progress_offset()

    async def _begin(self) -> None:
        await self._producer.begin_transaction()

    async def _send_offset(self, commit: Commit) -> None:
        if self.has_input:
            await self._producer.send_offsets_to_transaction(self._offsets(commit), self._group_id)

    async def _end(self) -> None:
        await self._producer.commit_transaction()


class AtLeastOnceWriter(Writer):
    """With no transaction, order does the work: nothing is marked as done before it is stored."""

    async def _write(self, commit: Commit) -> None:
        await self._group.confirm()  # 1: nothing fences a worker that was frozen, so it has to ask
        await self._send_alarms(commit)  # 2
        await self._send_dead_letters(commit)  # 3
        await self._await_receipts()
        await self._send_state(commit.states)  # 4
        await self._await_receipts()
        await self._send_progress(commit)  # 5
        await self._await_receipts()
        self._note_progress_offset()
        if self.has_input:
            await self._group.commit(self._offsets(commit))  # 6

    async def _send_progress(self, commit: Commit) -> None:
        await self._send_state([commit.progress])


@contextlib.asynccontextmanager
async def _deadline(otherwise: str) -> AsyncIterator[None]:
    try:
        async with asyncio.timeout(DEADLINE_SECONDS):
            yield
    except TimeoutError:
        raise TimeoutError(f"within {DEADLINE_SECONDS} s {otherwise}") from None
