"""Single requests to Kafka's brokers, over aiokafka's connections.

Nothing here retries, runs in the background or creates a topic by asking about it. A call gives its
answer or raises within REQUEST_SECONDS for each broker that it tries. One task uses a Cluster at a time.
"""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, Self

from aiokafka import TopicPartition, errors
from aiokafka.conn import collect_hosts, create_conn
from aiokafka.protocol.admin import CreateTopicsRequest, DescribeConfigsRequest
from aiokafka.protocol.commit import OffsetFetchRequest
from aiokafka.protocol.coordination import FindCoordinatorRequest

from streamcpd.kafka.client.connection import client_options
from streamcpd.kafka.client.metadata import DescribeTopics, Topic, topics_in
from streamcpd.settings.connection import ConnectionSettings

REQUEST_SECONDS = 15
NETWORK_ERRORS = (errors.KafkaConnectionError, OSError)  # a timeout is an OSError

_TOPIC_RESOURCE, _GROUP_COORDINATOR = 2, 0

Address = tuple[str, int]


class GroupOffset(NamedTuple):
    offset: int
    note: str  # what Kafka calls the offset's metadata


def raise_for(error_code: int, subject: str) -> None:
    if error_code:
        raise errors.for_code(error_code)(subject)


class Cluster:
    def __init__(self, settings: ConnectionSettings) -> None:
        self._settings = settings
        self._seeds = [(host, port) for host, port, _ in collect_hosts(list(settings.bootstrap_servers))]
        self._connections: dict[Address, Any] = {}
        self._controller = -1
        self.brokers: dict[int, Address] = {}  # as of the last `describe`

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        while self._connections:
            self._connections.popitem()[1].close()

    async def describe(self, names: Iterable[str] | None) -> dict[str, Topic]:
        """Those of the named topics that exist; with None, all that we may see."""
        response = await self._ask_any(DescribeTopics(None if names is None else list(names)))
        self.brokers = {broker[0]: (broker[1], broker[2]) for broker in response.brokers}
        self._controller = response.controller_id
        unknown = errors.UnknownTopicOrPartitionError.errno
        topics = {name: topic for name, topic in topics_in(response).items() if topic.error_code != unknown}
        for name, topic in topics.items():
            raise_for(topic.error_code, name)
        return topics

    async def create_topic(
        self, name: str, partitions: int, replicas: int, configs: Mapping[str, str]
    ) -> bool:
        """False if it exists already."""
        request = CreateTopicsRequest(
            [(name, partitions, replicas, [], list(configs.items()))], 10_000, False
        )
        [(_, error_code, message)] = (await self.ask(self._controller, request)).topic_errors
        if error_code == errors.TopicAlreadyExistsError.errno:
            return False
        raise_for(error_code, f"{name}: {message}")
        return True

    async def topic_configs(self, name: str) -> dict[str, str]:
        """Empty if we may not read them."""
        response = await self._ask_any(DescribeConfigsRequest([(_TOPIC_RESOURCE, name, None)]))
        [(error_code, _, _, _, entries)] = response.resources
        if error_code != errors.TopicAuthorizationFailedError.errno:
            raise_for(error_code, name)
        return {entry[0]: entry[1] for entry in entries}

    async def group_offset(self, group: str, source: TopicPartition) -> GroupOffset | None:
        found = await self._ask_any(FindCoordinatorRequest(group, _GROUP_COORDINATOR))
        raise_for(found.error_code, group)
        request = OffsetFetchRequest(group, [(source.topic, [source.partition])])
        response = await self._send((found.host, found.port), request)
        raise_for(response.error_code, group)  # aiokafka's consumer takes this error for "no offset"
        [(_, [(_, offset, note, error_code)])] = response.topics
        raise_for(error_code, source.topic)
        return GroupOffset(offset, note or "") if offset >= 0 else None

    async def ask(self, node: int, request: Any) -> Any:
        if node not in self.brokers:
            raise errors.LeaderNotAvailableError()
        return await self._send(self.brokers[node], request)

    async def _ask_any(self, request: Any) -> Any:
        *others, last = dict.fromkeys([*self._connections, *self.brokers.values(), *self._seeds])
        for address in others:
            try:
                return await self._send(address, request)
            except NETWORK_ERRORS:
                continue
        return await self._send(last, request)

    async def _send(self, address: Address, request: Any) -> Any:
        connection = self._connections.get(address)
        if connection is None or not connection.connected():
            options = {"client_id": "streamcpd", **client_options(self._settings)}
            del options["bootstrap_servers"]
            connection = await create_conn(*address, request_timeout_ms=REQUEST_SECONDS * 1000, **options)
            self._connections[address] = connection
        try:
            return await connection.send(request)
        except BaseException:
            # An answer may still be on its way, and the next request would queue behind it.
            self._connections.pop(address, None)
            connection.close()
            raise
