"""Which changes are news, and which are held back as part of what the channel always does.

S_t alone is believed on a channel that seldom changes. On one that changes all the time, a change is
reported only if the long view finds it new as well.
"""

import math

from streamcpd.detector import clock, envelope, findings, returns, summaries
from streamcpd.detector.layout import Kind, Reason, Record
from streamcpd.detector.summaries import OTHER, REPEATS, in_units
from streamcpd.jit import helper

FIRST_SMALL_CHANGE = 0.3  # of a faded count: a change that does not stand out is believed once in the budget
ROUTINE_CHANGES = 6.0  # within `series.memory`
FEW_SMALL_CHANGES = 4.0  # within the false-alarm budget
EVENT_SPAN = 200  # readings in which one event may go on showing, in this channel or others
PLAIN = 6  # readings: a change that S_t finds sooner is an event of its own
RESTED = 40  # readings at one level that part two changes
NEAR_GAP = 3  # readings
FAINT = 1.5  # standard deviations
CLOCK_SLACK = 0.2  # of a change's size


@helper()
def fade(channel: Record, series: Record) -> None:
    counts = channel.routine
    values, counts.counted_at = channel.seen - counts.counted_at, channel.seen
    kept = math.exp(-values / series.memory)
    counts.changes, counts.episodes = counts.changes * kept, counts.episodes * kept
    counts.small_changes *= math.exp(-values / series.budget)


@helper(forceinline=True)
def is_busy(channel: Record) -> bool:
    return bool(channel.routine.changes >= ROUTINE_CHANGES)


@helper()
def lets_step_through(channel: Record, series: Record, profile: Record) -> bool:
    """Count the change that S_t found, set its severity, and say whether to report it."""
    change, counts, view = channel.change, channel.routine, channel.long_view
    fade(channel, series)
    is_resting = _is_resting(channel)
    if is_resting:
        change.kind, change.up = Kind.LEVEL.value, change.level_after > change.level_before
    rate(channel)
    change.undoes = returns.undone(channel, False)
    wander = summaries.wander(view)
    is_small = _size(change) <= profile.stands_out * series.strictness * wander or _is_lost_in_range(channel)
    is_believed = not is_busy(channel) and counts.small_changes < FEW_SMALL_CHANGES
    if is_small:
        is_believed &= counts.small_changes < FIRST_SMALL_CHANGE and not channel.episode.is_open
    if not (is_believed or returns.may_end_episode(channel, series)):
        change.undoes = 0  # any routine change might pass for a return
    is_news = is_believed and change.severity >= profile.min_severity and not is_resting
    if is_believed and change.severity < profile.min_severity:
        channel.episode.start = channel.seen  # so that the long view does not report its echo
    after = in_units(view, change.level_after + channel.season.offset)
    is_news = is_news and not (_is_from_gap(channel, series, wander) or _is_weekly(channel, after))
    change.held_back = not (change.undoes or (is_news and not _follows_event(channel, series)))
    if not change.undoes and (profile.report_all or not change.held_back):
        change.undoes = returns.undone(channel, True)
    counts.small_changes = min(counts.small_changes + is_small, 2 * FEW_SMALL_CHANGES)
    counts.changes = min(counts.changes + 1, 4 * ROUTINE_CHANGES)
    counts.last_change = channel.seen
    if not change.held_back or (profile.report_all and change.severity >= profile.min_severity):
        return True
    profile.held_back += 1
    return False


@helper()
def lets_finding_through(channel: Record, series: Record, profile: Record) -> bool:
    """Whether to report what the long view found. If not, its episode opens without an alarm."""
    view, change = channel.long_view, channel.change
    if channel.episode.is_fresh_start:
        change.undoes = returns.leaves_fault(channel)
    elif change.reason in (Reason.RANGE.value, Reason.TREND.value):
        change.undoes = returns.undone(channel, False)
        change.undoes *= not is_busy(channel) or returns.may_end_episode(channel, series)
    if change.undoes:
        return True
    level = in_units(view, channel.previous)
    if (
        channel.episode.is_open
        and change.reason == Reason.TREND.value
        and envelope.is_within(view, level, 0.0)
    ):
        return False  # a swing back into the usual range
    is_weekly = not envelope.is_within(view, level, envelope.width(view)) and _is_weekly(channel, level)
    is_elsewhere = channel.latest.index != series.alarm_index and not channel.episode.is_open
    # With every change of S_t reported, one that came lately has marked this stretch already.
    is_same_event = _is_in_event(series) and (
        profile.report_all or (is_elsewhere and change.ratio < envelope.FAR)
    )
    if not (is_weekly or is_same_event):
        return True
    profile.held_back += not profile.report_all
    open_episode(channel, series)
    channel.episode.is_expected = is_weekly
    if is_same_event:
        series.event_index = series.readings
    return False


@helper()
def open_episode(channel: Record, series: Record) -> None:
    episode = channel.episode
    fade(channel, series)
    channel.routine.episodes += not episode.is_open
    if not episode.is_open:
        episode.precedent = episode.severity
    episode.start = episode.last_unusual = channel.seen
    episode.is_open = episode.since_review = True
    episode.is_expected = episode.is_accepted = episode.is_fresh_start = False
    episode.is_inactive = channel.change.reason == Reason.INACTIVITY.value
    episode.kind, episode.latest_severity = channel.change.kind, 0
    episode.severity = 0 if channel.change.reason == Reason.SCORE.value else channel.change.statistic


@helper()
def rate(channel: Record) -> None:
    """Set the severity of a change that S_t found: its size over the most that is usual."""
    change, view = channel.change, channel.long_view
    step = channel.noise.resolution / 2 + 1e-300
    if change.kind == Kind.STUCK.value:
        longest = view.bound[OTHER, REPEATS]
        severity = (channel.repeats + 1) / (longest + 1 if longest < math.inf else 1)
    elif change.kind == Kind.SPREAD.value:
        severity = (change.spread_after + step) / (change.spread_before + step)
        severity = max(severity, 1 / severity)
    else:
        severity = _size(change) / findings.half_range(channel, change.spread_before)
    change.severity = min(severity, findings.MOST_SEVERITY)


@helper(forceinline=True)
def _size(change: Record) -> float:
    if change.kind == Kind.SPREAD.value or change.kind == Kind.STUCK.value:
        return float(abs(change.spread_after - change.spread_before))
    return float(abs(change.level_after - change.level_before))


@helper(forceinline=True)
def _is_lost_in_range(channel: Record) -> bool:
    """A move no larger than the noise, on a channel whose level ranges further than that anyway."""
    change, view = channel.change, channel.long_view
    is_faint = change.kind == Kind.LEVEL.value and _size(change) < FAINT * change.spread_before
    return bool(
        is_faint and envelope.width(view) * view.unit / 2 > findings.HALF_RANGE * change.spread_before
    )


@helper(forceinline=True)
def _is_resting(channel: Record) -> bool:
    bound, peak = channel.long_view.bound[OTHER, REPEATS], channel.long_view.peak[OTHER, REPEATS]
    if channel.change.kind != Kind.STUCK.value or channel.long_view.age == 0:
        return False
    longest = max(bound if bound < math.inf else 0.0, peak)
    return bool(longest > channel.repeats and findings.rests_here(channel, longest))


@helper(forceinline=True)
def _is_in_event(series: Record) -> bool:
    """An event is drawn out by each change that follows it, but only so far."""
    is_recent = series.readings - series.event_index < EVENT_SPAN
    return bool(series.alarms > 0 and is_recent and series.readings - series.alarm_index < 4 * EVENT_SPAN)


@helper(forceinline=True)
def _follows_event(channel: Record, series: Record) -> bool:
    """A gradual change soon after an alarm, in another channel or further the same way, as a ramp gives."""
    change, latest = channel.change, channel.latest
    is_plain = _size(change) > returns.PLAIN_STEP * max(change.spread_before, change.spread_after)
    if is_plain or series.readings - change.change_index < PLAIN:
        return False
    if latest.index == series.alarm_index:
        is_alike = latest.kind == change.kind and latest.up == change.up
        moved_on = (change.level_before + channel.season.offset - latest.level_after) * (
            1 if change.up else -1
        )
        never_rested = moved_on > change.spread_before or change.change_index - latest.index < RESTED
        return bool(
            is_alike and never_rested and series.readings - latest.index < 4 * EVENT_SPAN and latest.index > 0
        )
    if _is_in_event(series):
        series.event_index = series.readings
        return True
    return False


@helper(forceinline=True)
def _is_from_gap(channel: Record, series: Record, wander: float) -> bool:
    """Across a gap, a channel may have gone to any of its usual levels."""
    view, change = channel.long_view, channel.change
    if view.age < envelope.FEWEST_BLOCKS or view.since_gap > series.readings - change.change_index + NEAR_GAP:
        return False
    level = in_units(view, change.level_after + channel.season.offset)
    return wander > 0 or envelope.is_within(view, level, envelope.width(view) / 4)


@helper()
def _is_weekly(channel: Record, after: float) -> bool:
    """A large step that earlier weeks have shown at this hour too."""
    view, change = channel.long_view, channel.change
    before = in_units(view, change.level_before + channel.season.offset)
    slack = CLOCK_SLACK * abs(after - before)
    return bool(
        abs(change.level_after - change.level_before) > returns.PLAIN_STEP * change.spread_before
        and change.kind == Kind.LEVEL.value
        and clock.expects(channel.clock, before, slack)
        and clock.expects(channel.clock, after, slack)
    )
