"""Reads and decodes one input partition, and knows what holds it up."""

import asyncio
import contextlib
import time
from collections.abc import AsyncGenerator
from typing import NamedTuple

from aiokafka import TopicPartition

from streamcpd.formats.codecs.registry import RegistryUnavailable
from streamcpd.formats.messages import Decoded, MessageDecoder
from streamcpd.formats.readings import Refusal
from streamcpd.kafka.client.batches import MAX_BATCH_BYTES
from streamcpd.kafka.client.chunks import Chunk
from streamcpd.kafka.client.failures import describe
from streamcpd.kafka.client.log_reader import LogReader
from streamcpd.kafka.worker.shared import Shared

REGISTRY_RETRY_SECONDS = 1.0
OUTAGE_SECONDS = 1.0  # shorter trouble is routine: a leader has moved, or a connection was closed
OPEN_TRANSACTION_SECONDS = 5.0
LARGE_CHUNK_BYTES, LARGE_RECORD_BYTES = 256 << 10, 4 << 10  # with both, decoding may take seconds


class Wait(NamedTuple):
    phase: str
    cause: str


class Inlet:
    def __init__(self, source: TopicPartition, reader: LogReader, end: int, shared: Shared) -> None:
        self.source, self.reader, self._shared = source, reader, shared
        self.end = end  # counts what an open transaction hides
        self.troubles = 0  # fetches that have failed
        self.wait: Wait | None = None
        self.progress_at = self.in_touch_since = time.monotonic()
        self._trouble_since: float | None = None
        self._hidden: tuple[int, float] | None = None  # where an open transaction begins, and since when

    async def chunks(self, offset: int, epoch: int) -> AsyncGenerator[Chunk, None]:
        """Until closed, or until the reader raises LogMoved."""
        async with contextlib.aclosing(self.reader.chunks(offset, self._note_trouble, epoch)) as chunks:
            async for chunk in chunks:
                self._note_answer(chunk)
                is_work = bool(chunk.records)
                yield chunk
                if is_work:
                    await self._shared.cluster.fetcher.give_way()

    async def decode(
        self, decoder: MessageDecoder, chunk: Chunk, *, lock: asyncio.Lock | None = None
    ) -> Decoded:
        """Drafts, unless there is a `lock` for the decoder's memory. An oversized batch joins the records."""
        while True:
            try:
                decoded = await self._decode(decoder, chunk, lock)
                break
            except RegistryUnavailable as error:
                self._hold("waiting_for_registry", "registry_unavailable", f"the Schema Registry. {error}")
                self.progress_at = time.monotonic()  # a restart would not bring the registry back
                await asyncio.sleep(REGISTRY_RETRY_SECONDS)
        if self.wait and self.wait.phase == "waiting_for_registry":
            self.wait = None
        self._comment(decoder, chunk, decoded)
        if chunk.oversized:
            detail = (
                f"The batch that ends at offset {chunk.next_offset - 1} unpacks to over "
                f"{MAX_BATCH_BYTES >> 20} MiB. Have the producer send smaller batches."
            )
            chunk.records.append(chunk.oversized)
            decoded.refusals.append(Refusal(chunk.oversized.offset, "too_large", detail))
        return decoded

    async def _decode(self, decoder: MessageDecoder, chunk: Chunk, lock: asyncio.Lock | None) -> Decoded:
        draft = lock is None
        if chunk.unpacked < max(LARGE_CHUNK_BYTES, LARGE_RECORD_BYTES * len(chunk.records)):
            return await decoder.decode_fetching(chunk.records, draft=draft)
        async with self._shared.large_decode, lock or contextlib.nullcontext():
            work = asyncio.ensure_future(
                asyncio.to_thread(lambda: asyncio.run(decoder.decode_fetching(chunk.records, draft=draft)))
            )
            try:
                return await asyncio.shield(work)
            finally:
                await asyncio.gather(work, return_exceptions=True)  # it changes the decoder until it ends

    def _comment(self, decoder: MessageDecoder, chunk: Chunk, decoded: Decoded) -> None:
        report, topic = self._shared.report, self.source.topic
        for offset, reason, detail in {notice.reason: notice for notice in decoded.notices}.values():
            report.sparingly(reason, f"The message at offset {offset}: {detail}", self.source, kind=topic)
        for finding in self._shared.input(topic).audit.look(decoder, chunk.records, decoded):
            if finding.kind == "plan":
                report.info("reading_plan", finding.text, self.source)
            else:
                report.sparingly(finding.kind, finding.text, self.source, kind=topic)
                self._shared.metrics.reading_warnings.labels(topic, finding.kind).inc()

    def _note_answer(self, chunk: Chunk) -> None:
        self.progress_at = now = time.monotonic()
        if self.wait and self.wait.phase == "waiting_for_broker":
            self.in_touch_since = now
        self.wait, self._trouble_since, self.end = None, None, chunk.end_offset + chunk.hidden
        if not chunk.hidden or chunk.next_offset < chunk.end_offset:
            self._hidden = None
        elif self._hidden is None or self._hidden[0] != chunk.end_offset:
            self._hidden = chunk.end_offset, now
        elif now - self._hidden[1] >= OPEN_TRANSACTION_SECONDS:
            cause = (
                f"a producer's transaction, which has been open at offset {chunk.end_offset} for "
                f"{now - self._hidden[1]:.0f} s and hides {chunk.hidden:,} offsets. "
                "`kafka-transactions describe-producers` names the producer."
            )
            self._hold("waiting_for_transaction", "open_transaction", cause)

    def _note_trouble(self, error: BaseException) -> None:
        self.troubles += 1
        self._trouble_since = self._trouble_since or time.monotonic()
        if time.monotonic() - self._trouble_since >= OUTAGE_SECONDS:
            self._hold("waiting_for_broker", "fetch_failed", f"Kafka: {describe(error)}. Retrying.")

    def _hold(self, phase: str, event: str, awaited: str) -> None:
        self.wait = Wait(phase, f"Readings wait for {awaited}")
        self._shared.report.sparingly(event, self.wait.cause, self.source)
