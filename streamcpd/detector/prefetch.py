"""Asks the processor for records ahead of their use. With many series, each one is a cache miss."""

from collections.abc import Callable, Iterator
from typing import Any, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from streamcpd.detector.layout import CACHE_LINE, CHANNEL, SERIES, Record


def _prefetcher(lines: list[int]) -> Callable[[Record], None]:
    def lower(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        start, word = builder.bitcast(values[0], cgutils.voidptr_t), ir.IntType(32)
        declaration = ir.FunctionType(ir.VoidType(), [start.type, word, word, word])
        hint = cgutils.get_or_insert_function(builder.module, declaration, "llvm.prefetch.p0")
        for_writing, keep, as_data = word(1), word(3), word(1)
        for line in lines:
            builder.call(hint, [builder.gep(start, [word(line * CACHE_LINE)]), for_writing, keep, as_data])
        return context.get_dummy_value()

    def prefetch(_typing: Any, record: Any) -> Any:
        return types.none(record), lower

    return cast(Callable[[Record], None], intrinsic(prefetch))


def _bytes(layout: Any, start: int, prefix: str, left_out: list[str]) -> Iterator[int]:
    if layout.fields is None:
        yield from range(start, start + layout.itemsize, 4)
        return
    for name, (kind, offset) in layout.fields.items():
        if name != "padding" and prefix + name not in left_out:
            yield from _bytes(kind, start + offset, f"{prefix}{name}.", left_out)


def _lines(layout: np.dtype[np.void], left_out: str = "") -> list[int]:
    return sorted({byte // CACHE_LINE for byte in _bytes(layout, 0, "", left_out.split())})


_BUSY = _lines(
    CHANNEL,
    "predictors.loss noise.share_below excursions.peak long_view.statistic long_view.bound "
    "long_view.peak clock.low clock.high change held latest earlier season counter_value counter_time",
)

series = _prefetcher(_lines(SERIES))
ends = _prefetcher([_BUSY[0], _BUSY[-1]])  # beside `series`, so that their pages are looked up together
# A processor drops the requests that it has no room for, so a channel is asked for in thirds.
first_third, second_third, last_third = (_prefetcher(_BUSY[start::3]) for start in range(3))
