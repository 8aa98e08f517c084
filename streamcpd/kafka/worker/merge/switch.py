"""How a topic goes from separate partitions to one merged stream, and how that stream is taken over.

1. The partition that finds series spread saves its state, marks every partition in the state topic, and
   starts a rebalance. Whoever restores a marked partition stands by.
2. The owner of partition 0 marks any that lack it, and only then fences each. So an owner that has missed
   the mark can commit nothing.
3. It finishes each partition's replay, and copies each series from the partition that has seen most of it.
4. It commits the partitions' positions as the first step. Until then, 2 and 3 can be done again.
"""

import asyncio
import contextlib
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

from aiokafka import TopicPartition

from streamcpd.engine.engine import Engine
from streamcpd.formats.plan.memory import Memory
from streamcpd.kafka.client.batches import NO_EPOCH
from streamcpd.kafka.client.log_reader import LogMoved
from streamcpd.kafka.worker import state_format, state_topic
from streamcpd.kafka.worker.commit import Group, Writer, publish, writer_for
from streamcpd.kafka.worker.intake import PartitionIntake
from streamcpd.kafka.worker.ledger import COMMIT_BYTES, Ledger
from streamcpd.kafka.worker.merge.intake import MergedIntake
from streamcpd.kafka.worker.merge.journal import STEP_OFFSETS, Journal, MergedLedger, Place
from streamcpd.kafka.worker.resume import settings_digest
from streamcpd.kafka.worker.state_format import ADOPTED, MERGED, SERIES, Keys, Progress, Record
from streamcpd.kafka.worker.state_topic import State
from streamcpd.kafka.worker.takeover import Takeover

ASK_AGAIN_SECONDS = 15.0
PARTITIONS_AT_ONCE = 8


async def ask_for_merge(topic: str, writer: Writer, takeover: Takeover, group: Group) -> None:
    known = takeover.shared.input(topic)
    async with known.asking:
        if not known.is_merged and await takeover.merge_mark(topic) is None:
            await _mark(topic, range(await _count_partitions(topic, takeover)), False, writer, takeover)
            text = (
                f"{known.spread.reason}, so one worker reads all partitions of {topic} from now on, in time "
                f"order. Each reading waits {takeover.shared.settings.worker.merge_wait.total_seconds():g} s "
                "for earlier ones."
            )
            takeover.shared.report.info("topic_merged", text)
            group.rebalance()
        known.is_merged = True


async def stand_by(topic: str, takeover: Takeover, group: Group) -> None:
    """Until cancelled. If the request for a rebalance was lost, nobody would read the topic, so it checks."""
    known = takeover.shared.input(topic)
    async with known.checking:
        while not known.has_merge_begun:
            await asyncio.sleep(ASK_AGAIN_SECONDS)
            known.has_merge_begun = bool(await takeover.merge_mark(topic))
            if not known.has_merge_begun:
                group.rebalance()
    await asyncio.Event().wait()


async def take_over_topic(
    first: TopicPartition, writer: Writer, takeover: Takeover, group: Group
) -> MergedIntake:
    """`writer` is that of partition 0, and has fenced."""
    topic, whole = first.topic, TopicPartition(first.topic, MERGED)
    count, keys = await _count_partitions(topic, takeover), takeover.keys(whole)
    saved = await takeover.read_saved(whole)
    progress = state_topic.pop_progress(saved, keys)
    journal = Journal(keys, saved, progress)
    new = range(journal.partitions, count)
    await _mark(topic, {0, *new}, True, writer, takeover)
    if new:
        progress = await _Adoption(writer, takeover, group, whole, saved).run(new, journal, progress)
        saved = await takeover.read_saved(whole)
    assert progress
    writer.home = takeover.shared.topics.home_of(whole)
    return await _restore(whole, count, saved, journal, progress, takeover)


async def _restore(
    whole: TopicPartition,
    count: int,
    saved: dict[bytes, Any],
    journal: Journal,
    progress: Progress,
    takeover: Takeover,
) -> MergedIntake:
    settings, keys = takeover.shared.settings, takeover.keys(whole)
    sources = [TopicPartition(whole.topic, partition) for partition in range(count)]
    starts, ends = journal.edges(progress.replay_from // STEP_OFFSETS), journal.edges(journal.last)
    before = [
        Progress(end, start, 0, progress.topic_id, progress.settings_digest, epoch)
        for (start, _), (end, epoch) in zip(starts, ends, strict=True)
    ]
    inlets, resumptions = zip(*await asyncio.gather(*map(takeover.locate, sources, before)), strict=True)
    takeover.announce(dict(zip(sources, resumptions, strict=True)))
    after: list[Progress] = [each.progress for each in resumptions]
    progress = progress._replace(topic_id=after[0].topic_id, settings_digest=after[0].settings_digest)
    if [(each.position, each.incarnation) for each in after] != [(each.position, 0) for each in before]:
        # The input has changed under the steps, so they cannot be taken again.
        starts = [(each.position, each.epoch) for each in after]
        offset = journal.add(starts) * STEP_OFFSETS
        progress = progress._replace(position=offset, replay_from=offset)
    else:
        starts = [(each.replay_from, epoch) for each, (_, epoch) in zip(after, starts, strict=True)]

    places: dict[str, Place] = {}

    def without_places() -> Iterator[State]:
        for state in state_topic.states_in(saved, keys):
            if state.kind == SERIES:
                places[state.name], snapshot = state_format.split_place(state.data)
                state = state._replace(data=snapshot)
            yield state

    engine, memory = Engine(settings, whole.topic, 0), Memory()
    await state_topic.restore(engine, memory, without_places(), progress.incarnation)
    interval = settings.worker.checkpoint_interval.total_seconds()
    ledger = MergedLedger(engine, memory, keys, progress, interval, journal, places)
    return MergedIntake(inlets, ledger, takeover.shared, starts)


class _Adoption:
    """Steps 2 to 4, for partitions that the merged stream does not have yet."""

    def __init__(
        self, writer: Writer, takeover: Takeover, group: Group, whole: TopicPartition, saved: dict[bytes, Any]
    ) -> None:
        self._writer, self._takeover, self._group, self._topic = writer, takeover, group, whole.topic
        self._keys, self._home = takeover.keys(whole), takeover.shared.topics.home_of(whole)
        # How many readings the copy of each state has had. What the merged stream has saved itself stays.
        self._best: dict[tuple[bytes, str], float] = {
            (state.kind, state.name): math.inf
            for state in state_topic.states_in(saved, self._keys)
            if state.incarnation != ADOPTED
        }
        self._obsolete: list[tuple[TopicPartition, Record]] = []

    async def run(self, partitions: range, journal: Journal, progress: Progress | None) -> Progress:
        ends: list[Progress] = []
        for start in range(0, len(partitions), PARTITIONS_AT_ONCE):
            sources = [
                TopicPartition(self._topic, each) for each in partitions[start : start + PARTITIONS_AT_ONCE]
            ]
            ledgers = await asyncio.gather(*map(self._finish, sources), return_exceptions=True)
            for source, ledger in zip(sources, ledgers, strict=True):
                if isinstance(ledger, BaseException):
                    raise ledger
                await self._copy(source, ledger)
                ends.append(ledger.progress)
        journal.add_partitions([(each.position, each.epoch) for each in ends])
        digest, last_reset = settings_digest(self._takeover.shared.settings), min(e.last_reset for e in ends)
        progress = progress or Progress(0, 0, 0, ends[0].topic_id, digest, last_reset=last_reset)
        records = [*journal.take(progress.replay_from), state_format.progress_record(self._keys, progress)]
        await self._writer.write_state({self._home: records})
        await self._write(self._obsolete)
        return progress

    async def _finish(self, source: TopicPartition) -> Ledger:
        """Leaves all of the partition's state saved, and all of its alarms out."""
        shared, writer = self._takeover.shared, self._writer
        if source.partition:
            writer = writer_for(shared.settings, shared.cluster, shared.topics, source, self._group)
            await writer.fence()
        intake = await self._takeover.restore(source, await self._takeover.read_saved(source))
        await self._replay(intake, writer)
        intake.ledger.begin_checkpoint()
        await self._flush(intake.ledger, writer)
        return intake.ledger

    async def _replay(self, intake: PartitionIntake, writer: Writer) -> None:
        ledger, position = intake.ledger, intake.ledger.progress.position
        if not ledger.is_replaying:
            return
        async with contextlib.aclosing(intake.inlets[0].chunks(ledger.cursor, NO_EPOCH)) as chunks:
            async for chunk in chunks:
                if chunk.next_offset > position:
                    records = [record for record in chunk.records if record.offset < position]
                    chunk = chunk._replace(records=records, next_offset=position, oversized=None)
                await intake.take_in(chunk)
                self._takeover.note_progress()
                if not ledger.is_replaying:
                    return
                if ledger.is_full:
                    await self._flush(ledger, writer)

    async def _flush(self, ledger: Ledger, writer: Writer) -> None:
        while True:
            async with self._takeover.shared.gate.turn() as weigh:
                if not (commit := ledger.take(COMMIT_BYTES)):
                    return
                weigh(commit.size)
                await publish(commit, writer, self._takeover.shared)

    async def _copy(self, source: TopicPartition, ledger: Ledger) -> None:
        if not len(ledger.engine):
            return
        its_keys, its_home = self._takeover.keys(source), self._takeover.shared.topics.home_of(source)
        copies = []
        for kind, name, _, data in state_topic.states_in(await self._takeover.read_saved(source), its_keys):
            self._obsolete.append((its_home, (its_keys.of(kind, name), None)))
            readings = ledger.engine.readings(name) if name in ledger.engine else 0
            if readings > self._best.get((kind, name), -1):
                self._best[kind, name] = readings
                if kind == SERIES:
                    data = state_format.with_place((source.partition, ledger.engine.last_offset(name)), data)
                copies.append(
                    (self._home, state_format.series_record(self._keys.of(kind, name), ADOPTED, data))
                )
        await self._write(copies)

    async def _write(self, records: list[tuple[TopicPartition, Record]]) -> None:
        gate, done = self._takeover.shared.gate, 0
        while done < len(records):
            async with gate.turn() as weigh:
                part, size = defaultdict(list), 0
                while done < len(records) and size < gate.commit_bytes:
                    home, (key, value) = records[done]
                    part[home].append((key, value))
                    size, done = size + len(key) + len(value or b""), done + 1
                weigh(size)
                await self._writer.write_state(part)
            self._takeover.note_progress()


async def _mark(
    topic: str, partitions: Iterable[int], has_begun: bool, writer: Writer, takeover: Takeover
) -> None:
    marks = defaultdict(list)
    for source in (TopicPartition(topic, partition) for partition in partitions):
        keys: Keys = takeover.keys(source)
        marks[takeover.shared.topics.home_of(source)].append(state_format.merge_mark_record(keys, has_begun))
    await writer.write_state(marks)


async def _count_partitions(topic: str, takeover: Takeover) -> int:
    found = (await takeover.shared.cluster.describe([topic])).get(topic)
    if found is None:
        raise LogMoved(f"a broker does not list the topic {topic}")
    return len(found.leaders)
