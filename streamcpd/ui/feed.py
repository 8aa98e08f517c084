"""The latest alarms, within a bound on their number and size.

The backlog arrives partition by partition, so it is ordered by the alarms' times. Whatever comes later goes
on top, so a sensor's wrong clock cannot bury a new alarm. An id that is already held is dropped, so the
repeats of at-least-once delivery show once.
"""

import bisect
import math
from collections import Counter
from typing import Any, NamedTuple, cast

import orjson

from streamcpd.kafka.alarms.message import AlarmMessage, describe_alarm
from streamcpd.text import printable
from streamcpd.ui.sketch import microseconds

MOST_ALARMS = 20_000
MOST_BYTES = 48 << 20
NOISIEST = 5
MOST_KINDS = 12  # a later version may add some
LONGEST_SERIES = 1024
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

    @classmethod
    def of(cls, alarm: AlarmMessage) -> "Row":
        time = microseconds(alarm["time"])
        return cls(
            alarm["id"],
            printable(alarm["series"], LONGEST_SERIES),
            printable(alarm["source"]["topic"] or "", 249),
            printable(alarm["kind"], 20),
            None if time is None else time // 1000,
            describe_alarm(alarm),
        )


class _Held(NamedTuple):
    rank: float
    row: Row
    searched: str
    message: bytes  # a tenth of the size of its dicts and lists

    @property
    def size(self) -> int:
        return len(self.message) + 4 * (len(self.row.series) + len(self.searched))


class Feed:
    def __init__(self, most_alarms: int = MOST_ALARMS, most_bytes: int = MOST_BYTES) -> None:
        self.skipped = 0
        self._most_alarms, self._most_bytes = most_alarms, most_bytes
        self._held: dict[str, _Held] = {}
        self._order: list[_Held] = []  # the oldest first
        self._bytes = 0

    def __len__(self) -> int:
        return len(self._held)

    def add(self, alarm: AlarmMessage, *, is_backlog: bool = False) -> None:
        if alarm["id"] in self._held:
            return
        try:
            message = _checked(alarm)
        except (ValueError, TypeError):
            self.skipped += 1
            return
        row = Row.of(alarm)
        rank = (row.time or 0) if is_backlog else math.inf
        held = self._held[row.id] = _Held(rank, row, row.series.casefold(), message)
        bisect.insort(self._order, held, key=lambda each: each.rank)
        self._bytes += held.size
        while len(self._held) > self._most_alarms or self._bytes > self._most_bytes:
            self._bytes -= self._held.pop(self._order.pop(0).row.id).size

    def get(self, alarm_id: str) -> AlarmMessage | None:
        held = self._held.get(alarm_id)
        return cast(AlarmMessage, orjson.loads(held.message)) if held else None

    def neighbours(self, alarm: AlarmMessage, most: int = 200) -> list[AlarmMessage]:
        """The other alarms of its series that lie nearest to it."""
        own = Row.of(alarm)
        kin = [each for each in self._order if each.row[1:3] == (own.series, own.topic)]
        place = next((n for n, each in enumerate(kin) if each.row.id == own.id), 0)
        near = kin[max(place - most // 2, 0) : place + most // 2]
        return [orjson.loads(each.message) for each in near if each.row.id != own.id]

    def search(self, series: str, kind: str, limit: int) -> dict[str, Any]:
        """`series` is part of a name in any letter case, or a whole name in double quotes."""
        held, series = self._order[::-1], series.strip()
        of_kind = [each for each in held if each.row.kind == kind] if kind else held
        if len(series) > 2 and series[0] == series[-1] == '"':
            found = [each.row for each in of_kind if each.row.series in (series[1:-1], series)]
        else:
            part = series.casefold()
            found = [each.row for each in of_kind if part in each.searched]
        noise = Counter((each.row.series, each.row.topic) for each in of_kind)
        return {
            "held": len(held),
            "of_kind": len(of_kind),
            "matching": len(found),
            "alarms": [row._asdict() for row in found[:limit]],
            "kinds": dict(Counter(each.row.kind for each in held).most_common(MOST_KINDS)),
            "noisiest": [
                {"series": name, "topic": topic, "count": count}
                for (name, topic), count in noise.most_common(NOISIEST)
            ],
        }


def _checked(alarm: AlarmMessage) -> bytes:
    """Anyone may write to the topic, and the reader checks only the types of the fields."""
    source = alarm["source"]
    places = alarm["index"], alarm["change_index"], source["offset"], source["partition"] or 0
    if not (
        0 < len(alarm["id"]) <= LONGEST_ID
        and all(-1 <= place < LARGEST_INDEX for place in places)
        and all(isinstance(ratio, float | int | None) for ratio in alarm["trace"])
    ):
        raise ValueError("not an alarm")
    return bytes(memoryview(orjson.dumps(alarm)))  # orjson's own bytes keep their spare room
