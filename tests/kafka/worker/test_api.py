"""`streamcpd.Worker` inside another program's event loop."""

import asyncio
from contextlib import aclosing

import pytest
from aiokafka import TopicPartition

from benchmarks.kafka_rig import Fleet
from streamcpd import SettingsError, StreamcpdError, Worker, read_alarms
from streamcpd.kafka.worker.assignor import spread
from tests.kafka.worker.reference import engine_alarms, stepped
from tests.support.broker import dead_address


async def test_a_service_runs_a_worker_and_iterates_over_its_alarms(rig, group):
    fleet, tasks = Fleet(1, 0), asyncio.all_tasks()
    messages = fleet.rounds(200) + stepped(fleet, 20)
    reading = read_alarms(bootstrap_servers=rig.kafka.bootstrap_servers, alarm_topic=group.alarm_topic)
    # An alarm does not wait for the interval.
    async with group.worker(commit_interval="1h") as worker, aclosing(reading) as alarms:
        assert worker.ready and worker.live
        await rig.send(messages)
        expected = engine_alarms(rig.topic, messages)[0] | {"group": group.name, "muted": None}
        assert await asyncio.wait_for(anext(alarms), 60) == expected
    assert not worker.ready and not worker.live
    left = {task.get_coro().__qualname__ for task in asyncio.all_tasks() - tasks}
    assert left <= {"AIOKafkaConnection._read"}  # of the rig's connections
    with pytest.raises(StreamcpdError, match="runs once"):
        await worker.run()


async def test_cancelling_saves_the_state(rig, group, said):
    await rig.send(Fleet(3, 0).rounds(50))
    running = asyncio.create_task(group.worker().run())
    await group.caught_up()
    running.cancel()
    with pytest.raises(asyncio.CancelledError):
        await running
    await group.run_through()
    assert "with 3 series" in said("watching")[-1]
    assert "replay of 0 offsets" in said("watching")[-1]


async def test_a_rebalance_restores_only_the_partitions_that_move(rig, group, said):
    messages = Fleet(3, 0, 150).rounds(400)
    await rig.send(messages[:600])
    async with group.worker():
        await group.caught_up()
        async with group.worker() as spare:
            assert spare.ready
            await rig.send(messages[600:])
            await group.caught_up()
    assert any("stands by" in line for line in said("assigned"))
    assert all("replay of 0 offsets" in line for line in said("watching"))
    assert await group.alarms() == engine_alarms(rig.topic, messages)


async def test_a_failure_to_start_is_raised_on_entering():
    with dead_address() as address, pytest.raises(StreamcpdError, match="Cannot reach Kafka"):
        async with Worker(bootstrap_servers=address, topic="t"):
            pytest.fail("It cannot be ready.")


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({}, "Name the topics"),
        ({"topic": "a*"}, "topic_pattern"),
        ({"topic_pattern": "("}, "regular expression"),
        ({"topic": "t", "alarm_topic": "t"}, "writes to t"),
        ({"topic": "t", "alarm_topic": "u", "dead_letter_topic": "u"}, "three different"),
        ({"topic": "t", "workers": 2}, "one core"),
        ({"topic": "t", "topc": "t"}, "topc"),
    ],
)
def test_wrong_settings_are_refused_before_connecting(settings, cause):
    with pytest.raises(SettingsError, match=cause):
        Worker(**settings)


def test_partitions_are_spread_evenly_and_few_move():
    partitions = [TopicPartition(topic, number) for topic in "ab" for number in range(6)]
    before = spread(partitions, {member: {"a", "b"} for member in "xy"}, {})
    owners = {partition: member for member, share in before.items() for partition in share}
    after = spread(partitions, {member: {"a", "b"} for member in "wxy"}, owners)
    assert sorted(partition for share in after.values() for partition in share) == partitions
    assert all(sorted(each.topic for each in share) == list("aabb") for share in after.values())
    assert all(set(after[member]) < set(before[member]) for member in "xy")


def test_workers_that_join_one_by_one_share_the_topics_that_may_be_merged():
    partitions, owners = [TopicPartition(topic, number) for topic in "abcd" for number in range(6)], {}
    for members in ("w", "wx", "wxy"):
        shares = spread(partitions, {member: set("abcd") for member in members}, owners)
        owners = {partition: member for member, share in shares.items() for partition in share}
    assert {owners[topic, 0] for topic in "abcd"} == set("wxy")
    assert {
        member: set(share)
        for member, share in spread(partitions, {m: set("abcd") for m in "wxy"}, owners).items()
    } == {member: set(share) for member, share in shares.items()}
