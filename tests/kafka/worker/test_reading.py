"""What goes in and what comes out, with the worker in this process."""

import csv
import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import orjson
import pytest
from aiokafka import AIOKafkaProducer

from benchmarks.kafka_rig import FIRST_TIME_MS, Fleet, metric, until
from tests.kafka.worker.reference import engine_alarms
from tests.support.broker import produce
from tests.support.processes import run_cli


def table_messages(key, names, table):
    rows = enumerate(table.tolist())
    return [
        (key, orjson.dumps({"ts": FIRST_TIME_MS + 1000 * n, **dict(zip(names, row, strict=True))}))
        for n, row in rows
    ]


async def test_several_topics_give_the_alarms_of_the_engine(rig, group):
    other = f"{rig.topic}-vibration"
    await rig.create(other, 2)
    axes = np.random.default_rng(0).normal(size=(400, 3))
    axes[200:, 1] += 12
    scalars, vectors = Fleet(5, 0, 200).rounds(400), table_messages(b"motor", "xyz", axes)
    await rig.send(scalars)
    await rig.send(vectors, 1, other)
    await group.run_through(rig.topic, other, topic=[rig.topic, other])
    assert await group.alarms() == engine_alarms(rig.topic, scalars) + engine_alarms(other, vectors, 1)
    assert all(
        record.key.decode() == orjson.loads(record.value)["series"]
        for record in await rig.read(group.alarm_topic)
    )


def made_up_file(folder):
    table = np.random.default_rng(1).normal(size=(900, 2))
    table[300:600, 0] += 12
    np.savetxt(folder / "rig.csv", table, delimiter=",", header="flow,pressure", comments="")
    return folder / "rig.csv"


def public_files():
    data = Path(os.environ.get("STREAMCPD_DATA", "-"))
    return [*data.glob("paper/wisdm.csv"), *sorted(data.glob("skab/**/*.csv"))[:1]]


@pytest.mark.parametrize("path", [None, *public_files()], ids=lambda path: path.name if path else "made-up")
async def test_a_file_sent_by_another_client_gives_the_alarms_of_detect(path, rig, group, tmp_path):
    if not shutil.which("kcat") and not os.environ.get("CI"):
        pytest.skip("kcat is not installed.")
    path = path or made_up_file(tmp_path)
    lines = path.read_text().splitlines()
    rows = csv.DictReader(lines, delimiter=";" if ";" in lines[0] else ",")
    sent = b"".join(b"rig\t%s\n" % orjson.dumps(row) for row in rows)
    kcat = ["kcat", "-P", "-b", rig.kafka.bootstrap_servers, "-t", rig.topic, "-K", "\t", "-z", "zstd"]
    subprocess.run(kcat, input=sent, check=True)  # noqa: ASYNC221
    await group.run_through()

    def findings(alarms):
        return [
            [alarm[name] for name in ("index", "change_index", "statistic", "channels")] for alarm in alarms
        ]

    in_file = findings(map(orjson.loads, run_cli("detect", path).stdout.splitlines()))
    assert in_file
    assert findings(await group.alarms()) == in_file


async def test_every_codec_is_read_and_aborted_readings_are_not(rig, group):
    fleet, messages = Fleet(3, 0, 150), []
    for codec in ("gzip", "snappy", "lz4", "zstd"):
        options = {"compression_type": codec, "transactional_id": rig.topic, "retry_backoff_ms": 10}
        async with AIOKafkaProducer(bootstrap_servers=rig.kafka.bootstrap_servers, **options) as producer:
            await producer.begin_transaction()
            await producer.send_and_wait(rig.topic, b"1e9", fleet.keys[0])
            await producer.abort_transaction()
            async with producer.transaction():
                for key, value in (part := fleet.rounds(100)):
                    await producer.send(rig.topic, value, key)
        messages += part
    worker = await group.run_through()
    assert metric(worker.metrics(), "messages_total") == len(messages)
    found, expected = await group.alarms(), engine_alarms(rig.topic, messages)
    assert [(a["index"], a["channels"]) for a in found] == [(a["index"], a["channels"]) for a in expected]


async def test_arl_can_be_a_time(rig, group):
    messages = Fleet(3, 0, 150).rounds(300)
    await rig.send(messages)
    await group.run_through(arl="30d")
    found = await group.alarms()
    assert found == engine_alarms(rig.topic, messages, arl="30d")
    assert found != engine_alarms(rig.topic, messages, arl="10m")


async def test_the_cross_basis_finds_a_change_of_correlation_alone(rig):
    common, own = np.random.default_rng(0).normal(size=(2, 1200))
    correlation = np.where(np.arange(1200) < 800, 0.95, -0.95)
    pair = np.column_stack([common, correlation * common + np.sqrt(1 - correlation**2) * own])
    await rig.send(table_messages(b"pump", ["inlet", "outlet"], pair))
    plain, cross = rig.group(), rig.group(basis="cross")
    await plain.run_through()
    await cross.run_through()
    assert await plain.alarms() == []
    [alarm] = await cross.alarms()
    assert alarm["kind"] == "correlation"
    assert 800 <= alarm["index"] < 900


async def test_bad_messages_become_dead_letters_and_stop_nothing(rig, group, said):
    nested = b'{"a":' * 40 + b"1" + b"}" * 40
    wide = orjson.dumps({f"c{number}": 1.5 for number in range(300)})
    bad = {
        "invalid_json": (b"a", b'{"value": \x1b[2J'),
        "too_deep": (b"b", nested),
        "too_many_channels": (b"c", wide),
        "key_too_long": (b"k" * 2000, b"1.5"),
        "no_numbers": (None, b'{"status": "fine"}'),
        "too_many_series": (b"fourth", b"1.5"),
    }
    good = Fleet(3, 0, 150).rounds(300)
    messages = [*good[:450], *list(bad.values()) * 20, *good[450:]]
    await rig.send(messages)
    worker = await group.run_through(max_series=3)
    assert await group.alarms() == engine_alarms(rig.topic, messages, max_series=3)

    letters = await group.dead_letters()
    assert [(letter.key, letter.value) for letter in letters] == list(bad.values()) * 20
    for offset, (letter, reason) in enumerate(zip(letters, list(bad) * 20, strict=True), 450):
        about = {name.removeprefix("streamcpd."): value.decode() for name, value in letter.headers}
        source = {"topic": rig.topic, "partition": "0", "offset": str(offset), "group": group.name}
        assert about.items() >= {"reason": reason, **source}.items()
        assert about["detail"].isprintable()
    assert metric(worker.metrics(), "dead_letters_total", reason="too_deep") == 20
    assert len(said("dead_letter")) == len(bad)


async def test_a_dead_letter_keeps_its_headers_or_is_cut_to_fit(rig, group):
    await rig.create(group.dead_letter_topic, configs={"max.message.bytes": "10000"})
    huge = b"{" + os.urandom(50_000)
    await produce(
        rig.kafka, rig.topic, [("a", b"{"), ("b", huge)], headers=[("trace", b"17"), ("none", None)]
    )
    await group.run_through()
    whole, cut = await group.dead_letters()
    assert list(whole.headers[:2]) == [("trace", b"17"), ("none", None)]
    assert len(cut.value) > 8000
    assert huge.startswith(cut.value)
    assert dict(cut.headers)["streamcpd.cut_from"] == b"50001"


async def test_a_series_raises_one_alarm_when_it_falls_silent_and_one_when_it_resumes(rig, group):
    fleet = Fleet(1, 0)
    await rig.send(fleet.rounds(50))
    async with group.worker(silence_after="300ms") as worker:
        await until(lambda: metric(worker.metrics(), "alarms_total", kind="silence"))
    async with group.worker(silence_after="300ms") as worker:
        await rig.send([(b"witness", b"1")])  # once this one is silent, the first has been looked at again
        await until(lambda: metric(worker.metrics(), "alarms_total"))
        await rig.send(fleet.rounds(1))
        await until(lambda: metric(worker.metrics(), "alarms_total") == 3)
    name = fleet.keys[0].decode()
    found = [(alarm["kind"], alarm["series"], alarm["index"]) for alarm in await group.alarms()]
    assert found == [
        ("silence", name, 49),
        ("resumed", name, 50),
        ("silence", name, 50),
        ("silence", "witness", 0),
    ]


async def test_idle_series_expire_from_the_state_topic_too(rig, group, said):
    await rig.send(Fleet(4, 0).rounds(50))
    await group.run_through()
    async with group.worker(expire_after="300ms") as worker:
        await until(lambda: metric(worker.metrics(), "expired_series_total") == 4)
    history = [record for record in await rig.read(group.state_topic) if b"sensor-" in record.key]
    assert [record.value is None for record in history] == [False] * 4 + [True] * 4
    await group.run_through()
    assert "with 0 series" in said("watching")[-1]


async def test_a_series_split_over_partitions_is_reported(rig, group, said):
    topic = f"{rig.topic}-split"
    await rig.create(topic, 2)
    for partition in (0, 1):
        await rig.send([(b"pump", b"1.5")], partition, topic)
    await group.run_through(topic, topic=topic)
    assert "'pump' also arrives on partition" in said("series_split")[0]
