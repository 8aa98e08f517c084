"""Dates and times as people and programs spell them.

Where day and month cannot be told apart and no order is given, the result is `AmbiguousDate`, never a
guess. Dates with dots are day first, as no country writes them otherwise.
"""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo

MAX_DATE_LENGTH = 64

_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = {
    spelling: number
    for number, name in enumerate(_MONTH_NAMES.split(), 1)
    for spelling in (name, name[:3], name[:4])
}
_CLOCK = (
    r"(?P<hour>\d{1,2})[:.](?P<minute>\d\d)(?:[:.](?P<second>\d\d)(?:[.,:](?P<fraction>\d{1,12}))?)?"
    r" ?(?P<half>[ap])?(?(half)\.?m\.?) ?(?P<zone>z|(?:utc|gmt)?[+-]\d\d?(?::?\d\d)?(?: utc)?|utc|gmt)?"
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
_THEN_CLOCK = rf"(?:(?:,? | at |[t_:]){_CLOCK})?"
_ORDINAL = r"(?:st|nd|rd|th|\.)?"
_SPELLINGS = [
    re.compile(_WEEKDAY + pattern, re.ASCII)
    for pattern in (
        rf"(?P<a>\d{{1,4}})(?P<mark>[-/.]) ?(?P<b>\d\d?)(?P=mark) ?(?P<c>\d{{1,4}})\.?{_THEN_CLOCK}",
        rf"(?P<day>\d\d?){_ORDINAL}[-/ ]?(?P<month>[a-z]+)[.,]?[-/ ]?(?P<year>\d{{4}}|\d\d){_THEN_CLOCK}",
        rf"(?P<month>[a-z]+)\.?[-/ ](?P<day>\d\d?){_ORDINAL},?[-/ ](?P<year>\d{{4}}|\d\d){_THEN_CLOCK}",
        rf"(?P<year>\d{{4}})[-/ ](?P<month>[a-z]+)[-/ ](?P<day>\d\d?){_THEN_CLOCK}",
        rf"(?P<month>[a-z]+) (?P<day>\d\d?) {_CLOCK} ?(?P<year>\d{{4}})",
        r"(?P<year>\d{4})-(?P<month>\d\d)",
        rf"(?P<a>\d{{4}}|\d\d?)(?P<mark>[ _])(?P<b>\d\d?)(?P=mark)(?P<c>\d{{4}}|\d\d?)[ _t]{_CLOCK}",
        r"(?P<a>\d\d?)(?P<mark> )(?P<b>\d\d?) (?P<c>\d{4})",
        r"(?P<year>\d{4})[-._/ ](?P<month>\d\d)[-._/ ](?P<day>\d\d)[-._ t](?P<hour>\d\d)[-._ h]?"
        r"(?P<minute>\d\d)(?:[-._ m]?(?P<second>\d\d)(?:[-._,](?P<fraction>\d{1,9}))?s?)?(?P<zone>z)?",
    )
]
_ODD_CLOCK = re.compile(r"[\d-]{10}.\d\d[-.]\d\d(?:[-.]\d\d)?")
CLOCK_ALONE = re.compile(_CLOCK, re.ASCII | re.IGNORECASE)


class AmbiguousDate(ValueError):
    """Day and month could be either way round."""


def parse_date(text: str, order: str | None = None) -> datetime:
    """ValueError unless the text is a date, with or without a time of day and a zone."""
    if len(text) > MAX_DATE_LENGTH:
        raise ValueError(text)
    try:
        if _ODD_CLOCK.fullmatch(text):  # as ISO, its minutes would be a zone or a fraction
            raise ValueError(text)
        return datetime.fromisoformat(text)
    except ValueError:
        parts = _parts(text)
    if parts.get("mark"):
        year, month, day = _in_order(parts, order or _order_of(parts))
    else:
        year, month, day = parts["year"], parts["month"], parts.get("day", "1")
    if len(year) not in (2, 4):
        raise ValueError(text)
    century = 0 if len(year) == 4 else 2000 if int(year) < 69 else 1900
    midnight = datetime(int(year) + century, _MONTHS.get(month) or int(month), int(day), tzinfo=_zone(parts))
    try:
        return midnight + _time_of_day(parts)
    except OverflowError:
        raise ValueError(text) from None


def order_shown_by(text: str) -> str | None:
    """The order that this date proves its neighbours to have: dmy, mdy, or None if it proves nothing."""
    try:
        parts = _parts(text) if len(text) <= MAX_DATE_LENGTH else {}
    except ValueError:
        return None
    if not parts.get("mark") or len(parts["a"]) > 2 or (int(parts["a"]) > 12) == (int(parts["b"]) > 12):
        return None
    return "dmy" if int(parts["a"]) > 12 else "mdy"


def _parts(text: str) -> dict[str, str]:
    tidy = " ".join(text.lower().split())
    for spelling in _SPELLINGS:
        if match := spelling.fullmatch(tidy):
            return match.groupdict("")
    raise ValueError(text)


def _order_of(parts: dict[str, str]) -> str:
    first, second = int(parts["a"]), int(parts["b"])
    if len(parts["a"]) > 2 or not (0 < first <= 31 and 0 < second <= 31 and len(parts["c"]) in (2, 4)):
        return "ymd"
    if second > 12:
        return "mdy"
    if first > 12 or first == second or parts["mark"] == ".":
        return "dmy"
    raise AmbiguousDate


def _in_order(parts: dict[str, str], order: str) -> tuple[str, str, str]:
    numbers = dict(zip("ymd" if len(parts["a"]) > 2 else order, map(parts.__getitem__, "abc"), strict=True))
    return numbers["y"], numbers["m"], numbers["d"]


def _time_of_day(parts: dict[str, str]) -> timedelta:
    hour, minute, second = (int(parts.get(name) or 0) for name in ("hour", "minute", "second"))
    if half := parts.get("half"):
        if hour > 12:
            raise ValueError("no such hour")
        hour = hour % 12 + 12 * (half == "p")
    if minute > 59 or second > 60 or (hour, minute, second) > (24, 0, 0):
        raise ValueError("no such time of day")
    microsecond = int(parts.get("fraction", "").ljust(6, "0")[:6])
    return timedelta(hours=hour, minutes=minute, seconds=second, microseconds=microsecond)


def _zone(parts: dict[str, str]) -> tzinfo | None:
    if not parts.get("zone"):
        return None
    offset = parts["zone"].strip("utcgmz ").replace(":", "")
    if not offset:
        return UTC
    hours, minutes = (offset[1:-2], offset[-2:]) if len(offset) > 3 else (offset[1:], "0")
    shift = timedelta(hours=int(hours), minutes=int(minutes))
    return timezone(-shift if offset[0] == "-" else shift)
