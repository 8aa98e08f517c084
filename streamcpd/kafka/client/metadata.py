"""Kafka's Metadata request in version 10, which aiokafka lacks.

It is the first that gives a topic's id, and only the id tells a topic from an earlier one of the same
name. Older brokers get version 5. Neither asks the broker to create a topic.
"""

from typing import Any, NamedTuple

from aiokafka.protocol.api import Request, RequestStruct, Response
from aiokafka.protocol.metadata import MetadataRequest_v5
from aiokafka.protocol.types import (
    Boolean,
    CompactArray,
    CompactString,
    Int16,
    Int32,
    Int64,
    Schema,
    TaggedFields,
)

NO_ID = bytes(16)

_TEXT = CompactString("utf-8")
_ID = Schema(("high", Int64), ("low", Int64))
_TAGS = ("tags", TaggedFields)
_PARTITIONS = CompactArray(
    ("error_code", Int16),
    ("partition", Int32),
    ("leader", Int32),
    ("leader_epoch", Int32),
    *((name, CompactArray(Int32)) for name in ("replicas", "isr", "offline_replicas")),
    _TAGS,
)


class Topic(NamedTuple):
    id: bytes  # NO_ID on brokers before 2.8
    leaders: dict[int, int]  # by partition; -1 while there is none
    is_internal: bool
    error_code: int
    replicas: int  # of its first partition, counting those on brokers that are down


class _ResponseV10(Response):  # type: ignore[misc]
    API_KEY = 3
    API_VERSION = 10
    SCHEMA = Schema(
        ("throttle_time_ms", Int32),
        ("brokers", CompactArray(("id", Int32), ("host", _TEXT), ("port", Int32), ("rack", _TEXT), _TAGS)),
        ("cluster_id", _TEXT),
        ("controller_id", Int32),
        (
            "topics",
            CompactArray(
                ("error_code", Int16),
                ("name", _TEXT),
                ("id", _ID),
                ("is_internal", Boolean),
                ("partitions", _PARTITIONS),
                ("authorized_operations", Int32),
                _TAGS,
            ),
        ),
        ("authorized_operations", Int32),
        _TAGS,
    )


class _RequestV10(RequestStruct):  # type: ignore[misc]
    API_KEY = 3
    API_VERSION = 10
    FLEXIBLE_VERSION = True
    RESPONSE_TYPE = _ResponseV10
    SCHEMA = Schema(
        ("topics", CompactArray(("id", _ID), ("name", _TEXT), _TAGS)),
        ("allow_auto_topic_creation", Boolean),
        ("include_cluster_authorized_operations", Boolean),
        ("include_topic_authorized_operations", Boolean),
        _TAGS,
    )


class DescribeTopics(Request[MetadataRequest_v5 | _RequestV10]):  # type: ignore[misc]
    API_KEY = 3

    def __init__(self, names: list[str] | None) -> None:
        self._names = names  # None asks for all

    def build(self, version: Any) -> Any:
        if version is MetadataRequest_v5:
            return version(self._names, False)
        topics: Any = None if self._names is None else [((0, 0), name, {}) for name in self._names]
        return version(topics, False, False, False, {})


def topics_in(response: Any) -> dict[str, Topic]:
    topics = {}
    for error_code, name, *rest in response.topics:
        topic_id = b"".join(map(Int64.encode, rest.pop(0))) if response.API_VERSION == 10 else NO_ID
        is_internal, partitions = rest[:2]
        leaders = {each[1]: each[2] for each in partitions}
        replicas = len(partitions[0][4 if response.API_VERSION == 10 else 3]) if partitions else 0
        topics[name] = Topic(topic_id, leaders, is_internal, error_code, replicas)
    return topics
