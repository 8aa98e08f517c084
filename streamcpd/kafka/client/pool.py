"""Connections to the brokers, shared by all tasks and partitions. Fencing goes by producer id, not by socket.

A broker serves one request of a connection at a time, so a connection is lent for one request. Each kind of
request has connections of its own: a fetch that waits for data, or a write that a quota slows, never holds
up the end of a transaction.
"""

import asyncio
import time
from collections import defaultdict
from collections.abc import Callable
from typing import Any, Literal

from aiokafka import errors

from streamcpd.kafka.client.connection import Connection, connect
from streamcpd.kafka.client.failures import NETWORK_ERRORS
from streamcpd.settings.connection import ConnectionSettings

REQUEST_SECONDS = 15
CONNECTIONS_PER_KIND = 5  # to each broker, at most
IDLE_SECONDS = 180  # load balancers forget a connection after some four minutes, and tell neither end

Address = tuple[str, int]
Kind = Literal["control", "produce", "fetch"]


class Pool:
    def __init__(self, settings: ConnectionSettings) -> None:
        self._settings = settings
        self._permits: dict[tuple[Address, Kind], asyncio.Semaphore] = defaultdict(
            lambda: asyncio.Semaphore(CONNECTIONS_PER_KIND)
        )
        self._idle: dict[tuple[Address, Kind], list[Connection]] = defaultdict(list)
        self._open: dict[Connection, float] = {}  # each with the time of its last use
        self.failed_at: dict[Address, float] = defaultdict(float)
        self.throttled_until = 0.0  # of writes
        self.on_throttle: Callable[[Kind, float], None] = lambda kind, seconds: None

    def close(self) -> None:
        while self._open:
            self._open.popitem()[0].close()

    async def send(self, address: Address, request: Any, kind: Kind, *, once: bool = False) -> Any:
        """Unless `once`, a request that meets a stale connection goes out again on a new one."""
        permits, queued_at = self._permits[address, kind], time.monotonic()
        await permits.acquire()
        try:
            if self.failed_at[address] > queued_at:  # or each in the queue would wait out its own timeout
                raise TimeoutError
            connection, response = await self._exchange(address, request, kind, once)
            muted_for = getattr(response, "throttle_time_ms", 0) / 1000
        except BaseException:
            permits.release()
            raise
        if connection in self._open:
            self._open[connection] = time.monotonic()
        if muted_for <= 0:
            self._give_back(address, kind, connection)
            return response
        # The broker reads nothing from this connection until then, which must not pass for a timeout.
        asyncio.get_running_loop().call_later(muted_for, self._give_back, address, kind, connection)
        if kind == "produce":
            self.throttled_until = max(self.throttled_until, time.monotonic() + muted_for)
        self.on_throttle(kind, muted_for)
        return response

    async def _exchange(
        self, address: Address, request: Any, kind: Kind, once: bool
    ) -> tuple[Connection, Any]:
        connection = self._take_idle(address, kind)
        began = time.monotonic()
        try:
            if connection:
                try:
                    return connection, await self._ask(connection, request)
                except errors.KafkaConnectionError:
                    if once:
                        raise
            connection = await connect(self._settings, *address, REQUEST_SECONDS)
            self._open[connection] = began
            return connection, await self._ask(connection, request)
        except NETWORK_ERRORS as error:
            if isinstance(error, TimeoutError):
                self.failed_at[address] = time.monotonic()
            raise

    async def _ask(self, connection: Connection, request: Any) -> Any:
        try:
            return await connection.send(request)
        except BaseException as error:
            self._drop(connection)  # an answer may still be on its way, and the next request would queue
            if isinstance(error, NotImplementedError):
                raise errors.IncompatibleBrokerVersion(type(request).__name__) from None
            raise

    def _give_back(self, address: Address, kind: Kind, connection: Connection) -> None:
        self._idle[address, kind].append(connection)
        self._permits[address, kind].release()

    def _take_idle(self, address: Address, kind: Kind) -> Connection | None:
        idle, now = self._idle[address, kind], time.monotonic()
        while idle:
            connection = idle.pop()
            if connection.connected() and now < min(
                connection.usable_until, self._open[connection] + IDLE_SECONDS
            ):
                return connection
            self._drop(connection)
        return None

    def _drop(self, connection: Connection) -> None:
        self._open.pop(connection, None)
        connection.close()
