"""Alarms set against the known changes.

A change is found by the first alarm of its series within `WINDOW` readings. The first alarms of a sensor
with a routine are counted apart, since its routine is then new. Every other alarm is false.
"""

import statistics
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from streamcpd.simulation.routines import LEARNING, Compressors, Lamps
from streamcpd.simulation.truth import Change

WINDOW = 100


@dataclass(frozen=True)
class Score:
    delays: list[int]  # one for each change that was found
    missed: list[Change]
    false: list[tuple[str, int]]  # series and reading
    learning: int = 0

    def __str__(self) -> str:
        found = len(self.delays)
        lines = [
            f"{found + len(self.missed)} known changes: {found} found, {len(self.missed)} missed, "
            f"{len(self.false)} false."
        ]
        if self.delays:
            lines.append(
                f"Median delay from change to alarm, in readings: {statistics.median(self.delays):g}"
            )
        if self.learning:
            lines.append(f"Alarms from fridges and offices before their routine was learned: {self.learning}")
        lines += [
            f"Missed: {c.series} {c.kind} {c.direction} at reading {c.change_index}" for c in self.missed
        ]
        lines += [f"False: {series} at reading {index}" for series, index in self.false]
        return "\n".join(lines)


def score(changes: Iterable[Change], alarms: Iterable[Mapping[str, Any]]) -> Score:
    missed, delays, false = sorted(changes), [], []
    learning = 0
    for series, index in sorted((alarm["series"], alarm["index"]) for alarm in alarms):
        causes = [c for c in missed if c.series == series and 0 <= index - c.change_index <= WINDOW]
        if causes:
            missed.remove(causes[-1])
            delays.append(index - causes[-1].change_index)
        elif index < LEARNING and series.startswith((Compressors.prefix, Lamps.prefix)):
            learning += 1
        else:
            false.append((series, index))
    return Score(delays, missed, false, learning)
