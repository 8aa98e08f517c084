"""`streamcpd tune` with the real detector. These ask of it only that it finds large, lone steps."""

import json
import tomllib
from pathlib import Path

import numpy as np

import streamcpd
from streamcpd.evaluation.scores import Margins, score
from streamcpd.settings.load import load_settings
from tests.support.broker import consume, create_topic, produce

COUNT, SPLIT = 8000, 5600
FAULTS = [300, 1250, 2050, 3100, 3950, 4850, 5900, 6750, 7600]
STEPS = sorted([*FAULTS, *(at + 150 for at in FAULTS)])
LABELS = ["--label-column", "fault"]
EVERY_CHANGE = ["--report", "all"]  # by default, so many steps become routine


def pump(seed=0):
    """Each fault has a second step of the same size 150 readings later, so a cool-down is the cure."""
    moves = np.zeros(COUNT)
    moves[STEPS] = np.resize([20, 20, -20, -20], len(STEPS))
    return moves.cumsum() + np.random.default_rng(seed).normal(size=COUNT)


def marks(changes=FAULTS):
    return np.isin(np.arange(COUNT), changes).astype(int)


def written(path="streamcpd.toml"):
    return tomllib.loads(Path(path).read_text())


def test_the_file_does_on_the_held_out_part_what_the_report_says(cli, write_csv):
    path = write_csv(x=pump(), fault=marks())
    [report] = cli.json("tune", path, *LABELS, *EVERY_CHANGE)
    assert report["changed"]
    assert report["settings"] == written()
    assert report["held_out_seconds"] == 60 * (COUNT - SPLIT)
    given = ["--ignore", "fault", *EVERY_CHANGE]
    for name, arguments in (("before", given), ("tuned", ["--config", "streamcpd.toml"])):
        alarms = [alarm["index"] for alarm in cli.json("detect", path, *arguments)]
        expected = score(alarms, FAULTS, Margins(100), range(SPLIT, COUNT)).to_dict()
        assert report["held_out"][name].items() >= expected.items()
    before, tuned = report["held_out"].values()
    assert tuned["found"] == 3
    assert tuned["false_alarms"] < before["false_alarms"]


def test_labelled_changes_that_count_as_routine_are_reported_after_tuning(cli, write_csv):
    [report] = cli.json("tune", write_csv(x=pump(), fault=marks(STEPS)), *LABELS)
    assert written()["report"] == "all"
    assert report["held_out"]["before"]["found"] < report["held_out"]["tuned"]["found"] == 6


def test_a_quiet_history_keeps_the_defaults(cli, write_csv):
    path = write_csv(x=np.random.default_rng(0).uniform(size=2000))
    text = cli.text("tune", path, "--output", "table")
    assert written() == {"version": 1}
    assert "none was made" in text
    assert "There was no alarm in 600 readings (10h)." in text


def test_given_settings_stay_and_secrets_are_not_written(cli, write_csv):
    path = write_csv(x=pump(), rpm=pump(1), fault=marks())
    secret = {"STREAMCPD_SCHEMA_REGISTRY_AUTH": "me:hidden"}
    cli.json("tune", path, *LABELS, "--cooldown", 2, "--arl", "30d", "--fields", "x", env=secret)
    assert written().items() >= {"cooldown": 2, "arl": "30d", "fields": ["x"]}.items()
    assert "hidden" not in Path("streamcpd.toml").read_text()


async def test_the_worker_obeys_the_file_and_its_rule_for_one_series(cli, write_csv, kafka, name):
    keys, x = ["pump*", "pump-2"] * COUNT, np.column_stack([pump(), pump(1)]).ravel()
    faults = np.column_stack([marks(), marks(STEPS)]).ravel()
    path = write_csv(sensor=keys, x=x, fault=faults)
    cli.json("tune", path, *LABELS, *EVERY_CHANGE)
    [rule] = load_settings({}, "streamcpd.toml").rules
    assert rule.detector.cooldown > 150
    expected = [(a["series"], a["index"]) for a in cli.json("detect", path, "--config", "streamcpd.toml")]
    muted, other = ([index for series, index in expected if series == key] for key in keys[:2])
    assert score(muted, STEPS, Margins(100), range(COUNT)).found == len(FAULTS)
    assert score(other, STEPS, Margins(100), range(COUNT)).found == len(STEPS)

    await create_topic(kafka, name)
    messages = [
        {"x": value, "fault": fault} for value, fault in zip(x.tolist(), faults.tolist(), strict=True)
    ]
    await produce(kafka, name, list(zip(keys, messages, strict=True)))
    where = {"bootstrap_servers": kafka.bootstrap_servers, "topic": name, "alarm_topic": f"{name}-alarms"}
    async with streamcpd.Worker("streamcpd.toml", group=name, **where):
        records = await consume(kafka, f"{name}-alarms", len(expected))
    alarms = [json.loads(record.value) for record in records]
    assert {(alarm["series"], alarm["index"]) for alarm in alarms} == set(expected)


def test_no_file_is_lost(cli, write_csv):
    path, mine = write_csv(x=pump()[:600]), Path("streamcpd.toml")
    mine.write_text('group = "mine"\n')
    assert "--force" in cli.error("tune", path)
    assert "is an input" in cli.error("tune", path, "--force", "--out", path)
    assert "is an input" in cli.error("tune", path, "--force", "--config", mine)
    assert "is an input" in cli.error("tune", path, "--force", env={"STREAMCPD_CONFIG": str(mine)})
    assert "no folder" in cli.error("tune", path, "--out", "absent/tuned.toml")
    assert "needs 500 readings" in cli.error("tune", write_csv("short.csv", x=pump()[:499]), "--force")
    assert written() == {"group": "mine"}
    cli.json("tune", path, "--force")
    assert written() == {"version": 1}
