"""How a file is read, in words, and what kind of thing a column holds."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamcpd.errors import InputError
from streamcpd.formats.plan.fields import Patterns, find
from streamcpd.formats.plan.one_by_one import Rules
from streamcpd.formats.plan.series_names import value_name
from streamcpd.formats.refusals import listed, quoted
from streamcpd.formats.values.numbers import to_number
from streamcpd.formats.values.times import AMBIGUOUS, TimeReader
from streamcpd.limits import MAX_CHANNELS, MIN_TIME, NO_TIME
from streamcpd.settings.reading import NONE, ReadingSettings
from streamcpd.text import printable

Sample = Mapping[str, Sequence[Any]]  # the first rows, by column

SAMPLE_ROWS = 2000
_YEARS_2000_TO_2100 = range(946_684_800_000_000, 4_102_444_800_000_000)
_SIDEWAYS = "It has far more channels than rows. If times run across the columns, turn it to a row a time."


@dataclass
class Layout:
    format: str
    series: tuple[str, ...] = ()  # the columns that name it; none for a single series
    time: str | None = None
    channels: tuple[str, ...] = ()
    left_out: dict[str, str] = field(default_factory=dict)  # column: why it is not watched
    notes: list[str] = field(default_factory=list)

    def describe(self) -> list[tuple[str, str]]:
        """Pairs of a title and text that is safe to print."""
        lines = [
            ("format", printable(self.format)),
            ("series", listed(self.series) or "one, as no column names any"),
            ("time", printable(self.time or "none", 130)),
            ("channels", listed(self.channels) or "none"),
        ]
        return [*lines, *not_watched(self.left_out), *(("note", note) for note in self.notes)]


def not_watched(left_out: Mapping[str, str]) -> list[tuple[str, str]]:
    whys = [f"{printable(name, 36)} ({why})" for name, why in sorted(left_out.items())]
    return [("not watched", listed(whys))] if whys else []


def is_value(item: Any) -> bool:
    number = to_number(item)
    return number is not None and not math.isnan(number)


def is_gap(item: Any) -> bool:
    number = to_number(item)
    return number is not None and math.isnan(number)


def mostly(test: Callable[[Any], bool], column: Sequence[Any]) -> bool:
    """Whether over half of the cells that are not gaps pass, judged on up to about 100 of them."""
    cells = [cell for cell in column[:: len(column) // 100 + 1] if not is_gap(cell)]
    cells = cells or [cell for cell in column if not is_gap(cell)][:100]
    return 2 * sum(map(test, cells)) > len(cells)


def check_names(settings: ReadingSettings, names: Sequence[str]) -> None:
    wanted = [("--series-field", name) for name in settings.series_field]
    wanted += [("--time-field", settings.time_field)] if settings.time_field else []
    missing = [(flag, name) for flag, name in wanted if name != NONE and find(name, names) is None]
    for flag, patterns in (("--fields", settings.fields), ("--counters", settings.counters)):
        missing += [(flag, one) for one in patterns if not any(map(Patterns([one]).covers, names))]
    if missing:
        flag, name = missing[0]
        raise InputError(f"{flag} names {quoted(name)}, but the columns are: {listed(names, 40)}.")


def table_layout(format: str, rules: Rules, sample: Sample, notes: list[str]) -> Layout:
    plan = rules.planner.plan(tuple(sample))
    left_out = dict(plan.left_out)
    channels = []
    for name in plan.channels:
        numbers = [to_number(cell, name in plan.asked_for) for cell in sample[name]]
        if any(number is not None and not math.isnan(number) for number in numbers) or None not in numbers:
            channels.append(name)
        else:
            left_out[name] = "text"
    is_sideways = len(channels) > max(20, 5 * len(next(iter(sample.values()))))
    if len(channels) > rules.max_channels:
        raise InputError(
            f"It has {len(channels):,} channels; a series can have {MAX_CHANNELS}. "
            "Narrow them with --fields or --ignore, or pass --split-fields." + f" {_SIDEWAYS}" * is_sideways
        )
    if is_sideways:
        notes.append(_SIDEWAYS)
    time = " + ".join(filter(None, (plan.time, plan.clock))) or None
    if plan.time is not None and not plan.clock and holds_counts(rules.times, sample[plan.time]):
        left_out[plan.time], time = "numbers, but not dates", None
        notes.append(
            f"If {quoted(plan.time)} is a time, give its unit with --time-format: s, ms, us, ns or excel."
        )
    series = (*plan.series, plan.metric) if plan.metric else plan.series
    for name in series:
        if empty := list(map(value_name, sample[name])).count(""):
            notes.append(
                f"{quoted(name)} is empty in {empty:,} of the first rows. Name the series in every row."
            )
    if time and plan.time and not plan.clock and _falls(rules.times.column(list(sample[plan.time]))):
        notes.append("Times run backwards, and rows are read as they come. Sort the file oldest first.")
    return Layout(format, series, time, tuple(channels), left_out, notes)


def holds_dates(times: TimeReader, column: Sequence[Any]) -> bool:
    def is_date(cell: Any) -> bool:
        return not is_value(cell) and (times.one(cell) >= MIN_TIME or times.one(cell) == AMBIGUOUS)

    return mostly(is_date, column)


def holds_epochs(times: TimeReader, column: Sequence[Any]) -> bool:
    return rises(column) and times.one(column[0]) in _YEARS_2000_TO_2100


def rises(column: Sequence[Any]) -> bool:
    numbers = [number for number in map(to_number, column) if number is not None and not math.isnan(number)]
    return len(numbers) > 2 and numbers[0] < numbers[-1] and all(a <= b for a, b in pairwise(numbers))


def _falls(times: NDArray[np.int64]) -> bool:
    steps = np.diff(times[times >= MIN_TIME])
    return bool((steps < 0).sum() > 2 * (steps > 0).sum() + 2)


def holds_counts(times: TimeReader, column: Sequence[Any]) -> bool:
    return mostly(lambda cell: times.one(cell) == NO_TIME, column)
