"""Any split of the readings, and a save and load anywhere, give the same alarms."""

import math
from itertools import pairwise

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.synthetic import USUAL
from streamcpd import Detector, detect
from tests.detector.sensors import DAY, machine, noisy, office, times

LENGTH = 700
quick = settings(max_examples=60, derandomize=True, deadline=None, database=None)

SETTINGS = st.fixed_dictionaries(
    {},
    optional={
        "arl": st.sampled_from([100, 1e4, 1e9]),
        "min_change": st.sampled_from([0.5, 10]),
        "direction": st.sampled_from(["up", "down"]),
        "period": st.sampled_from([2, 24, 50.5]),
        "cooldown": st.just(100),
        "basis": st.just("cross"),
        "report": st.just("all"),
        "min_severity": st.just(2),
    },
)


@st.composite
def streams(draw):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    kinds = draw(
        st.lists(st.sampled_from([name for name in USUAL if name != "8-channels"]), min_size=1, max_size=3)
    )
    x = np.column_stack([USUAL[kind].draw(rng, LENGTH) for kind in kinds])
    for at in rng.integers(0, LENGTH, 5):
        channel = rng.integers(len(kinds))
        x[at:, channel] += rng.normal() * 2 * USUAL[kinds[channel]].plain_step
    x[rng.random(x.shape) < draw(st.sampled_from([0, 0.05]))] = np.nan
    return x


@quick
@given(streams(), SETTINGS, st.lists(st.integers(0, LENGTH), max_size=12), st.booleans())
def test_splits_and_saves_change_nothing(x, options, cuts, save):
    whole, pieces, alarms = Detector(**options), Detector(**options), []
    for start, stop in pairwise([0, *sorted(cuts), LENGTH]):
        alarms += pieces.process(x[start:stop])
        pieces = Detector.from_bytes(pieces.to_bytes()) if save else pieces
    assert alarms == whole.process(x)
    assert pieces.to_bytes() == whole.to_bytes()


@settings(quick, max_examples=10)
@given(st.integers(0, 2**32), st.lists(st.integers(0, 30 * DAY), max_size=40))
def test_splits_and_saves_change_nothing_over_weeks_with_times(seed, cuts):
    rng, slots = np.random.default_rng(seed), np.arange(30 * DAY)
    x = np.column_stack([noisy(rng, office(slots)), noisy(rng, machine(rng, 120)[: len(slots)])])
    for start in rng.integers(0, len(slots), 6):
        x[start : start + rng.integers(5, 2500), rng.integers(2)] *= rng.choice([0, 0.5, 3])
    stamps = times(slots + 100 * (slots > rng.integers(len(slots))))
    whole, pieces, alarms = Detector(), Detector(), []
    for start, stop in pairwise([0, *sorted(cuts), len(slots)]):
        alarms += pieces.process(x[start:stop], stamps[start:stop])
        pieces = Detector.from_bytes(pieces.to_bytes())
    assert alarms == whole.process(x, stamps) != []
    assert pieces.to_bytes() == whole.to_bytes()


@settings(quick, max_examples=3)
@given(streams(), SETTINGS)
def test_one_reading_at_a_time_with_a_save_after_each(x, options):
    kept, reloaded, expected = Detector(**options), Detector(**options), detect(x, **options)
    assert list(filter(None, map(kept.update, x))) == expected
    alarms = []
    for reading in x:
        alarms.append(reloaded.update(reading))
        reloaded = Detector.from_bytes(reloaded.to_bytes())
    assert list(filter(None, alarms)) == expected


@quick
@given(st.lists(st.tuples(st.floats(), st.integers(1, 40)), max_size=30), SETTINGS)
def test_any_floats_give_sound_alarms_and_leave_the_detector_working(runs, options):
    detector = Detector(**options)
    for alarm in detector.process([value for value, length in runs for _ in range(length)]):
        numbers = [alarm.statistic, alarm.threshold, *alarm.trace]
        for channel in alarm.channels:
            numbers += channel.level_before, channel.level_after, channel.spread_before, channel.spread_after
        assert all(map(math.isfinite, numbers))
        assert 0 <= alarm.change_index <= alarm.index
    noise = np.random.default_rng(0).normal(size=4400)
    detector.process(noise[:4000])
    assert "period" in options or detector.process(noise[4000:] + np.repeat([100, -100], 200))
