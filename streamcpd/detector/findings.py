"""What the long view found, told as a change in the sensor's units."""

import math

from streamcpd.detector import clock, envelope, segments
from streamcpd.detector.layout import BLOCK, RECENT, Kind, Reason, Record
from streamcpd.detector.summaries import (
    ABSENCE,
    AMPLITUDE,
    FIRST_BAND,
    LEVEL,
    LIFE,
    OTHER,
    REPEATS,
    ROUGHNESS,
    RUNG,
    SIDE,
    SIGN,
    SPAN,
    TREND,
    in_units,
    to_sensor,
)
from streamcpd.jit import helper
from streamcpd.limits import NO_TIME

SD_PER_DEVIATION = 1.25  # for normal noise
LONG_REST = 5.0  # values
ONE_SIDED = 0.7
EDGE = 0.05  # of the range
HALF_RANGE = 2.0  # standard deviations that the medians of normal noise keep within
NEW_NOISE = 2.0  # a factor on the usual step between values
MOST_SEVERITY = 1e6


@helper(forceinline=True)
def rests_here(channel: Record, longest_run: float) -> bool:
    """Whether the value that the channel repeats is a floor or ceiling at which it often stays."""
    view = channel.long_view
    value, edge = in_units(view, channel.previous), EDGE * envelope.width(view)
    is_at_edge = envelope.is_within(view, value, edge) and not envelope.is_within(view, value, -edge)
    return bool(is_at_edge and longest_run >= LONG_REST)


@helper(forceinline=True)
def is_stuck(channel: Record, row: int, lane: int) -> bool:
    return (
        row == OTHER and lane == REPEATS and not rests_here(channel, channel.long_view.bound[OTHER, REPEATS])
    )


@helper(forceinline=True)
def as_told(view: Record, row: int, lane: int) -> tuple[int, int]:
    """The plainest statistic that shows the same thing. One-sided amplitude is a move of the level."""
    now = view.statistic[LEVEL, 0]
    if row <= TREND and SPAN[lane] <= 4 and _is_new_noise(view):
        return ROUGHNESS, int(view.statistic[ROUGHNESS, 1] > view.statistic[ROUGHNESS, 0])
    if row == OTHER and lane != REPEATS and not envelope.is_within(view, now, envelope.width(view) / 2):
        return LEVEL, SIDE * (now < view.centre)
    if (
        row == AMPLITUDE
        and lane < SIDE
        and abs(view.statistic[TREND, lane]) > ONE_SIDED * view.statistic[row, lane]
    ):
        return TREND, lane + SIDE * (view.statistic[TREND, lane] < 0)
    return row, lane


@helper(forceinline=True)
def _is_new_noise(view: Record) -> bool:
    """Whether the values now jump to and fro far more than usual, and enough to account for their level."""
    w, steps = view.window, view.statistic[ROUGHNESS]
    step, travelled = max(steps[0], steps[1]), 0.0
    for at in range(1, BLOCK):
        travelled += abs(w[at + 1] - w[at])
    is_ramp = abs(w[BLOCK] - w[1]) > ONE_SIDED * travelled and steps[0] > steps[1]
    from_last = abs(view.statistic[TREND, 0]) / 2  # of two blocks, either may lie that far out
    is_near = max(abs(view.statistic[LEVEL, 0] - view.centre), from_last) < HALF_RANGE * step
    return bool(step > NEW_NOISE * steps[LIFE] and is_near and not is_ramp)


@helper()
def movement(channel: Record, row: int, lane: int) -> tuple[float, float]:
    """The level or spread that was to be expected and the one that is there, in the view's units."""
    view = channel.long_view
    rows, span, now = view.statistic, lane % SIDE, float(view.statistic[LEVEL, 0])
    if row <= TREND:
        before = view.centre if row == LEVEL else rows[LEVEL, span] - rows[TREND, span]
        if span > 1:
            return float(before), float(rows[LEVEL, span])
        # A short average is still on its way to the new level.
        before = before if row == LEVEL or span == 0 else rows[LEVEL, 3]
        return float(before), float(SIGN[lane] * max(rows[LEVEL, lane], rows[LEVEL, lane - span]))
    if row == AMPLITUDE:
        usual = (view.bound[row, span] - view.bound[row, span + SIDE]) / 2
        return float(SD_PER_DEVIATION * usual), float(SD_PER_DEVIATION * rows[row, span])
    if row == ROUGHNESS:  # for normal noise, the median step is about one standard deviation
        return float(rows[row, LIFE]), float(rows[row, span])
    if row == ABSENCE:
        rung = SIGN[lane] * view.centre + RUNG[lane] * view.deviation
        missed = max(view.bound[LEVEL, lane - span], rung) if RUNG[lane] > 0 else SIGN[lane] * view.centre
        return float(SIGN[lane] * missed), float(SIGN[lane] * min(rows[LEVEL, lane - span + 1], rung))
    if lane == REPEATS:
        return float(view.centre), float(in_units(view, channel.previous))
    band = lane - FIRST_BAND
    sign = -1.0 if band & 1 else 1.0
    edge, other = channel.clock.band[band], channel.clock.band[band ^ 1]
    if edge == math.inf:  # the hour has just changed to one with no band
        return float(now - sign * rows[row, lane]), now
    return float(sign * (edge - other) / 2), float(sign * max(sign * now, edge + rows[row, lane]))


@helper(forceinline=True)
def half_range(channel: Record, spread: float) -> float:
    """The move of level that has a severity of 1, in the sensor's units."""
    view = channel.long_view
    return float(
        max(envelope.width(view) / 2 * view.unit, HALF_RANGE * spread, channel.noise.resolution / 2, 1e-300)
    )


@helper()
def severity(channel: Record, row: int, lane: int, past: float) -> float:
    """A level is rated by its size, as those of S_t are. A spread or a duration is rated by its bound."""
    view = channel.long_view
    if row in (AMPLITUDE, ROUGHNESS) or envelope.is_duration(row, lane):
        return min(1 + past, MOST_SEVERITY)
    before, after = movement(channel, row, lane)
    usual = half_range(channel, view.statistic[ROUGHNESS, LIFE] * view.unit)
    return float(min(abs(after - before) * view.unit / usual, MOST_SEVERITY))


@helper()
def describe(
    channel: Record, series: Record, profile: Record, row: int, lane: int, of_held_step: bool, time: int
) -> None:
    """Fill in `channel.change`, but for its statistic and severity."""
    view, change = channel.long_view, channel.change
    change.reason, change.held_back, change.undoes = _reason(row, lane), False, 0
    is_duration = envelope.is_duration(row, lane)
    before, after = movement(channel, row, lane)
    if of_held_step and not is_duration:
        profile.held_back -= not profile.report_all
        is_step = change.kind == Kind.LEVEL.value
        # S_t places a change better than a moving average can. A step also shows as amplitude.
        is_alike = change.up == (after > before) and is_step != (row in (AMPLITUDE, ROUGHNESS))
        short_by = abs(change.level_after + channel.season.offset - to_sensor(view, view.statistic[LEVEL, 0]))
        is_there = not is_step or short_by < abs(change.level_after - change.level_before) / 2
        if is_there and (is_alike or (is_step and row == AMPLITUDE)):
            return
    change.up = after > before
    if row in (AMPLITUDE, ROUGHNESS):
        change.kind = Kind.SPREAD.value
        change.spread_before, change.spread_after = before * view.unit, after * view.unit
        before, after = view.statistic[LEVEL, min(lane % SIDE + 2, LIFE)], view.statistic[LEVEL, lane % SIDE]
    else:
        change.kind = Kind.LEVEL.value
        change.spread_before = view.statistic[ROUGHNESS, LIFE] * view.unit
        change.spread_after = view.statistic[ROUGHNESS, 1] * view.unit
    change.level_before, change.level_after = to_sensor(view, before), to_sensor(view, after)
    segments.snap_levels(channel)
    if row == OTHER and lane == REPEATS:
        change.level_after, change.spread_after = channel.previous, 0.0
        change.change_index, change.change_time = channel.repeat_index, channel.repeat_time
        if is_stuck(channel, row, lane):
            change.kind, change.up = Kind.STUCK.value, False
        else:
            change.reason = Reason.INACTIVITY.value
    else:
        ago = view.statistic[row, lane] if is_duration else BLOCK * SPAN[lane] if row < ABSENCE else BLOCK
        if change.kind == Kind.LEVEL.value and not is_duration and ago < RECENT:
            ago = _values_since_step(channel) - 1
        date_back(channel, series, ago, time)
    change.level_before -= channel.season.offset  # an alarm adds the cycle, which S_t's levels lack
    change.level_after -= channel.season.offset


@helper(forceinline=True)
def _values_since_step(channel: Record) -> int:
    """How many of the recent values are, all told, nearest to the new level."""
    change = channel.change
    middle = (change.level_before + change.level_after) / 2 - channel.season.offset
    total, best_total, best = 0.0, -math.inf, 1
    for values in range(1, RECENT):
        total += (channel.recent[(channel.seen - values) & (RECENT - 1)] - middle) * (1 if change.up else -1)
        if total > best_total:
            best_total, best = total, values
    return best


@helper()
def date_back(channel: Record, series: Record, values: float, time: int) -> None:
    """Place `channel.change` so many of the channel's values ago."""
    values = min(values, channel.seen - 1)
    readings = int(values * max(series.readings / channel.seen, 1.0))
    channel.change.change_index = max(series.readings - readings, 0)
    channel.change.change_time = time if time == NO_TIME else time - int(values * channel.long_view.interval)


@helper(forceinline=True)
def _reason(row: int, lane: int) -> int:
    if row < OTHER or lane == REPEATS:
        return Reason.RANGE.value + row
    return Reason.TIME_OF_DAY.value if lane - FIRST_BAND < clock.WEEK_HIGH else Reason.TIME_OF_WEEK.value
