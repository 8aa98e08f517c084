"""Transactions that Kafka completes without marking their end in some partitions, as in KAFKA-20734."""

import asyncio

import pytest

from benchmarks.kafka_rig import Fleet, Rig, until
from streamcpd.kafka.client.producer import NotTaken, Producer
from tests.kafka.worker.reference import stepped


@pytest.fixture(scope="module")
def lax_kafka(new_kafka):
    """It takes a transaction's records for a partition that the coordinator has not heard of."""
    with new_kafka(properties={"transaction.partition.verification.enable": "false"}) as kafka:
        yield kafka


def leave_first_alarms_unmarked(monkeypatch, group, then_fail):
    add, commit, hidden = Producer._add_partitions, Producer.commit, []

    async def add_partitions(producer, places):
        if hidden or not any(place.topic == group.alarm_topic for place in places):
            return await add(producer, places)
        hidden.append(producer)
        producer._in_transaction |= places

    async def commit_and_fail(producer):
        await commit(producer)
        if then_fail and producer in hidden:
            raise NotTaken("the answer was lost")

    monkeypatch.setattr(Producer, "_add_partitions", add_partitions)
    monkeypatch.setattr(Producer, "commit", commit_and_fail)
    return hidden


@pytest.mark.parametrize("is_taken_over", [False, True])
async def test_alarms_come_out_once_and_nothing_stays_hidden(lax_kafka, monkeypatch, caplog, is_taken_over):
    fleet = Fleet(3, 0)
    async with Rig(lax_kafka, 1) as rig:
        group = rig.group(commit_interval="50ms")
        hidden = leave_first_alarms_unmarked(monkeypatch, group, is_taken_over)
        async with group.worker(), asyncio.timeout(60):
            await rig.send(fleet.rounds(200) + stepped(fleet, 20))
            await until(lambda: hidden)
            await group.caught_up()
            await rig.send(fleet.rounds(5))
            await group.caught_up()
            assert sorted(alarm["series"].encode() for alarm in await group.alarms()) == fleet.keys
    events = {getattr(record, "event", None) for record in caplog.records}
    assert ("transaction_left_open" in events) == is_taken_over
