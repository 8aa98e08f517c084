"""Which fields of a reading are its series, its time and its channels.

A plan follows from the settings and the set of field names alone: not from their order, their values
or anything read before.
"""

import fnmatch
import re
import unicodedata
from collections.abc import Collection, Iterable
from dataclasses import dataclass

from streamcpd.formats.plan.field_names import (
    CALENDAR,
    CALENDAR_PARTS,
    CLOCKS,
    DATES,
    MAY_BE_THE_VALUE,
    Meaning,
    Role,
    meaning_of,
    squeeze,
)
from streamcpd.formats.readings import Channel
from streamcpd.formats.refusals import MAX_NAME_LENGTH, Refused, quoted
from streamcpd.settings.reading import NONE, ReadingSettings

CACHED_CHARACTERS = 2_000_000  # of field names, so that ever new shapes cannot fill the memory
_WHY_NOT = {Role.TIME: "a time", Role.CALENDAR: "part of a date", Role.LABEL: "a label"}


@dataclass(frozen=True, slots=True)
class Plan:
    channels: dict[str, Channel]  # by field name
    asked_for: frozenset[str]  # channels named one by one in `fields`; for them true is 1 and false is 0
    series: tuple[str, ...]
    metric: str | None  # says what a lone `value` measures
    time: str | None
    clock: str | None  # the time of day, where `time` is only the date
    left_out: dict[str, str]  # why each other field is no channel
    if_time: "Plan | None" = None  # applies instead when its `time` field does hold a time


class Patterns:
    """Names from a setting. Each also stands for the fields nested under it."""

    def __init__(self, patterns: Iterable[str]) -> None:
        self._patterns = [_fold(pattern) for pattern in patterns]
        options = [
            fnmatch.translate(spelling + below)
            for pattern in self._patterns
            for spelling in [pattern.replace("[", "[[]")]  # brackets are units here, not sets
            for below in ("", ".*")
        ]
        self._regex = re.compile("|".join(options) or "(?!)")

    def __bool__(self) -> bool:
        return bool(self._patterns)

    def names_exactly(self, name: str) -> bool:
        return _fold(name) in self._patterns

    def covers(self, name: str) -> bool:
        return self._regex.match(_fold(name)) is not None


def _fold(name: str) -> str:
    whole = name if name.isascii() or len(name) > MAX_NAME_LENGTH else unicodedata.normalize("NFC", name)
    return "_".join(whole.casefold().split())


def find(wanted: str, names: Collection[str]) -> str | None:
    """The field that a setting means, whatever its letter case and spacing."""
    if wanted in names:
        return wanted
    folded = _fold(wanted)
    return min((name for name in names if _fold(name) == folded), default=None)


class Planner:
    def __init__(self, settings: ReadingSettings) -> None:
        self._settings = settings
        self._fields, self._ignore = Patterns(settings.fields), Patterns(settings.ignore)
        self._counters = Patterns(settings.counters)
        self.series_fields = () if settings.series_field == (NONE,) else settings.series_field
        self._plans: dict[tuple[str, ...], Plan] = {}
        self._characters = 0

    def plan(self, names: tuple[str, ...]) -> Plan:
        plan = self._plans.get(names)
        if plan is None:
            for name in names:
                if len(name) > MAX_NAME_LENGTH:
                    raise name_too_long(name)
            meanings = {name: meaning_of(name.strip()) for name in names}
            if len(names) > len(CALENDAR) and set(map(squeeze, names)).issuperset(CALENDAR):
                meanings |= {
                    name: Meaning(Role.CALENDAR) for name in names if squeeze(name) in CALENDAR_PARTS
                }
            plan = self._make(meanings)
            size = sum(map(len, names)) + 20 * len(names) + 100
            if self._characters + size > CACHED_CHARACTERS:
                self._plans, self._characters = {}, 0
            self._plans[names] = plan
            self._characters += size
        return plan

    def _make(self, meanings: dict[str, Meaning], time: str | None = None) -> Plan:
        settings = self._settings
        asked_for = frozenset(filter(self._fields.names_exactly, meanings) if self._fields else ())
        series = tuple(filter(None, (find(wanted, meanings) for wanted in self.series_fields)))
        if settings.time_field not in (None, NONE):
            time = find(str(settings.time_field), meanings)
        free = {
            name: meaning
            for name, meaning in meanings.items()
            if name not in asked_for and name not in series and name != time
        }
        measured = [name for name, meaning in free.items() if meaning.role in (Role.CHANNEL, Role.MAYBE_TIME)]
        if not asked_for and not any(squeeze(name) not in ("unit", "units") for name in measured):
            measured += [name for name in free if squeeze(name) in MAY_BE_THE_VALUE]
        watched = asked_for.difference(series).union(
            name for name in measured if not self._fields or self._fields.covers(name)
        )
        ignored = frozenset(filter(self._ignore.covers, meanings) if self._ignore else ())
        channels = {
            name: Channel(name.strip(), self._counters.covers(name))
            for name in meanings
            if name in watched and name not in ignored
        }
        if len(set(channels.values())) < len(channels):  # names that differ only in their padding
            channels = {name: channel._replace(name=name) for name, channel in channels.items()}
        free = {name: meaning for name, meaning in free.items() if name not in ignored}

        clock = doubtful = metric = None
        if time is None and settings.time_field is None:
            time = _best(free, Role.TIME)
            doubtful = None if time else _best(free, Role.MAYBE_TIME)
        if time is not None and squeeze(time) in (*CLOCKS, *DATES):
            dates = sorted(name for name in meanings if squeeze(name) in DATES)
            clocks = sorted(name for name in meanings if squeeze(name) in CLOCKS and name not in asked_for)
            if dates and clocks:
                time, clock = dates[0], clocks[0]
        if not settings.series_field:
            namers = {name: meaning for name, meaning in free.items() if name not in channels}
            series = tuple(filter(None, (_best(namers, Role.DEVICE), _best(namers, Role.SENSOR))))
            series = series or tuple(filter(None, [_best(namers, Role.NAME)]))
            if sum(name.strip().casefold() in ("value", "_value") for name in channels) == 1:
                metric = _best(namers, Role.METRIC)

        measurable = frozenset(measured)
        left_out = {
            name: "not asked for"
            if name in ignored or name in measurable
            else _WHY_NOT.get(meaning.role, "an id")
            for name, meaning in meanings.items()
            if name not in channels and name not in (*series, metric, time, clock)
        }
        if_time = self._make(meanings, doubtful) if doubtful else None
        return Plan(channels, asked_for, series, metric, time, clock, left_out, if_time)


def _best(meanings: dict[str, Meaning], role: Role) -> str | None:
    ranked = [(meaning.rank, name) for name, meaning in meanings.items() if meaning.role is role]
    return min(ranked)[1] if ranked else None


def name_too_long(name: str) -> Refused:
    return Refused("name_too_long", f"The field name {quoted(name)} has over {MAX_NAME_LENGTH} characters.")
