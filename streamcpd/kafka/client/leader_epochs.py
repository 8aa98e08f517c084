"""Kafka's OffsetForLeaderEpoch request, which aiokafka lacks.

Each leader of a partition stamps its batches with a higher number, its epoch. If an epoch ends before an
offset at which we read one of its batches, the log has been cut back there, however long it is now.
"""

from typing import Any

from aiokafka import TopicPartition
from aiokafka.protocol.api import Request, RequestStruct, Response
from aiokafka.protocol.types import Array, Int16, Int32, Int64, Schema, String

_TOPIC = ("topic", String("utf-8"))


class _ResponseV3(Response):  # type: ignore[misc]
    API_KEY = 23
    API_VERSION = 3
    _ENDS = Array(("error_code", Int16), ("partition", Int32), ("epoch", Int32), ("end_offset", Int64))
    SCHEMA = Schema(("throttle_time_ms", Int32), ("topics", Array(_TOPIC, ("partitions", _ENDS))))


class _RequestV3(RequestStruct):  # type: ignore[misc]
    API_KEY = 23
    API_VERSION = 3
    RESPONSE_TYPE = _ResponseV3
    _EPOCHS = Array(("partition", Int32), ("current_epoch", Int32), ("epoch", Int32))
    SCHEMA = Schema(("replica_id", Int32), ("topics", Array(_TOPIC, ("partitions", _EPOCHS))))


class EndOfEpoch(Request[_RequestV3]):  # type: ignore[misc]
    API_KEY = 23

    def __init__(self, source: TopicPartition, epoch: int) -> None:
        self._source, self._epoch = source, epoch

    def build(self, version: Any) -> Any:
        return version(-1, [(self._source.topic, [(self._source.partition, -1, self._epoch)])])
