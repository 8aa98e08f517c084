"""`streamcpd notify` and `streamcpd alarms --incidents` as processes, on Kafka."""

import json
import signal

import httpx
import pytest

from tests.support.broker import admin_of, create_topic, produce
from tests.support.processes import run_cli, wait_until
from tests.support.prometheus import start_alertmanager
from tests.support.storm import BROKEN, dip, named_in, recovery, storm_alarms
from tests.support.webhook import TOKEN, webhook_server


@pytest.fixture
def hook():
    with webhook_server() as server:
        yield server


@pytest.fixture
def flags(kafka, name):
    return ["--bootstrap-servers", kafka.bootstrap_servers, "--alarm-topic", name]


@pytest.fixture
def start(flags, name, processes, hook):
    base = {"WEBHOOK_GROUP": name, "WEBHOOK_URL": hook.url}
    return lambda *more, **variables: processes.start("notify", *flags, *more, env=base | variables)


@pytest.fixture
def publish(kafka, name):
    return lambda *alarms: produce(kafka, name, [(alarm["series"], alarm) for alarm in alarms])


async def committed(kafka, group):
    async with admin_of(kafka) as admin:
        return sum(place.offset for place in (await admin.list_consumer_group_offsets(group)).values())


async def test_a_kill_in_the_middle_of_a_storm_loses_and_repeats_nothing(kafka, name, publish, start, hook):
    dips, recoveries = storm_alarms()
    await create_topic(kafka, name, 3)
    first = start(WEBHOOK_FORMAT="slack")
    await publish(*dips)
    first.wait_for("Delivered")
    # The recoveries are held back, and the lone alarm behind them is not.
    await publish(*recoveries, dip("roof/fan-1", 300))
    wait_until(lambda: first.output.count("Delivered") == 2, describe=lambda: first.output)
    async with admin_of(kafka) as admin:
        while not any(
            "-" in each.metadata for each in (await admin.list_consumer_group_offsets(name)).values()
        ):
            pass
    first.stop(signal.SIGKILL)
    assert await committed(kafka, name) == len(dips)

    second = start(WEBHOOK_FORMAT="slack")
    second.wait_for("Delivered")
    storm, lone, last = (body["text"] for body in hook.accepted)
    assert storm.startswith('Incident: 500 series, named "plant-a/line-*/pump-*"')
    assert named_in(lone) == ["roof/fan-1"]
    assert named_in(last) == BROKEN
    while await committed(kafka, name) < len(dips + recoveries) + 1:
        assert second.process.poll() is None
    assert second.stop() == 0


async def test_alarms_are_retried_in_order_and_a_rejection_stops_or_is_put_aside(
    publish, start, hook, tmp_path
):
    alarms = [dip("a", 10 * n) for n in range(3)]
    old = {key: value for key, value in dip("old").items() if key != "group"}
    await publish(*alarms, dip("b") | {"group": "trial"}, dip("c") | {"muted": {"reason": ""}}, old)
    hook.script += [None, (429, {"Retry-After": "1"}), 200, 400]
    first = start("--group", "streamcpd", WEBHOOK_AUTHORIZATION=TOKEN)
    assert first.wait() == 1
    assert f"The webhook rejected alarm {alarms[1]['id']} (HTTP 400)" in first.output
    assert TOKEN not in first.output
    assert hook.requests[2].time - hook.requests[1].time >= 1
    assert hook.requests[0].headers["Idempotency-Key"] == alarms[0]["id"]
    assert hook.requests[0].headers["Authorization"] == TOKEN

    hook.script.append(400)
    rejects, heartbeat = tmp_path / "rejects.jsonl", tmp_path / "heartbeat"
    start("--group", "streamcpd", WEBHOOK_REJECTS_FILE=str(rejects), WEBHOOK_HEARTBEAT_FILE=str(heartbeat))
    wait_until(lambda: len(hook.accepted) == 3 and heartbeat.exists())
    assert hook.accepted == [alarms[0], alarms[2], old]
    assert json.loads(rejects.read_text()) == alarms[1]


async def test_alerts_fire_in_a_real_alertmanager_until_the_return(publish, start, processes, tmp_path):
    url = start_alertmanager(processes, tmp_path)

    def firing():
        return sorted(alert["labels"]["series"] for alert in httpx.get(url, trust_env=False).json())

    dips, recoveries = storm_alarms()
    await publish(*dips, *recoveries[:100])
    first = start(WEBHOOK_URL=url, WEBHOOK_FORMAT="alertmanager")
    wait_until(lambda: len(firing()) == 400, describe=lambda: first.output)
    assert first.stop() == 0
    await publish(*recoveries[100:])
    second = start(WEBHOOK_URL=url, WEBHOOK_FORMAT="alertmanager")
    wait_until(lambda: firing() == BROKEN, describe=lambda: second.output)


async def test_incidents_in_a_terminal_and_alarms_by_group(publish, flags):
    dips, recoveries = storm_alarms()
    trial = dip("a") | {"group": "trial", "muted": {"reason": "new filter"}}
    await publish(*dips, trial, *recoveries, recovery(trial, 60))
    printed = run_cli("alarms", *flags, "--incidents", "--no-follow").stdout
    storm, muted = map(json.loads, printed.splitlines())
    assert sorted(each["series"] for each in storm["still_wrong"]) == BROKEN
    assert (muted["group"], muted["muted"], muted["still_wrong"]) == ("trial", {"reason": "new filter"}, [])
    table = run_cli("alarms", *flags, "--no-follow", "--group", "trial", "--output", "table").stdout
    _, first, second = table.splitlines()
    assert first.endswith("4 -> 3 (muted: new filter)")
    assert second.endswith("3 -> 4")
