"""Finds the incident that began when a change did.

An incident owns the stretch of time in which its changes began. A change close to that stretch widens it,
so a fault that spreads from sensor to sensor stays one incident. A change that fits only because its own
onset is in doubt joins without widening it, so slow sensors do not draw later, unrelated alarms in.
"""

import bisect
from collections.abc import Callable, Container, Iterable
from dataclasses import dataclass
from operator import attrgetter
from typing import Generic, TypeVar

from streamcpd.kafka.alarms.incidents.fault import Onset

GAP_SECONDS = 30.0
LONGEST_STRETCH_SECONDS = 900.0  # or a steady trickle of alarms would be one endless incident

Owner = TypeVar("Owner")

_first = attrgetter("first")


@dataclass(slots=True, eq=False)
class _Stretch(Generic[Owner]):
    first: float
    last: float
    owner: Owner


class Timeline(Generic[Owner]):
    def __init__(self) -> None:
        self._stretches: list[_Stretch[Owner]] = []  # by their starts

    def add(self, owner: Owner, onsets: Iterable[Onset]) -> None:
        for onset in onsets:
            bisect.insort(self._stretches, _Stretch(onset.time, onset.time, owner), key=_first)

    def join(self, onsets: Iterable[Onset], size: Callable[[Owner], int], least: int) -> Owner | None:
        """The largest owner that fits one of the onsets, among those of at least the size `least`."""
        stretches, fits = self._stretches, []
        for time, doubt in onsets:
            reach = max(GAP_SECONDS, doubt)
            start = bisect.bisect_left(stretches, time - reach - LONGEST_STRETCH_SECONDS, key=_first)
            for place in range(start, bisect.bisect_right(stretches, time + reach, key=_first)):
                each = stretches[place]
                distance = max(each.first - time, time - each.last, 0)
                length = max(each.last, time) - min(each.first, time)
                is_close = distance <= GAP_SECONDS and length <= LONGEST_STRETCH_SECONDS
                if (is_close or distance <= doubt) and size(each.owner) >= least:
                    fits.append((size(each.owner), is_close, -distance, place, time))
        if not fits:
            return None
        _, is_close, _, place, time = max(fits)
        stretch = stretches[place]
        if is_close and time < stretch.first:
            stretches.pop(place).first = time
            bisect.insort(stretches, stretch, key=_first)
        elif is_close:
            stretch.last = max(stretch.last, time)
        return stretch.owner

    def keep(self, owners: Container[Owner]) -> None:
        self._stretches = [each for each in self._stretches if each.owner in owners]
