"""The paper's S_t over a fixed number of candidate segments, for two bases side by side.

Level uses the basis (x) as a tilt of N(0, 1), so A = 1 + γ and b = x. Spread uses the paper's
(x, x²). A candidate is a possible start of the current segment; its weight is its term of V_t over
V_t. Lane 0, the whole history, is also the exponentially weighted forecaster. Until the lanes run out
this is the paper's statistic exactly; after that each reading replaces the lightest candidate.
"""

import numpy as np

from streamcpd.detector.lanes import (
    LANE_NUMBERS,
    Lanes,
    exp,
    first,
    lane_of_least,
    load,
    maximum,
    sqrt,
    store,
    total,
    where,
)
from streamcpd.detector.layout import Record
from streamcpd.jit import helper

# Keeps weights clear of the slow subnormal numbers. The smallest α is 1e-12 over 256 channels.
LEAST_WEIGHT = 1e-24

Matrix = tuple[Lanes, Lanes, Lanes, Lanes]  # a, b and c of [[a, b], [b, c]], and 1 over its determinant
Forecast = tuple[np.float32, np.float32]


@helper(forceinline=True)
def reset(mixture: Record, history: float) -> None:
    """Start as if `history` scores of mean 0 and variance 1 had gone by."""
    only_history = where(load(LANE_NUMBERS) == 0, 1.0, 0.0)
    store(mixture.length, only_history * history)
    store(mixture.sum, 0.0)
    store(mixture.square_sum, only_history * history)
    for of_spread in (False, True):
        restart(mixture, of_spread)


@helper(forceinline=True)
def restart(mixture: Record, of_spread: bool) -> None:
    """Put one S_t back to zero."""
    store(
        mixture.spread_weight if of_spread else mixture.level_weight, where(load(LANE_NUMBERS) == 0, 1.0, 0.0)
    )
    if of_spread:
        mixture.spread_statistic = 0
    else:
        mixture.level_statistic = 0


@helper(forceinline=True)
def limit_history(mixture: Record, history: float) -> None:
    """Scale the whole history down to `history` readings: float32 cannot count past 2^24."""
    share = min(history / mixture.length[0], 1.0)
    for field in (mixture.length, mixture.sum, mixture.square_sum):
        field[0] *= share


@helper(forceinline=True)
def lightest(mixture: Record, level: Record, spread: Record) -> int:
    """The candidate that matters least to either statistic."""
    weight = load(mixture.level_weight) * spread.alpha + load(mixture.spread_weight) * level.alpha
    return lane_of_least(where(load(LANE_NUMBERS) == 0, np.inf, weight))


@helper(forceinline=True)
def heaviest(weight: Lanes) -> int:
    """The likeliest start of a new segment."""
    return lane_of_least(where(load(LANE_NUMBERS) == 0, np.inf, weight * -1.0))


@helper(forceinline=True)
def advance(mixture: Record, lane: int, x: np.float32, level: Record, spread: Record) -> tuple[float, float]:
    """Start a candidate in `lane`, play one round, and return ℓ(θ_EW) − ℓ(θ_FS) for level and spread.

    Each step is a long chain of dependent instructions. The two bases take turns, so that the processor
    has other work while it waits for a division or a square root.
    """
    fresh = load(LANE_NUMBERS) == lane
    n = where(fresh, 0.0, mixture.length)
    sx = where(fresh, 0.0, mixture.sum)
    sxx = where(fresh, 0.0, mixture.square_sum)
    theta, inverse, narrowing = _level_fit(n, sx, level)
    theta1, theta2, matrix, spread_narrowing = _spread_fit(n, sx, sxx, x, spread)
    store(mixture.length, n + 1.0)
    store(mixture.sum, sx + x)
    store(mixture.square_sum, sxx + x * x)
    level_weight = _share(mixture.level_weight, fresh, level.alpha)
    spread_weight = _share(mixture.spread_weight, fresh, spread.alpha)
    level_power = _level_power(theta, inverse, x, level)
    spread_power = _spread_power(theta1, theta2, matrix, x, spread)
    forecast = _forecasts(level_weight, theta)
    forecast1, forecast2 = _forecasts(spread_weight, theta1), _forecasts(spread_weight, theta2)
    _reweigh(
        mixture,
        level_weight * narrowing * exp(level_power),
        spread_weight * spread_narrowing * exp(spread_power),
    )
    return _level_gain(forecast, x, level), _spread_gain(forecast1, forecast2, x, spread)


@helper(forceinline=True)
def _level_fit(n: Lanes, sx: Lanes, p: Record) -> tuple[Lanes, Lanes, Lanes]:
    curvature = np.float32(1) + p.gamma
    a = n * curvature + p.lam / p.eta
    inverse = 1.0 / (a + curvature)
    return sx / a, inverse, sqrt(a * inverse)


@helper(forceinline=True)
def _spread_fit(
    n: Lanes, sx: Lanes, sxx: Lanes, x: np.float32, p: Record
) -> tuple[Lanes, Lanes, Matrix, Lanes]:
    # ΣA + (λ/η)I = [[a, b], [b, c]] and Σb = (0, −2n)
    two_x = np.float32(2) * x
    ridge = n * p.gamma + p.lam / p.eta
    a, b, c = n + ridge, 2.0 * sx, 4.0 * sxx + ridge
    det = maximum(a * c - b * b, a * ridge)  # the bound holds exactly; rounding could break it
    scale = 2.0 * n / det
    new_a, new_b, new_c = a + (np.float32(1) + p.gamma), b + two_x, c + (two_x * two_x + p.gamma)
    inverse = 1.0 / maximum(new_a * new_c - new_b * new_b, new_a * ridge)
    return b * scale, a * scale * -1.0, (new_a, new_b, new_c, inverse), sqrt(det * inverse)


@helper(forceinline=True)
def _level_power(theta: Lanes, inverse: Lanes, x: np.float32, p: Record) -> Lanes:
    gradient = theta * (np.float32(1) + p.gamma) - x
    loss = 0.5 * theta * (gradient - x)
    return p.eta * (0.5 * gradient * gradient * inverse - loss)


@helper(forceinline=True)
def _spread_power(theta1: Lanes, theta2: Lanes, matrix: Matrix, x: np.float32, p: Record) -> Lanes:
    (a, b, c, inverse), two_x = matrix, np.float32(2) * x
    score = theta1 + theta2 * two_x
    loss = 0.5 * (score * score + p.gamma * (theta1 * theta1 + theta2 * theta2)) + 2.0 * theta2
    g1, g2 = score + p.gamma * theta1, score * two_x + p.gamma * theta2 + 2.0
    learned = 0.5 * (c * g1 * g1 - 2.0 * b * g1 * g2 + a * g2 * g2) * inverse
    return p.eta * (learned - loss)


@helper(forceinline=True)
def _level_gain(forecast: Forecast, x: np.float32, p: Record) -> float:
    ew, step = forecast
    return float(step * (x - (np.float32(1) + p.gamma) * (ew + np.float32(0.5) * step)))


@helper(forceinline=True)
def _spread_gain(forecast1: Forecast, forecast2: Forecast, x: np.float32, p: Record) -> float:
    # A quadratic's change along a step is the step times its gradient at the midpoint.
    (ew1, step1), (ew2, step2), two_x = forecast1, forecast2, np.float32(2) * x
    mid1, mid2 = ew1 + 0.5 * step1, ew2 + 0.5 * step2
    along = (mid1 + mid2 * two_x) * (step1 + step2 * two_x) + p.gamma * (mid1 * step1 + mid2 * step2)
    return float(-along - 2.0 * step2)


@helper(forceinline=True)
def _share(weights: Lanes, fresh: Lanes, alpha: np.float32) -> Lanes:
    return where(fresh, alpha, load(weights) * (np.float32(1) - alpha))


@helper(forceinline=True)
def _forecasts(weight: Lanes, theta: Lanes) -> tuple[np.float32, np.float32]:
    """θ_EW, and θ_FS − θ_EW, which is often too small to survive a later subtraction."""
    ew = first(theta)
    return ew, total(weight * (theta - ew))


@helper(forceinline=True)
def _reweigh(mixture: Record, level: Lanes, spread: Lanes) -> None:
    level_scale, spread_scale = np.float32(1) / total(level), np.float32(1) / total(spread)
    store(mixture.level_weight, maximum(level * level_scale, LEAST_WEIGHT))
    store(mixture.spread_weight, maximum(spread * spread_scale, LEAST_WEIGHT))
