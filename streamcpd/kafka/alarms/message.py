"""An alarm as its readers see it: the JSON object of the alarm topic, typed.

A later version may add fields and kinds. They pass through untouched.
"""

from collections.abc import Mapping
from dataclasses import asdict
from types import EllipsisType
from typing import TYPE_CHECKING, Any, NotRequired, TypedDict, cast

import orjson

from streamcpd.errors import InputError, StreamcpdError
from streamcpd.text import printable

if TYPE_CHECKING:
    from streamcpd.detector.alarm import Alarm

KNOWN_SCHEMA_VERSION = 1
SHOWN_CHANNELS = 3

_WHOLE_SERIES = {"silence": "stopped sending", "resumed": "is sending again", "reset": "was reset"}
# Where the figures alone would not say what is wrong.
_REMARKS = {
    "inactivity": " (no usual activity for too long)",
    "time_of_day": " (unusual for the time of day)",
    "time_of_week": " (unusual for the day of the week)",
}


class AlarmSource(TypedDict):
    topic: str
    partition: int
    offset: int


class AlarmChannel(TypedDict):
    name: str
    kind: str
    direction: str
    level_before: float
    level_after: float
    spread_before: float
    spread_after: float
    reason: NotRequired[str]
    severity: NotRequired[float]


class AlarmMessage(TypedDict):
    """One alarm from the alarm topic. Times are RFC 3339, in UTC. Release 0.1 wrote no NotRequired field."""

    id: str
    schema_version: int
    kind: str
    series: str
    index: int
    change_index: int
    time: str | None
    change_time: str | None
    statistic: float
    threshold: float
    source: AlarmSource
    channels: list[AlarmChannel]
    trace: list[float]
    severity: NotRequired[float]
    resolves: NotRequired[str | None]
    resolves_index: NotRequired[int | None]
    group: NotRequired[str]
    muted: NotRequired[dict[str, Any] | None]


_FIGURE = int | float | None  # JSON has no infinity, so a figure that overflowed is null
_ABSENT = EllipsisType  # what `_fits` gives a missing field
_ALARM_SHAPE = {
    **dict.fromkeys(["id", "kind", "series"], str),
    **dict.fromkeys(["schema_version", "index", "change_index"], int),
    **dict.fromkeys(["time", "change_time"], str | None),
    **dict.fromkeys(["statistic", "threshold"], _FIGURE),
    **dict.fromkeys(["channels", "trace"], list),
    "severity": _FIGURE | _ABSENT,
    **dict.fromkeys(["resolves", "group"], str | None | _ABSENT),
    "resolves_index": int | None | _ABSENT,
    "muted": dict | None | _ABSENT,
}
_SOURCE_SHAPE = {"topic": str | None, "partition": int | None, "offset": int}
_CHANNEL_SHAPE = {
    **dict.fromkeys(["name", "kind", "direction"], str),
    **dict.fromkeys(["level_before", "level_after", "spread_before", "spread_after"], _FIGURE),
    "reason": str | _ABSENT,
    "severity": _FIGURE | _ABSENT,
}


def parse_alarm(value: bytes) -> AlarmMessage:
    """InputError for a message that is no alarm; StreamcpdError for an alarm too new to understand."""
    try:
        alarm = orjson.loads(value)
    except orjson.JSONDecodeError:
        raise InputError("It is not JSON.") from None
    if (
        _fits(alarm, _ALARM_SHAPE)
        and _fits(alarm.get("source"), _SOURCE_SHAPE)
        and all(_fits(channel, _CHANNEL_SHAPE) for channel in alarm["channels"])
    ):
        return cast(AlarmMessage, alarm)
    is_ours = _fits(alarm, {"schema_version": int, "id": str, "series": str})
    if is_ours and alarm["schema_version"] > KNOWN_SCHEMA_VERSION:
        raise StreamcpdError(
            f"An alarm has schema_version {alarm['schema_version']}, and this streamcpd reads "
            f"{KNOWN_SCHEMA_VERSION}. Upgrade it."
        )
    raise InputError("It lacks the fields of an alarm.")


def describe_alarm(alarm: "Alarm | Mapping[str, Any]") -> str:
    """What changed, in one line without control characters: `temperature 21.02 -> 23.9; x spread 1 -> 3`."""
    if not isinstance(alarm, Mapping):
        alarm = asdict(alarm)
    if alarm["kind"] in _WHOLE_SERIES:
        return _WHOLE_SERIES[alarm["kind"]]
    changes = [
        _describe_channel(channel) + _REMARKS.get(channel.get("reason"), "")
        for channel in alarm["channels"][:SHOWN_CHANNELS]
    ]
    if (more := len(alarm["channels"]) - SHOWN_CHANNELS) > 0:
        changes.append(f"{more} more")
    return "back to normal: " * (alarm.get("resolves_index") is not None) + "; ".join(changes)


def _describe_channel(channel: Mapping[str, Any]) -> str:
    name, kind = printable(channel["name"], 60), channel["kind"]
    if kind == "stuck":
        return f"{name} stuck at {_figure(channel['level_after'], 6)}"
    if kind not in ("level", "spread"):
        return f"{name} {printable(kind, 20)} {printable(channel['direction'], 20)}"
    before, after = channel[f"{kind}_before"], channel[f"{kind}_after"]
    # Enough digits to tell the two apart, even for a small step on a large level.
    digits = next((n for n in range(3, 16) if _figure(before, n) != _figure(after, n)), 3) + 1
    return f"{name}{' spread' * (kind == 'spread')} {_figure(before, digits)} -> {_figure(after, digits)}"


def _figure(value: float | None, digits: int) -> str:
    if value is None:
        return "?"
    return f"{value:.0f}" if 10**digits <= abs(value) < 1e12 else f"{value:.{digits}g}"


def _fits(value: Any, shape: Mapping[str, Any]) -> bool:
    return isinstance(value, dict) and all(isinstance(value.get(key, ...), shape[key]) for key in shape)
