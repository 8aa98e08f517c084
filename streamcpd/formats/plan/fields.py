"""The reading plan: which fields of a reading are its series, its time and its channels.

A plan follows from the settings and the set of field names alone, so it is made once for all messages
of a shape. What depends on values, such as a series' name, the plan works out once for each set of them.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from streamcpd.formats.plan import measures
from streamcpd.formats.plan.clocks import is_vague, times_in
from streamcpd.formats.plan.drafts import MARK, MAYBE_COUNTER, MAYBE_QUALITY, draft_channel, unmarked
from streamcpd.formats.plan.field_names import (
    CALENDAR,
    CALENDAR_PARTS,
    CLOCKS,
    DATES,
    MAY_BE_THE_VALUE,
    Meaning,
    Role,
    best_of,
    further_meanings,
    meaning_of,
    squeeze,
)
from streamcpd.formats.plan.identifying import (
    Tells,
    addresses_in,
    is_in_label_map,
    is_spelt_as_id,
    is_value,
    tells,
)
from streamcpd.formats.plan.identity import Chosen, Guess, measured_in, metrics_in, parts_for
from streamcpd.formats.plan.patterns import Patterns, find
from streamcpd.formats.readings import Channel
from streamcpd.formats.refusals import MAX_NAME_LENGTH, name_too_long
from streamcpd.settings.reading import NONE, ReadingSettings

__all__ = ["Form", "Named", "Plan", "Planner", "Sampled", "find"]

CACHED_CHARACTERS = 2_000_000  # of field names, so that ever new shapes cannot fill the memory
CACHED_NAME_CHARACTERS = 20_000_000
NOT_ASKED_FOR = "not asked for"
_WHY_NOT = {Role.TIME: "a time", Role.CALENDAR: "part of a date", Role.LABEL: "a label"}


class Form(NamedTuple):
    """What a producer's layout says about a reading's fields, beyond their names."""

    namers: tuple[str, ...] = ()  # fields that name the sensor
    outer: int = 0  # the first so many fields are those of a wrapper
    is_partial: bool = False  # some of a device's measurements, and nothing else but `namers` and `outer`
    is_row: bool = False  # a new row of a table, whose key is the row's
    has_types: bool = False  # the layout says which fields are counters
    subject: str = ""  # what the one field `value` measures


class Sampled(NamedTuple):
    """What the first rows of a file have shown."""

    not_names: frozenset[str] = frozenset()  # fields that look as if they named sensors, and do not
    row_numbers: frozenset[str] = frozenset()
    has_only_housekeeping: bool = False


class Named(NamedTuple):
    series: str  # a draft
    by: tuple[str, ...]
    channels: tuple[Channel | None, ...] | None  # in place of the plan's, where a field names the metric
    left_out: tuple[tuple[str, str], ...] = ()
    cells: tuple[Any, ...] = ()  # that it was made from


@dataclass(frozen=True, slots=True)
class Plan:
    channels: dict[str, Channel]  # drafts, by field name
    asked_for: frozenset[str]  # channels named one by one in `fields`; for them true is 1 and false is 0
    labels: frozenset[str]  # channels in which text is a label, even if it spells a number
    identity: Guess | Chosen
    times: tuple[str, ...]  # the first that can be believed is the time
    clock: str | None  # the time of day, where the first time is only the date
    flags: dict[str, tuple[str, ...]]  # a field that gives a quality, and the channels that it is about
    left_out: dict[str, str]  # why each other field is no channel
    if_time: "Plan | None" = None  # applies instead when its `doubtful` field does hold a time
    doubtful: str | None = None
    names: dict[tuple[Any, ...], Named] = field(default_factory=dict)  # by key and identifying values
    by_key: dict[str, Named] = field(default_factory=dict)  # the latest of those
    metrics: dict[tuple[str, bool], tuple[Any, ...]] = field(default_factory=dict)  # channels and left_out

    @property
    def time(self) -> str | None:
        return self.times[0] if self.times else None

    @property
    def times_compete(self) -> bool:
        """Whether the record's timestamp is needed to choose among them."""
        return len(self.times) > 1 and not self.clock and is_vague(self.times[0])


class Planner:
    def __init__(
        self, settings: ReadingSettings, sampled: Sampled | None = None, as_released: bool = False
    ) -> None:
        """`sampled` is for a file. With `as_released`, the plans are those of release 0.1."""
        self._settings, self._as_released = settings, as_released
        self._sampled, self._is_file = sampled or Sampled(), sampled is not None
        self._fields, self._ignore = Patterns(settings.fields), Patterns(settings.ignore)
        self._wanted = Patterns(pattern for pattern in settings.fields if pattern != "*")
        self._guesses_counters = NONE not in settings.counters and not as_released
        self._counters = Patterns(name for name in settings.counters if name != NONE)
        self.series_fields = () if settings.series_field == (NONE,) else settings.series_field
        self.has_departed = False  # from what release 0.1 would have given
        self.has_drafts = False  # among the names of series
        self._plans: dict[tuple[tuple[str, ...], Form], Plan] = {}
        self._characters = self._name_characters = 0

    def plan(self, names: tuple[str, ...], form: Form = Form()) -> Plan:  # noqa: B008
        plan = self._plans.get((names, form))
        if plan is None:
            plan = self._make(self._meanings(names, form), form)
            size = len(form.subject) + sum(map(len, names)) + 20 * len(names) + 100
            if self._characters + size > CACHED_CHARACTERS:
                self._plans, self._characters = {}, 0
            self._plans[names, form] = plan
            self._characters += size
        return plan

    def name(self, plan: Plan, cells: tuple[Any, ...]) -> Named:
        """`cells` are the key's name and the values of the plan's identifying fields."""
        named = plan.names.get(cells)
        if named is None:
            name = plan.identity.name(cells[0], cells[1:])
            self.has_departed |= not name.is_as_released
            self.has_drafts |= MARK in name.series
            metric = name.metric, name.names_channel
            if metric not in plan.metrics:
                plan.metrics[metric] = self._of_metric(plan, *metric) if name.metric else (None, ())
            channels, left_out = plan.metrics[metric]
            named = Named(name.series, name.by, channels, left_out, cells)
            self._name_characters += 200 + sum(len(cell) for cell in cells if type(cell) is str)
            if self._name_characters > CACHED_NAME_CHARACTERS:
                self._plans, self._characters, self._name_characters = {}, 0, 0
                for cache in (plan.names, plan.by_key, plan.metrics):
                    cache.clear()
            plan.names[cells] = named
        return named

    def _meanings(self, names: tuple[str, ...], form: Form) -> dict[str, Meaning]:
        for name in names:
            if len(name) > MAX_NAME_LENGTH:
                raise name_too_long(name)
        meanings = {name: meaning_of(name.strip()) for name in names}
        if len(names) > len(CALENDAR) and set(map(squeeze, names)).issuperset(CALENDAR):
            meanings |= {name: Meaning(Role.CALENDAR) for name in names if squeeze(name) in CALENDAR_PARTS}
        if form.is_partial:
            meanings |= {name: Meaning(Role.CHANNEL) for name in names[form.outer :]}
        if not self._as_released:
            addresses = [] if form.is_partial else addresses_in(names)
            ids = [
                name
                for name, meaning in meanings.items()
                if meaning.role is Role.CHANNEL
                and (
                    name in form.namers
                    or name in addresses
                    or name in self._sampled.row_numbers
                    or (
                        not form.is_partial
                        and is_spelt_as_id(name)
                        and tells(name) not in (None, Tells.LABEL)
                    )
                )
            ]
            further = {} if form.is_partial else further_meanings(meanings)
            self.has_departed |= bool(ids or further)
            meanings |= further | dict.fromkeys(ids, Meaning(Role.ID))
        return meanings

    def _make(self, meanings: dict[str, Meaning], form: Form, doubtful: str | None = None) -> Plan:
        settings = self._settings
        asked_for = frozenset(filter(self._fields.names_exactly, meanings) if self._fields else ())
        series = {name for wanted in self.series_fields for name in parts_for(wanted, meanings)[0]}
        given = find(str(settings.time_field), meanings) if settings.time_field not in (None, NONE) else None
        taken = {*asked_for, *series, given, doubtful}
        free = {name: meaning for name, meaning in meanings.items() if name not in taken}
        measured = [name for name, meaning in free.items() if meaning.role in (Role.CHANNEL, Role.MAYBE_TIME)]
        if not asked_for and not any(squeeze(name) not in ("unit", "units") for name in measured):
            measured += [name for name in free if squeeze(name) in MAY_BE_THE_VALUE]
        ignored = frozenset(filter(self._ignore.covers, meanings) if self._ignore else ())
        free = {name: meaning for name, meaning in free.items() if name not in ignored}
        whys = dict.fromkeys([*measured, *ignored], NOT_ASKED_FOR)
        chosen = asked_for.difference(series).union(self._chosen(measured, free, form)) - ignored
        watched = [name for name in meanings if name in chosen]
        whys |= (unwatched := self._housekeeping(watched, measured, form))
        channels = self._channels([name for name in watched if name not in unwatched], form)
        flags = self._flags(free, channels, form)
        whys |= {name: "a quality flag" for name in flags if name not in channels}

        outer = frozenset(list(meanings)[: form.outer])
        times, clock = self._times(meanings, free, outer, given, doubtful)
        identity = self._identity(meanings, free, channels, form)
        has_labels = not self._as_released and not all(map(is_in_label_map, channels))
        labels = frozenset(filter(is_in_label_map, channels.keys() - asked_for) if has_labels else ())
        self.has_departed |= bool(labels)
        left_out = {
            name: whys.get(name) or _WHY_NOT.get(meaning.role, "an id")
            for name, meaning in meanings.items()
            if name not in channels and name not in (*series, *times[:1], clock)
        }
        if_time, maybe = None, best_of(free, Role.MAYBE_TIME)
        if maybe and not doubtful and settings.time_field is None:
            if_time = self._make(meanings, form, maybe)
        return Plan(channels, asked_for, labels, identity, times, clock, flags, left_out, if_time, doubtful)

    def _chosen(self, measured: list[str], free: Collection[str], form: Form) -> list[str]:
        """Those that `fields` lets through. It may name metrics, so a bare value waits for its metric."""
        if form.subject and (self._ignore.covers(form.subject) or self._fields.covers(form.subject)):
            return [] if self._ignore.covers(form.subject) else measured
        chosen = [name for name in measured if not self._fields or self._fields.covers(name)]
        if self._fields and not chosen and not self._as_released and metrics_in(free, measured):
            return measured_in(measured)
        return chosen

    def _housekeeping(
        self, watched: Collection[str], measured: Collection[str], form: Form
    ) -> dict[str, str]:
        if self._as_released or self._sampled.has_only_housekeeping:
            return {}
        kinds = measures.housekeeping(measured, form.is_partial)
        real = [name for name in measured if name not in kinds and not _is_surely_text(name)]
        # Alone they are what is measured, unless they are a report on the device's own health.
        is_report = measures.DEVICE in kinds.values() and len(set(kinds.values())) > 1
        if not (real or is_report or form.is_partial):
            return {}
        asked = self._wanted.covers, self._counters.covers
        kinds = {
            name: kind for name, kind in kinds.items() if name in watched and not any(a(name) for a in asked)
        }
        self.has_departed |= bool(kinds)
        return kinds

    def _channels(self, names: Sequence[str], form: Form) -> dict[str, Channel]:
        if form.has_types:
            return {name: Channel(unmarked(name), self._counters.covers(name)) for name in names}
        if form.subject:
            return {name: self._channel(name, form.subject, name) for name in names}
        is_padding_idle = len({name.strip() for name in names}) == len(names)
        return {name: self._channel(name.strip() if is_padding_idle else name, name) for name in names}

    def _channel(self, title: str, *subjects: str) -> Channel:
        if any(map(self._counters.covers, subjects)):
            return Channel(unmarked(title), True)
        if self._guesses_counters and any(map(measures.may_count_up, subjects)):
            self.has_departed = True
            return draft_channel(Channel(unmarked(title), True), MAYBE_COUNTER)
        return Channel(unmarked(title))

    def _flags(
        self, free: Collection[str], channels: dict[str, Channel], form: Form
    ) -> dict[str, tuple[str, ...]]:
        """Also takes status codes out of `channels`, and marks a quality that may be a code."""
        if NONE in self._settings.missing_values:
            return {}
        candidates = [name for name in free if not self._wanted.covers(name)] if len(free) < 1000 else []
        flags = {name: about for name in candidates if (about := measures.flagged_by(name, channels))}
        for name, about in flags.items():
            if name in channels and all(map(is_value, about)) and not self._as_released:
                leaf = squeeze(name.rpartition(".")[2])
                if "statuscode" in squeeze(name):
                    del channels[name]
                elif len(flags) == 1 and (leaf == "quality" or (leaf == "q" and form.namers)):
                    channels[name] = draft_channel(channels[name], MAYBE_QUALITY)
        return flags

    def _times(
        self,
        meanings: dict[str, Meaning],
        free: dict[str, Meaning],
        outer: frozenset[str],
        given: str | None,
        doubtful: str | None,
    ) -> tuple[tuple[str, ...], str | None]:
        times = times_in(free, outer) if self._settings.time_field is None else tuple(filter(None, [given]))
        if doubtful:
            is_first = doubtful not in outer and outer.issuperset(times)
            times = (doubtful, *times) if is_first else (*times, doubtful)
        if times and squeeze(times[0]) in (*CLOCKS, *DATES):
            dates = sorted(name for name in meanings if squeeze(name) in DATES)
            clocks = sorted(
                name for name in meanings if squeeze(name) in CLOCKS and (name in free or name == given)
            )
            if dates and clocks:
                return (dates[0],), clocks[0]
        return times, None

    def _identity(
        self, meanings: dict[str, Meaning], free: dict[str, Meaning], channels: dict[str, Channel], form: Form
    ) -> Guess | Chosen:
        if form.is_partial:
            free = {name: free[name] for name in list(meanings)[: form.outer] if name in free}
        free = {name: meaning for name, meaning in free.items() if name not in self._sampled.not_names}
        if self._settings.series_field:
            is_off = self._as_released or not self.series_fields
            named = [name for name in meanings if name in free or name not in channels]
            return Chosen(self.series_fields, meanings, () if is_off else metrics_in(named, channels))
        namers = [name for name in form.namers if name in free]
        options = {"is_row": form.is_row, "is_file": self._is_file, "as_released": self._as_released}
        return Guess(free, channels, namers, **options)

    def _of_metric(
        self, plan: Plan, metric: str, names_channel: bool
    ) -> tuple[tuple[Channel | None, ...] | None, tuple[tuple[str, str], ...]]:
        """One key that sends {"metric": "temp", "value": 3} and then another metric has two channels."""
        if len(metric) > MAX_NAME_LENGTH and names_channel:
            raise name_too_long(metric)
        measured = measured_in(plan.channels)
        if self._as_released:
            measured = [name for name in measured if name.strip().casefold() in ("value", "_value")]
        why = self._why_not(metric, measured)
        others = {name.strip() for name in plan.channels if name not in measured}
        changed: dict[str, Channel | None] = {}
        for place, name in enumerate(measured):
            title = metric if place == 0 and is_value(name) else f"{metric}.{name}"
            title = title if names_channel and title not in others else name.strip()
            changed[name] = None if why else self._channel(title, metric, name)
        self.has_departed |= bool(why) or len(measured) > 1
        channels = tuple(changed.get(name, channel) for name, channel in plan.channels.items())
        return None if channels == tuple(plan.channels.values()) else channels, (
            (metric, why),
        ) if why else ()

    def _why_not(self, metric: str, measured: Collection[str]) -> str | None:
        if self._as_released:
            return None
        if self._ignore.covers(metric) or (
            self._fields and not any(map(self._fields.covers, [metric, *measured]))
        ):
            return NOT_ASKED_FOR
        return self._housekeeping([metric], [metric], Form(is_partial=True)).get(metric)


def _is_surely_text(name: str) -> bool:
    return squeeze(name.rpartition(".")[2]) in ("unit", "units", "status", "type", "model") or tells(
        name
    ) in (
        Tells.PLACE,
        Tells.LABEL,
    )
