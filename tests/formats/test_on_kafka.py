"""Formats against a real broker and a real worker, with producers that are not ours."""

import asyncio
import csv
import json
import os
import shutil
import subprocess
import time

import msgpack
import pytest

from benchmarks.kafka_rig import Rig
from streamcpd.formats.messages import MessageDecoder
from streamcpd.settings.reading import ReadingSettings
from tests.formats.helpers import NEW_YEAR, alarms_in, cli, detect, plain, stamp, steps, without
from tests.formats.libraries import Instrumented, sparkplug
from tests.formats.registry_mock import PUMP, avro, framed
from tests.support.alarms import until
from tests.support.broker import admin_of, consume, dead_address
from tests.support.processes import run_cli


@pytest.fixture
async def rig(kafka):
    async with Rig(kafka) as made:
        yield made


def installed(program):
    found = shutil.which(program, path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")
    if not found and not os.environ.get("CI"):
        pytest.skip(f"{program} is not installed")
    assert found, f"{program} is not installed"
    return found


async def on(kafka, *arguments):
    """A command that has an event loop of its own."""
    return await asyncio.to_thread(run_cli, *arguments, "--bootstrap-servers", kafka.bootstrap_servers)


def skab_like():
    names = "datetime;Accelerometer1RMS;Current;Volume Flow RateRMS;anomaly;changepoint\r\n"
    return names + "".join(
        f"{stamp(NEW_YEAR + at)};{a};{b};{c};{at // 100 % 2}.0;{at % 100 == 0:d}.0\r\n"
        for at, (a, b, c) in enumerate(steps(700, 3))
    )


def wisdm_like():
    rows = enumerate(steps(700, 3, seed=1, level=0))
    return "Time,X1,X2,X3,Label\n" + "".join(f"{at},{a / 3},{b},{c},{at // 100}\n" for at, (a, b, c) in rows)


def as_number(cell):
    return json.loads(cell) if " " not in cell else cell


@pytest.mark.parametrize(
    ("text", "delimiter"), [(skab_like(), ";"), (wisdm_like(), ",")], ids=["skab", "wisdm"]
)
async def test_a_file_published_by_kcat_gives_the_alarms_of_detect(rig, write, text, delimiter):
    rows = csv.DictReader(text.splitlines(), delimiter=delimiter)
    lines = "".join(json.dumps({name: as_number(cell) for name, cell in row.items()}) + "\n" for row in rows)
    command = [installed("kcat"), "-P", "-b", rig.kafka.bootstrap_servers, "-t", rig.topic]
    await asyncio.to_thread(subprocess.run, command, input=lines.encode(), check=True, timeout=60)
    await (group := rig.group()).run_through()

    found, expected = await group.alarms(), detect(write(text))
    differing = ["id", "source"] + ["time", "change_time"] * (expected[0]["time"] is None)
    assert without(found, *differing) == without(expected, *differing) and len(found) >= 4
    assert [alarm["source"]["offset"] for alarm in found] == [alarm["source"]["offset"] for alarm in expected]
    assert await group.dead_letters() == []


COLLECTD = """
Hostname "rig"
BaseDir "{folder}"
PIDFile "{folder}/pid"
Interval 0.05
LoadPlugin cpu
LoadPlugin interface
LoadPlugin load
LoadPlugin memory
LoadPlugin uptime
LoadPlugin write_kafka
<Plugin write_kafka>
  Property "metadata.broker.list" "{broker}"
  <Topic "{topic}">
    {option}
  </Topic>
</Plugin>
"""


@pytest.mark.parametrize("option", ["", "StoreRates false"], ids=["defaults", "totals"])
async def test_collectd_feeds_the_worker_on_defaults(rig, processes, tmp_path, option):
    config = tmp_path / "collectd.conf"
    config.write_text(
        COLLECTD.format(folder=tmp_path, broker=rig.kafka.bootstrap_servers, topic=rig.topic, option=option)
    )
    collectd = processes.start("-f", "-C", config, program=[installed("collectd")])
    await consume(rig.kafka, rig.topic, at_least=500)
    collectd.stop()
    records = await rig.read(rig.topic)
    worker = (group := rig.group()).start()
    await worker.ready()
    await group.caught_up()
    assert worker.metric("readings_total") == len(records) and await worker.end() == 0
    assert await group.dead_letters() == []

    newest = {one.series: one for one in plain(MessageDecoder(ReadingSettings()).decode(records).readings)}
    assert list(newest["rig/load/load"].values) == ["shortterm", "midterm", "longterm"]
    assert newest["rig/load/load"].time == pytest.approx(time.time(), abs=600)
    assert list(newest["rig/interface-lo/if_octets"].values) == (["rx/s", "tx/s"] if option else ["rx", "tx"])


async def dumped(rig):
    command = [installed("kcat"), "-C", "-e", "-J", "-b", rig.kafka.bootstrap_servers, "-t", rig.topic]
    return (
        await asyncio.to_thread(subprocess.run, command, capture_output=True, check=True, timeout=60)
    ).stdout


def as_heard_by_rtl_433(folder, rows):
    """It decodes the bits of Nexus thermometers: an id, a channel, tenths of a degree and humidity."""
    codes = [f"{{36}}{id:02x}{7 + channel:x}{round(10 * x):03x}f2d" * 4 for id, channel, x in rows]
    (folder / "codes").write_text("\n".join(codes) + "\n")
    command = [installed("rtl_433"), "-c", os.devnull, "-R", "19", "-F", "json", "-y", f"@{folder / 'codes'}"]
    return subprocess.run(command, capture_output=True, check=True, timeout=60).stdout.splitlines()


async def test_real_producers_share_a_topic_and_its_dump_gives_the_worker_s_alarms(rig, write, tmp_path):
    """Of each producer's two sensors the first steps, and the second stays at another level."""
    pairs = [(a, b) for [a], [b] in zip(steps(220), steps(140, seed=1, level=70) * 2, strict=False)]
    rows = [(0xB5, 1 + n, x) for pair in pairs for n, x in enumerate(pair)]
    messages = [(b"rtl_433/events", line) for line in as_heard_by_rtl_433(tmp_path, rows)]
    hosts = [Instrumented(name) for name in ("east", "west")]
    gauges = [host.meter.create_gauge("hw.temperature") for host in hosts]
    for second, pair in enumerate(pairs):
        for name, host, gauge, x in zip(("east", "west"), hosts, gauges, pair, strict=True):
            metric = (None if second else "Temperature", 1, "DOUBLE", x)
            gauge.set(x)
            messages += [
                sparkplug("DDATA" if second else "DBIRTH", name, [metric], second),
                (None, host.request().SerializeToString()),
                (b"gateway-1", msgpack.packb({"sensor_id": name, "ts": NEW_YEAR + second, "temp": x})),
            ]
    await rig.send(messages)
    await (group := rig.group()).run_through()

    found = await group.alarms()
    assert [(alarm["series"], alarm["channels"][0]["name"]) for alarm in found] == [
        ("east", "temp"),
        ("hw.temperature,host.name=east", "hw.temperature"),
        ("plant/edge/east", "Temperature"),
        ("rtl_433/events/1/181/Nexus-TH", "temperature_C"),
    ]
    assert all(148 < alarm["change_index"] <= 150 for alarm in found) and await group.dead_letters() == []
    from_dump = sorted(detect(write(await dumped(rig))), key=lambda alarm: alarm["series"])
    assert without(from_dump, "id", "source") == without(found, "id", "source")


async def test_the_worker_logs_its_plan_and_counts_a_mix_that_inspect_shows_too(rig):
    rows = enumerate(steps(140))
    await rig.send([(b"hall", b'{"kiln":"k%d","temp":%f}' % (n % 2, x + n % 2 * 90)) for n, [x] in rows])
    worker = rig.group().start()
    await worker.said("mixed_series")
    assert "Series: the key" in worker.lines("reading_plan")[0]["message"]
    assert "series_field=@key,kiln" in worker.lines("mixed_series")[0]["message"]
    assert worker.metric("reading_warnings_total", kind="mixed_series") >= 1
    assert "series_field=@key,kiln" in (await on(rig.kafka, "inspect", "--topic", rig.topic)).stdout


async def test_a_registry_that_is_down_delays_readings_and_dead_letters_none(rig, registry):
    rows = [{"ts": (NEW_YEAR + at) * 1000, "value": value} for at, [value] in enumerate(steps())]
    old, new = registry.add(PUMP), registry.add(PUMP | {"doc": "The next version."})
    await rig.send([(b"pump", avro(old, PUMP, row)) for row in rows[:100]])
    registry.trouble = "hang up"
    worker = (group := rig.group(schema_registry_url=registry.url, commit_interval="20ms")).start()
    await worker.said("registry_unavailable")
    registry.trouble = None
    await group.caught_up()

    registry.trouble, asked = (503, "<html>Bad gateway</html>"), len(registry.requests)
    await rig.send([*((b"pump", avro(new, PUMP, row)) for row in rows[100:]), (b"pump", framed(99, b"\0"))])
    await until(lambda: len(registry.requests) >= asked + 2)
    assert worker.metric("readings_total") == 100 and worker.get("/healthz")[0] == 200
    assert await group.alarms() == await group.dead_letters() == []
    registry.trouble = None
    await group.caught_up()
    assert await worker.end() == 0

    decoder = MessageDecoder(ReadingSettings.of({"schema_registry_url": registry.url}))
    expected = alarms_in((await decoder.decode_fetching(await rig.read(rig.topic))).readings)
    assert without(await group.alarms(), "id", "source") == without(expected, "id", "source") != []
    [letter] = await group.dead_letters()
    assert dict(letter.headers)["streamcpd.reason"] == b"unknown_schema"


async def state_of(rig):
    async with admin_of(rig.kafka) as admin:
        return (
            set(await admin.list_topics()),
            set(await admin.list_consumer_groups()),
            await rig.ends(rig.topic),
        )


async def test_inspect_shows_a_topic_and_leaves_no_trace(kafka):
    async with Rig(kafka, partitions=2) as rig:
        lines = [(None, f"pump,site=a bar={n}.5 {NEW_YEAR + 10 * n}".encode()) for n in range(40)]
        await rig.send([(b"k", b"too old to be sampled")] * 100 + lines[::2], 0)
        await rig.send([*lines[1::2], (b"k", b"\x08\x01"), (b"k", None)], 1)
        await rig.send([(b"fan", b'{"rpm":900,"seq":1}')] * 2, 0)
        before = await state_of(rig)
        result = await on(kafka, "inspect", "--topic", rig.topic, "--sample", 44)
        missing = await on(kafka, "inspect", "--topic", rig.topic + "x")
        after = await state_of(rig)
    assert after[0] <= before[0] and after[1] <= before[1] and after[2] == before[2]
    said = " ".join(result.stdout.split())
    for words in (
        "format: influx (40 readings); json (2 readings)",
        "not watched: seq (an id)",
        "the newest 44 messages of 2 partitions; 1 are empty or tombstones",
        "42 of 2 series: pump,site=a, fan",
        "bar: 0.5 to 39.5",
        "refused: 1 (protobuf). Partition 1, offset 20",
    ):
        assert words in said, result.stderr
    assert missing.returncode == 1 and f"Did you mean '{rig.topic}'?" in missing.stderr


async def test_replay_gives_the_worker_the_alarms_of_detect(rig, name, write):
    rows = [
        f"{stamp(NEW_YEAR + at, '%d.%m.%Y %T')};{sensor};{'' if at == 7 else str(value).replace('.', ',')}\n"
        for seed, sensor in enumerate(['"""Kühler"""', "{x}", "17"])
        for at, [value] in enumerate(steps(seed=seed))
    ]
    path = write(("Zeit;Sensor;Druck\n" + "".join(rows)).encode("cp1252"))
    result = await on(rig.kafka, "replay", path, "--topic", name, "--partitions", 3)
    assert f"Published 1,350 readings to {name}." in result.stderr and len(await rig.ends(name)) == 3
    await (group := rig.group(topic=name)).run_through(name)
    expected = sorted(detect(path), key=lambda alarm: alarm["series"])
    assert without(await group.alarms(), "id", "source") == without(expected, "id", "source")
    assert len(expected) >= 6 and await group.dead_letters() == []


async def test_replay_keeps_to_the_times_and_says_what_the_worker_needs(rig, write):
    path = write("ts,id\n" + "".join(f"{NEW_YEAR + 60 * at},{at}\n" for at in (0, 1, 4)))
    result = await on(rig.kafka, "replay", path, "--topic", rig.topic, "--speed", 200, "--fields", "id")
    first, second, third = (record.timestamp for record in await rig.read(rig.topic))
    assert first <= second < third and third - second > 100  # 900 ms, unless the second was held up
    assert "Give the worker --fields id." in result.stderr


def test_replay_cannot_pace_a_file_with_no_times(write):
    result = cli("replay", write("v\n1\n"), "--topic", "t", "--speed", 1)
    assert result.exit_code == 1 and "no times to keep to" in result.stderr


@pytest.mark.parametrize("command", ["inspect", "replay"])
def test_an_unreachable_broker_is_named(command, write):
    with dead_address() as address:
        file = [write("v\n1\n")] * (command == "replay")
        result = cli(command, *file, "--topic", "t", "--bootstrap-servers", address)
    assert result.exit_code == 1 and address in result.stderr
