"""Sensors whose normal state is a routine, and whose fault is a break in it."""

from collections.abc import Iterator

import numpy as np

from streamcpd.simulation import KINDS
from streamcpd.simulation.truth import Change

LEARNING = 400  # readings in which a routine is new to a detector, and no fault comes
DAY = 48  # readings
SECONDS_APART = 86_400 // DAY


class RoutineFleet:
    """Each sensor is on or off by its routine, but held in one of the two during a fault."""

    kind: str
    prefix: str
    channel: str
    off_on: tuple[float, float]
    noise: float
    held_on: bool

    def __init__(self, count: int, change_every: int, seed: int) -> None:
        self._random = np.random.default_rng([seed, KINDS.index(self.kind)])
        self._change_every = change_every
        self._names = [f"{self.prefix}-{number}" for number in range(1, count + 1)]
        self._is_faulty = np.zeros(count, bool)
        self._next_change = LEARNING + self._gaps(count) // 2
        self._is_on = np.zeros(count, bool)

    def change(self, index: int) -> Iterator[Change]:
        """Take the routine to this reading. A change waits until the routine differs from the fault."""
        self._is_on = self._routine(index)
        for sensor in np.flatnonzero((self._next_change <= index) & (self._is_on != self.held_on)).tolist():
            self._next_change[sensor] = index + self._gaps(1)[0]
            self._is_faulty[sensor] ^= True
            direction = "up" if self._is_faulty[sensor] == self.held_on else "down"
            yield Change(self._names[sensor], index, "level", self.channel, direction)

    def end_changes(self) -> None:
        self._next_change[:] = np.iinfo(np.int64).max

    def read(self, index: int) -> Iterator[tuple[str, dict[str, float]]]:
        off, on = self.off_on
        levels = np.where(np.where(self._is_faulty, self.held_on, self._is_on), on, off)
        values = self._random.normal(levels, self.noise).round(2).tolist()
        for name, value in zip(self._names, values, strict=True):
            yield name, {self.channel: value}

    def _routine(self, index: int) -> np.ndarray:
        raise NotImplementedError

    def _gaps(self, count: int) -> np.ndarray:
        return np.round(self._change_every * self._random.uniform(0.8, 1.2, count)).astype(np.int64)


class Compressors(RoutineFleet):
    """On for about 10 readings and off for about 14, until they stop."""

    kind, prefix, channel = "cycling", "fridge", "power"
    off_on, noise, held_on = (4.0, 90.0), 0.8, False

    def __init__(self, count: int, change_every: int, seed: int) -> None:
        super().__init__(count, change_every, seed)
        self._next_switch = self._random.integers(1, 14, count)

    def _routine(self, index: int) -> np.ndarray:
        switches = self._next_switch <= index
        is_on: np.ndarray = self._is_on ^ switches
        lengths = np.where(is_on, 10, 14) + self._random.integers(-2, 3, len(is_on))
        self._next_switch = np.where(switches, index + lengths, self._next_switch)
        return is_on


class Lamps(RoutineFleet):
    """Lit from 07:00 to 19:00 UTC, until they are left on. They keep a fast clock of their own."""

    kind, prefix, channel = "daily", "office", "light"
    off_on, noise, held_on = (15.0, 420.0), 4.0, True

    def __init__(self, count: int, change_every: int, seed: int, first_day: int) -> None:
        super().__init__(count, change_every, seed)
        self._start = first_day * 86_400

    def read(self, index: int) -> Iterator[tuple[str, dict[str, float]]]:
        for name, values in super().read(index):
            yield name, {"time": self._start + index * SECONDS_APART, **values}

    def _routine(self, index: int) -> np.ndarray:
        return np.full(len(self._names), 7 <= index % DAY * 24 / DAY < 19)
