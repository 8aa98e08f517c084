"""An alarm with its series, times and source: what goes to the alarm topic."""

import dataclasses
import hashlib
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

import orjson

from streamcpd.detector.alarm import Alarm

SCHEMA_VERSION = 1

_EPOCH = datetime(1970, 1, 1)


@dataclass(frozen=True, slots=True, kw_only=True)
class SeriesAlarm:
    series: str
    alarm: Alarm
    time: int | None  # microseconds since 1970 UTC
    change_time: int | None
    topic: str | None
    partition: int | None
    offset: int
    resolves: str | None = None  # the id of the alarm that this one is the return from

    @property
    def id(self) -> str:
        """Made only of what the log holds, so a replay gives the same one."""
        is_silence = self.alarm.kind == "silence"
        when = self.change_time if is_silence else self.time  # tells apart topics that were made anew
        sort = "resumed" if self.alarm.kind == "resumed" else is_silence  # its reading may raise a change too
        place = (self.topic, self.partition, self.offset, self.series, self.alarm.index, sort, when)
        return hashlib.blake2b(orjson.dumps(place), digest_size=16).hexdigest()

    def to_dict(self) -> dict[str, Any]:
        alarm = self.alarm
        return {
            "id": self.id,
            "schema_version": SCHEMA_VERSION,
            "kind": alarm.kind,
            "severity": alarm.severity,
            "series": self.series,
            "index": alarm.index,
            "change_index": alarm.change_index,
            "time": _rfc3339(self.time),
            "change_time": _rfc3339(self.change_time),
            "resolves": self.resolves,
            "resolves_index": alarm.resolves_index,
            "statistic": alarm.statistic,
            "threshold": alarm.threshold,
            "source": {"topic": self.topic, "partition": self.partition, "offset": self.offset},
            "channels": [dataclasses.asdict(channel) for channel in alarm.channels],
            "trace": list(alarm.trace),
        }

    def to_json(self) -> bytes:
        return orjson.dumps(self.to_dict())


def _rfc3339(microseconds: int | None) -> str | None:
    if microseconds is None:
        return None
    return (_EPOCH + timedelta(microseconds=microseconds)).isoformat(timespec="microseconds") + "Z"
