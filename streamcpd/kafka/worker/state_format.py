"""The records of the state topic, as docs/delivery.md lays them out.

Users store these bytes: every later version must read them. A key and a value each start with a version
and end with a CRC-32. A value's checksum covers its key too. A key names the group and the input
partition, so any number of them can share a partition of the state topic.
"""

import struct
import zlib
from typing import NamedTuple

from aiokafka import TopicPartition

from streamcpd.errors import StateError

VERSION = 1

Record = tuple[bytes, bytes | None]  # key and value; None is a tombstone

_VERSION = bytes([VERSION])
_LAYOUT, _PROGRESS, _SERIES = b"L", b"P", b"S"
_U32 = struct.Struct(">I")
_PROGRESS_BODY = struct.Struct(">qqI16sI")


class Progress(NamedTuple):
    position: int  # the next input offset to publish anything for
    replay_from: int  # every series' saved state includes all its readings before this offset
    incarnation: int  # counts the times that the input's offsets started over
    topic_id: bytes
    settings_digest: int


class Keys:
    """The keys of one group's state for one input partition."""

    def __init__(self, group: str, source: TopicPartition) -> None:
        self.prefix = _VERSION + _sized(group) + _sized(source.topic) + _U32.pack(source.partition)
        self.progress = _sealed(self.prefix + _PROGRESS)

    def of_series(self, series: str) -> bytes:
        return _sealed(self.prefix + _SERIES + series.encode("utf-8", "surrogatepass"))

    def series_in(self, key: bytes) -> str:
        check_key(key)
        if not key.startswith(_SERIES, len(self.prefix)):
            raise StateError("A record is of an unknown kind.")
        return key[len(self.prefix) + 1 : -4].decode("utf-8", "surrogatepass")


def layout_record(partitions: int) -> Record:
    """Fixes how many partitions the mapping uses, so that growing the state topic moves nothing."""
    return LAYOUT_KEY, _value(LAYOUT_KEY, _U32.pack(partitions))


def read_layout(value: bytes | None) -> int:
    return int(_U32.unpack(_body(LAYOUT_KEY, value, _U32.size))[0])


def state_partition(source: TopicPartition, partitions: int) -> int:
    return int((zlib.crc32(source.topic.encode()) + source.partition) % partitions)


def progress_record(keys: Keys, progress: Progress) -> Record:
    return keys.progress, _value(keys.progress, _PROGRESS_BODY.pack(*progress))


def read_progress(key: bytes, value: bytes) -> Progress:
    return Progress(*_PROGRESS_BODY.unpack(_body(key, value, _PROGRESS_BODY.size)))


def series_record(key: bytes, incarnation: int, snapshot: bytes) -> Record:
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


def _sealed(data: bytes, seed: int = 0) -> bytes:
    return data + _U32.pack(zlib.crc32(data, seed))


def _value(key: bytes, body: bytes) -> bytes:
    return _sealed(_VERSION + body, zlib.crc32(key))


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
    if data[0] != VERSION:
        raise StateError(
            f"A record has format version {data[0]}, from a newer streamcpd; this one reads {VERSION}. "
            "Upgrade this worker."
        )


LAYOUT_KEY = _sealed(_VERSION + _sized("") + _LAYOUT)  # no group has an empty name
