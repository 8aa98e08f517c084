"""What a series does all the time stops being reported. What it seldom does is still reported."""

import numpy as np
import pytest

from streamcpd import detect
from tests.detector.sensors import DAY, after, machine, noisy, office, share, solar, timed

ROUTINES = {
    "on and off": lambda rng: (noisy(rng, machine(rng, 100)), 1000),
    "a switch": lambda rng: ((machine(rng, 100) > 1) * 1.0, 1000),
    "three speeds": lambda rng: (noisy(rng, machine(rng, 100, speeds=(5.0, 9.0, 14.0))), 2000),
    "zeros at night": lambda rng: (solar(rng, 40), 7 * DAY),
    "working weeks": lambda rng: (noisy(rng, office(np.arange(42 * DAY))), 14 * DAY),
}


@pytest.mark.parametrize("name", ROUTINES)
def test_a_routine_is_learned_with_no_setting(name):
    runs = [ROUTINES[name](np.random.default_rng(seed)) for seed in range(10)]
    assert sum(len(after(timed(x), learned)) for x, learned in runs) <= 5


def test_a_cycle_is_learned_without_times_too():
    assert share(lambda rng: after(detect(noisy(rng, machine(rng, 100))), 1000) == []) >= 0.8


def test_report_all_gives_every_edge():
    x = machine(np.random.default_rng(0), 40)
    edges = np.flatnonzero(np.diff(x)) + 1
    alarms = detect(noisy(np.random.default_rng(1), x), report="all", arl=1e7)
    assert [alarm.change_index for alarm in alarms] == edges.tolist()


@pytest.mark.parametrize("steps", [[2.5, 2.5, 2.5, 2.5, 2.5], [8, -3, 6, -12, 4]])
def test_the_first_several_changes_of_a_clean_series_are_reported(steps):
    def are_all_reported(rng):
        alarms = detect(noisy(rng, np.repeat(np.cumsum([0, *steps]), 300), 1))
        return [round(alarm.change_index, -2) for alarm in alarms] == [300, 600, 900, 1200, 1500]

    assert share(are_all_reported) >= 0.8


def test_a_rare_outage_is_reported_each_time():
    starts = np.arange(1, 13) * 9 * DAY + 100

    def is_each_reported(rng):
        x = np.full(starts[-1] + DAY, 50.0)
        x[starts[:, None] + np.arange(60)] = 40
        return set(starts) <= {alarm.change_index for alarm in timed(noisy(rng, x, 1))}

    assert share(is_each_reported) >= 0.8


@pytest.mark.parametrize("size", [6, -10])
def test_a_step_smaller_than_a_smooth_daily_cycle_is_reported(size):
    def is_found(rng):
        i, at = np.arange(21 * DAY), 20 * DAY + rng.integers(DAY - 30)
        x = noisy(rng, 10 * np.sin(2 * np.pi * i / DAY) + size * (i >= at), 1)
        return after(timed(x[: at + 30]), at)

    assert share(is_found, 20) >= 0.8
