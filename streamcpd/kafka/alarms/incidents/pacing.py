"""When an incident's news is worth a message. The caller brings the clock, in seconds.

A new incident is told at once. Later news waits for a lull, so that a wave of alarms is one message. The
lull is longer after each message, and for series that report seldom. All news is told in the end.
"""

import math
from dataclasses import dataclass, field
from typing import Generic, NamedTuple, TypeVar
from weakref import WeakKeyDictionary

from streamcpd.kafka.alarms.incidents.fault import Fault
from streamcpd.kafka.alarms.incidents.tracker import Incident

NAMED = 10  # a message can name so many series
GROWTH = 5  # times as many series as were told is news of its own
MOST_WAITING = 250_000  # alarms
MOST_DOUBLINGS = 4

Receipt = TypeVar("Receipt")


class Wait(NamedTuple):
    """News goes out after a lull with no alarm, or when it has waited for `longest`."""

    lull: float
    lull_readings: float
    longest: float


AT_ONCE = Wait(0.5, 0, 2)  # the alarms of one commit arrive together
GROWN = Wait(5, 1.5, 30)
NAMEABLE = Wait(5, 5, 600)
COUNTED = Wait(120, 100, 3600)  # a count that has merely changed can wait for the names of what is left


@dataclass
class _Story:
    """What is known of an incident's course in the caller's time."""

    first_seen: float
    first_raised: float | None
    pace: float = 0.0  # seconds between two readings; next to nothing while a backlog is replayed
    messages: int = 0
    told_size: int = 0


@dataclass
class News(Generic[Receipt]):
    incident: Incident
    is_first: bool
    since: float
    latest: float
    receipts: list[Receipt] = field(default_factory=list)  # one for each alarm behind it


class Pacer(Generic[Receipt]):
    def __init__(self) -> None:
        self._stories: WeakKeyDictionary[Incident, _Story] = WeakKeyDictionary()
        self._news: dict[Incident, News[Receipt]] = {}
        self._waiting = 0

    def recall(self, incident: Incident, alarm: Fault, now: float) -> None:
        """The incident, as it stands with this alarm, was told before a restart."""
        self._stories[incident] = _Story(now, alarm.raised, messages=1, told_size=incident.size)
        if incident in self._news:
            self._news[incident].is_first = False

    def add(self, incident: Incident, alarm: Fault, receipt: Receipt, now: float) -> None:
        story = self._stories.setdefault(incident, _Story(now, alarm.raised))
        if alarm.raised is not None and story.first_raised is not None and alarm.raised > story.first_raised:
            speed = (now - story.first_seen) / (alarm.raised - story.first_raised)
            story.pace = alarm.interval * min(speed, 1)
        if incident not in self._news:
            self._news[incident] = News(incident, not story.messages, now, now)
        self._news[incident].latest = now
        self._news[incident].receipts.append(receipt)
        self._waiting += 1

    def take(self, now: float, *, is_behind: bool = False) -> list[News[Receipt]]:
        """The news that is due; with an infinite `now`, all. A backlog is first read to its end."""
        if self._waiting >= MOST_WAITING:
            now = math.inf
        elif is_behind:
            return []
        due = [news for news in self._news.values() if now >= self._due_at(news)]
        for news in due:
            del self._news[news.incident]
            self._waiting -= len(news.receipts)
            story = self._stories[news.incident]
            story.messages, story.told_size = story.messages + 1, news.incident.size
        return due

    def _due_at(self, news: News[Receipt]) -> float:
        incident, story = news.incident, self._stories[news.incident]
        patience = 2 ** min(story.messages - 1, MOST_DOUBLINGS)
        if news.is_first or (incident.size == 1 and not incident.wrong):
            wait, patience = AT_ONCE, 1
        elif incident.wrong <= NAMED:
            wait = NAMEABLE
        elif incident.size >= GROWTH * story.told_size:
            wait = GROWN
        else:
            wait, patience = COUNTED, 1
        lull = max(wait.lull * patience, wait.lull_readings * story.pace)
        longest = min(max(wait.longest * patience, 2 * lull), COUNTED.longest)
        return float(min(news.latest + lull, news.since + longest))
