"""The statistics of the long view: what a channel has done over spans from 5 values to its whole life.

Values are taken in blocks of five, and a block counts by its median, so spikes are ignored. Each row of
`view.statistic` has eight lanes for a statistic and eight for its opposite, so that in every lane a high
number is the unusual one.
"""

import math
from typing import Any

import numpy as np

from streamcpd.detector.lanes import absolute, clip, load, maximum, next_lane, store, where
from streamcpd.detector.layout import BLOCK, RECENT, Record
from streamcpd.jit import helper

# Rows of moving averages, with a lane for each span.
LEVEL = 0
TREND = 1  # of the block's distance from the level
AMPLITUDE = 2  # of the size of that distance
ROUGHNESS = 3  # of the size of a step between values
# Values since the channel was last above each of eight rungs, and since it was last below.
ABSENCE = 4
# Lane 0 counts equal values in a row. The next four are how far values lay outside the clock's bands.
OTHER = 5
REPEATS, FIRST_BAND, BANDS = 0, 1, 4

SIDE = 8  # lanes
LIFE = SIDE - 1  # the lane whose span is the channel's life. The others are measured from it.
SPAN = np.array([1, 4, 16, 64, 256, 1024, 4096, 1 << 22] * 2, np.float32)  # blocks
SIGN = np.repeat(np.array([1, -1], np.float32), SIDE)
RUNG = np.array([-1, -0.5, 0, 0.5, 1, 2, 4, 8] * 2, np.float32)  # mean deviations from the centre
CENTRE_RUNG = 2
LARGEST = 1e15  # in units, so that float32 does not overflow
LOCAL_SPAN = 16  # blocks
WANDER_MEMORY = 4000  # blocks
NOISE_SHARE = 0.6  # of the median step: a little more wander than independent noise shows

_GAIN = 1 / SPAN


@helper(forceinline=True)
def in_units(view: Record, value: float) -> Any:
    return np.float32(min(max((value - view.origin) / view.unit, -LARGEST), LARGEST) if view.unit > 0 else 0)


@helper(forceinline=True)
def to_sensor(view: Record, value: float) -> float:
    return float(view.origin + value * view.unit)


@helper(forceinline=True)
def _median(a: float, b: float, c: float) -> float:
    return max(min(a, b), min(max(a, b), c))


@helper(forceinline=True)
def median_of_five(a: float, b: float, c: float, d: float, e: float) -> float:
    return _median(max(min(a, b), min(c, d)), min(max(a, b), max(c, d)), e)


@helper(forceinline=True)
def advance(channel: Record) -> None:
    """Take the block in the long view's `window`."""
    view = channel.long_view
    w, rows = view.window, view.statistic
    middle = median_of_five(w[1], w[2], w[3], w[4], w[5])
    step = median_of_five(
        abs(w[1] - w[0]), abs(w[2] - w[1]), abs(w[3] - w[2]), abs(w[4] - w[3]), abs(w[5] - w[4])
    )
    if view.age == 0:
        view.origin = middle
    if view.unit == 0:
        view.unit = max(abs(middle - view.origin), step)
    view.age += 1
    level = in_units(view, middle)
    size = np.float32(min(step / view.unit, LARGEST) if view.unit > 0 else 0)

    # A wild block must not linger in an average. The shortest span keeps nothing, and so sees it whole.
    whole, gain = load(SPAN) == 1, maximum(_GAIN, np.float32(1) / np.float32(view.age))
    clipped = min(max(level, view.least), view.most)
    value = where(whole, level, clipped) * SIGN
    distance = value - rows[LEVEL]
    roughness = where(whole, size, min(size, (view.most - view.least) * np.float32(0.5))) * SIGN
    for row, new in ((LEVEL, value), (TREND, distance), (AMPLITUDE, absolute(distance) * SIGN)):
        store(rows[row], where(whole, new, (new - rows[row]) * gain + rows[row]))
    store(rows[ROUGHNESS], where(whole, roughness, (roughness - rows[ROUGHNESS]) * gain + rows[ROUGHNESS]))

    highest = in_units(view, max(w[1], w[2], w[3], w[4], w[5]))
    lowest = in_units(view, min(w[1], w[2], w[3], w[4], w[5]))
    rungs = load(RUNG) * view.deviation + load(SIGN) * view.centre
    reach = where(load(SIGN) > 0, highest, -lowest)
    store(rows[ABSENCE], where(reach < rungs, clip(load(rows[ABSENCE]) + BLOCK, 0.0, 1e7), 0.0))
    rows[OTHER, REPEATS] = channel.repeats
    if channel.watching:
        _follow_wander(view, in_units(view, _watched_median(channel)) if channel.season.readings else level)
    else:  # S_t is starting again after a change
        view.local_age = 0


@helper(forceinline=True)
def _watched_median(channel: Record) -> float:
    """Of the block's values as S_t saw them, which is less any cycle."""
    x, n, mask = channel.recent, channel.seen, RECENT - 1
    return median_of_five(
        x[(n - 1) & mask], x[(n - 2) & mask], x[(n - 3) & mask], x[(n - 4) & mask], x[(n - 5) & mask]
    )


@helper(forceinline=True)
def _follow_wander(view: Record, level: np.float32) -> None:
    """The mean distance from a local mean. A block counts once the next shows that it held no step."""
    if view.local_age > 1:
        # Not an even mean, so that nonsense from a sensor that was starting up soon counts for nothing.
        view.wander += (view.local_distance - view.wander) / np.float32(
            min((view.age + 2) / 3, WANDER_MEMORY)
        )
    distance = level - view.local_mean
    is_wild = abs(distance) > (view.most - view.least) * np.float32(0.5)
    view.local_age = 1 if is_wild else min(view.local_age + 1, LOCAL_SPAN)
    view.local_mean += distance / np.float32(view.local_age)
    view.local_distance = abs(distance)


@helper(forceinline=True)
def wander(view: Record) -> float:
    """How far the level moves between changes, beyond what its noise explains, in the sensor's units."""
    from_noise = NOISE_SHARE * view.statistic[ROUGHNESS, LIFE]
    return float(math.sqrt(max(view.wander**2 - from_noise**2, 0.0)) * view.unit)


@helper(forceinline=True)
def note_peaks(view: Record) -> None:
    for row in range(len(view.statistic)):
        # A rung is held to the absences of the next one out, or a level that just grazes it would flicker.
        seen = next_lane(view.statistic[row]) if row == ABSENCE else load(view.statistic[row])
        store(view.peak[row], maximum(seen, view.peak[row]))
