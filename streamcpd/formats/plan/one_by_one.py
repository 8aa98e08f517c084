"""Entries to readings, one at a time. This is the definition that `columns` must agree with."""

import math
from typing import Any, NamedTuple

import numpy as np

from streamcpd.formats.plan.fields import Plan, Planner, find, name_too_long
from streamcpd.formats.plan.series_names import DEFAULT_SERIES, checked, key_name, value_name
from streamcpd.formats.producers.entries import Entry
from streamcpd.formats.readings import Channel, Readings, Refusal
from streamcpd.formats.refusals import MAX_NAME_LENGTH, Refused, listed, quoted
from streamcpd.formats.reshaping import Decoded
from streamcpd.formats.values.numbers import to_number
from streamcpd.formats.values.times import AMBIGUOUS, TimeReader
from streamcpd.limits import MAX_CHANNELS, MAX_TIME, MIN_TIME, NO_TIME
from streamcpd.settings.reading import NONE, ReadingSettings

AMBIGUITY = "day and month cannot be told apart"

Key = bytes | str | None  # text once it has been decoded


class Sources(NamedTuple):
    """Where a reading's series and time came from, in words."""

    format: str
    series: str
    time: str
    left_out: tuple[tuple[str, str], ...] = ()  # fields that are not watched, and why


class Rules:
    """The settings, ready for use."""

    def __init__(self, settings: ReadingSettings) -> None:
        self.settings = settings
        self.planner = Planner(settings)
        self.times = TimeReader(settings)
        self.max_channels = math.inf if settings.split_fields else MAX_CHANNELS

    def plan(self, fields: dict[str, Any]) -> Plan:
        plan = self.planner.plan(tuple(fields))
        if plan.if_time and self.times.one(fields[str(plan.if_time.time)]) >= MIN_TIME:
            return plan.if_time
        return plan


class Rows:
    """Collects readings, refusals and notices. Places must not decrease."""

    def __init__(self, rules: Rules, sources: list[Sources] | None = None) -> None:
        self._rules, self._sources = rules, sources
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

    def _add(self, entry: Entry, place: int, key: Key, record_time: int) -> None:
        fields = entry.fields
        plan = self._rules.plan(fields)
        numbers = {
            name: number
            for name in plan.channels
            if (number := to_number(fields[name], name in plan.asked_for)) is not None
        }
        if not numbers:
            if "not asked for" in plan.left_out.values() and not plan.asked_for:
                detail = (
                    f"None of the fields {listed(fields)} is watched. See the settings fields and ignore."
                )
                self._notices.setdefault(place, Refusal(place, "no_watched_field", detail))
            elif entry.series is None:  # metrics agents mix status texts in as a matter of course
                raise _no_numbers(fields, plan)
            return
        channels = {name: plan.channels[name] for name, number in numbers.items() if math.isfinite(number)}
        if len(channels) > self._rules.max_channels:
            raise Refused(
                "too_many_channels",
                f"A reading has {len(channels):,} channels; a series can have {MAX_CHANNELS}. "
                "Narrow them with the setting fields or ignore, or set split_fields.",
            )
        if entry.counters:
            channels |= {
                name: Channel(channels[name].name, True) for name in entry.counters & channels.keys()
            }
        series, named_by = self._series_of(entry, plan, key)
        if plan.metric and entry.series is None and named_by == ("the key",):
            channels = _named_after(value_name(fields[plan.metric]), channels)
        time, timed_by = self._time_of(entry, plan, place)
        if entry.shift and record_time != NO_TIME and self._rules.settings.time_field is None:
            record_time = min(record_time + round(max(entry.shift * 1e6, -record_time)), MAX_TIME)
        if self._sources is not None:
            timed_by = timed_by if time != NO_TIME else "the record's timestamp" * (record_time != NO_TIME)
            unused = {name: "an id" for name in (*plan.series, plan.metric) if name and name not in named_by}
            texts = dict.fromkeys(plan.channels.keys() - numbers.keys(), "not a number")
            left_out = tuple(sorted((plan.left_out | unused | texts).items()))
            self._sources.append(Sources(entry.format, ", ".join(named_by), timed_by, left_out))
        self._series.append(series)
        self._times.append(record_time if time == NO_TIME else time)
        self._places.append(place)
        known = self._channels
        for name, channel in channels.items():
            self._ids.append(known.setdefault(channel, len(known)))
            self._values.append(numbers[name])
        self._starts.append(len(self._values))

    def _series_of(self, entry: Entry, plan: Plan, key: Key) -> tuple[str, tuple[str, ...]]:
        if wanted := self._rules.planner.series_fields:
            parts = [value_name(_look_up(name, entry)) for name in wanted]
            if not all(parts):
                missing = quoted(wanted[parts.index("")])
                raise Refused(
                    "no_series", f"The field {missing}, which series_field names, is missing or empty."
                )
            return checked("/".join(parts)), wanted
        if entry.series and not self._rules.settings.series_field:
            return checked(entry.series), ("the format",)
        if name := key if isinstance(key, str) else key_name(key):
            return name, ("the key",)
        namers = (*plan.series, plan.metric) if plan.metric else plan.series
        parts = [value_name(entry.fields[name]) for name in namers]
        return checked("/".join(filter(None, parts))) or DEFAULT_SERIES, namers

    def _time_of(self, entry: Entry, plan: Plan, place: int) -> tuple[int, str]:
        times, wanted = self._rules.times, self._rules.settings.time_field
        if entry.series is not None and wanted is None:
            value, name = entry.time, "the format"
        elif plan.time is not None:
            value, name = entry.fields[plan.time], plan.time
        elif wanted not in (None, NONE):
            value, name = _look_up(str(wanted), entry), str(wanted)
        else:
            return NO_TIME, ""
        time = (
            times.pair(value, entry.fields[plan.clock])
            if plan.clock and name == plan.time
            else times.one(value)
        )
        if time != NO_TIME and time < MIN_TIME:
            self._notices.setdefault(place, Refusal(place, "unreadable_time", time_trouble(value, time)))
            return NO_TIME, ""
        return time, name


def time_trouble(value: Any, outcome: int) -> str:
    if outcome == AMBIGUOUS:
        return f"In {quoted(value)} {AMBIGUITY}. Set date_order to dmy or mdy."
    return f"{quoted(value)} is not a time that can be read. Set time_format, or time_field to another field."


def _look_up(wanted: str, entry: Entry) -> Any:
    for values in (entry.tags, entry.fields):
        if (name := find(wanted, values)) is not None:
            return values[name]
    return None


def _named_after(metric: str, channels: dict[str, Channel]) -> dict[str, Channel]:
    """One key that sends {"metric": "temp", "value": 3} and then another metric has two channels."""
    if len(metric) > MAX_NAME_LENGTH:
        raise name_too_long(metric)
    if not metric or any(channel.name == metric for channel in channels.values()):
        return channels
    return {
        name: channel._replace(name=metric) if name.strip().casefold() in ("value", "_value") else channel
        for name, channel in channels.items()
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
