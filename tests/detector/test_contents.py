"""What an alarm says: its severity, the alarm that it resolves, and figures that match the readings."""

import numpy as np
import pytest

from streamcpd import describe_alarm, detect
from tests.detector.sensors import after, machine, noisy, share, timed


def levels(rng, *pieces):
    """Levels and their lengths, in turn, in noise with a standard deviation of 1."""
    return noisy(rng, np.repeat(np.array(pieces[::2], float), pieces[1::2]), 1)


def links(alarms):
    """For each alarm, the position of the one that it resolves."""
    indices = [alarm.index for alarm in alarms]
    return [alarm.resolves_index and indices.index(alarm.resolves_index) for alarm in alarms]


@pytest.mark.parametrize("length", [4, 8, 15, 40, 500, 5000])
def test_a_return_names_the_alarm_that_it_ends(length):
    def is_linked(rng):
        alarms = detect(levels(rng, 50, 1000, 35, length, 50, 1000), arl=1e6)
        return links(alarms) == [None, 0] and abs(alarms[1].change_index - 1000 - length) <= 2

    assert share(is_linked) >= 0.9


def test_a_further_change_and_a_partial_recovery_resolve_nothing():
    x = levels(np.random.default_rng(0), 50, 500, 30, 300, 10, 300, 20, 300)
    assert links(detect(x, arl=1e6)) == [None, None, None]


def test_a_dip_within_a_fault_does_not_hide_the_faults_end():
    x = levels(np.random.default_rng(0), 50, 500, 30, 300, 10, 100, 30, 300, 50, 300)
    assert links(detect(x, arl=1e6)) == [None, None, 1, 0]


def test_an_alarm_is_resolved_only_once_all_its_channels_are_back():
    rng = np.random.default_rng(0)
    x = np.column_stack([levels(rng, 0, 500, 9, 300, 0, 700), levels(rng, 0, 500, 9, 700, 0, 300)])
    assert links(detect(x, arl=1e6)) == [None, None, 0]


@pytest.mark.parametrize("fault", [lambda rng: 5 * rng.normal(size=300), lambda rng: np.full(300, 0.3)])
def test_the_end_of_more_noise_and_of_a_stuck_sensor_are_returns(fault):
    def is_linked(rng):
        return links(detect(np.r_[rng.normal(size=800), fault(rng), rng.normal(size=600)])) == [None, 0]

    assert share(is_linked) >= 0.8


def test_calm_at_a_wrong_level_does_not_resolve_more_noise():
    rng = np.random.default_rng(0)
    x = np.r_[rng.normal(50, 1, 800), rng.normal(50, 8, 100), rng.normal(20, 1, 300)]
    assert not any(links(detect(x)))


def test_a_machine_that_starts_again_resolves_its_stop():
    def is_linked(rng):
        x = noisy(rng, np.r_[machine(rng, 60), np.ones(900), machine(rng, 30)])
        return links(after(timed(x), 5500)) == [None, 0]

    assert share(is_linked) >= 0.8


def test_severity_grows_with_the_size_and_ignores_the_units():
    small, large = (levels(np.random.default_rng(0), 0, 1000, size, 50) for size in (5, 50))
    [mild], [grave], [rescaled] = detect(small), detect(large), detect(large * 1e4 - 7)
    assert 1 < mild.severity < grave.severity / 5
    assert rescaled.severity == pytest.approx(grave.severity, rel=0.01)


def test_min_severity_keeps_the_grave_alarms_and_their_returns():
    x = levels(np.random.default_rng(0), 0, 1000, 5, 200, 0, 1000, 60, 200, 0, 200)
    assert [alarm.change_index for alarm in detect(x)] == [1000, 1200, 2200, 2400]
    assert [alarm.change_index for alarm in detect(x, min_severity=5)] == [2200, 2400]


@pytest.mark.parametrize(("level", "alarms"), [(50, 1), (-50, 1), (500, 0)])
def test_min_change_as_a_percentage_goes_by_the_level(level, alarms):
    x = levels(np.random.default_rng(0), level, 1000, level + 10, 1000)
    assert len(detect(x, min_change="10%")) == alarms


def test_exact_zeros_are_reported_as_zero():
    x = np.r_[np.random.default_rng(0).normal(433.3, 3, 300), np.zeros(300)]
    assert detect(x)[0].channels[0].level_after == 0


def test_a_fast_rise_is_a_change_of_level():
    def is_level(rng):
        x = noisy(rng, np.r_[np.full(600, 31), np.linspace(31, 80, 12), np.full(100, 80)], 0.7)
        return [alarm.kind for alarm in detect(x)] == ["level"]

    assert share(is_level) >= 0.9


def test_a_channel_that_was_flat_has_no_spread_to_lose():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(2000, 2))
    x[500:, 0] = 0
    x[1400:, 1] += 9
    assert [[channel.name for channel in alarm.channels] for alarm in detect(x)] == [["0"], ["1"]]


def test_describe_alarm_takes_an_alarm():
    first, second = detect(np.repeat([20.0, 25.0, 20.0], 200))
    assert describe_alarm(first) == "value 20 -> 25"
    assert describe_alarm(second) == "back to normal: value 25 -> 20"


def test_noise_that_moves_a_median_is_not_told_as_a_second_change_of_level():
    def is_quiet_after_its_start(rng):
        alarms = detect(np.r_[rng.normal(size=800), 5 * rng.normal(size=300)])
        return alarms and all(alarm.kind == "spread" for alarm in after(alarms, 830))

    assert share(is_quiet_after_its_start, runs=40) >= 0.95


def test_routine_changes_are_linked_too_where_all_are_reported():
    def is_linked(rng):
        alarms = detect(levels(rng, *[0, 400, 9, 400] * 12, 0, 400), report="all")
        return links(alarms) == [link for n in range(0, 24, 2) for link in (None, n)]

    assert share(is_linked) >= 0.8


def test_a_step_back_beside_a_few_rough_values_is_no_change_of_spread():
    x = levels(np.random.default_rng(0), 0, 150, -20, 40, 0, 40)
    x[190:194] = [0, 2.8, -0.4, 0.3]
    assert links(detect(x, arl=1e9)) == [None, 0]
