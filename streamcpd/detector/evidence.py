"""Weighs the change that S_t points to against what the channel usually does.

S_t assumes independent N(0, 1) scores. A real channel's are not quite, so a crossing becomes an alarm
only once its likeliest segment also stands out from the channel's earlier excursions and shows in the raw
values. Evidence is counted as deviance: twice the log of a likelihood ratio.
"""

import math

from streamcpd.detector import excursions, mixture, predictors, segments
from streamcpd.detector.lanes import LANE_NUMBERS, least, load, maximum, sqrt, where
from streamcpd.detector.layout import Kind, Record
from streamcpd.jit import helper

# Deviance needed on top of `series.evidence`.
FULL_MARGINS = 14.0  # the `series.evidence` from which these apply whole
NARROWER_MARGIN = 10.0  # real noise has calm stretches
DRIFT_MARGIN = 100.0  # for a segment as long as the channel's life, which may be how it always moves
UNSETTLED_MARGIN = 25.0  # for a change of level 20 values after a fit, and falling

FADED = 0.25  # of `series.evidence`
FREEDOM = 1.2  # degrees of freedom for each value behind the scale

# Visibility is a squared raw jump over the usual squared movement in that time.
LOOK_BACK = 3.0  # segment lengths
WIDER_LOOK_BACK = 5.0  # readings: more noise shows between neighbours
LEVEL_VISIBLE = 20.0
WIDER_VISIBLE = 40.0

STEPPING = 4.0  # recent changes
# Squared standard deviations of the noise.
CLEAN_JUMP = 36.0
CLEAN_SCATTER = 3.0


@helper(forceinline=True)
def strongest(state: Record) -> float:
    """About the largest deviance of any candidate segment."""
    n = maximum(state.length, 1.0)
    spread = sqrt(load(state.square_sum) / n) - 1.0
    deviance = maximum(load(state.sum) * state.sum / n, 2.0 * n * spread * spread)
    unused = where(load(LANE_NUMBERS) == 0, 0.0, state.length) == 0
    return float(-least(where(unused, 0.0, deviance * -1.0)))


@helper()
def weigh(channel: Record, series: Record, profile: Record, must_cross: bool) -> None:
    """Describe the likeliest change in `channel.change`. An S_t whose cause is over starts again.

    `change.ratio` is S_t over its threshold, which is raised by as much as the evidence falls short.
    Unless S_t `must_cross`, it is the evidence alone.
    """
    state, change = channel.mixture, channel.change
    change.ratio = -1.0
    for of_spread in (False, True):
        statistic = state.spread_statistic if of_spread else state.level_statistic
        crossing = statistic / (series.spread.threshold if of_spread else series.level.threshold)
        lane = mixture.heaviest(load(state.spread_weight if of_spread else state.level_weight))
        if state.length[lane] == 0 or (must_cross and crossing <= 1):
            continue
        deviance, ratio = (
            _of_spread(channel, series.evidence, lane)
            if of_spread
            else _of_level(channel, series.evidence, lane)
        )
        if state.length[lane] < 2:
            ratio = 0.0
        if must_cross:
            ratio = min(ratio, crossing) if math.isnan(profile.threshold) else crossing
        if ratio > change.ratio:
            change.ratio, change.statistic, change.threshold = ratio, statistic, statistic / max(ratio, 1e-9)
            segments.describe(channel, series, lane, of_spread)
            if change.kind == Kind.SPREAD.value and channel.repeats >= state.length[lane]:
                change.ratio = 0.0  # it was flat before, so it had no spread to lose
        if must_cross and ratio <= 1 and deviance < FADED * series.evidence:
            mixture.restart(state, of_spread)


@helper(forceinline=True)
def _of_level(channel: Record, usual: float, lane: int) -> tuple[float, float]:
    """A segment's deviance, and how the evidence compares with what is needed: above 1 is enough."""
    n = float(channel.mixture.length[lane])
    deviance = channel.mixture.sum[lane] ** 2 / n
    margin = DRIFT_MARGIN * (n / channel.seen) ** 2 + UNSETTLED_MARGIN * (20 / channel.settled) ** 2
    needed = max(
        usual + margin * _strictness(usual), excursions.to_beat(channel.excursions, n, False, channel.seen)
    )
    visibility = _visibility(channel, (channel.segments.sum[lane] / n) ** 2, n, n * LOOK_BACK)
    ratio = min(_sure(channel, deviance) / needed, visibility / (LEVEL_VISIBLE * _strictness(usual)))
    if is_stepping(channel) and _is_clean_step(channel, lane):
        ratio = max(ratio, deviance / usual)  # its earlier steps are among the excursions
    return deviance, ratio


@helper(forceinline=True)
def is_stepping(channel: Record) -> bool:
    return bool(channel.routine.changes > STEPPING)


@helper(forceinline=True)
def _is_clean_step(channel: Record, lane: int) -> bool:
    """Far from the old level, and as steady at the new one."""
    n, own = channel.mixture.length[lane], channel.predictors.loss[channel.predictors.best]
    shift = channel.segments.sum[lane] / n
    scatter = (channel.segments.square_sum[lane] - n * shift * shift) / max(n - 1, 1)
    return bool(n >= 3 and shift * shift > CLEAN_JUMP * own and scatter < CLEAN_SCATTER * own)


@helper(forceinline=True)
def _of_spread(channel: Record, usual: float, lane: int) -> tuple[float, float]:
    state = channel.mixture
    n = float(state.length[lane])
    mean, square = state.sum[lane] / n, state.square_sum[lane] / n
    wider = square > 1
    variance = square if wider else max(square - mean * mean * (1 - 1 / n), 1e-3)
    deviance = n * (variance - 1 - math.log(variance))
    margin = 0.0 if wider else NARROWER_MARGIN
    needed = max(
        usual + margin * _strictness(usual), excursions.to_beat(channel.excursions, n, True, channel.seen)
    )
    # The scale that the segment is compared with is itself an estimate.
    ratio = _sure(channel, deviance / (1 + n / channel.noise.weight)) / needed
    if wider:
        visibility = _visibility(channel, channel.segments.square_sum[lane] / n, n, WIDER_LOOK_BACK)
        ratio = min(ratio, visibility / (WIDER_VISIBLE * _strictness(usual)))
    return deviance, ratio


@helper(forceinline=True)
def _strictness(usual: float) -> float:
    """Margins shrink for a small `arl`, which they would otherwise keep from being met."""
    return min(usual / FULL_MARGINS, 1.0)


@helper(forceinline=True)
def _sure(channel: Record, deviance: float) -> float:
    """As Student's t would count it."""
    freedom = channel.noise.weight * FREEDOM
    return float(freedom * math.log1p(deviance / freedom))


@helper(forceinline=True)
def _visibility(channel: Record, squared_jump: float, length: float, span: float) -> float:
    own = channel.predictors.loss[channel.predictors.best]
    wander = max(predictors.variance_over(channel.predictors, span) - own, 0.0)
    return float(squared_jump / (wander + own / length))
