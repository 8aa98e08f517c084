"""Alerts for Alertmanager: one for each fault, firing until the series is back or a set time has passed.

Alertmanager forgets its alerts when it restarts, so those that are firing are sent again every minute.
An alert's labels hold only what its alarm says, so they are the same after a restart of ours.
"""

import math
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from streamcpd.kafka.alarms.incidents.fault import Fault, rfc3339
from streamcpd.kafka.alarms.incidents.tracker import Tracker
from streamcpd.kafka.alarms.incidents.words import alarm_text
from streamcpd.kafka.alarms.message import AlarmMessage
from streamcpd.kafka.alarms.notify.outboxes import joint_key
from streamcpd.kafka.alarms.relay import Post, Receipt

RESEND_SECONDS = 60.0
ALERTS_IN_A_POST = 200


class _Alert(NamedTuple):
    fields: dict[str, Any]
    ends: float  # Unix seconds
    receipt: Receipt | None = None


class Alerts:
    needs_history = True

    def __init__(self, resolve_after: float, clock: Callable[[], float] = time.time) -> None:
        self._resolve_after, self._clock = resolve_after, clock
        self._tracker = Tracker()
        self._firing: dict[Fault, _Alert] = {}
        self._waiting: list[_Alert] = []
        self._resend_at = -math.inf

    def add(self, alarm: AlarmMessage, receipt: Receipt, is_done: bool, now: float) -> int:
        effect, wall = self._tracker.add(alarm), self._clock()
        # A second early, in case Alertmanager's clock is a little behind.
        news = [
            self._firing.pop(each)._replace(ends=wall - 1) for each in effect.closed if each in self._firing
        ]
        is_ours = receipt.offset >= receipt.bookmark.began
        if (fault := effect.opened) and fault.muted is None and is_ours:
            # An alarm that has waited for long in Kafka must still fire.
            ends = (min(receipt.published, wall) if is_done else wall) + self._resolve_after
            if ends > wall:
                self._firing[fault] = _Alert(_fields(alarm, fault, self._tracker.incident_of(fault).id), ends)
                news.append(self._firing[fault])
        if is_done:
            return 0
        self._waiting += [alert._replace(receipt=receipt) for alert in news]
        return len(news)

    def take(self, now: float, is_behind: bool) -> list[Post]:
        waiting, self._waiting = self._waiting, []
        if not is_behind and now >= self._resend_at:
            self._resend_at, wall = now + RESEND_SECONDS, self._clock()
            self._firing = {fault: alert for fault, alert in self._firing.items() if alert.ends > wall}
            just_sent = {id(alert.fields) for alert in waiting}
            waiting += [alert for alert in self._firing.values() if id(alert.fields) not in just_sent]
        return list(map(_post, _batches(waiting)))


def _fields(alarm: AlarmMessage, fault: Fault, incident_id: str) -> dict[str, Any]:
    # Alertmanager merges alerts with equal labels, so the id is one. startsAt is left to it, as it
    # refuses an alert that a fast sensor clock puts after its end.
    labels = {"alertname": "SensorChange", "alarm_id": fault.id, "series": fault.series, "kind": fault.kind}
    labels |= {"topic": fault.topic} | ({"group": fault.group} if fault.group else {})
    annotations = {
        "summary": alarm_text({**alarm, "resolves": None, "resolves_index": None}),
        "severity": f"{fault.severity:.3g}",
        "incident": incident_id,
        "time": alarm["time"] or "",
        "change_time": alarm["change_time"] or "",
    }
    return {"labels": labels, "annotations": annotations}


def _batches(alerts: list[_Alert]) -> Iterator[list[_Alert]]:
    """An alert's end goes in a later post than its start, which keeps the two in order."""
    batch: dict[int, _Alert] = {}
    for alert in alerts:
        if len(batch) == ALERTS_IN_A_POST or id(alert.fields) in batch:
            yield list(batch.values())
            batch = {}
        batch[id(alert.fields)] = alert
    if batch:
        yield list(batch.values())


def _post(alerts: list[_Alert]) -> Post:
    body: list[dict[str, Any]] = [alert.fields | {"endsAt": rfc3339(alert.ends)} for alert in alerts]
    key = joint_key([each["labels"]["alarm_id"] + each["endsAt"] for each in body])
    text = "\n".join(f"{each['annotations']['summary']}, until {each['endsAt']}" for each in body)
    return Post("alerts", key, text, body, [alert.receipt for alert in alerts if alert.receipt])
