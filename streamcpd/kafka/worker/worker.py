"""The worker: readings from Kafka in, alarms out. `streamcpd run` is a thin shell around it.

It installs no signal or logging handler, and keeps nothing on disk. Once it has started, trouble that can
pass is waited out; only what needs a person ends it, with a StreamcpdError.
"""

import asyncio
import contextlib
import dataclasses
import logging
import os
import time
from collections.abc import Callable
from typing import Any, Self

from aiokafka import TopicPartition

from streamcpd.errors import SettingsError, StreamcpdError
from streamcpd.formats.messages import MessageDecoder
from streamcpd.kafka.client.cluster import Cluster
from streamcpd.kafka.client.connection import check_connection
from streamcpd.kafka.worker import topics
from streamcpd.kafka.worker.advice import Advice
from streamcpd.kafka.worker.health import Health, HealthServer
from streamcpd.kafka.worker.lookout import Lookout
from streamcpd.kafka.worker.membership import Membership
from streamcpd.kafka.worker.metrics import Metrics
from streamcpd.kafka.worker.partition import Partition
from streamcpd.kafka.worker.report import Report
from streamcpd.kafka.worker.shared import Shared
from streamcpd.kafka.worker.warm_up import warm_up
from streamcpd.settings.load import Settings, load_settings, unknown_variables
from streamcpd.settings.reload import reload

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
        self._shared: Shared | None = None
        self._advice = Advice(settings, self._report)
        self._partitions: dict[TopicPartition, Partition] = {}

    def reload_from(self, load: Callable[[], Settings]) -> None:
        """For streamcpd's own commands, like `from_settings`. Call it from the event loop's thread."""
        try:
            settings, changed, postponed = reload(self._settings, load())
            MessageDecoder(settings.reading)
        except StreamcpdError as error:
            self._report.say(logging.ERROR, "reload_refused", f"The old settings stay. {error}")
            return
        self._report.info("reloaded", f"Reloaded the settings. Changed: {', '.join(changed) or 'nothing'}.")
        if postponed:
            self._report.warning("restart_needed", f"Only a restart changes {', '.join(postponed)}.")
        self._settings = settings
        if "log_level" in changed:
            logging.getLogger("streamcpd").setLevel(settings.worker.log_level.upper())
            changed.remove("log_level")
        if changed:
            self._advice = Advice(settings, self._report)
            if self._shared:
                self._shared.replace_settings(settings)

    async def run(self) -> None:
        """Work until `stop()` or cancellation, then commit, leave the group and return."""
        if self._has_run:
            raise StreamcpdError("A Worker runs once. Make a new one.")
        self._has_run = True
        for text in unknown_variables():
            self._report.warning("unknown_variable", text)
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
        times += [each.stall.since for each in partitions if each.stall.is_looping]
        stalled_for = time.monotonic() - min([self._looked_at, *times])
        live = stalled_for < self._settings.worker.stall_timeout.total_seconds()
        watching = waiting_since is None and all(phase in ("watching", "merged") for phase in phases.values())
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
            cluster.pool.on_throttle = self._note_throttle
            lookout = Lookout(cluster, self._settings, self._report)
            own = await lookout.prepare()
            self._shared = shared = Shared(
                self._settings, cluster, own, self._metrics, self._report, lookout.start_of
            )
            self._watch(feeding := asyncio.create_task(shared.control_feed.run()))
            try:
                await asyncio.to_thread(warm_up)  # before joining, as it would hold up heartbeats
                await shared.control_feed.has_begun.wait()
                await self._take_part(shared, lookout)
            finally:
                feeding.cancel()
                await asyncio.wait([feeding])
                shared.close()

    async def _take_part(self, shared: Shared, lookout: Lookout) -> None:
        self._looked_at = time.monotonic()
        self._membership = membership = Membership(
            self._settings, self._report, self._assigned, self._revoked
        )
        membership.want(lookout.inputs)
        self._watch(taking_part := asyncio.create_task(membership.run()))
        self._watch(looking := asyncio.create_task(lookout.follow(shared.topics, membership.want)))
        try:
            while True:
                self._report_waits(membership)
                self._advise(shared, lookout.inputs)
                await asyncio.sleep(0.5)
        finally:
            looking.cancel()
            taking_part.cancel()
            await asyncio.wait([looking, taking_part])

    def _report_waits(self, membership: Membership) -> None:
        self._looked_at = now = time.monotonic()
        if membership.waiting_since and now - membership.waiting_since > SLOW_SECONDS:
            text = (
                f"Still joining the group {self._settings.worker.group}. With fewer than three brokers, "
                "check their offsets.topic.replication.factor."
            )
            self._report.sparingly("slow_join", text)
        for partition in self._partitions.values():
            partition.report_stall()

    def _advise(self, shared: Shared, inputs: dict[str, int]) -> None:
        partitions = self._partitions.values()
        if shared.ledgers and inputs and all(each.is_current for each in partitions):
            watched = sum(
                inputs.get(each.topic, 1) if shared.input(each.topic).is_merged else 1
                for each in shared.ledgers
            )
            engines = [ledger.engine for ledger in shared.ledgers.values()]
            is_caught_up = all(each.is_caught_up for each in partitions)
            self._advice.look(engines, min(watched / sum(inputs.values()), 1), is_caught_up)

    def _note_throttle(self, kind: str, seconds: float) -> None:
        self._metrics.throttled.labels(kind).inc(seconds)
        quota = {"produce": "producer_byte_rate", "fetch": "consumer_byte_rate"}.get(
            kind, "request_percentage"
        )
        text = f"Kafka's quota holds the worker back for {seconds:.1f} s. To go faster, raise its {quota}."
        self._report.sparingly("throttled", text, kind=kind)

    def _assigned(self, sources: set[TopicPartition]) -> None:
        if self._stopping.is_set() or self._membership is None or self._shared is None:
            return
        # A worker that got nowhere with its last partitions does not start with a clean record.
        stall = max(
            (each.stall for each in self._partitions.values()), key=lambda it: it.attempts, default=None
        )
        partitions = {}
        for source in sorted(sources):
            known = self._partitions.get(source)
            partitions[source] = known or Partition(source, self._shared, self._membership, stall)
            self._watch(partitions[source].start())
        for source in self._partitions.keys() - sources:
            self._metrics.forget(source)
        self._partitions = partitions
        spare = "" if sources else " It stands by: the group has more workers than partitions."
        self._report.info("assigned", f"Assigned {len(sources)} partition{'s' * (len(sources) != 1)}.{spare}")

    async def _revoked(self) -> None:
        await asyncio.gather(*(partition.hand_over() for partition in self._partitions.values()))
