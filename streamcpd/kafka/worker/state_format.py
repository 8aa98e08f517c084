"""The records of the state topic, as docs/delivery.md lays them out.

Users store these bytes: every later version must read them. A key and a value each start with a version
and end with a CRC-32. A value's checksum covers its key too. A key names the group and the input
partition, so any number of them can share a partition of the state topic. Keys stay at version 1, since
compaction replaces a record only by one with the very same key.
"""

import struct
import zlib
from typing import NamedTuple

from aiokafka import TopicPartition

from streamcpd.errors import StateError
from streamcpd.kafka.client.batches import NO_EPOCH

VERSION = 2
MERGED = 0xFFFF_FFFF  # in place of a partition, for the state of a merged topic
ADOPTED = 0xFFFF_FFFF  # in place of an incarnation, for state that a merged topic took from a partition
PROGRESS, SERIES, LESSON, MERGE_MARK, STEP = b"P", b"S", b"N", b"M", b"J"

Record = tuple[bytes, bytes | None]  # key and value; None is a tombstone

_KEY_VERSION = b"\1"
_LAYOUT = b"L"
_U32 = struct.Struct(">I")
_PROGRESS_BODIES = {1: struct.Struct(">qqI16sI"), 2: struct.Struct(">qqI16sIiq")}
_PLACE = struct.Struct(">iq")
_STEP, _EDGE = struct.Struct(">q"), struct.Struct(">qi")


class Progress(NamedTuple):
    position: int  # the next input offset to publish anything for
    replay_from: int  # every series' saved state includes all its readings before this offset
    incarnation: int  # counts the times that the input's offsets started over
    topic_id: bytes
    settings_digest: int
    epoch: int = NO_EPOCH  # of the leader that wrote the input just before `position`
    last_reset: int = 0  # the time that names the last reset carried out


class Key(NamedTuple):
    group: str
    topic: str
    partition: int  # MERGED for a merged topic
    kind: bytes
    name: str


class Keys:
    """The keys of one group's state for one input partition."""

    def __init__(self, group: str, source: TopicPartition) -> None:
        self.partition = source.partition
        self.prefix = _KEY_VERSION + _sized(group) + _sized(source.topic) + _U32.pack(source.partition)
        self.progress, self.merge_mark = self.of(PROGRESS, ""), self.of(MERGE_MARK, "")

    def of(self, kind: bytes, name: str) -> bytes:
        return _sealed(self.prefix + kind + name.encode("utf-8", "surrogatepass"))

    def of_series(self, series: str) -> bytes:
        return self.of(SERIES, series)

    def parse(self, key: bytes) -> tuple[bytes, str]:
        """The kind and the name."""
        check_key(key)
        kind, name = key[len(self.prefix) : len(self.prefix) + 1], key[len(self.prefix) + 1 : -4]
        if kind not in (PROGRESS, SERIES, LESSON, MERGE_MARK, STEP):
            raise StateError("A record is of an unknown kind. Upgrade this worker.")
        return kind, name.decode("utf-8", "surrogatepass")


def parse_key(key: bytes | None) -> Key | None:
    """For readers of a whole state topic. None for the layout record."""
    check_key(key)
    if key is None or key == LAYOUT_KEY:
        return None
    group, rest = _split_sized(key[1:-4])
    topic, rest = _split_sized(rest)
    return Key(group, topic, int.from_bytes(rest[:4]), rest[4:5], rest[5:].decode("utf-8", "surrogatepass"))


def snapshot_in(key: bytes, value: bytes) -> bytes:
    """The detector's snapshot in a series' record."""
    parsed, (_, data) = parse_key(key), read_series(key, value)
    return split_place(data)[1] if parsed and parsed.partition == MERGED else data


def layout_record(partitions: int) -> Record:
    """Fixes how many partitions the mapping uses, so that growing the state topic moves nothing."""
    return LAYOUT_KEY, _value(LAYOUT_KEY, _U32.pack(partitions))


def read_layout(value: bytes | None) -> int:
    return int(_U32.unpack(_body(LAYOUT_KEY, value, _U32.size))[0])


def state_partition(source: TopicPartition, partitions: int) -> int:
    return int((zlib.crc32(source.topic.encode()) + source.partition) % partitions)


def progress_record(keys: Keys, progress: Progress) -> Record:
    return keys.progress, _value(keys.progress, _PROGRESS_BODIES[VERSION].pack(*progress))


def read_progress(key: bytes, value: bytes) -> Progress:
    _body(key, value)
    layout = _PROGRESS_BODIES[value[0]]
    return Progress(*layout.unpack(_body(key, value, layout.size)))


def merge_mark_record(keys: Keys, has_begun: bool) -> Record:
    """The partition is read with its topic's others. On partition 0 it tells whether that has begun."""
    return keys.merge_mark, _value(keys.merge_mark, bytes([has_begun]))


def read_merge_mark(key: bytes, value: bytes) -> bool:
    return bool(_body(key, value, 1)[0])


def step_record(key: bytes, step: int, edges: list[tuple[int, int]]) -> Record:
    """`edges` has the next offset of each partition after the step, and the epoch before that offset."""
    return key, _value(key, _STEP.pack(step) + b"".join(_EDGE.pack(*edge) for edge in edges))


def read_step(key: bytes, value: bytes) -> tuple[int, list[tuple[int, int]]]:
    body = _body(key, value)
    if len(body) % _EDGE.size != _STEP.size:
        raise StateError("A record's value has the wrong length.")
    return _STEP.unpack_from(body)[0], list(_EDGE.iter_unpack(body[_STEP.size :]))


def with_place(place: tuple[int, int], snapshot: bytes) -> bytes:
    """A series of a merged topic also stores the partition and offset of its last reading."""
    return _PLACE.pack(*place) + snapshot


def split_place(data: bytes) -> tuple[tuple[int, int], bytes]:
    return _PLACE.unpack_from(data), data[_PLACE.size :]


def series_record(key: bytes, incarnation: int, snapshot: bytes) -> Record:
    """Also for a lesson, which is what the decoder has learned about a series."""
    return key, _value(key, _U32.pack(incarnation) + snapshot)


def read_series(key: bytes, value: bytes) -> tuple[int, bytes]:
    """The incarnation that the snapshot's offset belongs to, and the snapshot."""
    body = _body(key, value)
    return int.from_bytes(body[:4]), body[4:]


def check_key(key: bytes | None) -> None:
    _check(key or b"", 0, "key")


def _sized(name: str) -> bytes:
    encoded = name.encode()
    return len(encoded).to_bytes(2) + encoded


def _split_sized(data: bytes) -> tuple[str, bytes]:
    end = 2 + int.from_bytes(data[:2])
    return data[2:end].decode(errors="replace"), data[end:]


def _sealed(data: bytes, seed: int = 0) -> bytes:
    return data + _U32.pack(zlib.crc32(data, seed))


def _value(key: bytes, body: bytes) -> bytes:
    return _sealed(bytes([VERSION]) + body, zlib.crc32(key))


def _body(key: bytes, value: bytes | None, size: int | None = None) -> bytes:
    value = value or b""
    _check(value, zlib.crc32(key), "value")
    if size not in (None, len(value) - 5):
        raise StateError("A record's value has the wrong length.")
    return value[1:-4]


def _check(data: bytes, seed: int, part: str) -> None:
    # Every version keeps this frame, so that newer state is told from damaged state.
    if len(data) < 5 or _U32.pack(zlib.crc32(data[:-4], seed)) != data[-4:]:
        raise StateError(f"A record's {part} is damaged, or was not written by streamcpd.")
    if not 1 <= data[0] <= VERSION:
        raise StateError(
            f"A record has format version {data[0]}, from a newer streamcpd; this one reads {VERSION}. "
            "Upgrade this worker."
        )


LAYOUT_KEY = _sealed(_KEY_VERSION + _sized("") + _LAYOUT)  # no group has an empty name
