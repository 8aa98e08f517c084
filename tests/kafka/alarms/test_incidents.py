import random

import orjson
import pytest

from streamcpd.kafka.alarms.incidents.names import shared_pattern
from streamcpd.kafka.alarms.incidents.tracker import Tracker
from streamcpd.kafka.alarms.incidents.words import alarm_text, incident_text
from tests.support.storm import BROKEN, SENSORS, dip, named_in, recovery, storm_alarms

MUTED = {"muted": {"reason": "maintenance"}}


def tracked(*alarms, **limits):
    tracker = Tracker(**limits)
    for alarm in alarms:
        tracker.add(alarm)
    return tracker


def sizes(*alarms):
    return [incident.size for incident in tracked(*alarms)]


def wrong(*alarms):
    return sorted(fault.series for fault in tracked(*alarms).open_faults())


def as_released(alarm):
    new = ("severity", "resolves", "resolves_index", "group", "muted")
    channels = [{key: value for key, value in each.items() if key not in new} for each in alarm["channels"]]
    return {key: value for key, value in alarm.items() if key not in new} | {"channels": channels}


def with_channels(alarm, *others):
    return alarm | {"channels": [channel for each in (alarm, *others) for channel in each["channels"]]}


def silence(series, at):
    return dip(series, at) | {"kind": "silence", "channels": [], "threshold": 300.0}


@pytest.mark.parametrize("written", [dict, as_released])
def test_a_storm_is_one_incident_that_ends_with_the_two_broken_sensors(written):
    dips, recoveries = storm_alarms()
    [incident] = tracked(*map(written, [*dips, *recoveries, *recoveries[:9], *dips[:9]]))
    told = incident.to_dict()
    assert (told["size"], told["alarms"], told["pattern"]) == (500, 998, "plant-a/line-*/pump-*")
    assert sorted(each["series"] for each in told["still_wrong"]) == BROKEN
    assert named_in(incident_text(incident, False)) == BROKEN


def test_the_most_severe_come_first_and_are_named_once_all_are_back():
    dips = [dip(name, severity=severity) for name, severity in [("a", 2), ("b", 9), ("c", 4)]]
    [incident] = tracked(*dips)
    assert [fault.series for fault in incident.still_wrong()] == ["b", "c", "a"]
    [incident] = tracked(*dips, *(recovery(each, 60) for each in dips))
    assert 'All are back to normal. The most severe were:\n- "b"' in incident_text(incident, False)
    assert incident.to_dict()["end_time"] == "2026-03-02T09:01:00Z"


@pytest.mark.parametrize("interval", [1, 10, 60])
def test_an_alarm_a_few_minutes_later_stands_alone(interval):
    storm = [dip(name, interval=interval) for name in SENSORS]
    assert sizes(*storm, dip("other", 180, interval=interval)) == [500, 1]


def test_slow_sensors_that_report_at_different_moments_are_one_incident():
    assert sizes(*(dip(f"s{n}", 110 * n, interval=600) for n in range(6))) == [6]


def test_a_spreading_fault_is_one_incident_but_a_trickle_does_not_last_for_ever():
    assert sizes(*(dip(name, n) for n, name in enumerate(SENSORS))) == [500]
    assert len(sizes(*(dip(name, 20 * n) for n, name in enumerate(SENSORS)))) > 10


@pytest.mark.parametrize("place", [0, 5])
def test_a_step_mistaken_for_an_earlier_spread_joins_and_returns_with_the_others(place):
    alarms = [dip(name, 0, interval=60) for name in SENSORS[:5]]
    alarms.insert(
        place, dip("odd", -1080, interval=60, delay=20, kind="spread", level_after=3.9, spread_after=0.4)
    )
    assert sizes(*alarms) == [6]
    assert "odd" not in wrong(*alarms, dip("odd", 3600, interval=60, level_before=3.0, level_after=4.02))


def test_the_order_of_partitions_does_not_matter():
    waves = [dip(f"{wave}-{n}", 3600 * wave + n) for wave in range(20) for n in range(10)]
    random.Random(0).shuffle(waves)
    assert sizes(*waves) == [10] * 20


def test_a_series_that_changes_again_soon_stays_in_its_incident_but_not_for_good():
    storm, worse = [dip("a"), dip("b")], {"level_before": 3.0, "level_after": 1.0}
    [incident] = tracked(*storm, dip("a", 80, **worse))
    assert '"a": pressure 4 -> 3, then pressure 3 -> 1' in incident_text(incident, False)
    assert sizes(*storm, dip("a", 8000, **worse)) == [2, 1]


def test_groups_topics_and_muted_alarms_are_kept_apart():
    ours = dip("a")
    trial, elsewhere = ours | {"group": "trial"}, dip("a", 1) | {"source": ours["source"] | {"topic": "t2"}}
    tracker = tracked(ours, trial, dip("b") | MUTED, elsewhere, recovery(trial, 60))
    assert [(each.group, each.muted, each.size, each.wrong) for each in tracker] == [
        ("streamcpd", None, 2, 2),
        ("trial", None, 1, 0),
        ("streamcpd", "maintenance", 1, 1),
    ]


def test_a_dip_during_a_fault_does_not_end_the_fault():
    fault, deeper = dip("a"), dip("a", 500, level_before=3.0, level_after=-7.0)
    assert wrong(fault, deeper, recovery(deeper, 600)) == ["a"]
    assert wrong(fault, deeper, recovery(fault, 600, level_before=-7.0)) == []


def test_a_return_also_ends_a_recovery_that_was_mistaken_for_a_wider_spread():
    fault, mistaken = (
        dip("a"),
        dip("a", 500, kind="spread", level_before=3.0, level_after=3.1, spread_after=0.45),
    )
    assert wrong(fault, mistaken, recovery(fault, 505)) == []


def test_the_end_of_one_kind_of_fault_does_not_hide_another():
    noisy, low = dip("a", kind="spread", level_after=4.0, spread_after=0.5), dip("a", 500, spread_before=0.5)
    calm = recovery(noisy, 900, kind="spread", level_before=3.0, level_after=3.0, spread_before=0.5)
    assert [fault.kind for fault in tracked(noisy, low, calm).open_faults()] == ["level"]
    low, noisy = dip("a"), dip("a", 500, kind="spread", level_before=3.0, spread_after=0.5)
    back = recovery(low, 900, spread_before=0.5, spread_after=0.45)
    assert [fault.kind for fault in tracked(low, noisy, back).open_faults()] == ["spread"]


def test_half_way_back_is_still_wrong():
    assert set(wrong(dip("a"), dip("a", 500, level_before=3.0, level_after=3.5))) == {"a"}


def test_a_series_is_back_only_when_all_its_channels_are():
    both = with_channels(dip("a"), dip("a", name="flow"))
    first = dip("a", 500, level_before=3.0, level_after=4.0)
    assert wrong(both, first) == ["a"]
    second = dip("a", 900, name="flow", level_before=3.0, level_after=4.0) | {"resolves": both["id"]}
    assert wrong(both, first, second) == []


def test_a_return_does_not_hide_a_far_worse_change_of_another_channel():
    fault = dip("a", severity=2)
    mixed = with_channels(recovery(fault, 500), dip("a", 500, name="flow", level_after=-50.0))
    mixed["channels"][1] = mixed["channels"][1] | {"severity": 40.0}
    [left] = tracked(fault, mixed).open_faults()
    assert (left.text, left.severity) == ("flow 4 -> -50", 40)


def test_stuck_and_noisy_sensors_come_back_in_old_alarms_too():
    noisy = dip("a", kind="spread", spread_after=0.5)
    calm = dip("a", 500, kind="spread", spread_before=0.5, spread_after=0.12)
    assert wrong(*map(as_released, [noisy, calm, dip("b", kind="stuck"), dip("b", 500, kind="spread")])) == []


def test_silence_ends_when_the_series_is_heard_again_and_a_reset_ends_everything():
    quiet = [silence("a", 0), silence("b", 70)]
    resumed = dip("a", 900) | {"kind": "resumed", "channels": [], "resolves": quiet[0]["id"]}
    assert sizes(*quiet, resumed) == [2]
    assert wrong(*quiet, resumed) == ["b"]
    reset = dip("b", 9000) | {"kind": "reset", "channels": [], "index": 0}
    assert wrong(dip("b", -5000), *quiet, reset) == ["a"]
    assert sizes(reset) == []


def test_returns_from_before_the_first_alarm_held_are_one_incident_that_is_over():
    [incident] = tracked(*storm_alarms()[1])
    assert (incident.size, incident.wrong) == (498, 0)


def test_memory_is_bounded_and_what_is_still_wrong_goes_last():
    alarms = [dip("broken", -9000)]
    for n in range(1000):
        alarms += [fault := dip(f"s{n}", 1000 * n), recovery(fault, 1000 * n + 60)]
    tracker = tracked(*alarms, most_faults=100)
    assert len(list(tracker)) <= 100
    assert [fault.series for fault in tracker.open_faults()] == ["broken"]


@pytest.mark.parametrize(
    "fields",
    [
        {"time": None, "change_time": None},
        {"time": "soon", "change_time": "0001-01-01T00:00:00+14:00"},
        {"time": "9999-12-31T23:59:59.999999Z", "change_time": "9999-12-31T23:59:59.999999Z"},
        {"index": 2**63, "change_index": -(2**63)},
        {"severity": "high", "muted": "yes", "group": 7, "resolves": [], "resolves_index": "x"},
        {"severity": 1e308, "kind": "silence", "threshold": None, "channels": []},
        {"channels": [dip("a", level_before=None, spread_before=0.0)["channels"][0]], "severity": None},
        {"series": '\x1b[2J\n"' * 900, "group": "\n"},
    ],
)
def test_odd_alarms_break_nothing(fields):
    odd = dip("a") | fields
    for incident in tracked(odd, dip("b"), recovery(dip("a"), 60), recovery(dip("b"), 60) | fields):
        assert orjson.loads(orjson.dumps(incident.to_dict()))["size"] >= 1
        assert all(line.isprintable() for line in incident_text(incident, True).split("\n"))
    assert alarm_text(odd).isprintable()


@pytest.mark.parametrize(
    ("names", "pattern"),
    [
        ([f"sensor-{n:03}" for n in range(40)] + ["roof"], "sensor-*"),
        ([f"s{n}" for n in range(5)], "s*"),
        (["north/boiler/t1", "south/boiler/t2"], "*/boiler/t*"),
        (["line-1/pump-1", "line-1/pump-2"], "line-1/pump-*"),
        (["Kühler 7", "Kühler 12"], "Kühler *"),
        (["fan-1", "pump-2"], None),
        (["alone"], None),
    ],
)
def test_what_names_share(names, pattern):
    assert shared_pattern(names) == pattern
