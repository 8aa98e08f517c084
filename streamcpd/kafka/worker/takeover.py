"""Restores one partition's ledger from the state topic. The caller has fenced its earlier owners."""

from collections.abc import Callable
from typing import Any, NamedTuple

from aiokafka import TopicPartition

from streamcpd.engine.engine import Engine
from streamcpd.formats.plan.memory import Memory
from streamcpd.kafka.client.log_reader import LogMoved, LogReader
from streamcpd.kafka.worker import state_topic
from streamcpd.kafka.worker.inlet import Inlet
from streamcpd.kafka.worker.intake import PartitionIntake
from streamcpd.kafka.worker.ledger import Ledger
from streamcpd.kafka.worker.resume import Log, Resumption, resume, settings_digest
from streamcpd.kafka.worker.shared import Shared
from streamcpd.kafka.worker.state_format import Keys, Progress

MAX_DOUBTS = 4  # takeovers, over about three seconds, before a loss is believed


class Parked(NamedTuple):
    """State that was handed over in good order, in case the partition comes straight back."""

    ledger: Ledger
    progress_offset: int
    is_outdated: Callable[[], bool]  # whether the settings have been replaced since


class Takeover:
    """Lasts through the attempts at one partition, or at one merged topic."""

    def __init__(
        self, shared: Shared, on_progress: Callable[[], None], on_blocked: state_topic.OnBlocked
    ) -> None:
        self.shared, self.note_progress, self._on_blocked = shared, on_progress, on_blocked
        self._doubts: dict[TopicPartition, int] = {}

    def keys(self, source: TopicPartition) -> Keys:
        return Keys(self.shared.settings.worker.group, source)

    async def read_saved(self, source: TopicPartition, since: int = 0) -> dict[bytes, Any]:
        home = self.shared.topics.home_of(source)
        return await state_topic.read_saved(
            self.shared.cluster, home, self.keys(source), since, self.note_progress, self._on_blocked
        )

    async def merge_mark(self, topic: str) -> bool | None:
        first = TopicPartition(topic, 0)
        return state_topic.merge_mark(await self.read_saved(first), self.keys(first))

    async def is_untouched(self, source: TopicPartition, parked: Parked) -> bool:
        if parked.is_outdated():
            return False
        news = await self.read_saved(source, parked.progress_offset)
        return [record.offset for record in news.values()] == [parked.progress_offset]

    async def unpark(self, source: TopicPartition, ledger: Ledger) -> PartitionIntake:
        inlet, resumption = await self.locate(source, ledger.progress)
        self.announce({source: resumption})
        ledger.move(resumption.progress)
        return PartitionIntake([inlet], ledger, self.shared)

    async def restore(self, source: TopicPartition, saved: dict[bytes, Any]) -> PartitionIntake:
        """Empties `saved`."""
        settings, keys = self.shared.settings, self.keys(source)
        is_first_version = keys.progress in saved and (saved[keys.progress].value or b"").startswith(b"\1")
        inlet, resumption = await self.locate(source, state_topic.pop_progress(saved, keys))
        self.announce({source: resumption})
        engine, memory, progress = Engine(settings, *source), Memory(), resumption.progress
        series = await state_topic.restore(
            engine, memory, state_topic.states_in(saved, keys), progress.incarnation
        )
        if is_first_version and not memory.has_inherited:
            memory.inherit(series, progress.position)
        ledger = Ledger(engine, memory, keys, progress, settings.worker.checkpoint_interval.total_seconds())
        return PartitionIntake([inlet], ledger, self.shared)

    async def locate(self, source: TopicPartition, last: Progress | None) -> tuple[Inlet, Resumption]:
        shared = self.shared
        reader = LogReader(shared.cluster, source)
        group_offset = await shared.cluster.group_offset(shared.settings.worker.group, source)
        start, end = await reader.bounds()
        cut_at = await reader.cut_at(last.position, last.epoch) if last else None
        log, digest = Log(reader.topic_id, start, end, cut_at), settings_digest(shared.settings)
        self.note_progress()
        return Inlet(source, reader, end, shared), resume(
            last, group_offset, log, digest, shared.start_of(source)
        )

    def announce(self, resumptions: dict[TopicPartition, Resumption]) -> None:
        """Raises LogMoved for a loss that is not yet to be believed."""
        first = min(resumptions)
        if any(each.is_doubtful for each in resumptions.values()):
            self._doubts[first] = self._doubts.get(first, 0) + 1
            if self._doubts[first] <= MAX_DOUBTS:
                raise LogMoved("a broker shows less than was committed, and may be out of date")
        else:
            self._doubts.pop(first, None)
        for source, (_, notices, missed) in resumptions.items():
            for notice in notices:
                self.shared.report.say(*notice, source)
            self.shared.metrics.missed.labels(source.topic).inc(missed)

    def succeeded(self) -> None:
        self._doubts.clear()
