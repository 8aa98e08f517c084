"""Keeps an eye on a topic for a consumer, which would retry in silence while its broker is down.

The probe never creates the topic. No wait here is without a deadline or a probe.
"""

import asyncio
import contextlib
import time
from collections.abc import Coroutine
from typing import Any, Self, TypeVar

from aiokafka import AIOKafkaClient, AIOKafkaConsumer, TopicPartition, errors
from aiokafka.protocol.metadata import MetadataRequest

from streamcpd.kafka.client.connection import client_options
from streamcpd.kafka.client.failures import KAFKA_ERRORS
from streamcpd.kafka.client.internals import discard_consumer, mark_seen
from streamcpd.settings.connection import ConnectionSettings

PROBE_EVERY_SECONDS = 3.0
PROBE_SECONDS = 10.0
STOP_SECONDS = 3.0

Result = TypeVar("Result")


class TopicChanged(Exception):
    """It was deleted or has new partitions."""


class TopicProbe:
    def __init__(self, settings: ConnectionSettings, topic: str) -> None:
        self.partitions: list[TopicPartition] = []  # none while the topic does not exist
        self._topic = topic
        self._client = AIOKafkaClient(client_id="streamcpd-probe", **client_options(settings))
        self._asked_at = 0.0

    async def __aenter__(self) -> Self:
        try:
            await asyncio.wait_for(self._client.bootstrap(), PROBE_SECONDS)
            await self.refresh()
        except BaseException:
            await self.__aexit__()
            raise
        return self

    async def __aexit__(self, *_: object) -> None:
        with contextlib.suppress(*KAFKA_ERRORS):
            await asyncio.wait_for(self._client.close(), STOP_SECONDS)

    async def refresh(self) -> None:
        request = MetadataRequest([self._topic], allow_auto_topic_creation=False)
        async with asyncio.timeout(PROBE_SECONDS):
            response = await self._client.send(self._client.get_random_node(), request)
        self._asked_at = time.monotonic()
        code, *_, partitions = response.topics[0]
        if errors.for_code(code) not in (errors.NoError, errors.UnknownTopicOrPartitionError):
            raise errors.for_code(code)(self._topic)
        self.partitions = sorted(TopicPartition(self._topic, partition[1]) for partition in partitions)

    async def guard(self, operation: Coroutine[Any, Any, Result]) -> Result:
        """Its result; or TopicChanged, KafkaError or TimeoutError, after which its client must be dropped."""
        task, known = asyncio.create_task(operation), self.partitions
        try:
            while True:
                await asyncio.wait([task], timeout=PROBE_EVERY_SECONDS)
                if time.monotonic() >= self._asked_at + PROBE_EVERY_SECONDS:
                    await self.refresh()
                if self.partitions != known:
                    raise TopicChanged
                if task.done():
                    return task.result()
        finally:
            task.cancel()
            mark_seen(task)


async def stop_consumer(consumer: AIOKafkaConsumer) -> None:
    await discard_consumer(consumer, STOP_SECONDS)
