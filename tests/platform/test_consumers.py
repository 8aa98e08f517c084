import ast
import json
import signal
import sys

import httpx
import pytest

import streamcpd
from consumers import alarm_webhook
from tests.support.alarms import alarm_message
from tests.support.broker import admin_of, produce
from tests.support.processes import ROOT, wait_until
from tests.support.prometheus import start_alertmanager
from tests.support.webhook import TOKEN, webhook_server

ALARMS = [alarm_message(index=index) for index in (1, 2, 3)]
MUTED = alarm_message(index=9) | {"muted": {"reason": "maintenance"}}
HOSTILE = alarm_message("<!channel> & <http://example.org|click>\nü", name="<@U1>")


@pytest.fixture
def hook():
    with webhook_server() as server:
        yield server


@pytest.fixture
def start(kafka, name, processes, hook):
    base = {
        "STREAMCPD_BOOTSTRAP_SERVERS": kafka.bootstrap_servers,
        "STREAMCPD_ALARM_TOPIC": name,
        "WEBHOOK_GROUP": name,
        "WEBHOOK_URL": hook.url,
    }
    program = [sys.executable, ROOT / "consumers/alarm_webhook.py"]
    return lambda **variables: processes.start(program=program, env=base | variables)


@pytest.fixture
async def published(kafka, name):
    await produce(kafka, name, [("a", alarm) for alarm in [*ALARMS[:2], MUTED, ALARMS[2]]])


async def committed(kafka, group):
    async with admin_of(kafka) as admin:
        return sum(place.offset for place in (await admin.list_consumer_group_offsets(group)).values())


def test_failures_are_retried_in_order_and_secrets_stay_out_of_the_log(published, start, hook, tmp_path):
    hook.script += [None, 503, 200, (429, {"Retry-After": "1"})]
    (tmp_path / "url").write_text(hook.url + "\n")
    consumer = start(WEBHOOK_URL="", WEBHOOK_URL_FILE=str(tmp_path / "url"), WEBHOOK_AUTHORIZATION=TOKEN)
    wait_until(lambda: len(hook.accepted) == 3, describe=lambda: consumer.output)
    assert consumer.stop() == 0
    assert hook.accepted == ALARMS
    assert hook.requests[4].time - hook.requests[3].time >= 1
    assert hook.requests[0].headers["Idempotency-Key"] == ALARMS[0]["id"]
    assert hook.requests[0].headers["Authorization"] == TOKEN
    assert "HTTP 503" in consumer.output
    assert TOKEN not in consumer.output


async def test_an_undelivered_alarm_is_not_committed(kafka, name, published, start, hook):
    hook.script += [200, *[500] * 20]
    consumer = start()
    consumer.wait_for("not delivered yet")
    consumer.stop(signal.SIGKILL)
    assert await committed(kafka, name) == 1


def test_a_rejected_alarm_stops_the_consumer_or_is_put_aside(published, start, hook, tmp_path):
    rejects = {"WEBHOOK_REJECTS_FILE": str(tmp_path / "rejects.jsonl")}
    for script, variables in [([200, 400], {}), ([404], rejects), ([(302, {"Location": hook.url})], rejects)]:
        hook.script += script
        consumer = start(**variables)
        assert consumer.wait() == 1
        assert f"Error: The webhook rejected alarm {ALARMS[1]['id']}" in consumer.output
        assert TOKEN not in consumer.output
    hook.script.append(400)
    start(**rejects)
    wait_until(lambda: len(hook.accepted) == 2)
    assert hook.accepted == [ALARMS[0], ALARMS[2]]
    assert json.loads((tmp_path / "rejects.jsonl").read_text()) == ALARMS[1]


async def test_without_a_url_alarms_are_printed_and_stay_uncommitted(kafka, name, published, start):
    consumer = start(WEBHOOK_URL="")
    wait_until(lambda: consumer.output.count('level alarm on "pump-1": pressure 4 -> 4.5') == 3)
    assert consumer.stop() == 0
    assert await committed(kafka, name) == 0


@pytest.mark.parametrize("url", [f"hooks/{TOKEN}", f"ftp://127.0.0.1/{TOKEN}", f"http://[/{TOKEN}", "a\nb"])
def test_a_bad_url_is_refused_without_being_shown(monkeypatch, url):
    monkeypatch.setenv("WEBHOOK_URL", url)
    with pytest.raises(streamcpd.SettingsError, match="WEBHOOK_URL must") as failure:
        alarm_webhook.checked_url()
    assert TOKEN not in str(failure.value)


def test_slack_gets_names_as_text():
    payload = alarm_webhook.for_slack(HOSTILE)
    assert not set(payload["text"]) & set("<>\n")
    assert "&lt;!channel&gt; &amp; " in payload["text"]
    assert payload["mrkdwn"] is False


async def test_a_real_alertmanager_takes_each_alarm(kafka, name, start, processes, tmp_path):
    url = start_alertmanager(processes, tmp_path)
    alarms = [*ALARMS, HOSTILE | {"time": None, "change_time": "2999-01-01T00:00:00.000000Z"}]
    await produce(kafka, name, [("a", alarm) for alarm in alarms])
    start(WEBHOOK_URL=url, WEBHOOK_FORMAT="alertmanager").wait_for(f"Delivered alarm {HOSTILE['id']}")
    async with httpx.AsyncClient(trust_env=False) as client:
        active = (await client.get(url)).json()
    assert {a["labels"]["alarm_id"]: a["labels"]["series"] for a in active} == {
        alarm["id"]: alarm["series"] for alarm in alarms
    }


async def test_the_embedded_worker_handles_its_own_alarms(kafka, name, processes):
    await produce(kafka, name, [("tank", (n * 0.618) % 1 + 10 * (n >= 300)) for n in range(400)])
    settings = {"TOPIC_PATTERN": name, "GROUP": name, "ALARM_TOPIC": f"{name}.alarms"}
    settings["BOOTSTRAP_SERVERS"] = kafka.bootstrap_servers
    as_background_job = ["sh", "-c", 'trap "" INT; exec "$@"', "sh"]
    service = processes.start(
        ROOT / "consumers/worker.toml",
        program=[*as_background_job, sys.executable, ROOT / "consumers/embedded_worker.py"],
        env={f"STREAMCPD_{key}": value for key, value in settings.items()},
    )
    service.wait_for("'tank': ", 180)
    assert service.stop() == 0
    assert "Traceback" not in service.output


@pytest.mark.parametrize("path", sorted((ROOT / "consumers").glob("*.py")), ids=lambda path: path.name)
def test_consumers_use_public_names_only(path):
    imports = [node for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, ast.ImportFrom)]
    (ours,) = (node for node in imports if node.module.startswith("streamcpd"))
    assert ours.module == "streamcpd"
    assert {alias.name for alias in ours.names} <= set(streamcpd.__all__)
