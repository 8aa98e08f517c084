"""The saved fields of snapshot version 1, and their migration. These records must never change.

Everything that S_t rests on carries over, so a series needs no new warm-up. Version 1 had no long view,
which starts with the next reading.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from streamcpd.detector.layout import SAVED_CHANNEL, SAVED_SERIES, fields, lanes, record
from streamcpd.detector.routine import FEW_SMALL_CHANGES, ROUTINE_CHANGES

_CHANGE = record(
    [
        *fields("i8", "slot kind up change_index change_time"),
        *fields("f8", "ratio statistic threshold level_before level_after spread_before spread_after"),
    ]
)
_MIXTURE = [
    *lanes("length sum square_sum level_weight spread_weight"),
    *fields("f4", "level_statistic spread_statistic"),
]
_SEGMENTS = [*fields("i8", "start_index start_time", 16), *lanes("base sum square_sum")]
_PREDICTORS = [*lanes("forecast slope limit loss new_loss"), *fields("f4", "weight outlier"), ("best", "i8")]
_NOISE = [
    *lanes("share_below new_below knots"),
    *fields("f4", "shape_weight variance new_variance weight tie_rate new_ties inverse_scale dither"),
    ("resolution", "f8"),
]
_SEASON = [
    *fields("f8", "origin unit level offset visits excess square_excess last before_last"),
    *fields("i8", "start readings turns last_change"),
    *fields("i4", "run last_bin filled"),
    *fields("u1", "opening closing"),
    ("has_changed", "u2"),
]
_RHYTHM = record([*fields("i8", "last_start beats"), *fields("f8", "interval size")])

CHANNEL = record(
    [
        ("mixture", record(_MIXTURE, 64)),
        ("segments", record(_SEGMENTS)),
        ("predictors", record(_PREDICTORS, 64)),
        ("noise", record(_NOISE, 64)),
        # Version 1 called these habits.
        ("excursions", record([*lanes("average power new_power peak new_peak"), ("weight", "f4")], 64)),
        *fields("f8", "origin unit score previous ratio"),
        *fields("i8", "seen last_index repeat_index repeat_time"),
        *fields("i4", "settled waiting unlearned repeats"),
        *fields("u1", "watching restarted spread_moved holding"),
        *fields("u2", "fit_cut_short has_counter"),
        ("recent", "f8", 32),
        ("change", _CHANGE),
        ("held", _CHANGE),
        ("season", record(_SEASON)),
        ("rise", _RHYTHM),
        ("fall", _RHYTHM),
        ("surplus", "f8"),
        ("surplus_seen", "i8"),
        ("counter_value", "f8"),
        ("counter_time", "i8"),
    ]
)
SERIES = record(
    [
        *fields("f4", "trace", 32),
        *fields(
            "i8", "readings last_offset last_seen alarms alarm_index alarm_time last_time mark_time silent"
        ),
        ("interval", "f8"),
    ]
)


def series(data: bytes) -> bytes:
    old, new = np.frombuffer(data, SERIES, 1), np.zeros(1, SAVED_SERIES)
    for path in _SERIES_PATHS:
        _at(new, path)[...] = _at(old, path)
    new["event_index"] = old["alarm_index"]
    return new.tobytes()


def channel(data: bytes) -> bytes:
    old, new = np.frombuffer(data, CHANNEL, 1), np.zeros(1, SAVED_CHANNEL)
    for path in _CHANNEL_PATHS:
        _at(new, path)[...] = _at(old, path)
    # The edges of a cycle that it had learned, and a surplus of alarms, become its routine.
    counts = new["routine"]
    counts["changes"] = np.minimum(old["rise"]["beats"] + old["fall"]["beats"], 4 * ROUTINE_CHANGES)
    counts["small_changes"] = np.minimum(old["surplus"], FEW_SMALL_CHANGES - 1)
    counts["counted_at"] = old["seen"]
    return new.tobytes()


def _shared(old: Any, new: Any, *path: str) -> Iterator[tuple[str, ...]]:
    """The fields that both records have."""
    if old.names is None:
        yield path
    for name in old.names or ():
        if name in new.names and name != "padding":
            yield from _shared(old[name], new[name], *path, name)


def _at(records: Any, path: tuple[str, ...]) -> Any:
    for name in path:
        records = records[name]
    return records


_SERIES_PATHS = list(_shared(SERIES, SAVED_SERIES))
_CHANNEL_PATHS = list(_shared(CHANNEL, SAVED_CHANNEL))
