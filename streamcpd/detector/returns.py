"""Notices that a channel is back where it was before a reported change.

A channel keeps two such changes, `latest` and `earlier`, so that a dip during a longer fault does not hide
the end of that fault. `unresolved` keeps them up to date, outside the kernels.
"""

from streamcpd.detector import envelope, evidence, segments, summaries
from streamcpd.detector.layout import RECENT, Kind, Reason, Record
from streamcpd.jit import helper

LATEST, EARLIER = 1, 2
CLOSE = 0.4  # of the change's size
LIKE_SPREAD = 2.0  # a factor
STEADY = 3  # values that must all be back after a short dip
SHORT = RECENT  # values for which S_t is too newly fitted to see a return
ANNOUNCED = 6.0  # the least severity of a finding of the long view whose end is worth an alarm
PLAIN_STEP = 4.0  # standard deviations


@helper()
def undone(channel: Record, is_news: bool) -> int:
    """Which unresolved change, if any, the one just found undoes. It `is_news` if it is reported anyway."""
    if _undoes(channel, channel.latest, is_news):
        return LATEST
    return EARLIER if _undoes(channel, channel.earlier, is_news) else 0


@helper()
def _undoes(channel: Record, old: Record, is_news: bool) -> bool:
    change, view = channel.change, channel.long_view
    if old.index == 0 or change.kind == Kind.STUCK.value:
        return False
    if old.reason == Reason.INACTIVITY.value and channel.episode.is_open and change.kind == Kind.LEVEL.value:
        level = change.level_after + channel.season.offset
        is_plain = abs(change.level_after - change.level_before) > PLAIN_STEP * change.spread_before
        if is_plain and (level - old.level_before) * (old.level_after - old.level_before) <= 0:
            return True
    is_sudden = old.reason in (Reason.SCORE.value, Reason.ROUGHNESS.value)
    if not (is_news or is_sudden or max(old.severity, channel.episode.severity) >= ANNOUNCED):
        return False
    if old.kind == Kind.STUCK.value:
        return bool(channel.repeats == 0)
    level, size = change.level_after + channel.season.offset, old.level_after - old.level_before
    is_at_level = abs(level - old.level_before) < CLOSE * abs(size)
    if change.kind == Kind.SPREAD.value:
        is_like = old.spread_before / LIKE_SPREAD < change.spread_after < old.spread_before * LIKE_SPREAD
        if old.kind == Kind.SPREAD.value:
            is_steep = change.spread_after * LIKE_SPREAD**2 < change.spread_before  # its end is told too wide
            slack = envelope.width(view) / 4 + PLAIN_STEP * old.spread_before / max(view.unit, 1e-300)
            is_usual = envelope.is_within(view, summaries.in_units(view, channel.previous), slack)
            return bool((is_like or is_steep) and change.up != old.up and is_usual)
        # The first few values of a wider spread can pass for a step.
        return bool(is_like and is_at_level and not change.up and old.reason == Reason.SCORE.value)
    if old.kind == Kind.SPREAD.value:  # the first few values of a step can pass for a wider spread
        is_home = abs(level - old.level_before) < CLOSE * abs(change.level_after - change.level_before)
        return bool(old.up and old.reason == Reason.SCORE.value and is_home and _is_plain_step(change))
    if change.up == old.up:
        return False
    # A channel with a cycle or a trend has moved on meanwhile, so a step of the same size counts too.
    steps_back = abs(change.level_after - change.level_before + size) < CLOSE * abs(size)
    is_usual = envelope.is_within(view, summaries.in_units(view, level), envelope.width(view) / 4)
    is_most_of_it = abs(change.level_after - change.level_before) > abs(size) / 2
    return bool((is_at_level and is_most_of_it) or (steps_back and is_usual))


@helper(forceinline=True)
def leaves_fault(channel: Record) -> int:
    """For a long view that has learned a lasting fault: whether what it now finds is the way back."""
    old, change = channel.latest, channel.change
    is_back = change.up != old.up or old.kind == Kind.STUCK.value
    if old.kind == change.kind == Kind.LEVEL.value:
        level = change.level_after + channel.season.offset
        is_back &= abs(level - old.level_before) < abs(level - old.level_after)
    return LATEST if old.index > 0 and is_back else 0


@helper(forceinline=True)
def may_end_episode(channel: Record, series: Record) -> bool:
    """On a busy channel a step back may be part of the fault, unless that had stopped its routine."""
    episode = channel.episode
    has_stopped_routine = (
        episode.kind != Kind.LEVEL.value or episode.is_inactive or envelope.has_stayed_away(channel.long_view)
    )
    is_latest = channel.change.undoes == LATEST and is_of_episode(channel, series)
    return bool(episode.is_open and is_latest and has_stopped_routine)


@helper(forceinline=True)
def is_of_episode(channel: Record, series: Record) -> bool:
    """Whether the latest unresolved change is the one that began the last episode."""
    began = series.readings - (channel.seen - channel.episode.start) * series.readings / channel.seen
    return bool(channel.latest.index > 0 and channel.latest.index >= began - SHORT)


@helper(forceinline=True)
def watch_for_dip(channel: Record, profile: Record) -> None:
    """At an alarm: a plain step may end before S_t is ready again, or this alarm may be its end, mistold."""
    change = channel.change
    is_away = not change.undoes and (_is_plain_step(change) or _is_open_step(channel.latest))
    is_away &= change.reason == Reason.SCORE.value or (
        change.severity > 2 and not evidence.is_stepping(channel)
    )
    # In segmenting a restless recording, each of its many bursts would count twice.
    is_wanted = not profile.report_all or summaries.wander(channel.long_view) == 0
    channel.may_return = SHORT if is_away and is_wanted else 0


@helper(forceinline=True)
def _is_plain_step(change: Record) -> bool:
    is_plain = abs(change.level_after - change.level_before) > PLAIN_STEP * change.spread_before
    return bool(is_plain and change.kind == Kind.LEVEL.value and change.reason <= Reason.TREND.value)


@helper(forceinline=True)
def _is_open_step(old: Record) -> bool:
    return bool(old.index > 0 and _is_plain_step(old))


@helper()
def ends_dip(channel: Record, series: Record, profile: Record) -> bool:
    """Whether the last few values are all back. If so `channel.change` says so."""
    channel.may_return -= 1
    for which in (LATEST, EARLIER):
        old, total, back = channel.latest if which == LATEST else channel.earlier, 0.0, 0
        for position in range(channel.seen - STEADY, channel.seen):
            value = channel.recent[position & (RECENT - 1)] + channel.season.offset
            back += abs(value - old.level_before) < CLOSE * abs(old.level_after - old.level_before)
            total += value
        # A step that the channel had left before the latest alarm was not ended by that one.
        is_its_end = which == LATEST or (
            abs(channel.latest.level_before - old.level_after)
            < CLOSE * abs(old.level_after - old.level_before)
        )
        if back == STEADY and _is_open_step(old) and is_its_end:
            channel.may_return = 0
            channel.routine.changes += 1
            if not describe(channel, series, profile, which):
                return False
            channel.change.level_after = total / STEADY - channel.season.offset
            return True
    return False


@helper()
def describe(channel: Record, series: Record, profile: Record, which: int) -> bool:
    """Raise the alarm that the change behind this episode is over, if there is one and the user wants it."""
    old, change = channel.latest if which == LATEST else channel.earlier, channel.change
    view = channel.long_view
    if not (is_of_episode(channel, series) and (profile.down if old.up else profile.up)):
        return False
    change.kind = Kind.SPREAD.value if old.kind == Kind.STUCK.value else old.kind
    change.up, change.reason, change.undoes, change.held_back = not old.up, Reason.RETURN.value, which, False
    change.level_before = old.level_after - channel.season.offset
    change.level_after = summaries.to_sensor(view, view.statistic[summaries.LEVEL, 1]) - channel.season.offset
    segments.snap_levels(channel)
    change.spread_before = old.spread_after
    change.spread_after = old.spread_before
    change.severity = old.severity
    channel.ratio = change.ratio = change.statistic = 1 + max(old.severity, CLOSE)
    change.threshold = 1.0
    return True
