"""Detector's input, its saved form, and its compiled code."""

import copy
import doctest
import os
import shutil
import subprocess
import sys
import zlib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import streamcpd
from streamcpd import Detector, InputError, StateError, detect
from streamcpd.detector import detector as detector_module
from streamcpd.detector import layout, snapshot, version_1
from streamcpd.kafka.worker.topics import MAX_RECORD_BYTES
from tests.detector.saved import OFFICE_DAYS, SAVED, SETTINGS, after_saving, office_busy_at_night
from tests.detector.sensors import DAY

X = np.random.default_rng(0).normal(size=(400, 2)) + np.outer(np.arange(400) >= 300, [0, 10])


def test_the_docstring_example_runs():
    result = doctest.testmod(detector_module)
    assert result.attempted and not result.failed


def test_dicts_and_frames_name_their_channels():
    frame, detector = pd.DataFrame(X, columns=["flow", "heat"]), Detector()
    [alarm] = filter(None, (detector.update(row) for row in frame.to_dict("records")))
    assert [alarm] == detect(frame)
    assert alarm.channels[0].name == "heat"


def test_a_copy_goes_its_own_way():
    detector = Detector()
    assert not any(map(detector.update, X[:200]))
    twin = copy.copy(detector)
    assert twin.process(X[200:]) == detector.process(X[200:]) == detect(X)


def test_gaps_keep_their_place_in_the_index():
    x = X[:, 1].copy()
    x[50:70], x[100] = np.nan, np.inf
    assert [alarm.change_index for alarm in detect(x)] == [300]


@pytest.mark.parametrize("bad", ["text", [1.0, 2.0, 3.0], {"other": 1.0}, [[1.0, 2.0]]])
def test_a_bad_reading_is_refused_and_changes_nothing(bad):
    detector = Detector()
    detector.process(pd.DataFrame(X[:100], columns=["flow", "heat"]))
    before = detector.to_bytes()
    with pytest.raises(InputError):
        detector.update(bad)
    assert detector.to_bytes() == before


def test_too_many_channels_are_refused():
    with pytest.raises(InputError, match="1 to 256 channels"):
        detect(np.zeros((5, 257)))


def test_the_widest_series_fits_a_record_of_the_state_topic():
    detector = Detector(period=10)
    detector.process(np.zeros((1, 256)))
    assert len(detector.to_bytes()) < MAX_RECORD_BYTES


@pytest.mark.parametrize("folder", ["saved-v1", "saved-v2"])
@pytest.mark.parametrize("name", SETTINGS)
def test_a_detector_saved_in_any_version_opens_and_carries_on(name, folder):
    detector = Detector.from_bytes((SAVED.with_name(folder) / f"{name}.bin").read_bytes())
    [alarm] = detector.process(after_saving(name))
    assert alarm.change_index == 1005  # too soon for a detector that had to warm up


def test_a_detector_saved_in_version_2_knows_its_week():
    detector = Detector.from_bytes((SAVED.with_name("saved-v2") / "office.bin").read_bytes())
    [alarm] = detector.process(*(each[OFFICE_DAYS * DAY :] for each in office_busy_at_night()))
    assert alarm.channels[0].reason == "time_of_day"


def test_version_1_keeps_every_figure_that_version_2_still_has():
    data = (SAVED / "default.bin").read_bytes()
    new = np.frombuffer(snapshot.parts(data)[1][-1][1], layout.SAVED_CHANNEL)[0]
    old = np.frombuffer(data[-4 - version_1.CHANNEL.itemsize : -4], version_1.CHANNEL)[0]
    assert (new["seen"], new["watching"]) == (1000, 1)
    for part in ("mixture", "segments", "predictors", "noise", "excursions"):
        for field in new[part].dtype.names:
            assert np.array_equal(new[part][field], old[part][field])


def test_a_series_of_one_channel_fits_in_5_kb():
    assert layout.SERIES.itemsize + layout.CHANNEL.itemsize <= 4800  # the rest is for its name and row


def test_damaged_and_newer_states_are_refused():
    detector = Detector()
    detector.process(X)
    data = detector.to_bytes()
    newer = data[:4] + b"\x63\x00" + data[6:-4]
    for bad, message in [
        (b"", "not a state"),
        (data[:-9], "checksum"),
        (data[:99] + bytes([data[99] ^ 1]) + data[100:], "checksum"),
        (newer + zlib.crc32(newer).to_bytes(4, "little"), "version 99"),
    ]:
        with pytest.raises(StateError, match=message):
            Detector.from_bytes(bad)


def python(code, **options):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True, **options)


def test_importing_loads_no_kafka_web_or_plotting_library():
    loaded = python("import sys, streamcpd; streamcpd.Detector; print(*sys.modules)").stdout.split()
    assert not {"aiokafka", "aiohttp", "matplotlib", "plotly", "pandas"} & set(loaded)


def test_an_install_that_cannot_be_written_compiles_once(tmp_path):
    package = tmp_path / "site" / "streamcpd"
    shutil.copytree(Path(streamcpd.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    for folder in [package, *package.glob("*/")]:
        (folder / "__pycache__").touch()  # blocks root too, which permissions do not
    environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path / "cache"), "HOME": str(tmp_path)}
    environment.pop("NUMBA_CACHE_DIR", None)
    code = (
        "import logging, streamcpd; logging.basicConfig(level='INFO'); "
        "streamcpd.detect([1.0] * 50); print(streamcpd.__file__)"
    )
    first, second = (python(code, cwd=package.parent, env=environment) for _ in range(2))
    assert first.stdout.startswith(str(package))
    assert "Compiling" in first.stderr
    assert "Compiling" not in second.stderr
