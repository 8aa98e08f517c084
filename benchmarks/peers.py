"""streamcpd and its peers behind one call: readings (n, channels) and an arl in, alarms out."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import streamcpd
from benchmarks.synthetic import Floats

SCALING_READINGS = 30  # the peers need standardised input


class Found(NamedTuple):
    at: int
    change: int


Method = Callable[[Floats, float], list[Found]]


def ours(x: Floats, arl: float) -> list[Found]:
    return [Found(alarm.index, alarm.change_index) for alarm in streamcpd.detect(x, arl=arl)]


def ours_unfiltered(x: Floats, arl: float) -> list[Found]:
    return [Found(alarm.index, alarm.change_index) for alarm in streamcpd.detect(x, arl=arl, report="all")]


def _standardised(x: Floats) -> Iterator[list[float]]:
    head = x[:SCALING_READINGS]
    spread = head.std(axis=0)
    spread[spread == 0] = 1
    for start in range(0, len(x), 256):  # lazily, as FOCuS starts again after each alarm
        yield from ((x[start : start + 256] - head.mean(axis=0)) / spread).tolist()


def _river(name: str) -> Method:
    """River's defaults, which take no arl. Every channel starts afresh after an alarm."""

    def method(x: Floats, _arl: float) -> list[Found]:
        from river import drift

        found: list[Found] = []
        watchers: list[Any] = []
        for t, reading in enumerate(_standardised(x)):
            watchers = watchers or [getattr(drift, name)() for _ in reading]
            for watcher, value in zip(watchers, reading, strict=True):
                watcher.update(value)
            if any(watcher.drift_detected for watcher in watchers):
                found.append(Found(t, t))
                watchers = []
        return found

    return method


def _first_focus_alarm(x: Floats, threshold: float) -> Found | None:
    from changepoint_online import Focus, Gaussian

    watchers = [Focus(Gaussian()) for _ in range(x.shape[1])]
    for t, reading in enumerate(_standardised(x)):
        for watcher, value in zip(watchers, reading, strict=True):
            watcher.update(value)
        statistics = [watcher.statistic() for watcher in watchers]
        if t >= SCALING_READINGS and max(statistics) > threshold:
            return Found(t, watchers[statistics.index(max(statistics))].changepoint()["changepoint"])
    return None


def focus(x: Floats, arl: float) -> list[Found]:
    """Gaussian FOCuS on each channel, standardised anew from about where each change began."""
    found, start = [], 0
    while len(x) - start > SCALING_READINGS + 2:
        alarm = _first_focus_alarm(x[start:], math.log(arl * x.shape[1]))
        if alarm is None:
            break
        found.append(Found(start + alarm.at, start + alarm.change))
        start += max(alarm.change, SCALING_READINGS // 2, alarm.at + 1 - SCALING_READINGS)
    return found


METHODS: dict[str, Method] = {
    "streamcpd": ours,
    "report-all": ours_unfiltered,
    "adwin": _river("ADWIN"),
    "page-hinkley": _river("PageHinkley"),
    "focus": focus,
    "silent": lambda _x, _arl: [],
}
