"""Every private name of aiokafka that streamcpd uses. A test pins them, and keeps them out of other modules.

Most serve to end a client whatever state it is in. A client's `stop` waits for the broker without limit,
and its tasks retry for ever.
"""

import asyncio
import contextlib
from typing import Any

from streamcpd.kafka.client.failures import KAFKA_ERRORS


async def discard_producer(producer: Any) -> None:
    """Drop whatever is unsent."""
    producer._closed = True
    await _discard(producer.client, producer._sender, producer._message_accumulator)


async def discard_consumer(consumer: Any, seconds: float) -> None:
    """Try for `seconds` to leave the group, so that the others need not wait for the session to end."""
    stopping = asyncio.create_task(consumer.stop())
    try:
        await asyncio.wait([stopping], timeout=seconds)
    finally:
        stopping.add_done_callback(mark_seen)
        await _discard(consumer._client, consumer, consumer._coordinator, consumer._fetcher)


async def send_heartbeat(consumer: Any) -> bool:
    """Whether the group still counts this consumer as a member."""
    return bool(await consumer._coordinator._do_heartbeat())


def request_rebalance(consumer: Any) -> None:
    """Kafka ignores a member that joins again with the same metadata, so the caller changes that first."""
    consumer._coordinator.request_rejoin()


async def refresh_metadata(consumer: Any) -> bool:
    return bool(await consumer._client.force_metadata_update())


def mark_seen(future: "asyncio.Future[Any]") -> None:
    """Keep asyncio from logging a failure that is reported by another way."""
    if future.done() and not future.cancelled():
        future.exception()


async def _discard(client: Any, *parts: Any) -> None:
    owners = {id(part) for part in (client, *parts) if part is not None}
    try:
        # Some of the tasks swallow a cancellation and wait for others, hence the rounds.
        while tasks := [task for task in asyncio.all_tasks() if id(_owner(task)) in owners]:
            for task in tasks:
                task.add_done_callback(mark_seen)
                task.cancel()
            await asyncio.wait(tasks, timeout=0.01)
    finally:
        with contextlib.suppress(*KAFKA_ERRORS):
            async with asyncio.timeout(1):
                await client.close()


def _owner(task: "asyncio.Task[Any]") -> object:
    """The object whose method the task runs. aiokafka keeps no list of its tasks."""
    frame = getattr(task.get_coro(), "cr_frame", None)
    is_aiokafka = frame and frame.f_globals.get("__name__", "").startswith("aiokafka.")
    return frame.f_locals.get("self") if frame and is_aiokafka else None
