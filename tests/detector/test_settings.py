"""The optional settings, in the sensor's own terms and the paper's."""

import numpy as np
import pytest

from streamcpd import Detector, SettingsError, detect

T = np.arange(3000)


def noise(seed=0):
    return np.random.default_rng(seed).normal(size=len(T))


def starts(x, **settings):
    return [round(alarm.change_index, -2) for alarm in detect(x, **settings)]


def test_min_change_drops_small_changes_of_level_and_spread():
    x = noise() * np.where(T >= 2500, 3, 1) + 4 * (T >= 500) - 4 * (T >= 1000) + 20 * (T >= 1500)
    assert starts(x) == [500, 1000, 1500, 2500]
    assert starts(x, min_change=8) == [1500]
    assert starts(x, min_change=1) == [500, 1000, 1500, 2500]


@pytest.mark.parametrize("seed", range(10))
def test_min_change_tells_apart_changes_just_either_side_of_it(seed):
    assert starts(noise(seed) + 4.6 * (T >= 1000), min_change=5, arl=1e7) == []
    assert starts(noise(seed) + 5.5 * (T >= 1000), min_change=5, arl=1e7) == [1000]


@pytest.mark.parametrize("rise", [np.maximum(T - 1000, 0) / 20, 6 * (np.maximum(T - 800, 0) // 200)])
def test_min_change_reports_small_changes_once_they_add_up(rise):
    first = detect(noise() + rise, min_change=20)[0]
    assert 20 <= rise[first.index] <= 25
    assert first.change_index == pytest.approx(1000, abs=30)
    assert first.channels[0].level_after - first.channels[0].level_before >= 20


def test_direction_keeps_one_side_and_still_follows_the_other():
    x = noise() + 6 * (T >= 500) - 6 * (T >= 1000) + 6 * (T >= 1500)
    assert starts(x, direction="up") == [500, 1500]
    assert starts(x, direction="down") == [1000]


def test_a_stuck_sensor_is_reported_whatever_the_filters():
    x = np.where(T < 1000, noise(), 0.25)
    assert [alarm.kind for alarm in detect(x, direction="up", min_change=100)] == ["stuck"]


def test_cooldown_mutes_alarms_for_that_long():
    x = noise() + 8 * (T >= 500) + 8 * (T >= 600) + 8 * (T >= 1000)
    assert starts(x) == [500, 600, 1000]
    assert starts(x, cooldown=300) == [500, 1000]


@pytest.mark.parametrize("period", [7, 24, 200, 500.5])
def test_a_known_period_hides_its_shape_and_shows_a_change_smaller_than_it(period):
    shifts = 30.0 * (T % period < period / 3) if period < 300 else 30 * np.sin(2 * np.pi * T / period)
    runs = [starts(noise(seed) + shifts + 3 * (T >= 2500), period=period) for seed in range(10)]
    assert runs.count([2500]) >= 9


def test_a_known_period_bears_a_trend():
    x = noise() + 30.0 * (T % 200 < 70) + T / 20
    assert len(detect(x, period=200)) <= 1


@pytest.mark.parametrize("period", [2, 200])
@pytest.mark.parametrize("at", [0, 1, 2, 30])
def test_an_error_code_in_the_first_period_is_not_learned(at, period):
    x = noise() + 30.0 * (T % period < period / 2) + 4 * (T >= 2500)
    x[at] = 3.4e38
    assert starts(x, period=period, arl=1e7) == [2500]


def test_levels_are_reported_with_the_cycle_in_them():
    [alarm] = detect(noise() + 100 + 30.0 * (T % 200 < 100) + 10 * (T >= 2450), period=200, arl=1e7)
    assert alarm.channels[0].level_before == pytest.approx(130, abs=1.5)


def test_a_cycle_that_changes_shape_is_learned_again():
    x = noise() + 30.0 * (np.where(T < 1000, 50, 120) > T % 200)
    indices = [alarm.index for alarm in detect(x, period=200)]
    assert 1000 < min(indices) <= max(indices) < 1500


def test_a_larger_arl_waits_longer():
    x = noise() + 1.5 * (T >= 1000)
    indices = [next(a.index for a in detect(x, arl=arl) if a.index >= 1000) for arl in (1e3, 1e6, 1e9)]
    assert indices == sorted(set(indices))


def test_a_raw_threshold_alone_decides():
    x = noise() + 5 * (T >= 1000)
    [alarm] = detect(x, threshold=30)
    assert alarm.threshold == pytest.approx(30)
    assert detect(x, threshold=1e9) == []
    assert len(detect(x, threshold=0.001)) > 5


@pytest.mark.parametrize("setting", [{"alpha": 1e-12}, {"lam": 1000}, {"eta": 0.05}, {"gamma": 5}])
def test_the_papers_parameters_reach_the_statistic(setting):
    x = noise() + 5 * (T >= 1000)
    assert detect(x, threshold=2, **setting)[0].index > detect(x, threshold=2)[0].index


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"arl": 99}, "arl must be a number of readings from 100"),
        ({"arl": float("nan")}, "arl must be"),
        ({"min_change": "-5%"}, "min_change must be"),
        ({"report": "some"}, "one of unusual, all"),
        ({"direction": "sideways"}, "one of both, up, down"),
        ({"min_change": -1}, "min_change must be"),
        ({"cool_down": 5}, "Did you mean 'cooldown'"),
    ],
)
def test_a_bad_setting_is_named(settings, message):
    with pytest.raises(SettingsError, match=message):
        Detector(**settings)
