"""Daily and weekly patterns are learned from the readings' times."""

from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pandas as pd
import pytest

from streamcpd import Detector, InputError, SettingsError, detect
from tests.detector.sensors import DAY, after, noisy, office, share, timed, times

SLOTS = np.arange(50 * DAY)


@pytest.mark.parametrize(
    ("start", "level", "reason"),
    [
        (44 * DAY + 20, 23, "time_of_day"),
        (48 * DAY + 130, 23, "time_of_week"),
        (43 * DAY + 130, 15, "time_of_week"),
    ],
    ids=["busy at night", "busy on a Sunday", "idle on a Tuesday"],
)
def test_a_usual_level_at_an_unusual_hour_is_an_alarm(start, level, reason):
    x = office(SLOTS)[: start + 48]
    x[start:] = level

    def is_heard(rng):
        return [(a.index >= start, a.channels[0].reason) for a in after(timed(noisy(rng, x)), 30 * DAY)] == [
            (True, reason)
        ]

    assert share(is_heard) >= 0.8
    assert share(lambda rng: after(detect(noisy(rng, x)), start) == []) >= 0.8


@pytest.mark.parametrize("shift", [12, -12])
def test_daylight_saving_is_no_alarm(shift):
    x = office(SLOTS + shift * (SLOTS >= 34 * DAY))
    assert share(lambda rng: after(timed(noisy(rng, x)), 30 * DAY) == []) >= 0.9


@pytest.mark.parametrize("hours", [5, 30, 200])
@pytest.mark.parametrize("shape", [office, lambda slots: 10 * np.sin(2 * np.pi * slots / DAY)])
def test_a_gap_is_no_alarm(hours, shape):
    def is_quiet(rng):
        gap = 35 * DAY + rng.integers(7 * DAY)
        slots = (SLOTS + 12 * hours * (gap <= SLOTS))[: gap + 2 * DAY]
        return after(timed(noisy(rng, shape(slots)), slots), gap) == []

    assert share(is_quiet) >= 0.9


def test_a_fault_that_began_during_a_gap_is_reported():
    slots = SLOTS + 60 * (SLOTS >= 40 * DAY)
    x = (office(slots) + 25 * (SLOTS >= 40 * DAY))[: 40 * DAY + 30]
    assert share(lambda rng: after(timed(noisy(rng, x), slots[: len(x)]), 40 * DAY)) == 1


def test_a_right_period_adds_no_alarms_and_loses_no_fault():
    x = office(SLOTS) * np.where(SLOTS >= 44 * DAY + 100, 0.5, 1)

    def is_heard_alone(rng):
        first = after(timed(noisy(rng, x), period="1d"), 21 * DAY)[0]
        return 0 <= first.index - (44 * DAY + 100) < 30

    assert share(is_heard_alone) >= 0.9


def test_every_spelling_of_times_gives_the_same_alarms():
    x = noisy(np.random.default_rng(0), office(SLOTS[: 16 * DAY]) + 8 * (SLOTS[: 16 * DAY] // 40 == 109))
    stamps = times(np.arange(len(x)))
    expected, east = detect(x, times=stamps), timezone(timedelta(hours=9))
    assert expected != detect(x)
    for spelling in (
        stamps.astype("datetime64[ns]"),
        stamps.astype(int),
        stamps.astype(float).tolist(),
        stamps.tolist(),
        [stamp.replace(tzinfo=UTC).astimezone(east) for stamp in stamps.tolist()],
        pd.Series(stamps).dt.tz_localize("UTC").dt.tz_convert(east),
    ):
        assert detect(x, times=spelling) == expected
    assert list(filter(None, map(Detector().update, x, stamps.tolist()))) == expected


def test_spans_may_be_times_where_readings_have_times():
    x = noisy(np.random.default_rng(0), np.repeat([0, 5, 10, 15], [500, 100, 400, 100]))
    assert [alarm.change_index for alarm in timed(x, cooldown="10h", arl="3000d")] == [500, 1000]
    with pytest.raises(SettingsError, match="cooldown is a time, but these readings carry no times"):
        detect(x, cooldown="10h")


@pytest.mark.parametrize(
    ("bad", "message"),
    [([1.7e9], "2 readings"), (["noon", "one"], "not str"), ([1.7e12, 1.7e12], "Divide milliseconds")],
)
def test_bad_times_are_refused_and_change_nothing(bad, message):
    detector = Detector()
    detector.update(1.0, datetime(2026, 1, 1))
    before = detector.to_bytes()
    with pytest.raises(InputError, match=message):
        detector.process([1.0, 2.0], bad)
    assert detector.to_bytes() == before
