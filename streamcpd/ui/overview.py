"""What the page's first screen shows: what is still wrong, the incidents, and alarms over time. No I/O."""

import heapq
import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

from streamcpd.kafka.alarms.incidents.fault import Fault
from streamcpd.kafka.alarms.incidents.tracker import Incident, Tracker, worst
from streamcpd.text import printable

if TYPE_CHECKING:
    from streamcpd.ui.feed import Row

MOST_WRONG = 200
MOST_INCIDENTS = 30
MOST_BARS = 72
BAR_SECONDS = (1, 5, 15, 60, 300, 900, 1800, 3600, 10_800, 21_600, 86_400, 604_800)
LONGEST_SERIES = 1024


def overview(tracker: Tracker, rows: Sequence["Row"], group: str, span: float, now: float) -> dict[str, Any]:
    """Of the `span` seconds up to the latest alarm, so that a replayed recording or a quiet day shows too."""
    times = [row.time / 1000 for row in rows if row.time is not None]
    # A sensor whose clock is far ahead must not push all others out of the span.
    end = max((time for time in times if time <= now + min(span, 86_400)), default=max(times, default=now))
    start = end - span

    def is_recent(fault: Fault) -> bool:
        return fault.raised is None or fault.raised >= start

    faults = [fault for fault in tracker.open_faults() if group in ("", fault.group)]
    wrong = sorted(worst(filter(is_recent, faults)), key=lambda fault: fault.muted is not None)
    incidents = [
        each for each in tracker if each.size > 1 and group in ("", each.group) and is_recent(each.faults[-1])
    ]
    latest = heapq.nlargest(MOST_INCIDENTS, incidents, key=lambda each: each.faults[0].raised or 0)
    return {
        "end": 1000 * end,
        "wrong": len(wrong),
        "wrong_muted": sum(fault.muted is not None for fault in wrong),
        "wrong_earlier": len({(each.group, each.topic, each.series) for each in faults}) - len(wrong),
        "still_wrong": [fault_row(fault) for fault in wrong[:MOST_WRONG]],
        "incident_count": len(incidents),
        "incidents": [incident_row(each) for each in latest],
        "bars": _bars([row for row in rows if row.time is not None and row.time >= 1000 * start], end),
    }


def fault_row(fault: Fault) -> dict[str, Any]:
    return {
        "id": fault.id,
        "group": fault.group,
        "series": printable(fault.series, LONGEST_SERIES),
        "topic": printable(fault.topic, 249),
        "kind": printable(fault.kind, 20),
        "severity": fault.severity,
        "time": _milliseconds(fault.began),
        "text": fault.text,
        "muted": fault.muted and printable(fault.muted, 200),
    }


def incident_row(incident: Incident) -> dict[str, Any]:
    return {
        "id": incident.id,
        "group": incident.group,
        "time": _milliseconds(incident.began),
        "ended": _milliseconds(incident.ended),
        "size": incident.size,
        "wrong": incident.wrong,
        "alarms": incident.alarms,
        "pattern": incident.pattern and printable(incident.pattern),
        "muted": incident.muted and printable(incident.muted, 200),
    }


def incident_view(incident: Incident) -> dict[str, Any]:
    wrong = {(fault.topic, fault.series) for fault in incident.faults if fault.is_open}
    back = worst((each for each in incident.faults if (each.topic, each.series) not in wrong), MOST_WRONG)
    lists: dict[str, Iterable[Fault]] = {"still_wrong": incident.still_wrong(MOST_WRONG), "back": back}
    return incident_row(incident) | {name: list(map(fault_row, faults)) for name, faults in lists.items()}


def _bars(rows: Sequence["Row"], end: float) -> dict[str, Any]:
    """Counts of changes, returns and muted alarms. The bars begin a little before the first alarm."""
    times = [min((row.time or 0) / 1000, end) for row in rows]
    length = max(1.1 * (end - min(times, default=end)), 60)
    width = next((each for each in BAR_SECONDS if length <= each * MOST_BARS), math.ceil(length / MOST_BARS))
    last = math.floor(end / width)
    first = last - math.ceil(length / width)
    counts = [[0, 0, 0] for _ in range(first, last + 1)]
    for row, time in zip(rows, times, strict=True):
        counts[math.floor(time / width) - first][2 if row.muted is not None else int(row.is_return)] += 1
    return {"start": 1000 * first * width, "width": 1000 * width, "counts": counts}


def _milliseconds(seconds: float | None) -> int | None:
    return None if seconds is None else math.floor(1000 * seconds)
