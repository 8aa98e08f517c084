"""The topics that a worker reads, and those that it owns: alarms, dead letters and state."""

import asyncio
import re
from dataclasses import dataclass

from aiokafka import AIOKafkaProducer, TopicPartition, errors

from streamcpd.errors import SettingsError, StateError
from streamcpd.kafka.client.cluster import REQUEST_SECONDS, Cluster
from streamcpd.kafka.client.connection import client_options
from streamcpd.kafka.client.log_reader import LogReader
from streamcpd.kafka.client.metadata import Topic
from streamcpd.kafka.client.internals import discard_producer
from streamcpd.kafka.worker import state_format, state_topic
from streamcpd.kafka.worker.report import Report
from streamcpd.settings.connection import ConnectionSettings, topic_name
from streamcpd.settings.load import Settings
from streamcpd.settings.worker import STATE_TOPIC_PREFIX, WorkerSettings

MAX_RECORD_BYTES = 8 << 20
BROKERS_USUAL_LIMIT = 1_000_000
MIN_DEAD_LETTER_BYTES = 8192  # room for the headers that say what a cut message was
MIN_STATE_PARTITIONS, MAX_STATE_PARTITIONS = 8, 256

STATE_CONFIGS = {
    "cleanup.policy": "compact",
    # The open segment is never compacted, and a restore reads all of it.
    "segment.bytes": str(32 << 20),
    "segment.ms": str(10 * 60_000),
    "min.cleanable.dirty.ratio": "0.3",
    "min.compaction.lag.ms": "0",
    "delete.retention.ms": str(86_400_000),  # tombstones and abort markers must outlast any restore
    "max.message.bytes": str(MAX_RECORD_BYTES),
}
DEAD_LETTER_CONFIGS = {"cleanup.policy": "delete", "max.message.bytes": str(MAX_RECORD_BYTES)}
ALARM_CONFIGS = {"cleanup.policy": "delete"}


@dataclass(frozen=True)
class OwnTopics:
    alarms: str
    dead_letters: str
    state: str
    state_id: bytes
    state_partitions: int
    dead_letter_limit: int
    smallest_limit: int

    def home_of(self, source: TopicPartition) -> TopicPartition:
        return TopicPartition(self.state, state_format.state_partition(source, self.state_partitions))


def own_names(settings: Settings) -> tuple[str, str, str]:
    worker = settings.worker
    return settings.connection.alarm_topic, worker.dead_letter_topic, worker.state_topic_name


def check_names(settings: Settings) -> None:
    worker, own = settings.worker, own_names(settings)
    if not worker.topic and not worker.topic_pattern:
        raise SettingsError(
            "Name the topics to read: set topic (--topic) or topic_pattern (--topic-pattern)."
        )
    if len(set(own)) < len(own):
        raise SettingsError("alarm_topic, dead_letter_topic and state_topic must be three different topics.")
    for name in worker.topic:
        try:
            topic_name(name)
        except ValueError as error:
            raise SettingsError(f"topic must be {error}, not {name!r}. Or use topic_pattern.") from None
        if name in own:
            raise SettingsError(f"The worker writes to {name}, so it cannot read it as a topic of readings.")


async def find_inputs(cluster: Cluster, settings: Settings) -> dict[str, Topic]:
    """The topics to read that exist now."""
    worker = settings.worker
    if worker.topic_pattern is None:
        return await cluster.describe(worker.topic)
    # Workers of other groups write to the default names, and those are no readings either.
    ours = {*own_names(settings), ConnectionSettings.alarm_topic, WorkerSettings.dead_letter_topic}
    return {
        name: topic
        for name, topic in (await cluster.describe(None)).items()
        if name in worker.topic
        or (
            re.fullmatch(worker.topic_pattern, name)
            and not (topic.is_internal or name in ours or name.startswith((STATE_TOPIC_PREFIX, "_")))
        )
    }


async def prepare(cluster: Cluster, settings: Settings, input_partitions: int, report: Report) -> OwnTopics:
    """Create what is missing and check what is there. Safe to repeat, and for many workers at once."""
    alarms, dead_letters, state = names = own_names(settings)
    found = await cluster.describe(names)
    replicas = settings.worker.replication_factor or min(len(cluster.brokers), 3)
    state_partitions = min(max(input_partitions, MIN_STATE_PARTITIONS), MAX_STATE_PARTITIONS)
    for name, partitions, wanted in (
        (alarms, 1, ALARM_CONFIGS),
        (dead_letters, 1, DEAD_LETTER_CONFIGS),
        (state, state_partitions, STATE_CONFIGS),
    ):
        if name not in found and await cluster.create_topic(name, partitions, replicas, wanted):
            report.info("topic_created", f"Created the topic {name}.")
    found = await cluster.describe(names)
    if len(found) < len(names):
        raise errors.LeaderNotAvailableError("a new topic is not ready")

    configs = {name: await cluster.topic_configs(name) for name in names}
    _check_policies(names, [configs[name].get("cleanup.policy") for name in names], report)
    limits = {name: int(configs[name].get("max.message.bytes", BROKERS_USUAL_LIMIT)) for name in names}
    if limits[dead_letters] < MIN_DEAD_LETTER_BYTES:
        raise SettingsError(f"Raise max.message.bytes of {dead_letters} to {MIN_DEAD_LETTER_BYTES} or more.")
    with state_topic.explained(f"the topic {state}"):
        layout = await _layout(cluster, settings, state, len(found[state].leaders))
    return OwnTopics(
        *names, found[state].id, layout, min(limits[dead_letters], MAX_RECORD_BYTES), min(limits.values())
    )


def _check_policies(names: tuple[str, str, str], policies: list[str | None], report: Report) -> None:
    alarms, dead_letters, state = names
    if "compact" in (policies[0] or ""):
        report.warning(
            "alarms_compacted", f"{alarms} is compacted, so it keeps each series' last alarm only."
        )
    if "compact" in (policies[1] or ""):
        raise SettingsError(
            f"{dead_letters} would refuse dead letters with no key. Set cleanup.policy=delete."
        )
    if policies[2] is None:
        report.warning("state_unchecked", f"Not allowed to check that {state} has cleanup.policy=compact.")
    elif policies[2] != "compact":
        raise SettingsError(
            f"The state topic {state} has cleanup.policy={policies[2]}, so Kafka would delete state. "
            "Set it to compact, or name a new state_topic."
        )


async def _layout(cluster: Cluster, settings: Settings, state: str, partitions: int) -> int:
    layout = await state_topic.read_layout(cluster, state)
    if layout is None:
        bounds = [await LogReader(cluster, TopicPartition(state, p)).bounds() for p in range(partitions)]
        if all(start == end for start, end in bounds):
            await _write_layout(settings, state, partitions)
        layout = await state_topic.read_layout(cluster, state)  # ours, or that of a worker that was faster
    if layout is None or not 0 < layout <= partitions:
        raise StateError("It holds other data, or only part of a state topic.")
    return layout


async def _write_layout(settings: Settings, state: str, partitions: int) -> None:
    key, value = state_format.layout_record(partitions)
    producer = AIOKafkaProducer(**client_options(settings.connection), acks="all")
    try:
        async with asyncio.timeout(REQUEST_SECONDS):
            await producer.start()
            await producer.send_and_wait(state, value, key, partition=0)
    finally:
        await discard_producer(producer)
