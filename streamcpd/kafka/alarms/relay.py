"""Passes alarms to an outbox, which may hold them back, and delivers what the outbox makes of them.

- An alarm is committed only once every post that tells of it has been delivered.
- Nothing is stored but the group's place. At a start, and whenever partitions move, a new outbox is
  given the alarms before that place, marked as done, and so learns again what is still wrong.
"""

import contextlib
import math
import time
from collections.abc import AsyncGenerator, Awaitable, Callable, Iterable, Sequence
from typing import Any, NamedTuple, Protocol

from aiokafka import AIOKafkaConsumer, ConsumerRebalanceListener, TopicPartition, errors

from streamcpd.kafka.alarms.bookmark import Bookmark
from streamcpd.kafka.alarms.message import AlarmMessage
from streamcpd.kafka.alarms.reader import AlarmReader, has_reached
from streamcpd.kafka.client.cluster import Cluster
from streamcpd.kafka.client.topic_probe import TopicProbe
from streamcpd.settings.connection import ConnectionSettings

HISTORY = 200_000  # offsets before the place, in each partition, for an outbox that needs them


class Receipt(NamedTuple):
    """An alarm's message."""

    bookmark: Bookmark
    offset: int
    published: float  # Unix seconds
    value: bytes


class Post(NamedTuple):
    subject: str  # for the log, such as `alarm 5d1c`
    key: str  # the same if the post is repeated
    text: str
    body: Any
    receipts: Sequence[Receipt]


class Outbox(Protocol):
    needs_history: bool

    def add(self, alarm: AlarmMessage, receipt: Receipt, is_done: bool, now: float) -> int:
        """Returns how many posts will carry the receipt. `now` is in monotonic seconds."""

    def take(self, now: float, is_behind: bool) -> Iterable[Post]:
        """The posts that are due; with an infinite `now`, all."""


class Relay(AlarmReader):
    def __init__(
        self,
        settings: ConnectionSettings,
        group: str | None,
        only_new: bool,
        follow: bool,
        new_outbox: Callable[[], Outbox],
        is_wanted: Callable[[AlarmMessage], bool],
    ) -> None:
        super().__init__(settings, group, only_new, follow)
        self._new_outbox, self._is_wanted = new_outbox, is_wanted
        self._outbox = new_outbox()
        self._bookmarks: dict[TopicPartition, Bookmark] = {}
        self._committed: dict[TopicPartition, tuple[int, str]] = {}
        self._delivered: set[tuple[str, str]] = set()  # since the last commit that Kafka took

    async def run(self, deliver: Callable[[Post], Awaitable[None]]) -> None:
        async with contextlib.aclosing(self._through_outages(self._posts)) as posts:
            async for post in posts:
                await deliver(post)

    async def _posts(self) -> AsyncGenerator[Post, None]:
        async with TopicProbe(self._settings, self._topic) as self._probe:
            await self._find_start()
            moves = _Moves()
            async with self._consumer(join=self._group is not None, listener=moves) as consumer:
                guard, ends = self._probe.guard, {}
                self.state, self.trouble = "catching_up", ""
                moves.is_new |= not self._group  # a group's listener has been told, or will be
                while True:
                    fetched = await guard(consumer.getmany(timeout_ms=200, max_records=2000))
                    if moves.is_new:
                        moves.is_new, self.state = False, "catching_up"
                        ends = await guard(consumer.end_offsets(self._probe.partitions))
                        if await guard(self._begin(consumer, ends)):
                            continue
                    if not ends or moves.is_moving:
                        continue
                    for partition, records in fetched.items():
                        self._add(partition, records)
                    if self.state == "catching_up" and await guard(has_reached(consumer, ends)):
                        self.state = "live"
                    is_last = self.state == "live" and not self._follow
                    now = math.inf if is_last else time.monotonic()
                    for post in self._outbox.take(now, self.state != "live"):
                        if moves.is_moving or moves.is_new:
                            break
                        if not (post.receipts and post[:2] in self._delivered):
                            yield post
                        await self._commit(consumer, post)
                    await self._commit(consumer)
                    if is_last:
                        return

    async def _begin(self, consumer: AIOKafkaConsumer, ends: dict[TopicPartition, int]) -> bool:
        """Start a new outbox and go back for its history, unless the old one is sure to be up to date."""
        if not self._group and self._bookmarks:
            return False
        self._outbox, self._bookmarks, self._committed = self._new_outbox(), {}, {}
        with Cluster(self._settings) as cluster:
            for partition in consumer.assignment():
                offset, note = self._next_offsets.get(partition, 0) if not self._group else 0, ""
                if self._group:
                    offset, note = await cluster.group_offset(self._group, partition) or (0, "")
                if offset > ends.get(partition, offset):  # the topic was made anew
                    offset, note = 0, ""
                self._bookmarks[partition] = Bookmark(offset, note)
                self._committed[partition] = self._bookmarks[partition].place()
                consumer.seek(partition, max(offset - HISTORY * self._outbox.needs_history, 0))
        return True

    def _add(self, partition: TopicPartition, records: list[Any]) -> None:
        bookmark, now = self._bookmarks.get(partition), time.monotonic()
        if bookmark is None or records[0].offset <= bookmark.last_read:  # the partition is new, or made anew
            bookmark = self._bookmarks[partition] = Bookmark(0)
        for record in records:
            holds, is_done = 0, bookmark.was_done(record.offset)
            alarm = self._parse(record, is_history=is_done)
            if alarm and self._is_wanted(alarm):
                receipt = Receipt(bookmark, record.offset, record.timestamp / 1000, record.value)
                holds = self._outbox.add(alarm, receipt, is_done, now)
            bookmark.read(record.offset, holds)
            if not self._group:
                self._next_offsets[partition] = record.offset + 1

    async def _commit(self, consumer: AIOKafkaConsumer, post: Post | None = None) -> None:
        for receipt in post.receipts if post else ():
            receipt.bookmark.release(receipt.offset)
        if post and post.receipts and self._group:
            self._delivered.add(post[:2])
        places = {partition: bookmark.place() for partition, bookmark in self._bookmarks.items()}
        moved = {
            partition: place for partition, place in places.items() if place != self._committed.get(partition)
        }
        if self._group and moved:
            # After a rebalance the alarms come again: to another member, or here, where the post is known.
            with contextlib.suppress(errors.CommitFailedError, errors.IllegalStateError):
                await self._probe.guard(consumer.commit(moved))
                self._committed |= moved
                self._delivered.clear()


class _Moves(ConsumerRebalanceListener):  # type: ignore[misc]
    is_moving = is_new = False

    def on_partitions_revoked(self, revoked: object) -> None:
        self.is_moving = True

    def on_partitions_assigned(self, assigned: object) -> None:
        self.is_moving, self.is_new = False, True
