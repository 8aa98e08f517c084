"""The topics that a worker reads, and those that it owns: alarms, dead letters, state and control."""

import re
from dataclasses import dataclass

from aiokafka import TopicPartition, errors

from streamcpd.errors import SettingsError, StateError
from streamcpd.kafka.client.cluster import Cluster
from streamcpd.kafka.client.log_reader import LogReader
from streamcpd.kafka.client.metadata import Topic
from streamcpd.kafka.client.producer import Outgoing, Producer
from streamcpd.kafka.worker import state_format, state_topic
from streamcpd.kafka.worker.report import Report
from streamcpd.settings.connection import ConnectionSettings, topic_name
from streamcpd.settings.load import Settings
from streamcpd.settings.worker import CONTROL_TOPIC_PREFIX, STATE_TOPIC_PREFIX, WorkerSettings

MAX_RECORD_BYTES = 8 << 20
BROKERS_USUAL_LIMIT = 1_000_000
MIN_DEAD_LETTER_BYTES = 8192  # room for the headers that say what a cut message was
MOST_REPLICAS, BROKERS_OWN_REPLICATION = 3, -1
MIN_STATE_PARTITIONS, MAX_STATE_PARTITIONS = 8, 256

STATE_CONFIGS = {
    "cleanup.policy": "compact",
    # The open segment is never compacted, and a restore reads all of it.
    "segment.bytes": str(50 << 20),  # the least that Confluent Cloud allows
    "segment.ms": str(10 * 60_000),
    "min.compaction.lag.ms": "0",
    "delete.retention.ms": str(86_400_000),  # tombstones and abort markers must outlast any restore
    "max.message.bytes": str(MAX_RECORD_BYTES),
}
DEAD_LETTER_CONFIGS = {"cleanup.policy": "delete", "max.message.bytes": str(MAX_RECORD_BYTES)}
ALARM_CONFIGS = {"cleanup.policy": "delete"}
CONTROL_CONFIGS = {"cleanup.policy": "compact"}

_REFUSALS = (errors.PolicyViolationError, errors.InvalidConfigurationError)


@dataclass(frozen=True)
class OwnTopics:
    alarms: str
    dead_letters: str
    state: str
    state_id: bytes
    state_partitions: int
    limits: dict[str, int]  # the bytes of a record batch, for each of the three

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
    if worker.control_topic_name in (*own, *worker.topic):
        raise SettingsError("control_topic must be a topic of its own.")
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
    ours.add(worker.control_topic_name)
    reserved = STATE_TOPIC_PREFIX, CONTROL_TOPIC_PREFIX, "_"
    return {
        name: topic
        for name, topic in (await cluster.describe(None)).items()
        if name in worker.topic
        or (
            re.fullmatch(worker.topic_pattern, name)
            and not (topic.is_internal or name in ours or name.startswith(reserved))
        )
    }


async def prepare(cluster: Cluster, settings: Settings, input_partitions: int, report: Report) -> OwnTopics:
    """Create what is missing and check what is there. Safe to repeat, and for many workers at once."""
    _, dead_letters, state = names = own_names(settings)
    found = await cluster.describe(names)
    await create_outputs(cluster, settings, report)
    if state not in found:
        partitions = min(max(input_partitions, MIN_STATE_PARTITIONS), MAX_STATE_PARTITIONS)
        await _create(cluster, settings, state, partitions, STATE_CONFIGS, report)
    found = await cluster.describe(names)
    if len(found) < len(names):
        raise errors.LeaderNotAvailableError("a new topic is not ready")

    configs = {name: await cluster.topic_configs(name) for name in names}
    _check_policies(names, [configs[name].get("cleanup.policy") for name in names], report)
    limits = {name: int(configs[name].get("max.message.bytes", BROKERS_USUAL_LIMIT)) for name in names}
    if limits[dead_letters] < MIN_DEAD_LETTER_BYTES:
        raise SettingsError(f"Raise max.message.bytes of {dead_letters} to {MIN_DEAD_LETTER_BYTES} or more.")
    with state_topic.explained(f"the topic {state}"):
        layout = await _layout(cluster, state, len(found[state].leaders))
    replicas = settings.worker.replication_factor or min(len(cluster.brokers), MOST_REPLICAS)
    for name in names:
        if found[name].replicas < replicas:
            text = (
                f"{name} has {found[name].replicas} of {replicas} replicas, so one lost broker can lose it."
            )
            report.warning("few_replicas", f"{text} Add some with kafka-reassign-partitions.")
    return OwnTopics(*names, found[state].id, layout, {n: min(limits[n], MAX_RECORD_BYTES) for n in names})


async def create_outputs(cluster: Cluster, settings: Settings, report: Report) -> None:
    """The alarm and dead-letter topics, if they are missing. Nothing in them is needed to go on."""
    alarms, dead_letters, _ = own_names(settings)
    found = await cluster.describe([alarms, dead_letters])
    for name, configs in ((alarms, ALARM_CONFIGS), (dead_letters, DEAD_LETTER_CONFIGS)):
        if name not in found:
            await _create(cluster, settings, name, 1, configs, report)


async def create_control(cluster: Cluster, settings: Settings, report: Report) -> None:
    name = settings.worker.control_topic_name
    if not await cluster.describe([name]):
        await _create(cluster, settings, name, 1, CONTROL_CONFIGS, report)


async def _create(
    cluster: Cluster, settings: Settings, name: str, partitions: int, wanted: dict[str, str], report: Report
) -> None:
    replicas = settings.worker.replication_factor or await _usual_replicas(cluster)
    try:
        try:
            is_new = await cluster.create_topic(name, partitions, replicas, wanted)
        except _REFUSALS as refusal:
            choices = (
                [replicas] if settings.worker.replication_factor else [replicas, BROKERS_OWN_REPLICATION]
            )
            accepted, configs = await _acceptable(cluster, name, partitions, choices, wanted)
            is_new = await cluster.create_topic(name, partitions, accepted, configs)
            dropped = [f"{key}={value}" for key, value in wanted.items() if key not in configs]
            dropped += [f"{replicas} replicas"] * (accepted != replicas)
            text = (
                f"Kafka refuses {', '.join(dropped)}, so its own default applies. It said: {refusal.args[0]}"
            )
            report.warning("topic_setting_refused", text)
    except errors.InvalidReplicationFactorError:
        raise TooFewBrokers(name, replicas) from None
    if is_new:
        report.info("topic_created", f"Created the topic {name}.")


class TooFewBrokers(errors.KafkaError):  # type: ignore[misc]
    def __str__(self) -> str:
        return "{} needs {} brokers that are up; start them, or set replication_factor".format(*self.args)


async def _usual_replicas(cluster: Cluster) -> int:
    """A broker that is down is not listed, but other topics still count their replicas on it."""
    others = [topic.replicas for topic in (await cluster.describe(None)).values()]
    return min(max(len(cluster.brokers), *others, 1), MOST_REPLICAS)


async def _acceptable(
    cluster: Cluster, name: str, partitions: int, replica_choices: list[int], wanted: dict[str, str]
) -> tuple[int, dict[str, str]]:
    """As much as the broker allows, found by trials. Only the cleanup policy is a must."""

    async def allows(replicas: int, configs: dict[str, str]) -> bool:
        try:
            await cluster.create_topic(name, partitions, replicas, configs, trial=True)
        except _REFUSALS:
            return False
        return True

    configs = {"cleanup.policy": wanted["cleanup.policy"]}
    allowed = [replicas for replicas in replica_choices if await allows(replicas, configs)]
    for key, value in wanted.items():
        if allowed and await allows(allowed[0], configs | {key: value}):
            configs[key] = value
    return (allowed or replica_choices)[0], configs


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


async def _layout(cluster: Cluster, state: str, partitions: int) -> int:
    layout = await state_topic.read_layout(cluster, state)
    if layout is None:
        bounds = [await LogReader(cluster, TopicPartition(state, p)).bounds() for p in range(partitions)]
        if all(start == end for start, end in bounds):
            record = Outgoing(*state_format.layout_record(partitions))
            await Producer(cluster).send({TopicPartition(state, 0): [record]}, {state: BROKERS_USUAL_LIMIT})
        layout = await state_topic.read_layout(cluster, state)  # ours, or that of a worker that was faster
    if layout is None or not 0 < layout <= partitions:
        raise StateError("It holds other data, or only part of a state topic.")
    return layout
