"""The series of one partition or file.

Alarms depend only on each series' own readings and settings: not on how they are batched, on the
order of fields, or on a snapshot and restore in between. Only expiry and silence look at the clock,
and the caller brings it.
"""

import dataclasses
import fnmatch
import re
from collections import Counter
from collections.abc import Callable, Iterator
from datetime import timedelta
from operator import itemgetter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamcpd.detector import snapshot
from streamcpd.detector.alarm import Alarm
from streamcpd.detector.bank import NO_TRACE, Bank, Batch, Raised
from streamcpd.detector.channel import RESTART, WARM_UP
from streamcpd.detector.parallel import ParallelBank
from streamcpd.engine.alarm import SeriesAlarm
from streamcpd.engine.row_finder import UNKNOWN, RowFinder
from streamcpd.errors import SettingsError, StateError
from streamcpd.formats.readings import Channel, Readings, Refusal
from streamcpd.limits import MAX_CHANNELS, MAX_CROSS_CHANNELS, MAX_TIME, MIN_TIME, NO_TIME
from streamcpd.settings.load import Settings
from streamcpd.text import printable

MICROSECOND = timedelta(microseconds=1)
DAY = timedelta(days=1) // MICROSECOND
MOST_AT_ONCE = 20_000  # series that expire or fall silent in one call, so that the caller stays responsive


class Outcome(NamedTuple):
    alarms: list[SeriesAlarm]
    refusals: list[Refusal]
    new_series: list[str]
    held_back: int = 0  # changes that were not reported, being routine


class Engine:
    def __init__(self, settings: Settings, topic: str | None = None, partition: int | None = None) -> None:
        self._limits, self._topic, self._partition = settings.series, topic, partition
        # A file has no topic, so only rules for every topic apply to it.
        self._rule_numbers = [
            number
            for number, rule in enumerate(settings.rules)
            if fnmatch.fnmatchcase(topic or "", rule.topic)
        ]
        rules = [settings.rules[number] for number in self._rule_numbers]
        spans = [*(rule.silence_after for rule in rules), settings.series.silence_after]
        self._silence_limits = np.array([span // MICROSECOND if span else 0 for span in spans])  # by profile
        self._patterns = [re.compile(fnmatch.translate(rule.series)) for rule in rules]
        bank = ParallelBank if topic is None else Bank  # a worker is scaled by starting more of them
        self._bank = bank([*(rule.detector for rule in rules), settings.detector])
        self._rows: dict[str, int] = {}
        self._finder = RowFinder(self._rows)
        self._names: dict[int, str] = {}
        self._silent: set[int] = set()  # rows
        self._has_seen_times = topic is not None  # every Kafka record has one
        self._names_in_use = self._held_back = 0
        # For readings merged from several partitions: from a series, the offset that the engine was given
        # and whether the alarm is a silence, to the partition and offset in the user's topic.
        self.locate: Callable[[str, int, bool], tuple[int, int]] | None = None

    def __len__(self) -> int:
        return len(self._rows)

    def __contains__(self, series: str) -> bool:
        return series in self._rows

    def __iter__(self) -> Iterator[str]:
        return iter(self._rows)

    def process(self, readings: Readings, now: int = 0, trace: NDArray[np.float64] | None = None) -> Outcome:
        """`now` is the wall clock in microseconds. `trace` gets each reading's S_t over its threshold."""
        if trace is not None and len(trace) != len(readings):
            raise ValueError("trace needs one place for each reading")
        rows = self._finder.find(readings.series)
        new_series, refusals = self._admit(readings, rows) if len(rows) and rows.min() < 0 else ([], [])
        self._require_times(readings, rows)
        ids = np.array([self._bank.names.id(channel) for channel in readings.channels], np.int64)
        whole = (_plain(array, np.int64) for array in (readings.times, readings.offsets, readings.starts))
        batch = Batch(rows, *whole, ids[readings.channel_ids], _plain(readings.values, np.float64))  # type: ignore[call-arg]
        too_many = (
            f"would have over {MAX_CHANNELS} channels ({MAX_CROSS_CHANNELS} with basis=cross). Set fields."
        )
        returns, alarms = self._returns(readings, rows, now) if self._silent else {}, []
        for event in self._bank.advance(batch, now, NO_TRACE if trace is None else trace):
            if isinstance(event, Raised):
                alarms.append((event.position, self._alarm(readings, event)))
            else:
                refusals.append(_refusal(readings, event, "too_many_channels", too_many))
        if returns := {row: its for row, its in returns.items() if not self._bank.series["silent"][row]}:
            self._silent -= returns.keys()  # the others' readings were refused
            alarms = sorted([*returns.values(), *alarms], key=itemgetter(0))
        self._forget_unused_names()
        held_back = max(self._bank.held_back - self._held_back, 0)
        self._held_back += held_back
        return Outcome([alarm for _, alarm in alarms], sorted(refusals), new_series, held_back)

    def snapshot(self, series: str) -> bytes:
        row = self._rows[series]
        self._bank.series["touched"][row] = False
        return snapshot.save(self._bank, row)

    def restore(self, series: str, data: bytes) -> None:
        """Replace a series' state. Readings that it already includes are skipped from then on."""
        [row] = self._bank.add_series([self._profile(series)])
        try:
            snapshot.load(self._bank, row, data)
        except StateError:
            self._bank.remove_series(row)
            raise
        if series in self._rows:
            self._remove(series)
        self._rows[series], self._names[row] = row, series
        if self._bank.series["silent"][row]:
            self._silent.add(row)
        if self._bank.series["readings"][row]:
            self._bank.series["next_offset"][row] = self.last_offset(series) + 1

    def readings(self, series: str) -> int:
        return int(self._bank.series["readings"].item(self._rows[series]))

    def last_offset(self, series: str) -> int:
        return int(self._bank.series["last_offset"].item(self._rows[series]))

    def forget_offsets(self) -> None:
        """For a topic that was made anew: skip nothing, and have every series saved again."""
        series, rows = self._bank.series, list(self._names)
        series["next_offset"][rows], series["last_offset"][rows], series["touched"][rows] = 0, -1, True

    def touched(self) -> list[str]:
        """The series that have changed since their last snapshot or restore."""
        return self._named(self._bank.series["touched"])

    def touched_bytes(self) -> int:
        """About the size of the snapshots of `touched()`."""
        series = self._bank.series
        touched = series["touched"] != 0
        slots = int(series["channel_count"][touched].sum() + series["pair_count"][touched].sum())
        slot_bytes = snapshot.CHANNEL_BYTES + int(self._bank.seasons[0].nbytes)
        return int(touched.sum()) * snapshot.SERIES_BYTES + slots * slot_bytes

    def series_by_state(self) -> dict[str, int]:
        series = self._bank.series
        silent = series["silent"] != 0
        watching = ~silent & (series["readings"] > WARM_UP)
        restarting = (
            watching & (series["alarms"] > 0) & (series["readings"] - series["alarm_index"] <= RESTART)
        )
        counts = {"watching": watching & ~restarting, "restarting": restarting, "silent": silent}
        totals = {state: int(np.count_nonzero(which)) for state, which in counts.items()}
        return {"warming_up": len(self) - sum(totals.values()), **totals}

    def series_by_rule(self) -> Counter[int]:
        """By the rule's place in the settings."""
        profiles = self._bank.series["profile"][list(self._names)]
        counts = np.bincount(profiles, minlength=len(self._rule_numbers)).tolist()
        return Counter(dict(zip(self._rule_numbers, counts, strict=False)))

    def false_alarms_a_day(self) -> float:
        """As `arl` allows them, over the series whose rate is known."""
        rows = np.flatnonzero(self._bank.series["interval"] > 0)
        chosen, profiles = self._bank.series["profile"][rows], self._bank.profiles
        units = np.where(profiles["arl_timed"][chosen], 1, self._bank.series["interval"][rows])
        return float((DAY / (profiles["arl"][chosen] * units))[np.isnan(profiles["threshold"][chosen])].sum())

    def reset(self, series: str, time: int, now: int) -> SeriesAlarm | None:
        """Have a series learn afresh. If it has ever alarmed, an alarm tells readers that this is over."""
        old, readings = self._bank.series[self._rows[series]].copy(), self.readings(series)
        self._remove(series)
        [row] = self._bank.add_series([int(old["profile"])])
        self._rows[series], self._names[row] = row, series
        fresh = self._bank.series[row]
        for name in ("last_offset", "next_offset", "last_time"):
            fresh[name] = old[name]
        fresh["last_seen"], fresh["touched"] = now, True  # a new sensor that never sends falls silent
        if not (old["alarms"] or old["silent"]):
            return None
        index = max(readings - 1, 0)
        alarm = Alarm(kind="reset", index=index, change_index=readings, statistic=0, threshold=0, channels=())
        return self._located(series, alarm, int(old["last_offset"]), time, time)

    def expire(self, now: int) -> list[str]:
        """Forget the series that have been idle for `expire_after`, and return them."""
        idle = now - self._bank.series["last_seen"] > self._limits.expire_after // MICROSECOND
        expired = self._named(idle)[:MOST_AT_ONCE]
        for series in expired:
            self._remove(series)
        return expired

    def silences(self, now: int) -> list[SeriesAlarm]:
        """One alarm for each series that has newly gone `silence_after` with no reading."""
        if not self._silence_limits.any():
            return []
        states = self._bank.series
        limits = self._silence_limits[states["profile"]]
        is_awaited = (limits > 0) & (states["silent"] == 0) & ((states["readings"] | states["last_seen"]) > 0)
        newly_silent = self._named(is_awaited & (now - states["last_seen"] > limits))[:MOST_AT_ONCE]
        rows = [self._rows[series] for series in newly_silent]
        states["silent"][rows] = states["touched"][rows] = True
        self._silent.update(rows)
        return [self._silence(row, now) for row in rows]

    def _silence(self, row: int, now: int) -> SeriesAlarm:
        state = self._bank.series[row]
        alarm = Alarm(
            kind="silence",
            index=max(int(state["readings"]) - 1, 0),
            change_index=int(state["readings"]),
            statistic=(now - int(state["last_seen"])) / 1e6,
            threshold=int(self._silence_limits[state["profile"]]) / 1e6,
            channels=(),
        )
        return self._located(self._names[row], alarm, int(state["last_offset"]), now, int(state["last_time"]))

    def _returns(
        self, readings: Readings, rows: NDArray[np.int64], now: int
    ) -> dict[int, tuple[int, SeriesAlarm]]:
        """By row, the first reading of each silent series, and the alarm that says that it sends again."""
        states, returns = self._bank.series, {}
        for i in np.flatnonzero((states["silent"][rows] != 0) & (rows >= 0)).tolist():
            row, offset, time = int(rows[i]), int(readings.offsets[i]), int(readings.times[i])
            if row not in returns and offset >= states["next_offset"][row]:
                silence = self._silence(row, now)
                index, last = silence.alarm.change_index, silence.alarm.index
                alarm = Alarm(
                    kind="resumed",
                    index=index,
                    change_index=index,
                    statistic=0,
                    threshold=0,
                    channels=(),
                    resolves_index=last,
                )
                located = self._located(silence.series, alarm, offset, time, time)
                returns[row] = i, dataclasses.replace(located, resolves=silence.id)
        return returns

    def _admit(self, readings: Readings, rows: NDArray[np.int64]) -> tuple[list[str], list[Refusal]]:
        """Give new series rows, in order of arrival, while there is room."""
        positions = np.flatnonzero(rows < 0).tolist()
        strangers = [readings.series[i] for i in positions]
        admitted = list(dict.fromkeys(strangers))[: max(self._limits.max_series - len(self), 0)]
        added = self._bank.add_series([self._profile(series) for series in admitted])
        self._rows.update(zip(admitted, added, strict=True))
        self._names.update(zip(added, admitted, strict=True))
        rows[positions] = [self._rows.get(series, UNKNOWN) for series in strangers]
        full = f"is new, and there are already {len(self):,} series. Raise max_series, or check the keys."
        return admitted, [
            _refusal(readings, i, "too_many_series", full) for i in np.flatnonzero(rows < 0).tolist()
        ]

    def _profile(self, series: str) -> int:
        for position, pattern in enumerate(self._patterns):
            if pattern.match(series):
                return position
        return len(self._patterns)

    def _require_times(self, readings: Readings, rows: NDArray[np.int64]) -> None:
        self._has_seen_times = self._has_seen_times or bool((readings.times != NO_TIME).any())
        if not self._has_seen_times:
            for name in ("arl", "period", "cooldown"):
                timed = self._bank.profiles[f"{name}_timed"]
                if timed.any() and timed[self._bank.series["profile"][rows[rows >= 0]]].any():
                    raise SettingsError(
                        f"{name} is a time, but these readings have none. Give it in readings."
                    )

    def _forget_unused_names(self) -> None:
        """Refused and expired series leave channel names behind. Sweeping costs O(1) a name."""
        if len(self._bank.names) > 2 * self._names_in_use + len(self._bank.channels) + 1000:
            self._bank.names.keep_only(np.unique(self._bank.channels["name"]).tolist())
            self._names_in_use = len(self._bank.names)

    def _named(self, chosen: NDArray[np.bool_]) -> list[str]:
        return [self._names[row] for row in np.flatnonzero(chosen).tolist() if row in self._names]

    def _remove(self, series: str) -> None:
        row = self._rows.pop(series)
        self._finder.forget(series)
        self._silent.discard(row)
        del self._names[row]
        self._bank.remove_series(row)

    def _alarm(self, readings: Readings, raised: Raised) -> SeriesAlarm:
        i = raised.position
        offset, time = int(readings.offsets[i]), int(readings.times[i])
        alarm = self._located(readings.series[i], raised.alarm, offset, time, raised.change_time)
        self._bank.set_id(raised, bytes.fromhex(alarm.id))
        return dataclasses.replace(alarm, resolves=raised.resolved_id.hex()) if raised.resolved_id else alarm

    def _located(self, series: str, alarm: Alarm, offset: int, time: int, change_time: int) -> SeriesAlarm:
        partition = self._partition
        if self.locate:
            partition, offset = self.locate(series, offset, alarm.kind == "silence")
        return SeriesAlarm(
            series=series,
            alarm=alarm,
            time=time if MIN_TIME <= time <= MAX_TIME else None,
            change_time=change_time if MIN_TIME <= change_time <= MAX_TIME else None,
            topic=self._topic,
            partition=partition,
            offset=offset,
        )


def _refusal(readings: Readings, position: int, reason: str, detail: str) -> Refusal:
    series = printable(readings.series[position], 100)
    return Refusal(int(readings.offsets[position]), reason, f"The series '{series}' {detail}")


def _plain(array: NDArray[np.generic], kind: type) -> NDArray[np.generic]:
    """Any other layout, or a read-only array, would have Numba compile the kernel again."""
    return np.require(array, kind, ["C", "W", "A"])


def compile_kernels() -> None:
    """Block until Numba has compiled or loaded all that an engine calls."""
    step = np.repeat([[0.0], [1.0]], 100, axis=0)
    Engine(Settings()).process(Readings.from_table([""] * 200, [Channel("value")], step, np.arange(200)))
