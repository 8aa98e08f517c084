"""Spreads partitions evenly over workers and moves as few as it can, since a move costs a restore.

aiokafka's sticky assignor keeps its memory in the class, which all consumers of a process share.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import orjson
from aiokafka import TopicPartition
from aiokafka.coordinator.protocol import ConsumerProtocolMemberAssignment, ConsumerProtocolMemberMetadata


class Assignor:
    name = "streamcpd-sticky"  # workers of different versions must agree on it

    def __init__(self) -> None:
        self._owned: list[TopicPartition] = []
        self.nudges = 0  # raise it to change the metadata, so that joining again starts a rebalance

    def metadata(self, topics: Iterable[str]) -> Any:
        owned = orjson.dumps(list(map(list, self._owned))) + b" " * (self.nudges % 16)
        return ConsumerProtocolMemberMetadata(0, sorted(topics), owned)

    def on_assignment(self, assignment: Any) -> None:
        self._owned = assignment.partitions()

    def assign(self, cluster: Any, members: Mapping[str, Any]) -> dict[str, Any]:
        topics = {member: set(about.subscription) for member, about in members.items()}
        partitions = [
            TopicPartition(topic, partition)
            for topic in set().union(*topics.values())
            for partition in cluster.partitions_for_topic(topic) or ()
        ]
        owners = {
            TopicPartition(*owned): member
            for member, about in members.items()
            for owned in orjson.loads(about.user_data or b"[]")
        }
        return {
            member: ConsumerProtocolMemberAssignment(
                0, [(each.topic, [each.partition]) for each in share], b""
            )
            for member, share in spread(partitions, topics, owners).items()
        }


def spread(
    partitions: Iterable[TopicPartition], topics: Mapping[str, set[str]], owners: Mapping[TopicPartition, str]
) -> dict[str, list[TopicPartition]]:
    """Each topic is spread evenly by itself, as one may carry most of the load; then the totals are."""
    shares: dict[str, list[TopicPartition]] = {member: [] for member in sorted(topics)}
    by_topic: dict[str, list[TopicPartition]] = {}
    for partition in sorted(partitions):
        by_topic.setdefault(partition.topic, []).append(partition)
    for topic, its_partitions in by_topic.items():
        # Partition 0 carries all the work of a merged topic, so each worker gets its share of those.
        firsts = {member: sum(each.partition == 0 for each in share) for member, share in shares.items()}
        held: dict[str, list[TopicPartition]] = {member: [] for member in shares if topic in topics[member]}
        free: list[TopicPartition] = []
        for partition in its_partitions:
            held.get(owners.get(partition, ""), free).append(partition)
        even, spare = divmod(len(its_partitions), len(held))
        ranked = sorted(held, key=lambda member: (len(shares[member]), -len(held[member])))
        quotas = {member: even + (rank < spare) for rank, member in enumerate(ranked)}
        for member, quota in quotas.items():
            held[member].sort(reverse=firsts[member] > min(firsts[each] for each in held))  # to give up 0
            free += held[member][quota:]
        free.sort(reverse=True)
        for member, quota in sorted(quotas.items(), key=lambda item: firsts[item[0]]):
            kept = held[member][:quota]
            shares[member] += kept + [free.pop() for _ in range(quota - len(kept))]
    return shares
