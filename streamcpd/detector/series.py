"""One reading of one series: its channels take their values, and one alarm speaks for them all."""

import math

from streamcpd.detector import channel as channel_machine
from streamcpd.detector.calibration import calibrate, set_memory
from streamcpd.detector.layout import NO_SLOT, TRACE_LENGTH, Kind, Record
from streamcpd.jit import helper
from streamcpd.limits import NO_TIME

INTERVAL_BLOCK = 16  # readings between updates of a series' typical interval


@helper(forceinline=True)
def begin(series: Record, profile: Record, time: int) -> None:
    series.last_time = time
    if time != NO_TIME and series.readings % INTERVAL_BLOCK == 0:
        _learn_interval(series, time)
        series.calibrated &= not profile.arl_timed
        set_memory(series)
    if not series.calibrated:
        calibrate(series, profile)


@helper(inline="always")
def finish(series: Record, channels: Record, profile: Record, time: int, ratio: float) -> float:
    """End a reading whose channels gave at most `ratio`, and return S_t over its threshold."""
    slot = series.first_pair
    while slot != NO_SLOT:
        pair = channels[slot]
        left, right = channels[pair.left], channels[pair.right]
        if _has_score(left, series) and _has_score(right, series):
            cross_term = left.score * right.score
            channel_machine.observe(
                pair, series, profile, cross_term, cross_term, time, channels[pair.next], pair.next != NO_SLOT
            )
            ratio = max(ratio, pair.ratio)
        slot = pair.next
    series.trace[series.readings % TRACE_LENGTH] = ratio
    series.readings += 1
    return ratio


@helper(forceinline=True)
def _has_score(channel: Record, series: Record) -> bool:
    return bool(channel.last_index == series.readings and channel.watching)


@helper()
def conclude(series: Record, channels: Record, profile: Record, time: int, moved: Record) -> int:
    """After an alarm: list the channels that moved in `moved`, and count them; 0 in a cool-down."""
    count = 0
    for slot in (series.first_channel, series.first_pair):
        while slot != NO_SLOT:
            channel = channels[slot]
            if channel_machine.conclude(channel, series, profile):
                if channel.left != NO_SLOT:
                    channel.change.kind = Kind.CORRELATION.value
                    channel.change.up = channel.change.level_after > channel.change.level_before
                channel.change.level_before += channel.season.offset
                channel.change.level_after += channel.season.offset
                moved[count] = slot
                count += 1
            slot = channel.next
    if _cooling_down(series, profile, time):
        return 0
    series.alarms += 1
    series.alarm_index, series.alarm_time = series.readings - 1, time
    series.event_index = series.alarm_index
    return count


@helper()
def _cooling_down(series: Record, profile: Record, time: int) -> bool:
    if series.alarms == 0:
        return False
    if not profile.cooldown_timed:
        return bool(series.readings - 1 - series.alarm_index <= profile.cooldown)
    # An alarm with a wrong time far ahead must not mute the series until that time comes.
    return bool(
        NO_TIME not in (time, series.alarm_time) and abs(time - series.alarm_time) <= profile.cooldown
    )


@helper()
def _learn_interval(series: Record, time: int) -> None:
    interval = (time - series.mark_time) / INTERVAL_BLOCK
    if series.mark_time != 0 and interval > 0:
        if series.interval == 0:
            series.interval = interval
        else:  # capped, so that one outage or one wrong time counts for little
            series.interval += (min(interval, 8 * series.interval) - series.interval) / 16
    series.mark_time = time or 1  # 0 means no mark


@helper(forceinline=True)
def rate(channel: Record, value: float, time: int) -> float:
    """A counter's rise a second (a reading, without times), or NaN at its start and when it resets."""
    if time != NO_TIME and time == channel.counter_time and channel.has_counter:
        return math.nan  # the rise counts towards the next reading
    timed = NO_TIME not in (time, channel.counter_time)
    seconds = (time - channel.counter_time) / 1e6 if timed else 1.0
    rise = value - channel.counter_value if channel.has_counter else math.nan
    channel.counter_value, channel.counter_time, channel.has_counter = value, time, True
    return float(rise / seconds) if rise >= 0 and seconds > 0 else math.nan
