"""Sixteen one-step forecasts of a channel, run side by side. The best one says what is expected.

Each corrects its forecast by `gain` times its error and its slope by `slope gain` times that error,
then moves `pull` of the way to the mean. Errors are bounded first, so a spike moves a forecast little
and a step stays visible for several readings.
"""

import math

import numpy as np

from streamcpd.detector.lanes import (
    Lanes,
    clip,
    first,
    lane_of_least,
    least,
    load,
    maximum,
    sqrt,
    store,
    where,
)
from streamcpd.detector.layout import Record
from streamcpd.jit import helper, out_of_line

RECENT_MEAN = 6  # the lane that averages about the last 32 values
LEAST_VARIANCE = 1e-8  # in squared units: finer detail is float32 rounding
MOST_VARIANCE = 1e24
ERROR_LIMIT = 2.3  # standard deviations
LOSS_MEMORY = 4000  # readings
MATURE = 4096  # values: the longest memory of any predictor
COMPLEXITY_COST = 15.0  # the deviance by which a predictor must beat the mean

# fmt: off
_GAIN, _SLOPE_GAIN, _PULL, _COMPLEXITY = np.array([
    (1 / MATURE, 0, 0, 0),  # the mean
    (1 / 512, 1e-6, 0, 1),  # a straight line
    (1, 0, 0.6, 1), (1, 0, 0.3, 1), (1, 0, 0.1, 1),  # autoregression of 0.4, 0.7 and 0.9
    (1 / 48, 0, 0, 1), (1 / 16, 0, 0, 1), (1 / 6, 0, 0, 1), (0.35, 0, 0, 1), (0.6, 0, 0, 1),  # wander
    (1 / 20, 0.001, 0, 1.5), (0.16, 0.012, 0, 1.5), (0.4, 0.08, 0, 1.5), (0.75, 0.3, 0, 1.5),  # curves
    (1, 0.01, 0, 1),  # a random walk with drift
    (1, 0.7, 0, 1.5),  # a smooth curve with no noise
], np.float32).T.copy()
# fmt: on


@helper(forceinline=True)
def start(predictors: Record, limit: float) -> None:
    store(predictors.forecast, 0.0)
    store(predictors.slope, 0.0)
    store(predictors.limit, limit)
    predictors.outlier = 0


@helper(forceinline=True)
def advance(predictors: Record, value: np.float32, count: int) -> None:
    """Take the `count`-th value since the start."""
    limit = load(predictors.limit)
    error = clip(value - load(predictors.forecast), limit * -1.0, limit)
    store(predictors.new_loss, error * error + predictors.new_loss)
    _correct(predictors, error, count, load(predictors.slope))


@helper(forceinline=True)
def _correct(predictors: Record, error: Lanes, count: int, drift: Lanes) -> None:
    gain, slope_gain = load(_GAIN), load(_SLOPE_GAIN)
    if count <= MATURE:  # until then, the gains of least squares may be larger
        n = np.float32(count)
        share = np.float32(1) / (n * (n + np.float32(1)))
        has_slope = slope_gain > 0
        gain = maximum(where(has_slope, (4 * n - 2) * share, (n + 1) * share), gain)
        slope_gain = maximum(where(has_slope, 6 * share, 0.0), slope_gain)
    turn = error * slope_gain
    ahead = error * gain + turn + (drift + predictors.forecast)
    store(predictors.slope, turn + predictors.slope)
    store(predictors.forecast, ahead - (ahead - first(ahead)) * _PULL)


@helper()
def forget_spike(predictors: Record, value: np.float32, count: int) -> None:
    """Undo the last value's correction if `value` shows that it stood alone."""
    out_of_line()
    best, limit = predictors.best, load(predictors.limit)
    moved = min(abs(predictors.outlier), predictors.limit[best]) * math.copysign(1.0, predictors.outlier)
    moved *= (_GAIN[best] + _SLOPE_GAIN[best]) * (1 - _PULL[best])
    error = value - predictors.forecast[best]
    if abs(error + moved) < abs(error):
        _correct(predictors, clip(load(-predictors.outlier), limit * -1.0, limit), count, load(0.0))


@helper(forceinline=True)
def youth(predictors: Record, count: int) -> np.float32:
    """How much the best forecast's squared error is inflated by resting on only `count` values."""
    best = predictors.best
    early = np.float32(4 if _SLOPE_GAIN[best] > 0 else 1) / np.float32(count)
    return np.float32(1) + max(early - _GAIN[best], np.float32(0))


@helper(forceinline=True)
def learn(predictors: Record, count: int) -> None:
    summed = load(predictors.loss) * predictors.weight + predictors.new_loss
    set_loss(predictors, summed * (1.0 / (predictors.weight + count)))
    store(predictors.new_loss, 0.0)
    predictors.weight = min(predictors.weight + count, LOSS_MEMORY)


@helper(forceinline=True)
def learn_from_change(predictors: Record, count: int) -> None:
    """Credit the predictors that saw a change coming, so a drift taken for one is followed next time."""
    least_before = least(load(predictors.loss))
    learn(predictors, count)
    set_loss(predictors, load(predictors.loss) * (least_before / least(load(predictors.loss))))


@helper(forceinline=True)
def choose(predictors: Record) -> float:
    """Follow the best predictor, and return its loss over that of the last one."""
    last = predictors.best
    handicap = load(_COMPLEXITY) * (COMPLEXITY_COST / predictors.weight) + 1.0
    predictors.best = lane_of_least(handicap * predictors.loss)
    return float(predictors.loss[predictors.best] / predictors.loss[last])


@helper(forceinline=True)
def set_limits(predictors: Record, rounding: float) -> None:
    store(predictors.limit, sqrt(load(predictors.loss) + rounding) * ERROR_LIMIT)


@helper(forceinline=True)
def variance_over(predictors: Record, span: float) -> float:
    """The least squared error among the predictors that look back at least `span` readings."""
    slow = (load(_GAIN) * min(span, 256.0)) < 1.0
    return float(least(where(slow, predictors.loss, np.inf)))


@helper(forceinline=True)
def spread(predictors: Record) -> float:
    """The standard deviation around the local level or trend."""
    return math.sqrt(max(variance_over(predictors, 7.0) - LEAST_VARIANCE, 0.0))


@helper(forceinline=True)
def set_loss(predictors: Record, loss: Lanes) -> None:
    store(predictors.loss, clip(loss, LEAST_VARIANCE, MOST_VARIANCE))
