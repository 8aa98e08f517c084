"""Input and clusters that could stall a worker in silence. benchmarks/kafka_faults.py has the slow cases."""

import asyncio
import os
import shutil
import subprocess
import threading
import time

import psutil
import pytest
from aiokafka import AIOKafkaProducer

from benchmarks.chaos import LARGE_MESSAGES, ZSTD
from benchmarks.kafka_rig import Fleet, Rig, batches_of, dealt, metric, until, without_keys
from streamcpd.kafka.client.batches import whole_batches
from streamcpd.kafka.client.cluster import Cluster
from streamcpd.kafka.client.producer import NotTaken
from streamcpd.kafka.local_broker.install import find_jars
from streamcpd.kafka.worker import partition
from streamcpd.kafka.worker.intake import PartitionIntake
from tests.kafka.worker.reference import engine_alarms, stepped
from tests.support.broker import admin_of


async def test_an_unkeyed_topic_gives_one_alarm_for_each_step(kafka):
    fleet = Fleet(5, 0)
    async with Rig(kafka, 6) as rig:
        await rig.send_shares(dealt(without_keys(fleet.rounds(900) + stepped(fleet, 300)), 6))
        (group := rig.group()).start()
        await group.caught_up()
        assert [alarm["change_time"] for alarm in await group.alarms()] == ["2023-11-14T22:28:20.000000Z"] * 5


async def test_a_huge_message_and_a_compressed_one_are_refused_once_in_bounded_memory(kafka):
    fleet = Fleet(3, 0)
    async with Rig(kafka, 1, LARGE_MESSAGES) as rig:
        await rig.send([(b"huge", b"m v=1\n" * 2_700_000)])
        await rig.send_batches(batches_of([(b"packed", bytes(10**6))] * 300, codec=ZSTD), 0)
        await rig.send(fleet.rounds(200) + stepped(fleet, 20))
        worker = (group := rig.group(session_timeout="3s")).start()
        process, caught_up = psutil.Process(worker.process.pid), asyncio.create_task(group.caught_up())
        await worker.said("assigned")
        base = process.memory_info().rss
        while not (await asyncio.wait([caught_up], timeout=0.01))[0]:
            assert process.memory_info().rss - base < 300 << 20
        caught_up.result()
        assert len(await group.alarms()) == 3
        letters = [dict(letter.headers) for letter in await group.dead_letters()]
        assert [each["streamcpd.reason"] for each in letters] == [b"too_large"] * 2
        assert b"ends at offset 300 unpacks to over 64 MiB" in letters[1]["streamcpd.detail"]
        assert len(worker.lines("assigned")) == 1


async def test_heartbeats_go_on_while_the_event_loop_is_held(rig, group, said):
    async with group.worker(session_timeout="2s"):
        time.sleep(3)  # noqa: ASYNC251
        await rig.send(Fleet(1, 0).rounds(5))
        await group.caught_up()
        await asyncio.sleep(0.6)  # a heartbeat, which would tell of a lost place
    assert len(said("assigned")) == 1
    await until(lambda: "streamcpd-group" not in [thread.name for thread in threading.enumerate()])


async def test_an_open_transaction_upstream_counts_as_lag_and_is_named(rig, group):
    async with AIOKafkaProducer(
        bootstrap_servers=rig.kafka.bootstrap_servers, transactional_id=rig.topic
    ) as producer:
        await producer.begin_transaction()
        await producer.send_and_wait(rig.topic, b"1.5", b"open")
        await rig.send(Fleet(4, 0).rounds(1000))
        worker = group.start(stall_timeout="11s")
        await worker.said("watching")
        await asyncio.wait_for(until(lambda: worker.metric("lag") == 4001), 30)
        await worker.said("open_transaction")
        await until(lambda: any("transaction" in line["message"] for line in worker.lines("stalled")))
        assert worker.metric("stalled_seconds") >= 5
        assert (worker.get("/healthz")[0], worker.get("/readyz")[0]) == (200, 503)
        await producer.abort_transaction()
    await until(lambda: worker.metric("messages_total") == 4000 and worker.metric("stalled_seconds") == 0)
    await worker.ready()


async def test_a_worker_that_keeps_losing_its_partition_is_not_live_and_says_why(
    rig, group, said, monkeypatch
):
    """Each takeover succeeds, and so does its first commit."""

    async def lose_it(intake, chunk):
        if chunk.records:
            await asyncio.sleep(0.05)
            raise NotTaken("it was lost")

    monkeypatch.setattr(partition, "MAX_RETRY_SECONDS", 0.05)
    async with group.worker(stall_timeout="2s") as worker:
        with monkeypatch.context() as patch:
            patch.setattr(PartitionIntake, "take_in", lose_it)
            await rig.send(Fleet(1, 0).rounds(5))
            await until(lambda: not worker.live and said("stalled"))
            assert "it was lost" in said("stalled")[0]
        await until(lambda: worker.live and metric(worker.metrics(), "messages_total") == 5)


async def test_brokers_that_list_no_topics_for_a_moment_are_not_believed(rig, group, said, monkeypatch):
    messages, describe = Fleet(3, 0, 150).rounds(300), Cluster.describe

    async def no_topics(cluster, *arguments):
        await describe(cluster, [])
        return {}

    async with group.worker():
        await rig.send(messages[:450])
        await group.caught_up()
        with monkeypatch.context() as patch:
            patch.setattr(Cluster, "describe", no_topics)
            await asyncio.sleep(1.5)
        await rig.send(messages[450:])
        await group.caught_up()
    assert await group.alarms() == engine_alarms(rig.topic, messages)
    assert not said("topic_gone")


POLICY = """
import java.util.Map;
import org.apache.kafka.common.errors.PolicyViolationException;

public class Strict implements org.apache.kafka.server.policy.CreateTopicPolicy {
    public void validate(RequestMetadata topic) {
        for (String name : new String[] {"segment.bytes", "segment.ms"})
            if (topic.configs().containsKey(name) && !topic.topic().startsWith("__"))
                throw new PolicyViolationException(name + " is fixed here");
    }
    public void configure(Map<String, ?> settings) {}
    public void close() {}
}
"""


@pytest.fixture(scope="module")
def strict(new_kafka, pytestconfig, tmp_path_factory):
    """A broker of this module's own, with a policy on topics. It creates none by itself."""
    if not shutil.which("javac") and not os.environ.get("CI"):
        pytest.skip("javac is not installed.")
    folder, jars = tmp_path_factory.mktemp("strict"), find_jars(pytestconfig.getoption("--kafka-version"))
    (folder / "Strict.java").write_text(POLICY)
    subprocess.run(["javac", "-cp", jars / "*", folder / "Strict.java"], check=True)
    properties = {"create.topic.policy.class.name": "Strict", "auto.create.topics.enable": False}
    with new_kafka(properties=properties, plugins=[folder]) as kafka:
        yield kafka


async def test_settings_that_a_policy_refuses_are_dropped_with_a_warning(strict, said):
    async with Rig(strict) as rig:
        await rig.send(messages := Fleet(3, 0, 150).rounds(200))
        await (group := rig.group()).run_through()
        assert await group.alarms() == engine_alarms(rig.topic, messages)
        configs = await rig.patiently(lambda cluster: cluster.topic_configs(group.state_topic))
    assert (configs["cleanup.policy"], configs["max.message.bytes"]) == ("compact", str(8 << 20))
    [warning] = said("topic_setting_refused")
    assert "segment.bytes=52428800, segment.ms=600000" in warning and "is fixed here" in warning


async def with_allowed_state_topic(rig, **settings):
    """So that an earlier release, which the policy would stop at its start, meets the same fault."""
    group = rig.group(**settings)
    await rig.create(group.state_topic, 1, {"cleanup.policy": "compact"})
    return group


async def test_a_deleted_dead_letter_topic_is_made_again(strict):
    async with Rig(strict) as rig, admin_of(strict) as admin:
        worker = (group := await with_allowed_state_topic(rig, refresh_interval="200ms")).start()
        await worker.ready()
        await admin.delete_topics([group.dead_letter_topic])
        await rig.send([(b"bad", b"{")])
        await group.caught_up()
        assert [letter.value for letter in await group.dead_letters()] == [b"{"]


async def test_a_log_that_was_cut_back_and_has_grown_again_is_read_from_where_it_parts(strict):
    fleet = Fleet(2, 0)
    kept, lost, new = fleet.rounds(200), fleet.rounds(500), stepped(fleet, 200)
    fleet.levels += 30
    new += fleet.rounds(400)
    async with Rig(strict) as rig:
        await rig.send(kept)
        await rig.send(lost)
        worker = (group := await with_allowed_state_topic(rig)).start()
        await group.caught_up()
        await worker.end()
        strict.kill(cleanly=True)
        os.truncate(log := next(strict.data_folder().glob(f"{rig.topic}-0/*.log")), len(batches_of(kept)[0]))
        for marker in strict.data_folder().glob(".kafka_cleanshutdown"):
            marker.unlink()
        (strict.data_folder() / "recovery-point-offset-checkpoint").unlink()
        await asyncio.to_thread(strict.restart)
        await rig.send(new)
        if strict.zookeeper and len({batch.epoch for batch in whole_batches(log.read_bytes())}) == 1:
            pytest.skip("A lone broker with ZooKeeper keeps its epoch through a restart, so nothing tells.")
        worker = group.start()
        await group.caught_up()
        assert len(await group.alarms()) == 4
        assert "lost offsets 400 to 1399" in worker.lines("log_truncated")[0]["message"]
