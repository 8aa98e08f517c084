"""The demo's two ways from sensors to alarms: through Kafka and a worker, or straight to the engine.

Both run the same readings on default settings, whatever STREAMCPD_* variables say, so they give the same
alarms, and the demo can never reach a user's own cluster.
"""

import asyncio
import contextlib
import logging
import os
import sys
import time
import urllib.request
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator, Mapping, Sequence
from types import SimpleNamespace
from typing import Any

from aiokafka import TopicPartition

from streamcpd.errors import StreamcpdError
from streamcpd.kafka.alarms.reader import AlarmReader
from streamcpd.kafka.client.cluster import Cluster
from streamcpd.kafka.client.failures import KAFKA_ERRORS, describe
from streamcpd.kafka.client.publish import Message, create_topic, publish
from streamcpd.kafka.local_broker.ports import HOST, free_port
from streamcpd.kafka.local_broker.watchdog import Watchdog, last_lines
from streamcpd.settings.connection import ConnectionSettings
from streamcpd.settings.load import Settings
from streamcpd.simulation import KINDS
from streamcpd.simulation.pacing import paced
from streamcpd.simulation.sensors import Change, Round, simulate

SENSORS_OF_EACH_KIND = 3
READINGS = 850
CHANGE_EVERY = 320
TOPIC = "sensors"
GROUP = "demo"
PARTITIONS = 2
WAIT_SECONDS = 180

_COMPILE = "from streamcpd.kafka.worker.warm_up import warm_up; warm_up()"

log = logging.getLogger("streamcpd")


class Child:
    """A Python process of the demo, ended by the watchdog."""

    def __init__(self, watchdog: Watchdog, name: str, arguments: Sequence[str]) -> None:
        self._name, self._log = name, watchdog.folder / f"{name}.log"
        environment = {key: value for key, value in os.environ.items() if not key.startswith("STREAMCPD_")}
        # -P: a folder named streamcpd in the working directory must not stand in for the package.
        self.process = watchdog.spawn([sys.executable, "-P", *arguments], self._log, environment)

    def raise_if_stopped(self) -> None:
        if self.process.poll() is not None:
            raise StreamcpdError(f"The {self._name} stopped. Its log ends:\n{last_lines(self._log)}")

    async def wait_until(self, is_done: Callable[[], Awaitable[bool]]) -> None:
        deadline = time.monotonic() + WAIT_SECONDS
        while not await is_done():
            self.raise_if_stopped()
            if time.monotonic() > deadline:
                raise StreamcpdError(f"The {self._name} is stuck. Its log ends:\n{last_lines(self._log)}")
            await asyncio.sleep(0.1)


class Demo:
    def __init__(
        self, watchdog: Watchdog, seed: int, rate: float, show: Callable[[Mapping[str, Any]], None]
    ) -> None:
        self.changes: list[Change] = []
        self.alarms: dict[str, Mapping[str, Any]] = {}
        self._watchdog, self._seed, self._rate, self._show = watchdog, seed, rate, show
        self._compiler = Child(watchdog, "compiler", ["-c", _COMPILE])  # while Kafka starts

    async def run_in_process(self) -> None:
        from streamcpd.engine.engine import Engine
        from streamcpd.formats.messages import MessageDecoder

        await self._wait_for_compiler()
        settings, offset = Settings(), 0
        decoder, engine = MessageDecoder(settings.reading), Engine(settings)
        async for messages in self._rounds():
            now = time.time_ns() // 1_000_000
            records: list[Any] = [
                SimpleNamespace(key=key, value=value, timestamp=now, offset=place)
                for place, (key, value) in enumerate(messages, offset)
            ]
            offset += len(records)
            for alarm in engine.process(decoder.decode(records).readings).alarms:
                self._note(alarm.to_dict())

    async def run_through_kafka(self, connection: ConnectionSettings) -> None:
        await create_topic(connection, TOPIC, PARTITIONS)
        await self._wait_for_compiler()
        log.info("Starting a worker: streamcpd run --topic %s", TOPIC)
        port = free_port()
        options = ["--topic", TOPIC, "--group", GROUP, "--http-port", str(port)]
        worker = await self._serve("worker", ["run", *options], connection, f"{port}/readyz")
        following = asyncio.create_task(self._read_alarms(connection, follow=True))
        try:
            await publish(connection, TOPIC, PARTITIONS, self._rounds())
            await _wait_until_processed(worker, connection)
        except KAFKA_ERRORS as error:
            raise StreamcpdError(f"The local Kafka failed: {describe(error)}.") from None
        finally:
            following.cancel()
            await asyncio.gather(following, return_exceptions=True)
        await self._read_alarms(connection, follow=False)

    async def start_page(self, connection: ConnectionSettings, port: int) -> Child:
        options = ["--alarm-topic", connection.alarm_topic, "--port", str(port)]
        return await self._serve("web page", ["ui", *options], connection, f"{port}/healthz")

    async def _serve(
        self, name: str, command: list[str], connection: ConnectionSettings, route: str
    ) -> Child:
        servers = ["--bootstrap-servers", ",".join(connection.bootstrap_servers)]
        child = Child(self._watchdog, name, ["-m", "streamcpd", *command, *servers])
        await child.wait_until(lambda: asyncio.to_thread(_answers, f"http://{HOST}:{route}"))
        return child

    async def _wait_for_compiler(self) -> None:
        """If it failed, whoever needs the kernels next compiles them and reports why."""
        if self._compiler.process.poll() is None:
            log.info("Preparing the detector for this machine. Only the first run takes long.")
        while self._compiler.process.poll() is None:  # noqa: ASYNC110
            await asyncio.sleep(0.1)
        self._watchdog.end(self._compiler.process)

    def _rounds(self) -> AsyncIterator[list[Message]]:
        def noting_changes() -> Iterator[Round]:
            log.info(
                "Simulating %d sensors, %d readings each.\n"
                "Now and then a boiler changes level, a pump spread, and a motor the vibration of one axis.\n"
                "The rooms only wander and cycle, which should raise no alarm.\n"
                "The fridges switch on and off until they stop.\n"
                "The offices are lit by day until a light is left on.\n"
                "Their first switches are news. After that only the faults should be.\n",
                len(KINDS) * SENSORS_OF_EACH_KIND,
                READINGS,
            )
            for each in simulate(KINDS, SENSORS_OF_EACH_KIND, READINGS, CHANGE_EVERY, self._seed):
                self.changes += each.changes
                yield each

        return paced(noting_changes(), self._rate)

    async def _read_alarms(self, connection: ConnectionSettings, *, follow: bool) -> None:
        async with contextlib.aclosing(AlarmReader(connection, follow=follow).read()) as alarms:
            async for alarm in alarms:
                self._note(alarm)

    def _note(self, alarm: Mapping[str, Any]) -> None:
        if alarm["id"] not in self.alarms:
            self.alarms[alarm["id"]] = alarm
            self._show(alarm)


async def _wait_until_processed(worker: Child, connection: ConnectionSettings) -> None:
    """The worker commits its offsets together with its alarms, so then none is still to come."""

    async def has_all() -> bool:
        places = [await cluster.group_offset(GROUP, TopicPartition(TOPIC, n)) for n in range(PARTITIONS)]
        return sum(place.offset for place in places if place) >= len(KINDS) * SENSORS_OF_EACH_KIND * READINGS

    with Cluster(connection) as cluster:
        await worker.wait_until(has_all)


def _answers(url: str) -> bool:
    try:
        urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url, timeout=2).close()
    except OSError:
        return False
    return True
