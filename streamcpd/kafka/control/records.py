"""The records of the control topic, mutes and resets, and what they add up to. No I/O.

Users store these bytes: every later version must read them. docs/muting.md lays them out.
"""

import fnmatch
import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import cached_property
from typing import Any

import orjson

from streamcpd.errors import InputError

VERSION = 1
MAX_PATTERNS, MAX_TEXT = 1000, 500
KEPT_FOR = timedelta(days=30)  # once a mute or reset is over, for workers that are behind or stopped

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)


@dataclass(frozen=True)
class Selection:
    """The series that match one of `series`, in the topics that match `topic`. Patterns are shell-style."""

    series: tuple[str, ...]
    topic: str = "*"

    def __post_init__(self) -> None:
        if not 0 < len(self.series) <= MAX_PATTERNS:
            raise InputError(f"Give from 1 to {MAX_PATTERNS:,} patterns of series.")
        for pattern in (*self.series, self.topic):
            _check_text(pattern, "A pattern")

    def covers(self, topic: str, series: str) -> bool:
        # A name such as flow[2] is no pattern for itself.
        is_named = series in self.series or self._pattern.match(series)
        return bool(is_named) and fnmatch.fnmatchcase(topic, self.topic)

    @cached_property
    def _pattern(self) -> re.Pattern[str]:
        return re.compile("|".join(map(fnmatch.translate, self.series)))

    def __str__(self) -> str:
        return ", ".join(self.series) + (f" in {self.topic}" if self.topic != "*" else "")


@dataclass(frozen=True)
class Mute:
    id: str
    selection: Selection
    start: int  # like every time here, in microseconds since 1970
    end: int
    reason: str

    def __post_init__(self) -> None:
        _check_text(self.id, "An id")
        _check_text(self.reason, "The reason")
        if self.end <= self.start:
            raise InputError("A mute must end after it starts.")

    @property
    def mark(self) -> dict[str, str]:
        """What a muted alarm carries."""
        return {"id": self.id, "reason": self.reason, "until": spell_time(self.end)}


@dataclass(frozen=True)
class Reset:
    selection: Selection
    time: int

    @property
    def id(self) -> str:
        return str(self.time)

    def is_before(self, timestamp: int | None) -> bool:
        """Of a Kafka record, in milliseconds."""
        return self.time <= 1000 * (timestamp or 0)


Control = Mute | Reset


def micros(moment: datetime) -> int:
    return (moment - _EPOCH) // _MICROSECOND


def spell_time(time: int) -> str:
    return (_EPOCH + time * _MICROSECOND).isoformat().replace("+00:00", "Z")


def key_of(group: str, control: Control) -> bytes:
    return orjson.dumps([group, control.id])


def fields_of(control: Control) -> dict[str, Any]:
    chosen = {"series": list(control.selection.series), "topic": control.selection.topic}
    if isinstance(control, Reset):
        return {"kind": "reset", **chosen, "time": spell_time(control.time)}
    span = {"from": spell_time(control.start), "until": spell_time(control.end)}
    return {"kind": "mute", "id": control.id, **chosen, **span, "reason": control.reason}


def value_of(control: Control) -> bytes:
    return orjson.dumps({"version": VERSION, **fields_of(control)})


class Controls:
    """The mutes and resets of one group. Several groups may share a topic."""

    def __init__(self, group: str) -> None:
        self._group = group
        self._by_id: dict[str, Control] = {}  # in the topic's order
        self.mutes: list[Mute] = []
        self.resets: list[Reset] = []

    def take(self, records: Iterable[Any]) -> list[str]:
        """Returns a sentence for each record that had to be passed over."""
        problems = []
        for record in records:
            try:
                self._take(record.key, record.value)
            except InputError as error:
                problems.append(f"The record at offset {record.offset} is passed over. {error}")
        self.mutes = [control for control in self._by_id.values() if isinstance(control, Mute)]
        self.resets = [control for control in self._by_id.values() if isinstance(control, Reset)]
        return problems

    def mute_for(self, topic: str, series: str, times: Iterable[int]) -> Mute | None:
        """The mute that covers the series at one of these times and lasts longest."""
        due = {mute for time in times for mute in self.mutes if mute.start <= time < mute.end}
        covering = [mute for mute in due if mute.selection.covers(topic, series)]
        return max(covering, key=lambda mute: (mute.end, mute.id), default=None)

    def reset_after(self, last: int) -> Reset | None:
        """The next to carry out after the one whose time is `last`.

        The topic's order counts, since two commands' clocks may differ. Times decide only if that reset is
        not here: it was pruned, or another worker has seen it first.
        """
        following = None
        for reset in reversed(self.resets):
            if reset.time == last:
                return following
            following = reset
        return next((reset for reset in self.resets if reset.time > last), None)

    def outdated(self, now: int) -> list[Control]:
        before = now - KEPT_FOR // _MICROSECOND
        mutes = [mute for mute in self.mutes if mute.end < before]
        return [*mutes, *(reset for reset in self.resets if reset.time < before)]

    def _take(self, key: bytes | None, value: bytes | None) -> None:
        try:
            group, name = orjson.loads(key or b"")
            if group == self._group and value is None:
                self._by_id.pop(name, None)
            elif group == self._group:
                self._by_id[name] = _parse(orjson.loads(value or b""))
        except InputError:
            raise
        except (ValueError, TypeError, LookupError, OverflowError):
            raise InputError("It is no mute or reset.") from None


def _parse(fields: Any) -> Control:
    if fields["version"] > VERSION:
        raise InputError(
            f"It has version {fields['version']}, and this streamcpd reads {VERSION}. Upgrade it."
        )
    if not isinstance(fields["series"], list):
        raise TypeError
    selection = Selection(tuple(fields["series"]), fields["topic"])

    def time(name: str) -> int:
        return micros(datetime.fromisoformat(fields[name]).astimezone(UTC))

    if fields["kind"] == "mute":
        return Mute(fields["id"], selection, time("from"), time("until"), fields["reason"])
    if fields["kind"] == "reset":
        return Reset(selection, time("time"))
    raise ValueError


def _check_text(text: object, what: str) -> None:
    if not isinstance(text, str) or not text.strip() or len(text) > MAX_TEXT:
        raise InputError(f"{what} must be text of 1 to {MAX_TEXT} characters.")
    try:
        text.encode()
    except UnicodeEncodeError:
        raise InputError(f"{what} must be valid UTF-8.") from None
