"""Fetches a series' readings from its source: those around an alarm, or the latest.

Kafka has no index by key, so this searches outwards from the alarm's offset, within a bound on messages
and time. What it returns has no holes: a stretch that was not searched to its end is left out. It joins
no group, commits nothing and creates no topic.
"""

import asyncio
import contextlib
import math
import time
from collections import deque
from collections.abc import AsyncGenerator, AsyncIterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from aiokafka import TopicPartition, errors

from streamcpd.errors import StreamcpdError
from streamcpd.formats.messages import MessageDecoder
from streamcpd.formats.plan.finder import SeriesFinder
from streamcpd.formats.plan.series_names import key_name
from streamcpd.formats.readings import Channel
from streamcpd.formats.refusals import Refused
from streamcpd.kafka.alarms.message import AlarmMessage
from streamcpd.kafka.client.cluster import Cluster
from streamcpd.kafka.client.connection import check_connection
from streamcpd.kafka.client.failures import KAFKA_ERRORS, describe
from streamcpd.kafka.client.log_reader import LogMoved, LogReader
from streamcpd.kafka.status.series import Status
from streamcpd.settings.connection import topic_name
from streamcpd.settings.load import Settings
from streamcpd.ui.sketch import microseconds

MOST_MESSAGES = 3_000_000
SEARCH_SECONDS = 6.0
GIVE_UP_SECONDS = 15.0  # beyond the search, for a broker that stops answering
FIRST_STEP, LONGEST_STEP = 4096, 200_000  # offsets
LATEST_READINGS = 300
LEAST_AHEAD = 50_000  # offsets searched for a series that may have sent no more

_SETTINGS_ADVICE = (
    "Either the topic was made anew, or this page reads messages differently from the workers: "
    "start it with their settings file."
)


class Unavailable(StreamcpdError):
    """The readings cannot be shown; the text says why."""


class Reading(NamedTuple):
    offset: int
    time: int
    values: dict[Channel, float]


@dataclass
class Window:
    readings: list[Reading]
    position: int  # of the reading that raised the alarm
    searched: int  # offsets
    is_cut_short: bool  # by the bound on the search
    begins_expired: bool


@dataclass
class _Side:
    """The search in one direction."""

    wanted: int
    edge: int
    limit: int
    found: deque[Reading] = field(default_factory=deque)
    searched: int = 0

    @property
    def is_done(self) -> bool:
        return len(self.found) >= self.wanted or self.edge == self.limit

    @property
    def has_all(self) -> bool:
        return len(self.found) < self.wanted and self.edge == self.limit

    @property
    def step(self) -> int:
        return min(max(2 * self.searched, FIRST_STEP), LONGEST_STEP, abs(self.limit - self.edge))


async def fetch_window(settings: Settings, alarm: AlarmMessage, most_messages: int = MOST_MESSAGES) -> Window:
    source = alarm["source"]
    try:
        partition = TopicPartition(topic_name(source["topic"]), int(source["partition"]))
    except (ValueError, TypeError):
        raise Unavailable("This alarm names no Kafka topic, so there are no readings to fetch.") from None
    async with _connected(settings, partition.topic) as cluster:
        channels = [each["name"] for each in alarm["channels"]]
        search = _Search(LogReader(cluster, partition), settings, partition.topic, alarm["series"], channels)
        return await search.around(alarm, most_messages)


async def fetch_latest(settings: Settings, status: Status, most_messages: int = MOST_MESSAGES) -> Window:
    """Its `position` is that of the last reading."""
    async with _connected(settings, status.topic) as cluster:
        own = LogReader(cluster, TopicPartition(status.topic, status.partition))
        channels = [each.name for each in status.summary.channels]
        search = _Search(own, settings, status.topic, status.series, channels)
        await search.own_reading(status.offset, None, *await own.bounds())
        numbers = range(own.topic_partitions) if status.is_merged else [status.partition]
        # A silent series' readings may lie far from the end.
        end = status.offset + 1 if status.state == "silent" and not status.is_merged else None
        parts = []
        for number in numbers:
            log = LogReader(cluster, TopicPartition(status.topic, number))
            parts.append(await search.latest(log, end, 1 / len(numbers), most_messages))
    # Before the time that every partition was searched back to, there would be holes.
    starts = [part.found[0].time for part in parts if part.found and not part.has_all]
    readings = [each for part in parts for each in part.found]
    if status.is_merged:
        whole = (each for each in readings if not starts or each.time >= max(starts))
        readings = sorted(whole, key=lambda each: each.time)
    if not readings:
        raise Unavailable("The series has no reading among the topic's latest messages.")
    searched, is_cut_short = sum(part.searched for part in parts), not all(part.is_done for part in parts)
    return Window(readings, len(readings) - 1, searched, is_cut_short, begins_expired=False)


@contextlib.asynccontextmanager
async def _connected(settings: Settings, topic: str) -> AsyncIterator[Cluster]:
    try:
        async with asyncio.timeout(SEARCH_SECONDS + GIVE_UP_SECONDS):
            await check_connection(settings.connection)
            with Cluster(settings.connection) as cluster:
                yield cluster
    except LogMoved as moved:
        raise Unavailable(f"The readings are no longer in Kafka: {moved}.") from None
    except errors.TopicAuthorizationFailedError:
        raise Unavailable(f"Kafka denies access to {topic}. Grant this page Read on it.") from None
    except KAFKA_ERRORS as error:
        raise Unavailable(f"The readings could not be fetched: {describe(error)}. Try again.") from None


class _Search:
    def __init__(
        self, log: LogReader, settings: Settings, topic: str, series: str, channels: list[str]
    ) -> None:
        self._log, self._topic, self._series = log, topic, series
        self._settings, self._decoder = settings.reading, MessageDecoder(settings.reading)
        self._finder = SeriesFinder(series, channels, settings.reading)
        self._key: bytes | None = None  # set if it names the series; other keys then need no decoding

    async def latest(self, log: LogReader, end: int | None, share: float, most_messages: int) -> _Side:
        """Search backwards in one partition, with this share of the bounds. Call `own_reading` first."""
        self._log, deadline = log, time.monotonic() + share * SEARCH_SECONDS
        first, last = await log.bounds()
        back = _Side(math.ceil(share * LATEST_READINGS), last if end is None else end, first)
        while not back.is_done and back.searched < share * most_messages:
            step = back.step
            found = await self._read(
                back.edge - step, back.edge, back.wanted - len(back.found), True, deadline
            )
            if found is None:
                break
            back.found.extendleft(reversed(found))
            back.edge, back.searched = back.edge - step, back.searched + step
        return back

    async def around(self, alarm: AlarmMessage, most_messages: int) -> Window:
        deadline, offset = time.monotonic() + SEARCH_SECONDS, alarm["source"]["offset"]
        when = microseconds(alarm["time"]) if alarm["channels"] else None  # a silence has the worker's time
        first, end = await self._log.bounds()
        earlier, own, later = await self.own_reading(offset, when, first, end)
        before, after = wanted_readings(alarm)
        back = _Side(before, offset, first, deque(earlier))
        ahead = _Side(after, offset + 1, end, deque(later))
        while back.searched + ahead.searched < most_messages and time.monotonic() < deadline:
            if back.is_done and (ahead.is_done or ahead.searched >= max(back.searched, LEAST_AHEAD)):
                break
            is_behind = back.searched * ahead.wanted <= ahead.searched * back.wanted
            side = back if not back.is_done and (ahead.is_done or is_behind) else ahead
            step, most = side.step, side.wanted - len(side.found)
            start = side.edge - step if side is back else side.edge
            found = await self._read(start, start + step, most, side is back, deadline)
            if found is None:
                break
            if side is back:
                back.found.extendleft(reversed(found))
            else:
                ahead.found.extend(found)
            side.edge, side.searched = start if side is back else start + step, side.searched + step
        earlier = list(back.found)[max(len(back.found) - before, 0) :]
        return Window(
            readings=[*earlier, own, *list(ahead.found)[:after]],
            position=len(earlier),
            searched=back.searched + ahead.searched,
            is_cut_short=not back.is_done,
            begins_expired=back.edge == first and len(earlier) < before,
        )

    async def own_reading(
        self, offset: int, when: int | None, first: int, end: int
    ) -> tuple[list[Reading], Reading, list[Reading]]:
        """The reading at `offset`, and the series' others in the same message before and after it."""
        place = f"offset {offset:,} of {self._topic}"
        if offset < first:
            raise Unavailable(
                f"The readings have expired: Kafka has deleted {place}. "
                "A longer retention on that topic would keep them."
            )
        if offset >= end:
            raise Unavailable(f"There is no {place}. The topic was probably deleted and made anew.")
        records = [record async for batch in self._records(offset, offset + 1) for record in batch]
        if not records:
            raise Unavailable(f"The readings are gone: Kafka has compacted {place} away.")
        readings = await self._decode(records, slice(None))
        matches = [n for n, each in enumerate(readings) if when in (None, each.time)]
        if not matches:
            raise Unavailable(
                f"The message at {place} is not the one that raised this alarm. {_SETTINGS_ADVICE}"
            )
        if self._is_named_by(records[0].key):
            self._key = records[0].key
        own = matches[-1]
        return readings[:own], readings[own], readings[own + 1 :]

    def _is_named_by(self, key: bytes | None) -> bool:
        if self._settings.series_field:
            return False
        try:
            name, series = key_name(key), self._series
        except Refused:  # too long for a name
            return False
        return series == name or (self._settings.split_fields and series.startswith(f"{name}/"))

    async def _read(
        self, start: int, end: int, most: int, from_end: bool, deadline: float
    ) -> list[Reading] | None:
        """The series' first or last `most` readings in a range of offsets; None if time runs out."""
        kept, found = slice(-most, None) if from_end else slice(most), list[Reading]()
        async with contextlib.aclosing(self._records(start, end)) as batches:
            async for records in batches:
                if time.monotonic() > deadline:
                    return None
                if key := self._key:
                    records = [record for record in records if record.key == key or not record.key]
                if records:
                    found = (found + await self._decode(records, kept))[kept]
                if len(found) == most and not from_end:
                    break
        return found

    async def _records(self, start: int, end: int) -> AsyncGenerator[list[Any], None]:
        """The committed ones. A transaction that is still open ends them early."""
        async with contextlib.aclosing(self._log.chunks(start)) as chunks:
            async for chunk in chunks:
                if chunk.next_offset >= min(end, chunk.end_offset):
                    yield [record for record in chunk.records if record.offset < end]
                    return
                yield chunk.records
                await asyncio.sleep(0)  # the feed's turn

    async def _decode(self, records: list[Any], kept: slice) -> list[Reading]:
        drafts = (await self._decoder.decode_fetching(records, draft=True)).readings
        readings = self._finder.readings_in(drafts, lambda: self._decoder.decode_as_released(records))
        found = []
        for row in range(len(readings))[kept]:
            own = slice(readings.starts[row], readings.starts[row + 1])
            channels = [readings.channels[number] for number in readings.channel_ids[own].tolist()]
            values = dict(zip(channels, readings.values[own].tolist(), strict=True))
            found.append(Reading(int(readings.offsets[row]), int(readings.times[row]), values))
        return found


def wanted_readings(alarm: AlarmMessage) -> tuple[int, int]:
    """How many to show before and after the alarm's own: more around a change that was slow to show."""
    delay = max(alarm["index"] - alarm["change_index"], 0)
    return max(min(delay + max(100, 2 * delay), 2000, alarm["index"]), 0), min(max(delay, 50), 500)
