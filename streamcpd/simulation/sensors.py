"""Sensors whose changes are known.

The same arguments give the same readings and changes. Sensors swing between their normal state and a
fault, so an endless run stays in range. A finite run ends with time to see its last change.
"""

import itertools
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import orjson
from numpy.typing import NDArray

from streamcpd.simulation import KINDS, routines
from streamcpd.simulation.truth import Change as Change

Floats = NDArray[np.float64]

CYCLE_READINGS = 24
WANDER_MEMORY = 0.8
ENDLESS_DAYS, MOST_DAYS = 365, 7000


@dataclass(frozen=True)
class Model:
    prefix: str
    channels: tuple[str, ...]
    levels: tuple[float, ...]
    noise: float
    changes: str | None  # what a fault moves


MODELS = {
    "level": Model("boiler", ("temperature",), (70.0,), 0.4, "level"),
    "spread": Model("pump", ("pressure",), (4.0,), 0.03, "spread"),
    "vibration": Model("motor", ("x", "y", "z"), (0.0, 0.0, 9.81), 0.05, "spread"),
    "steady": Model("room", ("humidity",), (45.0,), 0.5, None),  # wanders and cycles, and must stay quiet
}


class Round(NamedTuple):
    """One reading of every sensor, and the changes that begin with it."""

    readings: list[tuple[str, dict[str, float]]]
    changes: list[Change]

    def messages(self) -> list[tuple[bytes, bytes]]:
        """Flat JSON, keyed by sensor."""
        return [(series.encode(), orjson.dumps(values)) for series, values in self.readings]


def simulate(
    kinds: Sequence[str], sensors: int, readings: int | None, change_every: int, seed: int
) -> Iterator[Round]:
    """`sensors` of each kind; `readings` from each, or no end."""
    days = ENDLESS_DAYS if readings is None else min(-(-readings // routines.DAY), MOST_DAYS)
    fleets = [_fleet(kind, sensors, change_every, seed, days) for kind in dict.fromkeys(kinds)]
    for index in itertools.count() if readings is None else range(readings):
        if readings is not None and index == max(readings - change_every // 4, 0):
            for fleet in fleets:
                fleet.end_changes()
        changes = [change for fleet in fleets for change in fleet.change(index)]
        yield Round([reading for fleet in fleets for reading in fleet.read(index)], changes)


def _fleet(
    kind: str, count: int, change_every: int, seed: int, days: int
) -> "_Fleet | routines.RoutineFleet":
    if kind == "cycling":
        return routines.Compressors(count, change_every, seed)
    if kind == "daily":  # its clock starts so many days ago
        return routines.Lamps(count, change_every, seed, int(time.time()) // 86_400 - days)
    return _Fleet(kind, count, change_every, seed)


class _Fleet:
    """The sensors of one kind. Their state is in units of their normal noise."""

    def __init__(self, kind: str, count: int, change_every: int, seed: int) -> None:
        self._model = model = MODELS[kind]
        self._random = np.random.default_rng([seed, KINDS.index(kind)])
        self._change_every = change_every
        self._names = [f"{model.prefix}-{number}" for number in range(1, count + 1)]
        shape = (count, len(model.channels))
        self._normal = np.array(model.levels) + model.noise * self._random.uniform(-10, 10, shape)
        self._phase = self._random.uniform(0, 2 * np.pi, shape)
        self._shift: Floats = np.zeros(shape)
        self._spread: Floats = np.ones(shape)
        self._wander: Floats = np.zeros(shape)
        self._faulty_channel: dict[int, int] = {}
        self._next_change = np.array([self._gap() for _ in range(count)])

    def change(self, index: int) -> Iterator[Change]:
        if (kind := self._model.changes) is None:
            return
        state = self._shift if kind == "level" else self._spread
        for sensor in np.flatnonzero(self._next_change == index).tolist():
            self._next_change[sensor] += self._gap()
            if sensor in self._faulty_channel:
                channel, value = self._faulty_channel.pop(sensor), float(kind == "spread")
            else:
                channel = self._faulty_channel[sensor] = int(self._random.integers(state.shape[1]))
                value = self._random.uniform(3, 5) * (self._random.choice([-1, 1]) if kind == "level" else 1)
            direction = "up" if value > state[sensor, channel] else "down"
            state[sensor, channel] = value
            yield Change(self._names[sensor], index, kind, self._model.channels[channel], direction)

    def end_changes(self) -> None:
        self._next_change[:] = -1

    def read(self, index: int) -> Iterator[tuple[str, dict[str, float]]]:
        deviation = self._shift + self._spread * self._random.standard_normal(self._shift.shape)
        if self._model.changes is None:
            self._wander = WANDER_MEMORY * self._wander + deviation
            deviation = self._wander + 2 * np.sin(self._phase + 2 * np.pi * index / CYCLE_READINGS)
        values = (self._normal + self._model.noise * deviation).round(4).tolist()
        for name, row in zip(self._names, values, strict=True):
            yield name, dict(zip(self._model.channels, row, strict=True))

    def _gap(self) -> int:
        return round(self._change_every * self._random.uniform(0.8, 1.2))
