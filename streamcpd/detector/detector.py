"""The detector for one series, from Python."""

from collections.abc import Callable
from datetime import timedelta
from typing import Any, Self

import numpy as np
import orjson
from numpy.typing import NDArray

from streamcpd.detector import kernels, snapshot
from streamcpd.detector.alarm import Alarm
from streamcpd.detector.bank import NO_TRACE, Bank, Batch, Raised
from streamcpd.detector.times import as_time, as_times
from streamcpd.errors import InputError, SettingsError, StateError
from streamcpd.formats.values.arrays import as_table
from streamcpd.jit import bound
from streamcpd.limits import MAX_CHANNELS, MAX_CROSS_CHANNELS, NO_TIME
from streamcpd.settings.detector import DetectorSettings
from streamcpd.settings.fields import spell

CHUNK_VALUES = 1 << 16  # bounds the index arrays that go with a long input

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
        self._timed_settings = [
            name for name, value in vars(self._settings).items() if isinstance(value, timedelta)
        ]
        self._bank = Bank([self._settings])
        self._bank.add_series([0])
        self._names: list[str] = []
        self._reading = np.empty(0)
        self._time = np.empty(1, np.int64)
        self._quick_call: Callable[[], int] | None = None

    def update(self, reading: Any, time: Any = None) -> Alarm | None:
        """Take one reading: a number, or a sequence or dict with one for each channel."""
        call = self._quick_call if time is not None or not self._timed_settings else None
        if call is not None:
            if isinstance(reading, float | int) and len(self._reading) == 1:
                self._reading[0] = reading
            elif _is_plain_row(reading, len(self._reading)):
                self._reading[:] = reading
            else:
                call = None
        if call is not None:
            micros = self._time[0] = NO_TIME if time is None else as_time(time)
            event = call()
            if event == _DONE:
                return None
            if event == _ALARM:
                raised = self._bank.conclude(0, micros)
                return raised.alarm if raised else None
        alarms = self.process([reading], None if time is None else [time])
        self._quick_call = self._quick_call or self._prepare_quick_call()
        return alarms[0] if alarms else None

    def process(self, x: Any, times: Any = None) -> list[Alarm]:
        """Take many readings: a list, an array of shape (n,) or (n, channels), or a data frame.

        `times` has one for each reading: datetime64, datetimes or Unix seconds. With them, daily and
        weekly patterns are learned. Any split of `x` gives the same alarms. A NaN skips that channel
        for that reading.
        """
        return self._advance(*as_table(x), times, NO_TRACE)

    def to_bytes(self) -> bytes:
        """The state and the settings, versioned and checksummed."""
        settings = {name: spell(value) for name, value in vars(self._settings).items()}
        note = {"settings": settings, "names": self._names}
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
        self, names: list[str], table: NDArray[np.float64], times: Any, trace: NDArray[np.float64]
    ) -> list[Alarm]:
        if times is None and self._timed_settings:
            raise SettingsError(
                f"{self._timed_settings[0]} is a time, but these readings carry no times. "
                "Pass their times, or give it as a number of readings."
            )
        micros = None if times is None else as_times(times, len(table))
        if len(table) == 0:
            return []
        ids = np.array([self._bank.names.id((name, False)) for name in self._match(names)], np.int64)
        size = min(max(CHUNK_VALUES // len(ids), 1), len(table))
        zeros, no_times = np.zeros(size, np.int64), np.full(size, NO_TIME)
        starts, value_names = np.arange(size + 1) * len(ids), np.tile(ids, size)
        alarms = []
        for start in range(0, len(table), size):
            chunk = table[start : start + size]
            values = np.require(chunk, np.float64, ["C", "W", "A"]).ravel()
            when = no_times if micros is None else micros[start : start + size]
            batch = Batch(zeros[: len(chunk)], when, zeros, starts, value_names, values)
            events = self._bank.advance(batch, trace=trace[start : start + size], is_table=True)
            alarms += [each.alarm for each in events if isinstance(each, Raised)]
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
        arrays = bank.series, bank.channels, bank.seasons, bank.profiles, in_order, self._reading, self._time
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


def detect(x: Any, *, times: Any = None, **settings: Any) -> list[Alarm]:
    """The alarms of a fresh `Detector(**settings)` on `x`."""
    return Detector(**settings).process(x, times)


def trace(
    x: Any, *, times: Any = None, **settings: Any
) -> tuple[NDArray[np.float64], list[Alarm], NDArray[np.float64]]:
    """`x` as a table, its alarms, and S_t over its threshold at every reading."""
    names, table = as_table(x)
    ratios = np.zeros(len(table))
    return table, Detector(**settings)._advance(names, table, times, ratios), ratios
