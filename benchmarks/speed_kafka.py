"""The worker's rate, latency, scaling and memory on a local Kafka, beside its peers.

    python -m benchmarks.speed_kafka [plain] [telegraf] [latency] [memory] [--rounds 500] [--runs 3]

The topic holds JSON readings of 10,000 series in 4 partitions. Delivery is exactly-once and every setting
is the default. A worker's clock runs from its assignment until the group has committed the last offset.
"""

import argparse
import asyncio
import signal
import sys
import time
from collections.abc import Awaitable, Callable, Sequence
from statistics import median
from typing import NamedTuple

import numpy as np
import orjson
import psutil

from benchmarks.kafka_rig import Fleet, Group, Message, Rig, WorkerProcess, as_telegraf, batches_of, until
from streamcpd.kafka.local_broker import LocalKafka

SERIES, PARTITIONS = 10_000, 4
PER_PARTITION = SERIES // PARTITIONS
LONGEST_GAP = 5000  # between a sensor's steps; with 500 rounds, one sensor in twelve has one
QUIX_SHARE = 10  # it reads a tenth of the topic, to take about as long as the others
BACKLOGS = 4  # copies of the topic for the memory run
PARTS = ("plain", "telegraf", "latency", "memory")
WORKER, TWO_WORKERS, BARE, QUIX = "one worker", "two workers", "bare aiokafka loop", "Quix Streams, ADWIN"

Rounds = list[list[bytes]]  # a record batch for each round and partition


class Run(NamedTuple):
    rate: float  # messages a second
    own_cpu: float  # microseconds for each message
    broker_cpu: float


def make_rounds(count: int, form: Callable[[list[Message]], list[Message]] = list) -> Rounds:
    fleets = [Fleet(PER_PARTITION, seed, LONGEST_GAP) for seed in range(PARTITIONS)]
    return [[batches_of(form(fleet.rounds(1)), PER_PARTITION)[0] for fleet in fleets] for _ in range(count)]


async def publish(rig: Rig, rounds: Rounds, rate: float = np.inf) -> list[list[float]]:
    """Returns when each batch was due. Sending it late counts as latency."""
    began, due = time.monotonic(), list[list[float]]()
    for number, batches in enumerate(rounds):
        due.append([began + (number * SERIES + p * PER_PARTITION) / rate for p in range(PARTITIONS)])
        for partition, batch in enumerate(batches):
            await asyncio.sleep(due[-1][partition] - time.monotonic())
            await rig.send_batches([batch], partition)
    return due


def cpu_seconds(*pids: int) -> float:
    return sum(sum(psutil.Process(pid).cpu_times()[:2]) for pid in pids)


async def run_peer(rig: Rig, peer: str, count: int) -> Run:
    command = [sys.executable, "-m", "benchmarks.kafka_peers", peer, rig.kafka.bootstrap_servers]
    before, process = (
        cpu_seconds(rig.kafka.pid()),
        WorkerProcess(rig.watchdog, [*command, rig.topic, str(count)]),
    )
    if await process.end(None):
        raise RuntimeError(process.output)
    seconds, cpu = map(float, process.output.partition("took ")[2].split()[:2])
    return Run(count / seconds, cpu / count * 1e6, (cpu_seconds(rig.kafka.pid()) - before) / count * 1e6)


async def waiting_workers(rig: Rig, count: int) -> tuple[Group, list[WorkerProcess]]:
    group = rig.group()
    workers = [group.start() for _ in range(count)]
    for worker in workers:
        await worker.said("assigned")
    return group, workers


async def run_workers(rig: Rig, count: int, messages: int) -> Run:
    """Workers start at different times, so the clock starts once all have their share."""
    group, workers = await waiting_workers(rig, count)
    pids, share = [worker.process.pid for worker in workers], f"Assigned {PARTITIONS // count} "
    await until(lambda: all(worker.lines("assigned")[-1]["message"].startswith(share) for worker in workers))
    began, own, broker = time.monotonic(), cpu_seconds(*pids), cpu_seconds(rig.kafka.pid())
    if count > 1:  # the first has read some alone
        messages -= int(sum(worker.metric("messages_total") for worker in workers))
    await group.caught_up()
    run = Run(
        messages / (time.monotonic() - began),
        (cpu_seconds(*pids) - own) / messages * 1e6,
        (cpu_seconds(rig.kafka.pid()) - broker) / messages * 1e6,
    )
    for worker in workers:
        await worker.end(signal.SIGKILL)
    return run


async def compare(title: str, contenders: dict[str, Callable[[], Awaitable[Run]]], runs: int) -> None:
    """Prints medians of interleaved runs."""
    results = [{name: await run() for name, run in contenders.items()} for _ in range(runs)]
    print(f"\n{title}; medians of {runs} runs")
    print(f"{'':20} {'messages/s':>11} {'own CPU':>12} {'broker CPU':>12} {'cores used':>11}")
    for name in contenders:
        rate, own, broker = map(median, zip(*(result[name] for result in results), strict=True))
        cores = f"{rate * own / 1e6:.2f}+{rate * broker / 1e6:.2f}"
        print(f"{name:20} {rate:11,.0f} {own:9.2f} µs {broker:9.2f} µs {cores:>11}")
    for ours, other in ((WORKER, BARE), (WORKER, QUIX), (TWO_WORKERS, WORKER)):
        if {ours, other} <= contenders.keys():
            ratios = sorted(each[ours].rate / each[other].rate for each in results)
            print(f"{ours} / {other}: {median(ratios):.2f}, from {ratios[0]:.2f} to {ratios[-1]:.2f}")


async def latency(kafka: LocalKafka, rounds: Rounds, rate: float) -> tuple[float, float]:
    """Prints one run, and returns its median and 99th percentile."""
    async with Rig(kafka, PARTITIONS) as rig:
        group, [worker] = await waiting_workers(rig, 1)
        await worker.ready()
        arrivals: list[tuple[float, bytes]] = []
        async with rig.consumer(await rig.ends(group.alarm_topic)) as consumer:

            async def listen() -> None:
                async for record in consumer:
                    arrivals.append((time.monotonic(), record.value))

            listening = asyncio.create_task(listen())
            due = await publish(rig, rounds, rate)
            await group.caught_up()
            total = len(await group.alarms())
            await until(lambda: len(arrivals) >= total)
            listening.cancel()
    delays = []
    for arrived, value in arrivals:
        source = orjson.loads(value)["source"]
        delays.append(1000 * (arrived - due[source["offset"] // PER_PARTITION][source["partition"]]))
    typical, high, worst = np.percentile(delays, [50, 99, 100])
    print(f"{len(delays):,} alarms: median {typical:.0f} ms, p99 {high:.0f} ms, worst {worst:.0f} ms")
    return typical, high


async def latencies(kafka: LocalKafka, rounds: Rounds, rate: float, runs: int) -> None:
    print(f"\nFrom a reading to its alarm at a read_committed reader, at {rate:,.0f} messages/s")
    typical, high = np.median([await latency(kafka, rounds, rate) for _ in range(runs)], axis=0)
    print(f"Median of {runs} runs: median {typical:.0f} ms, p99 {high:.0f} ms")


async def memory(rig: Rig, messages: int) -> None:
    group, [worker] = await waiting_workers(rig, 1)
    process, catching_up = psutil.Process(worker.process.pid), asyncio.create_task(group.caught_up())
    sizes = [process.memory_info().rss]
    while not (await asyncio.wait([catching_up], timeout=0.05))[0]:
        sizes.append(process.memory_info().rss)
    catching_up.result()
    peaks = ", ".join(f"{fifth.max() >> 20}" for fifth in np.array_split(sizes, 5))
    print(f"\nMemory in MiB while catching up on {messages:,} messages")
    print(f"{sizes[0] >> 20} at assignment; peak in each fifth of the time: {peaks}")


async def measure(kafka: LocalKafka, parts: Sequence[str], count: int, runs: int) -> None:
    rounds, messages = make_rounds(count), count * SERIES
    async with Rig(kafka, PARTITIONS) as rig:
        await publish(rig, rounds)
        await run_workers(rig, 1, messages)  # warms up the broker's compiler
        if "plain" in parts:
            contenders = {
                BARE: lambda: run_peer(rig, "bare", messages),
                WORKER: lambda: run_workers(rig, 1, messages),
                QUIX: lambda: run_peer(rig, "quix", messages // QUIX_SHARE),
                TWO_WORKERS: lambda: run_workers(rig, 2, messages),
            }
            await compare(f"{messages:,} messages of plain JSON", dict(contenders), runs)
        if "latency" in parts:
            top_rate = median([(await run_workers(rig, 1, messages)).rate for _ in range(runs)])
            await latencies(kafka, rounds, top_rate / 2, 2 * runs - 1)  # a tail needs more runs than a rate
        if "memory" in parts:
            await publish(rig, rounds * (BACKLOGS - 1))
            await memory(rig, messages * BACKLOGS)
    if "telegraf" in parts:
        async with Rig(kafka, PARTITIONS) as rig:
            await publish(rig, make_rounds(count, as_telegraf))
            contenders = {
                WORKER: lambda: run_workers(rig, 1, messages),
                QUIX: lambda: run_peer(rig, "quix-telegraf", messages // QUIX_SHARE),
            }
            await compare(f"{messages:,} messages of Telegraf's JSON", dict(contenders), runs)


def main(arguments: Sequence[str] = ()) -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; all by default")
    parser.add_argument("--rounds", type=int, default=500, help="readings of each series; 150 or more")
    parser.add_argument("--runs", type=int, default=3)
    chosen = parser.parse_args(arguments)
    if not set(chosen.parts) <= set(PARTS):
        parser.error(f"the parts are {', '.join(PARTS)}")
    with LocalKafka(optimize=True) as kafka:
        asyncio.run(measure(kafka, chosen.parts or PARTS, chosen.rounds, chosen.runs))


if __name__ == "__main__":
    main(sys.argv[1:])
