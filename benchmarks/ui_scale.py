"""Costs on large inputs: `python -m benchmarks.ui_scale [plots] [page] [status]`."""

import asyncio
import contextlib
import functools
import statistics
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import aiohttp
import numpy as np
import orjson
import psutil

import streamcpd
from benchmarks.kafka_rig import PATIENCE_SECONDS, Fleet, Rig, WorkerProcess, dealt, until
from streamcpd.kafka.local_broker import LocalKafka

READINGS = 10_000_000
SERIES, ROUNDS = 10_000, 200  # in one partition
ALARMS, ALARMS_AT_ONCE = 500_000, 50_000
STATUS_SERIES, STATUS_ROUNDS = 100_000, 40
REPEATS = 3


def seconds_for(work: Callable[[], object]) -> float:
    def once() -> float:
        began = time.perf_counter()
        work()
        return time.perf_counter() - began

    return statistics.median(once() for _ in range(REPEATS))


def memory_of(page: WorkerProcess) -> str:
    return f"{psutil.Process(page.process.pid).memory_info().rss / 1e6:.0f} MB"


def measure_plots() -> None:
    x = np.random.default_rng(0).normal(size=READINGS) + 8 * (np.arange(READINGS) // 2_000_000)
    print(f"detect, {READINGS:,} readings: {seconds_for(lambda: streamcpd.detect(x)):.1f} s")
    with tempfile.TemporaryDirectory() as folder:
        for path in (Path(folder, "plot.png"), Path(folder, "plot.html")):
            seconds = seconds_for(functools.partial(streamcpd.plot, x, path))
            print(f"{path.name}, detection included: {seconds:.1f} s, {path.stat().st_size / 1e6:.2f} MB")


async def measure_page(kafka: LocalKafka) -> None:
    async with Rig(kafka) as rig, aiohttp.ClientSession(raise_for_status=True) as session:
        fleet, group = Fleet(SERIES, seed=0), rig.group()
        for index in range(ROUNDS):
            fleet.levels[0] += 12 * (index == ROUNDS - 60)
            await rig.send(fleet.rounds(1))
        await group.run_through()
        alarm = [each for each in await group.alarms() if each["series"].encode() == fleet.keys[0]][-1]

        async def flood(first: int) -> None:
            copies = (
                alarm | {"id": str(n), "series": f"s-{n % SERIES}"}
                for n in range(first, first + ALARMS_AT_ONCE)
            )
            values = list(map(orjson.dumps, copies))
            for start in range(0, len(values), 500):  # a batch may hold 1 MB
                await rig.send([(None, value) for value in values[start : start + 500]], 0, group.alarm_topic)

        async def ask(what: str, **query: str) -> Any:
            async with session.get(f"{url}api/{what}", params=query) as response:
                return await response.json()

        async def wait_for(alarm_id: str) -> None:
            async with asyncio.timeout(PATIENCE_SECONDS):
                while [row["id"] for row in (await ask("alarms", limit="1"))["alarms"]] != [alarm_id]:  # noqa: ASYNC110
                    await asyncio.sleep(0.2)

        for first in range(0, ALARMS, ALARMS_AT_ONCE):
            await flood(first)
        await rig.send([(None, orjson.dumps(alarm | {"id": "last"}))], 0, group.alarm_topic)
        flags = [
            "--port=0",
            f"--bootstrap-servers={kafka.bootstrap_servers}",
            f"--alarm-topic={group.alarm_topic}",
        ]
        began = time.perf_counter()
        page = WorkerProcess(rig.watchdog, [sys.executable, "-m", "streamcpd", "ui", *flags])
        await until(lambda: "http://" in page.output, lambda: page.output)
        url = next(word for word in page.output.split() if "://" in word)
        await wait_for("last")
        print(f"start on {ALARMS:,} alarms: {time.perf_counter() - began:.1f} s, {memory_of(page)}")

        began = time.perf_counter()
        shown = len((await ask("chart", id="last"))["chart"]["lines"][0]["y"])
        print(f"a click among {SERIES:,} series: {time.perf_counter() - began:.1f} s, {shown} readings")

        for first in range(ALARMS, 2 * ALARMS, ALARMS_AT_ONCE):
            await flood(first)
            await wait_for(str(first + ALARMS_AT_ONCE - 1))
        print(f"after {ALARMS:,} more, live: {memory_of(page)}")


async def measure_status(kafka: LocalKafka) -> None:
    async with Rig(kafka, partitions=8) as rig, aiohttp.ClientSession(raise_for_status=True) as session:
        fleet, group = Fleet(STATUS_SERIES, seed=0), rig.group()
        for _ in range(STATUS_ROUNDS):
            for partition, share in enumerate(dealt(fleet.rounds(1), rig.partitions)):
                await rig.send(share, partition)
        await group.run_through(merge_partitions="never")
        flags = [f"--bootstrap-servers={kafka.bootstrap_servers}", f"--group={group.name}"]
        name = (fleet.keys[-1] or b"").decode()
        for arguments in ([], [name]):
            began, command = time.perf_counter(), [sys.executable, "-m", "streamcpd", "status", *flags]
            status, most = WorkerProcess(rig.watchdog, command + arguments), 0
            while status.is_running:
                with contextlib.suppress(psutil.Error):
                    most = max(most, psutil.Process(status.process.pid).memory_info().rss)
                await asyncio.sleep(0.05)
            seconds, lines = time.perf_counter() - began, status.output.count("\n")
            print(f"status, {lines:,} of {STATUS_SERIES:,} series: {seconds:.1f} s, {most / 1e6:.0f} MB")

        page = WorkerProcess(rig.watchdog, [sys.executable, "-m", "streamcpd", "ui", "--port=0", *flags])
        await until(lambda: "http://" in page.output, lambda: page.output)
        url = next(word for word in page.output.split() if "://" in word)
        for what in ("the first search on the page", "a later one"):
            began, is_loading = time.perf_counter(), True
            while is_loading:
                async with session.get(f"{url}api/statuses", params={"series": name}) as response:
                    is_loading = (await response.json())["is_loading"]
            print(f"{what}: {time.perf_counter() - began:.2f} s, {memory_of(page)}")


def main() -> None:
    wanted = set(sys.argv[1:]) or {"plots", "page", "status"}
    if not wanted <= {"plots", "page", "status"}:
        sys.exit(__doc__)
    if "plots" in wanted:
        measure_plots()
    if "page" in wanted:
        with LocalKafka() as kafka:
            asyncio.run(measure_page(kafka))
    if "status" in wanted:
        with LocalKafka() as kafka:
            asyncio.run(measure_status(kafka))


if __name__ == "__main__":
    main()
