"""What the partitions of one worker have in common."""

import asyncio
from collections.abc import Callable

from aiokafka import TopicPartition

from streamcpd.formats.plan.audit import Audit
from streamcpd.kafka.client.cluster import Cluster
from streamcpd.kafka.worker.commit_gate import CommitGate
from streamcpd.kafka.worker.ledger import Ledger
from streamcpd.kafka.worker.merge.spread import SpreadCheck
from streamcpd.kafka.worker.metrics import Metrics
from streamcpd.kafka.worker.report import Report
from streamcpd.kafka.worker.topics import OwnTopics
from streamcpd.settings.load import Settings


class InputTopic:
    def __init__(self, name: str, shared: "Shared") -> None:
        self.audit = Audit(shared.settings.reading)
        self.spread = SpreadCheck(name, shared.cluster, shared.settings, shared.report)
        self.is_merged = self.has_merge_begun = False  # as far as this worker knows; neither is ever undone
        # One partition at a time asks for the merge, and one checks that it has begun.
        self.asking, self.checking = asyncio.Lock(), asyncio.Lock()


class Shared:
    def __init__(
        self,
        settings: Settings,
        cluster: Cluster,
        topics: OwnTopics,
        metrics: Metrics,
        report: Report,
        start_of: Callable[[TopicPartition], str],
    ) -> None:
        self.settings, self.cluster, self.topics = settings, cluster, topics
        self.metrics, self.report, self.start_of = metrics, report, start_of
        self.gate = CommitGate(cluster.pool)
        self.large_decode = asyncio.Lock()  # one at a time, which bounds the memory
        self.ledgers: dict[TopicPartition, Ledger] = {}
        self.checkpointing: set[TopicPartition] = set()
        self._inputs: dict[str, InputTopic] = {}

    def close(self) -> None:
        for topic in self._inputs.values():
            topic.spread.close()

    def input(self, name: str) -> InputTopic:
        if name not in self._inputs:
            self._inputs[name] = InputTopic(name, self)
        return self._inputs[name]
