"""Decides whether a topic's series are spread over its partitions.

A partition looks at a few of its own messages now and then. If each has a key that names its series and
hashes to this partition, that is all that it costs. Otherwise the newest messages of the topic decide.
"""

import asyncio
import contextlib
import math
import re
import time
import zlib
from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

from aiokafka import TopicPartition
from aiokafka.partitioner import murmur2

from streamcpd.formats.codecs.registry import RegistryUnavailable
from streamcpd.formats.messages import MessageDecoder
from streamcpd.formats.plan.drafts import full_name, home_name
from streamcpd.formats.plan.series_names import key_name
from streamcpd.formats.refusals import Refused
from streamcpd.kafka.client.chunks import CHUNK_BYTES, CHUNK_RECORDS
from streamcpd.kafka.client.cluster import Cluster
from streamcpd.kafka.client.failures import KAFKA_ERRORS
from streamcpd.kafka.client.log_reader import LogMoved, LogReader
from streamcpd.kafka.client.sample import newest_in
from streamcpd.kafka.worker.report import Report
from streamcpd.settings.load import Settings
from streamcpd.text import printable

GLANCE_RECORDS, GLANCE_SECONDS = 8, 5.0
SAMPLE_RECORDS, SAMPLE_BYTES, SAMPLE_PARTITIONS = (3000, 60_000), 16 << 20, 32
READINGS_TO_TELL = 4
FIRST_PAUSE, LONGEST_PAUSE = 1.0, 600.0  # between samples; it doubles
PAUSE_AFTER_LARGEST = 32.0  # such a sample takes up to a second, and no topic's first messages fill it
MOST_MESSAGES_A_SECOND = 100_000  # of a topic that is being watched; one worker might not keep up with more

_UUID = re.compile(rb"[0-9a-fA-F]{8}(-?[0-9a-fA-F]{4}){3}-?[0-9a-fA-F]{12}")


class Sighting(NamedTuple):
    series: str
    time: int
    partition: int
    is_named: bool  # by its message's key
    is_scattered: bool  # its message has no key, or a random one


def evidence(sightings: list[Sighting]) -> str | None:
    """Why the series count as spread, if they do. A key that has moved once does not count."""
    if 2 * sum(each.is_scattered for each in sightings) > len(sightings):
        return "Messages have no key that names their series"
    visits: dict[str, list[Sighting]] = defaultdict(list)
    for each in sightings:
        visits[each.series].append(each)
    for series, its in visits.items():
        moves = sum(one.partition != other.partition for one, other in pairwise(sorted(its)))
        if moves >= 2 or (moves and all(each.is_scattered for each in its)):
            return f"The series '{printable(series, 100)}' arrives on several partitions"
    return None


class SpreadCheck:
    def __init__(self, topic: str, cluster: Cluster, settings: Settings, report: Report) -> None:
        self._topic, self._cluster, self._settings, self._report = topic, cluster, settings, report
        self._decoder = MessageDecoder(settings.reading)
        self._looking: asyncio.Task[None] | None = None
        self._queue = asyncio.Lock()  # of the partitions that await their first look
        self._next_glance: dict[int, float] = {}
        self._next_sample, self._pause = 0.0, FIRST_PAUSE
        self._is_suspect = False
        self.is_watched = False  # whether a partition of this worker has series
        self.reason = "merge_partitions is always" if settings.worker.merge_partitions == "always" else None

    def suspect(self) -> None:
        """Have the topic sampled, though its keys look right."""
        self._is_suspect = True

    def close(self) -> None:
        if self._looking:
            self._looking.cancel()
        self._looking, self._next_sample = None, math.inf

    def glance(self, source: TopicPartition, records: list[Any]) -> list[Any]:
        """Call it before taking the records in. Any that it returns are for a look that must be awaited."""
        is_due = time.monotonic() >= max(self._next_glance.get(source.partition, 0), self._next_sample)
        if self.reason or not records or not is_due:
            return []
        few = records[:: -(-len(records) // GLANCE_RECORDS)]
        is_first = self._pause == FIRST_PAUSE and source.partition not in self._next_glance
        if is_first or not self.is_watched:
            return few
        self._begin_look(source, few)
        return []

    async def look(self, source: TopicPartition, few: list[Any]) -> None:
        async with self._queue:
            await self._end_look()
            self._begin_look(source, few)
            await self._end_look()

    def _begin_look(self, source: TopicPartition, few: list[Any]) -> None:
        if self._looking and self._looking.done():
            looked, self._looking = self._looking, None
            looked.result()
        if not (self._looking or self.reason) and time.monotonic() >= self._next_sample:
            self._looking = asyncio.create_task(self._look(source, few, self.is_watched))

    async def _end_look(self) -> None:
        while self._looking and not self._looking.done():
            await asyncio.wait([self._looking])

    async def _look(self, source: TopicPartition, few: list[Any], is_watched: bool) -> None:
        # Reading meets the same trouble, and reports it. The next chunk brings another look.
        with contextlib.suppress(*KAFKA_ERRORS, LogMoved, RegistryUnavailable):
            own = [each for part in _parts(few) for each in await self._sightings(source.partition, part)]
            topic = await self._cluster.topic(self._topic, fresh=False)
            count = len(topic.leaders) if topic else 1
            is_usual = all(each.is_named for each in own) and not self._is_suspect
            if is_usual and all(_is_home(each.key, source.partition, count) for each in few):
                self._next_glance[source.partition] = time.monotonic() + GLANCE_SECONDS
            else:
                await self._judge(source, own, count, is_watched)

    async def _judge(self, source: TopicPartition, own: list[Sighting], count: int, is_watched: bool) -> None:
        trusts_keys = bool(own) and all(each.is_named for each in own) and not self._is_suspect
        reason = await self._evidence(source.partition, count, trusts_keys)
        is_first_look = not is_watched and self._pause == FIRST_PAUSE  # and the sample was small
        if not reason and is_first_look and not all(each.is_named for each in own):
            await asyncio.sleep(FIRST_PAUSE)  # a topic's first messages show nothing yet
            reason = await self._evidence(source.partition, count, trusts_keys)
        if reason and self._settings.worker.merge_partitions == "never":
            self._warn(source, reason, own, "merge_partitions is never")
        elif reason and is_watched and (rate := await self._rate(count)) > MOST_MESSAGES_A_SECOND:
            self._warn(
                source, reason, own, f"one worker might not keep up with {rate:,.0f} messages a second"
            )
        else:
            self.reason = reason
        self._is_suspect, self._next_sample = False, time.monotonic() + self._pause
        self._pause = min(2 * self._pause, LONGEST_PAUSE)

    async def _evidence(self, first: int, count: int, trusts_keys: bool) -> str | None:
        """A larger sample follows only if the smaller has too few readings of each series to tell."""
        partitions = [(first + step) % count for step in range(min(count, SAMPLE_PARTITIONS))]
        for size in SAMPLE_RECORDS:
            found = await newest_in(self._cluster, self._topic, partitions, size, SAMPLE_BYTES)
            if trusts_keys:  # only a key that is in two partitions is worth decoding
                homes = Counter(
                    key for its in found.values() for key in {record.key for record in its} if key
                )
                readings, series = sum(map(len, found.values())), len(homes)
                found = {at: [each for each in its if homes[each.key] > 1] for at, its in found.items()}
            sightings = await self._sightings_in(found, size)
            if not trusts_keys:
                readings, series = len(sightings), len({each.series for each in sightings})
            if (reason := evidence(sightings)) or readings >= READINGS_TO_TELL * series:
                break
        if readings > SAMPLE_RECORDS[-1] // 2:
            self._pause = max(self._pause, PAUSE_AFTER_LARGEST)
        return reason

    def _warn(self, source: TopicPartition, reason: str, own: list[Sighting], obstacle: str) -> None:
        text = (
            f"{reason}, and the topic is not merged, as {obstacle}. Each partition watches its share of the "
            "readings as a series of its own. Have the producer use the series as the message key, or set "
            "merge_partitions to always."
        )
        if any(each.is_scattered for each in own):
            self._report.sparingly("no_keys", text, source, kind=self._topic)
        else:
            self._report.sparingly("series_split", text, source, kind=self._topic)

    async def _sightings_in(self, found: dict[int, list[Any]], size: int) -> list[Sighting]:
        sightings = []
        for turn, (partition, records) in enumerate(found.items(), 1):
            for part in _parts(records):
                sightings += await self._sightings(partition, part)
                await self._cluster.fetcher.give_way()
                if len(sightings) > 4 * size * turn // len(found):
                    break
        return sightings

    async def _sightings(self, partition: int, records: list[Any]) -> list[Sighting]:
        readings = (await self._decoder.decode_fetching(records, draft=True)).readings
        keys = {record.offset: record.key for record in records}
        known: dict[tuple[str, bytes | None], tuple[str, bool, bool]] = {}
        sightings = []
        for draft, when, offset in zip(
            readings.series, readings.times.tolist(), readings.offsets.tolist(), strict=True
        ):
            if (draft, key := keys[offset]) not in known:
                is_named = _names(key, draft)
                is_scattered = not key or (not is_named and bool(_UUID.fullmatch(key)))
                known[draft, key] = full_name(draft), is_named, is_scattered
            series, is_named, is_scattered = known[draft, key]
            sightings.append(Sighting(series, when, partition, is_named, is_scattered))
        return sightings

    async def _rate(self, count: int) -> float:
        async def total() -> int:
            readers = [LogReader(self._cluster, TopicPartition(self._topic, each)) for each in range(count)]
            return sum(end for _, end in await asyncio.gather(*(reader.bounds() for reader in readers)))

        before, began = await total(), time.monotonic()
        await asyncio.sleep(FIRST_PAUSE)
        return (await total() - before) / (time.monotonic() - began)


def _parts(records: list[Any]) -> Iterator[list[Any]]:
    """Each is quick to decode. The largest messages are left out."""
    part: list[Any] = []
    size = 0
    for record in records:
        if (length := len(record.value or b"")) <= CHUNK_BYTES:
            part.append(record)
            size += length
        if len(part) >= CHUNK_RECORDS or size >= CHUNK_BYTES // 4:
            yield part
            part, size = [], 0
    yield part


def _names(key: bytes | None, draft: str) -> bool:
    try:
        name = key_name(key)
    except Refused:
        return False
    return bool(name and (name in home_name(draft) or name in full_name(draft)))


def _is_home(key: bytes | None, partition: int, count: int) -> bool:
    """Whether Java's or librdkafka's partitioner would put the key here."""
    return not key or partition in ((murmur2(key[:1024]) & 0x7FFF_FFFF) % count, zlib.crc32(key) % count)
