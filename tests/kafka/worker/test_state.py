"""The state topic: what every version must open, and what it must refuse without harm."""

import json
import zlib
from base64 import b64decode
from pathlib import Path

import pytest
from aiokafka import TopicPartition

from benchmarks.kafka_rig import Fleet, metric
from streamcpd import SettingsError, StateError
from streamcpd.kafka.client.cluster import GroupOffset
from streamcpd.kafka.worker import state_format
from streamcpd.kafka.worker.resume import OUR_NOTE, Log, resume
from streamcpd.kafka.worker.state_format import Keys, Progress

SAVED_STATES = sorted(Path(__file__).with_name("saved_states").glob("*.json"))


def test_there_is_a_saved_state_of_the_present_version():
    assert f"v{state_format.VERSION}" in [path.stem.partition("-")[0] for path in SAVED_STATES]


@pytest.mark.parametrize("path", SAVED_STATES, ids=lambda path: path.stem)
async def test_a_saved_state_is_opened_and_needs_no_warm_up(path, rig, said, tmp_path):
    """Once released, a file in saved_states is never changed or removed."""
    saved = json.loads(path.read_text())
    config = tmp_path / "settings.toml"
    config.write_text(saved["settings"])
    group = rig.group(topic=saved["topic"], group=saved["group"], state_topic=f"state-{rig.topic}")
    group.name = saved["group"]
    await rig.create(saved["topic"])
    await rig.create(f"state-{rig.topic}", saved["partitions"], {"cleanup.policy": "compact"})
    records = [(home, b64decode(key), value and b64decode(value)) for home, key, value in saved["records"]]
    for home, key, value in records:
        await rig.send([(key, value)], home, f"state-{rig.topic}")
    await rig.send([(key.encode(), value.encode()) for key, value in saved["later"]], 0, saved["topic"])

    await group.run_through(saved["topic"], config=config)
    assert f"with {len(saved['series'])} series" in said("watching")[0]
    assert not said("settings_changed")
    found = {alarm["series"]: alarm["change_index"] for alarm in await group.alarms()}
    assert found == dict.fromkeys(saved["series"], pytest.approx(saved["readings"], abs=2))
    key = Keys(saved["group"], TopicPartition(saved["topic"], 0)).progress
    progress = state_format.read_progress(key, {key: value for _, key, value in records}[key])
    assert progress.position == progress.replay_from == saved["position"]


@pytest.mark.parametrize("partition", [3, state_format.MERGED])
def test_a_reader_of_the_whole_topic_finds_each_snapshot(partition):
    key = Keys("équipe", TopicPartition("sensors", partition)).of_series("pump/7")
    data = state_format.with_place((1, 2), b"snapshot") if partition == state_format.MERGED else b"snapshot"
    assert state_format.parse_key(key) == ("équipe", "sensors", partition, state_format.SERIES, "pump/7")
    assert state_format.snapshot_in(*state_format.series_record(key, 0, data)) == b"snapshot"
    assert state_format.parse_key(state_format.LAYOUT_KEY) is None


def resealed(data, seed=0):
    return data[:-4] + zlib.crc32(data[:-4], seed).to_bytes(4)


def flipped_bit(key, value):
    return key, value[:40] + bytes([value[40] ^ 1]) + value[41:]


def newer_value(key, value):
    return key, resealed(b"\x63" + value[1:], zlib.crc32(key))


def newer_key(key, value):
    return resealed(b"\x63" + key[1:]), value


def newer_snapshot(key, value):
    incarnation, snapshot = state_format.read_series(key, value)
    body = snapshot[:4] + b"\x63\x00" + snapshot[6:-4]
    return state_format.series_record(key, incarnation, body + zlib.crc32(body).to_bytes(4, "little"))


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (flipped_bit, "sensor-0-00000.* is damaged"),
        (lambda key, value: (b"stray", b"record"), "not written by streamcpd"),
        (newer_value, "version 99.*Upgrade"),
        (newer_key, "version 99.*Upgrade"),
        (newer_snapshot, "version 99.*Upgrade"),
    ],
)
async def test_state_that_cannot_be_read_stops_the_worker_and_is_left_intact(spoil, cause, rig, group):
    fleet = Fleet(1, 0)
    await rig.send(fleet.rounds(50))
    await group.run_through()
    [good] = [record for record in await rig.read(group.state_topic) if b"sensor-" in record.key]
    await rig.send([spoil(good.key, good.value)], good.partition, group.state_topic)
    await rig.send(fleet.rounds(50))
    before = await rig.ends(group.state_topic)
    with pytest.raises(StateError, match=f"(?s){group.state_topic}.*{cause}.*left as it is"):
        await group.worker().run()
    assert await rig.ends(group.state_topic) == before
    assert await group.offset(TopicPartition(rig.topic, 0)) == 50


async def test_a_topic_that_is_not_fit_for_state_is_refused(rig, group):
    await rig.create(f"{rig.topic}-deleting")
    with pytest.raises(SettingsError, match=r"cleanup\.policy=delete"):
        await group.worker(state_topic=f"{rig.topic}-deleting").run()
    await rig.create(f"{rig.topic}-used", 2, {"cleanup.policy": "compact"})
    await rig.send([(b"customer", b"17")], 1, f"{rig.topic}-used")
    with pytest.raises(StateError, match="holds other data"):
        await group.worker(state_topic=f"{rig.topic}-used").run()


async def test_groups_can_share_a_state_topic(rig):
    await rig.send(Fleet(2, 0).rounds(50))
    for _ in range(2):
        worker = await rig.group(state_topic=f"{rig.topic}-shared").run_through()
        assert metric(worker.metrics(), "messages_total") == 100


@pytest.mark.parametrize(
    ("group_offset", "log", "event", "resumed"),
    [
        (None, (0, 900), "group_offset_missing", (500, 300, 0)),
        (500, (400, 900), "replay_expired", (500, 400, 0)),
        (500, (0, 450), "log_truncated", (450, 450, 1)),
        (700, (0, 900), "state_behind", (500, 300, 0)),
    ],
)
def test_where_reading_goes_on_after_kafka_has_lost_something(group_offset, log, event, resumed):
    topic_id = b"\1" * 16
    offset = group_offset and GroupOffset(group_offset, OUR_NOTE)
    found = resume(Progress(500, 300, 0, topic_id, 7), offset, Log(topic_id, *log), 7, "earliest")
    assert [notice.event for notice in found.notices] == [event]
    assert found.progress[:3] == resumed
    assert found.is_doubtful == (event in ("log_truncated", "state_behind"))
