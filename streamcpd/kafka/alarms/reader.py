"""Reads committed alarms from the alarm topic.

- An alarm's offset is committed only after the caller has asked for the next alarm.
- The reader does not create the topic, which would then miss the worker's settings.
- Every wait on Kafka runs under a probe. When that fails, the clients are dropped, and new ones go on
  from the same place once Kafka is back.
"""

import asyncio
import contextlib
import logging
import os
import time
from collections.abc import AsyncGenerator, AsyncIterator, Callable
from typing import Any, Literal, TypeVar

from aiokafka import AIOKafkaConsumer, TopicPartition, errors

from streamcpd.errors import InputError, SettingsError, StreamcpdError
from streamcpd.kafka.alarms.message import AlarmMessage, parse_alarm
from streamcpd.kafka.client.cluster import Cluster
from streamcpd.kafka.client.connection import BrokerUnreachable, check_connection, client_options
from streamcpd.kafka.client.topic_probe import TopicChanged, TopicProbe, stop_consumer
from streamcpd.settings.connection import ConnectionSettings
from streamcpd.settings.fields import refuse_unknown
from streamcpd.settings.load import load_settings

RETRY_SECONDS = 0.5
REPEAT_WARNING_SECONDS = 60.0

Item = TypeVar("Item")

log = logging.getLogger("streamcpd")


def read_alarms(
    *,
    group: str | None = None,
    start: Literal["earliest", "latest"] = "earliest",
    follow: bool = True,
    config: str | os.PathLike[str] | None = None,
    **connection: Any,
) -> AsyncGenerator[AlarmMessage, None]:
    """Iterate over alarms: `async for alarm in read_alarms(bootstrap_servers="kafka:9092")`.

    group: a consumer group, which remembers its place and shares the alarms among its members. An alarm
        counts as handled when the loop comes back for the next; after an exception or `break` it comes again.
    start: whether to begin with the alarms already there. A group that has a place goes on from it.
    follow: wait for more alarms, for the topic to appear and for a lost broker to return. If false, stop
        at the present end, and raise in place of waiting.
    connection: `bootstrap_servers`, `alarm_topic`, TLS and SASL. They win over STREAMCPD_* variables,
        which win over the TOML file `config`.
    """
    refuse_unknown(connection, ConnectionSettings.names())
    if start not in ("earliest", "latest"):
        raise SettingsError(f"start must be earliest or latest, not {start!r}.")
    return AlarmReader(load_settings(connection, config).connection, group, start == "latest", follow).read()


class AlarmReader:
    """`state`, `trouble` and `skipped` tell a display how the reading goes.

    tail: without a group, begin at most this many offsets before each partition's end.
    skip_newer: skip an alarm that is too new to understand, in place of raising.
    """

    def __init__(
        self,
        settings: ConnectionSettings,
        group: str | None = None,
        only_new: bool = False,
        follow: bool = True,
        *,
        tail: int | None = None,
        skip_newer: bool = False,
    ) -> None:
        self.state: Literal["connecting", "no_topic", "catching_up", "live", "down"] = "connecting"
        self.trouble = ""
        self.skipped = 0
        self._settings, self._topic = settings, settings.alarm_topic
        self._group, self._follow = group or None, follow
        self._tail = 0 if only_new else tail  # None once the first place is settled
        self._skippable = StreamcpdError if skip_newer else InputError
        self._next_offsets: dict[TopicPartition, int] = {}  # the place of a reader that has no group
        self._last_handled: dict[TopicPartition, tuple[int, bytes | None]] = {}
        self._quiet_until: dict[str, float] = {}

    def read(self) -> AsyncGenerator[AlarmMessage, None]:
        """It may be called again after an error, and goes on from the same place."""
        return self._through_outages(self._read_connected)

    async def _through_outages(
        self, connected: Callable[[], AsyncGenerator[Item, None]]
    ) -> AsyncGenerator[Item, None]:
        try:
            await check_connection(self._settings)
            while self._follow or self.state != "live":
                try:
                    async with contextlib.aclosing(connected()) as items:
                        async for item in items:
                            yield item
                except TopicChanged:
                    continue
                except (errors.KafkaError, OSError) as error:
                    await self._recover(error)
        except StreamcpdError as error:
            self.state, self.trouble = "down", str(error)
            raise

    async def _read_connected(self) -> AsyncGenerator[AlarmMessage, None]:
        async with TopicProbe(self._settings, self._topic) as self._probe:
            await self._find_start()
            async with self._consumer(join=self._group is not None) as consumer:
                guard = self._probe.guard
                ends = await guard(consumer.end_offsets(self._probe.partitions))
                self.state, self.trouble = "catching_up", ""
                while True:
                    if self.state == "catching_up" and await guard(has_reached(consumer, ends)):
                        self.state = "live"
                        if not self._follow:
                            return
                    # One at a time in a group, as its partitions can move between two alarms.
                    fetching = consumer.getmany(timeout_ms=200, max_records=1 if self._group else 500)
                    for partition, records in (await guard(fetching)).items():
                        for record in records:
                            if alarm := self._unhandled_alarm(partition, record):
                                yield alarm
                            await self._mark_handled(consumer, partition, record)

    @contextlib.asynccontextmanager
    async def _consumer(self, *, join: bool, listener: Any = None) -> AsyncIterator[AIOKafkaConsumer]:
        consumer = AIOKafkaConsumer(
            client_id="streamcpd-alarms",
            group_id=self._group,
            enable_auto_commit=False,
            auto_offset_reset="earliest",
            isolation_level="read_committed",
            max_poll_interval_ms=2**31 - 1,  # the caller may wait out a long failure of its own
            **client_options(self._settings),
        )
        try:
            if join:
                consumer.subscribe([self._topic], listener=listener)
            await self._probe.guard(consumer.start())
            if not join:
                consumer.assign(self._probe.partitions)
                for partition in self._next_offsets.keys() & set(self._probe.partitions):
                    consumer.seek(partition, self._next_offsets[partition])
            yield consumer
        finally:
            await stop_consumer(consumer)

    async def _find_start(self) -> None:
        await self._wait_for_topic()
        if self._tail is not None:
            await self._skip_to_tail(self._tail)
            self._tail = None

    async def _wait_for_topic(self) -> None:
        while not self._probe.partitions:
            if not self._follow:
                raise StreamcpdError(
                    f"There is no topic {self._topic!r}. Check alarm_topic; a worker creates it as it starts."
                )
            self._warn("topic", f"Waiting for the topic {self._topic!r}. A worker creates it as it starts.")
            self.state, self.trouble = "no_topic", ""
            self._tail = None  # all that it will hold is new
            self._next_offsets.clear()
            await asyncio.sleep(RETRY_SECONDS)
            await self._probe.refresh()

    async def _skip_to_tail(self, tail: int) -> None:
        """A new group's place is committed at once, or alarms between two runs would be skipped too."""
        guard = self._probe.guard
        async with self._consumer(join=False) as consumer:
            ends = await guard(consumer.end_offsets(self._probe.partitions))
            if not self._group:
                self._next_offsets = {partition: max(0, end - tail) for partition, end in ends.items()}
                return
            with Cluster(self._settings) as cluster:
                for partition in ends:
                    # The consumer waits for the group's coordinator, but takes its errors for "no offset".
                    await guard(consumer.committed(partition))
                    if await cluster.group_offset(self._group, partition):
                        return
            with contextlib.suppress(errors.CommitFailedError):  # another member came first
                await guard(consumer.commit(ends))

    def _unhandled_alarm(self, partition: TopicPartition, record: Any) -> AlarmMessage | None:
        is_handled = self._last_handled.get(partition) == (record.offset, record.value)
        return None if is_handled else self._parse(record)

    def _parse(self, record: Any, *, is_history: bool = False) -> AlarmMessage | None:
        if record.value is None:
            return None
        try:
            return parse_alarm(record.value)
        except StreamcpdError as error:
            if is_history:  # an earlier reader has dealt with it
                return None
            if not isinstance(error, self._skippable):
                raise
            self.skipped += 1
            place = f"{self._topic}[{record.partition}] offset {record.offset}"
            self._warn("skip", f"Skipped the message at {place} ({self.skipped} so far). {error}")
            return None

    async def _mark_handled(self, consumer: AIOKafkaConsumer, partition: TopicPartition, record: Any) -> None:
        self._last_handled[partition] = (record.offset, record.value)
        self._next_offsets[partition] = record.offset + 1
        if self._group:
            # After a rebalance the record comes again: to another member, or here, where it is known.
            with contextlib.suppress(errors.CommitFailedError, errors.IllegalStateError):
                await self._probe.guard(consumer.commit({partition: record.offset + 1}))

    async def _recover(self, error: Exception) -> None:
        """Return once Kafka answers again. Raise if waiting cannot help, or was not asked for."""
        if isinstance(error, errors.TopicAuthorizationFailedError | errors.GroupAuthorizationFailedError):
            is_group = isinstance(error, errors.GroupAuthorizationFailedError)
            what = f"group {self._group!r}" if is_group else f"topic {self._topic!r}"
            raise StreamcpdError(f"Kafka denies access to the {what}. Grant Read on it.") from None
        was_lost = False
        while True:
            await asyncio.sleep(RETRY_SECONDS)
            try:
                await check_connection(self._settings)
                break
            except BrokerUnreachable as outage:
                if not self._follow:
                    raise
                was_lost, self.state, self.trouble = True, "down", str(outage).splitlines()[0]
                self._warn("outage", f"{self.trouble} Trying again until it is back.")
        if was_lost:
            del self._quiet_until["outage"]
            log.warning("Kafka is back. Reading on from the same place.")
        elif getattr(error, "retriable", True) or isinstance(error, errors.IllegalStateError):
            self.trouble = f"Reading {self._topic!r} failed ({error!r})."
            self._warn("retry", f"{self.trouble} Trying again.")
        else:
            raise StreamcpdError(f"Cannot read the topic {self._topic!r}: {error}") from error

    def _warn(self, subject: str, message: str) -> None:
        if time.monotonic() >= self._quiet_until.get(subject, 0):
            self._quiet_until[subject] = time.monotonic() + REPEAT_WARNING_SECONDS
            log.warning("%s", message)


async def has_reached(consumer: AIOKafkaConsumer, ends: dict[TopicPartition, int]) -> bool:
    """By position, as the markers that end transactions take offsets but are never returned."""
    return all([await consumer.position(each) >= ends.get(each, 0) for each in consumer.assignment()])
