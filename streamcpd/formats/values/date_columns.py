"""A column of dates of one fixed layout, read with array arithmetic.

It accepts only what `dates.parse_date` reads to the same time, and marks the rest for that function.
"""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from streamcpd.limits import NO_TIME

_CLOCK = (
    r"(?:[T ](?P<hour>\d\d):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:\.(?P<fraction>\d{1,6})\d{0,3})?)?"
    r"(?P<zone>Z|(?P<sign>[+-])(?P<zone_hour>\d\d):?(?P<zone_minute>\d\d))?)?"
)
_ISO = re.compile(rf"(?P<year>\d{{4}})-(?P<month>\d\d)-(?P<day>\d\d){_CLOCK}", re.ASCII)
_BY_ORDER = {
    "dmy": re.compile(rf"(?P<day>\d\d)([-/.])(?P<month>\d\d)\2(?P<year>\d{{4}}){_CLOCK}", re.ASCII),
    "mdy": re.compile(rf"(?P<month>\d\d)([-/.])(?P<day>\d\d)\2(?P<year>\d{{4}}){_CLOCK}", re.ASCII),
}
_ZERO = ord("0")


def fixed_dates(texts: Sequence[str], order: str | None, naive_is_utc: bool) -> NDArray[np.int64]:
    """Microseconds for the texts laid out like the first, and NO_TIME for the others."""
    match = _ISO.fullmatch(texts[0]) or (order in _BY_ORDER and _BY_ORDER[str(order)].fullmatch(texts[0]))
    if not match or not (match["zone"] or naive_is_utc):
        return np.full(len(texts), NO_TIME)
    count, width = len(texts), len(texts[0])
    # The line ends prove that the widths are equal, unless a text holds one itself.
    joined = "\n".join(texts).encode("ascii", "replace") + b"\n"
    if joined[width :: width + 1] != b"\n" * count or joined.count(b"\n") != count:
        alike = np.flatnonzero(np.fromiter(map(len, texts), np.int64, count) == width)
        times = np.full(count, NO_TIME)
        if len(alike) < count:
            times[alike] = fixed_dates([texts[place] for place in alike.tolist()], order, naive_is_utc)
        return times
    digits = np.frombuffer(joined, np.uint8).reshape(count, width + 1).T.copy() - np.uint8(_ZERO)
    first = digits[:, :1]
    lowest, span = np.where(first <= 9, 0, first), np.where(first <= 9, 9, 0).astype(np.uint8)
    good = ((digits - lowest) <= span).all(axis=0)

    def part(name: str, low: int, high: int) -> NDArray[np.int32] | int:
        if not match[name]:
            return 0
        start, stop = match.span(name)
        value: NDArray[np.int32] = digits[start].astype(np.int32)
        for place in range(start + 1, stop):
            value = value * 10 + digits[place]
        np.logical_and(good, (low <= value) & (value <= high), out=good)
        return value

    months = np.asarray((part("year", 1900, 2999) - 1970) * 12 + part("month", 1, 12) - 1)
    day = part("day", 1, 31)
    seconds = part("hour", 0, 23) * 3600 + part("minute", 0, 59) * 60 + part("second", 0, 59)
    shift = part("zone_hour", 0, 23) * 3600 + part("zone_minute", 0, 59) * 60
    micros = part("fraction", 0, 999_999) * 10 ** (6 - len(match["fraction"] or ""))
    places = np.where(good, months - _FIRST_MONTH, 0)
    days = _MONTH_STARTS[places] + day - 1
    good &= days < _MONTH_STARTS[places + 1]
    seconds = seconds + (shift if match["sign"] == "-" else -shift)
    return np.where(good, (days * 86_400 + seconds) * 1_000_000 + micros, NO_TIME)


_FIRST_MONTH = (1900 - 1970) * 12
_MONTH_STARTS = (
    np.arange("1900-01", "3000-02", dtype="datetime64[M]").astype("datetime64[D]").astype(np.int64)
)
