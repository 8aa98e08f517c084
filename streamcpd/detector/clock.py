"""The band of values that a channel keeps to at each hour of the day, and at each hour of the week.

Only the 168 hours of the week are stored; the day's band spans that hour on all seven days. A band also
spans the hour before and the hour after, so no time zone is needed and daylight saving changes nothing.
How far values usually leave the bands is a statistic of the long view like any other, so a channel with
no daily pattern gets a wide margin by itself.
"""

import math

import numpy as np

from streamcpd.detector.layout import BLOCK, WEEK_HOURS, Record
from streamcpd.jit import helper, out_of_line

HOUR = 3_600_000_000
DAY = 24 * HOUR
STEPS = 512  # of the grid, in one unit of the long view
EMPTY = -32768
WIDENING = 0.5  # of the way to a value outside the band, at each visit
NARROWING = 0.1

DAY_HIGH, DAY_LOW, WEEK_HIGH, WEEK_LOW = range(4)


@helper()
def start(clock: Record) -> None:
    for hour in range(WEEK_HOURS):
        clock.low[hour] = clock.high[hour] = EMPTY
    for band in range(4):
        clock.band[band] = np.inf
    clock.hour_low, clock.hour_high = np.inf, -np.inf
    clock.hour_end = clock.days = 0


@helper(forceinline=True)
def is_another_hour(clock: Record, time: int) -> bool:
    """A reading that is a little late counts with the present hour."""
    return bool(not clock.hour_end - 2 * HOUR <= time < clock.hour_end)


@helper(forceinline=True)
def take(clock: Record, value: np.float32) -> None:
    clock.hour_low, clock.hour_high = min(clock.hour_low, value), max(clock.hour_high, value)
    for band in range(4):
        past = (-value if band & 1 else value) - clock.band[band]
        clock.outside[band] += max(past, np.float32(0)) * np.float32(1 / BLOCK)


@helper(forceinline=True)
def turns(clock: Record, band: int) -> float:
    """The days, or weeks, that a band rests on."""
    return float((clock.days - 1) / (1 if band < WEEK_HIGH else 7))


@helper(forceinline=True)
def is_scheduled(pause: float) -> bool:
    """Whether something that stays away for at most `pause` microseconds comes every day, or every week."""
    return bool(20 * HOUR < pause < DAY + 2 * HOUR or 6 * DAY < pause < 7 * DAY + 2 * HOUR)


@helper(forceinline=True)
def expects(clock: Record, value: float, slack: float) -> bool:
    """Whether earlier weeks have shown this value at this hour."""
    high, low = clock.band[WEEK_HIGH], -clock.band[WEEK_LOW]
    return bool(clock.days > 14 and high < np.inf and low - slack <= value <= high + slack)


@helper()
def begin_hour(clock: Record, time: int, learn: bool) -> None:
    out_of_line()
    ended, hour = clock.hour_end // HOUR - 1, time // HOUR
    if learn and clock.hour_low <= clock.hour_high:
        at = ended % WEEK_HOURS
        clock.low[at] = -_toward(_negated(clock.low[at]), _on_grid(-clock.hour_low))
        clock.high[at] = _toward(clock.high[at], _on_grid(clock.hour_high))
    clock.days += hour // 24 != ended // 24
    clock.hour_low, clock.hour_high, clock.hour_end = np.inf, -np.inf, (hour + 1) * HOUR
    high = low = EMPTY
    days = 0
    for day in range(7):
        days += clock.high[(hour + 24 * day) % WEEK_HOURS] != EMPTY
        for near in range(-1, 2):
            at = (hour + 24 * day + near) % WEEK_HOURS
            high, low = max(high, clock.high[at]), max(low, _negated(clock.low[at]))
        if day == 0:
            _set_band(clock, WEEK_HIGH, high, low, days == 1 and clock.days > 7)
    _set_band(clock, DAY_HIGH, high, low, days >= 2)


@helper()
def rescale(clock: Record, origin: float, unit: float) -> None:
    for table in (clock.low, clock.high):
        for hour in range(WEEK_HOURS):
            if table[hour] != EMPTY:
                table[hour] = _on_grid((table[hour] / STEPS - origin) / unit)
    clock.hour_low, clock.hour_high = (clock.hour_low - origin) / unit, (clock.hour_high - origin) / unit
    for band in range(4):
        clock.band[band] = (clock.band[band] + (origin if band & 1 else -origin)) / unit


@helper(forceinline=True)
def _set_band(clock: Record, first: int, high: int, low: int, is_known: bool) -> None:
    clock.band[first] = high / STEPS if is_known else np.inf
    clock.band[first + 1] = low / STEPS if is_known else np.inf


@helper(forceinline=True)
def _negated(edge: int) -> int:
    return EMPTY if edge == EMPTY else -int(edge)


@helper(forceinline=True)
def _on_grid(value: float) -> int:
    return int(math.floor(min(max(value * STEPS, -32767.0), 32767.0) + 0.5))  # noqa: RUF046


@helper(forceinline=True)
def _toward(high: int, reached: int) -> int:
    if high == EMPTY:
        return reached
    return int(high + math.floor((reached - high) * (WIDENING if reached > high else NARROWING) + 0.5))
