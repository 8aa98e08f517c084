"""Restarts, and what can change under a group: settings, topics, partitions and offsets."""

import asyncio

import pytest
from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.admin import NewPartitions, RecordsToDelete

from benchmarks.kafka_rig import Fleet, metric, until
from streamcpd import SettingsError, StateError
from streamcpd.kafka.worker import lookout
from tests.kafka.worker.reference import engine_alarms, stepped
from tests.support.broker import admin_of

SERIES, KNOWN = 3, 200  # readings of each series that the group has read when a test begins
SOON = 15  # readings; fewer than a warm-up


@pytest.fixture
async def fleet(rig, group):
    made = Fleet(SERIES, seed=0)
    await rig.send(made.rounds(KNOWN))
    await group.run_through()
    return made


async def assert_each_series_kept_its_state(group):
    assert [alarm["change_index"] for alarm in await group.alarms()] == [pytest.approx(KNOWN, abs=2)] * SERIES


async def move_offset(rig, group, offset):
    async with AIOKafkaConsumer(
        bootstrap_servers=rig.kafka.bootstrap_servers, group_id=group.name, enable_auto_commit=False
    ) as consumer:
        consumer.assign([TopicPartition(rig.topic, 0)])
        await consumer.commit({TopicPartition(rig.topic, 0): offset})


async def delete_topic(rig, topic):
    async with admin_of(rig.kafka) as admin:
        await admin.delete_topics([topic])
        while topic in await admin.list_topics():  # noqa: ASYNC110
            await asyncio.sleep(0.02)


async def test_a_restart_needs_no_warm_up_and_no_replay(rig, group, fleet, said):
    await rig.send(stepped(fleet, SOON))
    await group.run_through()
    await assert_each_series_kept_its_state(group)
    assert "a replay of 0 offsets" in said("watching")[-1]
    assert not said("settings_changed")


async def test_changed_settings_apply_to_the_state_that_is_there(rig, group, fleet, said):
    await rig.send(stepped(fleet, SOON))
    await group.run_through(arl=1000)
    await assert_each_series_kept_its_state(group)
    messages = [(record.key, record.value) for record in await rig.read(rig.topic)]
    assert await group.alarms() != engine_alarms(rig.topic, messages)
    assert said("settings_changed")


async def test_the_delivery_mode_can_be_changed(rig, group, fleet):
    await rig.send(stepped(fleet, SOON))
    await group.run_through(delivery="at-least-once")
    await rig.send(fleet.rounds(1))
    await group.run_through()
    await assert_each_series_kept_its_state(group)


async def test_start_latest_skips_only_what_a_new_group_finds(rig, group):
    fleet = Fleet(SERIES, seed=0)
    await rig.send(fleet.rounds(100) + stepped(fleet, 100))
    await group.run_through(start="latest")
    await rig.send(fleet.rounds(KNOWN) + stepped(fleet, SOON))
    await group.run_through(start="latest")
    await assert_each_series_kept_its_state(group)


async def test_new_topics_and_partitions_are_read_from_their_start(rig, group, said):
    later, messages = f"{rig.topic}-later", Fleet(SERIES, 0, 150).rounds(200)
    async with group.worker(topic=[], topic_pattern=f"{rig.topic}.*", start="latest"):
        await rig.create(later)
        await rig.send(messages, 0, later)
        async with admin_of(rig.kafka) as admin:
            await admin.create_partitions({rig.topic: NewPartitions(2)})
        await rig.send(messages, 1)
        await group.caught_up(rig.topic, later)
    assert await group.alarms() == engine_alarms(rig.topic, messages, 1) + engine_alarms(later, messages)
    assert later in said("topic_found")[0]
    assert "from 1 to 2 partitions" in said("partitions_added")[0]


async def test_a_missing_topic_is_an_error_unless_it_is_awaited(rig, group):
    awaited, messages = f"{rig.topic}-awaited", Fleet(SERIES, 0, 150).rounds(200)
    with pytest.raises(SettingsError, match=f"no topic named {awaited}"):
        await group.worker(topic=awaited).run()
    async with group.worker(topic=awaited, wait_for_topics=True):
        await rig.create(awaited)
        await rig.send(messages, 0, awaited)
        await group.caught_up(awaited)
    assert await group.alarms() == engine_alarms(awaited, messages)


async def test_expired_offsets_are_counted_and_skipped(rig, group, fleet, said):
    await rig.send(fleet.rounds(50) + stepped(fleet, SOON))
    async with admin_of(rig.kafka) as admin:
        await admin.delete_records({TopicPartition(rig.topic, 0): RecordsToDelete((KNOWN + 50) * SERIES)})
    worker = await group.run_through()
    await assert_each_series_kept_its_state(group)
    assert "offsets 600 to 749" in said("offsets_expired")[0]
    assert metric(worker.metrics(), "missed_offsets_total") == 150


async def test_an_offset_moved_forward_skips_and_one_moved_back_repeats_nothing(rig, group, fleet, said):
    await rig.send(fleet.rounds(50) + stepped(fleet, SOON))
    await move_offset(rig, group, (KNOWN + 50) * SERIES)
    await group.run_through()
    await move_offset(rig, group, 0)
    await group.run_through()
    await assert_each_series_kept_its_state(group)
    assert said("offset_moved_forward")
    assert "use a new group" in said("offset_moved_back")[0]


async def test_a_topic_made_anew_under_a_running_worker_is_read_from_its_start(rig, group, fleet, said):
    async with group.worker():
        await delete_topic(rig, rig.topic)
        await rig.create(rig.topic)
        await rig.send(stepped(fleet, SOON))
        await until(lambda: said("topic_recreated"))
        await group.caught_up()
    await assert_each_series_kept_its_state(group)


async def test_a_deleted_state_topic_stops_the_worker_and_the_next_repeats_no_alarm(
    rig, group, fleet, said, monkeypatch
):
    monkeypatch.setattr(lookout, "GONE_SECONDS", 1)
    await rig.send(stepped(fleet, SOON))
    with pytest.raises(StateError, match="was deleted"):
        async with group.worker() as worker:
            await group.caught_up()
            await delete_topic(rig, group.state_topic)
            await worker.wait()
    await group.run_through(state_topic=f"{group.state_topic}-new")
    await assert_each_series_kept_its_state(group)
    assert said("no_state")
