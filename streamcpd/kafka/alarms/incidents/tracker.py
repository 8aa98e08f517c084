"""Sorts alarms into incidents, in the order in which they come.

- Only the alarms' own times count, so a backlog gives the same incidents as the live stream did.
- Alarms of different worker groups never meet, nor do muted and other alarms.
- An alarm that is already held changes nothing, so at-least-once delivery counts nothing twice.
"""

import heapq
import statistics
from collections.abc import Iterable, Iterator
from operator import attrgetter
from typing import Any, NamedTuple

from streamcpd.kafka.alarms.incidents.fault import (
    Fault,
    Fields,
    is_return,
    rfc3339,
)
from streamcpd.kafka.alarms.incidents.names import shared_pattern
from streamcpd.kafka.alarms.incidents.recovery import judge
from streamcpd.kafka.alarms.incidents.timeline import Timeline

AFTERMATH_READINGS = 100
MOST_FAULTS = 200_000
MOST_OPEN_IN_A_SERIES = 8
MOST_SEVERE = 5

_size = attrgetter("size")


class Incident:
    def __init__(self, fault: Fault) -> None:
        self.id, self.group, self.muted = fault.id, fault.group, fault.muted
        self.faults: list[Fault] = []
        self.alarms = 0  # returns too
        self.size = self.wrong = 0  # in series
        self._open: dict[tuple[str, str], int] = {}
        self._pattern: tuple[int, str | None] = (0, None)

    def still_wrong(self, most: int | None = None) -> list[Fault]:
        return worst((fault for fault in self.faults if fault.is_open), most)

    def most_severe(self, most: int = MOST_SEVERE) -> list[Fault]:
        return worst(self.faults, most)

    @property
    def pattern(self) -> str | None:
        if self._pattern[0] != self.size:
            self._pattern = self.size, shared_pattern([series for _, series in self._open])
        return self._pattern[1]

    @property
    def began(self) -> float | None:
        """The median, since a few series always place their change too early."""
        times = [fault.began for fault in self.faults if fault.began is not None]
        return statistics.median_low(times) if times else None

    @property
    def ended(self) -> float | None:
        """When the last series came back, if all have."""
        ends = (fault.ended for fault in self.faults if fault.ended is not None)
        return None if self.wrong else max(ends, default=None)

    def to_dict(self) -> dict[str, Any]:
        return {
            "id": self.id,
            "group": self.group or None,
            "muted": None if self.muted is None else {"reason": self.muted},
            "change_time": rfc3339(self.began),
            "end_time": rfc3339(self.ended),
            "size": self.size,
            "alarms": self.alarms,
            "pattern": self.pattern,
            "most_severe": [fault.to_dict() for fault in self.most_severe()],
            "still_wrong": [fault.to_dict() for fault in self.still_wrong()],
        }

    def count(self, fault: Fault, change: int) -> None:
        """Note that the fault's series has `change` more open faults here."""
        before = self._open.get((fault.topic, fault.series), 0)
        self._open[fault.topic, fault.series] = before + change
        self.wrong += (before + change > 0) - (before > 0)
        self.size = len(self._open)


class Effect(NamedTuple):
    """What one alarm did."""

    alarm: Fault  # the alarm itself, whether or not it opened one
    incidents: list[Incident]  # those that it changed
    opened: Fault | None
    closed: list[Fault]


class Tracker:
    def __init__(self, most_faults: int = MOST_FAULTS) -> None:
        self._most_faults = most_faults
        self._incidents: dict[Incident, None] = {}  # in the order in which they were found
        self._timelines: dict[tuple[str, bool], Timeline[Incident]] = {}
        self._homes: dict[Fault, Incident] = {}
        self._known: dict[tuple[str, str], Fault] = {}  # by group and id; a return gives the fault it ended
        self._open: dict[tuple[str, str, str], list[Fault]] = {}

    def __iter__(self) -> Iterator[Incident]:
        return iter(self._incidents)

    def open_faults(self) -> Iterator[Fault]:
        return (fault for faults in self._open.values() for fault in faults)

    def incident_of(self, fault: Fault) -> Incident:
        return self._homes[fault]

    def find(self, group: str, alarm_id: str) -> Fault | None:
        """The fault that this alarm opened or ended."""
        return self._known.get((group, alarm_id))

    def add(self, alarm: Fields) -> Effect:
        new = Fault.of(alarm)
        if (new.group, new.id) in self._known:
            return Effect(new, [], None, [])
        if len(self._known) >= 2 * self._most_faults or len(self._homes) >= self._most_faults:
            self._forget()
        earlier = self._open.pop((new.group, new.topic, new.series), [])
        mended, closed, opened = judge(alarm, new, earlier, self._resolved(alarm, new.group, earlier))
        for fault in closed:
            fault.is_open, fault.ended = False, new.began
            self._homes[fault].count(fault, -1)
        filed = [opened] if opened else []
        if opened:
            self._file(opened, self._aftermath_of(opened, earlier))
        elif is_return(alarm) and not mended:  # the end of a fault from before our time
            new.is_open, new.ended, filed = False, new.began, [new]
            self._file(new)
        self._keep_open(new, [fault for fault in earlier + filed if fault.is_open])
        for fault in mended + filed:
            self._known[new.group, new.id] = fault
        for incident in {self._homes[fault] for fault in mended + filed}:
            incident.alarms += 1
        return Effect(new, list(dict.fromkeys(self._homes[each] for each in closed + filed)), opened, closed)

    def _resolved(self, alarm: Fields, group: str, earlier: list[Fault]) -> Fault | None:
        if isinstance(alarm.get("resolves"), str):
            fault = self._known.get((group, alarm["resolves"]))
            return fault if fault and (fault in earlier or not fault.is_open) else None
        return next((fault for fault in earlier if fault.index == alarm.get("resolves_index")), None)

    def _keep_open(self, like: Fault, faults: list[Fault]) -> None:
        """A series that keeps moving on has its oldest faults replaced by the later ones."""
        while len(faults) > MOST_OPEN_IN_A_SERIES:
            oldest = faults.pop(0)
            oldest.is_open = False
            self._homes[oldest].count(oldest, -1)
        if faults:
            self._open[like.group, like.topic, like.series] = faults

    def _file(self, fault: Fault, home: Incident | None = None) -> None:
        timeline = self._timelines.setdefault((fault.group, fault.muted is None), Timeline())
        incident = timeline.join(fault.onsets, _size, home.size if home else 0) or home
        if incident is None:
            incident = Incident(fault)
            self._incidents[incident] = None
            timeline.add(incident, fault.onsets)
        incident.faults.append(fault)
        incident.count(fault, fault.is_open)
        self._homes[fault] = incident

    def _aftermath_of(self, fault: Fault, earlier: list[Fault]) -> Incident | None:
        """A series that has just gone wrong with others, and changes again, is still part of that."""
        for each in reversed(earlier):
            incident = self._homes[each]
            is_alike = (incident.muted is None) == (fault.muted is None)
            if incident.size > 1 and is_alike and 0 <= fault.index - each.index <= AFTERMATH_READINGS:
                return incident
        return None

    def _forget(self) -> None:
        """Drop a quarter of what is held: first the incidents that are over, the oldest first."""
        to_drop = max(len(self._homes) // 4, 1)
        for incident in sorted(self._incidents, key=lambda each: each.wrong > 0):
            if to_drop <= 0:
                break
            to_drop -= len(incident.faults)
            del self._incidents[incident]
            for fault in incident.faults:
                del self._homes[fault]
        held = self._homes
        self._known = {key: fault for key, fault in self._known.items() if fault in held}
        kept = {key: [fault for fault in faults if fault in held] for key, faults in self._open.items()}
        self._open = {key: faults for key, faults in kept.items() if faults}
        for timeline in self._timelines.values():
            timeline.keep(self._incidents)


def worst(faults: Iterable[Fault], most: int | None = None) -> list[Fault]:
    """The most severe fault of each series, the worst first."""
    chosen: dict[tuple[str, str, str], Fault] = {}
    for fault in faults:
        key = fault.group, fault.topic, fault.series
        if key not in chosen or fault.severity > chosen[key].severity:
            chosen[key] = fault
    return heapq.nlargest(len(chosen) if most is None else most, chosen.values(), key=attrgetter("severity"))
