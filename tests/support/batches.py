"""Record batches as they lie in Kafka's log, made by aiokafka's builder."""

import struct

from aiokafka.record.default_records import DefaultRecordBatchBuilder
from aiokafka.record.util import calc_crc32c


def batch_of(rows, codec=0):
    """Each row is an offset, a timestamp, a key, a value and headers."""
    builder, first = DefaultRecordBatchBuilder(2, codec, False, -1, -1, -1, 1 << 30), rows[0][0]
    for offset, *rest in rows:
        builder.append(offset - first, *rest)
    return struct.pack(">q", first) + bytes(builder.build())[8:]


def resealed(data):
    head = data[:8] + struct.pack(">i", len(data) - 12) + data[12:17]
    return head + struct.pack(">I", calc_crc32c(data[21:])) + data[21:]
