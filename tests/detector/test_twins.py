"""The long view's compiled statistics against the same ones written plainly in NumPy."""

import numpy as np
import pytest

from streamcpd import Detector
from streamcpd.detector import clock, summaries
from streamcpd.detector.channel import WARM_UP
from tests.detector.sensors import DAY, times

X = np.random.default_rng(0).uniform(0, 1, WARM_UP + 5 * 1200) + np.sin(np.arange(WARM_UP + 6000) / 7)
BLOCKS = X[WARM_UP:].reshape(-1, 5)


def channel_after(x, stamps=None):
    detector = Detector(arl=1e9)
    assert detector.process(x, stamps) == []
    return detector._bank.channels[1]


def moving_average(values, span):
    """At each step; an even mean until `span` values have been seen."""
    averages = [0.0]
    for count, value in enumerate(values, 1):
        averages.append(averages[-1] + (value - averages[-1]) / min(count, span))
    return np.array(averages)


@pytest.mark.parametrize(("lane", "span"), list(enumerate([1, 4, 16, 64])))
def test_level_trend_amplitude_and_roughness(lane, span):
    view = channel_after(X)["long_view"]
    medians = np.median(BLOCKS, axis=1)
    levels = moving_average(medians, span)
    distances = medians - levels[:-1]
    steps = np.median(np.abs(np.diff(X[WARM_UP - 1 :])).reshape(-1, 5), axis=1)
    expected = [levels[-1] - view["origin"]]
    expected += [moving_average(values, span)[-1] for values in (distances, np.abs(distances), steps)]
    assert view["statistic"][:4, lane] * view["unit"] == pytest.approx(expected, abs=1e-3)
    assert np.array_equal(view["statistic"][:4, lane + summaries.SIDE], -view["statistic"][:4, lane])


def test_the_time_since_the_channel_was_last_above_and_below_its_centre():
    x = X[: WARM_UP + 5 * 1198]
    for end in range(len(x) - 45, len(x) + 1, 5):
        view = channel_after(x[:end])["long_view"]
        centre = view["origin"] + view["centre"] * view["unit"]
        latest_first = x[WARM_UP:end].reshape(-1, 5)[::-1]
        expected = [
            5 * np.argmax(reached.any(axis=1)) for reached in (latest_first >= centre, latest_first <= centre)
        ]
        lanes = [summaries.CENTRE_RUNG, summaries.SIDE + summaries.CENTRE_RUNG]
        assert view["statistic"][summaries.ABSENCE, lanes].tolist() == expected


def test_the_clocks_bands_are_each_hours_lowest_and_highest_median():
    slots = np.arange(7 * DAY + 200)
    x = np.random.default_rng(0).uniform(0, 1, len(slots))
    channel = channel_after(x, times(slots))
    view, bands = channel["long_view"], channel["clock"]
    medians = np.r_[np.full(4, np.nan), np.median(np.lib.stride_tricks.sliding_window_view(x, 5), axis=1)]
    hours = np.arange(24, 168)  # seen once, with a range to place them in
    stored = (times(12 * hours).astype("datetime64[h]").astype(int)) % 168
    for edge, extreme in (("low", np.min), ("high", np.max)):
        expected = extreme(medians[: 7 * DAY].reshape(168, 12)[hours], axis=1)
        assert view["origin"] + bands[edge][stored] / clock.STEPS * view["unit"] == pytest.approx(
            expected, abs=0.01
        )
