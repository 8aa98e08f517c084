"""Finds the records of many batches in one compiled pass, and leaves their bytes where they are.

A record is its length, a byte of attributes, its distance in time and in offset from the batch's first, its
key, its value and its headers. Numbers and lengths are zigzag varints.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from aiokafka import errors

from streamcpd.formats.records import (
    COLUMNS,
    HEADERS,
    KEY,
    NO_HEADERS,
    OFFSET,
    SPARE,
    TIMESTAMP,
    VALUE,
    RecordTable,
)
from streamcpd.jit import helper, kernel
from streamcpd.kafka.client.batches import Body, headers_at

_LONGEST_VARINT = 70  # bits


def table_of(bodies: Sequence[Body]) -> RecordTable:
    data = b"".join([*(body.data for body in bodies), SPARE])
    heads = np.array([(len(body.data), *body[1:]) for body in bodies], np.int64)
    rows = np.empty((sum(body.records for body in bodies), COLUMNS), np.int64)
    if not _find_records(np.frombuffer(data, np.uint8), heads, rows):
        raise errors.CorruptRecordException(f"a batch at or after offset {bodies[0].offset} is malformed")
    return RecordTable(data, rows, headers_at)


@helper(_nrt=False, forceinline=True)
def _varint(data: Any, at: int, end: int) -> tuple[int, int]:
    """The number and the place after it, which is past `end` if the number does not end before that."""
    bits, shift = np.uint64(0), 0
    while at < end and shift < _LONGEST_VARINT:
        byte, at = data[np.uint64(at)], at + 1
        bits |= np.uint64(byte & 0x7F) << np.uint64(shift)
        if byte < 0x80:
            return int(np.int64(bits >> np.uint64(1)) ^ -np.int64(bits & np.uint64(1))), at
        shift += 7
    return 0, end + 1


@kernel(_nrt=False)
def _find_records(data: Any, heads: Any, rows: Any) -> bool:
    """False unless every record lies within its batch, and every key and value within its record."""
    row = at = 0
    for batch in range(len(heads)):
        batch_end = at + heads[batch, 0]
        for _ in range(heads[batch, 1]):
            length, at = _varint(data, at, batch_end)
            if not 0 < length <= batch_end - at:
                return False
            end = at + length
            delay, at = _varint(data, at + 1, end)
            step, at = _varint(data, at, end)
            rows[row, OFFSET] = heads[batch, 2] + step
            rows[row, TIMESTAMP] = heads[batch, 3] + (delay if heads[batch, 4] else 0)
            for column in (KEY, VALUE):
                length, at = _varint(data, at, end)
                if max(length, 0) >= end - at:  # the count of headers must follow
                    return False
                rows[row, column], rows[row, column + 1] = at, max(length, -1)
                at += max(length, 0)
            rows[row, HEADERS] = at if data[np.uint64(at)] else NO_HEADERS
            row, at = row + 1, end
        if at != batch_end:
            return False
    return True
