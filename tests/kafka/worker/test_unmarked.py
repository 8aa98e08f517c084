"""Transactions that Kafka completes without marking their end in some partitions, as in KAFKA-20734."""

import asyncio

import pytest
from aiokafka import TopicPartition

from benchmarks.kafka_rig import Fleet, Rig, until
from streamcpd.kafka.client.producer import NotTaken, Producer
from streamcpd.kafka.worker.commit import ExactlyOnceWriter
from tests.kafka.worker.reference import stepped


@pytest.fixture(scope="module")
def lax_kafka(new_kafka):
    """It takes a transaction's records for a partition that the coordinator has not heard of."""
    with new_kafka(properties={"transaction.partition.verification.enable": "false"}) as kafka:
        yield kafka


def leave_first_alarms_unmarked(monkeypatch, group, topics, then_fail):
    add, write, hidden = Producer._add_partitions, ExactlyOnceWriter.write, []

    async def add_others(producer, places):
        others = {place for place in places if place.topic not in topics}
        await add(producer, others | {TopicPartition(group.dead_letter_topic, 0)})  # so that it does begin
        producer._in_transaction |= places

    async def write_unmarked(writer, commit):
        if hidden or not commit.alarms:
            return await write(writer, commit)
        hidden.append(commit)
        with monkeypatch.context() as meanwhile:
            meanwhile.setattr(Producer, "_add_partitions", add_others)
            await write(writer, commit)
        if then_fail:
            raise NotTaken("the answer was lost")

    monkeypatch.setattr(ExactlyOnceWriter, "write", write_unmarked)
    return hidden


@pytest.mark.parametrize("is_state_marked", [False, True])
@pytest.mark.parametrize("is_taken_over", [False, True])
async def test_alarms_come_out_once_and_nothing_stays_hidden(
    lax_kafka, monkeypatch, caplog, is_taken_over, is_state_marked
):
    fleet = Fleet(3, 0)
    async with Rig(lax_kafka, 1) as rig:
        group = rig.group(commit_interval="50ms")
        topics = [group.alarm_topic] if is_state_marked else [group.alarm_topic, group.state_topic]
        hidden = leave_first_alarms_unmarked(monkeypatch, group, topics, is_taken_over)
        async with group.worker(), asyncio.timeout(60):
            await rig.send(fleet.rounds(200) + stepped(fleet, 20))
            await until(lambda: hidden)
            await group.caught_up()
            await rig.send(fleet.rounds(5))
            await group.caught_up()
            assert sorted(alarm["series"].encode() for alarm in await group.alarms()) == fleet.keys
    events = {getattr(record, "event", None) for record in caplog.records}
    assert ("transaction_left_open" in events) == (is_taken_over and not is_state_marked)
