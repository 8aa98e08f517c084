"""What only a look at many rows can tell: the time, the order of dates and the series.

A guess from the sample becomes a setting, so the rows are then read exactly as messages would be.
"""

import dataclasses
import re
import statistics
from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise
from typing import Any

from streamcpd.errors import InputError
from streamcpd.formats.files.layout import Sample, holds_counts, holds_dates, holds_epochs, mostly, rises
from streamcpd.formats.plan.field_names import DATES, MAY_BE_THE_VALUE, Role, meaning_of, squeeze
from streamcpd.formats.plan.fields import Plan
from streamcpd.formats.plan.one_by_one import Rules
from streamcpd.formats.plan.series_names import value_name
from streamcpd.formats.refusals import quoted
from streamcpd.formats.values.dates import order_shown_by
from streamcpd.formats.values.numbers import to_number
from streamcpd.limits import MIN_TIME
from streamcpd.settings.reading import NONE, ReadingSettings

WholeText = Callable[[], Iterable[str]]  # reads the file again from its start, if that is possible

_NUMBERED_DAYS = {  # a time format: the numbers of about 1990 and 2060 in it, and what it is
    "excel": (32_874, 58_441, "days since 1900, as in Excel"),
    "%Y%m%d": (19_900_101, 20_600_101, "year, month and day run together"),
}
_DATE = r"(?<![\d/.-])\d\d?[{0}]\d\d?[{0}](?:\d{{4}}|\d\d)(?![\d/-])"
_SLASHED_DATE, _ANY_DATE = (re.compile(_DATE.format(marks), re.ASCII) for marks in ("/-", "./-"))


def refine(settings: ReadingSettings, sample: Sample, whole: WholeText, notes: list[str]) -> ReadingSettings:
    """The settings, with what the sample shows filled in."""
    if settings.time_field is None:
        settings = _guess_time(settings, sample)
    plan = Rules(settings).planner.plan(tuple(sample))
    if plan.time is not None and settings.time_format == "auto" and not plan.clock:
        settings = _guess_numbered_days(settings, plan.time, sample, notes)
    if plan.time is not None and settings.date_order is None and "%" not in settings.time_format:
        settings = _guess_date_order(settings, sample[plan.time], whole, notes)
    return settings if settings.series_field else _guess_series(settings, sample, plan, notes)


def _guess_numbered_days(
    settings: ReadingSettings, name: str, sample: Sample, notes: list[str]
) -> ReadingSettings:
    """Only under a name that says date: a `time` of 46000 is as likely a count of seconds."""
    numbers = [number for number in map(to_number, sample[name]) if number is not None and number == number]
    if numbers and squeeze(name) in (*DATES, "datetime"):
        for format, (low, high, what) in _NUMBERED_DAYS.items():
            if low <= statistics.median(numbers) <= high:
                notes.append(f"{quoted(name)} holds {what}. If not, pass --time-format.")
                return dataclasses.replace(settings, time_format=format)
    return settings


def _guess_time(settings: ReadingSettings, sample: Sample) -> ReadingSettings:
    rules = Rules(settings)
    plan = rules.planner.plan(tuple(sample))
    if plan.time is not None and (plan.clock or not holds_counts(rules.times, sample[plan.time])):
        return settings
    found = next((name for name, column in sample.items() if holds_dates(rules.times, column)), None)
    if found is None and plan.if_time:
        column = sample[str(plan.if_time.time)]
        if rises(column) or mostly(lambda cell: rules.times.one(cell) >= MIN_TIME, column):
            found = plan.if_time.time
    first = next(iter(sample))
    if found is None and len(plan.channels) > 1 and first in plan.channels and first not in plan.asked_for:
        is_counter = plan.channels[first].is_counter
        found = first if not is_counter and holds_epochs(rules.times, sample[first]) else None
    return dataclasses.replace(settings, time_field=found) if found else settings


def _guess_date_order(
    settings: ReadingSettings, column: Sequence[Any], whole: WholeText, notes: list[str]
) -> ReadingSettings:
    dates = {match[0] for cell in column if type(cell) is str and (match := _ANY_DATE.search(cell[:80]))}
    if not dates:
        return settings
    firsts, _, lasts = map(set, zip(*(re.split("[./-]", date) for date in dates), strict=True))
    if len(firsts) < len(lasts) and max(map(int, lasts)) <= 31:  # the last number moves as days do
        raise InputError(
            f"In {quoted(min(dates))} the year may be first or last. Pass --date-order ymd, dmy or mdy."
        )
    proofs = {order: date for date in sorted(dates) if (order := order_shown_by(date))}
    for block in () if proofs or "." in min(dates) else whole():  # with dots, the day is first unless shown
        proofs = {
            order: date for date in set(_SLASHED_DATE.findall(block)) if (order := order_shown_by(date))
        }
        if proofs:
            break
    if len(proofs) > 1:
        raise InputError(
            f"Some dates have the day first ({quoted(proofs['dmy'])}) and some the month "
            f"({quoted(proofs['mdy'])}). Mend the file, or pass --date-order."
        )
    for order, date in proofs.items():
        notes.append(f"Dates have the {'day' if order == 'dmy' else 'month'} first, as {quoted(date)} shows.")
    return dataclasses.replace(settings, date_order=next(iter(proofs), None))


def _guess_series(settings: ReadingSettings, sample: Sample, plan: Plan, notes: list[str]) -> ReadingSettings:
    by_name = [*plan.series, plan.metric] if plan.metric else [*plan.series]
    stamps = [
        tuple(map(str, row)) for row in zip(*(sample[n] for n in (plan.time, plan.clock) if n), strict=True)
    ]
    series = []
    for name in by_name:
        cells = sample[name]
        if squeeze(name) in MAY_BE_THE_VALUE and mostly(_is_fraction, cells):
            if not settings.fields:
                settings = dataclasses.replace(settings, fields=("*", name))
        elif not (meaning_of(name).role is Role.NAME and _numbers_rows(cells, stamps)):
            series.append(name)

    def repeats(names: list[str]) -> int:
        return len(stamps) - len(set(zip(stamps, *(map(value_name, sample[n]) for n in names), strict=True)))

    # Where times repeat, a column that tells the repeats apart names the series, whatever it is called.
    candidates = [
        name
        for name, cells in sample.items()
        if name not in (*by_name, plan.time, plan.clock)
        and name not in plan.asked_for
        and plan.left_out.get(name, "an id") == "an id"
        and (name in plan.left_out or mostly(lambda cell: to_number(cell, True) is None, cells))
        and 1 < len(set(map(value_name, cells))) <= len(cells) / 2
    ][:20]
    if stamps and (left := repeats(series)) > len(stamps) / 4:
        tries = [[name] for name in candidates] + [
            [a, b] for a in candidates[:5] for b in candidates[:5] if a < b
        ]
        extra = next((names for names in tries if repeats([*series, *names]) <= left / 20), [])
        series = [name for name in sample if name in (*series, *extra)] if extra else series
        if not extra:
            notes.append(
                "Times repeat. If the rows are of several sensors, name their column with --series-field."
            )
    elif not series and (turns := [name for name in candidates if _takes_turns(sample[name])]):
        notes.append(f"{quoted(turns[0])} changes from row to row. If it names sensors, pass --series-field.")
    return (
        settings
        if series == by_name
        else dataclasses.replace(settings, series_field=tuple(series) or (NONE,))
    )


def _takes_turns(cells: Sequence[Any]) -> bool:
    return 3 * sum(a != b for a, b in pairwise(map(value_name, cells))) > len(cells)


def _is_fraction(cell: Any) -> bool:
    number = to_number(cell)
    return number is not None and not number.is_integer()


def _numbers_rows(cells: Sequence[Any], stamps: list[tuple[str, ...]]) -> bool:
    """Whether a column such as `id` is new in each row, and not because many sensors share one time."""
    return len(set(map(value_name, cells))) == len(cells) > 2 and not 0 < len(set(stamps)) < 3
