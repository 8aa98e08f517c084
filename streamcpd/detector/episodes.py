"""The stretch from an alarm until the channel is usual again, which makes one fault one alarm.

The long view learns nothing during an episode. It ends in one of two ways. The channel goes back, and
what it did is learned only if it was mild or keeps happening. Or the change lasts and is the new normal.
"""

import math

from streamcpd.detector import clock, envelope, findings, returns, routine
from streamcpd.detector.layout import BLOCK, Kind, Record
from streamcpd.detector.summaries import ABSENCE, AMPLITUDE, LEVEL, OTHER, ROUGHNESS, SIDE, SPAN
from streamcpd.jit import helper, out_of_line

SETTLING = 30  # values after an alarm in which the long view raises no other
ECHO = 2.5  # spans for which an average still shows a change that was reported
SHORTEST_CALM = 100  # values that end an episode, plus its length
LONGEST_CALM = 1000
SHORTEST_LASTING = 200  # values
WILD = 30.0  # a severity after which a mild stretch is the averages recovering, and no new normal
ROUTINE_EPISODES = 2.0
LIKE_PRECEDENT = 3.0  # the factor on the last episode's severity up to which a routine one is learned
NARROW = 0.005  # of the range
NARROW_REVIEWS = 16  # in a row, in which the view grows six times as old
YOUNG = 600  # blocks in which a channel is still showing what it does
YOUNG_GROWTH = 10.0


@helper(forceinline=True)
def teaches_clock(channel: Record) -> bool:
    """A step may be a weekly job, so its first day is learned. More noise is not."""
    episode = channel.episode
    is_new = (channel.seen - episode.start) * channel.long_view.interval <= clock.DAY
    return bool(not episode.is_open or (is_new and episode.kind != Kind.SPREAD.value))


@helper()
def note_unusual(channel: Record, row: int, lane: int, severity: float) -> None:
    episode = channel.episode
    is_duration = envelope.is_duration(row, lane)
    if is_duration and episode.is_accepted:
        return
    if row < ABSENCE and SPAN[lane] > 4 and severity < episode.severity / envelope.FAR:
        return  # a slow average is still recovering from something far worse
    episode.latest_severity = (
        severity if episode.last_unusual < channel.seen else max(episode.latest_severity, severity)
    )
    episode.last_unusual = channel.seen
    if row in (AMPLITUDE, ROUGHNESS):
        shows_it = episode.kind == Kind.SPREAD.value
    else:
        shows_it = episode.kind != Kind.SPREAD.value and (row == LEVEL or row >= ABSENCE)
    if shows_it:
        episode.severity = max(episode.severity, severity)


@helper()
def news(channel: Record, profile: Record, row: int, lane: int, past: float, is_spent: int) -> float:
    """How much of a lane's distance `past` its bound the last alarm does not account for."""
    view, episode = channel.long_view, channel.episode
    since, value = channel.seen - episode.start, view.statistic[row, lane]
    if episode.start == 0:
        return past
    if envelope.is_duration(row, lane):
        began_later = value + envelope.SHORTEST_DURATION < since
        is_other_fault = episode.kind != Kind.STUCK.value and findings.is_stuck(channel, row, lane)
        return past if began_later and (is_other_fault or not episode.is_open) else 0.0
    if since < SETTLING or (row < ABSENCE and since < ECHO * BLOCK * SPAN[lane]):
        return 0.0
    if not episode.is_open:
        return 0.0 if is_spent else past
    if row == OTHER or SPAN[lane] > (4 if row == ROUGHNESS else 1):
        return 0.0  # only something sudden can be told from the episode itself
    if episode.is_inactive and not is_spent:  # being too quiet does not account for a move
        return past
    reached = max(view.bound[row, lane], view.peak[row, lane])
    wildness = 1 + envelope.beyond(channel, profile, row, lane, reached, view.bound[row, lane])
    return envelope.beyond(channel, profile, row, lane, value, reached) / min(wildness, envelope.FAR)


@helper()
def review(channel: Record, series: Record, profile: Record, time: int) -> None:
    """End an episode that is over, and let the bounds learn when that is due."""
    out_of_line()
    view, episode = channel.long_view, channel.episode
    if episode.is_open:
        length, calm = episode.last_unusual - episode.start, channel.seen - episode.last_unusual
        if calm > min(SHORTEST_CALM + min(length, 4 * envelope.longest_phase(view)), LONGEST_CALM):
            is_over = (
                episode.severity >= returns.ANNOUNCED
                and channel.latest.severity >= 1
                and not episode.is_accepted
            )
            if is_over and returns.describe(channel, series, profile, returns.LATEST):
                findings.date_back(channel, series, calm, time)
            close(channel, series, profile)
            return
        is_far = episode.latest_severity > envelope.FAR
        lasting = _lasting(channel, series) if is_far or episode.severity > WILD else SHORTEST_LASTING
        if view.age < view.next_review or length < lasting:
            return
        if is_far and channel.repeats >= SHORTEST_LASTING:
            return  # a flat line has nothing to teach, so it stays a fault
        has_moved = max(view.statistic[ABSENCE, 0], view.statistic[ABSENCE, SIDE]) >= length / 2
        has_moved &= not view.least <= view.statistic[LEVEL, 0] <= view.most
        if is_far and calm < SHORTEST_CALM and (view.age >= YOUNG or has_moved):
            view.next_review, view.restarts = 0, min(view.restarts + 1, 8)
            episode.is_open, episode.is_fresh_start = False, True
            return
        episode.is_accepted = True
    envelope.widen(channel, profile, _growth(channel, series))
    if not episode.is_open:
        if _is_far_too_wide(view):
            view.next_review = view.narrow_reviews = 0
            return
        envelope.forget(view, series)
        episode.since_review = False
    longest = max(series.budget / 8, series.memory) / BLOCK
    view.next_review = view.age + max(int(min(view.age / 8, longest)), envelope.SHORTEST_REVIEW)


@helper(forceinline=True)
def _is_far_too_wide(view: Record) -> bool:
    """An error code that was once taken for part of the range would take too long to forget."""
    is_narrow = view.peak[LEVEL, 0] + view.peak[LEVEL, SIDE] < NARROW * envelope.width(view)
    view.narrow_reviews = view.narrow_reviews + 1 if is_narrow else 0
    return bool(view.narrow_reviews >= NARROW_REVIEWS)


@helper()
def close(channel: Record, series: Record, profile: Record) -> None:
    episode = channel.episode
    if episode.is_fresh_start:  # what it has learned since is the fault
        channel.long_view.next_review, episode.is_fresh_start = 0, False
    if episode.is_open and channel.long_view.next_review > 0:
        envelope.widen(channel, profile, _growth(channel, series))
    episode.is_open = False


@helper()
def _growth(channel: Record, series: Record) -> float:
    """The factor by which something far out may widen a bound."""
    routine.fade(channel, series)
    view, episode = channel.long_view, channel.episode
    is_young = view.age < YOUNG
    if episode.is_expected or (is_young and (episode.is_accepted or view.age <= view.first_age)):
        return math.inf
    # What raised no alarm is outside what the user asked for, or came before its lane could raise one.
    growth = (
        YOUNG_GROWTH if is_young else envelope.FAR if episode.is_accepted or not episode.since_review else 1.0
    )
    if channel.routine.episodes > ROUTINE_EPISODES:
        return float(max(growth, LIKE_PRECEDENT * episode.precedent))
    return growth


@helper(forceinline=True)
def _lasting(channel: Record, series: Record) -> float:
    """Each fresh start doubles it, or a cycle with longer phases than this would never be learned."""
    longest = series.memory / 2 * (1 << channel.long_view.restarts)
    return float(max(min(channel.long_view.age * BLOCK / 3, longest), SHORTEST_LASTING))
