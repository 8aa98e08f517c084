"""Fetches for many partitions in one request to each broker.

Partitions that are behind and those that have caught up go in separate requests, so that a backlog waits
for no long poll. Whoever has waited longest comes first in a request, and Kafka always gives the first a
whole batch.
"""

import asyncio
import time
from collections import defaultdict
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any, NamedTuple

from aiokafka import TopicPartition
from aiokafka.protocol.fetch import FetchRequest

from streamcpd.kafka.client.batches import first_batch_bytes
from streamcpd.kafka.client.error_codes import raise_for

MOST_PARTITION_BYTES, LEAST_PARTITION_BYTES = 1 << 20, 16 << 10
SHARED_BYTES = 32 << 20  # one fetch for each reader comes to this, unless a single batch is larger
RESPONSE_BYTES = 8 << 20
POLL_SECONDS = 0.5
BACKLOG_POLL_SECONDS = 0.05
TRICKLE_BYTES_A_SECOND = 3 << 20
POLLS_AT_ONCE, BACKLOG_FETCHES_AT_ONCE = 3, 2  # for each broker
LOOP_ROUNDS_PER_TURN = 8  # about what one answer from a broker needs to reach its caller

_COMMITTED = 1


class Fetch(NamedTuple):
    data: bytes
    aborted: list[tuple[int, int]]  # producer and first offset
    stable_end: int  # where the first open transaction begins
    end: int
    as_of: float  # a wall-clock time at which the broker had no more than this


@dataclass
class _Want:
    source: TopicPartition
    offset: int
    size: int
    answer: "asyncio.Future[Fetch]"
    since: float = field(default_factory=time.monotonic)


class Fetcher:
    def __init__(self, ask: Callable[[int, Any], Awaitable[Any]]) -> None:
        self._ask = ask
        self._queues: dict[tuple[int, bool], list[_Want]] = defaultdict(list)  # by leader, and if behind
        self._permits: dict[tuple[int, bool], asyncio.Semaphore] = {}
        self._gathering: set[tuple[int, bool]] = set()
        self._tasks: set[asyncio.Task[None]] = set()
        self._turn = asyncio.Lock()
        self._last_bytes: dict[int, int] = defaultdict(int)  # in each leader's latest answer
        self.readers = 0

    @property
    def share(self) -> int:
        """The bytes that each reader may fetch at once."""
        return min(max(SHARED_BYTES // max(self.readers, 1), LEAST_PARTITION_BYTES), MOST_PARTITION_BYTES)

    def close(self) -> None:
        for task in self._tasks:
            task.cancel()

    async def fetch(self, leader: int, source: TopicPartition, offset: int, is_behind: bool) -> Fetch:
        """With no data once about POLL_SECONDS have brought none."""
        want = _Want(source, offset, self.share, asyncio.get_running_loop().create_future())
        self._enqueue(leader, is_behind, want)
        return await want.answer

    async def give_way(self) -> None:
        """Call it after each piece of work. Between any two, other requests then take a whole step."""
        async with self._turn:
            for _ in range(LOOP_ROUNDS_PER_TURN):
                await asyncio.sleep(0)

    def _enqueue(self, leader: int, is_behind: bool, want: _Want) -> None:
        self._queues[leader, is_behind].append(want)
        if (leader, is_behind) not in self._gathering:
            self._gathering.add((leader, is_behind))
            task = asyncio.create_task(self._serve(leader, is_behind))
            self._tasks.add(task)
            task.add_done_callback(self._tasks.discard)

    async def _serve(self, leader: int, is_behind: bool) -> None:
        at_once = BACKLOG_FETCHES_AT_ONCE if is_behind else POLLS_AT_ONCE
        async with self._permits.setdefault((leader, is_behind), asyncio.Semaphore(at_once)):
            if is_behind:
                async with self._turn:  # behind the work in hand, or input would pile up
                    pass
            else:
                await asyncio.sleep(self._pause(leader))
            self._gathering.remove((leader, is_behind))
            wants: dict[TopicPartition, _Want] = {}
            for want in sorted(self._queues.pop((leader, is_behind)), key=lambda want: want.since):
                if not want.answer.done() and wants.setdefault(want.source, want) is not want:
                    self._enqueue(leader, is_behind, want)  # a request names a partition once
            try:
                if wants:
                    await self._fetch_all(leader, is_behind, wants)
            except Exception as error:
                for want in wants.values():
                    if not want.answer.done():
                        want.answer.set_exception(error)

    def _pause(self, leader: int) -> float:
        """A fetch costs as much as hundreds of readings, so a trickle would fill a core without one."""
        seconds = min(max(0.002 * self.readers, 0.02), 0.5)
        return seconds if self._last_bytes[leader] < seconds * TRICKLE_BYTES_A_SECOND else 0

    async def _fetch_all(self, leader: int, is_behind: bool, wants: dict[TopicPartition, _Want]) -> None:
        topics = [
            (topic, [(want.source.partition, want.offset, want.size) for want in run])
            for topic, run in groupby(wants.values(), lambda want: want.source.topic)
        ]
        wait_ms = int(1000 * (BACKLOG_POLL_SECONDS if is_behind else POLL_SECONDS))
        asked_at = time.time()
        response = await self._ask(leader, FetchRequest(wait_ms, 1, RESPONSE_BYTES, _COMMITTED, topics))
        raise_for(getattr(response, "error_code", 0), "a fetch")
        answers = [each for _, partitions in response.topics for each in partitions]
        self._last_bytes[leader] = sum(len(each[-1] or b"") for each in answers)
        if not any(each[1] or each[-1] for each in answers):
            asked_at = min(asked_at + wait_ms / 1000, time.time())  # nothing came during the whole wait
        for topic, partitions in response.topics:
            for partition, error_code, end, stable_end, _, aborted, *_, data in partitions:
                want = wants.pop(TopicPartition(topic, partition))
                if not want.answer.done():
                    fetch = Fetch(data or b"", aborted or [], stable_end, end, asked_at)
                    self._answer(leader, is_behind, want, error_code, fetch)
        if wants:  # a quota is used up
            await asyncio.sleep(max(response.throttle_time_ms / 1000, BACKLOG_POLL_SECONDS))
        for want in wants.values():
            self._enqueue(leader, is_behind, want)

    def _answer(self, leader: int, is_behind: bool, want: _Want, error_code: int, fetch: Fetch) -> None:
        try:
            raise_for(error_code, want.source.topic)
        except Exception as error:
            want.answer.set_exception(error)
            return
        needed = first_batch_bytes(fetch.data)
        if needed > len(fetch.data) and want.offset < fetch.stable_end:  # others used up the response
            want.size = max(want.size, needed)
            self._enqueue(leader, True, want)
        elif fetch.data or is_behind or time.monotonic() - want.since >= POLL_SECONDS:
            want.answer.set_result(fetch)
        else:
            self._enqueue(leader, False, want)
