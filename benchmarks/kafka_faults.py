"""The worker's tests that are too slow for every run: old brokers, quotas, limits and an upgrade.

    python -m pytest benchmarks/kafka_faults.py

The workers are processes, so with PYTHONSAFEPATH=1 and PYTHONPATH set to another checkout, these tests and
tests/kafka/worker/test_trouble.py run that checkout's worker.
"""

import asyncio
import resource
import signal
import subprocess
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import psutil
import pytest
from aiokafka.protocol.api import Request, RequestStruct, Response
from aiokafka.protocol.types import Array, Boolean, Float64, Int16, Int32, Schema, String

from benchmarks.chaos import LARGE_MESSAGES
from benchmarks.kafka_partitions import watch_many
from benchmarks.kafka_rig import Fleet, Rig, dealt, findings, until, without_keys
from streamcpd.kafka.local_broker import LocalKafka

ZOOKEEPER_VERSION = "3.6.2"
FIRST_RELEASE = "bc12004"

_TEXT = String("utf-8")
_ENTITY = ("entity", Array(("type", _TEXT), ("name", _TEXT)))


class _QuotaResponse(Response):  # type: ignore[misc]
    API_KEY, API_VERSION = 49, 0
    SCHEMA = Schema(
        ("throttle_time_ms", Int32), ("entries", Array(("code", Int16), ("text", _TEXT), _ENTITY))
    )


class _QuotaRequest(RequestStruct):  # type: ignore[misc]
    API_KEY, API_VERSION, RESPONSE_TYPE = 49, 0, _QuotaResponse
    _CHANGES = ("changes", Array(("key", _TEXT), ("value", Float64), ("remove", Boolean)))
    SCHEMA = Schema(("entries", Array(_ENTITY, _CHANGES)), ("validate_only", Boolean))


class _LimitEveryProducer(Request[_QuotaRequest]):  # type: ignore[misc]
    API_KEY = 49

    def build(self, version: Any) -> Any:
        return version([([("client-id", None)], [("producer_byte_rate", 250_000.0, False)])], False)


@pytest.fixture(scope="module")
def kafka() -> Iterator[LocalKafka]:
    with LocalKafka() as broker:
        yield broker


async def test_two_workers_keep_their_partitions_through_a_message_of_16_mb(kafka: LocalKafka) -> None:
    async with Rig(kafka, 2, LARGE_MESSAGES) as rig:
        group = rig.group(session_timeout="3s")
        workers = [group.start(), group.start()]
        await until(lambda: all("Assigned 1 partition" in worker.output for worker in workers))
        assignments = [len(worker.lines("assigned")) for worker in workers]
        await rig.send([(b"huge", b"m v=1\n" * 2_700_000)])
        for partition, fleet in enumerate(Fleet(1, seed) for seed in range(2)):
            await rig.send(fleet.rounds(200), partition)
            fleet.levels += 12
            await rig.send(fleet.rounds(20), partition)
        await group.caught_up()
        assert [len(worker.lines("assigned")) for worker in workers] == assignments
        assert (len(await group.alarms()), len(await group.dead_letters())) == (2, 1)


async def test_a_zookeeper_broker_is_restarted_cleanly() -> None:
    fleet = Fleet(3, 0)
    with LocalKafka(version=ZOOKEEPER_VERSION) as kafka:
        async with Rig(kafka) as rig:
            worker = (group := rig.group(refresh_interval="10ms")).start()
            for _ in range(4):
                await rig.send(fleet.rounds(50))
                await worker.ready()
                await asyncio.to_thread(kafka.kill, cleanly=True)
                await asyncio.to_thread(kafka.restart)
            fleet.levels += 12
            await rig.send(fleet.rounds(15))
            await worker.ready()
            await group.caught_up()
            assert len(await group.alarms()) == 3


async def test_400_partitions_over_tls_with_the_systems_certificates() -> None:
    assert (await watch_many(400, rounds=200)).megabytes < 500


async def test_400_partitions_with_1024_files(kafka: LocalKafka) -> None:
    async with Rig(kafka, 400) as rig:
        await rig.send_shares([Fleet(1, seed).rounds(5) for seed in range(400)])
        worker = (group := rig.group()).start()
        psutil.Process(worker.process.pid).rlimit(resource.RLIMIT_NOFILE, (1024, 1024))
        await worker.said("assigned")
        await until(lambda: len(worker.lines("watching")) == 400 or worker.lines("partition_failed"))
        assert not worker.lines("partition_failed")
        await group.caught_up()


async def test_too_few_files_are_named(kafka: LocalKafka) -> None:
    async with Rig(kafka, 20) as rig:
        worker = rig.group().start()
        await worker.said("topic_created", 3)
        process = psutil.Process(worker.process.pid)
        await worker.said("assigned")
        process.rlimit(resource.RLIMIT_NOFILE, (3, 3))
        await asyncio.to_thread(kafka.restart)
        await until(lambda: "ulimit -n" in worker.output, lambda: worker.output)


async def test_a_quota_slows_the_commits_and_none_is_redone() -> None:
    fleets = [Fleet(1000, seed) for seed in range(12)]
    with LocalKafka() as kafka:
        async with Rig(kafka, 12) as rig:
            for partition, fleet in enumerate(fleets):
                await rig.send(fleet.rounds(120), partition)
                fleet.levels += 12
                await rig.send(fleet.rounds(10), partition)
            answer = await rig.patiently(lambda cluster: cluster.ask(0, _LimitEveryProducer()))
            assert answer.entries[0][0] == 0
            worker = (group := rig.group()).start()
            await worker.said("assigned")
            while worker.metric("alarms_total") < 12_000:
                assert not worker.lines("partition_failed")
                assert worker.get("/healthz")[0] == 200
                await asyncio.sleep(1)
            assert "producer_byte_rate" in worker.lines("throttled")[0]["message"]
            assert await worker.end() == 0
            files = kafka.data_folder().glob(f"{group.state_topic}-*/*.log")
            written = sum(file.stat().st_size for file in files)
            committed = sum(len(each.key) + len(each.value) for each in await rig.read(group.state_topic))
            print(f"{written:,} bytes of state written for {committed:,} committed")
            assert written < 1.1 * committed + (1 << 20)


async def test_a_broker_that_is_down_at_the_first_start_still_gets_its_replicas() -> None:
    with LocalKafka(nodes=3) as kafka:
        async with Rig(kafka) as rig:
            await asyncio.to_thread(kafka.kill, 2, cleanly=True)
            worker = (group := rig.group()).start()
            await until(lambda: len(worker.lines("topic_created")) == 3 or worker.lines("slow_start"))
            await asyncio.to_thread(kafka.restart, 2)
            await worker.ready()
            names = [group.state_topic, group.alarm_topic, group.dead_letter_topic]
            found = await rig.patiently(lambda cluster: cluster.describe(names))
            assert [topic.replicas for topic in found.values()] == [3, 3, 3]


@pytest.fixture(scope="module")
def first_release(tmp_path_factory: pytest.TempPathFactory) -> dict[str, str]:
    """The variables that make a worker process one of that release."""
    folder, root = tmp_path_factory.mktemp("release"), Path(__file__).parents[1]
    archive = subprocess.check_output(["git", "-C", root, "archive", FIRST_RELEASE, "streamcpd"])
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    return {"PYTHONSAFEPATH": "1", "PYTHONPATH": str(folder)}


@pytest.mark.parametrize("has_keys", [True, False], ids=["keyed", "unkeyed"])
@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL], ids=["stopped", "killed"])
async def test_a_group_of_the_first_release_goes_on(
    kafka: LocalKafka, first_release: dict[str, str], number: int, has_keys: bool
) -> None:
    fleet = Fleet(5, 0)

    async def send(rounds: int) -> None:
        messages = fleet.rounds(rounds)
        await rig.send_shares(dealt(messages, 5) if has_keys else dealt(without_keys(messages), 6))

    async with Rig(kafka, 6) as rig:
        old = (group := rig.group(session_timeout="3s")).start(env=first_release)
        await send(1200)
        fleet.levels[:2] += 12  # these two are saved with their alarms; a kill leaves the others unsaved
        await send(1800)
        await group.caught_up()
        await old.end(number)
        before = await group.alarms()
        assert {alarm["series"] for alarm in before} == {key.decode() for key in fleet.keys[:2]}

        fleet.levels += 30
        await send(15)  # fewer than a warm-up
        group.start()
        await group.caught_up()
        new = [alarm for alarm in findings(await group.alarms()) if alarm not in findings(before)]
        assert [alarm["series"].encode() for alarm in new] == fleet.keys
        assert {alarm["change_time"] for alarm in new} == {"2023-11-14T23:03:20.000000Z"}
        assert len(await group.alarms()) == len(before) + len(new)
