"""The records that hold all detector state. They lie in flat arrays, a row a series or a channel.

A record of zeros is a valid fresh one. Each record starts with its saved fields, which a snapshot
copies as they lie: changing one needs a new snapshot version and a migration. The other fields are
links and caches, rebuilt on restore.
"""

from enum import IntEnum
from typing import Any

import numpy as np

from streamcpd.detector.fitted import FITTED
from streamcpd.detector.lanes import LANES

Record = Any  # Numba's view of one row

CACHE_LINE = 64
TRACE_LENGTH = 32
RECENT = 32  # raw values kept, to fit a channel afresh
SEASON_BINS = 384  # enough for a day of 5-minute readings, or a year of days
BLOCK = 5  # values that the long view takes at a time
ROWS = 6  # of the long view's statistics
WEEK_HOURS = 168
NO_SLOT = 0  # row 0 of the channels is never used, so that zero ends a list


class Kind(IntEnum):
    LEVEL = 0
    SPREAD = 1
    STUCK = 2
    CORRELATION = 3


class Reason(IntEnum):
    """What raised an alarm. SCORE is S_t, and the next eight are statistics of the long view."""

    SCORE = 0
    RANGE = 1
    TREND = 2
    AMPLITUDE = 3
    ROUGHNESS = 4
    INACTIVITY = 5
    REPEATS = 6
    TIME_OF_DAY = 7
    TIME_OF_WEEK = 8
    RETURN = 9


def fields(kind: str, names: str, length: int | tuple[int, int] | None = None) -> list[Any]:
    return [(name, kind, length) if length else (name, kind) for name in names.split()]


def lanes(names: str) -> list[Any]:
    return fields("f4", names, LANES)


def record(parts: list[Any], multiple: int = 8) -> np.dtype[np.void]:
    size = np.dtype(parts, align=True).itemsize
    spare = [("padding", "u1", -size % multiple)] if size % multiple else []
    return np.dtype(parts + spare, align=True)


def _parts(layout: Any) -> list[Any]:
    return [(name, layout[name]) for name in layout.names]


# The paper's α, λ, η and γ for one S_t, and where it raises an alarm.
FORECASTER = record(fields("f4", "alpha lam eta gamma threshold"))

# Candidate segments of the fixed share forecaster. Lane 0 is the whole history.
MIXTURE = record(
    [
        *lanes("length sum square_sum level_weight spread_weight"),
        *fields("f4", "level_statistic spread_statistic"),
    ]
)

# Where each candidate began, and the raw values since, less `base`: the forecast of that moment.
SEGMENTS = record([*fields("i8", "start_index start_time", LANES), *lanes("base sum square_sum")])

# `new_` fields gather what is not learned yet. A `weight` is the number of readings remembered.
PREDICTORS = record(
    [*lanes("forecast slope limit loss new_loss"), *fields("f4", "weight outlier"), ("best", "i8")]
)
NOISE = record(
    [
        *lanes("share_below new_below knots"),
        *fields("f4", "shape_weight variance new_variance weight tie_rate new_ties inverse_scale dither"),
        ("resolution", "f8"),  # the least step between two readings; 0 while unknown
    ]
)
EXCURSIONS = record(lanes("average new_peak peak"))

# The long view. Its values are float32, in `unit`s from `origin`, and its ages count blocks.
LONG_VIEW = record(
    [
        *fields("f4", "statistic bound peak", (ROWS, LANES)),  # peak: the highest since the last review
        ("window", "f8", BLOCK + 1),  # the last value of the block before, then this block's
        *fields("f8", "origin unit"),
        *fields("i8", "age next_review last_time block_time"),
        ("interval", "f4"),  # usual microseconds between values
        *fields("f4", "centre deviation least most"),  # as of the last review; values are clipped to the two
        *fields("f4", "local_mean local_distance wander"),
        *fields("i4", "local_age since_gap"),
        ("first_age", "i4"),  # until which it only learns
        ("spent", "u2", ROWS),  # a bit for each lane that has been unusual ever since an alarm
        *fields("u1", "filled restarts narrow_reviews"),
    ]
)

# The lowest and highest value in each hour of the week, on a grid in the long view's units.
CLOCK = record(
    [
        ("hour_end", "i8"),
        *fields("f4", "hour_low hour_high"),
        ("band", "f4", 4),  # for this hour: the day's high and minus its low, then the same for the week
        ("outside", "f4", 4),  # how far this block's values were beyond each of those
        ("days", "i8"),
        *fields("i2", "low high", WEEK_HOURS),
    ]
)

# The stretch from an alarm until the channel is usual again, in counts of the channel's values.
EPISODE = record(
    [
        *fields("i8", "start last_unusual"),
        *fields("f4", "severity latest_severity precedent"),  # precedent: the last episode's severity
        *fields("u1", "is_open is_expected is_accepted is_inactive is_fresh_start kind since_review"),
    ]
)

# Counts that fade, as of the channel's value number `counted_at`.
ROUTINE = record([*fields("f4", "changes small_changes episodes"), *fields("i8", "counted_at last_change")])

# A reported change that the channel has not come back from.
UNRESOLVED = record(
    [
        ("index", "i8"),  # of the alarm; 0 if there is none
        ("id", "u1", 16),
        *fields("f8", "level_before level_after spread_before spread_after"),
        ("severity", "f4"),
        *fields("u1", "kind up reason"),
    ]
)

# The bins themselves lie in an array of their own, in `unit`s from `origin`.
SEASON = record(
    [
        *fields("f8", "origin unit level offset visits excess square_excess last before_last"),
        *fields("i8", "start readings turns last_change"),
        *fields("i4", "run last_bin filled"),
        *fields("u1", "opening closing"),
        ("has_changed", "u2"),
    ]
)

# What one channel adds to an alarm.
CHANGE = record(
    [
        *fields("i8", "change_index change_time"),
        *fields("f8", "level_before level_after spread_before spread_after"),
        *fields("f4", "ratio statistic threshold severity"),
        *fields("u1", "kind up reason held_back"),
        ("undoes", "u1"),  # 1 for the channel's latest unresolved change, 2 for the earlier one
    ]
)

# Values are held as float32, in `unit`s from `origin`. Numbers fill the room after each record with
# lanes, so that the next starts on a cache line and no vector lies across two.
SAVED_CHANNEL = record(
    [
        ("mixture", MIXTURE),
        *fields("f8", "score previous ratio"),
        *fields("i8", "seen last_index"),
        *fields("i4", "settled waiting unlearned repeats"),
        ("segments", SEGMENTS),
        ("predictors", PREDICTORS),
        ("routine", ROUTINE),
        *fields("u1", "watching restarted spread_moved holding fit_cut_short has_counter may_return"),
        ("repeat_index", "i8"),
        ("noise", NOISE),
        *fields("f8", "origin unit"),
        ("repeat_time", "i8"),
        ("excursions", EXCURSIONS),
        ("long_view", LONG_VIEW),
        ("episode", EPISODE),
        ("recent", "f8", RECENT),
        ("clock", CLOCK),
        ("change", CHANGE),  # the latest one weighed
        ("held", CHANGE),  # one under min_change, which may yet grow
        ("latest", UNRESOLVED),
        ("earlier", UNRESOLVED),
        ("season", SEASON),
        ("counter_value", "f8"),
        ("counter_time", "i8"),
    ]
)
CHANNEL = record(
    [
        *_parts(SAVED_CHANNEL),
        ("name", "i8"),  # odd for a counter
        *fields("i4", "next left right"),  # left and right: the two channels of a pair
    ],
    CACHE_LINE,
)

SAVED_SERIES = record(
    [
        *fields("f4", "trace", TRACE_LENGTH),
        *fields(
            "i8", "readings last_offset last_seen alarms alarm_index alarm_time last_time mark_time silent"
        ),
        ("interval", "f8"),  # typical microseconds between readings; 0 while unknown
        ("event_index", "i8"),  # the latest reading at which the last alarm's event showed
    ]
)
SERIES = record(
    [
        *_parts(SAVED_SERIES),
        ("next_offset", "i8"),  # readings before it are already in the restored state
        ("level", FORECASTER),
        ("spread", FORECASTER),
        ("budget", "f4"),  # values of one channel for each false alarm
        *fields("f4", "evidence score_limit"),  # the deviance that a change needs, and the largest score
        ("memory", "f4"),  # readings for which a change counts towards routine
        ("strictness", "f4"),  # the factor on the long view's margins
        *fields("i4", "profile first_channel first_pair channel_count pair_count"),
        *fields("u1", "calibrated touched"),
    ],
    CACHE_LINE,
)

# DetectorSettings as numbers. A span is in readings, or in microseconds if its `_timed` flag is set.
PROFILE = record(
    [
        *fields("f8", "arl period cooldown min_change min_share min_severity"),
        *fields("f8", "threshold alpha lam eta gamma"),  # NaN unless an expert has set them
        *fields("f8", " ".join(FITTED)),
        ("held_back", "i8"),  # no setting: the changes of its series that were not reported, as routine
        *fields("u1", "arl_timed period_timed cooldown_timed up down cross report_all"),
    ]
)
