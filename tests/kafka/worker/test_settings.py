"""Settings while a worker runs: reloads, rules, and what it says about them."""

import signal

import pytest

from benchmarks.kafka_rig import Fleet, Rig, metric, until
from streamcpd import SettingsError
from streamcpd.settings.load import load_settings, unknown_variables
from streamcpd.settings.reload import reload
from tests.kafka.worker.reference import stepped
from tests.support.processes import run_cli

FIRST, SECOND, THIRD = (f"sensor-0-0000{number}" for number in range(3))


async def test_sighup_takes_a_good_file_refuses_a_bad_one_and_keeps_the_series(rig, group, tmp_path):
    fleet, config = Fleet(2, 0), tmp_path / "settings.toml"
    config.write_text("")
    parent = group.start(config=config, workers=2)
    await parent.said("serving")
    parent.process.send_signal(signal.SIGHUP)  # the other child may still be starting
    await parent.said("reloaded", 2)
    await rig.send(fleet.rounds(150))
    await group.caught_up()

    config.write_text(f'session_timeout = "9s"\n[[rules]]\nseries = "{FIRST}"\nmin_change = 1000')
    watching = len(parent.lines("watching"))
    parent.process.send_signal(signal.SIGHUP)
    await parent.said("watching", watching + 1)
    await parent.said("reloaded", 4)
    assert "Changed: rules." in parent.lines("reloaded")[-1]["message"]
    assert "session_timeout" in parent.lines("restart_needed")[0]["message"]
    assert "with 2 series" in (line := parent.lines("watching")[-1]["message"]) and "replay of 0" in line

    config.write_text("min_chnage = 1")
    parent.process.send_signal(signal.SIGHUP)
    await parent.said("reload_refused", 2)
    assert "Did you mean 'min_change'" in parent.lines("reload_refused")[0]["message"]
    await rig.send(stepped(fleet, 15))  # fewer than a warm-up
    await group.caught_up()
    assert [alarm["series"] for alarm in await group.alarms()] == [SECOND]
    assert not parent.lines("worker_killed")
    assert await parent.end() == 0


def test_a_reload_names_what_changes_and_what_waits():
    old = load_settings({"topic": "a", "arl": 1000}, None, {})
    new = load_settings(
        {"topic": "b", "log_level": "debug", "schema_registry_auth": "u:secret", "alarm_topic": "x"}, None, {}
    )
    settings, changed, postponed = reload(old, new)
    assert (changed, postponed) == (["arl", "schema_registry_auth", "log_level"], ["alarm_topic", "topic"])
    assert (settings.detector, settings.worker.topic) == (new.detector, ("a",))


async def test_silence_after_by_rule(rig, group, tmp_path):
    config = tmp_path / "settings.toml"
    config.write_text(
        f'silence_after = "600ms"\nrules = [{{series = "{FIRST}", silence_after = "200ms"}}, '
        f'{{series = "{SECOND}", silence_after = "never"}}, {{series = "{THIRD}", min_change = 1}}]'
    )
    await rig.send(Fleet(4, 0).rounds(5))
    async with group.worker(config=config) as worker:
        await until(lambda: metric(worker.metrics(), "alarms_total") >= 3)
    found = {alarm["series"]: alarm["threshold"] for alarm in await group.alarms()}
    assert found == {FIRST: 0.2, THIRD: 0.6, "sensor-0-00003": 0.6}
    config.write_text("rules = [{silence_after = 5}]")
    with pytest.raises(SettingsError, match="rule 1: silence_after must be a positive time"):
        load_settings({}, config)


async def test_the_log_gives_false_alarms_a_day_idle_rules_and_unknown_variables(
    kafka, said, tmp_path, monkeypatch
):
    monkeypatch.setenv("STREAMCPD_ALR", "secret")
    config = tmp_path / "settings.toml"
    config.write_text(
        'rules = [{topic = "other"}, {series = "sensor-1-*", arl = "2d"}, {series = "sensor-1-00000"}]'
    )
    async with Rig(kafka, 2) as rig:
        await rig.send_shares([Fleet(10, seed).rounds(200) for seed in (0, 1)])
        async with rig.group(merge_partitions="never").worker(config=config):
            await until(lambda: said("rule_unused"))
    # Ten series of 86,400 readings a day at the default of 100,000, and ten at one in two days.
    assert (
        "20 series about 14 false alarms a day. For about one a day in all, set arl to 20d."
        in said("false_alarms")[-1]
    )
    assert [line.partition(" (")[0] for line in said("rule_unused")] == ["Rule 1", "Rule 3"]
    assert said("unknown_variable") == [
        "STREAMCPD_ALR is no setting, and has no effect. Did you mean STREAMCPD_ARL?"
    ]


def test_variables_of_other_commands_and_of_kubernetes_are_not_unknown():
    known = ["ARL", "CONFIG", "UI_PORT", "SERVICE_HOST", "UI_SERVICE_PORT_HTTP", "PORT_9470_TCP_ADDR"]
    environ = {f"STREAMCPD_{name}": "1" for name in known} | {"STREAMCPD_PORT": "tcp://10.0.0.1:9470"}
    assert unknown_variables(environ | {"HOME": "/"}) == []
    assert "mean STREAMCPD_ARL?" in unknown_variables({"streamcpd_arl": "1"})[0]


def test_other_commands_warn_of_an_unknown_variable():
    result = run_cli("detect", "-", input="1\n2\n3\n", env={"STREAMCPD_MINCHANGE": "1"})
    assert result.returncode == 0 and "Did you mean STREAMCPD_MIN_CHANGE?" in result.stderr


async def test_routine_changes_are_counted(rig, group):
    await rig.send(Fleet(1, 0, 101).rounds(6000))
    worker = await group.run_through()
    assert metric(worker.metrics(), "held_back_changes_total") > 10
    assert metric(worker.metrics(), "held_back_changes_total") + len(await group.alarms()) <= 60
