"""Rounds of readings as messages, at a steady rate."""

import asyncio
import time
from collections.abc import AsyncIterator, Iterable

from streamcpd.kafka.client.publish import Message
from streamcpd.simulation.sensors import Round

CATCH_UP_SECONDS = 5.0


async def paced(rounds: Iterable[Round], rate: float) -> AsyncIterator[list[Message]]:
    """`rate` rounds a second, or at full speed for 0. A short hold-up is made up for; a long one is not."""
    due = time.monotonic()
    for each in rounds:
        await asyncio.sleep(max(0.0, due - time.monotonic()))
        yield each.messages()
        due = max(due + 1 / rate, time.monotonic() - CATCH_UP_SECONDS) if rate else due
