"""Looks at a sample of a topic's messages, to say how they are read and to warn where that seems wrong.

It follows a few series at a time, and then moves on to others. It changes no reading, so it needs no
stored state and may go by the clock.
"""

import re
import time
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import compress, count
from operator import attrgetter

from streamcpd.formats.messages import MessageDecoder, Record
from streamcpd.formats.plan.description import layout_of
from streamcpd.formats.plan.drafts import home_name
from streamcpd.formats.plan.findings import (
    FEWEST_READINGS,
    Finding,
    cells_of,
    findings_in,
    naming_fields,
    setting,
)
from streamcpd.formats.plan.identifying import is_row_key
from streamcpd.formats.plan.measures import KINDS_OF_HOUSEKEEPING
from streamcpd.formats.plan.one_by_one import Trace
from streamcpd.formats.readings import Readings
from streamcpd.formats.refusals import listed, quoted
from streamcpd.formats.reshaping import Decoded
from streamcpd.limits import NO_TIME
from streamcpd.settings.reading import ReadingSettings

__all__ = ["Audit", "Finding"]

# A trace costs some 30 times a plain reading, so these keep the audit under 1% of a worker's time.
MOST_CREDIT, LEAST_CREDIT = 1500, 50  # traces
READINGS_A_TRACE, TRACES_A_SECOND = 8000, 30
BYTES_A_TRACE = 400
LARGEST_MESSAGE = 300_000  # bytes; larger ones are not sampled
SERIES_AT_ONCE = 4
FIRST_LOOK, LAST_LOOK = 48, 3072  # readings of a series; it is judged each time that they double
MOST_PLANS = 12  # that are logged
PATIENCE = 3600.0  # seconds for which a series is followed

FEWEST_NAMES, MOST_NAMES = 100, 200_000
LONGEST_ROUND = 1_800_000_000  # microseconds in which most fleets have all sent
_MADE_UP = re.compile(r"(?=[a-z]*\d)(?=\d*[a-z])[a-z\d]{8}", re.IGNORECASE)


class Audit:
    def __init__(self, settings: ReadingSettings, credit: float = MOST_CREDIT) -> None:
        self._splits_fields = settings.split_fields
        self._credit, self._looked_at = credit, time.monotonic()
        self._plans: set[object] = set()
        self._followed: dict[str, float] = {}  # series, and since when
        self._traces: dict[str, list[Trace]] = defaultdict(list)  # by draft
        self._judged: set[str] = set()
        self._census: Census | None = Census()
        self._idle = 0  # messages without a reading, while no message has given one
        self._has_read = False

    def look(self, decoder: MessageDecoder, records: Sequence[Record], decoded: Decoded) -> list[Finding]:
        now, readings = time.monotonic(), decoded.readings
        earned = len(readings) / READINGS_A_TRACE + (now - self._looked_at) * TRACES_A_SECOND
        self._credit, self._looked_at = max(self._credit, min(self._credit + earned, MOST_CREDIT)), now
        self._has_read |= bool(len(readings))
        findings: list[Finding] = []
        if self._credit >= LEAST_CREDIT and records:
            first = self._trace(decoder, records[: 2 if self._plans else 40])
            findings += [*self._new_plans(first), *self._nothing_watched(first, len(records))]
            findings += self._follow(decoder, records, readings, now)
        if self._census and len(readings) and self._census.is_churning(readings, self._splits_fields):
            findings.append(self._census.finding(self._trace(decoder, records[-100:])))
        if self._census and self._census.is_over:
            self._census = None
        return findings

    def conclude(self) -> list[Finding]:
        """For the end of a sample: judge the series that are still being followed."""
        groups, self._traces = self._traces, defaultdict(list)
        return [finding for traces in groups.values() for finding in findings_in(traces)]

    def _trace(self, decoder: MessageDecoder, records: Sequence[Record]) -> list[Trace]:
        traces: list[Trace] = []
        for record in records:
            size = len(record.value or b"")
            if self._credit > -LEAST_CREDIT and size <= LARGEST_MESSAGE:
                found = decoder.trace([record])
                self._credit -= max(len(found), size / BYTES_A_TRACE)
                traces += found
        return traces

    def _new_plans(self, traces: list[Trace]) -> Iterator[Finding]:
        by_kind: dict[object, list[Trace]] = defaultdict(list)
        for trace in traces:
            by_kind[trace.entry.format, trace.series_by, trace.time_by].append(trace)
        for kind, alike in by_kind.items():
            if kind not in self._plans and len(self._plans) < MOST_PLANS:
                self._plans.add(kind)
                self._census = self._census or Census()
                yield Finding("plan", layout_of(alike).sentence())

    def _nothing_watched(self, traces: list[Trace], messages: int) -> Iterator[Finding]:
        self._idle += messages
        names = {
            name: None for t in traces for name, why in t.left_out.items() if why in KINDS_OF_HOUSEKEEPING
        }
        if names and not self._has_read and self._idle >= FEWEST_READINGS:
            self._idle = 0
            yield Finding(
                "numbers_dropped",
                f"Nothing is watched, as {listed(names)} are taken for housekeeping. "
                "Name those to watch in fields.",
            )

    def _follow(
        self, decoder: MessageDecoder, records: Sequence[Record], readings: Readings, now: float
    ) -> Iterator[Finding]:
        self._followed = {name: since for name, since in self._followed.items() if now - since < PATIENCE}
        if not self._followed:
            self._traces.clear()
        for name in readings.series[:200]:
            if len(self._followed) < SERIES_AT_ONCE and name not in self._judged:
                self._followed.setdefault(name, now)
        if not self._followed or len(self._judged) > MOST_NAMES:
            self._judged.clear()
        rows = list(compress(count(), map(self._followed.__contains__, readings.series)))
        done: set[str] = set()
        last = None
        for row, offset in zip(rows, readings.offsets[rows].tolist(), strict=True):
            name = readings.series[row]
            if self._credit <= 0 or offset == last or name in done:
                continue
            last, record = offset, records[bisect_left(records, offset, key=attrgetter("offset"))]
            for trace in self._trace(decoder, [record]):
                traces = self._traces[trace.series]
                traces.append(trace)
                if (
                    trace.series
                    and len(traces) % FIRST_LOOK == 0
                    and (len(traces) // FIRST_LOOK).bit_count() == 1
                ):
                    found = list(findings_in(traces))
                    yield from found
                    if found or not _is_unsettled(traces):
                        done.add(name)
                        del self._traces[trace.series]
        self._judged |= done
        self._followed = {name: since for name, since in self._followed.items() if name not in done}
        if sum(map(len, self._traces.values())) > SERIES_AT_ONCE * LAST_LOOK:
            self._traces.clear()


def _is_unsettled(traces: list[Trace]) -> bool:
    """Whether some text or id changes, and may yet show itself as a name of sensors."""
    watched = traces[0].watched
    changes = any(len(set(cells)) > 1 for name, cells in cells_of(traces).items() if name not in watched)
    return changes and len(traces) < LAST_LOOK


class Census:
    """Counts names until they come round again. A large fleet's first round looks like ever new names too."""

    def __init__(self) -> None:
        self._names: set[str] = set()
        self._count, self._due = 0, FEWEST_NAMES
        self._first_time = NO_TIME
        self._example = self._said = ""
        self.is_over = False

    def is_churning(self, readings: Readings, splits_fields: bool) -> bool:
        self._names.update(readings.series)
        self._count += len(readings)
        self._example = home_name(readings.series[-1])
        if self._first_time == NO_TIME:
            self._first_time = int(readings.times[0])
        share = len(self._names) / self._count
        self.is_over = self._count >= FEWEST_NAMES and share < 0.5
        if self._count < self._due or share < 0.9:
            return False
        is_late = self._first_time != NO_TIME and int(readings.times[-1]) - self._first_time > LONGEST_ROUND
        name = self._example.rpartition("/")[0] if splits_fields else self._example
        if not (is_late or _MADE_UP.search(name) or is_row_key(name) or self._count > MOST_NAMES):
            return False
        self._due = 2 * self._count
        self._said = f"{len(self._names):,} of {self._count:,}"
        if self._count > MOST_NAMES:
            self._names, self._count, self._due = set(), 0, MOST_NAMES
        return True

    def finding(self, traces: list[Trace]) -> Finding:
        read = [trace for trace in traces if trace.series]
        cells = cells_of(read) if read else {}
        steady = [n for n in cells if n not in read[0].watched and 1 < len(set(cells[n])) <= len(read) / 4]
        by = naming_fields(read[0]) if read else []
        if steady:
            cure = setting("series_field", steady[:1])
        elif read:
            cure = "series_field to the field that names the sensor, or if there is one sensor, to 'sensor?'"
        else:
            cure = "series_field to the field that names the sensor"
        return Finding(
            "series_churn",
            f"Nearly every reading is of a new series ({self._said}), such as {quoted(self._example)}. If "
            f"{listed(by).replace('@key', 'the key') or 'that'} names messages and not sensors, "
            f"no alarm can ever come: set {cure}.",
        )
