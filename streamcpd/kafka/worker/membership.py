"""The worker's place in the consumer group, which decides who reads which partition.

The group's consumer fetches nothing: every partition is paused as it is assigned. Exactly-once delivery
does not rest on the group being right, only on fencing. Two workers that both think they own a partition
just take turns restoring it, until the wrong one asks the group.
"""

import asyncio
import contextlib
import time
from collections.abc import Awaitable, Callable, Mapping
from typing import Any

from aiokafka import AIOKafkaConsumer, ConsumerRebalanceListener, TopicPartition, errors
from aiokafka.structs import OffsetAndMetadata

from streamcpd.kafka.client.connection import client_options
from streamcpd.kafka.client.failures import KAFKA_ERRORS, describe, raise_if_permanent
from streamcpd.kafka.client.internals import discard_consumer
from streamcpd.kafka.worker.assignor import Assignor
from streamcpd.kafka.worker.report import Report
from streamcpd.settings.load import Settings

REBALANCE_SECONDS = 30  # above a handover, and below aiokafka's request timeout
LEAVE_SECONDS = 1.5


class NotConfirmed(errors.KafkaError):  # type: ignore[misc]
    def __str__(self) -> str:
        return "the group does not confirm that this worker is a member"


class Membership(ConsumerRebalanceListener):  # type: ignore[misc]
    def __init__(
        self,
        settings: Settings,
        report: Report,
        assigned: Callable[[set[TopicPartition]], None],
        revoked: Callable[[], Awaitable[None]],
    ) -> None:
        self._settings, self._report, self._assigned, self._revoked = settings, report, assigned, revoked
        self._assignor = Assignor()
        self._consumer: Any = None
        self._wanted: Mapping[str, int] = {}
        self._changed = asyncio.Event()
        self.waiting_since: float | None = time.monotonic()  # None while we have an assignment

    def want(self, partition_counts: Mapping[str, int]) -> None:
        if partition_counts != self._wanted:
            self._wanted = partition_counts
            self._changed.set()

    async def run(self) -> None:
        """Stay in the group until cancelled, then leave it."""
        while True:
            if not self._wanted:
                self.waiting_since = None  # with nothing to read there is nothing to wait for
                self._changed.clear()
                await self._changed.wait()
                continue
            self.waiting_since = self.waiting_since or time.monotonic()
            try:
                await self._take_part()
            except KAFKA_ERRORS as error:
                raise_if_permanent(error)
                self._report.sparingly("group_trouble", f"Joining the group again: {describe(error)}.")
                await asyncio.sleep(1)

    async def confirm(self) -> None:
        """Raise unless the group still counts us in. Otherwise we would fence the rightful owner."""
        if self._consumer is None or not await self._consumer._coordinator._do_heartbeat():
            raise NotConfirmed

    async def commit(self, offsets: dict[TopicPartition, OffsetAndMetadata]) -> None:
        # The state topic has the position already, so a rebalance may keep this copy a commit behind.
        with contextlib.suppress(errors.CommitFailedError, errors.IllegalStateError):
            await self._consumer.commit(offsets)

    async def on_partitions_revoked(self, revoked: Any) -> None:
        self.waiting_since = self.waiting_since or time.monotonic()
        await self._revoked()

    def on_partitions_assigned(self, assigned: set[TopicPartition]) -> None:
        if self._consumer is None:  # we are leaving
            return
        # Empty if the subscription changed meanwhile; another rebalance follows then.
        current = assigned & self._consumer.assignment()
        self._consumer.pause(*current)
        for partition in current:
            self._consumer.seek(partition, 0)  # or it would look up a position that is never used
        self.waiting_since = None
        self._assigned(current)

    async def _take_part(self) -> None:
        session_ms = int(self._settings.worker.session_timeout.total_seconds() * 1000)
        consumer = AIOKafkaConsumer(
            **{"client_id": "streamcpd", **client_options(self._settings.connection)},
            group_id=self._settings.worker.group,
            enable_auto_commit=False,
            partition_assignment_strategy=[self._assignor],
            session_timeout_ms=session_ms,
            heartbeat_interval_ms=min(500, session_ms // 4),
            rebalance_timeout_ms=REBALANCE_SECONDS * 1000,
        )
        try:
            await consumer.start()
            self._consumer = consumer
            await self._follow(consumer)
        finally:
            try:
                await self._revoked()
            finally:
                self._consumer = None
                await discard_consumer(consumer, LEAVE_SECONDS)

    async def _follow(self, consumer: Any) -> None:
        subscribed: Mapping[str, int] = {}
        while self._wanted:
            if subscribed != self._wanted:
                wanted = self._wanted
                if subscribed.keys() != wanted.keys():
                    consumer.subscribe(list(wanted), listener=self)
                # The group's leader starts a rebalance when it sees that a topic has grown.
                if await consumer._client.force_metadata_update():
                    subscribed = wanted
            # It returns no records, but it raises the coordinator's errors and shows that we are alive.
            await consumer.getmany(timeout_ms=250)
