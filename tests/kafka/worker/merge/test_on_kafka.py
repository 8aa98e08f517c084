"""Topics whose series are spread over partitions, against the same readings sent with keys."""

import asyncio
import signal
import uuid

import orjson
import pytest
from aiokafka import AIOKafkaProducer, TopicPartition
from aiokafka.admin import NewPartitions

from benchmarks.kafka_rig import Fleet, Rig, dealt, findings, metric, until, without_keys
from streamcpd.kafka.worker.merge import spread, window
from tests.kafka.worker.reference import engine_alarms, stepped
from tests.support.broker import admin_of

PARTITIONS = 6


@pytest.fixture
async def rig(kafka):
    async with Rig(kafka, PARTITIONS) as made:
        yield made


@pytest.fixture
def group(rig):
    return rig.group(commit_interval="20ms", refresh_interval="200ms", merge_wait="200ms")


def one_step_each(series=5):
    fleet = Fleet(series, 0)
    return fleet.rounds(300) + stepped(fleet, 100)


async def assert_as_with_keys(rig, group, keyed):
    alarms = await group.alarms()
    assert findings(alarms) == findings(engine_alarms(rig.topic, keyed))
    records = {(each.partition, each.offset): each.value for each in await rig.read(rig.topic)}
    for alarm in alarms:
        own = [value for key, value in keyed if key.decode() == alarm["series"]][alarm["index"]]
        assert alarm["source"]["topic"] == rig.topic
        assert records[alarm["source"]["partition"], alarm["source"]["offset"]].endswith(own[1:])


def with_random_keys(messages):
    return [(str(uuid.uuid4()).encode(), value) for _, value in without_keys(messages)]


@pytest.mark.parametrize(
    ("disguise", "used", "run"),
    [(without_keys, 6, 1), (without_keys, 5, 170), (list, 6, 1), (with_random_keys, 6, 1)],
    ids=["round-robin", "sticky, one idle", "keyed round-robin", "random keys"],
)
async def test_a_backlog_gives_the_alarms_of_keyed_readings(
    rig, group, said, monkeypatch, disguise, used, run
):
    monkeypatch.setattr(window, "WINDOW_READINGS", 0)  # the least window, which this backlog overfills
    keyed = one_step_each()
    for partition, share in enumerate(dealt(disguise(keyed), used, run)):
        await rig.send(share, PARTITIONS - 1 - partition)
    worker = await group.run_through()
    await assert_as_with_keys(rig, group, keyed)
    assert len(await group.alarms()) == 5
    assert len(said("topic_merged")) == 1
    assert metric(worker.metrics(), "messages_total") == len(keyed)


async def test_live_readings_of_another_client_across_two_workers_and_no_false_silence(rig, group):
    keyed, settings = one_step_each(), {"merge_wait": "2s", "silence_after": "1h"}
    async with (
        group.worker(**settings) as one,
        group.worker(**settings) as other,
        AIOKafkaProducer(bootstrap_servers=rig.kafka.bootstrap_servers) as producer,
    ):
        for number, (_, value) in enumerate(without_keys(keyed)):
            await producer.send(rig.topic, value)
            if number % 100 == 0:
                await asyncio.sleep(0.05)
        await producer.flush()
        await group.caught_up()
        assert one.ready and other.ready
    await assert_as_with_keys(rig, group, keyed)


async def test_a_silence_is_one_alarm_that_names_the_last_reading(rig, group):
    await rig.send_shares(dealt(without_keys((fleet := Fleet(1, 0)).rounds(50)), PARTITIONS))
    await group.run_through()
    async with group.worker(silence_after="300ms") as worker:
        await until(lambda: metric(worker.metrics(), "alarms_total"))
    [alarm] = await group.alarms()
    assert (alarm["kind"], alarm["index"]) == ("silence", 49)
    assert alarm["source"] == {"topic": rig.topic, "partition": 49 % 6, "offset": 49 // 6}
    await rig.send(without_keys(fleet.rounds(1)), 4)
    await group.run_through()
    _, resumed = await group.alarms()
    assert (resumed["kind"], resumed["resolves"], resumed["source"]["partition"]) == (
        "resumed",
        alarm["id"],
        4,
    )


async def test_a_reading_is_awaited_for_merge_wait_and_counted_if_it_is_later(rig, group, said):
    first, second, third = ([each] for each in without_keys(Fleet(1, 0).rounds(3)))
    await rig.send(third, 2)
    async with group.worker(merge_wait="2s") as worker:
        await until(lambda: any("as one" in line for line in said("watching")))
        await rig.send(second, 1)
        await group.caught_up()
        assert metric(worker.metrics(), "late_readings_total") == 0
        await rig.send(first, 0)
        await group.caught_up()
        assert metric(worker.metrics(), "late_readings_total") == 1
        assert metric(worker.metrics(), "readings_total") == 3
    assert "raise merge_wait" in said("late_readings")[0]


async def test_a_crashed_group_that_is_merged_later_keeps_its_series(rig, group, monkeypatch):
    monkeypatch.setattr(spread, "FIRST_PAUSE", 0.1)
    fleet = Fleet(5, 0)
    await rig.send_shares(dealt(without_keys(fleet.rounds(1200)), PARTITIONS))
    separate = group.start(merge_partitions="never", session_timeout="2s")
    await group.caught_up()
    assert "merge_partitions is never" in separate.lines("no_keys")[0]["message"]
    await separate.end(signal.SIGKILL)  # before any checkpoint, so all of it is replayed
    await rig.send_shares(dealt(without_keys(stepped(fleet, 15)), PARTITIONS))  # fewer than a warm-up
    await group.run_through()
    assert [alarm["change_index"] for alarm in await group.alarms()] == [pytest.approx(200, abs=2)] * 5
    latest = {record.key: record.value for record in await rig.read(group.state_topic)}
    assert sum(b"sensor-" in key and value is not None for key, value in latest.items()) == 5


async def test_added_partitions_and_bad_messages(rig, group):
    keyed = one_step_each()
    await rig.send_shares(dealt(without_keys(keyed[:1000]), PARTITIONS))
    await rig.send([(None, b"{"), (None, b'{"sensor_id": "sixth", "value": 1.5}')], 3)
    await group.run_through(max_series=5)
    async with admin_of(rig.kafka) as admin:
        await admin.create_partitions({rig.topic: NewPartitions(PARTITIONS + 1)})
    await rig.send_shares(dealt(without_keys(keyed[1000:]), PARTITIONS + 1))
    await group.run_through()
    await assert_as_with_keys(rig, group, keyed)
    letters = [dict(letter.headers) for letter in await group.dead_letters()]
    found = [[each[f"streamcpd.{name}"] for name in ("reason", "partition", "offset")] for each in letters]
    assert found == [[b"invalid_json", b"3", b"167"], [b"too_many_series", b"3", b"168"]]


async def test_a_keyed_topic_is_not_merged_for_a_stray_message_or_a_key_that_moved(rig, group, said):
    keyed = one_step_each()
    await rig.send(keyed[:1000], 0)
    await rig.send(keyed[1000:], 1)
    await rig.send([(None, orjson.dumps({"value": 1.5}))], 2)
    await group.run_through()
    assert not said("topic_merged")
    assert await group.offset(TopicPartition(rig.topic, 2)) == 1


async def test_a_topic_with_the_usual_keys_is_never_sampled(rig, group, monkeypatch):
    monkeypatch.setattr(spread, "newest_in", lambda *_: pytest.fail("It costs a keyed topic something."))
    async with AIOKafkaProducer(bootstrap_servers=rig.kafka.bootstrap_servers) as producer:
        for key, value in (keyed := one_step_each()):
            await producer.send(rig.topic, value, key)
    await group.run_through()
    assert findings(await group.alarms()) == findings(engine_alarms(rig.topic, keyed))


async def test_a_watched_topic_that_is_too_fast_for_one_worker_only_gets_a_warning(
    rig, group, said, monkeypatch
):
    monkeypatch.setattr(spread, "MOST_MESSAGES_A_SECOND", -1)
    monkeypatch.setattr(spread, "FIRST_PAUSE", 0.01)
    fleet = Fleet(5, 0)
    for setting in ("never", "auto"):
        await rig.send(without_keys(fleet.rounds(20)), 0)
        await group.run_through(merge_partitions=setting)
    assert "might not keep up" in said("no_keys")[-1]
    assert not said("topic_merged")


@pytest.mark.parametrize(("largest", "is_costly"), [(100, True), (100_000, False)])
async def test_a_costly_sample_is_not_soon_repeated(rig, group, monkeypatch, largest, is_costly):
    monkeypatch.setattr(spread, "FIRST_PAUSE", 0.01)
    monkeypatch.setattr(spread, "SAMPLE_RECORDS", (largest,))
    samples, newest_in = [], spread.newest_in
    monkeypatch.setattr(spread, "newest_in", lambda *given: samples.append(given) or newest_in(*given))
    fleet = Fleet(20, 0)
    await rig.send(fleet.rounds(20), 0)  # not where the keys hash to
    async with group.worker():
        for _ in range(4):
            await group.caught_up()
            await asyncio.sleep(0.1)
            await rig.send(fleet.rounds(1), 0)
    assert len(samples) == 1 if is_costly else len(samples) > 1
