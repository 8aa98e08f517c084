"""The raw values behind each candidate of the mixture, and a change told in the sensor's units."""

import math

import numpy as np

from streamcpd.detector import mixture, noise, predictors
from streamcpd.detector.lanes import LANE_NUMBERS, load, maximum, store, where
from streamcpd.detector.layout import RECENT, Kind, Reason, Record
from streamcpd.jit import helper
from streamcpd.limits import NO_TIME

WIDER = 1.6
PLAIN_JUMP = 60.0  # a deviance
LATE_JUMP = 25.0  # squared standard deviations, for each value
LATE_FIT = 36.0  # and for all of them together
UNLIKELY_REPEATS = 12.0  # a deviance


@helper(forceinline=True)
def advance(
    segments: Record, lane: int, value: np.float32, forecast: np.float32, index: int, time: int
) -> None:
    """Start a segment in `lane`, and add `value` to every segment."""
    fresh = load(LANE_NUMBERS) == lane
    base = where(fresh, forecast, segments.base)
    offset = value - base
    store(segments.base, base)
    store(segments.sum, where(fresh, 0.0, segments.sum) + offset)
    store(segments.square_sum, where(fresh, 0.0, segments.square_sum) + offset * offset)
    segments.start_index[lane], segments.start_time[lane] = index, time


@helper()
def describe(channel: Record, series: Record, likeliest: int, of_spread: bool) -> None:
    """Fill in `channel.change`, but for its statistic."""
    change, segments = channel.change, channel.segments
    before = predictors.spread(channel.predictors)
    lane = _sharpest(channel, likeliest, before)
    n = float(channel.mixture.length[lane])
    shift = segments.sum[lane] / n
    after = math.sqrt(max(segments.square_sum[lane] - n * shift * shift, 0.0) / max(n - 1, 1.0))
    change.change_index, change.change_time = segments.start_index[lane], segments.start_time[lane]
    change.level_before = channel.origin + segments.base[lane] * channel.unit
    late, late_shift, late_spread = _late_step(channel, int(n), before)
    if late:
        share = (n - late) / (n - 1)
        change.change_index += round(share * (series.readings - change.change_index))
        if NO_TIME not in (change.change_time, series.last_time):
            change.change_time += round(share * (series.last_time - change.change_time))
        change.ratio *= late > 1  # one value may be a spike
        n, shift, after, of_spread = late, late_shift, late_spread, False
    if channel.repeats + 1 >= n:
        after = 0.0
    change.reason, change.undoes, change.held_back = Reason.SCORE.value, 0, False
    change.level_after = change.level_before + shift * channel.unit
    snap_levels(channel)
    change.spread_before, change.spread_after = before * channel.unit, after * channel.unit
    mean_square_score = channel.mixture.square_sum[lane] / n
    surprise = noise.surprise_of_repeats(channel.noise, channel.repeats)
    if channel.repeats >= 2 and surprise * min(channel.repeats / n, 1.0) > UNLIKELY_REPEATS:
        change.kind, change.up = Kind.STUCK.value, False
        if channel.repeats + 1 != n:  # else it jumped to the value that it repeats
            change.change_index, change.change_time = channel.repeat_index, channel.repeat_time
        change.level_after, change.spread_after = channel.previous - channel.season.offset, 0.0
    elif of_spread and mean_square_score < 1:
        change.kind, change.up = Kind.SPREAD.value, False
        # The raw values also hold any trend or cycle.
        change.spread_after = min(after, before * math.sqrt(mean_square_score)) * channel.unit
    elif _is_of_level(abs(shift), before, after, n, of_spread) or _is_ramp(channel, int(n), shift):
        change.kind, change.up = Kind.LEVEL.value, shift > 0
    else:
        change.kind, change.up = Kind.SPREAD.value, after > before


@helper()
def _late_step(channel: Record, n: int, spread: float) -> tuple[int, float, float]:
    """The length, mean and spread of a plain step that makes up a segment's last values; 0 if there is none.

    The mixture may have dropped the candidate that starts there.
    """
    size = min(n, RECENT)
    total = squares = best_fit = best_total = best_squares = 0.0
    best = 0
    for count in range(1, size + 1):
        x = (
            channel.recent[(channel.seen - count) & (RECENT - 1)] - channel.change.level_before
        ) / channel.unit
        total, squares = total + x, squares + x * x
        if total * total / count > best_fit:
            best, best_fit, best_total, best_squares = count, total * total / count, total, squares
    is_plain = best_fit > max(LATE_JUMP * best, LATE_FIT) * spread * spread
    if not (0 < best < size and is_plain and squares - best_fit < (WIDER * spread) ** 2 * (size - 1)):
        return 0, 0.0, 0.0
    return best, best_total / best, math.sqrt(max(best_squares - best_fit, 0.0) / max(best - 1, 1))


@helper()
def snap_levels(channel: Record) -> None:
    """A level that is a recent reading but for float32's rounding is told as that reading: 0, not 1e-5."""
    change = channel.change
    near_before = near_after = abs(change.level_after - change.level_before) / 1000
    before, after = change.level_before, change.level_after
    for value in channel.recent:
        if abs(value - before) < near_before:
            near_before, change.level_before = abs(value - before), value
        if abs(value - after) < near_after:
            near_after, change.level_after = abs(value - after), value


@helper(forceinline=True)
def _is_ramp(channel: Record, n: int, shift: float) -> bool:
    """Values that each go further the same way scatter widely too, but their level is what moves."""
    last = channel.change.level_before
    for position in range(channel.seen - min(n, RECENT), channel.seen):
        value = channel.recent[position & (RECENT - 1)]
        if (value - last) * shift <= 0:
            return False
        last = value
    return n >= 3


@helper(forceinline=True)
def _is_of_level(shift: float, before: float, after: float, n: float, of_spread: bool) -> bool:
    """A few values from a wider spread have a mean that is off too, but not by much for their scatter."""
    if after > WIDER * before:
        return shift > after * max(0.7, 3 / math.sqrt(n))
    return shift > 0.7 * max(after, before) or not of_spread


@helper(forceinline=True)
def _sharpest(channel: Record, lane: int, spread: float) -> int:
    """Scores are capped, so a large jump can hide inside a longer segment. The raw values show it."""
    lengths, sums = channel.mixture.length, channel.segments.sum
    fit = load(sums) * sums / maximum(lengths, 1.0)
    best = mixture.heaviest(where(load(lengths) < 2, 0.0, where(load(lengths) > lengths[lane], 0.0, fit)))
    to_beat = max(1.1 * sums[lane] ** 2 / lengths[lane], PLAIN_JUMP * spread * spread)
    return best if 2 <= lengths[best] < lengths[lane] and sums[best] ** 2 / lengths[best] > to_beat else lane
