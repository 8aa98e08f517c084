"""Watches a channel for anything that it has not done before, over spans from five values to weeks.

Each block of values moves the statistics (`summaries`, `clock`). One that passes its bound by its margin
(`envelope`) is a change, and is put into words by `findings`. An alarm opens an episode (`episodes`), in
which only something plainly new raises another.
"""

from streamcpd.detector import clock, envelope, episodes, findings, routine, summaries, wanted
from streamcpd.detector.lanes import LANES, store
from streamcpd.detector.layout import BLOCK, ROWS, Kind, Record
from streamcpd.detector.summaries import ABSENCE, AMPLITUDE, BANDS, FIRST_BAND, OTHER, ROUGHNESS, SPAN, TREND
from streamcpd.jit import helper, out_of_line
from streamcpd.limits import NO_TIME

GAP = 8  # usual intervals
SHORTEST_GAP = 60e6  # microseconds; producers that send in batches pause for less
SUDDEN = 16  # blocks: the longest span on which a step shows at once
AGREEMENT = 2 / 3  # the factor on a margin just after S_t has seen a change too
AGREES_FOR = 30  # values
STILL_UNUSUAL = 2 / 3  # of a margin
LONGEST_LEARNING = 600  # values before the first alarm
LONGEST_HOLDING = 64  # blocks: longer spans do not keep an episode open, as they lag too far behind


@helper(forceinline=True)
def observe(channel: Record, series: Record, profile: Record, value: float, time: int) -> None:
    """Take a value. If that raises an alarm, `channel.change` describes it and `channel.ratio` is above 1."""
    view = channel.long_view
    if view.next_review == 0:
        _start(channel, series, profile, value, time)
    at = view.filled = view.filled + 1
    view.window[at] = value
    view.since_gap = min(view.since_gap + 1, 1 << 30)
    if time != NO_TIME:
        if float(time) - view.last_time > max(GAP * view.interval, SHORTEST_GAP) and view.interval > 0:
            view.since_gap = 0
            store(view.statistic[ABSENCE], 0.0)  # it may have been there meanwhile
        view.last_time = time
        if view.most < summaries.LARGEST and view.since_gap >= BLOCK - 1:
            if clock.is_another_hour(channel.clock, time):
                clock.begin_hour(channel.clock, time, episodes.teaches_clock(channel))
            w = view.window  # the last five values, in some order
            middle = summaries.median_of_five(w[1], w[2], w[3], w[4], w[5])
            clock.take(channel.clock, min(max(summaries.in_units(view, middle), view.least), view.most))
    if at == BLOCK:
        _end_block(channel, series, profile, time)


@helper()
def _start(channel: Record, series: Record, profile: Record, value: float, time: int) -> None:
    """A cycle whose length is known, from `period` or from before a fresh start, is seen whole first."""
    out_of_line()
    view = channel.long_view
    period = profile.period
    if profile.period_timed:
        period = period / series.interval if series.interval > 0 else 0.0
    cycle = max(period, 2 * envelope.longest_phase(view))
    view.first_age = max(
        view.first_age, envelope.FEWEST_BLOCKS, int(min(2 * cycle, LONGEST_LEARNING) / BLOCK)
    )
    envelope.start(view)
    clock.start(channel.clock)
    view.window[0], view.filled, view.since_gap = value, 0, 1 << 30
    view.last_time = view.block_time = time


@helper()
def _end_block(channel: Record, series: Record, profile: Record, time: int) -> None:
    out_of_line()
    view = channel.long_view
    summaries.advance(channel)
    for band in range(BANDS):
        view.statistic[OTHER, FIRST_BAND + band] = channel.clock.outside[band]
        channel.clock.outside[band] = 0
    if NO_TIME not in (time, view.block_time) and time > view.block_time:
        interval = (time - view.block_time) / BLOCK
        capped = min(interval, GAP * view.interval) if view.interval > 0 else interval
        view.interval += (capped - view.interval) / min(view.age, 16)
    view.window[0], view.filled, view.block_time = view.window[BLOCK], 0, time

    passed = 0
    for row in range(ROWS):
        if envelope.is_passed(view, row):
            passed |= 1 << row
        else:
            view.spent[row] = 0
    if passed:
        _examine(channel, series, profile, passed, time)
    summaries.note_peaks(view)
    if channel.ratio <= 1 and (channel.episode.is_open or view.age >= view.next_review):
        episodes.review(channel, series, profile, time)


@helper()
def _examine(channel: Record, series: Record, profile: Record, rows: int, time: int) -> None:
    """Raise an alarm for the lane that is furthest past its margin, of those that have news."""
    out_of_line()
    view, episode = channel.long_view, channel.episode
    best_row, best_lane, best_ratio, best_past = -1, 0, 1.0, 0.0
    for row in range(ROWS):
        spent, view.spent[row] = view.spent[row], 0
        for lane in range(LANES if rows >> row & 1 else 0):
            value, bound = view.statistic[row, lane], view.bound[row, lane]
            if not value > bound + envelope.UNUSED[row, lane] or envelope.is_from_noise(
                view, series, row, lane
            ):
                continue
            margin = envelope.margin(channel, series, profile, row, lane)
            past = envelope.beyond(channel, profile, row, lane, value, bound)
            if past <= max(STILL_UNUSUAL * margin, envelope.NEAR) or _is_from_gap(view, row, lane):
                continue
            if episode.is_open and (row >= ABSENCE or SPAN[lane] <= LONGEST_HOLDING):
                episodes.note_unusual(channel, row, lane, 1 + past)
            news = episodes.news(channel, profile, row, lane, past, spent >> lane & 1)
            view.spent[row] |= (news < past) << lane
            if channel.ratio > 1 or _is_left_to_score(profile, row, lane, 1 + past):
                continue
            ratio = news / margin
            if row < ABSENCE and SPAN[lane] <= SUDDEN and _has_held_step(channel):
                ratio /= AGREEMENT
            told_row, told_lane = findings.as_told(view, row, lane)
            if told_row == ROUGHNESS != row and _is_reported_noise(channel, told_lane):
                continue
            if ratio > best_ratio and _is_wanted(channel, series, profile, told_row, told_lane, past):
                best_row, best_lane, best_ratio, best_past = told_row, told_lane, ratio, past
    if best_row >= 0:
        findings.describe(channel, series, profile, best_row, best_lane, _has_held_step(channel), time)
        change = channel.change
        change.ratio, change.statistic = best_ratio, min(1 + best_past, findings.MOST_SEVERITY)
        change.threshold = change.statistic / best_ratio
        change.severity = findings.severity(channel, best_row, best_lane, best_past)
        if routine.lets_finding_through(channel, series, profile):
            channel.ratio = best_ratio


@helper(forceinline=True)
def _is_left_to_score(profile: Record, row: int, lane: int, severity: float) -> bool:
    """Where S_t reports all that it sees, an average adds only a slow change that has gone far."""
    return bool(profile.report_all and row < ABSENCE and (SPAN[lane] <= SUDDEN or severity < envelope.FAR))


@helper(forceinline=True)
def _is_from_gap(view: Record, row: int, lane: int) -> bool:
    """Across a gap, the level may have moved by any usual amount."""
    return bool(
        row in (TREND, AMPLITUDE) and SPAN[lane] <= SUDDEN and view.since_gap < 2 * BLOCK * SPAN[lane]
    )


@helper(forceinline=True)
def _is_reported_noise(channel: Record, lane: int) -> bool:
    """More noise moves a block's median too, which is no further change."""
    view, latest = channel.long_view, channel.latest
    is_open = channel.episode.is_open and latest.index > 0 and latest.kind == Kind.SPREAD.value and latest.up
    return bool(is_open and view.statistic[ROUGHNESS, lane] * view.unit < envelope.FAR * latest.spread_after)


@helper(forceinline=True)
def _has_held_step(channel: Record) -> bool:
    return bool(channel.change.held_back and channel.seen - channel.routine.last_change < AGREES_FOR)


@helper(forceinline=True)
def _is_wanted(channel: Record, series: Record, profile: Record, row: int, lane: int, past: float) -> bool:
    view = channel.long_view
    if findings.severity(channel, row, lane, past) < profile.min_severity:
        return False
    if findings.is_stuck(channel, row, lane):
        return True
    before, after = findings.movement(channel, row, lane)
    least = wanted.least_change(profile, summaries.to_sensor(view, view.centre if row > TREND else before))
    doubt = envelope.reach_of_noise(view, series, lane if row < ABSENCE else 0)
    is_large = least == 0 or (abs(after - before) - doubt) * view.unit >= least
    return bool(is_large and (profile.up if after > before else profile.down))
