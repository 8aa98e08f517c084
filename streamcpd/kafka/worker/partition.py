"""The life of one input partition in a worker: fence, restore, replay, watch, hand over.

State in memory is trusted only while its writer is. After any failure both are dropped, the group is
asked whether the partition is still ours, and it is taken over afresh.
"""

import asyncio
import dataclasses
import logging
import math
import time
from typing import Any

from aiokafka import TopicPartition

from streamcpd.kafka.client.failures import KAFKA_ERRORS, describe, raise_if_permanent
from streamcpd.kafka.client.log_reader import LogMoved
from streamcpd.kafka.worker import state_topic
from streamcpd.kafka.worker.commit import Group, Writer, publish, writer_for
from streamcpd.kafka.worker.intake import Intake, PartitionIntake, SeriesAreSpread
from streamcpd.kafka.worker.ledger import Commit
from streamcpd.kafka.worker.merge import switch
from streamcpd.kafka.worker.shared import Shared
from streamcpd.kafka.worker.stall import Stall
from streamcpd.kafka.worker.takeover import Parked, Takeover

# A handover ends within the 10 s that container runtimes allow. A checkpoint that is cut short
# costs the next owner a longer replay, nothing more.
CHECKPOINT_SECONDS = 5.0
HANDOVER_SECONDS = 7.0
CHECKPOINT_PIECE_BYTES = 400_000  # an alarm waits for the commit before it
CHECKPOINT_TURN_SECONDS = 5.0  # the longest that a checkpoint waits for those of other partitions
MAX_RETRY_SECONDS = 5.0
BEHIND = 50_000  # offsets of lag, from which throughput matters more than latency
GATHER_SECONDS = 0.25  # between small commits, that far behind
PARTITIONS_PER_INTERVAL = 25  # with more, commit_interval grows in step, or commits would fill the core
STALL_SECONDS = 30.0


class Partition:
    def __init__(
        self, source: TopicPartition, shared: Shared, group: Group, stall: Stall | None = None
    ) -> None:
        self.source, self._shared, self._group = source, shared, group
        self.stall = dataclasses.replace(stall) if stall and stall.attempts else Stall()
        self._topic = shared.input(source.topic)
        self._takeover = Takeover(shared, self._note_progress, self._unblock)
        self._writer: Writer | None = None
        self._parked: Parked | None = None
        self._intake: Intake | None = None
        self._task: asyncio.Task[None] | None = None
        self._stopping = asyncio.Event()
        self._saving_until: float | None = None  # set once the last commits have begun
        self._progress_at = time.monotonic()
        self._unconfirmed: tuple[float, int] | None = None  # since when a position has awaited its commit
        self._is_standing_by = False
        self._outdated = shared.settings_replaced  # as of the present takeover

    @property
    def is_current(self) -> bool:
        """Whether it has been taken over under the present settings."""
        return self._is_standing_by or (self._intake is not None and not self._outdated.is_set())

    @property
    def is_caught_up(self) -> bool:
        return self._is_standing_by or bool(self._intake and self._intake.has_caught_up)

    @property
    def phase(self) -> str:
        intake = self._intake
        return intake.phase if intake else "merged" if self._is_standing_by else "restoring"

    @property
    def progress_at(self) -> float:
        """Restoring and reading again and again is no progress while the same commit keeps failing."""
        intake, unconfirmed, now = self._intake, self._unconfirmed, time.monotonic()
        if self._is_standing_by:
            return now
        own = unconfirmed[0] if unconfirmed else max(self._progress_at, intake.progress_at if intake else 0)
        return max(own, min(self._shared.cluster.pool.throttled_until, now))  # a restart lifts no quota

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
                    self._shared.report.sparingly("handover_cut_short", text, self.source)
        finally:
            if not task.cancelling():
                task.cancel()
            await asyncio.wait([task])

    def report_stall(self) -> None:
        """Call it often. Whatever the cause, input that waits with nothing committed is shown and logged."""
        intake, stall, worker = self._intake, self.stall, self._shared.settings.worker
        if self._is_standing_by or (intake and not (intake.lag or intake.wait or self._unconfirmed)):
            stall.end()
        seconds = time.monotonic() - stall.since
        self._shared.metrics.stalled.labels(*self.source).set(int(seconds))
        if seconds >= min(STALL_SECONDS, worker.stall_timeout.total_seconds() / 2) + self._commit_interval():
            text = f"Nothing has been committed for {seconds:.0f} s. {self._cause_of_stall()}"
            self._shared.report.sparingly("stalled", text, self.source)

    def _cause_of_stall(self) -> str:
        if self._intake and (wait := self._intake.wait):
            return wait.cause
        if self._shared.cluster.pool.throttled_until > self.stall.since:
            return "Kafka's quota holds the commits back."
        if self.stall.cause:
            return f"The last trouble was this: {self.stall.cause}."
        if self.stall.is_looping or self._stopping.is_set():
            return "The group keeps rebalancing. Look for a worker that restarts, or that cannot reach Kafka."
        if self._intake and self._intake.phase == "watching":
            return "Kafka is slow to answer, or the worker is short of CPU."
        return "Its state is still being restored, which waits for any transaction open in the state topic."

    async def _run(self) -> None:
        is_confirmed, pause = True, 0.1
        while not self._stopping.is_set():
            began = time.monotonic()
            self.stall.attempts += 1
            try:
                if not is_confirmed:
                    await self._group.confirm()
                await self._own()
            except (*KAFKA_ERRORS, LogMoved) as error:
                raise_if_permanent(error)
                self._shared.metrics.failures.labels(self.source.topic).inc()
                self._note_trouble(describe(error))
                text = f"Going back to the last commit: {describe(error)}."
                self._shared.report.sparingly(
                    "partition_failed", text, self.source, kind=type(error).__name__
                )
                if not self._stopping.is_set():
                    pause = 0.1 if time.monotonic() - began > 60 else min(2 * pause, MAX_RETRY_SECONDS)
                    await asyncio.sleep(pause)
            finally:
                self._is_standing_by = False
            is_confirmed = False

    async def _own(self) -> None:
        shared, began = self._shared, time.monotonic()
        self._outdated = shared.settings_replaced
        writer = self._writer = writer_for(
            shared.settings, shared.cluster, shared.topics, self.source, self._group
        )
        writer.producer.on_trouble = self._note_trouble
        intake = None
        if self.source.partition == 0 or not self._topic.is_merged:
            await writer.fence()
            with state_topic.explained(f"partition {writer.home.partition} of {writer.home.topic}"):
                intake = await self._take_over(writer)
            self._takeover.succeeded()
        if intake and not await self._watch(intake, writer, began):
            return
        if intake:
            await switch.ask_for_merge(self.source.topic, writer, self._takeover, self._group)
        shared.metrics.forget(
            self.source, keep_offsets=TopicPartition(self.source.topic, 0) in shared.ledgers
        )
        self._is_standing_by = True
        await switch.stand_by(self.source.topic, self._takeover, self._group)

    async def _take_over(self, writer: Writer) -> Intake | None:
        """None if another partition's owner reads this one."""
        takeover, source = self._takeover, self.source
        parked, self._parked = self._parked, None
        if parked and not self._topic.is_merged and await takeover.is_untouched(source, parked):
            return await takeover.unpark(source, parked.ledger)
        del parked
        saved = await takeover.read_saved(source)
        mark = state_topic.merge_mark(saved, takeover.keys(source))
        if not saved and source.partition:  # it may have been added to a topic that is merged
            mark = await takeover.merge_mark(source.topic)
        if mark is None:
            return await takeover.restore(source, saved)
        self._topic.is_merged = True
        del saved
        return (
            None if source.partition else await switch.take_over_topic(source, writer, takeover, self._group)
        )

    async def _unblock(self, home: TopicPartition, offset: int, producer_id: int) -> None:
        where = f"at offset {offset} of partition {home.partition} of {home.topic}"
        if self._writer and self._writer.producer.id == producer_id >= 0:
            text = f"Kafka has left an earlier owner's transaction open {where}. It is aborted and redone."
            self._shared.report.sparingly("transaction_left_open", text, self.source)
            await self._writer.abort_unmarked(home)
        else:
            self._note_trouble(
                f"its state lies behind a transaction that is open {where}. If that lasts over a minute, "
                "`kafka-transactions find-hanging` and `abort` end it"
            )

    async def _watch(self, intake: Intake, writer: Writer, began: float) -> bool:
        """Returns whether the topic is to be merged."""
        if self._unconfirmed and (
            not isinstance(intake, PartitionIntake) or self._unconfirmed[1] > intake.inlets[0].end
        ):
            self._unconfirmed = None  # that position may never be reached again
        intake.open(began)
        self._intake = intake
        try:
            is_spread = await self._work(intake, writer)
        except BaseException:
            del intake.ledger.engine  # the traceback would hold its memory until a full collection
            raise
        finally:
            self._progress_at, self._intake = self.progress_at, None
            self._shared.checkpointing.discard(self.source)
            intake.close()
        if is_spread or self._outdated.is_set():
            del intake.ledger.engine
        elif isinstance(intake, PartitionIntake):
            self._parked = Parked(intake.ledger, writer.progress_offset, self._outdated.is_set)
        return is_spread

    async def _work(self, intake: Intake, writer: Writer) -> bool:
        """Read and commit side by side. Returns only if everything that was read has been committed."""
        self._saving_until, is_spread = None, False
        committing = asyncio.create_task(self._commit(intake, writer))
        reading = asyncio.create_task(intake.read())
        tasks: list[asyncio.Task[Any]] = [committing, reading]
        tasks += [asyncio.create_task(event.wait()) for event in (self._stopping, self._outdated)]
        try:
            await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            if not reading.done():
                reading.cancel()  # it waits only between chunks, so the ledger is whole
            elif isinstance(reading.exception(), LogMoved):
                text = f"Looking at the partition anew: {reading.exception()}."
                self._shared.report.sparingly("input_moved", text, self.source)
                writer.has_input = False
            elif not (is_spread := isinstance(reading.exception(), SeriesAreSpread)):
                reading.result()
            intake.ledger.begin_checkpoint()
            # Nobody waits for a reload, and a replay under other settings could raise other alarms.
            is_reload = self._outdated.is_set() and not self._stopping.is_set()
            self._saving_until = math.inf if is_reload else time.monotonic() + CHECKPOINT_SECONDS
            intake.has_news.set()
            await committing
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)
        return is_spread

    async def _commit(self, intake: Intake, writer: Writer) -> None:
        ledger, position = intake.ledger, intake.ledger.progress.position
        while True:
            async with intake.learning:
                pass  # not in the gate, where other partitions would wait too
            async with self._shared.gate.turn() as weigh:
                if intake.learning.locked():
                    continue
                intake.has_news.clear()
                began, saving_until = time.monotonic(), self._saving_until
                commit = self._next_commit(intake)
                intake.has_room.set()
                if commit:
                    weigh(commit.size)
                    await self._write(commit, writer, began)
            if commit and (commit.position > position or commit.alarms):
                position = commit.position
                self.stall.end()
            if not commit and saving_until is not None:
                return
            if commit and self._may_gather(intake, commit):
                await asyncio.sleep(min(GATHER_SECONDS, self._commit_interval()))
            if self._saving_until is None and not ledger.is_urgent:
                timer = asyncio.get_running_loop().call_later(self._commit_interval(), intake.has_news.set)
                await intake.has_news.wait()
                timer.cancel()

    def _may_gather(self, intake: Intake, last: Commit) -> bool:
        """A backlog's alarms are late already, and a transaction for each would slow the catching up."""
        is_light = last.size < self._shared.gate.commit_bytes // 4 and not intake.ledger.is_checkpointing
        return is_light and intake.lag > BEHIND and self._saving_until is None

    async def _write(self, commit: Commit, writer: Writer, began: float) -> None:
        self._unconfirmed = self._unconfirmed or (began, commit.position)
        await publish(commit, writer, self._shared)
        if not self.stall.is_looping:
            self.stall.cause = ""
        if commit.position >= self._unconfirmed[1]:
            self._unconfirmed = None
        text = f"Committed {len(commit.alarms)} alarms, and the offsets {commit.offsets}."
        self._shared.report.say(logging.DEBUG, "committed", text, self.source)

    def _next_commit(self, intake: Intake) -> Commit | None:
        ledger, checkpointing = intake.ledger, self._shared.checkpointing
        piece = most = self._shared.gate.commit_bytes
        if self._saving_until is not None:
            ledger.checkpoint_if_due()
            piece *= time.monotonic() < self._saving_until
        elif intake.lag > BEHIND:
            ledger.checkpoint_if_due()
        else:  # partitions fall due together, and their checkpoints all at once would hold up alarms
            ledger.checkpoint_if_due(CHECKPOINT_TURN_SECONDS if checkpointing else 0)
            piece = min(piece, CHECKPOINT_PIECE_BYTES)
        commit = ledger.take(piece, most)
        (checkpointing.add if ledger.is_checkpointing else checkpointing.discard)(self.source)
        return commit

    def _commit_interval(self) -> float:
        interval = self._shared.settings.worker.commit_interval.total_seconds()
        return interval * max(len(self._shared.ledgers) / PARTITIONS_PER_INTERVAL, 1)

    def _note_trouble(self, cause: str) -> None:
        self.stall.cause = cause

    def _note_progress(self) -> None:
        self._progress_at = time.monotonic()
