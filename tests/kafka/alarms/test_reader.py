import asyncio
import contextlib
import json
import signal

import pytest
from aiokafka import AIOKafkaProducer
from aiokafka.admin import NewPartitions

from streamcpd import SettingsError, StreamcpdError
from streamcpd.kafka.alarms.message import AlarmChannel, AlarmMessage, AlarmSource
from streamcpd.kafka.alarms.reader import AlarmReader, read_alarms
from streamcpd.kafka.client import topic_probe
from streamcpd.settings.connection import ConnectionSettings
from tests.support.alarms import alarm_message, following, until
from tests.support.broker import admin_of, create_topic, dead_address, produce
from tests.support.processes import run_cli


@pytest.fixture
def where(kafka, name):
    return {"bootstrap_servers": kafka.bootstrap_servers, "alarm_topic": name}


@pytest.fixture
def publish(kafka, name):
    return lambda *indices, **options: produce(
        kafka, name, [("pump-1", alarm_message(index=index)) for index in indices], **options
    )


async def present(**options):
    return [alarm["index"] async for alarm in read_alarms(follow=False, **options)]


def test_the_types_name_every_field_that_the_worker_writes():
    alarm = alarm_message()
    assert alarm.keys() == AlarmMessage.__annotations__.keys()
    assert alarm["source"].keys() == AlarmSource.__annotations__.keys()
    assert alarm["channels"][0].keys() == AlarmChannel.__annotations__.keys()


async def test_only_committed_alarms_are_read(kafka, name, where):
    await create_topic(kafka, name)
    async with AIOKafkaProducer(bootstrap_servers=kafka.bootstrap_servers, transactional_id=name) as producer:
        for index, end in enumerate([producer.commit_transaction, producer.abort_transaction] * 2):
            await producer.begin_transaction()
            await producer.send_and_wait(name, json.dumps(alarm_message(index=index)).encode())
            await end()
    assert await present(**where) == [0, 2]


async def test_foreign_messages_are_skipped_and_logged(kafka, name, where, caplog):
    foreign = [b"\xff", b"[]", None, {"id": "x"}, alarm_message() | {"channels": [1]}]
    extended = alarm_message() | {"schema_version": 2, "kind": "new", "added": 1}
    await produce(kafka, name, [("key", value) for value in [*foreign, extended]])
    assert [alarm async for alarm in read_alarms(follow=False, **where)] == [extended]
    assert f"Skipped the message at {name}[0] offset 0" in caplog.text


async def test_an_alarm_too_new_to_understand_stops_the_reader_unless_it_may_skip(kafka, name, where):
    await produce(kafka, name, [(None, {"id": "a", "series": "b", "schema_version": 2})])
    with pytest.raises(StreamcpdError, match=r"schema_version 2.*Upgrade"):
        await present(**where)
    reader = AlarmReader(ConnectionSettings(**where), follow=False, skip_newer=True)
    assert [alarm async for alarm in reader.read()] == []
    assert reader.skipped == 1


async def test_a_group_gets_again_the_alarm_whose_handling_failed(name, where, publish):
    await publish(1, 2, 3)
    with pytest.raises(ZeroDivisionError):
        async with contextlib.aclosing(read_alarms(group=name, **where)) as alarms:
            async for alarm in alarms:
                _ = 1 / (alarm["index"] - 2)
    assert await present(group=name, **where) == [2, 3]
    assert await present(group=name, **where) == []


async def test_a_group_that_began_at_the_end_misses_nothing_between_runs(name, where, publish):
    await publish(1)
    assert await present(group=name, start="latest", **where) == []
    await publish(2)
    assert await present(group=name, start="latest", **where) == [2]


async def test_a_member_that_joins_during_a_slow_handler_loses_nothing(kafka, name, where, publish):
    await create_topic(kafka, name, 2)
    await publish(1, 2, 3, partition=0)
    await publish(4, 5, 6, partition=1)
    async with contextlib.aclosing(read_alarms(group=name, **where)) as slow:
        first = await anext(slow)
        async with following(read_alarms(group=name, **where)) as other:
            await until(lambda: len(other) == 3)
            async with following(slow) as own:
                await until(lambda: len({first["index"], *own, *other}) == 6)
    assert first["index"] not in own


@pytest.mark.parametrize(("options", "old"), [({"only_new": True}, []), ({"tail": 2}, [2, 3])])
async def test_starting_near_the_end(where, publish, options, old):
    await publish(1, 2, 3)
    reader = AlarmReader(ConnectionSettings(**where), **options)
    async with following(reader.read()) as seen:
        await until(lambda: reader.state == "live")
        await publish(4)
        await until(lambda: 4 in seen)
    assert seen == [*old, 4]


async def test_it_waits_for_the_topic_and_follows_new_partitions(
    kafka, name, where, publish, caplog, monkeypatch
):
    monkeypatch.setattr(topic_probe, "PROBE_EVERY_SECONDS", 0.2)
    async with admin_of(kafka) as admin, following(read_alarms(start="latest", **where)) as seen:
        await until(lambda: f"Waiting for the topic '{name}'" in caplog.text)
        assert name not in await admin.list_topics()
        await publish(1)
        await until(lambda: seen)
        await admin.create_partitions({name: NewPartitions(2)})
        await asyncio.sleep(0.3)
        await publish(2, partition=1)
        await until(lambda: 2 in seen)
    assert seen == [1, 2]


async def test_mistakes_are_named(where):
    with pytest.raises(StreamcpdError, match="There is no topic"):
        await present(**where)
    with pytest.raises(SettingsError, match="Did you mean 'alarm_topic'"):
        read_alarms(alarm_topics="a", **where)
    with pytest.raises(SettingsError, match="earliest or latest"):
        read_alarms(start="new", **where)


async def test_the_command_follows_until_a_signal(kafka, name, publish, processes):
    await publish(1)
    flags = ["--bootstrap-servers", kafka.bootstrap_servers, "--alarm-topic", name]
    command = processes.start("alarms", *flags)
    command.wait_for('"index":1')
    await publish(2)
    command.wait_for('"index":2')
    assert command.stop(signal.SIGINT) == 0
    assert list(map(json.loads, command.output.splitlines())) == [alarm_message(index=n) for n in (1, 2)]
    assert "pressure 4 -> 4.5" in run_cli("alarms", *flags, "--no-follow", "--output", "table").stdout


@pytest.mark.parametrize("command", ["alarms", "simulate"])
def test_an_unreachable_broker_gives_a_message(command):
    with dead_address() as address:
        result = run_cli(command, "--bootstrap-servers", address)
    assert result.returncode == 1
    assert result.stderr.startswith(f"Error: Cannot reach Kafka at {address}: nothing accepts connections")
