"""Reads the state topic.

A restore comes after fencing, so nobody writes this input partition's keys meanwhile. Compaction keeps
the last committed record of each key, which is all that a restore uses, so it may run at any time.
State that cannot be read raises StateError before anything is written.
"""

import asyncio
import time
from collections.abc import AsyncGenerator, Awaitable, Callable, Iterable, Iterator
from contextlib import aclosing, contextmanager
from typing import Any, NamedTuple

from aiokafka import TopicPartition

from streamcpd.engine.engine import Engine
from streamcpd.errors import StateError
from streamcpd.formats.plan.memory import Memory
from streamcpd.kafka.client.cluster import Cluster
from streamcpd.kafka.client.log_reader import LogReader
from streamcpd.kafka.worker import state_format
from streamcpd.kafka.worker.state_format import LAYOUT_KEY, LESSON, SERIES, Keys, Progress
from streamcpd.text import printable

SERIES_AT_ONCE = 500  # restored before other tasks get a turn
BLOCKED_SECONDS = 3.0  # at one open transaction; those of live workers end much sooner

# Takes the partition, the offset where an open transaction begins, and its producer's id.
OnBlocked = Callable[[TopicPartition, int, int], Awaitable[None]]


class State(NamedTuple):
    kind: bytes
    name: str
    incarnation: int
    data: bytes


@contextmanager
def explained(where: str) -> Iterator[None]:
    try:
        yield
    except StateError as error:
        raise StateError(
            f"Cannot use the state in {where}. {error}\nIt is left as it is. To go on without it, "
            "with a new warm-up for every series, name a new state_topic."
        ) from None


async def read_layout(cluster: Cluster, topic: str) -> int | None:
    """The number of partitions that the mapping uses. The record is normally the topic's first."""
    async with aclosing(records_in(cluster, TopicPartition(topic, 0))) as runs:
        async for records in runs:
            for record in records:
                if record.key == LAYOUT_KEY:
                    return state_format.read_layout(record.value)
                state_format.check_key(record.key)
    return None


async def read_saved(
    cluster: Cluster,
    home: TopicPartition,
    keys: Keys,
    since: int,
    on_progress: Callable[[], None],
    on_blocked: OnBlocked,
) -> dict[bytes, Any]:
    """The last record of each of our keys, from offset `since` on."""
    saved = {}
    async with aclosing(records_in(cluster, home, since, on_blocked)) as runs:
        async for records in runs:
            for record in records:
                key = record.key
                if key and key.startswith(keys.prefix):
                    saved[key] = record
                else:
                    state_format.check_key(key)  # a damaged or newer key could be one of ours
            if records:
                on_progress()
    return saved


def pop_progress(saved: dict[bytes, Any], keys: Keys) -> Progress | None:
    record = saved.pop(keys.progress, None)
    return state_format.read_progress(record.key, record.value) if record and record.value else None


def merge_mark(saved: dict[bytes, Any], keys: Keys) -> bool | None:
    """None if the partition is read by itself; else whether the merge has begun."""
    record = saved.get(keys.merge_mark)
    return state_format.read_merge_mark(record.key, record.value) if record and record.value else None


def states_in(saved: dict[bytes, Any], keys: Keys) -> Iterator[State]:
    """The series and the lessons. Empties `saved`."""
    while saved:
        key, record = saved.popitem()
        kind, name = keys.parse(key)
        if record.value is not None and kind in (SERIES, LESSON):
            with _naming(name):
                state = State(kind, name, *state_format.read_series(key, record.value))
            yield state


async def restore(engine: Engine, memory: Memory, states: Iterable[State], incarnation: int) -> list[str]:
    """Returns the series. Offsets from another incarnation of the input mean nothing, and are forgotten."""
    current: list[State] = []
    earlier: list[State] = []
    for count, state in enumerate(states):
        (current if state.incarnation == incarnation else earlier).append(state)
        if count % SERIES_AT_ONCE == 0:
            await asyncio.sleep(0)
    names = [state.name for state in (*earlier, *current) if state.kind == SERIES]
    if earlier:
        await _restore(engine, memory, earlier)
        engine.forget_offsets()
        memory.forget_offsets()
    await _restore(engine, memory, current)
    return names


async def _restore(engine: Engine, memory: Memory, states: list[State]) -> None:
    while states:
        state = states.pop()
        with _naming(state.name):
            (engine if state.kind == SERIES else memory).restore(state.name, state.data)
        if len(states) % SERIES_AT_ONCE == 0:
            await asyncio.sleep(0)


@contextmanager
def _naming(series: str) -> Iterator[None]:
    try:
        yield
    except StateError as error:
        raise StateError(f"Series '{printable(series, 100)}': {error}") from None


async def records_in(
    cluster: Cluster, home: TopicPartition, since: int = 0, on_blocked: OnBlocked | None = None
) -> AsyncGenerator[list[Any], None]:
    """The committed records that the partition holds now, some at a time."""
    reader = LogReader(cluster, home)
    # The end counts open transactions. Another partition's may hide committed records of ours behind
    # it; reading then waits until that one ends or is fenced.
    start, end = await reader.bounds()
    reached, reached_at = -1, 0.0
    if max(start, since) < end:
        async with aclosing(reader.chunks(max(start, since))) as chunks:
            async for chunk in chunks:
                if chunk.oversized:
                    raise StateError("A record was not written by streamcpd.")
                yield chunk.records
                if chunk.next_offset >= end:
                    return
                if chunk.next_offset > reached or not chunk.hidden:
                    reached, reached_at = chunk.next_offset, time.monotonic()
                elif on_blocked and time.monotonic() - reached_at > BLOCKED_SECONDS:
                    await on_blocked(home, chunk.end_offset, await reader.producer_at(chunk.end_offset))
                    reached_at = time.monotonic()
