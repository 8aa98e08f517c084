"""`streamcpd run` as an operator meets it: logs, metrics, probes, signals and exit statuses."""

import json
import re
import signal
import socket
from pathlib import Path

import psutil
import pytest

from benchmarks.kafka_rig import Fleet, Rig, until
from tests.kafka.worker.reference import engine_alarms
from tests.support.broker import dead_address
from tests.support.processes import ROOT, all_gone, run_cli


async def test_metrics_probes_and_logs_then_a_clean_stop(rig, said):
    group = rig.group()
    messages = [*Fleet(4, 0, 150).rounds(200), (b"newcomer", b"1.5"), (b"bad", b"{\n\x1b[2J")]
    alarms = engine_alarms(rig.topic, messages)
    await rig.send(messages)
    worker = group.start()
    await worker.ready()
    await until(lambda: worker.metric("series") == 5 and worker.metric("dead_letters_total"))
    assert worker.metric("messages_total", topic=rig.topic) == 802
    assert worker.metric("readings_total") == 801
    assert worker.metric("alarms_total") == len(alarms)
    assert worker.metric("series", state="warming_up") == 1
    assert worker.metric("restore_seconds_count") == 1
    assert worker.metric("commit_seconds_count") >= 1
    assert f'streamcpd_lag{{partition="0",topic="{rig.topic}"}} 0.0' in worker.get("/metrics")[1]
    served = set(re.findall(r"# TYPE (streamcpd_\w+)", worker.get("/metrics")[1]))
    documented = set(re.findall(r"^\| `(streamcpd_\w+)`", (ROOT / "docs/operations.md").read_text(), re.M))
    assert {name for name in served if not name.endswith("_created")} == documented

    status, body = worker.get("/healthz")
    assert (status, json.loads(body)["partitions"]) == (200, {f"{rig.topic}[0]": "watching"})
    assert worker.get("/other")[0] == 404
    sockets = psutil.Process(worker.process.pid).net_connections()
    assert [each.laddr.ip for each in sockets if each.status == psutil.CONN_LISTEN] == ["127.0.0.1"]

    assert await worker.end(signal.SIGTERM) == 0
    lines = [json.loads(line) for line in worker.output.splitlines()]
    assert all(
        line.keys() >= {"time", "level", "message"} and line["message"].isprintable() for line in lines
    )
    assert lines[-1]["event"] == "stopped"
    assert worker.lines("dead_letter")[0].items() >= {"topic": rig.topic, "partition": 0}.items()
    await group.run_through()
    assert re.search(r"with 5 series.*replay of 0 offsets", said("watching")[0])
    assert await group.alarms() == alarms


async def test_a_broker_that_hangs_fails_the_probes_and_cannot_hold_up_a_stop(rig):
    group = rig.group(stall_timeout="2s")
    waiting, leaving = group.start(), rig.group().start()
    await waiting.ready()
    await leaving.ready()
    broker = psutil.Process(rig.kafka.pid())
    broker.suspend()
    try:
        leaving.process.send_signal(signal.SIGINT)
        await until(lambda: waiting.get("/healthz")[0] == waiting.get("/readyz")[0] == 503)
        assert await leaving.end(None) == 0
    finally:
        broker.resume()
    assert "Traceback" not in leaving.output
    await waiting.ready()
    assert waiting.get("/healthz")[0] == 200


async def test_several_workers_share_the_partitions_and_one_that_is_killed_is_replaced(kafka):
    async with Rig(kafka, 2) as rig:
        group = rig.group(workers=2, session_timeout="2s")
        parent = group.start()

        def owners():
            return {line["pid"] for line in parent.lines("assigned") if "1 partition" in line["message"]}

        await until(lambda: len(owners()) == 2, lambda: parent.output)
        psutil.Process(parent.process.pid).children()[0].kill()
        await until(lambda: len(owners()) == 3, lambda: parent.output)
        first, second = (Fleet(2, seed, 150).rounds(200) for seed in (0, 1))
        await rig.send(first, 0)
        await rig.send(second, 1)
        await group.caught_up()
        children = psutil.Process(parent.process.pid).children()
        assert await parent.end() == 0
        assert all_gone(children)
        assert len(parent.lines("stopped")) == 2
        assert await group.alarms() == engine_alarms(rig.topic, first) + engine_alarms(rig.topic, second, 1)


async def test_no_worker_outlives_a_parent_that_is_killed(rig):
    parent = rig.group(workers=2).start()
    await parent.said("assigned")
    children = psutil.Process(parent.process.pid).children()
    assert len(children) == 2
    await parent.end(signal.SIGKILL)
    await until(lambda: all_gone(children))


@pytest.mark.parametrize("flags", [(), ("--log-format", "json"), ("--workers", 2)], ids=str)
def test_an_unreachable_broker_gives_a_message_and_status_1(flags):
    with dead_address() as address:
        result = run_cli("run", "--bootstrap-servers", address, "--topic", "t", "--no-http", *flags)
    assert result.returncode == 1
    assert f"Cannot reach Kafka at {address}" in result.stderr
    assert "Traceback" not in result.stderr
    if "json" in flags:
        assert json.loads(result.stderr)["event"] == "failed"


def test_a_port_that_is_taken_is_named():
    with socket.create_server(("127.0.0.1", 0)) as taken, dead_address() as address:
        port = taken.getsockname()[1]
        result = run_cli("run", "--bootstrap-servers", address, "--topic", "t", "--http-port", port)
    assert result.returncode == 1
    assert f"port {port}" in result.stderr


def test_every_event_of_the_log_is_documented():
    sources = [*Path(ROOT, "streamcpd/kafka").rglob("*.py"), *Path(ROOT, "streamcpd/cli").glob("run*.py")]
    call = (
        r'(?:(?:say|info|warning|sparingly)\(\s*(?:logging\.\w+, )?|_hold\("\w+", |"event": )"([a-z_]+)"[,}]'
    )
    events = {event for path in sources for event in re.findall(call, path.read_text())}
    assert len(events) > 25
    assert events <= set(re.findall(r"`(\w+)`", (ROOT / "docs/operations.md").read_text()))
