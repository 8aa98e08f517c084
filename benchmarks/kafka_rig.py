"""Topics, readings and worker processes for the Kafka benchmarks and the worker's tests.

Readings go out as ready-made record batches, so that sending them takes little CPU from what is measured.
Results are read with aiokafka's own consumer, not with the worker's reader.
"""

import asyncio
import contextlib
import os
import signal
import sys
import time
import urllib.request
import uuid
from collections.abc import AsyncIterator, Callable, Iterable, Sequence
from datetime import datetime
from typing import Any, Self

import numpy as np
import orjson
from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.protocol.produce import ProduceRequest
from aiokafka.record.default_records import DefaultRecordBatchBuilder
from prometheus_client.parser import text_string_to_metric_families

from streamcpd import Worker
from streamcpd.kafka.client.cluster import Cluster
from streamcpd.kafka.client.error_codes import raise_for
from streamcpd.kafka.client.failures import KAFKA_ERRORS
from streamcpd.kafka.client.log_reader import LogMoved, LogReader
from streamcpd.kafka.client.producer import Outgoing, Producer
from streamcpd.kafka.local_broker import LocalKafka
from streamcpd.kafka.local_broker.watchdog import Watchdog
from streamcpd.settings.connection import ConnectionSettings
from streamcpd.settings.worker import CONTROL_TOPIC_PREFIX, STATE_TOPIC_PREFIX

PATIENCE_SECONDS = 180  # covers a first compile on a busy machine
BATCH_RECORDS = 2000
FIRST_TIME_MS = 1_700_000_000_000

Message = tuple[bytes | None, bytes | None]


class Fleet:
    """Sensors with unit noise. Each steps by 12, up or down, at gaps of 100 to `longest_gap` readings."""

    def __init__(self, series: int, seed: int, longest_gap: int = 1 << 40, timed: bool = True) -> None:
        self.keys = [b"sensor-%d-%05d" % (seed, number) for number in range(series)]
        self.index = 0
        self._random, self._gaps, self._timed = np.random.default_rng(seed), (100, longest_gap), timed
        self.levels = self._random.uniform(20, 80, series)
        self._next_step = self._random.integers(*self._gaps, series)

    def rounds(self, count: int) -> list[Message]:
        """The next `count` readings of every sensor, a second apart."""
        messages: list[Message] = []
        for index in range(self.index, self.index + count):
            for sensor in np.flatnonzero(self._next_step == index):
                self.levels[sensor] += self._random.choice([-12, 12])
                self._next_step[sensor] += self._random.integers(*self._gaps)
            stamp = b'"ts":%d,' % (FIRST_TIME_MS + 1000 * index) if self._timed else b""
            shape = b'{%s"value":%%.3f}' % stamp
            values = self._random.normal(self.levels).tolist()
            messages += zip(self.keys, [shape % value for value in values], strict=True)
        self.index += count
        return messages


def without_keys(messages: Sequence[Message]) -> list[Message]:
    """The same readings, with the sensor's name in the value."""
    return [(None, b'{"sensor_id":"%s",%s' % (key or b"", (value or b"")[1:])) for key, value in messages]


def as_telegraf(messages: Sequence[Message]) -> list[Message]:
    """The same readings as Telegraf's JSON, keyed by the host as its routing_tag does."""
    shape = b'{"fields":{%s},"name":"boiler","tags":{"host":"%s","site":"north"},"timestamp":%s}'
    parts = ((key or b"", *(value or b"")[len(b'{"ts":') : -1].split(b",")) for key, value in messages)
    return [(key, shape % (field, key, milliseconds[:-3])) for key, milliseconds, field in parts]


def dealt(messages: Sequence[Message], partitions: int, run: int = 1, first: int = 0) -> list[list[Message]]:
    """Each partition's share, from a producer that moves on after every `run` messages."""
    shares: list[list[Message]] = [[] for _ in range(partitions)]
    for turn, start in enumerate(range(0, len(messages), run), first):
        shares[turn % partitions] += messages[start : start + run]
    return shares


def findings(alarms: Iterable[dict[str, Any]]) -> list[dict[str, Any]]:
    """All that an alarm says, but for what depends on its place in Kafka."""
    return [
        {key: it for key, it in alarm.items() if key not in ("id", "resolves", "source")} for alarm in alarms
    ]


def batches_of(messages: Sequence[Message], size: int = BATCH_RECORDS, codec: int = 0) -> list[bytes]:
    batches, now = [], time.time_ns() // 1_000_000
    for start in range(0, len(messages), size):
        builder = DefaultRecordBatchBuilder(2, codec, False, -1, -1, -1, 1 << 30)
        for place, (key, value) in enumerate(messages[start : start + size]):
            builder.append(place, now, key, value, [])
        batches.append(bytes(builder.build()))
    return batches


async def until(condition: Callable[[], object], what: Callable[[], str] = str) -> None:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not condition():
        if time.monotonic() > deadline:
            raise RuntimeError(f"Still waiting after {PATIENCE_SECONDS} s. {what()}")
        await asyncio.sleep(0.02)


def metric(text: str, name: str, **labels: str) -> float:
    """The sum of the samples of streamcpd_NAME that have these labels."""
    return sum(
        sample.value
        for family in text_string_to_metric_families(text)
        for sample in family.samples
        if sample.name == f"streamcpd_{name}" and labels.items() <= sample.labels.items()
    )


class WorkerProcess:
    def __init__(self, watchdog: Watchdog, command: list[str], env: dict[str, str] | None = None) -> None:
        self._log = watchdog.folder / f"{uuid.uuid4().hex}.log"
        ours = {name: value for name, value in os.environ.items() if not name.startswith("STREAMCPD_")}
        self.process = watchdog.spawn(command, self._log, ours | (env or {}))

    @property
    def output(self) -> str:
        return self._log.read_text(errors="replace")

    @property
    def is_running(self) -> bool:
        return self.process.poll() is None

    def lines(self, event: str) -> list[dict[str, Any]]:
        whole = [orjson.loads(line) for line in self.output.split("\n")[:-1] if line.startswith("{")]
        return [line for line in whole if line.get("event") == event]

    def times(self, event: str) -> list[float]:
        return [datetime.fromisoformat(line["time"]).timestamp() for line in self.lines(event)]

    def get(self, path: str) -> tuple[int, str]:
        url = self.lines("serving")[0]["message"].rpartition(" ")[2]
        opener = urllib.request.OpenerDirector()  # takes no proxy, and any status
        opener.add_handler(urllib.request.HTTPHandler())
        with opener.open(url + path, timeout=30) as response:
            return response.status, response.read().decode()

    def metric(self, name: str, **labels: str) -> float:
        return metric(self.get("/metrics")[1], name, **labels)

    async def said(self, event: str, times: int = 1) -> None:
        await self._while_running(lambda: len(self.lines(event)) >= times)

    async def ready(self) -> None:
        def is_ready() -> bool:
            with contextlib.suppress(OSError):  # it is ending, and its log will say why
                return bool(self.lines("serving")) and self.get("/readyz")[0] == 200
            return False

        await self._while_running(is_ready)

    async def end(self, number: int | None = signal.SIGTERM) -> int:
        """Send a signal, if one is given, and wait for the exit status."""
        if number:
            self.process.send_signal(number)
        await until(lambda: not self.is_running, lambda: self.output)
        return self.process.returncode

    async def _while_running(self, condition: Callable[[], object]) -> None:
        await until(lambda: not self.is_running or condition(), lambda: self.output)
        if not self.is_running:
            raise RuntimeError(f"The worker ended with status {self.process.returncode}:\n{self.output}")


class Group:
    """A group of workers on the rig's topic, with output topics of its own."""

    def __init__(self, rig: "Rig", settings: dict[str, Any]) -> None:
        self._rig, self.name = rig, f"{rig.topic}-{uuid.uuid4().hex[:6]}"
        self._started: list[WorkerProcess] = []
        self.alarm_topic, self.dead_letter_topic = f"alarms-{self.name}", f"dead-{self.name}"
        self.state_topic, self.control_topic = (
            STATE_TOPIC_PREFIX + self.name,
            CONTROL_TOPIC_PREFIX + self.name,
        )
        self.settings = {
            "bootstrap_servers": rig.kafka.bootstrap_servers,
            "topic": rig.topic,
            "group": self.name,
            "alarm_topic": self.alarm_topic,
            "dead_letter_topic": self.dead_letter_topic,
            **settings,
        }

    def worker(self, **settings: Any) -> Worker:
        return Worker(**self.settings | settings)

    def start(
        self, program: Sequence[str] = ("streamcpd",), env: dict[str, str] | None = None, **settings: Any
    ) -> WorkerProcess:
        chosen = {"http_port": 0, "log_format": "json"} | self.settings | settings
        flags = [f"--{name.replace('_', '-')}={value}" for name, value in chosen.items()]
        command = [sys.executable, "-m", *program, "run", *flags]
        self._started.append(WorkerProcess(self._rig.watchdog, command, env))
        return self._started[-1]

    async def caught_up(self, *topics: str) -> None:
        """Until the group has committed all that the topics hold now."""
        for topic in topics or [self._rig.topic]:
            await self.reached(await self._rig.ends(topic))

    async def reached(self, ends: dict[TopicPartition, int]) -> None:
        for source, end in ends.items():
            deadline = time.monotonic() + PATIENCE_SECONDS
            while await self.offset(source) < end:
                if time.monotonic() > deadline:
                    logs = "\n\n".join(worker.output[-4000:] for worker in self._started[-3:])
                    raise RuntimeError(f"The group did not reach offset {end} of {source}.\n{logs}")
                await asyncio.sleep(0.02)

    async def offset(self, source: TopicPartition) -> int:
        found = await self._rig.patiently(lambda cluster: cluster.group_offset(self.name, source))
        return found.offset if found else 0

    async def run_through(self, *topics: str, **settings: Any) -> Worker:
        """Have a worker in this process read what is there, and stop it."""
        async with self.worker(**{"commit_interval": "20ms"} | settings) as worker:
            await self.caught_up(*topics)
        return worker

    async def alarms(self) -> list[dict[str, Any]]:
        """Series by series, each in the order of the topic. Without `group`, or a `muted` that is null."""
        found = [orjson.loads(record.value) for record in await self._rig.read(self.alarm_topic)]
        for alarm in found:
            for name, usual in (("group", self.name), ("muted", None)):
                if alarm.get(name, ...) == usual:
                    del alarm[name]
        return sorted(found, key=lambda alarm: (alarm["source"]["topic"], alarm["series"]))

    async def dead_letters(self) -> list[Any]:
        return await self._rig.read(self.dead_letter_topic)


class Rig:
    """A new input topic. No process that is started here outlives the `async with` block."""

    def __init__(self, kafka: LocalKafka, partitions: int = 1, configs: dict[str, str] | None = None) -> None:
        self._configs = configs
        self.kafka, self.partitions, self.topic = kafka, partitions, f"readings-{uuid.uuid4().hex[:8]}"
        self._cluster = Cluster(ConnectionSettings.of({"bootstrap_servers": kafka.bootstrap_servers}))
        self._producer: Producer | None = None
        self._leaders: dict[str, dict[int, int]] = {}

    async def __aenter__(self) -> Self:
        await self.create(self.topic, self.partitions, self._configs)
        self.watchdog = Watchdog()
        return self

    async def __aexit__(self, *_: object) -> None:
        with self._cluster:
            self.watchdog.close()

    def group(self, **settings: Any) -> Group:
        return Group(self, settings)

    async def create(self, topic: str, partitions: int = 1, configs: dict[str, str] | None = None) -> None:
        async def attempt(cluster: Cluster) -> None:
            await cluster.describe([])
            await cluster.create_topic(topic, partitions, self.kafka.nodes, configs or {})
            await LogReader(
                cluster, TopicPartition(topic, 0)
            ).bounds()  # a namesake may still be on its way out

        await self.patiently(attempt)
        await self.ends(topic)

    async def send(self, messages: Sequence[Message], partition: int = 0, topic: str | None = None) -> None:
        await self.send_batches(batches_of(messages), partition, topic)

    async def send_batches(self, batches: Iterable[bytes], partition: int, topic: str | None = None) -> None:
        """A batch may be stored twice if its broker dies. Every reader then sees it twice."""
        name = topic or self.topic

        async def attempt(cluster: Cluster) -> None:
            if partition not in (leaders := self._leaders.get(name, {})):
                await LogReader(cluster, TopicPartition(name, partition)).bounds()
                leaders = self._leaders[name] = (await cluster.describe([name]))[name].leaders
            response = await cluster.ask(leaders[partition], request, "produce")
            raise_for(response.topics[0][1][0][1], name)

        for batch in batches:
            request = ProduceRequest(None, -1, 10_000, [(name, [(partition, batch)])])
            await self.patiently(attempt)

    async def send_shares(self, shares: Sequence[Sequence[Message]], topic: str | None = None) -> None:
        """To each partition its share, side by side and exactly once."""
        name = topic or self.topic
        if self._producer is None:
            self._producer = Producer(self._cluster, patience=PATIENCE_SECONDS)
            await self._producer.start()
        records = {
            TopicPartition(name, at): [Outgoing(*each) for each in its] for at, its in enumerate(shares)
        }
        await self._producer.send(records, {name: 100_000})

    async def ends(self, topic: str) -> dict[TopicPartition, int]:
        async def attempt(cluster: Cluster) -> dict[TopicPartition, int]:
            reader = LogReader(cluster, TopicPartition(topic, 0))
            await reader.bounds()
            sources = [TopicPartition(topic, partition) for partition in range(reader.topic_partitions)]
            return {source: (await LogReader(cluster, source).bounds())[1] for source in sources}

        ends: dict[TopicPartition, int] = await self.patiently(attempt)
        return ends

    async def read(self, topic: str) -> list[Any]:
        """The committed records, once every transaction that is open now has ended."""
        ends, records = await self.ends(topic), []
        async with asyncio.timeout(PATIENCE_SECONDS), self.consumer(ends) as consumer:
            while any([await consumer.position(source) < end for source, end in ends.items()]):
                for found in (await consumer.getmany(timeout_ms=20)).values():
                    records += found
        return records

    @contextlib.asynccontextmanager
    async def consumer(self, sources: Iterable[TopicPartition]) -> AsyncIterator[Any]:
        async with AIOKafkaConsumer(
            bootstrap_servers=self.kafka.bootstrap_servers,
            isolation_level="read_committed",
            auto_offset_reset="earliest",
            fetch_max_wait_ms=100,
            max_partition_fetch_bytes=16 << 20,
        ) as consumer:
            consumer.assign(list(sources))
            yield consumer

    async def patiently(self, attempt: Callable[[Cluster], Any]) -> Any:
        """Repeat a request while brokers come and go."""
        deadline = time.monotonic() + PATIENCE_SECONDS
        while True:
            try:
                return await attempt(self._cluster)
            except (*KAFKA_ERRORS, LogMoved):
                if time.monotonic() > deadline:
                    raise
                self._leaders.clear()
                await asyncio.sleep(0.05)
