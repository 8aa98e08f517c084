"""The bound that each statistic of the long view has kept to, and the margin that it must pass it by.

Bounds move only at a review, so that a slow change has time to show before it is learned. Reviews come
each time the view has aged by an eighth. A bound then rises to the peak since the last review, unless
that was far out, or sinks a little towards it. A bound is infinite until its lane has been reviewed.
"""

import math

import numpy as np

from streamcpd.detector import clock
from streamcpd.detector.lanes import LANES, absolute, count, load, store
from streamcpd.detector.layout import BLOCK, ROWS, Record
from streamcpd.detector.summaries import (
    ABSENCE,
    AMPLITUDE,
    BANDS,
    CENTRE_RUNG,
    FIRST_BAND,
    LARGEST,
    LEVEL,
    LIFE,
    OTHER,
    REPEATS,
    ROUGHNESS,
    SIDE,
    SIGN,
    SPAN,
    TREND,
)
from streamcpd.jit import helper

FAR = 3.0  # a severity beyond which one occurrence teaches nothing, and the most that a bound grows by
MATURE = 8  # spans that a lane must have seen before it raises an alarm
FEWEST_BLOCKS = 24
SHORTEST_REVIEW = 4  # blocks
FORGETTING = 1 / 32  # of the log of the ratio between a bound and the peak, at each review
LEAST_LIFE = 1e5  # values
LEAST_PEAK = 0.05  # of the bound: a calm stretch says little about a busy one
NEAR = 1 / 8  # of a bound: no margin is smaller
DURATION_MARGIN = 0.45  # so that a daily job that does not run is reported well within that day
SHORTEST_DURATION = 20.0  # values
MEDIAN_VARIANCE = 0.3  # of the median of five independent values, over their squared median step
LEAST_SPREAD = 0.03  # of the usual one: a fall from there is no news


# Infinite where a lane raises no alarm.
UNUSED = np.zeros((ROWS, LANES), np.float32)
UNUSED[:OTHER, [LIFE, SIDE + LIFE]] = np.inf
UNUSED[AMPLITUDE, [0, SIDE, SIDE + 1]] = UNUSED[ROUGHNESS, SIDE] = np.inf  # too few values for a spread
UNUSED[OTHER, FIRST_BAND + BANDS :] = np.inf


@helper()
def start(view: Record) -> None:
    for row in range(ROWS):
        store(view.statistic[row], 0.0)
        store(view.bound[row], np.inf)
        store(view.peak[row], -np.inf)
    view.age = view.local_age = view.unit = view.centre = view.deviation = view.wander = 0
    view.least, view.most, view.next_review = -LARGEST, LARGEST, SHORTEST_REVIEW


@helper(forceinline=True)
def is_passed(view: Record, row: int) -> bool:
    """A quick test of whether any lane of a row may be near its margin."""
    bound = load(view.bound[row])
    extent = absolute(bound - load(SIGN) * view.centre) if row == LEVEL else absolute(bound)
    return bool(count(load(view.statistic[row]) > extent * NEAR + bound + UNUSED[row]) > 0)


@helper(forceinline=True)
def width(view: Record) -> float:
    """Of the range that the channel's level keeps to, in the view's units; 0 while it is unknown."""
    both = view.bound[LEVEL, 0] + view.bound[LEVEL, SIDE]
    return float(max(both, 0.0)) if both < np.inf else 0.0


@helper(forceinline=True)
def is_within(view: Record, level: float, slack: float) -> bool:
    return bool(-view.bound[LEVEL, SIDE] - slack <= level <= view.bound[LEVEL, 0] + slack)


@helper(forceinline=True)
def is_duration(row: int, lane: int) -> bool:
    return row == ABSENCE or (row == OTHER and lane == REPEATS)


@helper(forceinline=True)
def _is_falling_spread(row: int, lane: int) -> bool:
    return row in (AMPLITUDE, ROUGHNESS) and lane >= SIDE


@helper(forceinline=True)
def _origin(view: Record, row: int, lane: int) -> float:
    return float(SIGN[lane] * view.centre) if row == LEVEL else 0.0


@helper()
def _floor(channel: Record, profile: Record, row: int, lane: int) -> float:
    """A move of the statistic that means nothing, however narrow its bound is."""
    view = channel.long_view
    resolution = min(channel.noise.resolution / view.unit, LARGEST) if view.unit > 0 else 0.0
    if is_duration(row, lane):
        return SHORTEST_DURATION
    if row == OTHER:
        return float(profile.clock_margin * width(view) + resolution / 2 + 1e-9)
    floor = resolution / SPAN[lane] + 1e-9
    if row in (LEVEL, TREND):
        return float(floor)
    return float(floor / 2 + LEAST_SPREAD * view.statistic[row, LIFE])


@helper()
def beyond(channel: Record, profile: Record, row: int, lane: int, value: float, bound: float) -> float:
    """How far `value` is past `bound`, as a share of the bound. One more than this is its severity."""
    view, floor = channel.long_view, _floor(channel, profile, row, lane)
    if _is_falling_spread(row, lane):
        return float((floor - bound) / (floor - value) - 1)
    extent = max(bound - _origin(view, row, lane), 0.0)
    if row in (LEVEL, TREND):  # a side that a skewed channel hardly moves to is not finer for that
        extent = max(extent + max(bound + view.bound[row, lane ^ SIDE], 0.0) / 2, 0.0) / 2
    return float((value - bound) / (extent + floor))


@helper(forceinline=True)
def reach_of_noise(view: Record, series: Record, lane: int) -> float:
    """How far independent noise moves a lane's level as seldom as it makes S_t raise an alarm."""
    share = MEDIAN_VARIANCE * (1 / (2 * SPAN[lane] - 1) + 1 / view.age)
    return float(view.statistic[ROUGHNESS, LIFE] * math.sqrt(share * series.evidence))


@helper(forceinline=True)
def is_from_noise(view: Record, series: Record, row: int, lane: int) -> bool:
    """A young channel's bounds may be narrow by chance."""
    moved = view.statistic[row, lane] - _origin(view, row, lane)
    return bool(row <= TREND and moved < reach_of_noise(view, series, lane))


@helper(forceinline=True)
def longest_phase(view: Record) -> float:
    """The most values for which the channel usually stays on one side of its centre; 0 while unknown."""
    longest = max(view.bound[ABSENCE, CENTRE_RUNG], view.bound[ABSENCE, SIDE + CENTRE_RUNG])
    return float(longest) if longest < np.inf else 0.0


@helper(forceinline=True)
def has_stayed_away(view: Record) -> bool:
    """Whether, since the last review, it kept from one of its usual levels far longer than it ever does."""
    return bool(count(load(view.peak[ABSENCE]) > (load(view.bound[ABSENCE]) + SHORTEST_DURATION) * FAR) > 0)


@helper()
def margin(channel: Record, series: Record, profile: Record, row: int, lane: int) -> float:
    """The share by which a lane must pass its bound: infinite at first, then less with each span seen."""
    view = channel.long_view
    if view.age < view.first_age:
        return math.inf
    if is_duration(row, lane):
        spans, usual = (
            view.age * BLOCK / max(view.bound[row, lane], SHORTEST_DURATION),
            DURATION_MARGIN,
        )
        # A run of equal values, or a pause in a schedule, is much the same each time. Others vary widely.
        is_regular = row == OTHER or clock.is_scheduled(view.bound[row, lane] * view.interval)
        spans *= 4 if is_regular else 0.5
    elif row == OTHER:
        spans, usual = clock.turns(channel.clock, lane - FIRST_BAND) * 2, 2 * profile.level_margin
    else:
        spans = view.age / SPAN[lane]
        usual = profile.roughness_margin if row == ROUGHNESS else profile.amplitude_margin
        usual = 2 * profile.level_margin if row == LEVEL else 2 * usual if row == TREND else usual
        usual *= 1.5 if SPAN[lane] == 1 else 1.0  # single blocks have the heaviest tails
    if spans < MATURE:
        return math.inf
    return float(usual * series.strictness * (1 + profile.youth / math.sqrt(spans)))


@helper()
def widen(channel: Record, profile: Record, growth: float) -> None:
    """Raise bounds to their peaks. A peak that is far out counts only as far as a severity of `growth`."""
    view = channel.long_view
    for row in range(ROWS):
        for lane in range(LANES):
            peak, bound = view.peak[row, lane], view.bound[row, lane]
            spans = view.age / SPAN[lane] if row < ABSENCE else math.inf
            if spans < 2:  # an average that has hardly begun says nothing of its bound
                view.peak[row, lane] = -np.inf
            elif bound == np.inf:
                view.bound[row, lane] = peak if peak > -np.inf else np.inf
            elif peak > bound:
                severity = 1 + beyond(channel, profile, row, lane, peak, bound)
                most = max(growth, FAR) if is_duration(row, lane) else growth
                if severity <= max(most, FAR) or spans < MATURE:
                    view.bound[row, lane] = peak
                else:
                    share = (most - 1) / (severity - 1)
                    share *= severity / most if _is_falling_spread(row, lane) else 1.0
                    view.bound[row, lane] += (peak - bound) * share
                view.peak[row, lane] = view.bound[row, lane]
    _measure(channel)


@helper()
def forget(view: Record, series: Record) -> None:
    """Let bounds sink towards their peaks, and start on new peaks. Rarer reviews forget more."""
    share = min(max(view.age * BLOCK / 8 / max(series.budget, LEAST_LIFE), FORGETTING), 4 * FORGETTING)
    for row in range(ROWS):
        for lane in range(LANES):
            origin = _origin(view, row, lane)
            extent, reached = view.bound[row, lane] - origin, view.peak[row, lane] - origin
            if math.isfinite(extent) and reached < extent and extent != 0:
                # A falling spread is held as minus the spread, so its bound sinks by growing in size.
                ratio = min(max(reached / extent, LEAST_PEAK), 1 / LEAST_PEAK)
                if extent > 0 or _is_falling_spread(row, lane):
                    view.bound[row, lane] = origin + extent * ratio**share
            elif extent == 0 and _is_falling_spread(row, lane) and math.isfinite(reached):
                view.bound[row, lane] = reached * FORGETTING
        store(view.peak[row], -np.inf)


@helper(forceinline=True)
def _measure(channel: Record) -> None:
    view = channel.long_view
    view.centre, view.deviation = view.statistic[LEVEL, LIFE], view.statistic[AMPLITUDE, LIFE]
    if view.unit == 0 or view.bound[LEVEL, 0] == np.inf:
        return
    across = max(width(view), min(channel.noise.resolution / view.unit, LARGEST), 1e-6)
    middle = (view.bound[LEVEL, 0] - view.bound[LEVEL, SIDE]) / 2
    if not 1 / 8 <= across <= 4 or abs(middle) > 4:
        _rescale(channel, middle, across)
        across = 1.0
    view.least, view.most = -view.bound[LEVEL, SIDE] - FAR * across, view.bound[LEVEL, 0] + FAR * across


@helper()
def _rescale(channel: Record, origin: float, unit: float) -> None:
    """Keep the usual range near 0 and about one unit wide, where float32 and the clock's grid are fine."""
    view = channel.long_view
    for table in (view.statistic, view.bound, view.peak):
        for row in range(ROWS):
            for lane in range(LANES):
                if not is_duration(row, lane) and math.isfinite(table[row, lane]):
                    moved = table[row, lane] - (SIGN[lane] * origin if row == LEVEL else 0.0)
                    table[row, lane] = min(max(moved / unit, -LARGEST), LARGEST)
    view.centre, view.local_mean = (view.centre - origin) / unit, (view.local_mean - origin) / unit
    view.deviation, view.wander = view.deviation / unit, view.wander / unit
    view.local_distance /= unit
    clock.rescale(channel.clock, origin, unit)
    view.origin += origin * view.unit
    view.unit *= unit
