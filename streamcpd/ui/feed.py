"""The latest alarms, within a bound on their number and size.

The backlog arrives partition by partition, so it is ordered by the alarms' times. Whatever comes later goes
on top, so a sensor's wrong clock cannot bury a new alarm. An id that is already held is dropped, so the
repeats of at-least-once delivery show once. The incidents keep less of each alarm, and so reach further back.
"""

import bisect
import math
from collections import Counter
from collections.abc import Callable
from typing import Any, NamedTuple, cast

import orjson

from streamcpd.kafka.alarms.incidents.fault import group_of, is_end, mute_reason, severity_of
from streamcpd.kafka.alarms.incidents.tracker import Tracker
from streamcpd.kafka.alarms.message import AlarmMessage, describe_alarm
from streamcpd.text import printable
from streamcpd.ui.overview import LONGEST_SERIES
from streamcpd.ui.sketch import microseconds

MOST_ALARMS = 20_000
MOST_BYTES = 48 << 20
NOISIEST = 5
MOST_KINDS = 12  # a later version may add some
MOST_GROUPS = 20
LONGEST_ID = 200
LARGEST_INDEX = 2**53


class Row(NamedTuple):
    """An alarm as the list shows it."""

    id: str
    series: str
    topic: str
    kind: str
    time: int | None  # milliseconds since 1970 UTC
    text: str
    group: str
    severity: float
    is_return: bool
    muted: str | None  # the reason

    @classmethod
    def of(cls, alarm: AlarmMessage) -> "Row":
        time, reason = microseconds(alarm["time"]), mute_reason(alarm)
        return cls(
            alarm["id"],
            printable(alarm["series"], LONGEST_SERIES),
            printable(alarm["source"]["topic"] or "", 249),
            printable(alarm["kind"], 20),
            None if time is None else time // 1000,
            describe_alarm(alarm),
            group_of(alarm),
            severity_of(alarm),
            is_end(alarm),
            reason and printable(reason, 200),
        )


class _Held(NamedTuple):
    rank: float
    row: Row
    message: bytes  # a tenth of the size of its dicts and lists

    @property
    def size(self) -> int:
        return len(self.message) + 8 * len(self.row.series)


class Feed:
    def __init__(self, most_alarms: int = MOST_ALARMS, most_bytes: int = MOST_BYTES) -> None:
        self.skipped = self.added = 0
        self.incidents = Tracker(2 * most_alarms)
        self._groups = Counter[str]()
        self._most_alarms, self._most_bytes = most_alarms, most_bytes
        self._held: dict[tuple[str, str], _Held] = {}  # by group and id
        self._order: list[_Held] = []  # the oldest first
        self._bytes = 0

    def __len__(self) -> int:
        return len(self._held)

    def add(self, alarm: AlarmMessage, *, is_backlog: bool = False) -> None:
        if (group_of(alarm), alarm["id"]) in self._held:
            return
        try:
            message = _checked(alarm)
        except (ValueError, TypeError):
            self.skipped += 1
            return
        row = Row.of(alarm)
        rank = (row.time or 0) if is_backlog else math.inf
        held = self._held[row.group, row.id] = _Held(rank, row, message)
        self.incidents.add(alarm)
        self._groups[row.group] += 1
        self.added += 1
        bisect.insort(self._order, held, key=lambda each: each.rank)
        self._bytes += held.size
        while len(self._held) > self._most_alarms or self._bytes > self._most_bytes:
            oldest = self._order.pop(0).row
            self._bytes -= self._held.pop((oldest.group, oldest.id)).size
            self._groups -= Counter([oldest.group])

    def get(self, alarm_id: str, group: str = "") -> AlarmMessage | None:
        """Two groups give the same alarm the same id. Without `group`, any one's is found."""
        keys = ((each, alarm_id) for each in ([group] if group else self._groups))
        held = next((self._held[key] for key in keys if key in self._held), None)
        return cast(AlarmMessage, orjson.loads(held.message)) if held else None

    def neighbours(self, alarm: AlarmMessage, most: int = 200) -> list[AlarmMessage]:
        """The other alarms of its series that lie nearest to it."""
        own = Row.of(alarm)
        kin = self._of_series(own.series, own.topic, own.group)
        place = next((n for n, each in enumerate(kin) if each.row.id == own.id), 0)
        near = kin[max(place - most // 2, 0) : place + most // 2]
        return [orjson.loads(each.message) for each in near if each.row.id != own.id]

    def latest_of(self, series: str, topic: str, group: str, most: int = 200) -> list[AlarmMessage]:
        return [orjson.loads(each.message) for each in self._of_series(series, topic, group)[-most:]]

    def rows(self, group: str = "") -> list[Row]:
        return [each.row for each in reversed(self._order) if group in ("", each.row.group)]

    @property
    def groups(self) -> list[str]:
        return [group for group, _ in self._groups.most_common(MOST_GROUPS) if group]

    def search(self, series: str, kind: str, limit: int, group: str = "") -> dict[str, Any]:
        held, matches = self.rows(group), matcher(series)
        of_kind = [row for row in held if row.kind == kind] if kind else held
        found = [row for row in of_kind if matches(row.series)] if series.strip() else of_kind
        noise = Counter((row.series, row.topic) for row in of_kind)
        return {
            "held": len(held),
            "of_kind": len(of_kind),
            "matching": len(found),
            "alarms": [row._asdict() for row in found[:limit]],
            "kinds": dict(Counter(row.kind for row in held).most_common(MOST_KINDS)),
            "groups": sorted(self.groups),
            "noisiest": [
                {"series": name, "topic": topic, "count": count}
                for (name, topic), count in noise.most_common(NOISIEST)
            ],
        }

    def _of_series(self, series: str, topic: str, group: str) -> list[_Held]:
        kin = (each for each in self._order if each.row.series == series and each.row.topic == topic)
        return [each for each in kin if each.row.group in (group, "")]


def matcher(query: str) -> Callable[[str], bool]:
    """The query is part of a name in any letter case, or a whole name in double quotes."""
    query = query.strip()
    if len(query) > 2 and query[0] == query[-1] == '"':
        return lambda name: name in (query[1:-1], query)
    part = query.casefold()
    return lambda name: part in name.casefold()


def _checked(alarm: AlarmMessage) -> bytes:
    """Anyone may write to the topic, and the reader checks only the types of the fields."""
    source = alarm["source"]
    places = alarm["index"], alarm["change_index"], source["offset"], source["partition"] or 0
    if not (
        0 < len(alarm["id"]) <= LONGEST_ID
        and len(group_of(alarm)) <= LONGEST_ID
        and all(-1 <= place < LARGEST_INDEX for place in places)
        and all(isinstance(ratio, float | int | None) for ratio in alarm["trace"])
    ):
        raise ValueError("not an alarm")
    return bytes(memoryview(orjson.dumps(alarm)))  # orjson's own bytes keep their spare room
