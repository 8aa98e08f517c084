"""Reads a group's state topic into one status for each series. It joins no group and writes nothing.

Only summaries are kept, so memory grows with the number of series and not with the size of their state.
"""

import asyncio
import contextlib
import time
from collections.abc import Callable
from typing import Any

from aiokafka import TopicPartition, errors

from streamcpd.errors import StateError, StreamcpdError
from streamcpd.kafka.client.cluster import Cluster
from streamcpd.kafka.client.connection import check_connection
from streamcpd.kafka.client.failures import KAFKA_ERRORS, describe
from streamcpd.kafka.client.log_reader import LogMoved, LogReader
from streamcpd.kafka.status.series import Status, in_order
from streamcpd.kafka.worker.state_format import SERIES, Key, parse_key
from streamcpd.settings.connection import ConnectionSettings

UNSUMMARISED_BYTES = 64 << 20  # held back, since a later record of the same series may replace them
SUMMARIES_AT_ONCE = 200  # before other tasks get a turn
TRUSTED_SECONDS = 3600.0  # after a longer pause, compaction may have removed a tombstone unseen


class Board:
    def __init__(
        self,
        connection: ConnectionSettings,
        group: str,
        state_topic: str,
        is_wanted: Callable[[str], object] = lambda series: True,
    ) -> None:
        self.group, self.state_topic = group, state_topic
        self.statuses: list[Status] = []  # what is wrong first
        self.unreadable: dict[bytes, str] = {}  # the cause, by the record's key
        self._connection, self._is_wanted = connection, is_wanted
        self._saved: dict[bytes, Status] = {}
        self._next_offsets: dict[int, int] = {}
        self._topic_id, self._refreshed_at, self._has_changed = b"", 0.0, False

    async def refresh(self) -> None:
        """Read what has been saved since the last call."""
        try:
            if not self._next_offsets:
                await check_connection(self._connection)
            with Cluster(self._connection) as cluster:
                await self._read_topic(cluster)
        except errors.TopicAuthorizationFailedError:
            raise StreamcpdError(f"Kafka denies access to {self.state_topic}. Grant Read on it.") from None
        except LogMoved as moved:
            self._topic_id = b""
            raise StreamcpdError(f"The state changed while it was read: {moved}. Try again.") from None
        except KAFKA_ERRORS as error:
            raise StreamcpdError(f"Cannot read {self.state_topic}: {describe(error)}.") from None
        if self._has_changed:
            self.statuses, self._has_changed = in_order(self._one_for_each_series()), False

    async def _read_topic(self, cluster: Cluster) -> None:
        topic = await cluster.topic(self.state_topic)
        if topic is None:
            raise StreamcpdError(
                f"There is no topic {self.state_topic!r}. A worker creates it as it starts. "
                "If workers are running, give their --group or their settings file."
            )
        if topic.id != self._topic_id or time.monotonic() > self._refreshed_at + TRUSTED_SECONDS:
            self._saved, self._next_offsets, self.unreadable, self._has_changed = {}, {}, {}, True
        self._topic_id, self._refreshed_at = topic.id, time.monotonic()
        for partition in topic.leaders:
            await self._read_partition(
                LogReader(cluster, TopicPartition(self.state_topic, partition)), partition
            )

    async def _read_partition(self, log: LogReader, partition: int) -> None:
        first, end = await log.bounds()
        offset = max(self._next_offsets.get(partition, 0), first)
        latest: dict[bytes, Any] = {}
        size = 0
        if offset < end:
            async with contextlib.aclosing(log.chunks(offset)) as chunks:
                async for chunk in chunks:
                    for record in chunk.records:
                        replaced = latest.get(record.key)
                        size += len(record.value or b"") - len((replaced and replaced.value) or b"")
                        latest[record.key] = record
                    offset = chunk.next_offset
                    if offset >= min(end, chunk.end_offset):  # a transaction that is open is not waited for
                        break
                    if size > UNSUMMARISED_BYTES:
                        await self._summarise(latest)
                        size = 0
                    await asyncio.sleep(0)
        await self._summarise(latest)
        self._next_offsets[partition] = offset

    async def _summarise(self, records: dict[bytes, Any]) -> None:
        """Empties `records`. One that cannot be read does not hide the others."""
        while records:
            raw_key, record = records.popitem()
            self._has_changed |= self._saved.pop(raw_key, None) is not None
            self.unreadable.pop(raw_key, None)
            try:
                key = parse_key(raw_key)
                if record.value is not None and key and self._is_ours(key):
                    self._saved[raw_key] = Status.of(key, record)
                    self._has_changed = True
            except StateError as error:
                self.unreadable[raw_key] = str(error)
            if len(records) % SUMMARIES_AT_ONCE == 0:
                await asyncio.sleep(0)

    def _is_ours(self, key: Key) -> bool:
        return key.kind == SERIES and key.group == self.group and bool(self._is_wanted(key.name))

    def _one_for_each_series(self) -> list[Status]:
        """A series whose key has moved, or whose topic was merged, leaves old state behind for a while."""
        chosen: dict[tuple[str, str], Status] = {}
        for status in self._saved.values():
            other = chosen.setdefault((status.topic, status.series), status)
            if other is not status and _freshness(status) > _freshness(other):
                chosen[status.topic, status.series] = status
        return list(chosen.values())


def _freshness(status: Status) -> tuple[bool, int]:
    return status.is_merged, status.summary.last_time or 0
