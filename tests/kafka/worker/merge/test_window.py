"""The order in which a merged topic's readings leave, in memory, against a plain sort."""

import random
from collections import defaultdict
from itertools import pairwise

import orjson
import pytest

from streamcpd.formats.messages import MessageDecoder
from streamcpd.formats.records import PlainRecord
from streamcpd.kafka.client.chunks import Chunk
from streamcpd.kafka.worker.merge import window as window_module
from streamcpd.kafka.worker.merge.window import Window
from streamcpd.settings.reading import ReadingSettings

PARTITIONS, WAIT, YEAR = 4, 2.0, 31_536_000
SECOND = 1_700_000_000


def in_step(chance):
    return [(series, SECOND + n) for n in range(300) for series in range(7)]


def skewed_clocks(chance):
    return [(series, when + (series - 3) * YEAR) for series, when in in_step(chance)]


def sensor_by_sensor(chance):
    return sorted(in_step(chance))


def slightly_shuffled(chance):
    return sorted(in_step(chance), key=lambda reading: reading[1] + chance.uniform(0, 3))


def rare_and_busy(chance):
    return [(chance.choice([0, 1, chance.randrange(200)]), SECOND + n) for n in range(2000)]


def one_wrong_clock(chance):
    """Series 0 jumps about. It must neither stop the others nor disturb them."""
    return [(s, when + (s == 0) * chance.choice([0, 0, 0, YEAR, -YEAR])) for s, when in in_step(chance)]


def logs_of(readings, run, has_send_times=True):
    logs = [[] for _ in range(PARTITIONS)]
    for number, (series, when) in enumerate(readings):
        log = logs[number // run % (PARTITIONS - 1)]  # the last is idle
        value = orjson.dumps({"sensor_id": f"s{series}", "ts": when, "value": number + 0.5})
        log.append(PlainRecord(len(log), 1000 * SECOND + has_send_times * number // 20, None, value, []))
    return logs


def feed(window, partition, log, count, now):
    start = window.lanes[partition].read_to
    records = log[start : start + count]
    end = start + len(records)
    chunk = Chunk(records, end, 0, 0, 0, None, len(log), 0, now if end == len(log) else None)
    window.add(partition, chunk, MessageDecoder(ReadingSettings()).decode(records, draft=True), now)


def merged(logs, chance):
    """Partitions are fetched at uneven speeds. Gives the steps."""
    window, steps = Window([(0, 0)] * PARTITIONS, WAIT), []
    for tick in range(1, 3000):
        partition = chance.choices(range(PARTITIONS), [8, 2, 1, 1])[0]
        if not window.lanes[partition].is_full:
            feed(window, partition, logs[partition], chance.randint(1, 150), tick / 10)
        if cut := window.choose():
            steps.append(window.release(cut))
        if [lane.edge[0] for lane in window.lanes] == list(map(len, logs)):
            return steps
    pytest.fail("Readings are held for ever.")


def contents(step):
    return list(
        zip(step.readings.series, step.readings.times.tolist(), step.readings.values.tolist(), strict=True)
    )


@pytest.mark.parametrize(("run", "has_send_times"), [(1, False), (40, False), (1, True), (500, True)])
@pytest.mark.parametrize(
    "make", [in_step, skewed_clocks, sensor_by_sensor, slightly_shuffled, rare_and_busy, one_wrong_clock]
)
def test_each_series_leaves_in_time_order_and_a_replay_takes_the_same_steps(
    make, run, has_send_times, monkeypatch
):
    monkeypatch.setattr(window_module, "WINDOW_READINGS", 0)
    chance = random.Random(run)
    logs = logs_of(readings := make(chance), run, has_send_times)
    steps, times = merged(logs, chance), defaultdict(list)
    for step in steps:
        for (series, when, value), partition, offset in zip(
            contents(step), step.partitions, step.offsets, strict=True
        ):
            assert orjson.loads(logs[partition][offset].value)["value"] == value
            times[series].append(when)
    assert len(steps) > 1
    assert sum(map(len, times.values())) == len(readings)
    # Where disorder runs on without a break, every step ends inside some. It must stay that small.
    slack = 3_000_000 * (make is slightly_shuffled)
    disordered = {series for series, its in times.items() if any(a > b + slack for a, b in pairwise(its))}
    assert disordered <= ({"s0"} if make is one_wrong_clock else set())

    again = Window([(0, 0)] * PARTITIONS, WAIT)
    for partition, log in enumerate(logs):
        feed(again, partition, log, len(log), 0.0)
    assert [contents(again.release([offset for offset, _ in step.edges])) for step in steps] == list(
        map(contents, steps)
    )


def test_a_reading_waits_until_every_partition_was_empty_that_much_later_and_anew_after_an_outage():
    logs, window = logs_of([(0, SECOND)], 1), Window([(0, 0)] * PARTITIONS, WAIT)

    def cut_after_looking(now, partitions=range(PARTITIONS)):
        for partition in partitions:
            feed(window, partition, logs[partition], 1, now)
        return window.choose()

    assert cut_after_looking(10.0) is cut_after_looking(11.9) is cut_after_looking(50.0, [0, 1, 2]) is None
    window.lanes[3].back_at = 50.0
    assert cut_after_looking(51.9) is None
    assert cut_after_looking(52.0) == [1, 0, 0, 0]
