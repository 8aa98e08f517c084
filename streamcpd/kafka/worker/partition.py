"""The life of one input partition in a worker: fence, restore, replay, watch, hand over.

State in memory is trusted only while its writer is. After any failure both are dropped, the group is
asked whether the partition is still ours, and it is taken over afresh.
"""

import asyncio
import logging
import time
from dataclasses import dataclass

from aiokafka import TopicPartition

from streamcpd.engine.engine import Engine
from streamcpd.kafka.client.cluster import Cluster
from streamcpd.kafka.client.failures import KAFKA_ERRORS, describe, raise_if_permanent
from streamcpd.kafka.client.log_reader import LogMoved, LogReader
from streamcpd.kafka.worker import state_topic
from streamcpd.kafka.worker.commit import AtLeastOnceWriter, ExactlyOnceWriter, Group, Writer
from streamcpd.kafka.worker.intake import Intake, Shared
from streamcpd.kafka.worker.ledger import COMMIT_BYTES, Commit, Ledger
from streamcpd.kafka.worker.resume import Log, resume, settings_digest
from streamcpd.kafka.worker.state_format import Keys

# A handover ends within the 10 s that container runtimes allow. A checkpoint that is cut short
# costs the next owner a longer replay, nothing more.
CHECKPOINT_SECONDS = 5.0
HANDOVER_SECONDS = 7.0
CHECKPOINT_PIECE_BYTES = 400_000  # an alarm waits for the commit before it
CHECKPOINT_TURN_SECONDS = 5.0  # the longest that a checkpoint waits for those of other partitions
MAX_RETRY_SECONDS = 5.0
MAX_DOUBTS = 5  # takeovers, each over new connections, before a log is believed to have lost its end


@dataclass(frozen=True)
class _Parked:
    """State that was handed over in good order, in case the partition comes straight back."""

    ledger: Ledger
    progress_offset: int


class Partition:
    def __init__(self, source: TopicPartition, start: str, shared: Shared, group: Group) -> None:
        self.source, self._start, self._shared, self._group = source, start, shared, group
        self._keys = Keys(shared.settings.worker.group, source)
        self._home = shared.topics.home_of(source)
        self._parked: _Parked | None = None
        self._intake: Intake | None = None
        self._task: asyncio.Task[None] | None = None
        self._stopping = asyncio.Event()
        self._saving_until: float | None = None  # set once the last commits have begun
        self._progress_at = time.monotonic()
        self._unconfirmed: tuple[float, int] | None = None  # since when a position has awaited its commit
        self._doubts = 0

    @property
    def phase(self) -> str:
        return self._intake.phase if self._intake else "restoring"

    @property
    def progress_at(self) -> float:
        """Restoring and reading again and again is no progress while the same commit keeps failing."""
        intake, unconfirmed = self._intake, self._unconfirmed
        if unconfirmed:
            return unconfirmed[0]
        return max(self._progress_at, intake.progress_at if intake else 0)

    def start(self) -> "asyncio.Task[None]":
        self._stopping.clear()
        self._note_progress()
        self._unconfirmed = None
        self._task = asyncio.create_task(self._run(), name=f"streamcpd {self.source}")
        return self._task

    async def hand_over(self) -> None:
        """Commit what is left and stop, within HANDOVER_SECONDS."""
        if self._task is None:
            return
        task = self._task
        self._stopping.set()
        try:
            if self._intake:
                await asyncio.wait([task], timeout=HANDOVER_SECONDS)
                if not task.done():
                    text = "Kafka did not take the last commit. The next owner goes on from the one before."
                    self._shared.report.warning("handover_cut_short", text, self.source)
        finally:
            if not task.cancelling():
                task.cancel()
            await asyncio.wait([task])

    async def _run(self) -> None:
        is_confirmed, pause = True, 0.1
        while not self._stopping.is_set():
            began = time.monotonic()
            try:
                if not is_confirmed:
                    await self._group.confirm()
                await self._own()
            except (*KAFKA_ERRORS, LogMoved) as error:
                raise_if_permanent(error)
                self._shared.metrics.failures.labels(self.source.topic).inc()
                text = f"Going back to the last commit: {describe(error)}."
                self._shared.report.sparingly(
                    "partition_failed", text, self.source, kind=type(error).__name__
                )
                if not self._stopping.is_set():
                    pause = 0.1 if time.monotonic() - began > 60 else min(2 * pause, MAX_RETRY_SECONDS)
                    await asyncio.sleep(pause)
            is_confirmed = False

    async def _own(self) -> None:
        settings, began = self._shared.settings, time.monotonic()
        kind = ExactlyOnceWriter if settings.worker.delivery == "exactly-once" else AtLeastOnceWriter
        with Cluster(settings.connection) as cluster:
            async with kind(settings, self._shared.topics, self.source, self._group) as writer:
                reader = LogReader(cluster, self.source)
                with state_topic.explained(f"partition {self._home.partition} of {self._home.topic}"):
                    ledger = await self._take_over(cluster, reader)
                self._intake = intake = Intake(self.source, ledger, self._shared, began)
                try:
                    await self._work(reader, intake, writer)
                except BaseException:
                    del ledger.engine  # the traceback would hold its memory until a full collection
                    raise
                finally:
                    self._progress_at, self._intake = self.progress_at, None
                    intake.close()
                self._parked = _Parked(ledger, writer.progress_offset)

    async def _take_over(self, cluster: Cluster, reader: LogReader) -> Ledger:
        settings, keys = self._shared.settings, self._keys
        parked, self._parked = self._parked, None
        if parked:
            since = parked.progress_offset
            news = await state_topic.read_saved(cluster, self._home, keys, since, self._note_progress)
            if [record.offset for record in news.values()] != [since]:
                parked = None  # someone else has had the partition in between
        saved = (
            {} if parked else await state_topic.read_saved(cluster, self._home, keys, 0, self._note_progress)
        )
        last = parked.ledger.progress if parked else state_topic.pop_progress(saved, keys)

        group_offset = await cluster.group_offset(settings.worker.group, self.source)
        start, end = await reader.bounds()
        progress, notices, missed = resumption = resume(
            last, group_offset, Log(reader.topic_id, start, end), settings_digest(settings), self._start
        )
        if resumption.is_doubtful and self._doubts < MAX_DOUBTS:
            self._doubts += 1
            raise LogMoved("a broker shows less than was committed, and may be out of date")
        self._doubts = 0
        if self._unconfirmed and self._unconfirmed[1] > end:
            self._unconfirmed = None
        if parked:
            ledger = parked.ledger
            ledger.move(progress)
        else:
            engine = Engine(settings, self.source.topic, self.source.partition)
            await state_topic.restore_series(engine, saved, keys, progress.incarnation)
            ledger = Ledger(engine, keys, progress, settings.worker.checkpoint_interval.total_seconds())
        for notice in notices:
            self._shared.report.say(*notice, self.source)
        self._shared.metrics.missed.labels(self.source.topic).inc(missed)
        return ledger

    async def _work(self, reader: LogReader, intake: Intake, writer: Writer) -> None:
        """Read and commit side by side. Returns only if everything that was read has been committed."""
        self._saving_until = None
        committing = asyncio.create_task(self._commit(intake, writer))
        reading = asyncio.create_task(intake.read(reader))
        tasks = [committing, reading, asyncio.create_task(self._stopping.wait())]
        try:
            await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            if not reading.done():
                reading.cancel()  # it waits only between chunks, so the ledger is whole
            elif isinstance(reading.exception(), LogMoved):
                self._shared.report.warning("input_moved", f"Stopping: {reading.exception()}.", self.source)
                writer.has_input = False
            else:
                reading.result()
            intake.ledger.begin_checkpoint()
            self._saving_until = time.monotonic() + CHECKPOINT_SECONDS
            intake.has_news.set()
            await committing
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)

    async def _commit(self, intake: Intake, writer: Writer) -> None:
        ledger, interval = intake.ledger, self._shared.settings.worker.commit_interval.total_seconds()
        while True:
            intake.has_news.clear()
            began, saving_until = time.monotonic(), self._saving_until
            commit = self._next_commit(intake)
            intake.has_room.set()
            if commit:
                self._unconfirmed = self._unconfirmed or (began, commit.position)
                await writer.write(commit)
                if commit.position >= self._unconfirmed[1]:
                    self._unconfirmed = None
                self._shared.metrics.committed(self.source.topic, commit, time.monotonic() - began)
                text = f"Committed {len(commit.alarms)} alarms at offset {commit.position}."
                self._shared.report.say(logging.DEBUG, "committed", text, self.source)
            elif saving_until is not None:
                return
            if self._saving_until is None and not ledger.is_urgent:
                timer = asyncio.get_running_loop().call_later(interval, intake.has_news.set)
                await intake.has_news.wait()
                timer.cancel()

    def _next_commit(self, intake: Intake) -> Commit | None:
        ledger = intake.ledger
        if self._saving_until is not None:
            ledger.checkpoint_if_due()
            return ledger.take(COMMIT_BYTES if time.monotonic() < self._saving_until else 0)
        if intake.is_behind:
            ledger.checkpoint_if_due()
            return ledger.take(COMMIT_BYTES)
        # Partitions fall due together, and their checkpoints all at once would hold up alarms.
        is_turn_taken = any(other.is_checkpointing for other in self._shared.ledgers.values())
        ledger.checkpoint_if_due(CHECKPOINT_TURN_SECONDS if is_turn_taken else 0)
        return ledger.take(CHECKPOINT_PIECE_BYTES)

    def _note_progress(self) -> None:
        self._progress_at = time.monotonic()
