"""What each format and a large CSV file cost: `python -m benchmarks.speed_formats [decode] [worker] [csv]`.

decode  CPU time from records to arrays, once each series is known, beside the bare parse.
worker  A worker's CPU time a message on a local Kafka, the first reading of each series included.
csv     `streamcpd detect` on 5 million rows, beside Arrow's parse on one thread.

The exit status is 1 if a figure is past its limit.
"""

import argparse
import asyncio
import contextlib
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
import orjson

from benchmarks.format_samples import AVRO, LARGER, ONE_READING, OTHERS, PLAIN, Maker
from benchmarks.kafka_rig import Rig, batches_of
from benchmarks.speed_kafka import PARTITIONS, PER_PARTITION, SERIES, cpu_seconds
from streamcpd.formats.messages import MessageDecoder
from streamcpd.formats.records import OFFSET, values_of
from streamcpd.formats.templates.reader import compile_templates
from streamcpd.kafka.client.batches import Batch
from streamcpd.kafka.client.record_tables import table_of
from streamcpd.kafka.local_broker import LocalKafka
from streamcpd.settings.reading import ReadingSettings

MOST_OVER_PLAIN, MOST_OVER_PARSE, MOST_OVER_ARROW, MOST_MEMORY_GROWTH = 2.0, 3.0, 5.0, 1.1
START = 1_767_225_000  # when the Sparkplug devices are born
DISTINCT_ROUNDS = 12  # that are sent over and over, as making them takes longer than reading them
CSV_ROWS, CSV_SERIES = 5_000_000, 1000
ARROW = """import sys, time, pyarrow.csv as csv
began = time.perf_counter()
csv.read_csv(sys.argv[1], csv.ReadOptions(use_threads=False))
print(time.perf_counter() - began)"""


class _Schema(BaseHTTPRequestHandler):
    def do_GET(self) -> None:
        self.send_response(200)
        self.end_headers()
        self.wfile.write(orjson.dumps({"schema": orjson.dumps(AVRO).decode()}))

    def log_message(self, *_: Any) -> None:
        """Quiet."""


@contextlib.contextmanager
def registry() -> Iterator[str]:
    os.environ["no_proxy"] = "127.0.0.1"
    with ThreadingHTTPServer(("127.0.0.1", 0), _Schema) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def round_of(make: Maker, number: int, partition: int = 0) -> list[tuple[bytes, bytes]]:
    values = np.random.default_rng([number, partition]).normal(50, 1, PER_PARTITION).round(3).tolist()
    return [make(sensor, START + number, x) for sensor, x in enumerate(values, partition * PER_PARTITION)]


def cpu_of(job: Callable[[], object]) -> float:
    """Microseconds for each message of a round."""
    began = time.thread_time()
    job()
    return (time.thread_time() - began) * 1e6 / PER_PARTITION


def parse_all(parse: Callable[[bytes], object], values: list[bytes]) -> None:
    deque(map(parse, values), 0)


def decode(runs: int, _: int) -> Iterator[bool]:
    print("| Format | Bytes | µs a message | Bare parse | Ratio | µs for a series' first |")
    print("|---|--:|--:|--:|--:|--:|")
    makers = ONE_READING | {name: make for name, (make, _) in LARGER.items()} | OTHERS
    with registry() as url:
        for name, make in makers.items():
            decoder = MessageDecoder(ReadingSettings(schema_registry_url=url if "Avro" in name else None))
            messages = [each for number in range(4) for each in round_of(make, number)]
            bodies = (Batch(each).body() for each in batches_of(messages, PER_PARTITION // 5))
            records = table_of(list(filter(None, bodies)))
            records.rows[:, OFFSET] = np.arange(len(records))  # as a broker would number them
            rounds = [records[at : at + PER_PARTITION] for at in range(0, len(records), PER_PARTITION)]
            asyncio.run(decoder.decode_fetching(records[:1]))
            compile_templates()
            first, *_later = [cpu_of(partial(decoder.decode, each)) for each in rounds]
            assert len(decoder.decode(rounds[-1]).readings) >= PER_PARTITION
            parse, values = LARGER[name][1] if name in LARGER else len, list(values_of(rounds[-1]))
            jobs: list[Callable[[], object]] = [
                partial(decoder.decode, rounds[-1]),
                partial(parse_all, parse, values),
            ]
            ours, bare = np.median([[cpu_of(job) for job in jobs] for _ in range(10 * runs)], axis=0)
            beside = f"{bare:.2f} | {ours / bare:.2f}" if name in LARGER else "|"
            print(f"| {name} | {len(values[0])} | {ours:.2f} | {beside} | {first:.0f} |", flush=True)
            yield name not in LARGER or ours / bare <= MOST_OVER_PARSE


async def worker_cpu(rig: Rig, url: str, messages: int) -> float:
    group = rig.group(schema_registry_url=url) if url else rig.group()
    await (process := group.start()).said("assigned")
    began = cpu_seconds(process.process.pid)
    await group.caught_up()
    spent = cpu_seconds(process.process.pid) - began
    assert process.metric("readings_total") == messages, process.output
    await process.end(signal.SIGKILL)
    return spent / messages * 1e6


async def workers(kafka: LocalKafka, url: str, runs: int, rounds: int) -> list[dict[str, float]]:
    async with contextlib.AsyncExitStack() as stack:
        rigs = {name: await stack.enter_async_context(Rig(kafka, PARTITIONS)) for name in ONE_READING}
        for name, rig in rigs.items():
            for partition in range(PARTITIONS):
                made = (
                    round_of(ONE_READING[name], number, partition) for number in range(1 + DISTINCT_ROUNDS)
                )
                first, *later = (batches_of(each, PER_PARTITION)[0] for each in made)
                await rig.send_batches([first, *(later * rounds)[: rounds - 1]], partition)
        return [
            {
                name: await worker_cpu(rig, url * ("Avro" in name), rounds * SERIES)
                for name, rig in rigs.items()
            }
            for _ in range(runs)
        ]


def worker(runs: int, rounds: int) -> Iterator[bool]:
    with registry() as url, LocalKafka(optimize=True) as kafka:
        results = asyncio.run(workers(kafka, url, runs, rounds))
    print(f"| {rounds * SERIES:,} messages of {SERIES:,} series | Worker, µs a message | Over plain JSON |")
    print("|---|--:|--:|")
    for name in ONE_READING:
        ratio = median(each[name] / each[PLAIN] for each in results)
        print(f"| {name} | {median(each[name] for each in results):.2f} | {ratio:.2f} |")
        yield ratio <= MOST_OVER_PLAIN


def write_csv(path: Path, rows: int) -> None:
    random = np.random.default_rng(0)
    with path.open("w") as file:
        file.write("time,sensor,value\n")
        for second in range(rows // CSV_SERIES):
            time, values = np.datetime64(START + second, "s"), random.normal(50, 1, CSV_SERIES).tolist()
            file.write(
                "".join([f"%s,s{n:04},{x:.3f}\n" for n, x in enumerate(values)]).replace("%s", f"{time}Z")
            )


def detect(path: Path, rows: int) -> tuple[float, float]:
    """Seconds and peak resident megabytes. A peak starts at the parent's, so the parent is a small one."""
    measure = """import resource, subprocess, sys, time
began = time.perf_counter()
subprocess.run([sys.executable, "-m", "streamcpd", "detect", sys.argv[1]], stdout=subprocess.DEVNULL)
print(time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"""
    done = subprocess.run([sys.executable, "-c", measure, path], capture_output=True, text=True, check=True)
    assert f" in {rows:,} readings" in done.stderr, done.stderr
    seconds, peak = map(float, done.stdout.split())
    return seconds, peak / (1e6 if sys.platform == "darwin" else 1e3)


def csv(runs: int, _: int) -> Iterator[bool]:
    with tempfile.TemporaryDirectory() as folder:
        write_csv(small := Path(folder, "small.csv"), CSV_ROWS // 10)
        write_csv(large := Path(folder, "large.csv"), CSV_ROWS)
        least = min(detect(small, CSV_ROWS // 10)[1] for _ in range(2))  # the first may compile
        arrow = partial(subprocess.check_output, [sys.executable, "-c", ARROW, large])
        seconds, peak, parse = np.median(
            [[*detect(large, CSV_ROWS), float(arrow())] for _ in range(runs)], axis=0
        )
    print(
        f"{CSV_ROWS:,} rows of {CSV_SERIES:,} sensors: detect {seconds:.2f} s, Arrow {parse:.2f} s, ", end=""
    )
    print(f"ratio {seconds / parse:.2f}; {peak:.0f} MB, and {least:.0f} MB for a tenth of the rows")
    yield from (seconds / parse <= MOST_OVER_ARROW, peak / least <= MOST_MEMORY_GROWTH)


def main(arguments: Sequence[str] = ()) -> None:
    parts = {"decode": decode, "worker": worker, "csv": csv}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", help="default: all")
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--rounds", type=int, default=300, help="readings of each series, for the worker")
    chosen = parser.parse_args(arguments)
    if not set(chosen.parts) <= set(parts):
        parser.error(f"the parts are {', '.join(parts)}")
    missed = 0
    for name in chosen.parts or parts:
        print()
        missed += list(map(bool, parts[name](chosen.runs, chosen.rounds))).count(False)
    if missed:
        sys.exit(f"\nPast their limit: {missed}.")


if __name__ == "__main__":
    main(sys.argv[1:])
