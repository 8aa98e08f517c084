"""What the partitions of one worker have in common."""

import asyncio
from collections.abc import Callable

from aiokafka import TopicPartition

from streamcpd.formats.plan.audit import Audit
from streamcpd.kafka.client.cluster import Cluster
from streamcpd.kafka.worker.commit_gate import CommitGate
from streamcpd.kafka.worker.control_feed import ControlFeed
from streamcpd.kafka.worker.ledger import Ledger
from streamcpd.kafka.worker.merge.spread import SpreadCheck
from streamcpd.kafka.worker.metrics import Metrics
from streamcpd.kafka.worker.report import Report
from streamcpd.kafka.worker.topics import OwnTopics
from streamcpd.settings.load import Settings


class InputTopic:
    def __init__(self, name: str, shared: "Shared") -> None:
        self._name = name
        self.look_afresh(shared)
        self.is_merged = self.has_merge_begun = False  # as far as this worker knows; neither is ever undone
        # One partition at a time asks for the merge, and one checks that it has begun.
        self.asking, self.checking = asyncio.Lock(), asyncio.Lock()

    def look_afresh(self, shared: "Shared") -> None:
        self.audit = Audit(shared.settings.reading)
        self.spread = SpreadCheck(self._name, shared.cluster, shared.settings, shared.report)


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
        self.control_feed = ControlFeed(cluster, settings, report)
        self.settings_replaced = asyncio.Event()  # each version of the settings has its own
        self.gate = CommitGate(cluster.pool)
        self.large_decode = asyncio.Lock()  # one at a time, which bounds the memory
        self.ledgers: dict[TopicPartition, Ledger] = {}
        self.checkpointing: set[TopicPartition] = set()
        self._inputs: dict[str, InputTopic] = {}

    def replace_settings(self, settings: Settings) -> None:
        """Each partition saves its state under the old ones, and restores it under these."""
        self.close()
        self.settings_replaced.set()
        self.settings, self.settings_replaced = settings, asyncio.Event()
        for topic in self._inputs.values():
            topic.look_afresh(self)

    def close(self) -> None:
        for topic in self._inputs.values():
            topic.spread.close()

    def input(self, name: str) -> InputTopic:
        if name not in self._inputs:
            self._inputs[name] = InputTopic(name, self)
        return self._inputs[name]
