"""A fault is what one alarm found wrong with one series. It is open until the series is back to normal.

Anyone may write to the alarm topic, and older workers wrote fewer fields, so no optional field is trusted.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple, Self

from streamcpd.kafka.alarms.message import describe_alarm

Fields = Mapping[str, Any]  # the JSON object of an alarm, or of one of its channels

CLOSE = 0.4  # a level is back when it is within this share of the step from where it was
LIKE_SPREAD = 2.0  # spreads within this factor are alike
USUAL_SPREADS = 3.0  # a step of so many spreads has severity 1, for an alarm that gives none
PROMPT = 3  # readings from a plain step to its alarm
MOST_SEVERITY = 1e9
MOST_DOUBT_SECONDS = 7200.0

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


class Move(NamedTuple):
    """How one channel changed. A figure that the alarm lacks is NaN, which fails every comparison."""

    kind: str
    level_before: float
    level_after: float
    spread_before: float
    spread_after: float

    @classmethod
    def of(cls, channel: Fields) -> Self:
        return cls(channel["kind"], *(_number(channel[name]) for name in cls._fields[1:]))

    @property
    def step(self) -> float:
        return self.level_after - self.level_before

    def is_undone_by(self, later: "Move", is_alone: bool) -> bool:
        """`is_alone`: no other fault is open on the channel."""
        if "stuck" in (self.kind, later.kind):
            return later.kind != "stuck"
        miss = abs(later.level_after - self.level_before)
        if self.kind != "spread":
            is_settled = later.kind != "spread" or later.spread_after < CLOSE * abs(self.step)
            return is_settled and later.step * self.step < 0 and miss < CLOSE * abs(self.step)
        if later.kind == "spread":
            is_opposite = (later.spread_after - later.spread_before) * (
                self.spread_after - self.spread_before
            ) < 0
            return is_opposite and self._is_usual(later.spread_after)
        # The first readings of a step can pass for a wider spread. Then the step back is the return.
        was_away = miss < CLOSE * abs(later.level_before - self.level_before)
        return was_away and later.step * self.step < 0 and (is_alone or self._is_usual(later.spread_before))

    def is_over_with(self, earlier: "Move", end: "Move") -> bool:
        """Whether the return from an earlier move of the channel ends this one too."""
        if self.kind == "spread":
            return self._is_usual(end.spread_after)
        return earlier.kind != "spread" or self.is_undone_by(end, is_alone=False)

    def _is_usual(self, spread: float) -> bool:
        """Whether it is nearer to the spread before this move than to the one after, as a factor."""
        between = self.spread_before * self.spread_after
        if self.spread_after < self.spread_before:
            return between < spread * spread and spread < LIKE_SPREAD * self.spread_before
        return spread * spread < between


class Onset(NamedTuple):
    """When a change may have begun, in Unix seconds."""

    time: float
    doubt: float


@dataclass(slots=True, eq=False, kw_only=True)
class Fault:
    id: str
    group: str  # empty if the alarm names none
    topic: str
    series: str
    kind: str
    index: int
    severity: float
    text: str
    muted: str | None  # the reason
    began: float | None  # Unix seconds
    raised: float | None
    interval: float  # seconds between the series' readings; 0 if the alarm does not show it
    onsets: tuple[Onset, ...]
    off: dict[str, Move]  # the channels that are not back yet
    is_open: bool = True
    ended: float | None = None

    @classmethod
    def of(cls, alarm: Fields) -> Self:
        began, raised = seconds_of(alarm["change_time"]), seconds_of(alarm["time"])
        began = raised if began is None else began
        readings = alarm["index"] - alarm["change_index"]
        is_timed = began is not None and raised is not None and readings > 0
        interval = max((raised or 0) - (began or 0), 0) / readings if is_timed else 0.0
        return cls(
            id=alarm["id"],
            group=group_of(alarm),
            topic=alarm["source"]["topic"] or "",
            series=alarm["series"],
            kind=alarm["kind"],
            index=alarm["index"],
            severity=severity_of(alarm),
            text=describe_alarm(alarm).removeprefix("back to normal: "),
            muted=mute_reason(alarm),
            began=began,
            raised=raised,
            interval=interval,
            onsets=() if began is None else _onsets(alarm, began, readings, interval),
            off={channel["name"]: Move.of(channel) for channel in alarm["channels"]},
        )

    def to_dict(self) -> dict[str, Any]:
        return {
            "series": self.series,
            "topic": self.topic,
            "alarm_id": self.id,
            "kind": self.kind,
            "severity": self.severity,
            "change": self.text,
            "change_time": rfc3339(self.began),
        }


def group_of(alarm: Fields) -> str:
    group = alarm.get("group")
    return group if isinstance(group, str) else ""


def mute_reason(alarm: Fields) -> str | None:
    """None if the alarm is not muted."""
    muted = alarm.get("muted")
    return str(muted.get("reason") or "") if isinstance(muted, dict) else None


def is_return(alarm: Fields) -> bool:
    """Whether the alarm says that an earlier one is over."""
    return isinstance(alarm.get("resolves"), str) or isinstance(alarm.get("resolves_index"), int)


def is_end(alarm: Fields) -> bool:
    """Whether the alarm is a return or a reset, and so no fault itself."""
    return is_return(alarm) or alarm["kind"] in ("reset", "resumed")


def severity_of(fields: Fields) -> float:
    """Of an alarm or a channel. For one that has none, it is estimated from the levels and spreads."""
    severity = _number(fields.get("severity"))
    if math.isnan(severity) and "channels" in fields:
        severity = max(map(severity_of, fields["channels"]), default=1.0)
    elif math.isnan(severity):
        move = Move.of(fields)
        before, after = move.spread_before, move.spread_after
        if move.kind == "level" and before > 0:
            severity = abs(move.step) / (USUAL_SPREADS * before)
        elif move.kind == "spread" and before > 0 and after > 0:
            severity = max(after / before, before / after) / LIKE_SPREAD
        severity = float(f"{severity:.3g}") if severity > 1 else 1.0
    return min(max(severity, 0.0), MOST_SEVERITY)


def seconds_of(time: str | None) -> float | None:
    try:
        return datetime.fromisoformat(time or "").astimezone(UTC).timestamp() if time else None
    except (ValueError, OverflowError):
        return None


def rfc3339(seconds: float | None) -> str | None:
    """To the second."""
    if seconds is None:
        return None
    last = 253_402_300_799  # a later microsecond of the year 9999 rounds up to a year that has no spelling
    return (_EPOCH + timedelta(seconds=min(math.floor(seconds), last))).isoformat().replace("+00:00", "Z")


def _onsets(alarm: Fields, began: float, readings: int, interval: float) -> tuple[Onset, ...]:
    if alarm["kind"] == "silence":
        # Sensors that fail together sent their last readings up to an interval apart. The limit is a few.
        limit = _number(alarm["threshold"])
        return (Onset(began, min(limit / 3, MOST_DOUBT_SECONDS) if limit > 0 else 0.0),)
    # A change falls somewhere between two readings, and one that was slow to show is placed less well.
    doubt = min(1.5 * interval, MOST_DOUBT_SECONDS)
    estimated = Onset(began, min(doubt + readings * interval / 4, MOST_DOUBT_SECONDS))
    if readings <= PROMPT:
        return (estimated,)
    # Or the estimate is too early, and a sudden change just before the alarm has raised it.
    return estimated, Onset(began + (readings - 2) * interval, doubt)


def _number(value: object) -> float:
    return float(value) if isinstance(value, int | float) else math.nan
