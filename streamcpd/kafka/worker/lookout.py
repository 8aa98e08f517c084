"""Follows the topics as they come, grow and go.

A broker that is starting may list no topics for a moment. So a topic counts as gone only once the brokers,
asked in turn, have all left it out for GONE_SECONDS.
"""

import asyncio
import itertools
import time
from collections.abc import Callable, Mapping

from aiokafka import TopicPartition

from streamcpd.errors import SettingsError, StateError, StreamcpdError
from streamcpd.kafka.client.cluster import Cluster
from streamcpd.kafka.client.failures import KAFKA_ERRORS, describe, raise_if_permanent
from streamcpd.kafka.client.log_reader import LogMoved
from streamcpd.kafka.worker import topics
from streamcpd.kafka.worker.report import Report
from streamcpd.settings.load import Settings

PREPARE_SECONDS = 60
MISSING_TOPIC_SECONDS = 2  # a topic that was just created may not have reached every broker
GONE_SECONDS = 15.0


class Lookout:
    def __init__(self, cluster: Cluster, settings: Settings, report: Report) -> None:
        self._cluster, self._settings, self._report = cluster, settings, report
        self.inputs: dict[str, int] = {}  # the number of partitions of each topic
        self._first_inputs: dict[str, int] = {}
        self._missing_since: dict[str, float] = {}
        self._turns = itertools.count()

    def start_of(self, source: TopicPartition) -> str:
        """What appears later is all new, so start=latest must not skip any of it."""
        was_there = source.partition < self._first_inputs.get(source.topic, 0)
        return self._settings.worker.start if was_there else "earliest"

    async def prepare(self) -> topics.OwnTopics:
        worker, began = self._settings.worker, time.monotonic()
        while True:
            try:
                self.inputs = await self._find_inputs()
                self._first_inputs = dict(self.inputs)
                missing = [name for name in worker.topic if name not in self.inputs]
                if not missing or worker.wait_for_topics:
                    partitions = sum(self.inputs.values())
                    return await topics.prepare(self._cluster, self._settings, partitions, self._report)
                if time.monotonic() - began > MISSING_TOPIC_SECONDS:
                    raise SettingsError(
                        f"Kafka has no topic named {', '.join(missing)}. Check the name, create the topic, "
                        "or pass --wait-for-topics."
                    )
            except (*KAFKA_ERRORS, LogMoved) as error:
                raise_if_permanent(error)
                text = f"Cannot set up the worker's topics: {describe(error)}."
                if time.monotonic() - began > PREPARE_SECONDS:
                    raise StreamcpdError(text) from error
                if time.monotonic() - began > MISSING_TOPIC_SECONDS:
                    self._report.sparingly("slow_start", f"{text} Trying again.")
            await asyncio.sleep(0.1)

    async def follow(self, own: topics.OwnTopics, on_inputs: Callable[[Mapping[str, int]], None]) -> None:
        """Until cancelled, or until the state topic is gone."""
        worker, next_refresh = self._settings.worker, 0.0
        while True:
            missing = [name for name in worker.topic if name not in self.inputs]
            if missing or not self.inputs:
                awaited = ", ".join(missing) or f"that matches {worker.topic_pattern}"
                self._report.sparingly("no_topic", f"Waiting for a topic {awaited}.")
            if time.monotonic() >= next_refresh or missing or self._missing_since:
                next_refresh = time.monotonic() + worker.refresh_interval.total_seconds()
                try:
                    await self._check_state(own)
                    await self._check_inputs()
                    on_inputs(self.inputs)
                    await self._check_outputs()
                except KAFKA_ERRORS as error:
                    raise_if_permanent(error)
                    self._missing_since.clear()
                    self._report.sparingly(
                        "refresh_failed", f"Cannot look for new topics: {describe(error)}."
                    )
            await asyncio.sleep(min(worker.refresh_interval.total_seconds(), 0.5))

    async def _find_inputs(self) -> dict[str, int]:
        found = await topics.find_inputs(self._cluster, self._settings)
        return {name: len(topic.leaders) for name, topic in sorted(found.items())}

    async def _check_state(self, own: topics.OwnTopics) -> None:
        state = (await self._cluster.describe([own.state])).get(own.state)
        if state and state.id == own.state_id:
            self._missing_since.pop(own.state, None)
        elif await self._is_gone(own.state, own.state_id):
            raise StateError(
                f"The state topic {own.state} was deleted while the worker ran: for {GONE_SECONDS:.0f} s no "
                "broker has had it. Stop all workers of the group, and start them with a new state_topic. "
                "They then go on with a new warm-up."
            )

    async def _check_inputs(self) -> None:
        before, found = self.inputs, await self._find_inputs()
        for name, count in found.items():
            self._missing_since.pop(name, None)
            if name not in before:
                self._report.info("topic_found", f"Found the topic {name}.")
            elif count > before[name]:
                text = (
                    f"{name} has grown from {before[name]} to {count} partitions. A series whose key moves "
                    "to another partition warms up anew there."
                )
                self._report.warning("partitions_added", text)
        for name in before.keys() - found.keys():
            if await self._is_gone(name):
                del self._missing_since[name]
                self._first_inputs.pop(name, None)
                self._report.warning("topic_gone", f"The topic {name} is gone. Its series' state is kept.")
            else:
                found[name] = before[name]
        self.inputs = found

    async def _check_outputs(self) -> None:
        try:
            await topics.create_outputs(self._cluster, self._settings, self._report)
        except KAFKA_ERRORS as error:  # a denial too: it may rest on one wrong answer, so it ends nothing
            self._report.sparingly("output_missing", f"Cannot make a missing topic again: {describe(error)}.")

    async def _is_gone(self, name: str, topic_id: bytes | None = None) -> bool:
        nodes = sorted(self._cluster.brokers)
        topic = (await self._cluster.describe([name], nodes[next(self._turns) % len(nodes)])).get(name)
        if topic and topic_id in (None, topic.id):
            self._missing_since.pop(name, None)
            return False
        return time.monotonic() - self._missing_since.setdefault(name, time.monotonic()) >= GONE_SECONDS
