"""What one input partition has yet to commit. No I/O.

Whichever commit turns out to be the last, a restore and a replay give the same state and the same
further alarms, because:

1. A series' state is saved together with all of its alarms that are not yet out, and they with it.
   So a replay skips the readings whose alarms are out, and raises those that are not.
2. `replay_from` moves to an offset only once every series changed before it has been saved.
3. A tombstone follows a checkpoint that began after the expiry, so no replay revives the series.
4. Dead letters go with the position that passes them, and a replay makes none.
5. What the decoder has learned goes with the next commit. Each lesson names the offset that it holds from.

Every commit is bounded, so a checkpoint or a flood of alarms is spread over many, and reading goes on.
"""

import math
import time
from collections.abc import Sequence
from operator import itemgetter
from typing import NamedTuple

from streamcpd.engine.alarm import SeriesAlarm
from streamcpd.engine.engine import Engine
from streamcpd.formats.plan.memory import Memory
from streamcpd.kafka.client.batches import NO_EPOCH
from streamcpd.kafka.control.records import Mute
from streamcpd.kafka.worker.dead_letters import DeadLetter
from streamcpd.kafka.worker.state_format import LESSON, Keys, Progress, Record, progress_record, series_record

COMMIT_BYTES = 2 << 20
MAX_WAITING_ALARMS = 2000
OFFSET_SECONDS = 1.0  # the longest that hurried commits go without the group's offsets

# A checkpoint waits until it is worth its cost: in bytes, and in the time that a replay would take.
STATE_BYTES_PER_INPUT_BYTE = 1.5
REPLAY_SECONDS = 1.0
REPLAY_SECONDS_PER_SERIES = 150e-6  # some five times what saving one takes
CHECKPOINT_SECONDS = 30.0
_RECORD_BYTES = 48  # what a snapshot gains on its way into the topic, beside the key's prefix
_ALARM_BYTES = 800


class Commit(NamedTuple):
    alarms: list[SeriesAlarm]
    dead_letters: list[DeadLetter]
    states: list[Record]
    progress: Record
    position: int
    offsets: dict[int, int]  # for the group, by input partition
    mutes: Sequence[Mute | None] = ()  # one for each alarm, added just before it is written

    @property
    def size(self) -> int:
        states = sum(len(key) + len(value or b"") for key, value in self.states)
        return states + _ALARM_BYTES * len(self.alarms) + sum(letter.size for letter in self.dead_letters)


class Ledger:
    def __init__(
        self, engine: Engine, memory: Memory, keys: Keys, progress: Progress, checkpoint_interval: float
    ) -> None:
        self.engine, self.memory = engine, memory
        self._keys, self._checkpoint_interval = keys, checkpoint_interval
        self.progress = progress
        self.cursor = progress.replay_from  # the next offset for the engine
        self._taken: Progress | None = None
        self._alarms: dict[str, list[tuple[int, SeriesAlarm]]] = {}  # each with its place in line
        self._raised = self._waiting_alarms = 0
        self._dead_letters: list[DeadLetter] = []
        self._dead_bytes = 0
        self._checkpoint_at: int | None = None
        self._to_save: list[str] = []
        self._expired: list[str] = []
        self._cost = 0  # of the next checkpoint in bytes, when it was last sized
        self._due_since: float | None = None
        self._offsets_at = -math.inf
        self._start_counting()

    @property
    def is_urgent(self) -> bool:
        return bool(self._alarms or self._dead_letters or self._expired) or self.is_checkpointing

    @property
    def is_checkpointing(self) -> bool:
        return self._checkpoint_at is not None

    @property
    def is_full(self) -> bool:
        return self._waiting_alarms > MAX_WAITING_ALARMS or self._dead_bytes > COMMIT_BYTES

    @property
    def is_replaying(self) -> bool:
        return self.cursor < self.progress.position

    def move(self, progress: Progress) -> None:
        """Go on after a takeover that found this ledger's last commit to be the last of all."""
        if progress.incarnation != self.progress.incarnation:
            self.engine.forget_offsets()
            self.memory.forget_offsets()
        if progress.incarnation != self.progress.incarnation or progress.replay_from > self.cursor:
            self.cursor, self._checkpoint_at, self._to_save = progress.replay_from, None, []
        self.progress, self._taken = progress, None

    def add_alarms(self, alarms: list[SeriesAlarm]) -> None:
        for alarm in alarms:
            self._raised += 1
            self._alarms.setdefault(alarm.series, []).append((self._raised, alarm))
        self._waiting_alarms += len(alarms)

    def add_dead_letter(self, letter: DeadLetter) -> None:
        self._dead_letters.append(letter)
        self._dead_bytes += letter.size

    def advance(self, next_offset: int, size: int, seconds: float, epoch: int = NO_EPOCH) -> None:
        """The engine has had everything before `next_offset`, which was `size` bytes and took `seconds`."""
        self.cursor = next_offset
        self._input_bytes += size
        self._work += seconds
        if next_offset > self.progress.position:
            self.progress = self.progress._replace(position=next_offset, epoch=epoch)

    def expire(self, now: int) -> int | None:
        """The number of series forgotten, or None if earlier work has to be committed first."""
        if self._alarms or self._expired or self.is_checkpointing:
            return None
        self._expired = self.engine.expire(now)
        if self._expired:
            self.memory.forget(self._expired)
            self.begin_checkpoint()
        return len(self._expired)

    def checkpoint_if_due(self, patience: float = 0.0) -> None:
        """Begin one that has been due for `patience` seconds."""
        if self.is_checkpointing or self.cursor == self.progress.replay_from:
            return
        if self._due_since is None and self._is_due():
            self._due_since = time.monotonic()
        if self._due_since is not None and time.monotonic() - self._due_since >= patience:
            self.begin_checkpoint()

    def begin_checkpoint(self) -> None:
        self._checkpoint_at, self._to_save = self.cursor, self.engine.touched()
        self._start_counting()

    def take(self, piece: int, most: int | None = None) -> Commit | None:
        """The next commit, if there is news: about `piece` bytes of a checkpoint, and `most` for alarms."""
        safe_from = self.progress.replay_from  # this commit may fail, or be stored in part
        alarms: list[tuple[int, SeriesAlarm]] = []
        states: dict[str, Record] = {}
        size = 0

        def save(series: str) -> None:
            nonlocal size
            if series not in states:
                key = self._keys.of_series(series)
                states[series] = key, None
                if series in self.engine:
                    states[series] = series_record(key, self.progress.incarnation, self._snapshot(series))
                size += _ALARM_BYTES * len(self._alarms.get(series, ()))
                alarms.extend(self._alarms.pop(series, ()))
                size += len(key) + len(states[series][1] or b"") + _RECORD_BYTES

        for series in list(self._alarms):
            if size < (most or COMMIT_BYTES):
                save(series)
        # A checkpoint gets room of its own, or a flood of alarms would hold it up for ever.
        room = size + piece
        while self._to_save and size < room:
            save(self._to_save.pop())
        if self._checkpoint_at is not None and not self._to_save:
            self.progress, self._checkpoint_at = self.progress._replace(replay_from=self._checkpoint_at), None
        while self._expired and self._checkpoint_at is None and size < room:
            save(self._expired.pop())

        records = [*self._preconditions(safe_from), *states.values()]
        if not records and not self._dead_letters and self.progress == self._taken:
            return None
        letters, self._dead_letters, self._dead_bytes = self._dead_letters, [], 0
        self._taken = self.progress
        self._waiting_alarms -= len(alarms)
        in_order = [alarm for _, alarm in sorted(alarms, key=itemgetter(0))]
        progress = progress_record(self._keys, self.progress)
        offsets = self._offsets_if_due(is_hurried=bool(alarms) or self.is_checkpointing)
        return Commit(in_order, letters, records, progress, self.progress.position, offsets)

    def _offsets_if_due(self, is_hurried: bool) -> dict[int, int]:
        """They take two of a commit's five round trips, so a commit that holds up alarms leaves them out."""
        if is_hurried and time.monotonic() - self._offsets_at < OFFSET_SECONDS:
            self._taken = None  # so that another commit follows
            return {}
        self._offsets_at = time.monotonic()
        return self._offsets()

    def _snapshot(self, series: str) -> bytes:
        return self.engine.snapshot(series)

    def _preconditions(self, replay_from: int) -> list[Record]:
        """What a replay needs to give the series the same readings, so it is stored ahead of them."""
        lessons = [
            (self._keys.of(LESSON, name), data) for name, data in self.memory.take_changes(replay_from)
        ]
        incarnation = self.progress.incarnation
        return [
            (key, None) if data is None else series_record(key, incarnation, data) for key, data in lessons
        ]

    def _offsets(self) -> dict[int, int]:
        return {self._keys.partition: self.progress.position}

    def _is_due(self) -> bool:
        age = time.monotonic() - self._counting_since
        if age >= self._checkpoint_interval:
            return True
        allowance = self._input_bytes * STATE_BYTES_PER_INPUT_BYTE
        is_slow_to_replay = self._work >= max(REPLAY_SECONDS, len(self.engine) * REPLAY_SECONDS_PER_SERIES)
        if not (is_slow_to_replay or age >= CHECKPOINT_SECONDS) or allowance < self._cost:
            return False
        # Sizing looks at every series, so it is repeated only when the last result has been earned.
        framing = len(self.engine.touched()) * (len(self._keys.prefix) + _RECORD_BYTES)
        self._cost = self.engine.touched_bytes() + framing
        return allowance >= self._cost

    def _start_counting(self) -> None:
        self._counting_since, self._input_bytes, self._work = time.monotonic(), 0, 0.0
        self._cost, self._due_since = 0, None
