"""The detector for one series, from Python."""

import dataclasses
from collections.abc import Callable
from datetime import timedelta
from typing import Any, Self

import numpy as np
import orjson
from numpy.typing import NDArray

from streamcpd.detector import kernels, snapshot
from streamcpd.detector.alarm import Alarm
from streamcpd.detector.bank import NO_TRACE, Bank, Batch
from streamcpd.errors import InputError, SettingsError, StateError
from streamcpd.formats.values.arrays import as_table
from streamcpd.jit import bound
from streamcpd.limits import MAX_CHANNELS, MAX_CROSS_CHANNELS, NO_TIME
from streamcpd.settings.detector import DetectorSettings

CHUNK_VALUES = 1 << 14  # bounds the index arrays that go with a long input

_DONE, _ALARM = int(kernels.Event.DONE), int(kernels.Event.ALARM)


class Detector:
    """Watches one series for changes of level or spread, with S_t of Markovich and Puchkin
    (arXiv:2408.14073). Takes the detector settings as keywords, such as `arl=100_000`.

    >>> import numpy as np
    >>> x = np.random.default_rng(0).normal(20, 0.1, 600)
    >>> x[400:] += 1
    >>> [(alarm.kind, alarm.change_index) for alarm in Detector().process(x)]
    [('level', 400)]
    """

    def __init__(self, **settings: Any) -> None:
        self._settings = DetectorSettings.of(settings)
        for name in ("arl", "period", "cooldown"):
            if isinstance(getattr(self._settings, name), timedelta):
                raise SettingsError(
                    f"Readings from Python carry no times: give {name} as a number of readings."
                )
        self._bank = Bank([self._settings])
        self._bank.add_series([0])
        self._names: list[str] = []
        self._reading = np.empty(0)
        self._quick_call: Callable[[], int] | None = None

    def update(self, reading: Any) -> Alarm | None:
        """Take one reading: a number, or a sequence or dict with one for each channel."""
        call = self._quick_call
        if call is not None:
            if isinstance(reading, float | int) and len(self._reading) == 1:
                self._reading[0] = reading
            elif _is_plain_row(reading, len(self._reading)):
                self._reading[:] = reading
            else:
                call = None
        if call is not None:
            event = call()
            if event == _DONE:
                return None
            if event == _ALARM:
                outcome = self._bank.conclude(0, NO_TIME)
                return outcome[0] if outcome else None
        alarms = self.process([reading])
        self._quick_call = self._quick_call or self._prepare_quick_call()
        return alarms[0] if alarms else None

    def process(self, x: Any) -> list[Alarm]:
        """Take many readings: a list, an array of shape (n,) or (n, channels), or a data frame.

        Any split of `x` gives the same alarms. A NaN skips that channel for that reading.
        """
        return self._advance(*as_table(x), NO_TRACE)

    def to_bytes(self) -> bytes:
        """The state and the settings, versioned and checksummed."""
        note = {"settings": dataclasses.asdict(self._settings), "names": self._names}
        return snapshot.save(self._bank, 0, orjson.dumps(note))

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        data = bytes(memoryview(data))
        text = snapshot.note_of(data)
        if not text:
            raise StateError("These bytes are a worker's state of a series, not a saved Detector.")
        with snapshot.damage_reported():
            note = orjson.loads(text)
            detector = cls(**note["settings"])
            detector._names = list(note["names"])
        snapshot.load(detector._bank, 0, data)
        return detector

    def __reduce__(self) -> tuple[Any, ...]:
        """For `copy`, which cannot take compiled code."""
        return type(self).from_bytes, (self.to_bytes(),)

    def _advance(
        self, names: list[str], table: NDArray[np.float64], trace: NDArray[np.float64]
    ) -> list[Alarm]:
        if len(table) == 0:
            return []
        ids = np.array([self._bank.names.id((name, False)) for name in self._match(names)], np.int64)
        size = min(max(CHUNK_VALUES // len(ids), 1), len(table))
        zeros, times = np.zeros(size, np.int64), np.full(size, NO_TIME)
        starts, value_names = np.arange(size + 1) * len(ids), np.tile(ids, size)
        alarms = []
        for start in range(0, len(table), size):
            chunk = table[start : start + size]
            values = np.require(chunk, np.float64, ["C", "W", "A"]).ravel()
            batch = Batch(zeros[: len(chunk)], times, zeros, starts, value_names, values)
            raised, _ = self._bank.advance(batch, trace=trace[start : start + size])
            alarms += [each.alarm for each in raised]
        return alarms

    def _match(self, names: list[str]) -> list[str]:
        """The first input fixes the channels. Later ones go by name if they have names, else by position."""
        limit = MAX_CROSS_CHANNELS if self._settings.basis == "cross" else MAX_CHANNELS
        if not 0 < len(names) <= limit:
            raise InputError(
                f"A series has 1 to {limit} channels with basis={self._settings.basis!r}, not {len(names)}. "
                "Give one row for each reading and one column for each channel."
            )
        self._names = self._names or names
        if len(names) == len(self._names) and (_are_unnamed(names) or _are_unnamed(self._names)):
            return self._names
        if _are_unnamed(names) or not set(names) <= set(self._names):
            raise InputError(f"This series has the channels {self._names}, but these readings have {names}.")
        return names

    def _prepare_quick_call(self) -> Callable[[], int] | None:
        """Once every channel has had a value, nothing is added and the arrays stay where they are."""
        bank = self._bank
        slots = {bank.names.channel(bank.channels["name"].item(slot))[0]: slot for slot in bank.slots(0)}
        if len(slots) < len(self._names):
            return None
        self._reading = np.empty(len(slots))
        in_order = np.array([slots[name] for name in self._names], np.int32)
        arrays = bank.series, bank.channels, bank.seasons, bank.profiles, in_order, self._reading
        return bound(kernels.advance_one, *arrays)


def _is_plain_row(reading: Any, width: int) -> bool:
    if isinstance(reading, np.ndarray):
        return type(reading) is np.ndarray and reading.shape == (width,) and reading.dtype.kind in "fiu"
    return (
        isinstance(reading, list | tuple)
        and len(reading) == width
        and all(isinstance(v, float) for v in reading)
    )


def _are_unnamed(names: list[str]) -> bool:
    return names == ["value"] or names == [str(position) for position in range(len(names))]


def detect(x: Any, **settings: Any) -> list[Alarm]:
    """The alarms of a fresh `Detector(**settings)` on `x`."""
    return Detector(**settings).process(x)


def trace(x: Any, **settings: Any) -> tuple[NDArray[np.float64], list[Alarm], NDArray[np.float64]]:
    """`x` as a table, its alarms, and S_t over its threshold at every reading."""
    names, table = as_table(x)
    ratios = np.zeros(len(table))
    return table, Detector(**settings)._advance(names, table, ratios), ratios
