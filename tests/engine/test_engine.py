"""Many interleaved series through one engine."""

import dataclasses

import numpy as np
import orjson
import pytest

from streamcpd import SettingsError, StateError, detect
from streamcpd.engine.engine import Engine
from streamcpd.formats.readings import Channel, Readings
from streamcpd.settings.load import load_settings

SECOND = 1_000_000
START = 1_700_000_000 * SECOND
T = np.arange(600)


def engine(config=None, topic="plant", **settings):
    return Engine(load_settings(settings, config, {}), topic, 0)


def readings(series, x, first=0, interval=SECOND, channels=("value",), counter=False):
    offsets = first + np.arange(len(x))
    names = [series] * len(x) if isinstance(series, str) else series
    table = np.reshape(x, (len(x), len(channels)))
    return Readings.from_table(
        names, [Channel(name, counter) for name in channels], table, offsets, START + offsets * interval
    )


def stepped(seed, at=300, size=10):
    return np.random.default_rng(seed).normal(size=len(T)) + size * (at <= T)


def interleaved(count=30):
    own = {f"s{k}": stepped(k, 100 + 10 * k) for k in range(count)}
    names = np.random.default_rng(0).permutation(np.repeat(list(own), len(T)))
    values = np.zeros(len(names))
    for name, x in own.items():
        values[names == name] = x
    return own, names.tolist(), values


def test_interleaved_series_give_the_alarms_of_each_alone():
    own, names, values = interleaved()
    alarms = engine().process(readings(names, values)).alarms
    assert len(alarms) >= len(own)
    for name, x in own.items():
        assert [each.alarm for each in alarms if each.series == name] == detect(x)


def test_a_restored_engine_skips_what_its_state_holds_and_gives_the_same_alarms():
    own, names, values = interleaved()
    expected = engine().process(readings(names, values)).alarms
    first, second = engine(), engine()
    before = first.process(readings(names[:7000], values[:7000])).alarms
    assert sorted(first.touched()) == sorted(own)
    for name in own:
        second.restore(name, first.snapshot(name))
    assert first.touched() == []
    after = second.process(readings(names[5000:], values[5000:], first=5000)).alarms
    assert [each.to_json() for each in before + after] == [each.to_json() for each in expected]


def test_a_damaged_state_leaves_the_series_as_it_was():
    one = engine()
    one.process(readings("a", stepped(0)))
    state = one.snapshot("a")
    with pytest.raises(StateError):
        one.restore("a", state[:-1])
    assert one.snapshot("a") == state


def test_the_alarm_message_has_its_documented_fields():
    [alarm] = engine().process(readings("pump-1", stepped(0))).alarms
    message = orjson.loads(alarm.to_json())
    assert message["change_time"] == "2023-11-14T22:18:20.000000Z"
    assert message["source"] == {"topic": "plant", "partition": 0, "offset": message["index"]}
    assert (message["schema_version"], message["series"], message["change_index"]) == (1, "pump-1", 300)
    assert message["id"] != engine(topic="other").process(readings("pump-1", stepped(0))).alarms[0].id


def test_fields_may_come_and_go_in_any_order():
    one, a, b = engine(), stepped(0, size=0), stepped(1, at=500)
    one.process(readings("s", a[:200], channels=("a",)))
    one.process(readings("s", np.c_[a, b][200:400], 200, channels=("a", "b")))
    [alarm] = one.process(readings("s", np.c_[b, a][400:], 400, channels=("b", "a"))).alarms
    assert (alarm.alarm.change_index, alarm.alarm.channels[0].name) == (500, "b")


def test_the_first_matching_rule_sets_a_series_up(tmp_path):
    config = tmp_path / "settings.toml"
    config.write_text(
        '[[rules]]\ntopic = "other"\nmin_change = 100\n'
        '[[rules]]\nseries = "pump-*"\ndirection = "down"\n'
        '[[rules]]\nseries = "*-2"\nmin_change = 100\n'
    )
    one = engine(config)
    alarms = {
        name: len(one.process(readings(name, stepped(0) - 10 * (T >= 450))).alarms)
        for name in ("fan-1", "fan-2", "pump-2")
    }
    assert alarms == {"fan-1": 2, "fan-2": 0, "pump-2": 1}


@pytest.mark.parametrize("seconds", [1, 60])
def test_arl_as_a_time_follows_the_rate_of_each_series(seconds):
    x = np.random.default_rng(0).normal(size=200_000)
    alarms = engine(arl="10h").process(readings("s", x, interval=seconds * SECOND)).alarms
    assert len(alarms) == pytest.approx(len(detect(x, arl=36_000 / seconds)), rel=0.05, abs=1)


def test_period_and_cooldown_as_times():
    t = np.arange(3000)
    x = (
        np.random.default_rng(0).normal(size=len(t))
        + 30 * (t % 288 < 100)
        + 8 * (t >= 2000)
        + 8 * (t >= 2100)
    )
    for cooldown, expected in [("1h", [2000, 2100]), ("1d", [2000])]:
        alarms = (
            engine(period="1d", cooldown=cooldown).process(readings("s", x, interval=300 * SECOND)).alarms
        )
        assert [each.alarm.change_index for each in alarms] == expected


def test_a_time_setting_needs_times():
    with pytest.raises(SettingsError, match="arl is a time"):
        engine(topic=None, arl="30d").process(
            Readings.from_table(["s"], [Channel("v")], np.ones((1, 1)), T[:1])
        )


def test_a_counter_is_watched_by_its_rate_and_a_reset_is_no_change():
    total = (100 + stepped(0, at=500)).cumsum()
    total[200:] -= total[200]
    [alarm] = engine().process(readings("s", total, counter=True)).alarms
    assert (alarm.alarm.change_index, round(alarm.alarm.channels[0].level_before)) == (500, 100)


def test_limits_refuse_only_what_is_past_them():
    one = engine(max_series=2)
    outcome = one.process(readings(["a", "b", "c", "a"], np.ones(4)))
    assert [(each.offset, each.reason) for each in outcome.refusals] == [(2, "too_many_series")]
    wide = readings("a", np.ones((1, 300)), 4, channels=[str(k) for k in range(300)])
    assert [each.reason for each in one.process(wide).refusals] == ["too_many_channels"]
    assert len(one) == 2


def test_silence_is_reported_once_and_an_expired_series_starts_anew():
    one = engine(silence_after="1m", expire_after="1h")
    one.process(readings("s", stepped(0, size=0)), now=START)
    assert one.series_by_state() == {"warming_up": 0, "watching": 1, "restarting": 0, "silent": 0}
    assert one.silences(START + 59 * SECOND) == []
    assert [each.alarm.kind for each in one.silences(START + 61 * SECOND)] == ["silence"]
    assert one.silences(START + 999 * SECOND) == []
    assert one.expire(START + 3601 * SECOND) == ["s"]
    again = one.process(readings("s", stepped(1), 600)).alarms
    assert [each.alarm for each in again] == detect(stepped(1))


@pytest.mark.parametrize("is_restored", [False, True])
def test_a_silent_series_that_sends_again_resolves_its_silence_once(is_restored):
    one, x = engine(silence_after="1m"), stepped(0, size=0)
    one.process(readings("s", x[:300]), now=START)
    [silence] = one.silences(START + 61 * SECOND)
    if is_restored:
        saved, one = one.snapshot("s"), engine()
        one.restore("s", saved)
        assert one.process(readings("s", x[:300])).alarms == []  # a replay
    assert one.process(readings("other", x[:5], 300)).alarms == []
    resumed, change = one.process(readings("s", x[:20] + 1000, 305)).alarms
    assert (resumed.alarm.kind, resumed.alarm.index, resumed.offset) == ("resumed", 300, 305)
    assert (resumed.resolves, resumed.alarm.resolves_index) == (silence.id, silence.alarm.index)
    assert change.alarm.kind == "level"
    assert (
        dataclasses.replace(resumed, alarm=dataclasses.replace(resumed.alarm, kind="level")).id != resumed.id
    )
    assert one.process(readings("s", x[:5] + 1000, 325)).alarms == []
