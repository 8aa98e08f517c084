"""Reads the committed records of one partition, in order.

This stands in for aiokafka's consumer, which spends more Python on each record than all the rest of the
worker, hides a reset of the position, and stops for every rebalance. A reader never moves by itself: it
raises LogMoved, and the caller decides. It holds two fetches at most, or one batch that is larger.
"""

import asyncio
import time
from collections.abc import AsyncGenerator, Callable

from aiokafka import TopicPartition, errors
from aiokafka.protocol.fetch import FetchRequest
from aiokafka.protocol.offset import OffsetRequest

from streamcpd.kafka.client.batches import NO_EPOCH, Batch, whole_batches
from streamcpd.kafka.client.chunks import CHUNK_RECORDS, Chunk, Cutter
from streamcpd.kafka.client.cluster import Cluster
from streamcpd.kafka.client.error_codes import raise_for
from streamcpd.kafka.client.failures import KAFKA_ERRORS, raise_if_permanent
from streamcpd.kafka.client.fetcher import Fetch
from streamcpd.kafka.client.leader_epochs import EndOfEpoch

RETRY_PAUSE = 0.25
TRUSTED_PAUSE = 2.0  # after a longer gap between fetches, the topic may no longer be the same one

_UNCOMMITTED = 0
_EARLIEST, _LATEST = -2, -1


class LogMoved(Exception):
    """The topic was deleted or made anew, or no longer holds the offset."""


class LogReader:
    def __init__(self, cluster: Cluster, source: TopicPartition) -> None:
        self._cluster, self._source = cluster, source
        self._leader, self._answered_at = -1, 0.0
        self.topic_id = b""
        self.topic_partitions = 0
        self.chunk_records = CHUNK_RECORDS
        self.makes_tables = False  # for a caller that takes records by column; see formats/records.py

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

    async def producer_at(self, offset: int) -> int:
        """The id of the producer that wrote the batch at this offset, committed or not; -1 if unknown."""
        topic, partition = self._source
        request = FetchRequest(0, 0, 1, _UNCOMMITTED, [(topic, [(partition, offset, 1)])])
        [(_, [(_, error_code, *_, data)])] = (await self._cluster.ask(self._leader, request, "fetch")).topics
        raise_for(error_code, topic)
        return next((batch.producer for batch in whole_batches(data or b"")), -1)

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
                cutter = Cutter(offset, epoch, self.chunk_records, self.makes_tables)
                for chunk in cutter.chunks(batches, fetch.aborted):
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
