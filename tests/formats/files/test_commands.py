"""`streamcpd detect` and `streamcpd inspect` on files."""

import contextlib
import json
import os
import pty
import subprocess
import tracemalloc

import numpy as np
import pytest

from streamcpd.formats.files import open_readings, streams
from streamcpd.settings.reading import ReadingSettings
from tests.formats.helpers import NEW_YEAR, cli, detect, stamp, steps, without
from tests.support.processes import STREAMCPD


def csv_of(header, rows):
    return "".join(",".join(map(str, row)) + "\n" for row in [[header], *rows])


def long_file():
    """The pump's pressure steps twice. The fan stays as it is."""
    calm = steps(seed=1, channels=3)
    rows = [
        (stamp(NEW_YEAR + at), sensor, *values, "ok")
        for at, row in enumerate(steps(channels=2))
        for sensor, values in (("pump", row), ("fan", calm[at][:2]))
    ]
    return csv_of("time,sensor,temp,pressure,state", rows)


def test_detect_says_what_it_took_and_prints_only_alarms(write):
    result = cli("detect", write(long_file()))
    alarms = [json.loads(line) for line in result.stdout.splitlines()]
    assert [alarm["series"] for alarm in alarms] == ["pump", "pump"]
    for alarm in alarms:
        assert alarm["source"]["offset"] == 2 * alarm["index"]
        assert alarm["time"] == stamp(NEW_YEAR + alarm["index"], "%FT%T.000000Z")
    assert [" ".join(line.split()) for line in result.stderr.splitlines()[1:]] == [
        "format: CSV with commas",
        "series: sensor",
        "time: time",
        "channels: temp, pressure",
        "not watched: state (text)",
        "2 alarms in 900 readings.",
    ]


def test_detect_says_how_many_changes_were_held_back(write):
    path = write("v\n" + "".join(f"{x}\n" for [x] in steps(3000)))
    result, everything = cli("detect", path), detect(path, "--report", "all")
    held_back = len(everything) - len(result.stdout.splitlines())
    assert f"{held_back} more changes were held back as routine. --report all shows them." in result.stderr
    assert "held back" not in cli("detect", path, "--report", "all").stderr


def test_fields_choose_the_channels(write):
    path = write(long_file())
    assert detect(path, "--fields", "TEMP") == [] == detect(path, "--ignore", "press*")
    result = cli("detect", path, "--fields", "tmp")
    assert result.exit_code == 1 and "'tmp', but the columns are: time, sensor, temp" in result.stderr


def test_split_fields_watches_each_as_if_it_were_alone(write):
    path = write(long_file())
    split, alone = detect(path, "--split-fields"), detect(path, "--fields", "pressure")
    assert [alarm["series"] for alarm in split] == ["pump/pressure"] * 2
    assert without(split, "id", "series") == without(alone, "id", "series")


def test_a_counter_is_watched_as_its_rate_whatever_the_pace_and_through_a_reset(write):
    rates = np.array(steps())[:, 0]
    pauses = np.random.default_rng(0).integers(1, 9, len(rates))
    totals, times = np.cumsum(rates * pauses), NEW_YEAR + np.cumsum(pauses)
    totals[80:] -= totals[80]
    rates[[0, 80]] = np.nan
    of_rates = detect(write(csv_of("ts,litres", zip(times, rates, strict=True))))
    of_totals = detect(write(csv_of("ts,litres", zip(times, totals, strict=True))), "--counters", "litres")
    assert [alarm["index"] for alarm in of_totals] == [alarm["index"] for alarm in of_rates] != []
    assert of_totals[0]["channels"][0]["level_before"] == pytest.approx(20, abs=1)


def test_on_a_terminal_there_is_a_table_and_a_bar(write):
    ours, theirs = pty.openpty()
    shown = b""
    with subprocess.Popen([*STREAMCPD, "detect", write(long_file())], stdout=theirs, stderr=theirs):
        os.close(theirs)
        with open(ours, "rb", 0) as terminal, contextlib.suppress(OSError):  # how Linux ends a terminal
            while more := terminal.read(4096):
                shown += more
    assert b"#] 100%  900 readings" in shown and b"SERIES" in shown and b"{" not in shown


def test_a_pipe_s_alarms_come_while_it_is_open():
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    with subprocess.Popen(["timeout", "120", *STREAMCPD, "detect", "-"], text=True, **pipes) as process:
        process.stdin.write(long_file())
        process.stdin.flush()
        assert json.loads(process.stdout.readline())["series"] == "pump"
        assert process.poll() is None
        process.communicate()


@pytest.mark.parametrize(
    ("start", "row", "end"),
    [("ts,v\n", "1767225600,1.5\n", ""), ("", '{"v":1.5}\n', ""), ("[", '{"v":1.5},', '{"v":1}]')],
    ids=["csv", "json lines", "json array"],
)
def test_memory_does_not_grow_with_the_file(write, monkeypatch, start, row, end):
    def peak(rows):
        path = write(start + row * rows + end)
        tracemalloc.start()
        try:
            with open_readings(path, ReadingSettings()) as source:
                assert sum(map(len, source)) >= rows
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    monkeypatch.setattr(streams, "BLOCK", 2048)
    peak(500)  # fills the caches
    assert peak(20_000) < 1.2 * peak(2000)


def test_inspect_a_file(write):
    rows = [(NEW_YEAR + 5 * at, "\x1b[2Jpump", 3 * at, 1.5) for at in range(100)]
    path = write(csv_of("ts,sensor,litres,bar", [*rows, (1, 2, 3, 4, 5)]))
    said = " ".join(cli("inspect", path).stdout.split())
    for words in (
        "series: sensor time: ts channels: litres, bar sample: the whole file",
        "readings: 100 of 1 series: \\x1b[2Jpump",
        "a reading every 5 s",
        "litres: 0 to 297",
        "litres only went up. To watch a counter's rate, name it in --counters.",
        "refused: 1 (invalid_row). Line 102: The row has 5 cells",
    ):
        assert words in said
    said = " ".join(cli("inspect", path, "--sample", 10, "--counters", "litres").stdout.split())
    assert "litres: 0 to 27, watched as a rate" in said and "refused: none" in said


def test_inspect_fails_where_nothing_would_be_read(write):
    result = cli("inspect", write('{"state":"on"}\n' * 3))
    assert result.exit_code == 1 and "3 (no_numbers)" in result.stdout
    assert "Give either FILE or --topic" in cli("inspect").stderr


@pytest.mark.parametrize("command", [["detect"], ["inspect"], ["replay", "--topic", "t"]])
def test_a_missing_file(command, tmp_path):
    result = cli(*command, tmp_path / "gone.csv")
    assert result.exit_code == 1 and "gone.csv: Cannot open it: No such file" in result.stderr
