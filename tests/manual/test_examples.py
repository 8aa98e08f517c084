"""The README and docs/ say only what the product does: their examples run and their links lead somewhere."""

import re
import shlex
import sys

import click
import click.shell_completion
import numpy as np
import orjson
import pandas as pd
import pytest

from streamcpd.cli.main import COMMANDS, main
from streamcpd.settings.load import load_settings
from tests.manual.settings_tables import PAGE, reference
from tests.support.alarms import alarm_message
from tests.support.broker import produce
from tests.support.processes import ROOT, run_cli

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BROKER = "localhost:9092"


def blocks(language):
    return [
        pytest.param(block, id=f"{page.stem}-{number}")
        for page in PAGES
        for number, block in enumerate(re.findall(rf"(?ms)^```{language}\n(.*?)^```", page.read_text()))
    ]


def command_lines():
    lines = [
        line for block in blocks("(?:sh|text)") for line in block.values[0].replace("\\\n", "").splitlines()
    ]
    return sorted({line.partition(" | ")[0] for line in lines if line.startswith("streamcpd ")})


def arguments_of(line):
    return shlex.split(line, comments=True)[1:]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The working folder, with the readings.csv of the examples."""
    rows, rng = np.arange(1200), np.random.default_rng(0)
    table = {
        "time": pd.date_range("2026-01-01", periods=len(rows), freq="s"),
        "sensor": np.where(rows % 2, "pump", "fan"),
        "temperature": rng.normal(20, 0.1, len(rows)) + (rows >= 800),
        "pressure": rng.normal(4, 0.01, len(rows)) + (rows >= 800) / 5,
    }
    pd.DataFrame(table).to_csv(tmp_path / "readings.csv", index=False)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize("code", [each for each in blocks("python") if "asyncio" not in each.values[0]])
def test_python_examples_run(code, folder):
    names = {}
    exec(code, names)
    assert len(names) > 1


async def test_the_readmes_commands_and_the_asyncio_examples_work_on_kafka(kafka, folder, processes, name):
    variables = {
        "STREAMCPD_BOOTSTRAP_SERVERS": kafka.bootstrap_servers,
        "STREAMCPD_ALARM_TOPIC": f"{name}.alarms",
        "STREAMCPD_GROUP": name,
    }

    def ours(text):
        return re.sub(r"\bsensors\b", name, text.replace(BROKER, kafka.bootstrap_servers))

    def readme(command):
        return arguments_of(ours(re.search(rf"(?m)^streamcpd {command} .*", PAGES[0].read_text())[0]))

    values = np.random.default_rng(0).normal(size=400) + np.repeat([0, 12], 200)
    await produce(kafka, name, [("pump-7", {"flow": value}) for value in values.tolist()])
    assert "flow" in run_cli(*readme("inspect"), env=variables).stdout
    worker = processes.start(*readme("run"), env=variables)
    processes.start(*readme("alarms"), env=variables).wait_for("pump-7", timeout=120)
    assert worker.stop() == 0
    for block in blocks("python"):
        if "asyncio" in (code := block.values[0]):
            example = processes.start("-c", ours(code), env=variables, program=[sys.executable])
            assert example.wait(120) == 0, example.output
            assert example.output.strip()


@pytest.mark.parametrize("line", command_lines())
def test_commands_have_the_flags_shown(line):
    command, *arguments = arguments_of(line)
    assert command in COMMANDS
    context = click.Context(main)
    known = {
        flag for each in main.get_command(context, command).params for flag in each.opts + each.secondary_opts
    }
    assert {each.partition("=")[0] for each in arguments if each.startswith("--")} <= known | {"--help"}


@pytest.mark.parametrize(
    "line",
    sorted(
        {
            line
            for block in blocks("sh")
            for line in block.values[0].splitlines()
            if re.match(r"streamcpd (detect|inspect|tune|evaluate) readings.csv", line)
        }
    ),
)
def test_commands_on_files_run(line, folder):
    result = run_cli(*arguments_of(line), cwd=folder)
    assert result.returncode == 0, result.stderr
    assert result.stdout


@pytest.mark.parametrize("text", blocks("toml"))
def test_settings_examples_load(text, tmp_path):
    (tmp_path / "settings.toml").write_text(text)
    assert load_settings({}, tmp_path / "settings.toml", {}) != load_settings({}, None, {})


def test_the_alarm_example_has_the_real_fields():
    shown, real = (
        orjson.loads(re.search(r"(?s)```json\n(.*?)```", (ROOT / "docs/alarms.md").read_text())[1]),
        alarm_message(),
    )
    assert (list(shown), list(shown["channels"][0])) == (list(real), list(real["channels"][0]))


def test_the_settings_reference_is_current():
    assert PAGE.read_text().endswith(reference())


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text())
            assert anchor in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_help_with_an_example(command):
    assert f"streamcpd {command}" in main.get_command(click.Context(main), command).epilog


def test_the_shell_completes_commands():
    assert "_STREAMCPD_COMPLETE" in run_cli("completion", "bash").stdout
    completion = click.shell_completion.BashComplete(main, {}, "streamcpd", "_STREAMCPD_COMPLETE")
    assert [each.value for each in completion.get_completions(["detect"], "--min-c")] == ["--min-change"]
