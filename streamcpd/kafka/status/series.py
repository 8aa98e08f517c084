"""One series as its worker last saved it. No I/O."""

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, NamedTuple, Self

from streamcpd.kafka.alarms.incidents.fault import rfc3339
from streamcpd.kafka.worker.state_format import MERGED, Key, read_series, snapshot_in, split_place
from streamcpd.limits import MAX_TIME, MIN_TIME

if TYPE_CHECKING:
    from streamcpd.detector.summary import SeriesSummary


class Status(NamedTuple):
    series: str
    topic: str
    is_merged: bool  # its readings lie on all partitions of the topic
    partition: int  # of its last reading
    offset: int
    saved_at: float  # Unix seconds
    summary: "SeriesSummary"

    @classmethod
    def of(cls, key: Key, record: Any) -> Self:
        """From a series' record in the state topic."""
        from streamcpd.detector.summary import summarise  # it loads Numba, which the page seldom needs

        summary, is_merged = summarise(snapshot_in(record.key, record.value)), key.partition == MERGED
        partition, offset = key.partition, summary.last_offset
        if is_merged:
            (partition, offset), _ = split_place(read_series(record.key, record.value)[1])
        return cls(key.name, key.topic, is_merged, partition, offset, record.timestamp / 1000, summary)

    @property
    def state(self) -> str:
        return self.summary.state.replace(" ", "_")

    @property
    def is_wrong(self) -> bool:
        return self.summary.open_alarm is not None or self.summary.state == "silent"

    def to_dict(self, now: float) -> dict[str, Any]:
        summary, alarm = self.summary, self.summary.open_alarm
        is_timed = summary.last_time is not None and MIN_TIME <= summary.last_time <= MAX_TIME
        return {
            "series": self.series,
            "topic": self.topic,
            "partition": None if self.is_merged else self.partition,
            "state": self.state,
            "readings": summary.readings,
            "last_time": rfc3339((summary.last_time or 0) // 10**6) if is_timed else None,
            "saved_time": rfc3339(self.saved_at),
            "age_seconds": max(round(now - self.saved_at), 0),
            "open_alarm": alarm
            and {
                "id": alarm.id,
                "index": alarm.alarm_index,
                "kind": alarm.kind,
                "severity": _finite(alarm.severity),
            },
            "channels": [
                {
                    "name": channel.name,
                    "last": _finite(channel.last_reading),
                    "low": _finite(channel.usual_range and channel.usual_range[0]),
                    "high": _finite(channel.usual_range and channel.usual_range[1]),
                    "pattern": channel.pattern,
                }
                for channel in summary.channels
            ],
        }


def in_order(statuses: Iterable[Status]) -> list[Status]:
    """Open alarms by severity, then silent series, then the rest by name."""

    def rank(status: Status) -> tuple[bool, float, str, str]:
        alarm = status.summary.open_alarm
        return not status.is_wrong, -alarm.severity if alarm else 0.0, status.series, status.topic

    return sorted(statuses, key=rank)


def _finite(value: float | None) -> float | None:
    """JSON has no infinity."""
    return value if value is not None and math.isfinite(value) else None
