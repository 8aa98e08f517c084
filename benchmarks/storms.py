"""Slack messages for simulated storms: `python -m benchmarks.storms [SEEDS] [-v]`.

In each storm 500 sensors dip together and recover, and two stay down. The readings go through the engine,
and the alarms through what `streamcpd notify` uses, on a clock that follows the readings' own times.
"""

import re
import sys
from collections.abc import Iterator
from typing import NamedTuple, cast

import numpy as np

from streamcpd.engine.engine import Engine
from streamcpd.formats.readings import Channel, Readings
from streamcpd.kafka.alarms.bookmark import Bookmark
from streamcpd.kafka.alarms.incidents.fault import seconds_of
from streamcpd.kafka.alarms.message import AlarmMessage
from streamcpd.kafka.alarms.notify.outboxes import Incidents
from streamcpd.kafka.alarms.relay import Post, Receipt
from streamcpd.settings.load import Settings

SENSORS, BEFORE, AFTER = 500, 400, 200
START = 1_772_442_000
TICKS = np.geomspace(0.25, 4000, 100) - 0.25  # seconds after an alarm at which the outbox is asked


class Storm(NamedTuple):
    interval: int  # seconds between readings
    is_staggered: bool  # each sensor reports at its own moment
    depth: float  # in standard deviations of the noise
    length: int  # readings
    channels: int


STORMS = [
    Storm(interval, is_staggered, depth, length, channels)
    for interval, is_staggered in [(1, False), (10, True), (60, False), (60, True), (600, True)]
    for depth, length, channels in [(10, 60, 1), (10, 15, 1), (6, 60, 1), (10, 60, 3)]
]


def alarms_of(storm: Storm, seed: int) -> tuple[list[AlarmMessage], set[str]]:
    """The alarms in the order of their times, and the two broken sensors."""
    random, rounds = np.random.default_rng(seed), BEFORE + storm.length + AFTER
    names = [f"plant-a/line-{n // 50}/pump-{n:03}" for n in range(SENSORS)]
    broken = random.choice(SENSORS, 2, replace=False)
    values = random.normal(size=(rounds, SENSORS, storm.channels))
    values[BEFORE : BEFORE + storm.length] -= storm.depth
    values[BEFORE + storm.length :, broken] -= storm.depth
    phases = np.sort(random.uniform(0, storm.interval, SENSORS)) * storm.is_staggered
    times = ((START + storm.interval * np.arange(rounds)[:, None] + phases) * 1e6).astype(np.int64).ravel()
    channels = [Channel(name) for name in ["pressure", "flow", "power"][: storm.channels]]
    table = 50 + 0.2 * values.reshape(-1, storm.channels)
    readings = Readings.from_table(names * rounds, channels, table, np.arange(len(table)), times)
    raised = Engine(Settings(), "sensors", 0).process(readings).alarms
    return [cast(AlarmMessage, each.to_dict()) for each in raised], {names[n] for n in broken}


def posts_for(alarms: list[AlarmMessage]) -> Iterator[tuple[float, Post]]:
    outbox, receipt = Incidents(for_slack=True), Receipt(Bookmark(0), 0, 0, b"")
    arrivals = [seconds_of(alarm["time"]) or 0 for alarm in alarms]
    for alarm, now, following in zip(alarms, arrivals, [*arrivals[1:], np.inf], strict=True):
        outbox.add(alarm, receipt, False, now)
        for tick in (now + TICKS[following - now > TICKS]).tolist():
            yield from ((tick, post) for post in outbox.take(tick, False))


def _is_large(post: Post) -> bool:
    size = re.search(r": ([0-9]+) series", post.text)
    return bool(size and int(size[1]) > SENSORS / 4)


def main() -> None:
    seeds = int(next((each for each in sys.argv[1:] if each.isdigit()), 3))
    print("interval staggered depth length channels | alarms, the storm's messages + others, ends right")
    good = total = 0
    for storm in STORMS:
        results = []
        for seed in range(seeds):
            alarms, broken = alarms_of(storm, seed)
            began = START + BEFORE * storm.interval
            posts = [(when, post) for when, post in posts_for(alarms) if when >= began]
            incidents = [post.key.partition("-")[0] for _, post in posts]
            largest = next(key for key, (_, post) in zip(incidents, posts, strict=True) if _is_large(post))
            of_storm = [post for _, post in posts if post.key.startswith(largest)]
            named = {each["series"] for each in alarms if f'"{each["series"]}"' in of_storm[-1].text}
            results.append(
                f"{len(alarms):5} {len(of_storm)} + {len(posts) - len(of_storm):<2} {named == broken!s:5}"
            )
            good, total = good + (len(of_storm) <= 5 and named == broken), total + 1
            for when, post in posts if "-v" in sys.argv and not seed else ():
                print(f"    +{when - began:.0f} s: {post.text}")
        print("{:8} {!s:9} {:5} {:6} {:8} |".format(*storm), " | ".join(results))
    print(f"{good} of {total} storms gave at most 5 messages and ended by naming exactly the two.")


if __name__ == "__main__":
    main()
