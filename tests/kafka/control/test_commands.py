"""`streamcpd mute` and `streamcpd reset`, with workers on real Kafka."""

import asyncio
import json
import signal

import pytest
from click.testing import CliRunner

from benchmarks.kafka_rig import FIRST_TIME_MS, Fleet, Rig, dealt, metric, until, without_keys
from streamcpd.cli.main import main
from streamcpd.kafka.client.producer import NotTaken
from streamcpd.kafka.control.records import Mute, Selection, key_of, value_of
from streamcpd.kafka.worker import intake
from streamcpd.kafka.worker.commit import ExactlyOnceWriter
from tests.kafka.worker.reference import stepped
from tests.support.broker import admin_of

FIRST, SECOND = "sensor-0-00000", "sensor-0-00001"


@pytest.fixture(autouse=True)
def no_settling(monkeypatch):
    monkeypatch.setattr("streamcpd.kafka.control.topic.SETTLE_SECONDS", 0)


async def cli(group, *arguments, status=0):
    flags = ["--bootstrap-servers", group.settings["bootstrap_servers"], "--group", group.name]
    result = await asyncio.to_thread(
        CliRunner().invoke, main, [arguments[0], *flags, *arguments[1:]], catch_exceptions=False
    )
    assert result.exit_code == status, result.output
    return result


def kinds(alarms):
    return [(alarm["series"], alarm["kind"]) for alarm in alarms]


async def test_a_mute_reaches_every_worker_outlasts_them_and_can_be_lifted(kafka, said):
    fleet = Fleet(2, 0)

    async def step():
        await rig.send_shares(dealt(stepped(fleet, 150), 2))
        await group.caught_up()

    async with Rig(kafka, 2) as rig:
        group = rig.group(commit_interval="20ms", merge_partitions="never")
        async with group.worker():
            await step()
        async with group.worker() as one, group.worker() as other:
            result = await cli(group, "mute", "sensor-*", "--for", "1h", "--reason", "new\x1b[2J seal")
            assert "matches 2 saved series" in result.stderr
            await until(lambda: len(said("muted")) == 2)
            await step()
            await until(
                lambda: sum(metric(each.metrics(), "muted_alarms_total") for each in (one, other)) == 2
            )
        planned = await cli(
            group, "mute", "sensr", "--from", "2h", "--until", "2999-01-01T00:00Z", "--reason", "x"
        )
        assert "no saved series matches" in planned.stderr
        listed = [json.loads(line) for line in (await cli(group, "mute", "--list")).stdout.splitlines()]
        assert [(each["id"], each["state"]) for each in listed] == [
            (result.stdout.strip(), "running"),
            (planned.stdout.strip(), "planned"),
        ]
        assert "new\\x1b[2J seal" in (await cli(group, "mute", "--output", "table")).stdout
        async with group.worker():
            await step()
            await cli(group, "mute", "--lift", listed[0]["id"])
            await until(lambda: said("mute_lifted"))
            await step()
        mark = {"id": listed[0]["id"], "reason": "new\x1b[2J seal", "until": listed[0]["until"]}
        assert [alarm.get("muted") for alarm in await group.alarms()] == [mark, mark, None] * 2
        assert "no mute nothing" in (await cli(group, "mute", "--lift", "nothing", status=1)).stderr


async def test_a_worker_that_is_behind_mutes_by_the_readings_time_and_passes_over_rubbish(rig, group, said):
    await group.run_through()
    fleet, start = Fleet(1, 0), 1000 * FIRST_TIME_MS
    past = Mute("past", Selection((FIRST,)), start + 100 * 10**6, start + 200 * 10**6, "maintenance")
    await rig.send([(b"stray", b"x"), (key_of(group.name, past), value_of(past))], 0, group.control_topic)
    await rig.send(fleet.rounds(150) + stepped(fleet, 150) + stepped(fleet, 20))
    await group.run_through()
    assert ["muted" in alarm for alarm in await group.alarms()] == [True, False]
    assert "offset 0" in said("unreadable_control")[0]


async def test_a_deleted_control_topic_is_made_again(rig, group, said):
    async with group.worker(), admin_of(rig.kafka) as admin:
        await admin.delete_topics([group.control_topic])
        await until(lambda: sum(group.control_topic in line for line in said("topic_created")) == 2)
        await rig.ends(group.control_topic)
        await cli(group, "mute", "*", "--for", "1h", "--reason", "x")
        await until(lambda: said("muted"))


async def test_a_mistyped_group_is_refused(group):
    await group.run_through()
    result = await cli(group, "reset", "x", "--group", "mistyped", status=1)
    assert "mistyped has no topic" in result.stderr and "These groups have one" in result.stderr


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("mute a --for 1h", "needs SERIES, --reason"),
        ("mute a --reason r --for 1h --until 2h", "either --for or --until"),
        ("mute a --reason r --for 5", "--for must be a time with a unit"),
        ("mute a --reason r --until tomorrow", "--until must be a date"),
        ("mute a --reason r --until 2020-01-01", "ended at"),
        ("mute a --reason r --from 2h --until 1h", "end after it starts"),
        ("mute a --list", "separate uses"),
        ("reset", "Name the series"),
    ],
)
def test_mistakes_are_refused_before_connecting(line, words):
    result = CliRunner().invoke(main, line.split(), catch_exceptions=False)
    assert result.exit_code and words in result.stderr


async def test_a_reset_is_done_once_and_a_kill_does_not_undo_it(rig, group, said):
    fleet = Fleet(2, 0)
    await rig.send(fleet.rounds(150) + stepped(fleet, 150))
    worker = group.start(session_timeout="2s")
    await group.caught_up()
    assert "2 saved series" in (await cli(group, "reset", "sensor-*", "--dry-run")).stderr
    await cli(group, "reset", FIRST, "elsewhere")
    await worker.said("series_reset")
    await rig.send(stepped(fleet, 150))  # a new sensor in place of the first; a fault in the second
    await group.caught_up()
    await worker.end(signal.SIGKILL)
    await rig.send(stepped(fleet, 20))
    await group.run_through()
    alarms = await group.alarms()
    assert kinds(alarms) == [(FIRST, "level"), (FIRST, "reset"), (FIRST, "level"), *[(SECOND, "level")] * 3]
    assert [alarm["change_index"] for alarm in alarms] == [150, 300, 150, 150, 300, 450]
    assert not said("series_reset")


@pytest.mark.parametrize("partitions", [1, 3], ids=["keyed", "merged"])
async def test_a_stopped_worker_resets_between_the_old_sensor_and_the_new(kafka, partitions):
    fleet = Fleet(2, 0)

    async def send(messages):
        await rig.send_shares(dealt(without_keys(messages), partitions))

    async with Rig(kafka, partitions) as rig:
        group = rig.group(merge_wait="100ms")
        await send(fleet.rounds(100))
        await group.run_through()
        await send(fleet.rounds(50) + stepped(fleet, 150))
        await cli(group, "reset", FIRST)
        await send(stepped(fleet, 150) + stepped(fleet, 20))
        await group.run_through()
        async with group.worker(merge_wait="100ms") as worker:
            await cli(group, "reset", SECOND, "--topic", "another")
            await cli(group, "reset", SECOND)  # with no message after it
            await until(lambda: metric(worker.metrics(), "reset_series_total") == 1)
        alarms = await group.alarms()
    assert [alarm["change_index"] for alarm in alarms] == [150, 300, 150, 150, 300, 450, 470]
    assert [place for place, alarm in enumerate(alarms) if alarm["kind"] == "reset"] == [1, 6]


async def test_a_reset_that_is_cut_short_is_finished_and_announced_once(rig, group, monkeypatch):
    fleet, write, written = Fleet(3, 0), ExactlyOnceWriter.write, []

    async def fail_after_the_first_reset(writer, commit):
        await write(writer, commit)
        if not written and any(each.alarm.kind == "reset" for each in commit.alarms):
            written.append(len(commit.alarms))
            raise NotTaken("it was lost")

    await rig.send(fleet.rounds(150) + stepped(fleet, 150))
    await group.run_through()
    await cli(group, "reset", "*")
    await rig.send(stepped(fleet, 150))
    monkeypatch.setattr(intake, "RESETS_AT_ONCE", 1)
    monkeypatch.setattr("streamcpd.kafka.worker.commit_gate.COMMIT_BYTES", 1)
    monkeypatch.setattr(ExactlyOnceWriter, "write", fail_after_the_first_reset)
    await group.run_through()
    assert written[0] < 3
    assert [alarm["kind"] for alarm in await group.alarms()] == ["level", "reset"] * 3


async def test_a_replaced_sensor_that_never_sends_falls_silent(rig, group):
    await rig.send(Fleet(1, 0).rounds(50))
    async with group.worker(silence_after="300ms") as worker:
        await until(lambda: metric(worker.metrics(), "alarms_total") == 1)
        await cli(group, "reset", FIRST)
        await until(lambda: metric(worker.metrics(), "alarms_total") == 3)
    alarms = await group.alarms()
    assert [alarm["kind"] for alarm in alarms] == ["silence", "reset", "silence"]
    assert len({alarm["id"] for alarm in alarms}) == 3
