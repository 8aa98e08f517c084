"""Joins many stretches of one buffer, with no Python object for each."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamcpd.jit import kernel


def gathered(data: bytes, places: NDArray[np.int64], separator: bytes) -> bytes:
    """`places` are rows of a start and a length, which must lie within `data`."""
    joined = bytearray(int(places[:, 1].sum()) + len(separator) * max(len(places) - 1, 0))
    source, between, target = (np.frombuffer(each, np.uint8) for each in (data, separator, joined))
    _gather(source, np.ascontiguousarray(places), between, target)
    return bytes(joined)


@kernel(_nrt=False)
def _gather(source: Any, places: Any, separator: Any, target: Any) -> None:
    size = 0
    for row in range(len(places)):
        for at in range(len(separator) if row else 0):
            target[np.uint64(size)], size = separator[np.uint64(at)], size + 1
        start, length = places[row, 0], places[row, 1]
        for at in range(length):
            target[np.uint64(size + at)] = source[np.uint64(start + at)]
        size += length
