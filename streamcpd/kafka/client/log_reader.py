"""Reads the committed records of one partition, in order.

This stands in for aiokafka's consumer, whose parser it uses. The consumer spends more Python on each
record than all the rest of the worker, hides a reset of the position, and stops for every rebalance.
A reader never moves by itself: it raises LogMoved, and the caller decides. It holds two fetches at most.
"""

import asyncio
import struct
import time
from collections.abc import AsyncGenerator, Callable, Iterator
from typing import Any, NamedTuple

from aiokafka import TopicPartition, errors
from aiokafka.protocol.fetch import FetchRequest
from aiokafka.protocol.offset import OffsetRequest
from aiokafka.record.control_record import ABORT_MARKER, ControlRecord
from aiokafka.record.default_records import _DefaultRecordBatchPy
from aiokafka.record.memory_records import MemoryRecords

from streamcpd.kafka.client.cluster import Cluster, raise_for
from streamcpd.kafka.client.failures import KAFKA_ERRORS, raise_if_permanent

FETCH_BYTES = 1 << 20
FETCH_WAIT_MS = 500
CHUNK_RECORDS = 4096  # a few milliseconds of work, after which commits and heartbeats get their turn
CHUNK_BYTES = 4 << 20  # after decompression
RETRY_PAUSE = 0.25
TRUSTED_PAUSE = 2.0  # after a longer gap between fetches, the topic may no longer be the same one

_UNCOMMITTED, _COMMITTED = 0, 1
_EARLIEST, _LATEST = -2, -1
_BATCH_HEAD = struct.Struct(">qi")  # the first offset, and the length of the rest


class LogMoved(Exception):
    """The topic was deleted or made anew, or no longer holds the offset."""


class Chunk(NamedTuple):
    records: list[Any]  # each has key, value, headers, timestamp and offset
    next_offset: int  # also past transaction markers and aborted records
    size: int  # about the bytes of the keys and values, or of their compressed form if that is less
    end_offset: int  # how far the partition could be read
    complete_at: float | None  # the wall-clock time up to which nothing is left to read, if any


class _Fetch(NamedTuple):
    data: bytes
    aborted: list[tuple[int, int]]  # producer and first offset
    stable_end: int
    end: int
    asked_at: float


class LogReader:
    def __init__(self, cluster: Cluster, source: TopicPartition) -> None:
        self._cluster, self._source = cluster, source
        self._leader, self._answered_at = -1, 0.0
        self.topic_id = b""
        self.topic_partitions = 0
        self.peers = 1  # the readers that share this core

    async def bounds(self) -> tuple[int, int]:
        """The first offset and the one after the last, counting open transactions. Call this first."""
        await self._locate()
        return await self._offset_at(_EARLIEST), await self._offset_at(_LATEST)

    async def chunks(
        self, offset: int, on_trouble: Callable[[BaseException], None] | None = None
    ) -> AsyncGenerator[Chunk, None]:
        """From `offset` on, and an empty one now and then. With `on_trouble`, failed fetches are retried."""
        fetching = asyncio.create_task(self._fetch(offset, 0, on_trouble))
        stable_end = -1
        try:
            while True:
                fetch = await fetching
                batches, following = _split(fetch.data, offset)
                caught_up = following >= fetch.stable_end
                # A transaction that hangs upstream hides readings; it must not pass for silence.
                is_complete = caught_up and (fetch.stable_end == fetch.end or fetch.stable_end > stable_end)
                stable_end = fetch.stable_end
                pause = _gathering_pause(self.peers) if caught_up else 0
                fetching = asyncio.create_task(self._fetch(following, pause, on_trouble))
                for records, next_offset, size in _unpack(batches, fetch, offset):
                    complete_at = fetch.asked_at if is_complete and next_offset == following else None
                    yield Chunk(records, next_offset, size, stable_end, complete_at)
                offset = following
        finally:
            fetching.cancel()
            await asyncio.gather(fetching, return_exceptions=True)

    async def _fetch(
        self, offset: int, pause: float, on_trouble: Callable[[BaseException], None] | None
    ) -> _Fetch:
        await asyncio.sleep(pause)
        while True:
            try:
                if self._leader < 0:
                    await self._locate()
                return await self._fetch_once(offset)
            except errors.OffsetOutOfRangeError:
                raise LogMoved(f"offset {offset} is no longer in the partition") from None
            except KAFKA_ERRORS as error:
                if on_trouble is None:
                    raise
                raise_if_permanent(error)
                on_trouble(error)
            self._leader = -1
            await asyncio.sleep(RETRY_PAUSE)

    async def _fetch_once(self, offset: int) -> _Fetch:
        topic, partition = self._source
        wanted = [(topic, [(partition, offset, FETCH_BYTES)])]
        asked_at = time.time()
        response = await self._cluster.ask(
            self._leader, FetchRequest(FETCH_WAIT_MS, 1, FETCH_BYTES, _COMMITTED, wanted)
        )
        if time.monotonic() - self._answered_at > TRUSTED_PAUSE:
            await self._locate()
        self._answered_at = time.monotonic()
        if not response.topics:  # a quota is used up
            await asyncio.sleep(response.throttle_time_ms / 1000)
            return await self._fetch(offset, RETRY_PAUSE, None)
        [(_, [(_, error_code, end, stable_end, _, aborted, *_, data)])] = response.topics
        raise_for(error_code, topic)
        return _Fetch(data or b"", aborted or [], stable_end, end, asked_at)

    async def _locate(self) -> None:
        topic = (await self._cluster.describe([self._source.topic])).get(self._source.topic)
        if topic is None or self._source.partition not in topic.leaders:
            raise LogMoved(f"the topic {self._source.topic} is gone")
        if self.topic_id not in (b"", topic.id):
            raise LogMoved(f"the topic {self._source.topic} was made anew")
        self.topic_id, self.topic_partitions = topic.id, len(topic.leaders)
        self._leader, self._answered_at = topic.leaders[self._source.partition], time.monotonic()

    async def _offset_at(self, when: int) -> int:
        topic, partition = self._source
        request = OffsetRequest(-1, _UNCOMMITTED, [(topic, [(partition, when)])])
        [(_, [(_, error_code, _, offset)])] = (await self._cluster.ask(self._leader, request)).topics
        raise_for(error_code, topic)
        return int(offset)


def _gathering_pause(readers: int) -> float:
    """A fetch costs as much as hundreds of readings, so many readers of a trickle would fill a core."""
    return min(max(0.002 * readers, 0.02), 0.5)


def _split(data: bytes, offset: int) -> tuple[list[Any], int]:
    """The whole batches in a fetch, last first, and the offset that follows them."""
    batches = list(iter(MemoryRecords(data).next_batch, None))[::-1]
    return batches, max(offset, batches[0].next_offset) if batches else offset


def _unpack(batches: list[Any], fetch: _Fetch, offset: int) -> Iterator[tuple[list[Any], int, int]]:
    """Runs of records, each with the offset that follows it and its size. There is at least one."""
    to_abort = sorted(fetch.aborted, key=lambda transaction: -transaction[1])
    aborting: set[int] = set()
    wire_bytes = len(fetch.data) / max(batches[0].next_offset - offset, 1) if batches else 0
    records: list[Any] = []
    size = 0
    while batches:
        batch = batches.pop()  # so that its decompressed bytes go as soon as they are read
        if not batch.validate_crc():
            raise errors.CorruptRecordException(f"the batch before offset {batch.next_offset} is damaged")
        while to_abort and to_abort[-1][1] < batch.next_offset:
            aborting.add(to_abort.pop()[0])
        if batch.is_control_batch:
            if any(ControlRecord.parse(marker.key) == ABORT_MARKER for marker in batch):
                aborting.discard(batch.producer_id)
        elif not (batch.is_transactional and batch.producer_id in aborting):
            found = _records_of(batch, fetch.data)
            if found and found[0].offset < offset:
                found = [record for record in found if record.offset >= offset]
            if found:
                records += found
                size += len(found) * (len(found[-1].key or b"") + len(found[-1].value or b""))
        offset = max(offset, batch.next_offset)
        if not batches or len(records) >= CHUNK_RECORDS or size >= CHUNK_BYTES:
            while len(records) >= 2 * CHUNK_RECORDS:
                head, records = records[:CHUNK_RECORDS], records[CHUNK_RECORDS:]
                share = size * len(head) // (len(head) + len(records))
                size -= share
                yield head, records[0].offset, min(share, int(wire_bytes * len(head)))
            if batches:
                yield records, offset, min(size, int(wire_bytes * len(records)))
                records, size = [], 0
    yield records, offset, min(size, int(wire_bytes * len(records)))


def _records_of(batch: Any, data: bytes) -> list[Any]:
    try:
        return list(batch)
    except UnicodeDecodeError:
        pass
    # Brokers accept a header whose name is not UTF-8. aiokafka does not, and it must not stop a partition.
    start = 0
    while (head := _BATCH_HEAD.unpack_from(data, start))[0] != batch.base_offset:
        start += _BATCH_HEAD.size + head[1]
    lenient = iter(_DefaultRecordBatchPy(data[start : start + _BATCH_HEAD.size + head[1]]))
    lenient._buffer = _LenientBytes(lenient._buffer)
    return list(lenient)


class _LenientBytes(bytearray):
    def __getitem__(self, where: Any) -> Any:
        found = super().__getitem__(where)
        return _LenientBytes(found) if isinstance(where, slice) else found

    def decode(self, encoding: str = "utf-8", errors: str = "strict") -> str:
        return super().decode(encoding, "replace")
