"""A batch of readings as arrays: what every format gives and the engine takes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from streamcpd.limits import NO_TIME


class Channel(NamedTuple):
    name: str
    is_counter: bool = False  # the detector then watches its rate per second


class Refusal(NamedTuple):
    """A message or row that was not read, in whole or in part."""

    offset: int
    reason: str  # one of a small fixed set, such as "too_many_series"; fit for a metric's label
    detail: str  # a sentence for the user


@dataclass(frozen=True, slots=True)
class Readings:
    """Readings of any number of series, in log order.

    Reading i has the values `values[starts[i]:starts[i + 1]]`, of the channels that `channel_ids`
    names at the same positions, each at most once. A value that is not finite is skipped.
    """

    series: Sequence[str]
    times: NDArray[np.int64]  # microseconds since 1970 UTC, or NO_TIME
    offsets: NDArray[np.int64]  # Kafka offset or file row; never decreases, may repeat
    starts: NDArray[np.int64]
    channel_ids: NDArray[np.int32]  # positions in `channels`
    values: NDArray[np.float64]
    channels: Sequence[Channel]

    def __len__(self) -> int:
        return len(self.series)

    def cell_rows(self) -> NDArray[np.int64]:
        """The reading that each value belongs to."""
        return np.repeat(np.arange(len(self)), np.diff(self.starts))

    @classmethod
    def from_table(
        cls,
        series: Sequence[str],
        channels: Sequence[Channel],
        table: NDArray[np.float64],
        offsets: NDArray[np.int64],
        times: NDArray[np.int64] | None = None,
    ) -> Self:
        """From a row a reading and a column a channel."""
        count, width = len(series), len(channels)
        return cls(
            series=series,
            times=np.full(count, NO_TIME, np.int64) if times is None else times,
            offsets=offsets,
            starts=np.arange(count + 1, dtype=np.int64) * width,
            channel_ids=np.tile(np.arange(width, dtype=np.int32), count),
            values=np.ascontiguousarray(table, np.float64).reshape(count * width),
            channels=channels,
        )
