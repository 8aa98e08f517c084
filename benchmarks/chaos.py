"""Breaks workers and brokers under load, then compares the output with that of an undisturbed run.

    python -m benchmarks.chaos [--faults 100] [--seed 0] [--nodes 3]

The seed fixes the readings and the order of the faults. Where in its work a fault catches a worker is
up to the machine.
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

from benchmarks.doomed_worker import STEPS
from benchmarks.kafka_rig import Fleet, Group, Rig, WorkerProcess, until
from streamcpd.kafka.local_broker import LocalKafka
from streamcpd.kafka.worker.topics import STATE_CONFIGS

PARTITIONS = 4
SERIES_PER_PARTITION = 25
ROUNDS_PER_SEND, SEND_SECONDS = 8, 0.1
SESSION_SECONDS = 2
SETTINGS = {
    "session_timeout": f"{SESSION_SECONDS}s",
    "commit_interval": "100ms",
    "checkpoint_interval": "1500ms",  # so that faults catch checkpoints too
}
EAGER_COMPACTION = {"segment.ms": "5000", "min.cleanable.dirty.ratio": "0.01"}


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

    @property
    def is_exact(self) -> bool:
        return self.in_order and not any(self.alarms[1:] + self.dead_letters[1:])


class Chaos:
    """Each fault returns once the group is whole again."""

    def __init__(self, rig: Rig, seed: int, delivery: str = "exactly-once") -> None:
        self.rig, self.group = rig, rig.group(**SETTINGS, delivery=delivery)
        self.random, self._seed = random.Random(seed), seed
        self.workers: list[WorkerProcess] = []

    @contextlib.asynccontextmanager
    async def under_load(self) -> AsyncIterator[None]:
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
        kafka.kill(node)
        if kafka.nodes > 1:
            await self.group.caught_up()
            await self._settle()
        await asyncio.to_thread(kafka.restart, node)
        await self._settle()

    async def verdict(self) -> Verdict:
        """Once the load has ended."""
        await self.scale(len(self.workers) or 1)
        for worker in self.workers:
            await _stop(worker)
        undisturbed = self.rig.group()
        await undisturbed.run_through()
        (alarms, letters), (right_alarms, right_letters) = (
            await _output(self.group),
            await _output(undisturbed),
        )
        return Verdict(
            sum((await self.rig.ends(self.rig.topic)).values()),
            Tally.of(alarms, right_alarms),
            Tally.of(letters, right_letters),
            list(dict.fromkeys(alarms)) == right_alarms,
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

    async def _send(self, enough: asyncio.Event) -> None:
        seeds = range(self._seed * self.rig.partitions, (self._seed + 1) * self.rig.partitions)
        fleets, spoiling = (
            [Fleet(SERIES_PER_PARTITION, seed, 240) for seed in seeds],
            random.Random(self._seed),
        )
        while not enough.is_set():
            for partition, fleet in enumerate(fleets):
                messages = fleet.rounds(ROUNDS_PER_SEND if fleet.index else 100)
                if spoiling.random() < 0.5:
                    messages.insert(spoiling.randrange(len(messages)), (b"broken", b"{%d" % fleet.index))
                await self.rig.send(messages, partition)
            await asyncio.sleep(SEND_SECONDS)


async def _stop(worker: WorkerProcess) -> None:
    if await worker.end() or "Traceback" in worker.output:
        raise RuntimeError(f"A worker did not stop cleanly:\n{worker.output}")


async def _output(group: Group) -> tuple[list[bytes], list[tuple[bytes, ...]]]:
    letters = [(letter.value, dict(letter.headers)) for letter in await group.dead_letters()]
    return (
        [orjson.dumps(alarm) for alarm in await group.alarms()],
        [(value, about["streamcpd.partition"], about["streamcpd.offset"]) for value, about in letters],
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
    faults = [*["restart_broker"] * max(count // 20, 1), *kinds * count][:count]
    async with Rig(kafka, PARTITIONS) as rig:
        chaos, began = Chaos(rig, seed), time.monotonic()
        chaos.random.shuffle(faults)
        await rig.create(chaos.group.state_topic, PARTITIONS // 2, STATE_CONFIGS | EAGER_COMPACTION)
        async with chaos.under_load():
            await chaos.scale(2)
            for number, fault in enumerate(faults, 1):
                await _inflict(chaos, fault)
                print(f"{time.monotonic() - began:5.0f} s  {number:3} {fault}", file=sys.stderr)
        print("Faults:", ", ".join(f"{times} {fault}" for fault, times in Counter(faults).most_common()))
        verdict = await chaos.verdict()
        kept, ends = await rig.read(chaos.group.state_topic), await rig.ends(chaos.group.state_topic)
        print(f"State topic after compaction: {len(kept):,} records in {sum(ends.values()):,} offsets")
        return verdict


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--faults", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--nodes", type=int, choices=(1, 3), default=3)
    arguments = parser.parse_args()
    logging.disable(logging.ERROR)  # retries and dead letters are expected
    with LocalKafka(nodes=arguments.nodes, properties={"log.cleaner.backoff.ms": 2000}) as kafka:
        verdict = asyncio.run(_run(kafka, arguments.faults, arguments.seed))
    print(f"Messages: {verdict.readings:,}")
    for title, tally in (("Alarms", verdict.alarms), ("Dead letters", verdict.dead_letters)):
        print(f"{title}:", ", ".join(f"{count:,} {what}" for what, count in tally._asdict().items()))
    print("Each series' alarms are in order:", verdict.in_order)
    sys.exit(not verdict.is_exact)


if __name__ == "__main__":
    main()
