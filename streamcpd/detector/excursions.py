"""The furthest that a channel's scores have strayed lately, over spans of 2 to 256 readings.

Lanes 0-7 follow the level of the scores and lanes 8-15 their spread. A channel that drifts or bursts as
a matter of course has high peaks, and a change must come close to them to count.
"""

import math

import numpy as np

from streamcpd.detector.lanes import LANE_NUMBERS, load, maximum, store, where
from streamcpd.detector.layout import Record
from streamcpd.jit import helper

SPANS = 8
_SPAN = np.tile(2.0 ** np.arange(1, SPANS + 1), 2).astype(np.float32)
_GAIN = 1 / _SPAN
_TO_UNIT_POWER = 2 * _SPAN - 1
_MEAN_SIZE, _PER_SD_OF_SIZE = np.float32(0.798), np.float32(1.659)  # of |N(0, 1)|

SPAN_SHARE = 1.5  # the span that stands for a segment, over its length
MEMORY = 4000  # readings
YOUNG_SHARE = 0.5  # of the peak that a change must reach at first. It must reach all of it from OLD on.
OLD = 2000  # values


@helper(forceinline=True)
def advance(excursions: Record, score: np.float32) -> None:
    watched = where(load(LANE_NUMBERS) < SPANS, score, (abs(score) - _MEAN_SIZE) * _PER_SD_OF_SIZE)
    average = (watched - excursions.average) * _GAIN + excursions.average
    store(excursions.average, average)
    store(excursions.new_peak, maximum(average * average * _TO_UNIT_POWER, excursions.new_peak))


@helper(forceinline=True)
def learn(excursions: Record, readings: int) -> None:
    faded = load(excursions.peak) * (1.0 / (1.0 + readings / MEMORY))
    store(excursions.peak, maximum(faded, excursions.new_peak))
    store(excursions.new_peak, 0.0)


@helper(forceinline=True)
def learn_from_change(excursions: Record, readings: int) -> None:
    learn(excursions, readings)
    store(excursions.average, 0.0)


@helper(forceinline=True)
def to_beat(excursions: Record, length: float, of_spread: bool, seen: int) -> float:
    """The least deviance that counts for a segment of `length`."""
    lane = min(max(math.frexp(length * SPAN_SHARE)[1] - 2, 0), SPANS - 1)
    share = YOUNG_SHARE + (1 - YOUNG_SHARE) * min(seen / OLD, 1.0) ** 2
    return float(share * excursions.peak[lane + SPANS * of_spread])
