"""The worker's place in the consumer group, which decides who reads which partition.

The group's consumer fetches nothing: every partition is paused as it is assigned. Exactly-once delivery
does not rest on the group being right, only on fencing. Two workers that both think they own a partition
just take turns restoring it, until the wrong one asks the group.

The consumer runs in a thread of its own, the side, so that no work in the worker's event loop, the home,
holds up a heartbeat. If the home stops for good, the side leaves the group.
"""

import asyncio
import contextlib
import threading
import time
from collections.abc import Callable, Coroutine, Mapping
from concurrent.futures import Future
from typing import Any, TypeVar

from aiokafka import AIOKafkaConsumer, ConsumerRebalanceListener, TopicPartition, errors
from aiokafka.structs import OffsetAndMetadata

from streamcpd.kafka.client.connection import client_options
from streamcpd.kafka.client.failures import KAFKA_ERRORS, describe, raise_if_permanent
from streamcpd.kafka.client.internals import (
    discard_consumer,
    refresh_metadata,
    request_rebalance,
    send_heartbeat,
)
from streamcpd.kafka.worker.assignor import Assignor
from streamcpd.kafka.worker.report import Report
from streamcpd.settings.load import Settings

REBALANCE_SECONDS = 30  # above a handover, and below aiokafka's request timeout
LEAVE_SECONDS = 1.5

Result = TypeVar("Result")


class NotConfirmed(errors.KafkaError):  # type: ignore[misc]
    def __str__(self) -> str:
        return "the group does not confirm that this worker is a member"


class Membership(ConsumerRebalanceListener):  # type: ignore[misc]
    def __init__(
        self,
        settings: Settings,
        report: Report,
        assigned: Callable[[set[TopicPartition]], None],
        revoked: Callable[[], Coroutine[Any, Any, None]],
    ) -> None:
        self._settings, self._report, self._assigned, self._revoked = settings, report, assigned, revoked
        self._assignor = Assignor()
        self._consumer: Any = None
        self._wanted: Mapping[str, int] = {}
        self.waiting_since: float | None = time.monotonic()  # None while we have an assignment

    def want(self, partition_counts: Mapping[str, int]) -> None:
        self._wanted = partition_counts

    async def run(self) -> None:
        """Stay in the group until cancelled, then leave it."""
        self._home, self._side = asyncio.get_running_loop(), asyncio.new_event_loop()
        staying, ended = self._side.create_task(self._stay()), Future[None]()
        threading.Thread(
            target=self._run_side, args=(staying, ended), name="streamcpd-group", daemon=True
        ).start()
        try:
            await asyncio.shield(asyncio.wrap_future(ended))
            staying.result()
        finally:
            with contextlib.suppress(RuntimeError):  # the side has closed
                self._side.call_soon_threadsafe(staying.cancel)
            await asyncio.shield(asyncio.wrap_future(ended))

    async def confirm(self) -> None:
        """Raise unless the group still counts us in. Otherwise we would fence the rightful owner."""
        if self._consumer is None or not await _run_in(self._side, send_heartbeat(self._consumer)):
            raise NotConfirmed

    async def commit(self, offsets: dict[TopicPartition, OffsetAndMetadata]) -> None:
        if self._consumer is None:
            raise NotConfirmed
        # The state topic has the position already, so a rebalance may keep this copy a commit behind.
        with contextlib.suppress(errors.CommitFailedError, errors.IllegalStateError):
            await _run_in(self._side, self._consumer.commit(offsets))

    def rebalance(self) -> None:
        """Have every worker of the group take its partitions over anew."""
        if self._consumer is not None:
            self._assignor.nudges += 1
            self._side.call_soon_threadsafe(request_rebalance, self._consumer)

    async def on_partitions_revoked(self, revoked: Any) -> None:
        self.waiting_since = self.waiting_since or time.monotonic()
        await _run_in(self._home, self._revoked())

    async def on_partitions_assigned(self, assigned: set[TopicPartition]) -> None:
        if self._consumer is None:  # we are leaving
            return
        # Empty if the subscription changed meanwhile; another rebalance follows then.
        current = assigned & self._consumer.assignment()
        self._consumer.pause(*current)
        for partition in current:
            self._consumer.seek(partition, 0)  # or it would look up a position that is never used
        self._home.call_soon_threadsafe(self._take_up, current)

    def _take_up(self, partitions: set[TopicPartition]) -> None:
        self._assigned(partitions)
        self.waiting_since = None

    def _run_side(self, staying: "asyncio.Task[None]", ended: "Future[None]") -> None:
        self._side.set_exception_handler(self._home.get_exception_handler())
        try:
            with asyncio.Runner(loop_factory=lambda: self._side) as runner:
                runner.run(asyncio.wait([staying]))
        finally:
            ended.set_result(None)

    async def _stay(self) -> None:
        while True:
            if not self._wanted:
                self.waiting_since = None  # with nothing to read there is nothing to wait for
                await asyncio.sleep(0.05)
                continue
            self.waiting_since = self.waiting_since or time.monotonic()
            try:
                await self._take_part()
            except KAFKA_ERRORS as error:
                raise_if_permanent(error)
                self._report.sparingly("group_trouble", f"Joining the group again: {describe(error)}.")
                await asyncio.sleep(1)

    async def _take_part(self) -> None:
        session_ms = int(self._settings.worker.session_timeout.total_seconds() * 1000)
        stall_seconds = self._settings.worker.stall_timeout.total_seconds()
        consumer = AIOKafkaConsumer(
            **{"client_id": "streamcpd", **client_options(self._settings.connection)},
            group_id=self._settings.worker.group,
            enable_auto_commit=False,
            partition_assignment_strategy=[self._assignor],
            session_timeout_ms=session_ms,
            heartbeat_interval_ms=min(500, session_ms // 4),
            rebalance_timeout_ms=REBALANCE_SECONDS * 1000,
            max_poll_interval_ms=int(1000 * max(stall_seconds, REBALANCE_SECONDS)),
        )
        try:
            await consumer.start()
            self._consumer = consumer
            await self._follow(consumer)
        finally:
            try:
                await _run_in(self._home, self._revoked())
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
                if await refresh_metadata(consumer):
                    subscribed = wanted
            # It returns no records, but it raises the coordinator's errors and shows that we are alive.
            await consumer.getmany(timeout_ms=250)
            await _run_in(self._home, asyncio.sleep(0))


async def _run_in(loop: asyncio.AbstractEventLoop, work: Coroutine[Any, Any, Result]) -> Result:
    return await asyncio.wrap_future(asyncio.run_coroutine_threadsafe(work, loop))
