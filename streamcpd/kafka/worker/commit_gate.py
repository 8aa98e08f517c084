"""Limits the commits that a worker has under way, so that none is begun that Kafka would time out.

A quota lets a write through, and then makes the writer pause for it. The pause is taken here, between
transactions, and for a while after one the commits are small and few.
"""

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator, Callable

from streamcpd.kafka.client.pool import Pool
from streamcpd.kafka.worker.ledger import COMMIT_BYTES

MOST_COMMITS = 16
THROTTLED_COMMIT_BYTES = 256 << 10
WARY_SECONDS = 60


class CommitGate:
    def __init__(self, pool: Pool) -> None:
        self._pool = pool
        self._queue, self._freed = asyncio.Lock(), asyncio.Event()
        self._commits = self._bytes = 0

    @property
    def commit_bytes(self) -> int:
        """The size that a commit should keep to."""
        until = self._pool.throttled_until
        return THROTTLED_COMMIT_BYTES if until and time.monotonic() < until + WARY_SECONDS else COMMIT_BYTES

    @contextlib.asynccontextmanager
    async def turn(self) -> AsyncIterator[Callable[[int], None]]:
        """Gives a function that takes the commit's size. Call it before anything is awaited."""
        async with self._queue:
            while True:
                if (pause := self._pool.throttled_until - time.monotonic()) > 0:
                    await asyncio.sleep(pause)
                elif self._commits >= MOST_COMMITS or self._bytes >= 2 * self.commit_bytes:
                    self._freed.clear()
                    await self._freed.wait()
                else:
                    break
        sizes: list[int] = []

        def weigh(size: int) -> None:
            sizes.append(size)
            self._bytes += size

        self._commits += 1
        try:
            yield weigh
        finally:
            self._commits, self._bytes = self._commits - 1, self._bytes - sum(sizes)
            self._freed.set()
