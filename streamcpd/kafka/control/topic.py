"""How a command reads and writes a group's mutes and resets."""

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator, Sequence
from typing import NamedTuple

from aiokafka import TopicPartition, errors

from streamcpd.errors import StateError, StreamcpdError
from streamcpd.kafka.client.cluster import Cluster
from streamcpd.kafka.client.connection import check_connection
from streamcpd.kafka.client.failures import KAFKA_ERRORS, describe
from streamcpd.kafka.client.log_reader import LogMoved
from streamcpd.kafka.client.producer import Outgoing, Producer
from streamcpd.kafka.control.records import Control, Controls, Selection, key_of, value_of
from streamcpd.kafka.worker import state_format
from streamcpd.kafka.worker.state_topic import records_in
from streamcpd.kafka.worker.topics import BROKERS_USUAL_LIMIT
from streamcpd.settings.load import Settings
from streamcpd.settings.worker import CONTROL_TOPIC_PREFIX

READ_SECONDS, COUNT_SECONDS = 30, 3
SETTLE_SECONDS = 1.0  # a running worker has heard by then, so a script can go straight on
SHOWN_GROUPS = 10


class Count(NamedTuple):
    series: int
    is_complete: bool


class ControlTopic:
    def __init__(self, cluster: Cluster, settings: Settings) -> None:
        self._cluster, self._worker = cluster, settings.worker
        self._place = TopicPartition(settings.worker.control_topic_name, 0)
        self.controls = Controls(settings.worker.group)
        self.problems: list[str] = []
        self.settled_at = 0.0

    async def read(self) -> None:
        """Workers make the topic. If this did, a mistyped group would take mutes that reach no one."""
        if not await self._cluster.describe([self._place.topic]):
            names = sorted(await self._cluster.describe(None))
            groups = [
                name.removeprefix(CONTROL_TOPIC_PREFIX)
                for name in names
                if name.startswith(CONTROL_TOPIC_PREFIX)
            ]
            others = f" These groups have one: {', '.join(groups[:SHOWN_GROUPS])}." if groups else ""
            raise StreamcpdError(
                f"The group {self._worker.group} has no topic {self._place.topic}, which its workers make "
                f"when they start. Check --group, and the workers' log.{others}"
            )
        async with asyncio.timeout(READ_SECONDS):
            async for records in records_in(self._cluster, self._place):
                self.problems += self.controls.take(records)

    async def write(self, new: Sequence[Control] = (), withdrawn: Sequence[Control] = ()) -> None:
        group = self._worker.group
        records = [Outgoing(key_of(group, control), value_of(control)) for control in new]
        gone = [*withdrawn, *self.controls.outdated(time.time_ns() // 1000)]
        records += [Outgoing(key_of(group, control), None) for control in gone]
        await Producer(self._cluster).send({self._place: records}, {self._place.topic: BROKERS_USUAL_LIMIT})
        self.settled_at = time.monotonic() + SETTLE_SECONDS

    async def count(self, selection: Selection) -> Count:
        """The saved series that it covers, as far as the state topic can be read in a moment."""
        state, found = self._worker.state_topic_name, dict[state_format.Key, bool]()
        try:
            async with asyncio.timeout(COUNT_SECONDS):
                for partition in (await self._cluster.describe([state]))[state].leaders:
                    async for records in records_in(self._cluster, TopicPartition(state, partition)):
                        for record in records:
                            if (key := state_format.parse_key(record.key)) and self._covers(selection, key):
                                found[key] = record.value is not None
        except (*KAFKA_ERRORS, LogMoved, StateError, KeyError):
            return Count(sum(found.values()), False)
        return Count(sum(found.values()), True)

    def _covers(self, selection: Selection, key: state_format.Key) -> bool:
        is_ours = (key.group, key.kind) == (self._worker.group, state_format.SERIES)
        return is_ours and selection.covers(key.topic, key.name)


@contextlib.asynccontextmanager
async def open_control_topic(settings: Settings) -> AsyncIterator[ControlTopic]:
    await check_connection(settings.connection)
    topic = settings.worker.control_topic_name
    try:
        with Cluster(settings.connection) as cluster:
            await (control_topic := ControlTopic(cluster, settings)).read()
            yield control_topic
            await asyncio.sleep(control_topic.settled_at - time.monotonic())
    except errors.TopicAuthorizationFailedError:
        raise StreamcpdError(
            f"Kafka denies access to the topic {topic}. Grant Read and Write on it."
        ) from None
    except (*KAFKA_ERRORS, LogMoved) as error:
        raise StreamcpdError(f"Cannot use the topic {topic}: {describe(error)}. Try again.") from None
