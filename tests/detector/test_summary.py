"""What a saved series says of itself."""

import numpy as np
import pytest

from streamcpd import Detector
from streamcpd.detector.summary import summarise
from tests.detector.saved import SAVED
from tests.detector.sensors import DAY, machine, noisy, office, solar, times


def summary_of(x):
    detector = Detector()
    return detector.process(x, times(np.arange(len(x)))), summarise(detector.to_bytes())


@pytest.mark.parametrize(
    ("make", "pattern", "usual"),
    [
        (lambda rng: noisy(rng, np.full(30 * DAY, 20.0), 1), "none", (17, 23)),
        (lambda rng: noisy(rng, machine(rng, 90)), "on and off", (1, 12)),
        (lambda rng: solar(rng, 30), "daily", (0, 950)),
        (lambda rng: noisy(rng, office(np.arange(30 * DAY))), "weekly", (15, 23)),
    ],
)
def test_the_pattern_and_the_usual_range(make, pattern, usual):
    x = make(np.random.default_rng(0))
    _, summary = summary_of(x)
    [channel] = summary.channels
    assert (summary.state, channel.pattern, channel.last_reading) == ("watching", pattern, x[-1])
    assert channel.usual_range == pytest.approx(usual, abs=(usual[1] - usual[0]) / 5)
    assert summary.open_alarm is None


def test_an_alarm_is_open_until_the_series_returns():
    x = noisy(np.random.default_rng(0), np.repeat([5.0, 9.0, 5.0], 500))
    [alarm], during = summary_of(x[:1000])
    assert (during.state, during.open_alarm.alarm_index, during.open_alarm.kind) == (
        "settling",
        alarm.index,
        "level",
    )
    assert summary_of(x)[1].open_alarm is None
    assert summary_of(x[:9])[1].state == "warming up"


def test_version_1_is_summarised_too():
    summary = summarise((SAVED / "default.bin").read_bytes())
    assert summary.readings == 1000
    assert summary.channels[0].usual_range == pytest.approx((7, 13), abs=0.7)
