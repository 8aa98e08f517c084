"""Learns the shape of a cycle of known period, and takes it out of a channel's values.

The shape is a mean for each bin of the phase. A channel is not watched until one period has passed.
"""

import math

from streamcpd.detector import learning
from streamcpd.detector.layout import RECENT, SEASON_BINS, Record
from streamcpd.jit import helper
from streamcpd.limits import NO_TIME

LEARNING_READINGS = 64  # a short period is learned over several turns
CLOSING_READINGS = 16  # after those, to measure how far the level drifted meanwhile
REMEMBERED_TURNS = 12
BINS_PER_READING = 8  # for a period that is not a whole number of readings
WILD = 1e5  # times the usual move
VISITED = 1e-30  # in place of 0, which marks an empty bin


@helper()
def remove(channel: Record, bins: Record, series: Record, profile: Record, value: float, time: int) -> float:
    """The value less the cycle, or NaN while there is nothing to compare it with."""
    if profile.period_timed and time == NO_TIME:
        return math.nan
    season, position = channel.season, time if profile.period_timed else series.readings
    if channel.restarted:
        _forget_if_echo(channel, bins, series, profile)
    if season.closing < CLOSING_READINGS and _is_wild(season, value):
        return math.nan
    if season.readings == 0:
        season.start, season.origin = position, value
    if season.unit == 0:
        season.unit = abs(value - season.origin)
    season.readings += 1
    turns = (position - season.start) / profile.period
    phase = (position - season.start) % profile.period / profile.period
    at = int(phase * _count(profile) + 0.25) % _count(profile)  # the offset keeps regular readings off edges
    relative = _relative(season, value)

    is_early = season.closing == 0 and (turns < 1 or season.readings <= LEARNING_READINGS)
    if is_early or bins[at] == 0:
        _learn_shape(season, bins, at, relative - season.level, turns)
        return math.nan
    if season.closing < CLOSING_READINGS:
        _close(season, bins, profile, relative - bins[at], turns)
        return math.nan

    season.offset = bins[at] * season.unit
    visits = _visits(channel, turns)
    if season.unit > 0 and channel.watching:
        # A forecast with a slope would feed back into the shape, and both would swing ever wider.
        has_slope = channel.predictors.slope[channel.predictors.best] != 0
        last = channel.recent[(channel.seen - 1) & (RECENT - 1)]
        season.level = _relative(season, last if has_slope else learning.expected(channel))
        limit = channel.predictors.limit[channel.predictors.best] * channel.unit / season.unit
        error = min(max(relative - bins[at] - season.level, -limit), limit)
        _put(bins, at, bins[at] + error / (visits + 1))
    return float(value - season.offset)


@helper()
def _is_wild(season: Record, value: float) -> bool:
    """A lone value far from both before it, such as an error code, would spoil a mean for good."""
    last, before_last = season.last, season.before_last
    season.last, season.before_last = value, last
    season.opening = min(season.opening + 1, 3)
    distance = min(abs(value - last), abs(value - before_last))
    return bool(season.opening < 3 or distance > WILD * max(season.unit, abs(last - before_last)) > 0)


@helper(forceinline=True)
def _relative(season: Record, value: float) -> float:
    return float(min(max((value - season.origin) / season.unit, -1e15), 1e15)) if season.unit > 0 else 0.0


@helper(forceinline=True)
def _put(bins: Record, at: int, mean: float) -> None:
    bins[at] = mean if abs(mean) > VISITED else VISITED


@helper(forceinline=True)
def _count(profile: Record) -> int:
    return (
        SEASON_BINS
        if profile.period_timed
        else min(BINS_PER_READING * math.ceil(profile.period), SEASON_BINS)
    )


@helper()
def _learn_shape(season: Record, bins: Record, at: int, relative: float, turns: float) -> None:
    season.run = season.run + 1 if at == season.last_bin else 1
    season.last_bin = at
    if bins[at] == 0:
        season.filled += 1
        _put(bins, at, relative)
    else:
        visits = season.run if turns < 1 else max(math.ceil(season.readings / season.filled), 2)
        _put(bins, at, bins[at] + (relative - bins[at]) / visits)


@helper()
def _close(season: Record, bins: Record, profile: Record, excess: float, turns: float) -> None:
    """Take the drift out of the shape, or it would come back as a step at the start of every turn."""
    season.closing += 1
    season.excess += excess
    season.square_excess += excess * excess
    if season.closing < CLOSING_READINGS:
        return
    mean = season.excess / CLOSING_READINGS
    has_drifted = mean * mean * CLOSING_READINGS > 9 * (season.square_excess / CLOSING_READINGS - mean * mean)
    drift = mean * 2 / (max(math.floor(turns), 1) + 1) if has_drifted else 0.0  # in one turn
    centre = 0.0  # float32 is finest around it
    for at in range(_count(profile)):
        centre += bins[at] / season.filled
    season.origin += centre * season.unit
    for at in range(_count(profile)):
        if bins[at] != 0:
            _put(bins, at, bins[at] - centre - drift * at / _count(profile))


@helper()
def _visits(channel: Record, turns: float) -> float:
    """The values behind a bin's mean. As they grow the errors shrink, which must not pass for a change."""
    season, whole = channel.season, math.floor(turns)
    if whole > season.turns:
        visits = max(season.readings / season.filled * min(REMEMBERED_TURNS / whole, 1.0), 1.0)
        if season.visits > 0:
            learning.rescale(channel, (1 + 1 / visits) / (1 + 1 / season.visits))
        season.turns, season.visits = whole, visits
    return float(max(season.visits, 1.0))


@helper()
def _forget_if_echo(channel: Record, bins: Record, series: Record, profile: Record) -> None:
    """Two changes one period apart mean that the shape is out of date."""
    season = channel.season
    start = channel.change.change_time if profile.period_timed else channel.change.change_index
    slack = 0.03 * profile.period + 3 * (series.interval if profile.period_timed else 1.0)
    since = start - season.last_change
    if season.has_changed and abs(since - profile.period) <= slack:
        bins[:] = 0
        season.readings = season.filled = season.closing = season.turns = season.has_changed = 0
        season.unit = season.level = season.excess = season.square_excess = season.visits = 0
        channel.spread_moved, channel.restarted, channel.waiting = True, False, 0
    elif not season.has_changed or since > profile.period:
        season.last_change, season.has_changed = start, True
