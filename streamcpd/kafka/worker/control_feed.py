"""Keeps a worker's copy of its group's mutes and resets up to date.

Detection never waits for it beyond the start. A worker that cannot read the control topic goes on with
the copy that it has, which at worst leaves an alarm unmuted.
"""

import asyncio
import contextlib
import time

from aiokafka import TopicPartition, errors

from streamcpd.errors import StreamcpdError
from streamcpd.kafka.client.cluster import Cluster
from streamcpd.kafka.client.failures import KAFKA_ERRORS, describe, is_permanent
from streamcpd.kafka.client.log_reader import LogMoved, LogReader
from streamcpd.kafka.control.records import Controls, Mute, spell_time
from streamcpd.kafka.worker import topics
from streamcpd.kafka.worker.report import Report
from streamcpd.settings.load import Settings

PATIENCE_SECONDS = 30.0  # for trouble that may pass
FIRST_PAUSE, LONGEST_PAUSE = 0.05, 1.0


class ControlFeed:
    def __init__(self, cluster: Cluster, settings: Settings, report: Report) -> None:
        self._cluster, self._settings, self._report = cluster, settings, report
        self._place = TopicPartition(settings.worker.control_topic_name, 0)
        self.controls = Controls(settings.worker.group)
        self.has_begun = asyncio.Event()  # the topic has been read, or the worker must do without
        self._worked_at, self._has_warned = time.monotonic(), False
        self._announced: set[Mute] = set()

    async def run(self) -> None:
        """Until cancelled."""
        pause = FIRST_PAUSE
        while True:
            try:
                await self._follow()
            except (*KAFKA_ERRORS, LogMoved, StreamcpdError) as error:
                if is_permanent(error) or time.monotonic() - self._worked_at > PATIENCE_SECONDS:
                    self._warn(error)
                    self.has_begun.set()
                refresh = self._settings.worker.refresh_interval.total_seconds()
                pause = refresh if is_permanent(error) else min(2 * pause, LONGEST_PAUSE)
            await asyncio.sleep(pause)

    async def _follow(self) -> None:
        await topics.create_control(self._cluster, self._settings, self._report)
        reader, controls = LogReader(self._cluster, self._place), Controls(self._settings.worker.group)
        start, end = await reader.bounds()
        if start == end:  # a fetch would wait for a record
            self._adopt(controls)
        async with contextlib.aclosing(reader.chunks(start)) as chunks:
            async for chunk in chunks:
                for problem in controls.take(chunk.records) if chunk.records else ():
                    self._report.sparingly("unreadable_control", problem, self._place)
                if chunk.next_offset >= end:
                    self._adopt(controls)

    def _adopt(self, controls: Controls) -> None:
        self.controls, self._worked_at, self._has_warned = controls, time.monotonic(), False
        self.has_begun.set()
        standing, now = set(controls.mutes), time.time_ns() // 1000
        for mute in standing ^ self._announced:
            if mute.end > now and mute in standing:
                span = f"from {spell_time(mute.start)} until {spell_time(mute.end)}"
                self._report.info("muted", f"Mute {mute.id}: {mute.selection}, {span}: {mute.reason}")
            elif mute.end > now:
                self._report.info("mute_lifted", f"Mute {mute.id} of {mute.selection} is lifted.")
        self._announced = standing

    def _warn(self, error: BaseException) -> None:
        is_denied = isinstance(error, errors.TopicAuthorizationFailedError)
        cause = "Kafka denies access; grant Read and Create on it" if is_denied else describe(error)
        if not self._has_warned:
            text = f"Mutes and resets do not reach this worker. It cannot read {self._place.topic}: {cause}."
            self._report.warning("control_unavailable", text)
        self._has_warned = True
