"""Single requests to Kafka's brokers. Any number of tasks may share a Cluster.

Nothing here retries, or creates a topic by asking about it. Once a request has a connection, it gives its
answer or raises within REQUEST_SECONDS for each broker that it tries.
"""

import asyncio
import time
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, Self

from aiokafka import TopicPartition, errors
from aiokafka.conn import collect_hosts
from aiokafka.protocol.admin import CreateTopicsRequest, DescribeConfigsRequest
from aiokafka.protocol.commit import OffsetFetchRequest
from aiokafka.protocol.coordination import FindCoordinatorRequest

from streamcpd.kafka.client.error_codes import raise_for
from streamcpd.kafka.client.failures import NETWORK_ERRORS
from streamcpd.kafka.client.fetcher import Fetcher
from streamcpd.kafka.client.internals import mark_seen
from streamcpd.kafka.client.metadata import DescribeTopics, Topic, topics_in
from streamcpd.kafka.client.pool import Address, Kind, Pool
from streamcpd.settings.connection import ConnectionSettings

FRESH_SECONDS_PER_PARTITION = 0.001  # some thirty times what describing one takes
GROUP, TRANSACTION = 0, 1  # the kinds of coordinator

_TOPIC_RESOURCE = 2


class GroupOffset(NamedTuple):
    offset: int
    note: str  # what Kafka calls the offset's metadata


class BrokerStarting(errors.KafkaConnectionError):  # type: ignore[misc]
    def __str__(self) -> str:
        return "a broker is still starting, and knows no topics yet"


class Cluster:
    def __init__(self, settings: ConnectionSettings) -> None:
        self._seeds = [(host, port) for host, port, _ in collect_hosts(list(settings.bootstrap_servers))]
        self.pool = Pool(settings)
        self.fetcher = Fetcher(lambda node, request: self.ask(node, request, "fetch"))
        self.brokers: dict[int, Address] = {}  # as of the last `describe`
        self._controller = -1
        self._last_to_answer: list[Address] = []
        self._known: dict[str, tuple[float, Topic]] = {}
        self._describing: dict[str, asyncio.Task[dict[str, Topic]]] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for task in self._describing.values():
            task.cancel()
        self.fetcher.close()
        self.pool.close()

    async def describe(self, names: Iterable[str] | None, node: int | None = None) -> dict[str, Topic]:
        """Those of the named topics that exist; with None, all that we may see. One broker's word."""
        wanted = None if names is None else list(names)
        request = DescribeTopics(wanted)
        response = await (self._ask_any(request) if node is None else self.ask(node, request))
        if not response.brokers:
            raise BrokerStarting
        self.brokers = {broker[0]: (broker[1], broker[2]) for broker in response.brokers}
        self._controller = response.controller_id
        unknown = errors.UnknownTopicOrPartitionError.errno
        topics = {name: topic for name, topic in topics_in(response).items() if topic.error_code != unknown}
        for name in wanted or ():
            self._known.pop(name, None)
        for name, topic in topics.items():
            raise_for(topic.error_code, name)
            self._known[name] = time.monotonic(), topic
        return topics

    async def topic(self, name: str, *, fresh: bool = True) -> Topic | None:
        """Like `describe`, but the partitions of a topic share one answer. Unless `fresh`, it may be old."""
        if name in self._known:
            known_at, topic = self._known[name]
            if not fresh or time.monotonic() - known_at < FRESH_SECONDS_PER_PARTITION * len(topic.leaders):
                return topic
        if name not in self._describing or self._describing[name].done():
            self._describing[name] = asyncio.create_task(self.describe([name]))
            self._describing[name].add_done_callback(mark_seen)
        return (await asyncio.shield(self._describing[name])).get(name)

    async def create_topic(
        self, name: str, partitions: int, replicas: int, configs: Mapping[str, str], *, trial: bool = False
    ) -> bool:
        """False if it exists already. A trial raises what creating it would."""
        request = CreateTopicsRequest(
            [(name, partitions, replicas, [], list(configs.items()))], 10_000, trial
        )
        [(_, error_code, message)] = (await self.ask(self._controller, request)).topic_errors
        if error_code == errors.TopicAlreadyExistsError.errno:
            return False
        raise_for(error_code, f"{name}: {message}")
        return True

    async def topic_configs(self, name: str) -> dict[str, str]:
        """Empty if we may not read them, or the broker does not tell."""
        try:
            response = await self._ask_any(DescribeConfigsRequest([(_TOPIC_RESOURCE, name, None)]))
        except errors.IncompatibleBrokerVersion:
            return {}
        [(error_code, _, _, _, entries)] = response.resources
        if error_code != errors.TopicAuthorizationFailedError.errno:
            raise_for(error_code, name)
        return {entry[0]: entry[1] for entry in entries}

    async def coordinator(self, key: str, kind: int) -> Address:
        found = await self._ask_any(FindCoordinatorRequest(key, kind))
        raise_for(found.error_code, key)
        return found.host, found.port

    async def group_offset(self, group: str, source: TopicPartition) -> GroupOffset | None:
        request = OffsetFetchRequest(group, [(source.topic, [source.partition])])
        response = await self.pool.send(await self.coordinator(group, GROUP), request, "control")
        raise_for(response.error_code, group)  # aiokafka's consumer takes this error for "no offset"
        [(_, [(_, offset, note, error_code)])] = response.topics
        raise_for(error_code, source.topic)
        return GroupOffset(offset, note or "") if offset >= 0 else None

    async def ask(self, node: int, request: Any, kind: Kind = "control") -> Any:
        if node not in self.brokers:
            raise errors.LeaderNotAvailableError("no broker that is up has the partition")
        return await self.pool.send(self.brokers[node], request, kind)

    async def _ask_any(self, request: Any) -> Any:
        addresses = dict.fromkeys([*self._last_to_answer, *self.brokers.values(), *self._seeds])
        *others, last = sorted(addresses, key=self.pool.failed_at.__getitem__)
        for address in others:
            try:
                response = await self.pool.send(address, request, "control")
            except NETWORK_ERRORS:
                continue
            if getattr(response, "brokers", True):
                self._last_to_answer = [address]
                return response
        return await self.pool.send(last, request, "control")
