"""What a file's first rows show about its times: their column, unit and zone, and the order of dates."""

import dataclasses
import re
import statistics
from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise
from typing import Any

from streamcpd.errors import InputError, SettingsError
from streamcpd.formats.plan.column_kinds import Sample, holds_counts, holds_dates, holds_epochs, mostly, rises
from streamcpd.formats.plan.field_names import DATES, squeeze
from streamcpd.formats.plan.rules import Rules
from streamcpd.formats.refusals import quoted
from streamcpd.formats.values.dates import order_shown_by, parse_date
from streamcpd.formats.values.numbers import to_number
from streamcpd.limits import MIN_TIME
from streamcpd.settings.reading import ReadingSettings

WholeText = Callable[[], Iterable[str]]  # reads the file again from its start, if that is possible

LESS_EVEN = 5  # times, that the wrong order of day and month must make the rows' spacing

_NUMBERED_DAYS = {  # a time format: the numbers of about 1990 and 2060 in it, and what it is
    "excel": (32_874, 58_441, "days since 1900, as in Excel"),
    "%Y%m%d": (19_900_101, 20_600_101, "year, month and day run together"),
}
_DATE = (
    r"(?<![\d/.:-])\d\d?[{0}]\d\d?[{0}](?:\d{{4}}|\d\d)(?![\d/-])|(?<![\d/.:-])\d\d? \d\d? \d{{4}}(?= \d\d?:)"
)
_SLASHED_DATE, _ANY_DATE = (re.compile(_DATE.format(marks), re.ASCII) for marks in ("/-", "./-"))
_MOST_DATES = 5000
_ZONE = re.compile(
    r"\b(?:GMT|UTC) ?[-+−] ?\d\d?(?::?\d\d)?|[-+]\d\d:\d\d"
    r"|\b(?:Africa|America|Asia|Atlantic|Australia|Europe|Pacific|US)(?:/[A-Za-z_-]+){1,2}"
    r"|(?<![A-Za-z])(?:[CEW]ES?T|MES?Z|[ECMP][SD]T|[JKIB]ST|AE[SD]T|NZ[SD]T)(?![A-Za-z])"
)
_SHORT_ZONES = {
    **{"CET": "Europe/Berlin", "MEZ": "Europe/Berlin", "EET": "Europe/Athens", "WET": "Europe/Lisbon"},
    **{"CEST": "+2", "MESZ": "+2", "EEST": "+3", "WEST": "+1", "JST": "+9", "KST": "+9", "AEST": "+10"},
    **{"EST": "-5", "EDT": "-4", "CDT": "-5", "MST": "-7", "MDT": "-6", "PST": "-8", "PDT": "-7"},
    **{"AEDT": "+11", "NZST": "+12", "NZDT": "+13"},
}  # CST, IST and BST each stand for several
_ZONE_LINE = re.compile(r"(?:time ?zone|zeitzone)\b.*", re.IGNORECASE)


def with_times(
    settings: ReadingSettings, sample: Sample, whole: WholeText, notes: list[str], titles: str = ""
) -> ReadingSettings:
    """`titles` are the lines above the rows."""
    if settings.time_field is None:
        settings = _guess_time(settings, sample)
    plan = Rules(settings).planner.plan(tuple(sample))
    if plan.time is None:
        return settings
    if settings.time_format == "auto" and not plan.clock:
        settings = _guess_numbered_days(settings, plan.time, sample, notes)
    if settings.date_order is None and "%" not in settings.time_format:
        clocks = sample[plan.clock or plan.time]
        settings = _guess_date_order(settings, sample[plan.time], clocks, whole, notes)
    if settings.timezone == "UTC":
        settings = _guess_zone(settings, [plan.time, plan.clock or "", *_ZONE_LINE.findall(titles)], notes)
    return settings


def _guess_zone(settings: ReadingSettings, texts: list[str], notes: list[str]) -> ReadingSettings:
    for zone in [match[0] for text in texts if (match := _ZONE.search(text))][:1]:
        try:
            name = _SHORT_ZONES.get(zone, zone.replace("−", "-").replace(" ", ""))
            settings = dataclasses.replace(settings, timezone=name)
            notes.append(
                f"Times are in the zone {quoted(zone)}, as the header says. If not, pass --timezone."
            )
        except SettingsError:
            notes.append(
                f"The header's zone {quoted(zone)} is not clear, so times are read as UTC. Pass --timezone."
            )
    return settings


def _guess_numbered_days(
    settings: ReadingSettings, name: str, sample: Sample, notes: list[str]
) -> ReadingSettings:
    """A `time` of 46000 is as likely a count of seconds, unless its fractions are whole seconds of a day."""
    numbers = [number for number in map(to_number, sample[name]) if number is not None and number == number]
    if not numbers:
        return settings
    are_days = any(round(x, 3) != x for x in numbers) and all(
        abs((x * 86_400 + 0.5) % 1 - 0.5) < 0.05 for x in numbers
    )
    if are_days or squeeze(name) in (*DATES, "datetime"):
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
    found = next((name for name in plan.times if not holds_counts(rules.times, sample[name])), None)
    found = found or next((name for name, column in sample.items() if holds_dates(rules.times, column)), None)
    if found is None and plan.if_time:
        column = sample[str(plan.if_time.doubtful)]
        if rises(column) or mostly(lambda cell: rules.times.one(cell) >= MIN_TIME, column):
            found = plan.if_time.doubtful
    first = next(iter(sample))
    if found is None and len(plan.channels) > 1 and first in plan.channels and first not in plan.asked_for:
        is_counter = plan.channels[first].is_counter
        found = first if not is_counter and holds_epochs(rules.times, sample[first]) else None
    return dataclasses.replace(settings, time_field=found) if found else settings


def _guess_date_order(
    settings: ReadingSettings,
    column: Sequence[Any],
    clocks: Sequence[Any],
    whole: WholeText,
    notes: list[str],
) -> ReadingSettings:
    found = [match[0] for cell in column if type(cell) is str and (match := _ANY_DATE.search(cell[:80]))]
    if not found:
        return settings
    dates = dict.fromkeys(found)
    firsts, _, lasts = map(set, zip(*(re.split("[./ -]", date) for date in dates), strict=True))
    if len(firsts) < len(lasts) and max(map(int, lasts)) <= 31:  # the last number moves as days do
        raise InputError(
            f"In {quoted(min(dates))} the year may be first or last. Pass --date-order ymd, dmy or mdy."
        )
    proofs = {order: date for date in sorted(dates) if (order := order_shown_by(date))}
    for block in () if proofs or "." in min(dates) else whole():  # with dots, the day is first unless shown
        more = dict.fromkeys(_SLASHED_DATE.findall(block))
        if proofs := {order: date for date in more if (order := order_shown_by(date))}:
            break
        dates |= more if len(dates) < _MOST_DATES else {}
    if len(proofs) > 1:
        raise InputError(
            f"Some dates have the day first ({quoted(proofs['dmy'])}) and some the month "
            f"({quoted(proofs['mdy'])}). Mend the file, or pass --date-order."
        )
    order, why = next(((order, quoted(date)) for order, date in proofs.items()), (None, ""))
    if order is None:
        is_within_days = len(set(zip(column, clocks, strict=True))) > 2 * len(set(found))
        order, why = _order_by_spacing(list(dates), is_within_days), "the rows' spacing"
    if order:
        notes.append(f"Dates have the {'day' if order == 'dmy' else 'month'} first, as {why} shows.")
    return dataclasses.replace(settings, date_order=order)


def _order_by_spacing(dates: list[str], is_within_days: bool) -> str | None:
    """Read the wrong way round, rows that are minutes apart leap a month at each midnight."""
    unevenness = {}
    for order in ("dmy", "mdy"):
        try:
            days = [parse_date(date, order).toordinal() for date in dates]
        except ValueError:
            return None
        if not (steps := [abs(b - a) for a, b in pairwise(days) if a != b]):
            return None
        unevenness[order] = statistics.median(steps) if is_within_days else max(steps) / min(steps)
    best, other = sorted(unevenness, key=unevenness.__getitem__)
    return (
        best if LESS_EVEN * unevenness[best] <= unevenness[other] and unevenness[best] < LESS_EVEN else None
    )
