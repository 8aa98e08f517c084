import json
import time

import numpy as np
import pytest

from streamcpd.simulation import KINDS
from streamcpd.simulation.pacing import paced
from streamcpd.simulation.score import score
from streamcpd.simulation.sensors import MODELS, Change, simulate
from tests.support.broker import consume
from tests.support.processes import run_cli


def channel_of(rounds, series, channel):
    return np.array([dict(each.readings)[series][channel] for each in rounds])


@pytest.mark.parametrize("kind", MODELS)
def test_the_readings_change_where_the_truth_says_and_nowhere_else(kind):
    rounds = list(simulate([kind], 2, 3000, 1000, seed=5))
    changes = [change for each in rounds for change in each.changes]
    assert len(changes) in ([0] if kind == "steady" else [4, 5, 6])
    for change in changes:
        for channel in MODELS[kind].channels:
            values, at = channel_of(rounds, change.series, channel), change.change_index
            before, after = values[at - 250 : at], values[at : at + 250]
            moved = {
                "level": (after.mean() - before.mean()) / max(before.std(), after.std()) / 2.5,
                "spread": np.log(after.std() / before.std()) / np.log(2.5),
            }
            if channel == change.channel:
                assert moved.pop(change.kind) * (1 if change.direction == "up" else -1) > 1
            assert all(abs(size) < 0.3 for size in moved.values())


@pytest.mark.parametrize(("kind", "held_high"), [("cycling", False), ("daily", True)])
def test_a_routine_stops_and_starts_where_the_truth_says(kind, held_high):
    rounds = list(simulate([kind], 1, 1500, 500, seed=5))
    fault, recovery = (change for each in rounds for change in each.changes)
    values = channel_of(rounds, fault.series, fault.channel)
    is_held = (values > values.max() / 2) == held_high
    assert is_held[fault.change_index : recovery.change_index].all()
    assert not is_held[recovery.change_index]
    for healthy in is_held[: fault.change_index], is_held[recovery.change_index :]:
        assert 0.4 < healthy.mean() < 0.7


def test_the_seed_alone_decides():
    first, again, other = (list(simulate(KINDS, 2, 50, 20, seed)) for seed in (1, 1, 2))
    assert first == again != other


async def test_pacing_never_runs_ahead():
    rounds, began = list(simulate(["level"], 1, 6, 400, seed=0)), time.monotonic()
    assert [each async for each in paced(rounds, 50)] == [each.messages() for each in rounds]
    assert time.monotonic() - began >= 0.099


def test_each_change_is_found_at_most_once():
    changes = [Change(series, 300, "level", "x", "up") for series in "abc"]
    raised = [("a", 304), ("a", 310), ("b", 299), ("b", 401), ("d", 302)]
    result = score(changes, [{"series": series, "index": index} for series, index in raised])
    assert (result.delays, result.missed, result.false) == ([4], changes[1:], raised[1:])
    assert str(result).startswith("3 known changes: 1 found, 2 missed, 4 false.")


async def test_the_command_publishes_the_readings_and_writes_the_truth(kafka, name, tmp_path):
    truth = tmp_path / "truth.jsonl"
    flags = "--kind vibration --sensors 8 --readings 100 --change-every 30 --rate 0 --seed 3 --partitions 3"
    where = ["--bootstrap-servers", kafka.bootstrap_servers, "--topic", name, "--truth", truth]
    result = run_cli("simulate", *flags.split(), *where)
    assert "Published 800 readings" in result.stderr
    rounds, records = list(simulate(["vibration"], 8, 100, 30, 3)), await consume(kafka, name)
    assert {record.partition for record in records} == {0, 1, 2}
    sent = [json.loads(record.value) for record in records if record.key == b"motor-2"]
    assert sent == [dict(each.readings)["motor-2"] for each in rounds]
    written = [Change(**json.loads(line)) for line in truth.read_text().splitlines()]
    assert written == [change for each in rounds for change in each.changes] != []


async def test_an_endless_run_stops_cleanly_and_counts_what_kafka_holds(kafka, name, processes):
    command = processes.start("simulate", "--bootstrap-servers", kafka.bootstrap_servers, "--topic", name)
    command.wait_for("Publishing to")
    assert command.stop() == 0
    assert f"Published {len(await consume(kafka, name))} readings" in command.output


@pytest.mark.parametrize("flag", ["--rate=nan", "--rate=-1", "--topic=a b", "--kind=none"])
def test_bad_flags_are_refused_by_name(kafka, flag):
    result = run_cli("simulate", "--bootstrap-servers", kafka.bootstrap_servers, flag)
    assert result.returncode == 2
    assert f"Invalid value for '{flag.split('=')[0]}'" in result.stderr
