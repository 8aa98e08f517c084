"""Record batches as they lie in Kafka's log, read with a bound on memory. No I/O.

aiokafka unpacks a batch whatever its size, and refuses a header whose name is not UTF-8, which brokers
accept. So batches are unpacked here, and its parser gets only those that can do no harm.
"""

import mmap
import struct
import zlib
from collections.abc import Iterator
from itertools import islice
from typing import Any, NamedTuple

import cramjam
import google_crc32c
from aiokafka import errors
from aiokafka.record.default_records import DefaultRecordBatch
from aiokafka.record.memory_records import MemoryRecords
from aiokafka.record.util import decode_varint

from streamcpd.formats.records import Headers, PlainRecord

MAX_BATCH_BYTES = 64 << 20  # after decompression
MAX_HEADERS = 1000  # kept of a record in a large batch; two bytes of a header become a hundred in memory
LARGE_BATCH_BYTES = 2 << 20
NO_EPOCH = -1

_START = struct.Struct(">qi")  # the first offset, and the length of the rest
_HEAD = struct.Struct(">qiibIhiqqqhii")
_MAGIC_AT, _ATTRIBUTES_AT = 16, 21
_CODEC, _LOG_APPEND_TIME, _TRANSACTIONAL, _CONTROL = 0x07, 0x08, 0x10, 0x20
_GZIP, _SNAPPY, _LZ4, _ZSTD = 1, 2, 3, 4
_XERIAL, _XERIAL_HEAD = b"\x82SNAPPY\0", 16  # the framing that Java's snappy adds


class Body(NamedTuple):
    """A batch's records, unpacked."""

    data: bytes | memoryview
    records: int
    offset: int
    timestamp: int
    has_own_times: bool  # or else the broker's `timestamp` holds for all


class TooLarge(Exception):
    pass


def first_batch_bytes(data: bytes) -> int:
    return _START.size + (_START.unpack_from(data)[1] if len(data) >= _START.size else 0)


def whole_batches(data: bytes) -> list["Batch"]:
    """A fetch may end with part of one."""
    batches, start = [], 0
    while start + _START.size <= len(data):
        end = start + _START.size + _START.unpack_from(data, start)[1]
        if end <= start + _MAGIC_AT:
            raise errors.CorruptRecordException("a batch has an impossible length")
        if end > len(data):
            break
        batches.append(Batch(data[start:end]))
        start = end
    return batches


class Batch:
    __slots__ = (
        "_attributes",
        "_times",
        "count",
        "data",
        "epoch",
        "next_offset",
        "offset",
        "producer",
        "size",
    )

    def __init__(self, data: bytes) -> None:
        self.data, self.size = data, len(data)  # `size` becomes that of the unpacked batch
        if data[_MAGIC_AT] < 2:  # the format before Kafka 0.11, whose one offset is the last
            self.offset, self.epoch, self.producer, self.count = _START.unpack_from(data)[0], NO_EPOCH, -1, 1
            self._attributes, self.next_offset = data[_MAGIC_AT + 1] & _CODEC, self.offset + 1
        else:
            head = _HEAD.unpack_from(data)
            self.offset, _, self.epoch, _, _, self._attributes, last, *_, self.producer, _, _, self.count = (
                head
            )
            self._times, self.next_offset = head[7:9], self.offset + last + 1

    @property
    def is_control(self) -> bool:
        return bool(self._attributes & _CONTROL)

    @property
    def is_transactional(self) -> bool:
        return bool(self._attributes & _TRANSACTIONAL)

    def body(self) -> Body | None:
        """None for a large batch, or one in the old format. Raises TooLarge."""
        if self.data[_MAGIC_AT] < 2 or self.size > LARGE_BATCH_BYTES:
            return None
        self._check()
        data: bytes | memoryview = memoryview(self.data)[_HEAD.size :]
        if codec := self._attributes & _CODEC:
            self.size = _HEAD.size + len(data := _unpacked(codec, bytes(data)))
        has_own_times = not self._attributes & _LOG_APPEND_TIME
        body = Body(data, self.count, self.offset, self._times[not has_own_times], has_own_times)
        return body if self.size <= LARGE_BATCH_BYTES else None

    def _check(self) -> None:
        data = self.data
        if data[_MAGIC_AT] < 2:
            is_sound = MemoryRecords(data).next_batch().validate_crc()
        else:  # by the processor's own instruction, which aiokafka does not use
            stated = int.from_bytes(data[_MAGIC_AT + 1 : _ATTRIBUTES_AT])
            is_sound = google_crc32c.value(data[_ATTRIBUTES_AT:]) == stated
        if not is_sound:
            raise errors.CorruptRecordException(f"the batch before offset {self.next_offset} is damaged")

    def runs(self, length: int) -> Iterator[list[Any]]:
        """Its records, at most `length` at a time. Raises TooLarge before the first."""
        self._check()
        parsed, codec = MemoryRecords(self.data).next_batch(), self._attributes & _CODEC
        data, done = self.data, 0
        if data[_MAGIC_AT] < 2:
            if codec:  # only to see that it is within the limit; a wrapper has no key
                self.size = len(_unpacked(codec, data[26 + 8 * data[_MAGIC_AT] :]))
        elif codec:
            body, head = _unpacked(codec, data[_HEAD.size :]), bytearray(data[: _HEAD.size])
            _START.pack_into(head, 0, self.offset, _HEAD.size - _START.size + len(body))
            struct.pack_into(">h", head, _ATTRIBUTES_AT, self._attributes & ~_CODEC)
            data = bytes(head) + body
            del body
            parsed, self.size = DefaultRecordBatch(data), len(data)
        if self.size <= LARGE_BATCH_BYTES or data[_MAGIC_AT] < 2:
            records = iter(parsed)
            try:
                if 0 < self.count <= length and data[_MAGIC_AT] >= 2:
                    yield list(records)
                    return
                # aiokafka's iterators start over when asked for an iterator, as islice would.
                while run := list(islice(iter(records.__next__, None), length)):
                    done += len(run)
                    yield run
                    if len(run) < length or (done == self.count and data[_MAGIC_AT] >= 2):
                        break
                return
            except UnicodeDecodeError:
                pass
        yield from self._careful_runs(data, done, length)

    def _careful_runs(self, data: bytes, skipped: int, length: int) -> Iterator[list[Any]]:
        """Slower than aiokafka's parser. A run also ends at LARGE_BATCH_BYTES."""
        run: list[PlainRecord] = []
        at = run_start = _HEAD.size
        for number in range(self.count):
            size, start = decode_varint(data, at)
            at = start + size
            if number >= skipped:
                run.append(self._record(data, start + 1))
            if run and (
                len(run) == length or at - run_start >= LARGE_BATCH_BYTES or number == self.count - 1
            ):
                yield run
                run, run_start = [], at

    def _record(self, data: bytes, at: int) -> PlainRecord:
        delay, at = decode_varint(data, at)
        place, at = decode_varint(data, at)
        key, at = _sized(data, at)
        value, at = _sized(data, at)
        first, last = self._times
        timestamp = last if self._attributes & _LOG_APPEND_TIME else first + delay
        return PlainRecord(self.offset + place, timestamp, key, value, headers_at(data, at))


def headers_at(data: bytes, at: int) -> Headers:
    count, at = decode_varint(data, at)
    headers = []
    for _ in range(min(count, MAX_HEADERS)):
        name, at = _sized(data, at)
        content, at = _sized(data, at)
        headers.append(((name or b"").decode(errors="replace"), content))
    return headers


def _sized(data: bytes, at: int) -> tuple[bytes | None, int]:
    size, at = decode_varint(data, at)
    return (None, at) if size < 0 else (data[at : at + size], at + size)


def _unpacked(codec: int, data: bytes) -> bytes:
    """The checksum has passed and a broker has unpacked it, so a failure means that it does not fit."""
    try:
        if codec == _GZIP:
            return _joined(_gzip_members(data))
        if codec == _SNAPPY:
            return _joined(_snappy_blocks(data))
        if codec in (_LZ4, _ZSTD):
            with mmap.mmap(-1, MAX_BATCH_BYTES) as room:  # takes memory only as it is written
                library = cramjam.lz4 if codec == _LZ4 else cramjam.zstd
                return room[: library.decompress_into(data, room)]
    except (cramjam.DecompressionError, zlib.error, struct.error):
        raise TooLarge from None
    raise errors.UnsupportedCodecError(f"codec {codec}")


def _joined(parts: Iterator[bytes]) -> bytes:
    kept, size = [], 0
    for part in parts:
        kept.append(part)
        if (size := size + len(part)) > MAX_BATCH_BYTES:
            raise TooLarge
    return b"".join(kept)


def _gzip_members(data: bytes) -> Iterator[bytes]:
    while data:
        member = zlib.decompressobj(16 + zlib.MAX_WBITS)
        while not member.eof:
            if not (part := member.decompress(data, 1 << 20)) and not member.eof:
                raise zlib.error("cut short")
            data = member.unconsumed_tail
            yield part
        data = member.unused_data


def _snappy_blocks(data: bytes) -> Iterator[bytes]:
    at = _XERIAL_HEAD if data.startswith(_XERIAL) else 0
    while at < len(data):
        start, size = (at + 4, struct.unpack_from(">I", data, at)[0]) if at else (0, len(data))
        block, at = data[start : start + size], start + size
        if cramjam.snappy.decompress_raw_len(block) > MAX_BATCH_BYTES:
            raise TooLarge
        yield bytes(cramjam.snappy.decompress_raw(block))
