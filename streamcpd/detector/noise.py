"""Turns a forecast's error into a score that is close to N(0, 1), whatever the channel's noise.

The error is scaled, ties are spread out, and the result goes through the channel's own distribution,
learned at sixteen fixed points. So heavy tails, skew, counts and rounding share one threshold.
"""

import math

import numpy as np

from streamcpd.detector.lanes import LANES, Lanes, count, load, maximum, sqrt, store, where
from streamcpd.detector.layout import Record
from streamcpd.detector.predictors import ERROR_LIMIT, LEAST_VARIANCE, MOST_VARIANCE
from streamcpd.jit import helper

_HALF = [0.15, 0.5, 0.95, 1.5, 2.2, 3.1, 4.5, 8.0]
_EDGES = np.array([-edge for edge in reversed(_HALF)] + _HALF, np.float32)
_INNER_EDGES = np.array([*_EDGES[1:-1], np.inf, np.inf], np.float32)
_INVERSE_WIDTHS = 1 / np.diff(_EDGES)
_NORMAL_SHARES = np.array([round(math.erfc(-edge / math.sqrt(2)) / 2, 7) for edge in _EDGES], np.float32)

# In readings.
SCALE_MEMORY = 500
SHAPE_MEMORY = 4000
SHAPE_PRIOR = 300  # of a normal distribution

DITHER = 3.8  # its width over the tie rate: N(0, 1) rounded to steps of s repeats about s / 3.5 of the time
ROUNDING = 0.25  # squared steps
COARSEST_STEP = 2.5  # standard deviations; a larger least step is a trend's, not rounding's
RARE_MOVES = 0.005  # of readings: no more than spikes
FLICKER = 0.1  # of readings


@helper(forceinline=True)
def start(noise: Record) -> None:
    store(noise.share_below, _NORMAL_SHARES)
    store(noise.knots, _normal_quantile(load(_NORMAL_SHARES)))
    noise.shape_weight = SHAPE_PRIOR


@helper(forceinline=True)
def score(noise: Record, error: np.float32, seen: int) -> np.float32:
    # Multiples of the golden ratio fill an interval evenly, so the dither itself never looks like a change.
    jitter = np.float32(((seen & 0xFFFF) * 40503 & 0xFFFF) / 65536 - 0.5)
    x = error * noise.inverse_scale + jitter * noise.dither
    largest = ERROR_LIMIT / noise.inverse_scale
    noise.new_variance += min(error * error, largest * largest)
    store(noise.new_below, where(load(_EDGES) > x, 1.0, 0.0) + noise.new_below)
    left = np.uint64(count(load(_INNER_EDGES) < x))
    x = min(max(x, _EDGES[0]), _EDGES[LANES - 1])
    low, high = noise.knots[left], noise.knots[left + np.uint64(1)]
    return np.float32(low + (high - low) * (x - _EDGES[left]) * _INVERSE_WIDTHS[left])


@helper(forceinline=True)
def learn(noise: Record, readings: int) -> None:
    share = 1.0 / (noise.weight + readings)
    noise.variance += (noise.new_variance - readings * noise.variance) * share
    noise.tie_rate += (noise.new_ties - readings * noise.tie_rate) * share
    noise.weight = min(noise.weight + readings, SCALE_MEMORY)
    below = load(noise.share_below)
    below = below + (load(noise.new_below) - below * readings) * (1.0 / (noise.shape_weight + readings))
    store(noise.share_below, maximum(below, 1e-9))
    store(noise.knots, _normal_quantile(below))
    noise.shape_weight = min(noise.shape_weight + readings, SHAPE_MEMORY)
    discard(noise)


@helper(forceinline=True)
def discard(noise: Record) -> None:
    store(noise.new_below, 0.0)
    noise.new_variance = noise.new_ties = 0


@helper(forceinline=True)
def rounding_variance(noise: Record, unit: float) -> float:
    """A series that flickers between neighbouring values can move by one step at any time.

    One that never does is a setpoint or a switch, whose every move is a change.
    """
    flicker = min(max(1 - noise.tie_rate - RARE_MOVES, 0.0) / FLICKER, 1.0)
    return float(ROUNDING * _step(noise, unit) ** 2 * noise.tie_rate * flicker + LEAST_VARIANCE)


@helper(forceinline=True)
def set_scale(noise: Record, rounding: float, unit: float) -> None:
    noise.variance = min(max(noise.variance, LEAST_VARIANCE / 1e4), MOST_VARIANCE)
    noise.tie_rate = max(noise.tie_rate, 1e-9)
    variance = noise.variance + rounding
    step = _step(noise, unit) / math.sqrt(variance)
    width = max(DITHER * noise.tie_rate, step if step < COARSEST_STEP else 0.0)
    shrink = 1 / math.sqrt(max(noise.variance / variance + width * width / 12, 1.0))
    noise.inverse_scale, noise.dither = shrink / math.sqrt(variance), shrink * width
    if noise.variance < rounding:  # the errors are too small to fill the scale, so the dither does
        noise.dither = max(noise.dither, math.sqrt(6 * (1 - noise.variance / rounding)))


@helper(forceinline=True)
def _step(noise: Record, unit: float) -> float:
    return float(min(noise.resolution / unit, 1e6)) if unit > 0 else 0.0


@helper(forceinline=True)
def surprise_of_repeats(noise: Record, repeats: int) -> float:
    """The deviance of so many equal values in a row."""
    return float(-2 * repeats * math.log(min(noise.tie_rate + 1 / noise.weight, 1.0)))


@helper(forceinline=True)
def _normal_quantile(share: Lanes) -> Lanes:
    """Tukey's lambda approximation with λ = 1/8, which needs only square roots."""
    low, high = maximum(share, 0.0), maximum(1.0 - share, 0.0)
    return (sqrt(sqrt(sqrt(low))) - sqrt(sqrt(sqrt(high)))) * 5.37
