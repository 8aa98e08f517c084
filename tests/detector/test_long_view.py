"""Faults that S_t cannot tell from a routine are found by what the series has never done before."""

import numpy as np
import pytest

from streamcpd import detect
from tests.detector.sensors import DAY, after, machine, noisy, share, solar, timed

# name: the machine from the fault on, the readings in which it must be heard, and the reasons that fit
FAULTS = {
    "stops": (lambda rng: noisy(rng, np.full(3000, 1.0)), 250, {"inactivity", "amplitude"}),
    "jams on": (lambda rng: noisy(rng, np.full(3000, 12.0)), 250, {"inactivity", "amplitude", "range"}),
    "runs longer": (lambda rng: noisy(rng, machine(rng, 30, 75, 25)), 600, {"inactivity", "range"}),
    "runs higher": (lambda rng: noisy(rng, machine(rng, 30, speeds=[30.0])), 130, {"range", "trend"}),
    "runs lower": (lambda rng: noisy(rng, machine(rng, 30, speeds=[4.0])), 400, {"inactivity", "amplitude"}),
    "gets rough": (lambda rng: noisy(rng, machine(rng, 30), 3), 60, {"roughness"}),
    "freezes": (lambda rng: np.full(3000, 6.5), 60, {"repeats"}),
}


@pytest.mark.parametrize("name", FAULTS)
def test_a_fault_of_a_cycling_machine_gives_one_alarm(name):
    fault, within, reasons = FAULTS[name]

    def is_heard_once(rng):
        healthy = noisy(rng, machine(rng, 60))
        alarms = after(timed(np.r_[healthy, fault(rng)]), len(healthy))
        return (
            len(alarms) == 1
            and alarms[0].index < len(healthy) + within
            and alarms[0].channels[0].reason in reasons
        )

    assert share(is_heard_once) >= 0.8


def test_a_dead_solar_array_is_reported_within_a_day_and_its_nights_are_never_stuck():
    def is_heard_once(rng):
        alarms = after(timed(np.r_[solar(rng, 30), np.zeros(40 * DAY)]), 7 * DAY)
        return [(alarm.index // DAY, alarm.kind) for alarm in alarms] == [(30, "level")]

    assert share(is_heard_once) >= 0.8


@pytest.mark.parametrize("sign", [1, -1])
def test_a_slow_drift_out_of_the_range_is_reported_and_does_not_flood(sign):
    def is_heard(rng):
        i = np.arange(60 * DAY)
        x = 5 * np.sin(2 * np.pi * i / DAY) + sign * np.maximum(i - 40 * DAY, 0) / DAY
        alarms = after(timed(noisy(rng, x, 1)), 10 * DAY)
        return 1 <= len(alarms) <= 2 and 40 * DAY < alarms[0].index < 46 * DAY

    assert share(is_heard) >= 0.8


@pytest.mark.parametrize("length", [40, 600, 6000])
def test_a_wild_episode_does_not_leave_a_series_deaf(length):
    def is_heard(rng):
        x = noisy(rng, np.r_[machine(rng, 40), rng.normal(0, 500, length), machine(rng, 60)])
        return after(timed(np.r_[x, noisy(rng, np.full(40, 30.0))]), len(x))

    assert share(is_heard) >= 0.9


def test_an_error_code_at_the_start_does_not_leave_a_series_deaf():
    def is_heard(rng):
        x = np.r_[np.full(30, 65535.0), noisy(rng, machine(rng, 40))]
        return after(detect(np.r_[x, noisy(rng, np.full(40, 40.0))]), len(x))

    assert share(is_heard) >= 0.9


def test_one_fault_that_spreads_through_many_channels_gives_few_alarms():
    def alarms(rng):
        t = np.arange(1600)[:, None]
        lags, sizes = rng.uniform(0, 150, 40), rng.normal(0, 6, 40)
        x = rng.normal(size=(1600, 40)) + sizes * -np.expm1(-np.maximum(t - 800 - lags, 0) / 60)
        return len(detect(x))

    assert 1 <= np.median([alarms(np.random.default_rng(seed)) for seed in range(7)]) <= 2


def test_young_series_of_plain_noise_keep_to_the_rate_asked_for():
    rng = np.random.default_rng(0)
    assert sum(len(detect(rng.normal(size=2000))) for _ in range(500)) <= 2 * 10


def test_a_larger_arl_is_quieter_on_a_restless_series():
    x = np.random.default_rng(0).standard_t(3, (20, 10_000)).cumsum(axis=1)
    usual, strict = (sum(len(detect(row, arl=arl)) for row in x) for arl in (1e5, 1e9))
    assert strict <= usual / 2
