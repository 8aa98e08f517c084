"""No alarm for what a series always does. The measured rates are the scoreboard's to give."""

import numpy as np
import pytest

from benchmarks.synthetic import USUAL
from streamcpd import Detector, detect


@pytest.mark.parametrize("name", USUAL)
def test_false_alarms_stay_near_the_rate_asked_for(name):
    x = USUAL[name].draw(np.random.default_rng(1), 300_000)
    assert len(detect(x, arl=10_000)) <= 2 * 30


@pytest.mark.parametrize("channels", [1, 5])
@pytest.mark.parametrize("arl", [100, 1000, 30_000])
def test_arl_is_met_on_gaussian_noise(arl, channels):
    x = np.random.default_rng(2).normal(size=(100 * max(arl, 3000), channels))
    assert 0.25 < len(detect(x, arl=arl)) * arl / len(x) < 1.3


@pytest.mark.parametrize("size", [8, 1e3, 1e30, -1e300])
@pytest.mark.parametrize("name", ["gaussian", "constant", "ar-0.9", "cycle"])
def test_a_lone_spike_raises_nothing_and_hides_nothing(name, size):
    noise = USUAL[name]
    x = noise.draw(np.random.default_rng(3), 2100)
    x[[10, 1500, 1900]] += size * noise.plain_step
    x[2000:] += 2 * noise.plain_step
    assert [alarm.change_index for alarm in detect(x, arl=1e6) if alarm.index > 1000] == [2000]


@pytest.mark.parametrize(
    "x",
    [np.arange(50_000) * 0.1, 1e9 - np.arange(50_000.0), np.arange(50_000) % 2, np.full(50_000, 1e-200)],
    ids=["line", "countdown", "alternating", "tiny"],
)
def test_a_series_with_no_noise_is_quiet(x):
    assert detect(x) == []


def test_the_warm_up_raises_nothing():
    assert detect(np.r_[np.zeros(12), np.full(12, 100.0)]) == []


def test_stays_quiet_and_alert_past_the_counting_range_of_float32():
    detector, rng = Detector(arl=1e9), np.random.default_rng(4)
    for block in range(18):
        assert (
            detector.process(rng.normal(size=1 << 20) + np.arange(block << 20, (block + 1) << 20) / 100) == []
        )
    after = rng.normal(size=50) + np.arange(18 << 20, (18 << 20) + 50) / 100 + 6
    assert [alarm.change_index for alarm in detector.process(after)] == [18 << 20]


def test_sharp_edges_on_a_steady_beat_become_a_cycle_and_a_change_off_the_beat_is_still_found():
    t = np.arange(20_000)
    x = np.random.default_rng(5).normal(size=len(t)) + 10 * (t % 200 < 100) + 20 * (t >= 15_050)
    starts = [alarm.change_index for alarm in detect(x, arl=1e7)]
    assert len(starts) < 32
    assert [start for start in starts if start > 4000] == [15_050]


def test_report_all_gives_each_of_many_evenly_spaced_steps():
    rng = np.random.default_rng(6)
    x = rng.normal(size=10_000) + np.repeat(rng.choice([-10, 10], 100).cumsum(), 100)
    assert [round(alarm.change_index, -2) for alarm in detect(x, report="all")] == list(
        range(100, 10_000, 100)
    )


def test_noise_that_fits_no_model_does_not_flood():
    t = np.arange(300_000)
    counts = np.random.default_rng(7).poisson(5 + 4 * np.sin(t / 50))
    assert len(detect(counts, arl=10_000)) <= 2 * 30
