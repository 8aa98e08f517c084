"""A file's series are shared among threads, and nothing else changes."""

import numpy as np
import pytest

from streamcpd.detector import parallel
from streamcpd.engine.engine import Engine
from streamcpd.formats.readings import Channel, Readings
from streamcpd.settings.load import Settings


def run(monkeypatch, threads, batches):
    monkeypatch.setattr(parallel, "_cores", lambda: threads)
    monkeypatch.setattr(parallel, "VALUES_PER_THREAD", 100)
    rng, engine = np.random.default_rng(0), Engine(Settings())
    owners = np.sort(rng.integers(0, 40, 60_000) + rng.uniform(0, 1, 60_000)).astype(int)
    owners = owners[np.argsort(owners + rng.uniform(0, 25, len(owners)))]  # new series keep coming
    offsets = np.arange(len(owners))
    table = rng.normal(size=(len(owners), 2)) + np.outer(offsets // 1500 % 2, [12, 0])
    names, channels = [f"s{owner}" for owner in owners], [Channel("a"), Channel("b")]
    outcomes = [
        engine.process(Readings.from_table(names[part[0] : part[-1] + 1], channels, table[part], part))
        for part in np.array_split(offsets, batches)
    ]
    alarms = [alarm.to_dict() for outcome in outcomes for alarm in outcome.alarms]
    return (
        alarms,
        sum(each.held_back for each in outcomes),
        [engine.snapshot(name) for name in sorted(engine)],
    )


@pytest.mark.parametrize(("threads", "batches"), [(2, 1), (3, 7), (16, 30)])
def test_threads_give_the_same_alarms_in_the_same_order_and_the_same_state(monkeypatch, threads, batches):
    alarms, held_back, _ = expected = run(monkeypatch, 1, batches)
    assert held_back > 0 and any(alarm["resolves"] for alarm in alarms)
    assert run(monkeypatch, threads, batches) == expected
