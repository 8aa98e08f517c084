"""Finds the rows of a batch of series names.

In a dict of a million names every look-up waits for memory three times, one after the other. So a large
engine keeps a table from the names' hashes to their rows in front of the dict, which NumPy reads for a
whole batch at once. The hash is Python's 64-bit SipHash with a random key: the chance that any two of a
million names share one is 3e-8.
"""

import sys
from collections.abc import Mapping, Sequence
from itertools import repeat

import numpy as np
from numpy.typing import NDArray

from streamcpd.formats.values.coded import Coded

UNKNOWN = -1
FEWEST_SERIES = 50_000 if sys.hash_info.width >= 64 else sys.maxsize  # fewer fit the processor's cache
PLACES_PER_SERIES = 4

Integers = NDArray[np.int64]


class RowFinder:
    def __init__(self, rows: Mapping[str, int]) -> None:
        self._rows = rows
        # A place is a hash and its row plus one, or zeros. A hash may lie in either of two neighbours.
        self._places = np.zeros((2, 2), np.int64)

    def find(self, names: Sequence[str]) -> Integers:
        """UNKNOWN for a name with no row."""
        if isinstance(names, Coded):
            return self.find(names.values).take(names.codes)
        if len(self._rows) < FEWEST_SERIES:
            return self._look_up(names)
        if len(self._places) < PLACES_PER_SERIES * len(self._rows):
            self._grow()
        hashes = np.fromiter(map(hash, names), np.int64, len(names))
        pairs = self._places.reshape(-1, 4).take(self._first_place(hashes) // 2, axis=0)
        found: Integers = (
            np.maximum((pairs[:, 0] == hashes) * pairs[:, 1], (pairs[:, 2] == hashes) * pairs[:, 3]) - 1
        )
        missed = np.flatnonzero(found == UNKNOWN)
        if len(missed):
            found[missed] = self._look_up([names[i] for i in missed.tolist()])
            known = missed[found[missed] != UNKNOWN]
            self._keep(np.column_stack([hashes[known], found[known] + 1]))
        return found

    def forget(self, name: str) -> None:
        """Before its row goes to another series."""
        first = hash(name) & (len(self._places) - 2)
        self._places[first : first + 2] = 0

    def _look_up(self, names: Sequence[str]) -> Integers:
        return np.fromiter(map(self._rows.get, names, repeat(UNKNOWN)), np.int64, len(names))

    def _first_place(self, hashes: Integers) -> Integers:
        return hashes & (len(self._places) - 2)

    def _keep(self, entries: Integers) -> None:
        """Where several want one place, the last stays whole and the others come back as misses."""
        whole = self._places.view("V16").ravel()
        for neighbour in (0, 1):
            places = self._first_place(entries[:, 0]) + neighbour
            free = (self._places[places, 1] == 0) | bool(neighbour)
            whole[places[free]] = entries[free].view("V16").ravel()
            entries = entries[self._places[places, 0] != entries[:, 0]]

    def _grow(self) -> None:
        entries = self._places[self._places[:, 1] != 0]
        self._places = np.zeros((1 << (PLACES_PER_SERIES * len(self._rows)).bit_length(), 2), np.int64)
        self._keep(entries)
