"""Field values as times: microseconds since 1970 UTC.

A gap, or a number too small to be a date (a row counter, an uptime), gives NO_TIME. Anything else
that is no time gives UNREADABLE or AMBIGUOUS. `column` gives exactly what `one` gives for each item.
"""

import math
from collections.abc import Sequence
from datetime import UTC, date, datetime, time, timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamcpd.formats.values.coded import Coded
from streamcpd.formats.values.date_columns import fixed_dates
from streamcpd.formats.values.dates import MAX_DATE_LENGTH, AmbiguousDate, parse_date
from streamcpd.formats.values.numbers import Column, kinds_of, plain_numbers, to_number
from streamcpd.limits import MAX_TIME, MIN_TIME, NO_TIME
from streamcpd.settings.reading import ReadingSettings, zone_of

UNREADABLE, AMBIGUOUS = NO_TIME + 1, NO_TIME + 2

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)
_NANOS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
_SMALLEST_DATE = 1e8  # March 1973, in seconds
_LARGEST = 1e21  # nanoseconds past the year 9999
_EXACT = 9e15  # floats hold every whole number up to here
_LAYOUTS_TRIED = 4  # in one column; Python drops a fraction of zero and Go its last zeros


def _unit_of(number: float) -> str:
    return "s" if number < 1e11 else "ms" if number < 1e14 else "us" if number < 1e17 else "ns"


def record_time(milliseconds: int | None) -> int:
    """Kafka's timestamp, which is -1 or None where there is none."""
    return (
        milliseconds * 1000 if milliseconds is not None and 0 <= milliseconds <= MAX_TIME // 1000 else NO_TIME
    )


def spell_time(micros: int) -> str:
    return (EPOCH + timedelta(microseconds=micros)).isoformat().replace("+00:00", "Z")


class TimeReader:
    def __init__(self, settings: ReadingSettings) -> None:
        self._format, self._order = settings.time_format, settings.date_order
        self._zone = zone_of(settings.timezone)

    def one(self, value: Any) -> int:
        kind = type(value)
        if kind is str:
            return self._text(value.strip())
        if kind is int or kind is float:
            return self._text(str(value)) if "%" in self._format else self._number(value)
        if isinstance(value, date):
            return self._moment(value if isinstance(value, datetime) else datetime.combine(value, time()))
        return NO_TIME if value is None else UNREADABLE

    def pair(self, day: Any, clock: Any) -> int:
        """From a date in one field and a time of day in another. Either may hold the whole time."""
        whole = self.one(clock)
        if whole >= MIN_TIME:
            return whole
        if isinstance(day, str | date) and isinstance(clock, str | time):
            joined = self.one(f"{str(day).strip()} {str(clock).strip()}")
            if joined != UNREADABLE:
                return joined
        return self.one(day)

    def column(self, values: Column) -> NDArray[np.int64]:
        if isinstance(values, Coded):
            return self.column(values.values).take(values.codes)
        if isinstance(values, np.ndarray):
            if values.dtype.kind == "M" and self._zone is UTC:
                times = values.astype("datetime64[us]").view(np.int64)
                return np.where(
                    ((times < MIN_TIME) | (times > MAX_TIME)) & (times != NO_TIME), UNREADABLE, times
                )
            if values.dtype in (np.int64, np.float64) and "%" not in self._format and self._format != "excel":
                return self._numbers(values, values)
            values = (values.astype("datetime64[us]") if values.dtype.kind == "M" else values).tolist()
        if "%" not in self._format and self._format != "excel":
            kinds = kinds_of(values)
            if kinds == {str}:
                return self._texts(values)
            if kinds <= {int, float}:
                try:
                    numbers = np.fromiter(values, np.int64 if kinds == {int} else np.float64, len(values))
                except OverflowError:
                    return self._each(values)
                return self._numbers(numbers, values)
        return self._each(values)

    def _each(self, values: Column) -> NDArray[np.int64]:
        values = values.tolist() if isinstance(values, np.ndarray) else values
        return np.fromiter(map(self.one, values), np.int64, len(values))

    def _number(self, number: float) -> int:
        if type(number) is float and not math.isfinite(number):
            return NO_TIME
        if not -_LARGEST < number < _LARGEST:
            return UNREADABLE
        unit = self._format
        if unit == "excel":  # days, kept to the millisecond
            if not -600_000 < number < 2_900_000:
                return UNREADABLE
            return self._moment(datetime(1899, 12, 30) + timedelta(milliseconds=round(number * 86_400_000)))
        if unit == "auto":
            if number < _SMALLEST_DATE:
                return NO_TIME
            if 19700101000000 <= number < 21000101000000:  # as milliseconds these lie past the year 2594
                digits = str(int(number))
                return self._text(f"{digits[:8]}T{digits[8:]}")
            unit = _unit_of(number)
        micros = (
            number * _NANOS[unit] // 1000 if type(number) is int else round(number * (_NANOS[unit] / 1000))
        )
        return micros if MIN_TIME <= micros <= MAX_TIME else UNREADABLE

    def _numbers(self, numbers: NDArray[Any], values: Column) -> NDArray[np.int64]:
        low, high = numbers.min().item(), numbers.max().item()
        unit = self._format
        if unit == "auto":
            if low > -_LARGEST and high < _SMALLEST_DATE:
                return np.full(len(numbers), NO_TIME)
            unit = _unit_of(high)
            if not low >= _SMALLEST_DATE or _unit_of(low) != unit:
                return self._each(values)
        nanos, whole = _NANOS[unit], numbers.dtype == np.int64
        if not max(-low, high) * nanos < _EXACT * 1000 or (unit == "ns" and not whole):
            return self._each(values)
        times = numbers * nanos // 1000 if whole else np.rint(numbers * (nanos / 1000))
        return np.asarray(times, np.int64)

    def _text(self, text: str) -> int:
        if len(text) > MAX_DATE_LENGTH:
            return UNREADABLE
        number = to_number(text)
        try:
            if "%" in self._format and (number is None or not math.isnan(number)):
                return self._moment(datetime.strptime(text, self._format))
            if number is not None:
                return self._number(int(text) if text.isdigit() else number)
            return self._moment(parse_date(text, self._order))
        except AmbiguousDate:
            return AMBIGUOUS
        except ValueError:
            return UNREADABLE

    def _texts(self, texts: Sequence[str]) -> NDArray[np.int64]:
        if to_number(texts[0]) is not None:
            if max(map(len, texts)) > MAX_DATE_LENGTH or (numbers := plain_numbers(texts)) is None:
                return self._each(texts)
            if texts[0].isdigit() and len(texts[0]) > 15 and "".join(texts).isdigit():
                return self.column(list(map(int, texts)))
            return self._numbers(numbers, texts)
        times = fixed_dates(texts, self._order, self._zone is UTC)
        for attempt in range(_LAYOUTS_TRIED):
            places = np.flatnonzero(times == NO_TIME)
            if not len(places):
                break
            rest = [texts[place] for place in places.tolist()]
            if attempt == _LAYOUTS_TRIED - 1 or len(rest) < 16:
                known = {text: self.one(text) for text in set(rest)}  # long files repeat each time
                times[places] = list(map(known.__getitem__, rest))
                break
            times[places] = fixed_dates(rest, self._order, self._zone is UTC)
        return times

    def _moment(self, moment: datetime) -> int:
        aware = moment if moment.tzinfo else moment.replace(tzinfo=self._zone)
        micros = (aware - EPOCH) // _MICROSECOND
        return micros if MIN_TIME <= micros <= MAX_TIME else UNREADABLE
