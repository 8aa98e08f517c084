"""Applies plans to entries, one at a time. This is the definition that `by_column` must agree with."""

import math
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from streamcpd.formats.plan.clocks import DAY, PLAIN_FROM, PLAIN_TO, is_believable
from streamcpd.formats.plan.drafts import (
    DECLARES_ALIAS,
    INTEGER,
    MARK,
    USES_ALIAS,
    draft_channel,
    shown,
    unmarked,
)
from streamcpd.formats.plan.fields import NOT_ASKED_FOR, Named, Plan
from streamcpd.formats.plan.identifying import is_random, is_row_key
from streamcpd.formats.plan.identity import THE_KEY, Chosen, parts_for
from streamcpd.formats.plan.measures import KINDS_OF_HOUSEKEEPING
from streamcpd.formats.plan.patterns import find
from streamcpd.formats.plan.rules import Rules, is_flagged, naming_cell
from streamcpd.formats.plan.series_names import checked, fitted, key_name
from streamcpd.formats.producers.entries import Entry
from streamcpd.formats.readings import Channel, Readings, Refusal
from streamcpd.formats.refusals import Refused, listed, quoted
from streamcpd.formats.reshaping import Decoded
from streamcpd.formats.values.numbers import to_number
from streamcpd.formats.values.times import AMBIGUOUS
from streamcpd.limits import MAX_CHANNELS, MAX_TIME, MIN_TIME, NO_TIME
from streamcpd.settings.reading import NONE

AMBIGUITY = "day and month cannot be told apart"
THE_FORMAT, THE_RECORD = "the format", "the record's timestamp"
NOT_A_NUMBER = "not a number"

Key = bytes | str | None  # text once it has been decoded


class Trace(NamedTuple):
    """How one entry was read, for those who describe a plan or check it."""

    entry: Entry
    key: Key
    left_out: dict[str, str]
    series: str = ""  # a draft; empty if the entry gave no reading
    series_by: tuple[str, ...] = ()
    time: int = NO_TIME
    time_by: str = ""
    record_time: int = NO_TIME
    values: Mapping[Channel, float] = MappingProxyType({})
    watched: frozenset[str] = frozenset()  # the fields that the values are from
    flagged: frozenset[str] = frozenset()  # those of them that are gaps, for a flag or a code


class Rows:
    """Collects draft readings, refusals and notices. Places must not decrease."""

    def __init__(self, rules: Rules, traces: list[Trace] | None = None) -> None:
        self._rules, self._traces = rules, traces
        self._series: list[str] = []
        self._times: list[int] = []
        self._places: list[int] = []
        self._starts = [0]
        self._ids: list[int] = []
        self._values: list[float] = []
        self._channels: dict[Channel, int] = {}
        self._refusals: dict[int, Refusal] = {}
        self._notices: dict[int, Refusal] = {}

    def refuse(self, place: int, refused: Refused) -> None:
        self._refusals.setdefault(place, Refusal(place, refused.reason, refused.detail))

    def add(self, entry: Entry, place: int, key: Key = None, record_time: int = NO_TIME) -> None:
        try:
            self._add(entry, place, key, record_time)
        except Refused as refused:
            self.refuse(place, refused)

    def finish(self) -> Decoded:
        readings = Readings(
            series=self._series,
            times=np.array(self._times, np.int64),
            offsets=np.array(self._places, np.int64),
            starts=np.array(self._starts, np.int64),
            channel_ids=np.array(self._ids, np.int32),
            values=np.array(self._values, np.float64),
            channels=list(self._channels),
        )
        return Decoded(readings, list(self._refusals.values()), list(self._notices.values()))

    def sound_readings(self) -> list[tuple[str, int, list[tuple[Channel, float]]]] | None:
        """Series, times and values, unless there is a refusal or a notice."""
        if self._refusals or self._notices:
            return None
        cells = list(zip(map(list(self._channels).__getitem__, self._ids), self._values, strict=True))
        spans = zip(self._series, self._times, self._starts, self._starts[1:], strict=False)
        return [(series, time, cells[start:end]) for series, time, start, end in spans]

    def _add(self, entry: Entry, place: int, key: Key, record_time: int) -> None:
        rules, fields = self._rules, entry.fields
        plan = rules.plan(entry)
        numbers = {
            name: number
            for name in plan.channels
            if (number := to_number(fields[name], name in plan.asked_for)) is not None
            and not (name in plan.labels and type(fields[name]) is str)
        }
        if not numbers and not entry.aliases:
            self._pass_over(entry, plan, place, key)
            return
        named = self._name(entry, plan, key)
        channels: dict[str, Any] = plan.channels
        if named.channels:
            channels = dict(zip(channels, named.channels, strict=True))
            numbers = {name: number for name, number in numbers.items() if channels[name]}
            if not numbers:
                self._trace(Trace(entry, key, dict(named.left_out)))
                return
        bad = _flagged(plan, fields) if plan.flags else ()
        if entry.counters:
            channels = channels | {
                name: Channel(shown(channels[name]).name, True) for name in entry.counters & numbers.keys()
            }
        values = {channels[name]: x for name, x in numbers.items() if math.isfinite(x) and name not in bad}
        if entry.aliases:
            values = _with_aliases(entry, {name: channels[name] for name in numbers}, values)
        if entry.integers:
            values = _with_integers(entry, values)
        if (
            len(values) > rules.max_channels
            and (count := sum(map(math.isfinite, values.values()))) > rules.max_channels
        ):
            raise Refused(
                "too_many_channels",
                f"A reading has {count:,} channels; a series can have {MAX_CHANNELS}. "
                "Narrow them with the setting fields or ignore, or set split_fields.",
            )
        time, time_by = self._time_of(entry, plan, place, record_time)
        if time == NO_TIME and record_time != NO_TIME:
            time, time_by = record_time, THE_RECORD
            if entry.shift and rules.settings.time_field is None:
                time = min(record_time + round(max(entry.shift * 1e6, -record_time)), MAX_TIME)
        if self._traces is not None:
            left_out = plan.left_out | dict.fromkeys(plan.channels.keys() - numbers.keys(), NOT_A_NUMBER)
            used = {*named.by, time_by, *(plan.identity.metrics if named.channels else ())}
            left_out = {name: why for name, why in left_out.items() if name not in used}
            flagged = frozenset(name for name, x in numbers.items() if name in bad or rules.is_code(x))
            sound = {channel: x for channel, x in values.items() if math.isfinite(x) and not rules.is_code(x)}
            when = time, time_by, record_time
            self._trace(
                Trace(entry, key, left_out, named.series, named.by, *when, sound, frozenset(numbers), flagged)
            )
        self._series.append(named.series)
        self._times.append(time)
        self._places.append(place)
        known = self._channels
        for channel in values:
            self._ids.append(known.setdefault(channel, len(known)))
        self._values += values.values()
        self._starts.append(len(self._values))

    def _trace(self, trace: Trace) -> None:
        if self._traces is not None:
            self._traces.append(trace)

    def _pass_over(self, entry: Entry, plan: Plan, place: int, key: Key) -> None:
        fields, whys = entry.fields, set(plan.left_out.values())
        left_out = plan.left_out | dict.fromkeys(plan.channels, NOT_A_NUMBER)
        self._trace(Trace(entry, key, left_out))
        if NOT_ASKED_FOR in whys and not plan.asked_for:
            detail = f"None of the fields {listed(fields)} is watched. See the settings fields and ignore."
            self._notices.setdefault(place, Refusal(place, "no_watched_field", detail))
        # Metrics agents mix status texts in as a matter of course, and devices report on their health.
        elif entry.series is None and not entry.is_aside and whys.isdisjoint(KINDS_OF_HOUSEKEEPING):
            raise _no_numbers(fields, plan)

    def _name(self, entry: Entry, plan: Plan, key: Key) -> Named:
        planner, identity, fields = self._rules.planner, plan.identity, entry.fields
        wanted = planner.series_fields
        if (
            wanted
            and entry.tags
            and (entry.series is not None or not all(parts_for(n, fields)[0] for n in wanted))
        ):
            cells = {**fields, **entry.tags}
            chosen = Chosen(wanted, cells, ())
            name = chosen.name(
                key_text(key) if chosen.uses_key else None, [cells[each] for each in chosen.fields]
            )
            return Named(name.series, name.by, None)
        if entry.series and not self._rules.settings.series_field:
            series = checked(entry.series)
            # A name such as `temp` may be every device's, and then only the key tells them apart.
            if entry.is_local and (text := key_text(key, "")) and not (is_random(text) or is_row_key(text)):
                planner.has_drafts = True
                return Named(series + MARK + fitted(f"{text}/{series}"), (THE_FORMAT, THE_KEY), None)
            return Named(series, (THE_FORMAT,), None)
        text = key_text(key) if identity.uses_key else None
        return planner.name(plan, (text, *[naming_cell(fields[name]) for name in identity.fields]))

    def _time_of(self, entry: Entry, plan: Plan, place: int, record_time: int) -> tuple[int, str]:
        reader, wanted, fields = self._rules.times, self._rules.settings.time_field, entry.fields
        if entry.series is not None and wanted is None:
            candidates = [(THE_FORMAT, entry.time)]
        elif plan.times:
            candidates = [(name, fields[name]) for name in plan.times]
        elif wanted not in (None, NONE):
            candidates = [(str(wanted), entry.tags.get(find(str(wanted), entry.tags) or ""))]
        else:
            return NO_TIME, ""
        found, trouble = (NO_TIME, ""), None
        for name, value in candidates:
            time = (
                reader.pair(value, fields[plan.clock])
                if plan.clock and name == plan.time
                else reader.one(value)
            )
            if time < MIN_TIME:
                if time != NO_TIME:
                    trouble = trouble or Refusal(place, "unreadable_time", time_trouble(value, time))
            elif (
                not PLAIN_FROM <= time <= PLAIN_TO
                and self._rules.checks_times
                and not is_believable(time, to_number(value) is not None, record_time)
            ):
                trouble = trouble or Refusal(place, "doubtful_time", _doubt(name, value))
            elif not plan.times_compete or record_time == NO_TIME or abs(time - record_time) < DAY:
                return time, name
            elif not found[1]:
                found = time, name
        if trouble and not found[1]:
            self._notices.setdefault(place, trouble)
        return found


def _flagged(plan: Plan, fields: dict[str, Any]) -> set[str]:
    return {name for flag, about in plan.flags.items() if is_flagged(flag, fields[flag]) for name in about}


def time_trouble(value: Any, outcome: int) -> str:
    if outcome == AMBIGUOUS:
        return f"In {quoted(value)} {AMBIGUITY}. Set date_order to dmy or mdy."
    return f"{quoted(value)} is not a time that can be read. Set time_format, or time_field to another field."


def _doubt(name: str, value: Any) -> str:
    setting = "time_format" if name == THE_FORMAT else f"time_field to {quoted(name)}"
    return (
        f"The time {quoted(value)} is years from the record's timestamp, like an uptime or a clock that was "
        f"never set, so the record's is used. If it is right, set {setting}."
    )


def key_text(key: Key, if_refused: str | None = None) -> str | None:
    try:
        return key if isinstance(key, str) else key_name(key)
    except Refused:
        if if_refused is None:
            raise
        return if_refused


def _with_aliases(
    entry: Entry, channels: dict[str, Channel], values: dict[Channel, float]
) -> dict[Channel, float]:
    """A birth says for each alias what becomes of it, even where it has no value or is not watched."""
    for name, alias in entry.aliases.items():
        channel = channels.get(name)
        value = values.pop(channel, math.nan) if channel else math.nan
        if alias.startswith(USES_ALIAS):
            number = to_number(entry.fields[name])
            values[draft_channel(Channel(unmarked(name)), alias)] = math.nan if number is None else number
        else:
            values[draft_channel(channel or Channel(""), DECLARES_ALIAS + alias)] = value
    return values


def _with_integers(entry: Entry, values: dict[Channel, float]) -> dict[Channel, float]:
    marks = {unmarked(name).strip(): INTEGER + unmarked(mark) for name, mark in entry.integers.items()}
    return {
        draft_channel(channel, mark) if (mark := marks.get(shown(channel).name.strip())) else channel: value
        for channel, value in values.items()
    }


def _no_numbers(fields: dict[str, Any], plan: Plan) -> Refused:
    if plan.channels:
        name = min(plan.channels)
        return Refused("no_numbers", f"No field holds a number: {quoted(name)} is {quoted(fields[name])}.")
    if not fields:
        return Refused("no_numbers", "The message has no fields.")
    return Refused(
        "no_numbers",
        f"The fields ({listed(sorted(fields))}) are all times, ids or labels. Set fields to watch one.",
    )
