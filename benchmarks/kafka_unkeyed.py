"""One worker's rate on a topic with no keys, beside the same readings with keys.

    python -m benchmarks.kafka_unkeyed [--rounds 400] [--runs 3]

Both topics have six partitions and the same message values, from 10,001 sensors. Every setting is the
default. The clock runs from the first assignment until the group has committed the last offset.
"""

import argparse
import asyncio
import signal
import sys
import time
from statistics import median
from typing import Any

from benchmarks.kafka_rig import Fleet, Message, Rig, dealt, findings, without_keys
from benchmarks.speed_kafka import LONGEST_GAP, cpu_seconds, waiting_workers
from streamcpd.kafka.local_broker import LocalKafka

SERIES, PARTITIONS = 10_001, 6  # not a multiple, or round-robin would keep each series in one partition
STICKY_RUN = 250  # about the 16 kB after which Java's producer moves on


async def _run(rig: Rig, messages: int) -> tuple[float, float, list[dict[str, Any]]]:
    """Messages a second, microseconds of the worker's CPU for each, and the alarms."""
    group, [worker] = await waiting_workers(rig, 1)
    began, cpu = time.monotonic(), cpu_seconds(worker.process.pid)
    await group.caught_up()
    seconds, cpu = time.monotonic() - began, cpu_seconds(worker.process.pid) - cpu
    await worker.end(signal.SIGKILL)
    return messages / seconds, cpu / messages * 1e6, findings(await group.alarms())


async def measure(kafka: LocalKafka, rounds: int, runs: int) -> bool:
    fleet = Fleet(SERIES, 0, LONGEST_GAP)
    async with (
        Rig(kafka, PARTITIONS) as keyed,
        Rig(kafka, PARTITIONS) as even,
        Rig(kafka, PARTITIONS) as sticky,
    ):
        for number in range(rounds):
            unkeyed = without_keys(fleet.rounds(1))
            with_keys: list[Message] = [
                (key, value) for key, (_, value) in zip(fleet.keys, unkeyed, strict=True)
            ]
            await keyed.send_shares(dealt(with_keys, PARTITIONS))
            await even.send_shares(dealt(unkeyed, PARTITIONS, 1, number * SERIES))
            await sticky.send_shares(dealt(unkeyed, PARTITIONS, STICKY_RUN, number))
        rigs = {"keyed": keyed, "round-robin": even, "sticky": sticky}
        results = [
            {name: await _run(rig, rounds * SERIES) for name, rig in rigs.items()} for _ in range(runs)
        ]
    right = results[0]["keyed"][2]
    print(f"{rounds * SERIES:,} messages, {len(right):,} alarms; medians of {runs} runs")
    for name in rigs:
        rate, cpu = (median(result[name][column] for result in results) for column in (0, 1))  # type: ignore[type-var]
        share = median(result[name][0] / result["keyed"][0] for result in results)
        is_same = all(result[name][2] == right for result in results)
        print(f"{name:12} {rate:9,.0f} a second, {share:.2f} of keyed; {cpu:.2f} µs of CPU; same: {is_same}")
    return all(alarms == right for result in results for *_, alarms in result.values())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--rounds", type=int, default=400, help="readings of each series")
    parser.add_argument("--runs", type=int, default=3)
    chosen = parser.parse_args()
    with LocalKafka(optimize=True) as kafka:
        sys.exit(not asyncio.run(measure(kafka, chosen.rounds, chosen.runs)))


if __name__ == "__main__":
    main()
