"""A temporary file, for input that must be read in another order than it comes in."""

import tempfile
from collections.abc import Iterator
from contextlib import ExitStack

import numpy as np
import orjson

from streamcpd.errors import InputError
from streamcpd.formats.readings import Channel, Readings
from streamcpd.formats.reshaping import Decoded, no_readings, take
from streamcpd.limits import MIN_TIME

Place = tuple[int, int]  # start and size

_ARRAYS = {
    "times": np.int64,
    "offsets": np.int64,
    "starts": np.int64,
    "channel_ids": np.int32,
    "values": np.float64,
}


class Spool:
    def __init__(self, stack: ExitStack) -> None:
        self._file, self._size = stack.enter_context(tempfile.TemporaryFile()), 0  # noqa: SIM115

    def put(self, data: bytes) -> Place:
        try:
            self._file.seek(self._size)
            self._file.write(data)
            self._file.flush()
        except OSError as error:
            raise InputError(f"Cannot write a temporary copy of it: {error.strerror}. See TMPDIR.") from None
        self._size += len(data)
        return self._size - len(data), len(data)

    def get(self, place: Place) -> bytes:
        self._file.seek(place[0])
        return self._file.read(place[1])


def runs_backwards(readings: Readings) -> bool:
    last: dict[str, int] = {}
    falls = rises = 0
    for series, time in zip(readings.series[:5000], readings.times[:5000].tolist(), strict=True):
        if time >= MIN_TIME:
            falls, rises = falls + (time < last.get(series, time)), rises + (time > last.get(series, time))
            last[series] = time
    return falls > 2 * rises + 2


def oldest_first(batches: Iterator[Decoded], spool: Spool) -> Iterator[Decoded]:
    """The readings in reverse, with rows counted from the last. Problems come first, as they are met."""
    stored, last = [], 0
    for decoded in batches:
        if len(readings := decoded.readings):
            names = orjson.dumps([list(readings.series), list(map(tuple, readings.channels))])
            arrays = [
                np.ascontiguousarray(getattr(readings, name), kind).tobytes()
                for name, kind in _ARRAYS.items()
            ]
            stored.append(list(map(spool.put, [names, *arrays])))
            last = int(readings.offsets[-1])
        if decoded.refusals or decoded.notices:
            yield Decoded(no_readings(), decoded.refusals, decoded.notices)
    for places in reversed(stored):
        series, channels = orjson.loads(spool.get(places[0]))
        pairs = zip(_ARRAYS.values(), places[1:], strict=True)
        times, offsets, starts, ids, values = (np.frombuffer(spool.get(place), kind) for kind, place in pairs)
        readings = Readings(
            series, times, last - offsets, starts, ids, values, [Channel(*each) for each in channels]
        )
        yield Decoded(take(readings, np.arange(len(series))[::-1]))
