"""The worker: readings from Kafka in, alarms out. `streamcpd run` is a thin shell around it.

It installs no signal or logging handler, and keeps nothing on disk. Once it has started, trouble that can
pass is waited out; only what needs a person ends it, with a StreamcpdError.
"""

import asyncio
import contextlib
import dataclasses
import os
import time
from typing import Any, Self

from aiokafka import TopicPartition

from streamcpd.engine.engine import compile_kernels
from streamcpd.errors import SettingsError, StateError, StreamcpdError
from streamcpd.formats.messages import MessageDecoder
from streamcpd.kafka.client.cluster import Cluster
from streamcpd.kafka.client.connection import check_connection
from streamcpd.kafka.client.failures import KAFKA_ERRORS, describe, raise_if_permanent
from streamcpd.kafka.client.log_reader import LogMoved
from streamcpd.kafka.worker import topics
from streamcpd.kafka.worker.health import Health, HealthServer
from streamcpd.kafka.worker.intake import Shared
from streamcpd.kafka.worker.membership import Membership
from streamcpd.kafka.worker.metrics import Metrics
from streamcpd.kafka.worker.partition import Partition
from streamcpd.kafka.worker.report import Report
from streamcpd.settings.load import Settings, load_settings

PREPARE_SECONDS = 60
MISSING_TOPIC_SECONDS = 2  # a topic that was just created may not have reached every broker
SLOW_SECONDS = 15


class Worker:
    """Watches Kafka topics for changes, inside your own asyncio program.

    Settings are those of `streamcpd run`: keywords first, then STREAMCPD_* variables, then the TOML file
    `config`. HTTP is served only if `http_port` is set. A worker runs once.

        async with Worker(bootstrap_servers="kafka:9092", topic="sensors") as worker:
            await worker.wait()
    """

    def __init__(self, config: str | os.PathLike[str] | None = None, **settings: Any) -> None:
        loaded = load_settings(settings, config)
        if settings.get("workers") not in (None, 1):
            raise SettingsError("A Worker uses one core. For more, run one in each of several processes.")
        serves = loaded.worker.http and loaded.worker.http_port is not None
        self._set_up(dataclasses.replace(loaded, worker=dataclasses.replace(loaded.worker, http=serves)))

    @classmethod
    def from_settings(cls, settings: Settings) -> Self:
        """For streamcpd's own commands; `Settings` is not public."""
        worker = cls.__new__(cls)
        worker._set_up(settings)
        return worker

    def _set_up(self, settings: Settings) -> None:
        topics.check_names(settings)
        MessageDecoder(settings.reading)  # a missing extra should show now, not at the first assignment
        self._settings, self._metrics, self._report = settings, Metrics(), Report()
        self._stopping, self._ended = asyncio.Event(), asyncio.Event()
        self._has_run = False
        self._failure: BaseException | None = None
        self._membership: Membership | None = None
        self._partitions: dict[TopicPartition, Partition] = {}
        self._first_inputs: dict[str, int] = {}
        self._inputs: dict[str, int] = {}  # the number of partitions of each topic

    async def run(self) -> None:
        """Work until `stop()` or cancellation, then commit, leave the group and return."""
        if self._has_run:
            raise StreamcpdError("A Worker runs once. Make a new one.")
        self._has_run = True
        try:
            with self._http():
                serving = asyncio.create_task(self._serve())
                self._watch(serving)
                try:
                    await self._stopping.wait()
                finally:
                    self._stopping.set()
                    serving.cancel()
                    await asyncio.wait([serving])
        except StreamcpdError as error:
            self._failure = error
        finally:
            self._ended.set()
        if self._failure:
            raise self._failure
        self._report.info("stopped", "Stopped.")

    def stop(self) -> None:
        """Ask `run` to end. Call it from the event loop's thread."""
        self._stopping.set()

    async def wait(self) -> None:
        """Until the worker has ended. Raises the error that ended it, if one did."""
        await self._ended.wait()
        if self._failure:
            raise self._failure

    async def wait_ready(self) -> None:
        """Until `ready`, or until the worker has ended, like `wait`."""
        while not (self.ready or self._ended.is_set()):  # noqa: ASYNC110
            await asyncio.sleep(0.02)
        if self._ended.is_set():
            await self.wait()

    @property
    def ready(self) -> bool:
        """It is in the group, and watching every partition that it was given."""
        return self._health().ready

    @property
    def live(self) -> bool:
        """It has not ended, and nothing in it has gone `stall_timeout` without progress."""
        return self._health().live

    def metrics(self) -> str:
        """In Prometheus' text format."""
        return self._metrics.text()

    async def __aenter__(self) -> Self:
        self._running = asyncio.create_task(self.run())
        try:
            await self.wait_ready()
        except BaseException:
            self.stop()
            await asyncio.gather(self._running, return_exceptions=True)
            raise
        return self

    async def __aexit__(self, *_: object) -> None:
        self.stop()
        await self._running

    def _http(self) -> contextlib.AbstractContextManager[object]:
        worker = self._settings.worker
        if not worker.http:
            return contextlib.nullcontext()
        server = HealthServer(worker.http_host, worker.http_port, self._health, self.metrics)
        self._report.info("serving", f"Serving /metrics, /healthz and /readyz at {server.url}")
        return server

    def _health(self) -> Health:
        """Called from the HTTP threads too, so it only reads."""
        membership, partitions = self._membership, list(self._partitions.values())
        phases = {f"{each.source.topic}[{each.source.partition}]": each.phase for each in partitions}
        if membership is None or self._stopping.is_set():
            return Health(not self._ended.is_set(), False, phases)
        waiting_since = membership.waiting_since
        times = [waiting_since] if waiting_since else [each.progress_at for each in partitions]
        stalled_for = time.monotonic() - min([self._looked_at, *times])
        live = stalled_for < self._settings.worker.stall_timeout.total_seconds()
        watching = waiting_since is None and all(phase == "watching" for phase in phases.values())
        return Health(live, live and watching, phases)

    def _watch(self, task: "asyncio.Task[None]") -> None:
        def stop_if_failed(_: object) -> None:
            if not task.cancelled() and task.exception():
                self._failure = self._failure or task.exception()
                self.stop()

        task.add_done_callback(stop_if_failed)

    async def _serve(self) -> None:
        await check_connection(self._settings.connection)
        with Cluster(self._settings.connection) as cluster:
            self._shared = Shared(self._settings, await self._prepare(cluster), self._metrics, self._report)
            await asyncio.to_thread(compile_kernels)  # before joining, as it would hold up heartbeats
            self._looked_at = time.monotonic()
            self._membership = Membership(self._settings, self._report, self._assigned, self._revoked)
            self._membership.want(self._inputs)
            taking_part = asyncio.create_task(self._membership.run())
            self._watch(taking_part)
            try:
                await self._look_out(cluster, self._membership)
            finally:
                taking_part.cancel()
                await asyncio.wait([taking_part])

    async def _prepare(self, cluster: Cluster) -> topics.OwnTopics:
        worker, began = self._settings.worker, time.monotonic()
        while True:
            try:
                self._first_inputs = self._inputs = await self._find_inputs(cluster)
                missing = [name for name in worker.topic if name not in self._inputs]
                if not missing or worker.wait_for_topics:
                    return await topics.prepare(
                        cluster, self._settings, sum(self._inputs.values()), self._report
                    )
                if time.monotonic() - began > MISSING_TOPIC_SECONDS:
                    raise SettingsError(
                        f"Kafka has no topic named {', '.join(missing)}. Check the name, create the topic, "
                        "or pass --wait-for-topics."
                    )
            except (*KAFKA_ERRORS, LogMoved) as error:
                raise_if_permanent(error)
                if time.monotonic() - began > PREPARE_SECONDS:
                    raise StreamcpdError(f"Cannot set up the worker's topics: {describe(error)}.") from error
            await asyncio.sleep(0.1)

    async def _find_inputs(self, cluster: Cluster) -> dict[str, int]:
        found = await topics.find_inputs(cluster, self._settings)
        return {name: len(topic.leaders) for name, topic in sorted(found.items())}

    async def _look_out(self, cluster: Cluster, membership: Membership) -> None:
        """Follow the topics as they come, grow and go, and speak up about waits that last."""
        worker, next_refresh = self._settings.worker, 0.0
        while True:
            self._looked_at = now = time.monotonic()
            missing = [name for name in worker.topic if name not in self._inputs]
            if missing or not self._inputs:
                awaited = ", ".join(missing) or f"that matches {worker.topic_pattern}"
                self._report.sparingly("no_topic", f"Waiting for a topic {awaited}.")
            if now >= next_refresh or missing:
                next_refresh = now + worker.refresh_interval.total_seconds()
                try:
                    await self._refresh(cluster)
                    membership.want(self._inputs)
                except KAFKA_ERRORS as error:
                    raise_if_permanent(error)
                    self._report.sparingly(
                        "refresh_failed", f"Cannot look for new topics: {describe(error)}."
                    )
            if membership.waiting_since and now - membership.waiting_since > SLOW_SECONDS:
                text = (
                    f"Still joining the group {worker.group}. With fewer than three brokers, check their "
                    "offsets.topic.replication.factor."
                )
                self._report.sparingly("slow_join", text)
            await asyncio.sleep(min(worker.refresh_interval.total_seconds(), 0.5))

    async def _refresh(self, cluster: Cluster) -> None:
        own = self._shared.topics
        state = (await cluster.describe([own.state])).get(own.state)
        if state is None or state.id != own.state_id:
            raise StateError(
                f"The state topic {own.state} was deleted while the worker ran. Stop all workers of the "
                "group, and delete it again if Kafka has made it anew. They then go on with a new warm-up."
            )
        before, self._inputs = self._inputs, await self._find_inputs(cluster)
        for name, count in self._inputs.items():
            if name not in before:
                self._report.info("topic_found", f"Found the topic {name}.")
            elif count > before[name]:
                text = (
                    f"{name} has grown from {before[name]} to {count} partitions. A series whose key moves "
                    "to another partition warms up anew there."
                )
                self._report.warning("partitions_added", text)
        for name in before.keys() - self._inputs.keys():
            self._first_inputs = {key: count for key, count in self._first_inputs.items() if key != name}
            self._report.warning("topic_gone", f"The topic {name} is gone. Its series' state is kept.")

    def _assigned(self, sources: set[TopicPartition]) -> None:
        if self._stopping.is_set() or self._membership is None:
            return
        partitions = {}
        for source in sorted(sources):
            # What appears later is all new, so start=latest must not skip any of it.
            was_there = source.partition < self._first_inputs.get(source.topic, 0)
            start = self._settings.worker.start if was_there else "earliest"
            known = self._partitions.get(source)
            partitions[source] = known or Partition(source, start, self._shared, self._membership)
            self._watch(partitions[source].start())
        self._partitions = partitions
        spare = "" if sources else " It stands by: the group has more workers than partitions."
        self._report.info("assigned", f"Assigned {len(sources)} partition{'s' * (len(sources) != 1)}.{spare}")

    async def _revoked(self) -> None:
        await asyncio.gather(*(partition.hand_over() for partition in self._partitions.values()))
