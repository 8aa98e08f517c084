"""The ledger's promise, in memory: whichever commit is the last, no alarm is lost or repeated."""

import random
from collections import namedtuple
from types import SimpleNamespace

import pytest
from aiokafka import TopicPartition

from benchmarks.kafka_rig import Fleet
from streamcpd.engine.engine import Engine
from streamcpd.formats.messages import MessageDecoder
from streamcpd.formats.plan.memory import Memory
from streamcpd.kafka.client.metadata import NO_ID
from streamcpd.kafka.worker import ledger as ledger_module
from streamcpd.kafka.worker import state_topic
from streamcpd.kafka.worker.ledger import Ledger
from streamcpd.kafka.worker.state_format import Keys, Progress
from streamcpd.settings.load import Settings
from tests.kafka.worker.reference import engine_alarms, records_of

KEYS = Keys("group", TopicPartition("in", 0))
Stored = namedtuple("Stored", "key value")


async def restored(log):
    saved, engine = {key: Stored(key, value) for key, value in log}, Engine(Settings(), "in", 0)
    progress = state_topic.pop_progress(saved, KEYS) or Progress(0, 0, 0, NO_ID, 0)
    await state_topic.restore(engine, memory := Memory(), state_topic.states_in(saved, KEYS), 0)
    return Ledger(engine, memory, KEYS, progress, checkpoint_interval=3600)


def feed(ledger, records, now=0, size=0, seconds=0):
    readings = MessageDecoder(Settings().reading).decode(records).readings
    ledger.add_alarms(ledger.engine.process(readings, now).alarms)
    ledger.advance(records[-1].offset + 1, size, seconds)


@pytest.mark.parametrize("seed", range(20))
async def test_a_crash_after_any_commit_gives_the_same_alarms(seed, monkeypatch):
    chance = random.Random(seed)
    monkeypatch.setattr(ledger_module, "COMMIT_BYTES", chance.choice([1, 5000, 1 << 20]))
    messages = Fleet(12, seed, 150).rounds(500)
    records, log, published, crashes = records_of(messages), [], [], 0
    ledger = await restored(log)
    while True:
        if chunk := records[ledger.cursor : ledger.cursor + chance.randint(1, 400)]:
            feed(ledger, chunk)
        if chance.random() < 0.15:
            ledger.begin_checkpoint()
        if chance.random() < 0.6:
            commit = ledger.take(ledger_module.COMMIT_BYTES if chance.random() < 0.8 else 0)
            if commit:
                log += [*commit.states, commit.progress]
                published += commit.alarms
            elif not chunk:
                break
        if crashes < 12 and chance.random() < 0.2:
            ledger, crashes = await restored(log), crashes + 1
    assert crashes
    in_series_order = sorted(published, key=lambda alarm: alarm.series)
    assert [alarm.id for alarm in in_series_order] == [alarm["id"] for alarm in engine_alarms("in", messages)]


async def test_no_replay_revives_a_series_whose_tombstone_is_out(monkeypatch):
    monkeypatch.setattr(ledger_module, "COMMIT_BYTES", 1)
    records = records_of([(b"old", b"1"), (b"a", b"1"), (b"b", b"1"), (b"c", b"1")])
    ledger, log, month = await restored([]), [], 31 * 86_400 * 10**6
    feed(ledger, records[:1])
    feed(ledger, records[1:], now=month)
    assert ledger.expire(month) == 1
    while commit := ledger.take(ledger_module.COMMIT_BYTES):
        log += [*commit.states, commit.progress]
        if (KEYS.of_series("old"), None) in log:
            assert (await restored(log)).cursor == len(records)
    assert (KEYS.of_series("old"), None) in log


async def test_a_checkpoint_waits_for_its_turn_but_not_for_ever(monkeypatch):
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(ledger_module, "time", SimpleNamespace(monotonic=lambda: clock.now))
    records, ledger = records_of([(b"a", b"1")] * 2), await restored([])
    for record in records:
        feed(ledger, [record], size=10**6, seconds=10)
        for wait, has_begun in ((0, False), (4, False), (1, True)):
            clock.now += wait
            ledger.checkpoint_if_due(patience=5)
            assert ledger.is_checkpointing == has_begun
        ledger.take(ledger_module.COMMIT_BYTES)
        assert ledger.progress.replay_from == record.offset + 1


async def test_checkpoints_cost_at_most_twice_the_bytes_read(monkeypatch):
    monkeypatch.setattr(ledger_module, "CHECKPOINT_SECONDS", 0)
    messages = Fleet(50, seed=0).rounds(400)
    records, ledger = records_of(messages), await restored([])
    read = written = 0
    for start in range(0, len(records), 50):
        size = sum(len(key) + len(value) for key, value in messages[start : start + 50])
        feed(ledger, records[start : start + 50], size=size)
        ledger.checkpoint_if_due()
        commit = ledger.take(ledger_module.COMMIT_BYTES)
        read += size
        written += sum(len(key) + len(value) for key, value in [*commit.states, commit.progress])
        assert written <= 2 * read
    assert ledger.progress.replay_from > len(records) // 2


async def test_the_groups_offset_holds_up_an_alarm_once_a_second_at_most_and_follows_it(monkeypatch):
    clock = SimpleNamespace(monotonic=lambda: now)
    now = 0.0
    monkeypatch.setattr(ledger_module, "time", clock)
    ledger, records = await restored([]), records_of(Fleet(12, 0, 150).rounds(500))

    def until_an_alarm():
        while not ledger.is_urgent:
            feed(ledger, records[ledger.cursor : ledger.cursor + 12])
        return ledger.take(0)

    assert until_an_alarm().offsets == {0: ledger.cursor}
    assert until_an_alarm().offsets == {}
    now += ledger_module.OFFSET_SECONDS
    assert until_an_alarm().offsets == {0: ledger.cursor}
    assert until_an_alarm().offsets == {}
    assert ledger.take(0).offsets == {0: ledger.cursor}
    assert ledger.take(0) is None
