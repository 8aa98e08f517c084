"""From a profile's `arl` to the two forecasters of one series, and the evidence that a change needs.

Each channel may raise a false alarm once in its budget: `arl` times the number of channels. A table
gives the log odds against a change that meet a budget. They set α and the evidence; the thresholds of
S_t stay fixed, since S_t takes off once a candidate has overcome its odds.
"""

import math

import numpy as np

from streamcpd.detector.calibration_table import BUDGETS, LOG_ODDS
from streamcpd.detector.layout import Record
from streamcpd.jit import helper, out_of_line

_LOG_BUDGETS = np.log(BUDGETS)
_LOG_ODDS = np.array(LOG_ODDS)

DEFAULT_ARL = 1e5  # until the rate of a series is known, where `arl` is a time
LEVEL_ALPHA = 3.0  # over the odds
LEVEL_THRESHOLD = 2.0
SPREAD_ALPHA = 10.0
SPREAD_THRESHOLD = 0.2
SPREAD_LAM = 3.0
SPREAD_ETA = 0.6
SPREAD_GAMMA = 0.5
EVIDENCE_MARGIN = -1.0
ONE_SCORE_SHARE = 0.6  # of the evidence, at most: one value alone is never enough
LEAST_SCORE_LIMIT = 2.4
STRICTNESS_POWER = 1 / 7  # the long view's margins grow by 40% for ten times the default budget

# How long a change counts towards making the next one routine.
MEMORY = 12 * 86_400e6  # microseconds: a daily change becomes routine, and one a week does not
UNTIMED_MEMORY = 5000.0  # readings
LEAST_MEMORY = 1000.0


@helper()
def calibrate(series: Record, profile: Record) -> None:
    out_of_line()
    arl = profile.arl
    if profile.arl_timed:
        arl = min(max(arl / series.interval, 100.0), 1e9) if series.interval > 0 else DEFAULT_ARL
    series.budget = arl * max(series.channel_count + series.pair_count, 1)
    log_odds = _log_odds(series.budget)
    chance = math.exp(-log_odds)
    _set(series.level, profile, (LEVEL_ALPHA * chance, 1.0, 1.0, 0.0, LEVEL_THRESHOLD))
    _set(
        series.spread,
        profile,
        (SPREAD_ALPHA * chance, SPREAD_LAM, SPREAD_ETA, SPREAD_GAMMA, SPREAD_THRESHOLD),
    )
    series.evidence = 2 * log_odds + EVIDENCE_MARGIN
    series.score_limit = max(math.sqrt(ONE_SCORE_SHARE * series.evidence), LEAST_SCORE_LIMIT)
    set_memory(series)
    series.strictness = max(series.budget / DEFAULT_ARL, 1.0) ** STRICTNESS_POWER
    series.calibrated = True


@helper(forceinline=True)
def set_memory(series: Record) -> None:
    memory = max(MEMORY / series.interval, LEAST_MEMORY) if series.interval > 0 else UNTIMED_MEMORY
    series.memory = min(memory, 4 * series.budget)  # or the false alarms asked for would become routine


@helper(forceinline=True)
def _log_odds(budget: float) -> float:
    """Past the table's end, the odds grow in proportion to the budget."""
    wanted = math.log(budget)
    for i in range(1, len(_LOG_BUDGETS)):
        if wanted <= _LOG_BUDGETS[i]:
            share = (wanted - _LOG_BUDGETS[i - 1]) / (_LOG_BUDGETS[i] - _LOG_BUDGETS[i - 1])
            return float(_LOG_ODDS[i - 1] + share * (_LOG_ODDS[i] - _LOG_ODDS[i - 1]))
    return float(_LOG_ODDS[-1] + wanted - _LOG_BUDGETS[-1])


@helper()
def _set(forecaster: Record, profile: Record, usual: tuple[float, float, float, float, float]) -> None:
    alpha, lam, eta, gamma, threshold = usual
    forecaster.alpha = min(alpha, 0.1) if math.isnan(profile.alpha) else profile.alpha
    forecaster.lam = lam if math.isnan(profile.lam) else profile.lam
    forecaster.eta = eta if math.isnan(profile.eta) else profile.eta
    forecaster.gamma = gamma if math.isnan(profile.gamma) else profile.gamma
    forecaster.threshold = threshold if math.isnan(profile.threshold) else max(profile.threshold, 1e-9)
