"""Breaks workers and brokers under load, then compares the output with that of an undisturbed run.

    python -m benchmarks.chaos [--faults 300] [--seed 0] [--nodes 3]

Beside the keyed topic, the group reads one of six partitions that has a quarter of the same readings with no
key. That one must also give the alarms of the keyed readings.

The seed fixes the readings and the order of the faults. Where in its work a fault catches a worker is
up to the machine. SIGTERM ends the faults early, and the comparison follows.
"""

import argparse
import asyncio
import contextlib
import logging
import random
import signal
import sys
import time
from collections import Counter
from collections.abc import AsyncIterator
from typing import Any, NamedTuple

import orjson
import psutil
from aiokafka import TopicPartition

from benchmarks.doomed_worker import STEPS
from benchmarks.kafka_rig import (
    Fleet,
    Group,
    Rig,
    WorkerProcess,
    batches_of,
    dealt,
    findings,
    until,
    without_keys,
)
from streamcpd.kafka.local_broker import LocalKafka
from streamcpd.kafka.worker.topics import STATE_CONFIGS

PARTITIONS, UNKEYED_PARTITIONS = 4, 6
SERIES_PER_PARTITION = 25
ROUNDS_PER_SEND, SEND_SECONDS = 8, 0.1
SESSION_SECONDS = 2
SETTINGS = {
    "session_timeout": f"{SESSION_SECONDS}s",
    "commit_interval": "100ms",
    "checkpoint_interval": "1500ms",  # so that faults catch checkpoints too
}
EAGER_COMPACTION = {"segment.ms": "5000", "min.cleanable.dirty.ratio": "0.01"}
LARGE_MESSAGES = {"max.message.bytes": str(20 << 20)}
ZSTD = 4


class Tally(NamedTuple):
    expected: int
    lost: int
    repeated: int
    unexpected: int

    @classmethod
    def of(cls, found: list[Any], expected: list[Any]) -> "Tally":
        have, want = Counter(found), Counter(expected)
        repeated = sum(count - 1 for count in have.values())
        return cls(len(expected), len(want.keys() - have), repeated, len(have.keys() - want))


class Verdict(NamedTuple):
    readings: int
    alarms: Tally  # compared in every field
    dead_letters: Tally
    in_order: bool  # within each series
    unkeyed: Tally  # its alarms, against those of the same readings with keys

    @property
    def is_exact(self) -> bool:
        return self.in_order and not any(self.alarms[1:] + self.dead_letters[1:] + self.unkeyed[1:])


class Chaos:
    """Each fault returns once the group is whole again."""

    def __init__(
        self, rig: Rig, seed: int, delivery: str = "exactly-once", unkeyed: bool = False, **detector: str
    ) -> None:
        self._unkeyed = f"{rig.topic}-unkeyed" if unkeyed else None
        self._topics = [rig.topic, *filter(None, [self._unkeyed])]
        # One broker takes the shares of all partitions in one request, so none of them is late.
        self._reading = {
            "topic": ",".join(self._topics),
            "merge_wait": "2s" if rig.kafka.nodes > 1 else "500ms",
            **detector,
        }
        self.rig, self.group = rig, rig.group(**SETTINGS, **self._reading, delivery=delivery)
        self._unkeyed_ends: dict[TopicPartition, int] = {}
        self._settled = 0
        self._sending, self._is_broker_down = asyncio.Lock(), False
        self.random, self._seed = random.Random(seed), seed
        self.workers: list[WorkerProcess] = []

    @contextlib.asynccontextmanager
    async def under_load(self) -> AsyncIterator[None]:
        if self._unkeyed:
            await self.rig.create(self._unkeyed, UNKEYED_PARTITIONS, LARGE_MESSAGES)
        enough = asyncio.Event()
        sending = asyncio.create_task(self._send(enough))
        try:
            yield
        finally:
            enough.set()
            await sending

    async def scale(self, count: int) -> None:
        self.workers += [self.group.start() for _ in range(count - len(self.workers))]
        while len(self.workers) > count:
            await _stop(self._take_one())
        await self._settle()

    async def kill(self) -> None:
        await asyncio.sleep(self.random.uniform(0, 1))
        await self._take_one().end(signal.SIGKILL)
        await self.scale(len(self.workers) + 1)

    async def kill_during_takeover(self) -> None:
        newcomer = self.group.start()
        await newcomer.said("assigned")
        await asyncio.sleep(self.random.uniform(0, 0.1))
        await newcomer.end(signal.SIGKILL)
        await self._settle()

    async def kill_in_commit(self, step: str) -> None:
        doomed = self.group.start(["benchmarks.doomed_worker", "SIGKILL", step])
        if await doomed.end(None) != -signal.SIGKILL:
            raise RuntimeError(f"The worker did not get to the step {step}:\n{doomed.output}")

    async def freeze(self) -> None:
        await asyncio.sleep(self.random.uniform(0, 1))
        frozen = self._take_one()
        frozen.process.send_signal(signal.SIGSTOP)
        await self._thaw_late(frozen)

    async def freeze_in_commit(self, step: str) -> None:
        frozen = self.group.start(["benchmarks.doomed_worker", "SIGSTOP", step])
        process = psutil.Process(frozen.process.pid)
        await until(lambda: process.status() == psutil.STATUS_STOPPED, lambda: frozen.output)
        await self._thaw_late(frozen)

    async def restart_broker(self) -> None:
        """With three, the group has to catch up while one is missing."""
        kafka = self.rig.kafka
        node = self.random.randrange(kafka.nodes)
        async with self._sending:
            self._is_broker_down = True
        await asyncio.to_thread(kafka.kill, node, cleanly=kafka.nodes > 1 and self.random.random() < 0.5)
        if kafka.nodes > 1:
            await self.group.caught_up()
            await self._settle()
        await asyncio.to_thread(kafka.restart, node)
        await self._settle()
        self._is_broker_down = False

    async def large_message(self) -> None:
        """One that is read, one with too many readings, or a batch that unpacks to 100 MB."""
        topic, kind = self.random.choice(self._topics), self.random.randrange(3)
        if kind == 0:
            lines = (b"bulk,host=h%d v=%.3f" % (n % 50, self.random.gauss(0, 1)) for n in range(40_000))
            topic, batches = self.rig.topic, batches_of([(b"bulk", b"\n".join(lines))])
        elif kind == 1:
            batches = batches_of([(b"huge", b"m v=1\n" * 2_700_000)])
        else:
            batches = batches_of([(b"packed", bytes(10**6))] * 100, codec=ZSTD)
        await self.rig.send_batches(batches, 0, topic)
        await self.kill()

    async def verdict(self) -> Verdict:
        """Once the load has ended."""
        await self.scale(len(self.workers) or 1)
        await self.group.caught_up(*self._topics)
        for worker in self.workers:
            await _stop(worker)
        undisturbed = self.rig.group(**self._reading)
        await undisturbed.run_through(*self._topics)
        (alarms, letters), (right_alarms, right_letters) = (
            await _output(self.group),
            await _output(undisturbed),
        )
        unkeyed = [alarm for alarm in map(orjson.loads, alarms) if alarm["source"]["topic"] == self._unkeyed]
        mirrored = f"sensor-{self._seed * self.rig.partitions}-" if self._unkeyed else "none"
        keyed = [
            alarm
            for alarm in map(orjson.loads, right_alarms)
            if alarm["source"]["topic"] == self.rig.topic and alarm["series"].startswith(mirrored)
        ]
        return Verdict(
            sum([end for topic in self._topics for end in (await self.rig.ends(topic)).values()]),
            Tally.of(alarms, right_alarms),
            Tally.of(letters, right_letters),
            list(dict.fromkeys(alarms)) == right_alarms,
            Tally.of(*([orjson.dumps(each) for each in findings(its)] for its in (unkeyed, keyed))),
        )

    def _take_one(self) -> WorkerProcess:
        return self.workers.pop(self.random.randrange(len(self.workers)))

    async def _thaw_late(self, frozen: WorkerProcess) -> None:
        """Once others have taken its partitions and committed past it."""
        await asyncio.sleep(SESSION_SECONDS)
        await self.scale(len(self.workers) or 1)
        assignments = len(frozen.lines("assigned"))
        frozen.process.send_signal(signal.SIGCONT)
        await frozen.said("assigned", assignments + 1)
        self.workers.append(frozen)
        await self._settle()

    async def _settle(self) -> None:
        for worker in self.workers:
            await worker.ready()
        await self.group.caught_up()
        self._settled += 1
        if (
            self._unkeyed and self._settled % 8 == 0
        ):  # seldom and from behind, or each fault would wait for it
            await self.group.reached(self._unkeyed_ends)
            self._unkeyed_ends = await self.rig.ends(self._unkeyed)

    async def _send(self, enough: asyncio.Event) -> None:
        seeds = range(self._seed * self.rig.partitions, (self._seed + 1) * self.rig.partitions)
        fleets, spoiling = (
            [Fleet(SERIES_PER_PARTITION, seed, 240) for seed in seeds],
            random.Random(self._seed),
        )
        while not enough.is_set():
            shares = [fleet.rounds(ROUNDS_PER_SEND if fleet.index else 100) for fleet in fleets]
            unkeyed = without_keys(shares[0])
            for number, messages in enumerate([*shares, unkeyed]):
                if spoiling.random() < 0.5:
                    broken = b"broken", b"{%d %d" % (number, fleets[0].index)
                    messages.insert(spoiling.randrange(len(messages)), broken)
            async with self._sending:
                await self.rig.send_shares(shares)
                if self._unkeyed:
                    # Round-robin or sticky. A failover could make part of a round-robin send truly late.
                    run = len(unkeyed) if self._is_broker_down else spoiling.choice([1, 1, 40, len(unkeyed)])
                    first = spoiling.randrange(UNKEYED_PARTITIONS)
                    await self.rig.send_shares(dealt(unkeyed, UNKEYED_PARTITIONS, run, first), self._unkeyed)
            await asyncio.sleep(SEND_SECONDS * self.rig.kafka.nodes)  # each replica costs CPU


async def _stop(worker: WorkerProcess) -> None:
    if await worker.end() or "Traceback" in worker.output:
        raise RuntimeError(f"A worker did not stop cleanly:\n{worker.output}")


async def _output(group: Group) -> tuple[list[bytes], list[tuple[bytes, ...]]]:
    letters = [(letter.value, dict(letter.headers)) for letter in await group.dead_letters()]
    return (
        [orjson.dumps(alarm) for alarm in await group.alarms()],
        [
            (value, *(about[f"streamcpd.{name}"] for name in ("topic", "partition", "offset")))
            for value, about in letters
        ],
    )


async def _inflict(chaos: Chaos, fault: str) -> None:
    if fault == "scale":
        await chaos.scale(chaos.random.choice([count for count in (1, 2, 3) if count != len(chaos.workers)]))
    elif fault.endswith("in_commit"):
        await getattr(chaos, fault)(chaos.random.choice(STEPS["exactly-once"]))
    else:
        await getattr(chaos, fault)()
    await chaos.scale(min(len(chaos.workers), 3))


async def _run(kafka: LocalKafka, count: int, seed: int) -> Verdict:
    kinds = ["kill", "kill_in_commit", "freeze", "freeze_in_commit", "kill_during_takeover", "scale"]
    faults = [*["restart_broker", "large_message"] * max(count // 20, 1), *kinds * count][:count]
    async with Rig(kafka, PARTITIONS, LARGE_MESSAGES) as rig:
        # The steps would soon be routine, and a fault at a step of a commit waits for an alarm.
        chaos, began = Chaos(rig, seed, unkeyed=True, report="all"), time.monotonic()
        chaos.random.shuffle(faults)
        await rig.create(chaos.group.state_topic, PARTITIONS // 2, STATE_CONFIGS | EAGER_COMPACTION)
        enough = asyncio.Event()
        asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, enough.set)
        async with chaos.under_load():
            await chaos.scale(2)
            for number, fault in enumerate(faults, 1):
                await _inflict(chaos, fault)
                print(f"{time.monotonic() - began:5.0f} s  {number:3} {fault}", file=sys.stderr)
                if enough.is_set():
                    faults = faults[:number]
                    break
        print("Faults:", ", ".join(f"{times} {fault}" for fault, times in Counter(faults).most_common()))
        verdict = await chaos.verdict()
        kept, ends = await rig.read(chaos.group.state_topic), await rig.ends(chaos.group.state_topic)
        print(f"State topic after compaction: {len(kept):,} records in {sum(ends.values()):,} offsets")
        return verdict


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--faults", type=int, default=300)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--nodes", type=int, choices=(1, 3), default=3)
    arguments = parser.parse_args()
    logging.disable(logging.ERROR)  # retries and dead letters are expected
    with LocalKafka(nodes=arguments.nodes, properties={"log.cleaner.backoff.ms": 2000}) as kafka:
        verdict = asyncio.run(_run(kafka, arguments.faults, arguments.seed))
    print(f"Messages: {verdict.readings:,}")
    tallies = {
        "Alarms": verdict.alarms,
        "Dead letters": verdict.dead_letters,
        "Unkeyed against keyed": verdict.unkeyed,
    }
    for title, tally in tallies.items():
        print(f"{title}:", ", ".join(f"{count:,} {what}" for what, count in tally._asdict().items()))
    print("Each series' alarms are in order:", verdict.in_order)
    sys.exit(not verdict.is_exact)


if __name__ == "__main__":
    main()
