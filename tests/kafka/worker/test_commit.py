"""Commits on real Kafka."""

import asyncio
import time

import pytest
from aiokafka import TopicPartition

from benchmarks.kafka_rig import Fleet, findings, metric
from streamcpd.kafka.client.cluster import Cluster
from streamcpd.kafka.client.failures import KAFKA_ERRORS, describe
from streamcpd.kafka.worker import partition
from streamcpd.kafka.worker.commit import writer_for
from streamcpd.kafka.worker.dead_letters import DeadLetter
from streamcpd.kafka.worker.ledger import Commit
from streamcpd.kafka.worker.topics import OwnTopics
from streamcpd.settings.load import load_settings
from tests.kafka.worker.reference import engine_alarms, stepped


@pytest.mark.parametrize("step", ["await_receipts", "send_offset", "end"])
async def test_a_fence_before_any_step_is_named_though_both_writers_share_connections(rig, group, step):
    settings, source = load_settings(group.settings, None), TopicPartition(rig.topic, 0)
    commit = Commit([], [DeadLetter(b"k", b"letter", [], None, 7)], [], (b"k", b"progress"), 1, {0: 1})
    with Cluster(settings.connection) as cluster:
        topic_id = (await cluster.topic(rig.topic)).id
        topics = OwnTopics(rig.topic, rig.topic, rig.topic, topic_id, 1, {rig.topic: 100_000})
        writer, rival = (writer_for(settings, cluster, topics, source, None) for _ in range(2))
        await writer.fence()
        await writer.write(commit)
        take_step = getattr(writer, f"_{step}")

        async def overtaken(*arguments):
            await rival.fence()
            await take_step(*arguments)

        setattr(writer, f"_{step}", overtaken)
        with pytest.raises(KAFKA_ERRORS) as failure:
            await writer.write(commit)

    assert "another worker has taken the partition" in describe(failure.value)
    assert [record.value for record in await rig.read(rig.topic)] == [b"letter", b"progress"]


async def test_far_behind_alarms_share_commits(rig, group, monkeypatch):
    monkeypatch.setattr(partition, "BEHIND", -1)
    monkeypatch.setattr(partition, "GATHER_SECONDS", 1)
    fleets = [Fleet(1, seed) for seed in range(12)]
    sensors = [fleet.rounds(100) + stepped(fleet, 30) for fleet in fleets]
    async with group.worker(commit_interval="1s") as worker:
        began = time.monotonic()
        for messages in sensors:
            await rig.send(messages)
            await asyncio.sleep(0.1)
        await group.caught_up()
        assert metric(worker.metrics(), "commit_seconds_count") <= time.monotonic() - began + 2
    expected = engine_alarms(rig.topic, [each for messages in sensors for each in messages])
    assert findings(await group.alarms()) == findings(expected)
