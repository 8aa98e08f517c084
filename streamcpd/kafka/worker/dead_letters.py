"""A refused message as a record of the dead-letter topic. It always fits that topic."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from aiokafka import TopicPartition

from streamcpd.formats.readings import Refusal

_FRAME_BYTES = 256  # the batch's and the record's own fields, and the header that marks a cut
_HEADER_FRAME_BYTES = 10
_CUT_KEY_BYTES = 1024
_DETAIL_CHARACTERS = 500

Headers = list[tuple[str, bytes | None]]


class DeadLetter(NamedTuple):
    key: bytes | None
    value: bytes
    headers: Headers
    refusal: Refusal
    size: int


def dead_letters(
    records: Sequence[Any], refusals: Sequence[Refusal], source: TopicPartition, group: str, limit: int
) -> Iterator[DeadLetter]:
    """One for each refused message, with the first reason if there are several."""
    first = {refusal.offset: refusal for refusal in reversed(refusals)}
    for record in records:
        if record.offset in first:
            yield _dead_letter(record, first[record.offset], source, group, limit)


def _dead_letter(record: Any, refusal: Refusal, source: TopicPartition, group: str, limit: int) -> DeadLetter:
    about = {
        "reason": refusal.reason,
        "detail": refusal.detail[:_DETAIL_CHARACTERS],
        "topic": source.topic,
        "partition": source.partition,
        "offset": record.offset,
        "timestamp": record.timestamp,
        "group": group,
    }
    ours: Headers = [(f"streamcpd.{name}", str(it).encode(errors="replace")) for name, it in about.items()]
    key, value, headers = record.key, record.value or b"", [*record.headers, *ours]
    if (size := _size(key, value, headers)) > limit:
        key = key and key[:_CUT_KEY_BYTES]
        headers = [*ours, ("streamcpd.cut_from", b"%d" % len(value))]
        value = value[: max(limit - _size(key, b"", headers), 0)]
        size = limit
    return DeadLetter(key, value, headers, refusal, size)


def _size(key: bytes | None, value: bytes, headers: Headers) -> int:
    header_bytes = sum(_HEADER_FRAME_BYTES + len(name.encode()) + len(data or b"") for name, data in headers)
    return _FRAME_BYTES + len(key or b"") + len(value) + header_bytes
