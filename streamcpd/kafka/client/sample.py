"""The newest committed records of a topic. It joins no group, and commits and creates nothing."""

import difflib
from collections import deque
from contextlib import aclosing
from typing import Any

from aiokafka import TopicPartition, errors

from streamcpd.errors import StreamcpdError
from streamcpd.kafka.client.cluster import Cluster
from streamcpd.kafka.client.connection import check_connection
from streamcpd.kafka.client.failures import KAFKA_ERRORS, describe
from streamcpd.kafka.client.log_reader import LogMoved, LogReader
from streamcpd.settings.connection import ConnectionSettings

MOST_BYTES = 64 << 20  # of one sample


async def newest_records(settings: ConnectionSettings, topic: str, count: int) -> dict[int, list[Any]]:
    """About `count` records, shared evenly among the partitions that hold any. Every partition is a key."""
    await check_connection(settings)
    try:
        with Cluster(settings) as cluster:
            found = await cluster.describe([topic])
            if topic not in found:
                close = difflib.get_close_matches(topic, await cluster.describe(None), n=1)
                advice = f"Did you mean {close[0]!r}?" if close else "Check --topic."
                raise StreamcpdError(f"There is no topic {topic!r}. {advice}")
            return await newest_in(cluster, topic, sorted(found[topic].leaders), count, MOST_BYTES)
    except errors.TopicAuthorizationFailedError:
        raise StreamcpdError(f"Kafka denies access to the topic {topic!r}. Grant Read on it.") from None
    except (*KAFKA_ERRORS, LogMoved) as error:
        raise StreamcpdError(f"Cannot read the topic {topic!r}: {describe(error)}. Try again.") from None


async def newest_in(
    cluster: Cluster, topic: str, partitions: list[int], count: int, most_bytes: int
) -> dict[int, list[Any]]:
    readers = {partition: LogReader(cluster, TopicPartition(topic, partition)) for partition in partitions}
    bounds = {partition: await reader.bounds() for partition, reader in readers.items()}
    filled = max(1, sum(start < end for start, end in bounds.values()))
    return {
        partition: await _newest(reader, *bounds[partition], -(-count // filled), most_bytes // filled)
        for partition, reader in readers.items()
    }


async def _newest(reader: LogReader, start: int, end: int, count: int, most_bytes: int) -> list[Any]:
    """Compaction and transactions leave offsets with no record, so it looks back as far as it must."""
    records: deque[Any] = deque(maxlen=count)
    span = count
    while start < end:
        first, size = max(start, end - span), 0
        records.clear()
        async with aclosing(reader.chunks(first)) as chunks:
            async for chunk in chunks:
                records.extend(chunk.records)
                size += sum(len(record.value or b"") for record in chunk.records)
                if chunk.next_offset >= min(end, chunk.end_offset) or size >= most_bytes:
                    break
        if len(records) == count or first == start or size >= most_bytes:
            break
        span *= 4
    return list(records)
