"""An alarm as its readers see it: the JSON object of the alarm topic, typed.

A later version may add fields and kinds. They pass through untouched.
"""

from collections.abc import Mapping
from typing import Any, TypedDict, cast

import orjson

from streamcpd.errors import InputError, StreamcpdError
from streamcpd.text import printable

KNOWN_SCHEMA_VERSION = 1
SHOWN_CHANNELS = 3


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


class AlarmMessage(TypedDict):
    """One alarm from the alarm topic. Times are RFC 3339, in UTC."""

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


_FIGURE = int | float | None  # JSON has no infinity, so a figure that overflowed is null
_ALARM_SHAPE = {
    **dict.fromkeys(["id", "kind", "series"], str),
    **dict.fromkeys(["schema_version", "index", "change_index"], int),
    **dict.fromkeys(["time", "change_time"], str | None),
    **dict.fromkeys(["statistic", "threshold"], _FIGURE),
    **dict.fromkeys(["channels", "trace"], list),
}
_SOURCE_SHAPE = {"topic": str | None, "partition": int | None, "offset": int}
_CHANNEL_SHAPE = {
    name: _FIGURE if kind is float else kind for name, kind in AlarmChannel.__annotations__.items()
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


def describe_alarm(alarm: Mapping[str, Any]) -> str:
    """What changed, in one line without control characters: `temperature 21.02 -> 23.9; x spread 1 -> 3`."""
    if alarm["kind"] == "silence":
        return "stopped sending"
    changes = [_describe_channel(channel) for channel in alarm["channels"][:SHOWN_CHANNELS]]
    if (more := len(alarm["channels"]) - SHOWN_CHANNELS) > 0:
        changes.append(f"{more} more")
    return "; ".join(changes)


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
