"""What a saved series has learned, for people to read. Nothing here runs compiled code."""

import math
from typing import Any, NamedTuple

import numpy as np

from streamcpd.detector import clock, snapshot
from streamcpd.detector.channel import WARM_UP
from streamcpd.detector.episodes import YOUNG
from streamcpd.detector.layout import SAVED_CHANNEL, SAVED_SERIES, Kind, Reason
from streamcpd.detector.routine import ROUTINE_CHANGES
from streamcpd.detector.summaries import LEVEL, LIFE, ROUGHNESS, SIDE
from streamcpd.limits import NO_TIME

NOISE_RANGE = 3.0  # standard deviations, for a channel whose long view has no range yet
PAST_MEDIANS = 1.5  # standard deviations by which single readings pass the range of the blocks' medians
PATTERN_SHARE = 0.5  # of the variance of the hourly levels that a pattern must explain
PATTERN_SIZE = 0.1  # of the range: the least standard deviation of those levels
WEEKLY_SHARE = 0.1  # of that variance: how much more the days must differ at the same hour


class ChannelSummary(NamedTuple):
    name: str
    last_reading: float | None  # a rate, for a counter
    usual_range: tuple[float, float] | None
    pattern: str  # "none", "daily", "weekly" or "on and off"


class OpenAlarm(NamedTuple):
    alarm_index: int
    id: str
    kind: str
    severity: float


class SeriesSummary(NamedTuple):
    state: str  # "warming up", "settling", "watching" or "silent"
    readings: int
    last_time: int | None  # microseconds
    last_offset: int
    open_alarm: OpenAlarm | None  # the latest alarm whose change has not been undone
    channels: list[ChannelSummary]


def summarise(data: bytes) -> SeriesSummary:
    """Raises StateError for bytes that are no snapshot."""
    saved, named = snapshot.parts(data)
    series = np.frombuffer(saved, SAVED_SERIES)[0]
    channels = {name: np.frombuffer(record, SAVED_CHANNEL)[0] for name, record in named}
    readings, last_time = int(series["readings"]), int(series["last_time"])
    if series["silent"]:
        state = "silent"
    elif readings <= WARM_UP:
        state = "warming up"
    else:
        state = (
            "watching" if any(each["long_view"]["age"] >= YOUNG for each in channels.values()) else "settling"
        )
    return SeriesSummary(
        state,
        readings,
        last_time if readings and last_time != NO_TIME else None,
        int(series["last_offset"]),
        max(filter(None, map(_open_alarm, channels.values())), default=None),
        [_channel(name, channel) for name, channel in channels.items()],
    )


def _is_open(channel: Any) -> bool:
    """Not so a change that turned out to be routine, or that ended with no alarm to say so."""
    change, episode, routine = channel["latest"], channel["episode"], channel["routine"]
    if not change["index"] or episode["is_open"] or episode["is_fresh_start"]:
        return bool(change["index"])
    is_steady = routine["changes"] < ROUTINE_CHANGES and routine["small_changes"] < 1
    return bool(is_steady and change["reason"] <= Reason.TREND)


def _open_alarm(channel: Any) -> OpenAlarm | None:
    if not _is_open(channel):
        return None
    change = channel["latest"]
    kind = Kind(change["kind"]).name.lower()
    return OpenAlarm(
        int(change["index"]), change["id"].tobytes().hex(), kind, float(f"{change['severity']:.3g}")
    )


def _channel(name: str, channel: Any) -> ChannelSummary:
    view = channel["long_view"]
    bounds, origin, unit = view["bound"][LEVEL].tolist(), float(view["origin"]), float(view["unit"])
    usual, pattern = None, "none"
    if _is_open(channel) and not channel["episode"]["is_open"]:  # the bounds have learned the fault
        level, reach = (
            float(channel["latest"]["level_before"]),
            NOISE_RANGE * float(channel["latest"]["spread_before"]),
        )
        usual = level - reach, level + reach
    elif view["age"] and math.isfinite(bounds[0] + bounds[SIDE]):
        noise = PAST_MEDIANS * float(view["statistic"][ROUGHNESS, LIFE])
        usual = origin - (bounds[SIDE] + noise) * unit, origin + (bounds[0] + noise) * unit
        pattern = _calendar_pattern(channel["clock"], bounds[0] + bounds[SIDE])
    elif channel["predictors"]["weight"]:
        bank, unit = channel["predictors"], float(channel["unit"])
        level = float(channel["origin"]) + float(bank["forecast"][bank["best"]]) * unit
        reach = NOISE_RANGE * math.sqrt(bank["loss"][bank["best"]]) * unit
        usual = level - reach, level + reach
    if pattern == "none" and channel["routine"]["changes"] >= ROUTINE_CHANGES:
        pattern = "on and off"
    return ChannelSummary(name, float(channel["previous"]) if channel["seen"] else None, usual, pattern)


def _calendar_pattern(bands: Any, width: float) -> str:
    if bands["days"] < 4:
        return "none"
    high = bands["high"].reshape(7, 24)
    days = ((high.astype(np.float32) + bands["low"].reshape(7, 24)) / 2)[
        (high != clock.EMPTY).sum(axis=1) > 20
    ]
    days = days[:, (days != clock.EMPTY).all(axis=0)]
    if (
        len(days) < 3
        or days.size == 0
        or (variance := days.var()) <= (PATTERN_SIZE * width * clock.STEPS) ** 2
    ):
        return "none"
    daily = days.mean(axis=0).var() / variance
    if daily < PATTERN_SHARE:
        return "none"
    # Working days and days off each look alike, where days of different weather do not.
    ordered = np.sort(days.mean(axis=1))
    has_days_off = np.diff(ordered).max() > 0.75 * (ordered[-1] - ordered[0]) and 1 - daily > WEEKLY_SHARE
    return "weekly" if bands["days"] > 14 and len(days) == 7 and has_days_off else "daily"
