"""The state machine of one channel: warming up, watching, restarting after a change.

A watched value becomes an error (`predictors`), then a score (`noise`), which feeds S_t (`mixture`).
When S_t crosses its threshold, `evidence`, `wanted` and `routine` decide whether that is an alarm.
"""

import math
from typing import cast

import numpy as np

from streamcpd.detector import (
    episodes,
    evidence,
    excursions,
    findings,
    fitting,
    learning,
    mixture,
    noise,
    predictors,
    prefetch,
    returns,
    routine,
    segments,
    wanted,
)
from streamcpd.detector.lanes import align_stack
from streamcpd.detector.layout import RECENT, Reason, Record
from streamcpd.jit import helper

WARM_UP = 24
RESTART = 16  # values that a new fit rests on
SHORTEST_RESTART = 6
REUSED_SHARE = 2 / 3  # of the values between a change and its alarm; the first may still be in transit

SPIKE = 3.0  # standard deviations
MOVED_TOO = 0.5  # the share of the needed evidence that puts a channel in another's alarm
START_DOUBT = 0.2  # the error of an estimated start, as a share of its age

# A literal would have Numba compile `weigh` once for each.
_MUST_CROSS, _EVIDENCE_ALONE = cast(tuple[bool, bool], (np.True_, np.False_))


@helper()
def observe(
    channel: Record,
    series: Record,
    profile: Record,
    value: float,
    raw: float,
    time: int,
    coming: Record,
    is_coming: bool,
) -> None:
    """Take `value`, which is `raw` less any cycle, or NaN while that cycle is unknown.

    Sets `channel.ratio` to S_t over its threshold: above 1 is an alarm. `coming` is a channel to fetch
    from memory meanwhile.
    """
    align_stack()
    if is_coming:
        prefetch.first_third(coming)
    _remember(channel, value, raw, series.readings, time)
    channel.ratio = 0
    if math.isnan(value):
        return
    channel.last_index = series.readings
    if channel.may_return and returns.ends_dip(channel, series, profile):
        findings.date_back(channel, series, returns.STEADY - 1, time)
        channel.watching, channel.waiting = False, returns.STEADY
        return
    if not channel.watching:
        _wait(channel)
        return
    state, bank = channel.mixture, channel.predictors
    x = np.float32(fitting.in_units(channel, value))
    if bank.outlier != 0:
        predictors.forget_spike(bank, x, channel.settled)
    forecast = bank.forecast[bank.best]
    lane = mixture.lightest(state, series.level, series.spread)
    score = _score(channel, series, x, forecast)
    if is_coming:
        prefetch.second_third(coming)
    segments.advance(channel.segments, lane, x, forecast, series.readings, time)
    predictors.advance(bank, x, channel.settled)
    level, spread = mixture.advance(state, lane, score, series.level, series.spread)
    if is_coming:
        prefetch.last_third(coming)
    excursions.advance(channel.excursions, score)
    state.level_statistic = max(np.float32(0), state.level_statistic + np.float32(level))
    state.spread_statistic = max(np.float32(0), state.spread_statistic + np.float32(spread))
    channel.ratio = max(
        state.level_statistic / series.level.threshold, state.spread_statistic / series.spread.threshold
    )
    if channel.ratio > 1:
        _judge(channel, series, profile)
    if channel.ratio <= 1 and channel.watching and learning.is_due(channel):
        learning.learn(channel)
        if channel.holding and wanted.release(channel, profile):
            channel.holding = False
            if routine.lets_step_through(channel, series, profile):
                channel.ratio = channel.change.ratio


@helper()
def conclude(channel: Record, series: Record, profile: Record) -> bool:
    """At an alarm of its series: say whether the channel moved, as described in `channel.change`."""
    change = channel.change
    if channel.ratio <= 1:
        if not channel.watching:
            return False
        evidence.weigh(channel, series, profile, _EVIDENCE_ALONE)
        if change.ratio < MOVED_TOO:
            return False
        change.ratio = min(change.ratio, 1.0)
        change.undoes = returns.undone(channel, True)
        routine.rate(channel)
    channel.holding = False
    if change.reason == Reason.SCORE.value:
        _restart(channel, series)
    channel.ratio = 0
    if change.held_back:  # routine, and reported only because all changes are
        return True
    returns.watch_for_dip(channel, profile)
    if change.undoes:
        change.severity = (channel.latest if change.undoes == returns.LATEST else channel.earlier).severity
        episodes.close(channel, series, profile)
        channel.episode.start = channel.seen
    else:
        routine.open_episode(channel, series)
    return True


@helper(forceinline=True)
def _remember(channel: Record, value: float, raw: float, index: int, time: int) -> None:
    step = abs(raw - channel.previous)
    if step == 0:
        if channel.repeats == 0:
            channel.repeat_index, channel.repeat_time = index, time
        channel.repeats = min(channel.repeats + 1, 1 << 30)
        channel.noise.new_ties += 1
    else:
        channel.repeats = 0
        if channel.seen > 0 and not 0 < channel.noise.resolution <= step:
            channel.noise.resolution = step
    if math.isnan(value):
        value = channel.recent[(channel.seen - 1) & (RECENT - 1)]
    channel.recent[channel.seen & (RECENT - 1)], channel.previous = value, raw
    channel.seen += 1


@helper(forceinline=True)
def _wait(channel: Record) -> None:
    channel.restarted = False
    channel.waiting += 1
    needed = WARM_UP if channel.predictors.weight == 0 else int(RESTART)
    if channel.waiting >= needed:
        fitting.fit(channel, needed)
        learning.begin(channel)
        channel.watching, channel.waiting = True, 0


@helper(forceinline=True)
def _score(channel: Record, series: Record, x: np.float32, forecast: np.float32) -> np.float32:
    bank = channel.predictors
    error = x - forecast
    if channel.settled < predictors.MATURE:
        error /= np.float32(math.sqrt(predictors.youth(bank, channel.settled)))
    bank.outlier = error if abs(error) * channel.noise.inverse_scale > SPIKE else 0
    channel.settled = min(channel.settled + 1, 1 << 20)
    channel.unlearned += 1
    score = min(max(noise.score(channel.noise, error, channel.seen), -series.score_limit), series.score_limit)
    channel.score = score
    return np.float32(score)


@helper()
def _judge(channel: Record, series: Record, profile: Record) -> None:
    """S_t has crossed: raise an alarm, wait for more evidence, or let the change go."""
    evidence.weigh(channel, series, profile, _MUST_CROSS)
    channel.ratio = max(channel.change.ratio, 0.0)
    if channel.ratio <= 1:
        return
    start = channel.change.change_index
    age = series.readings + 1 - start
    is_reported = (
        series.alarms > 0
        and series.readings - series.alarm_index < routine.EVENT_SPAN
        and start <= series.alarm_index + START_DOUBT * age
    )
    if is_reported or not (
        wanted.is_wanted(channel, profile, age) and routine.lets_step_through(channel, series, profile)
    ):
        _restart(channel, series)


@helper()
def _restart(channel: Record, series: Record) -> None:
    learning.learn_from_change(channel)
    channel.watching, channel.ratio, channel.restarted = False, 0.0, True
    since = min(series.readings - channel.change.change_index, channel.settled)
    channel.waiting = int(min(since * REUSED_SHARE, RESTART - SHORTEST_RESTART))
