"""Cuts fetched batches into chunks of committed records, each a few milliseconds of work. No I/O."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from aiokafka.record.control_record import ABORT_MARKER, ControlRecord

from streamcpd.formats.records import KEY, VALUE, PlainRecord
from streamcpd.kafka.client.batches import Batch, Body, TooLarge

CHUNK_RECORDS = 4096  # after these, commits get their turn
CHUNK_BYTES = 1 << 20  # after decompression
MOST_TABLE_RECORDS = 4 * CHUNK_RECORDS  # of one batch, as a table holds whole batches


class Chunk(NamedTuple):
    records: Any  # a list or a RecordTable; each has key, value, headers, timestamp and offset
    next_offset: int  # also past transaction markers and aborted records
    size: int  # about the bytes of the keys and values, or of their compressed form if that is less
    unpacked: int  # the bytes of the records in memory
    epoch: int  # of the leader that wrote the batch before `next_offset`
    oversized: PlainRecord | None = None  # a batch that was not unpacked, as its value; it follows a list
    end_offset: int = 0  # how far the partition could be read
    hidden: int = 0  # the offsets beyond that, behind a transaction that is still open
    complete_at: float | None = None  # the wall-clock time up to which nothing is left to read, if any

    def split(self, place: int) -> tuple["Chunk", "Chunk"]:
        """The records before this one, which must exist, and the rest."""
        head = Chunk(self.records[:place], self.records[place].offset, 0, self.unpacked, self.epoch)
        return head, self._replace(records=self.records[place:])


class Cutter:
    """For one fetch. A chunk has one epoch, so that every offset in it can be checked against the log."""

    def __init__(self, offset: int, epoch: int, length: int, makes_tables: bool) -> None:
        self._offset, self._epoch, self._length, self._makes_tables = offset, epoch, length, makes_tables
        self._records: list[Any] = []
        self._bodies: list[Body] = []  # never beside `_records`
        self._count = self._size = self._unpacked = 0

    def chunks(self, batches: list[Batch], aborted: list[tuple[int, int]]) -> Iterator[Chunk]:
        """At least one. `batches` is emptied on the way, to free their memory."""
        to_abort = sorted(aborted, key=lambda transaction: -transaction[1])
        aborting: set[int] = set()
        batches.reverse()
        while batches:
            batch = batches.pop()
            if self._count and batch.epoch != self._epoch:
                yield self._take(self._offset)
            while to_abort and to_abort[-1][1] < batch.next_offset:
                aborting.add(to_abort.pop()[0])
            if batch.is_control:
                if any(ControlRecord.parse(run[0].key) == ABORT_MARKER for run in batch.runs(1)):
                    aborting.discard(batch.producer)
            elif not (batch.is_transactional and batch.producer in aborting):
                yield from self._add(batch)
            self._offset, self._epoch = max(self._offset, batch.next_offset), batch.epoch
        yield self._take(self._offset)

    def _add(self, batch: Batch) -> Iterator[Chunk]:
        is_whole = batch.offset >= self._offset and 0 < batch.count <= MOST_TABLE_RECORDS
        try:
            body = batch.body() if self._makes_tables and is_whole else None
            if self._count and (bool(body) != bool(self._bodies) or (body and self._is_full(batch.count))):
                yield self._take(self._offset)
            if body:
                self._bodies.append(body)
                self._note(batch, batch.count, len(batch.data), batch.size)
            else:
                yield from self._add_records(batch)
        except TooLarge:
            if self._bodies:
                yield self._take(self._offset)
            self._epoch = batch.epoch
            whole = PlainRecord(max(batch.offset, self._offset), None, None, batch.data, [])
            yield self._take(batch.next_offset, whole)

    def _add_records(self, batch: Batch) -> Iterator[Chunk]:
        offset = self._offset
        for run in batch.runs(self._length):
            if run[0].offset < offset and not (run := [each for each in run if each.offset >= offset]):
                continue
            if self._is_full(len(run)):
                yield self._take(run[0].offset)
            content = len(run) * (len(run[-1].key or b"") + len(run[-1].value or b""))
            share = min(len(run) / max(batch.count, 1), 1)
            unpacked = int(share * batch.size) if len(run) > 1 else max(content, batch.size * (share == 1))
            self._records += run
            self._note(batch, len(run), min(content, int(share * len(batch.data))), unpacked)
            del run  # or it would outlive the chunk, for as long as the partition is idle

    def _is_full(self, more: int) -> bool:
        return self._count + more > self._length * 3 // 2 or self._unpacked >= CHUNK_BYTES

    def _note(self, batch: Batch, count: int, size: int, unpacked: int) -> None:
        self._count, self._size = self._count + count, self._size + size
        self._unpacked, self._epoch = self._unpacked + unpacked, batch.epoch

    def _take(self, next_offset: int, oversized: PlainRecord | None = None) -> Chunk:
        records: Any = self._records
        if self._bodies:
            from streamcpd.kafka.client.record_tables import table_of  # loads Numba

            records = table_of(self._bodies)
            self._size = min(self._size, int(records.rows[:, [KEY + 1, VALUE + 1]].clip(0).sum()))
        chunk = Chunk(records, next_offset, self._size, self._unpacked, self._epoch, oversized)
        self._records, self._bodies = [], []
        self._count = self._size = self._unpacked = 0
        return chunk
