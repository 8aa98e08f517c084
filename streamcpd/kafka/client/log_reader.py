"""Reads the committed records of one partition, in order.

This stands in for aiokafka's consumer, which spends more Python on each record than all the rest of the
worker, hides a reset of the position, and stops for every rebalance. A reader never moves by itself: it
raises LogMoved, and the caller decides. It holds two fetches at most, or one batch that is larger.
"""

import asyncio
import time
from collections.abc import AsyncGenerator, Callable, Iterator
from typing import Any, NamedTuple

from aiokafka import TopicPartition, errors
from aiokafka.protocol.offset import OffsetRequest
from aiokafka.record.control_record import ABORT_MARKER, ControlRecord

from streamcpd.kafka.client.batches import NO_EPOCH, Batch, Record, TooLarge, whole_batches
from streamcpd.kafka.client.cluster import Cluster
from streamcpd.kafka.client.error_codes import raise_for
from streamcpd.kafka.client.failures import KAFKA_ERRORS, raise_if_permanent
from streamcpd.kafka.client.fetcher import Fetch
from streamcpd.kafka.client.leader_epochs import EndOfEpoch

CHUNK_RECORDS = 4096  # a few milliseconds of work, after which commits get their turn
CHUNK_BYTES = 1 << 20  # after decompression
RETRY_PAUSE = 0.25
TRUSTED_PAUSE = 2.0  # after a longer gap between fetches, the topic may no longer be the same one

_UNCOMMITTED = 0
_EARLIEST, _LATEST = -2, -1


class LogMoved(Exception):
    """The topic was deleted or made anew, or no longer holds the offset."""


class Chunk(NamedTuple):
    records: list[Any]  # each has key, value, headers, timestamp and offset
    next_offset: int  # also past transaction markers and aborted records
    size: int  # about the bytes of the keys and values, or of their compressed form if that is less
    unpacked: int  # the bytes of the records in memory
    epoch: int  # of the leader that wrote the batch before `next_offset`
    oversized: Record | None = None  # a batch that was not unpacked, as its value; the chunk ends with it
    end_offset: int = 0  # how far the partition could be read
    hidden: int = 0  # the offsets beyond that, behind a transaction that is still open
    complete_at: float | None = None  # the wall-clock time up to which nothing is left to read, if any

    def split(self, place: int) -> tuple["Chunk", "Chunk"]:
        """The records before this one, which must exist, and the rest."""
        head = Chunk(self.records[:place], self.records[place].offset, 0, self.unpacked, self.epoch)
        return head, self._replace(records=self.records[place:])


class LogReader:
    def __init__(self, cluster: Cluster, source: TopicPartition) -> None:
        self._cluster, self._source = cluster, source
        self._leader, self._answered_at = -1, 0.0
        self.topic_id = b""
        self.topic_partitions = 0
        self.chunk_records = CHUNK_RECORDS

    async def bounds(self) -> tuple[int, int]:
        """The first offset and the one after the last, counting open transactions. Call this first."""
        await self._locate()
        return await self.offset_at(_EARLIEST), await self.offset_at(_LATEST)

    async def offset_at(self, time_ms: int) -> int:
        """Of the first record with this timestamp or a later one; -1 if there is none."""
        topic, partition = self._source
        request = OffsetRequest(-1, _UNCOMMITTED, [(topic, [(partition, time_ms)])])
        [(_, [(_, error_code, _, offset)])] = (await self._cluster.ask(self._leader, request)).topics
        raise_for(error_code, topic)
        return int(offset)

    async def cut_at(self, offset: int, epoch: int) -> int | None:
        """Where the log parts from one that had a batch of `epoch` just before `offset`, if it does."""
        if epoch == NO_EPOCH:
            return None
        try:
            response = await self._cluster.ask(self._leader, EndOfEpoch(self._source, epoch))
        except errors.IncompatibleBrokerVersion:
            return None
        [(_, [(error_code, _, _, end)])] = response.topics
        raise_for(error_code, self._source.topic)
        return int(end) if 0 <= end < offset else None

    async def chunks(
        self, offset: int, on_trouble: Callable[[BaseException], None] | None = None, epoch: int = NO_EPOCH
    ) -> AsyncGenerator[Chunk, None]:
        """From `offset` on, and an empty one now and then. With `on_trouble`, failed fetches are retried."""
        fetcher = self._cluster.fetcher
        fetcher.readers += 1
        ahead: asyncio.Task[tuple[Fetch, list[Batch]]] | None = None
        stable_end, is_behind = -1, True
        try:
            while True:
                fetch, batches = await (ahead or self._fetch(offset, epoch, is_behind, on_trouble))
                following = max(offset, batches[-1].next_offset) if batches else offset
                last_epoch, is_behind = batches[-1].epoch if batches else epoch, following < fetch.stable_end
                # A transaction that hangs upstream hides readings; it must not pass for silence.
                is_complete = not is_behind and (
                    fetch.stable_end == fetch.end or fetch.stable_end > stable_end
                )
                stable_end, ahead = fetch.stable_end, None
                if batches and sum(batch.size for batch in batches) <= fetcher.share:
                    ahead = asyncio.create_task(self._fetch(following, last_epoch, is_behind, on_trouble))
                for chunk in _unpack(batches, fetch.aborted, offset, epoch, self.chunk_records):
                    complete_at = fetch.as_of if is_complete and chunk.next_offset == following else None
                    yield Chunk(*chunk[:6], stable_end, fetch.end - stable_end, complete_at)
                offset, epoch = following, last_epoch
        finally:
            fetcher.readers -= 1
            if ahead:
                ahead.cancel()
                await asyncio.gather(ahead, return_exceptions=True)

    async def _fetch(
        self, offset: int, epoch: int, is_behind: bool, on_trouble: Callable[[BaseException], None] | None
    ) -> tuple[Fetch, list[Batch]]:
        while True:
            try:
                return await self._fetch_once(offset, epoch, is_behind)
            except errors.OffsetOutOfRangeError:
                raise LogMoved(f"offset {offset} is no longer in the partition") from None
            except KAFKA_ERRORS as error:
                if on_trouble is None:
                    raise
                raise_if_permanent(error)
                on_trouble(error)
            self._leader = -1
            await asyncio.sleep(RETRY_PAUSE)

    async def _fetch_once(self, offset: int, epoch: int, is_behind: bool) -> tuple[Fetch, list[Batch]]:
        if self._leader < 0:
            await self._locate()
        fetch = await self._cluster.fetcher.fetch(self._leader, self._source, offset, is_behind)
        if time.monotonic() - self._answered_at > TRUSTED_PAUSE:
            await self._locate()
        self._answered_at = time.monotonic()
        batches = whole_batches(fetch.data)
        if batches and batches[0].epoch != epoch and await self.cut_at(offset, epoch) is not None:
            raise LogMoved(f"the partition no longer holds what was read before offset {offset}")
        return fetch._replace(data=b""), batches

    async def _locate(self) -> None:
        topic = await self._cluster.topic(self._source.topic)
        if topic is None or self._source.partition not in topic.leaders:
            raise LogMoved(f"a broker does not list the topic {self._source.topic}")
        if self.topic_id not in (b"", topic.id):
            raise LogMoved(f"the topic {self._source.topic} was made anew")
        self.topic_id, self.topic_partitions = topic.id, len(topic.leaders)
        self._leader, self._answered_at = topic.leaders[self._source.partition], time.monotonic()


def _unpack(
    batches: list[Batch], aborted: list[tuple[int, int]], offset: int, epoch: int, length: int
) -> Iterator[Chunk]:
    """At least one. A chunk has one epoch, so that every offset in it can be checked against the log."""
    to_abort = sorted(aborted, key=lambda transaction: -transaction[1])
    aborting: set[int] = set()
    records: list[Any] = []
    size = unpacked = 0

    def take(next_offset: int, oversized: Record | None = None) -> Chunk:
        nonlocal records, size, unpacked
        chunk = Chunk(records, next_offset, size, unpacked, epoch, oversized)
        records, size, unpacked = [], 0, 0
        return chunk

    batches.reverse()
    while batches:
        batch = batches.pop()
        if records and batch.epoch != epoch:
            yield take(offset)
        while to_abort and to_abort[-1][1] < batch.next_offset:
            aborting.add(to_abort.pop()[0])
        if batch.is_control:
            if any(ControlRecord.parse(run[0].key) == ABORT_MARKER for run in batch.runs(1)):
                aborting.discard(batch.producer)
        elif not (batch.is_transactional and batch.producer in aborting):
            try:
                for run in batch.runs(length):
                    if run[0].offset < offset and not (
                        run := [each for each in run if each.offset >= offset]
                    ):
                        continue
                    if len(records) + len(run) > length * 3 // 2 or unpacked >= CHUNK_BYTES:
                        yield take(run[0].offset)
                    content = len(run) * (len(run[-1].key or b"") + len(run[-1].value or b""))
                    share = min(len(run) / max(batch.count, 1), 1)
                    records += run
                    size += min(content, int(share * len(batch.data)))
                    unpacked += (
                        int(share * batch.size) if len(run) > 1 else max(content, batch.size * (share == 1))
                    )
                    epoch = batch.epoch
                    del run  # or it would outlive the chunk, for as long as the partition is idle
            except TooLarge:
                epoch = batch.epoch
                yield take(batch.next_offset, Record(max(batch.offset, offset), None, None, batch.data, []))
        offset, epoch = max(offset, batch.next_offset), batch.epoch
    yield take(offset)
