"""A column with few different values, so that work is done once for each."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray


class Coded(Sequence[Any]):
    """Item i is `values[codes[i]]`. The values are made only if they are asked for."""

    def __init__(self, codes: NDArray[Any], make_values: Callable[[], Sequence[Any]]) -> None:
        self.codes, self._make_values = codes, make_values

    @cached_property
    def values(self) -> Sequence[Any]:
        return self._make_values()

    def with_values(self, values: Sequence[Any]) -> "Coded":
        return Coded(self.codes, lambda: values)

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, place: Any) -> Any:
        return self._items[place] if isinstance(place, slice) else self.values[self.codes.item(place)]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._items)

    @cached_property
    def _items(self) -> list[Any]:
        return list(np.fromiter(self.values, object, len(self.values))[self.codes].tolist())


def distinct(column: Sequence[Any]) -> Sequence[Any]:
    """Every value at least once."""
    return column.values if isinstance(column, Coded) else column


def distinct_rows(columns: Sequence[Coded]) -> tuple[NDArray[Any], list[list[Any]]]:
    """A code for each row, and the columns of the rows that these codes stand for."""
    if len(columns) == 1:
        return columns[0].codes, [list(columns[0].values)]
    codes = columns[0].codes.astype(np.int64)
    for column in columns[1:]:
        _, firsts, codes = np.unique(codes * len(column.values) + column.codes, True, True)
    return codes, [list(map(each.values.__getitem__, each.codes[firsts].tolist())) for each in columns]
