"""Statuses from the state topics that real workers wrote."""

import json

import numpy as np
import pytest

import streamcpd
from streamcpd.kafka.status.board import Board
from streamcpd.settings.load import load_settings
from streamcpd.ui.window import fetch_latest
from tests.support.broker import consume, create_topic, produce
from tests.support.processes import run_cli

START = 1_772_442_000
TANK = "tank[1]"  # not a pattern that matches itself


def readings(series, values, first=0):
    return [
        (series, {"time": START + n, "level\x1b[2J": x})
        for n, x in enumerate(values.round(3).tolist(), first)
    ]


@pytest.fixture
def settings(kafka, name):
    chosen = {"topic": name, "group": name, "alarm_topic": f"{name}.alarms", "arl": 1e9}
    return chosen | {"bootstrap_servers": kafka.bootstrap_servers}


async def work_until_alarms(kafka, settings, count):
    async with streamcpd.Worker(**settings):
        return [json.loads(each.value) for each in await consume(kafka, settings["alarm_topic"], count)]


async def test_each_series_is_shown_and_a_damaged_record_hides_no_other(kafka, name, settings):
    noise, state_topic = np.random.default_rng(0).normal, f"streamcpd.state.{name}"
    quiet, flags = noise(20, 0.1, 400), ["--bootstrap-servers", kafka.bootstrap_servers, "--group", name]
    stepped = noise(5, 0.1, 400) + 3 * (np.arange(400) >= 390)
    await create_topic(kafka, name)
    await produce(
        kafka, name, readings("quiet", quiet) + readings("new", quiet[:5]) + readings(TANK, stepped)
    )
    [alarm] = await work_until_alarms(kafka, settings, 1)

    wrong, new, well = map(json.loads, run_cli("status", *flags).stdout.splitlines())
    assert (wrong["series"], wrong["open_alarm"]["id"]) == (TANK, alarm["id"])
    assert (new["state"], new["readings"], well["open_alarm"]) == ("warming_up", 5, None)
    assert (well["last_time"], well["age_seconds"] < 120) == ("2026-03-02T09:06:39Z", True)
    [channel] = well["channels"]
    assert 19.4 < channel["low"] < 20 < channel["high"] < 20.6
    assert channel["last"] == round(quiet[-1], 3)
    missing = run_cli("status", "pump-*", *flags)
    assert (missing.returncode, "no series that matches 'pump-*'" in missing.stderr) == (1, True)

    board = Board(load_settings(settings).connection, name, state_topic)
    await board.refresh()
    [record, *_] = [each for each in await consume(kafka, state_topic) if b"Squiet" in each.key]
    [gone, *_] = [each for each in await consume(kafka, state_topic) if b"Snew" in each.key]
    await produce(
        kafka, state_topic, [(record.key, record.value[:-1]), (gone.key, None)], partition=gone.partition
    )
    await board.refresh()
    assert ([each.series for each in board.statuses], list(board.unreadable)) == ([TANK], [record.key])
    table = run_cli("status", TANK, *flags, "--output", "table")
    assert table.stdout.splitlines()[1].startswith(TANK)
    assert "level\\x1b[2J" in table.stdout
    assert "1 with an open alarm" in table.stderr


async def test_a_merged_topics_series_shows_once_with_its_readings_from_all_partitions(kafka, name, settings):
    values = np.random.default_rng(0).normal(5, 0.1, 600) + 3 * (np.arange(600) >= 590)
    messages = [(None, value | {"sensor_id": "tank"}) for _, value in readings("", values)]
    await create_topic(kafka, name, 3)
    for partition in range(3):
        await produce(kafka, name, messages[partition::3], partition=partition)
    settings |= {"merge_partitions": "always", "merge_wait": "100ms"}
    await work_until_alarms(kafka, settings, 1)
    board = Board(load_settings(settings).connection, name, f"streamcpd.state.{name}")
    await board.refresh()
    [status] = board.statuses
    assert (status.series, status.to_dict(0)["partition"]) == ("tank", None)
    window = await fetch_latest(load_settings(settings), status)
    latest = [value for each in window.readings for value in each.values.values()]
    assert len(latest) > 290
    assert latest == values.round(3)[-len(latest) :].tolist()
