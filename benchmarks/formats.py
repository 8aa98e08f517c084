"""What reading costs: `python -m benchmarks.formats [messages] [files] [growth] [--quick]`.

messages  The price of recognising formats on plain JSON.
files     Peak memory and time of `streamcpd detect` on a file, and on one ten times its size.
growth    The time that each parser takes on awkward input, and on eight times as much.

Times are CPU time. The exit status is 1 if a figure is past its limit.
"""

import argparse
import gzip
import os
import platform
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import orjson
from aiokafka.record.default_records import DefaultRecordBatchBuilder
from aiokafka.record.memory_records import MemoryRecords

from benchmarks.formats_awkward import AWKWARD_FILES, AWKWARD_MESSAGES
from benchmarks.timing import medians
from streamcpd import InputError
from streamcpd.formats.files import open_readings
from streamcpd.formats.messages import MessageDecoder
from streamcpd.kafka.client.chunks import CHUNK_RECORDS
from streamcpd.settings.reading import ReadingSettings

MOST_FOR_RECOGNITION = 1.05
MOST_MEMORY_GROWTH = 1.10
MOST_COST_GROWTH = 2.5  # of the time for a byte; a quadratic parser would show 8

cpu_medians = partial(medians, clock=time.thread_time)

START = 1_767_225_600
PLAIN: dict[str, Callable[[int, float], str]] = {
    "one field": lambda t, x: f'{{"value":{x:.3f}}}',
    "time and one field": lambda t, x: f'{{"ts":{t},"value":{x:.3f}}}',
    "ISO time, three fields, a unit": lambda t, x: (
        f'{{"time":"2026-01-01T00:{t % 3600 // 60:02}:{t % 60:02}Z",'
        f'"x":{x:.3f},"y":{-x:.3f},"z":{2 * x:.3f},"unit":"g"}}'
    ),
    "nested": lambda t, x: f'{{"ts":{t},"accel":{{"x":{x:.3f},"y":{-x:.3f}}}}}',
    "bare number": lambda t, x: f"{x:.3f}",
}


def records_of(values: Sequence[bytes]) -> list[Any]:
    """As the worker gets them from aiokafka, each with a key of its own."""
    builder = DefaultRecordBatchBuilder(2, 0, False, -1, -1, -1, 1 << 30)
    for place, value in enumerate(values):
        builder.append(place, START * 1000, b"sensor-%05d" % place, value, [])
    return list(MemoryRecords(bytes(builder.build())).next_batch())


def chunk_of(spell: Callable[[int, float], str]) -> list[Any]:
    numbers = np.random.default_rng(0).normal(50, 1, CHUNK_RECORDS).tolist()
    return records_of([spell(START + row, number).encode() for row, number in enumerate(numbers)])


def only_parse(records: list[Any]) -> object:
    return [orjson.loads(record.value) for record in records]


def messages(quick: bool) -> Iterator[bool]:
    guessing, told = MessageDecoder(ReadingSettings()), MessageDecoder(ReadingSettings(message_format="json"))
    scale = 1e6 / CHUNK_RECORDS
    print("| Plain JSON, µs a message | Recognised | JSON only | Ratio | `orjson.loads` alone |")
    print("|---|--:|--:|--:|--:|")
    for name, spell in PLAIN.items():
        records = chunk_of(spell)
        assert len(guessing.decode(records).readings) == len(told.decode(records).readings) == len(records)
        jobs = [partial(job, records) for job in (guessing.decode, told.decode, only_parse)]
        ours, plain, floor = (scale * each for each in cpu_medians(jobs, 30 if quick else 300))
        print(f"| {name} | {ours:.2f} | {plain:.2f} | {ours / plain:.3f} | {floor:.2f} |")
        yield ours / plain <= MOST_FOR_RECOGNITION


def write_file(path: Path, rows: int) -> None:
    """100 sensors of two channels, written a block at a time: a child's peak starts at its parent's."""
    random, suffix = np.random.default_rng(0), path.name.partition(".")[2]
    shape = "%d,s%d,%.3f,%.3f\n"
    if "json" in suffix:
        shape = '{"ts":%d,"sensor":"s%d","a":%.3f,"b":%.3f}' + ("\n" if suffix == "jsonl" else ",")
    with gzip.open(path, "wt", 1) if suffix.endswith("gz") else path.open("w") as file:
        file.write({"jsonl": "", "json": "["}.get(suffix, "ts,sensor,a,b\n"))
        for first in range(0, rows, 10_000):
            pairs = enumerate(random.normal(50, 1, (10_000, 2)).tolist(), first)
            text = "".join(shape % (START + row // 100, row % 100, a, b) for row, (a, b) in pairs)
            file.write(text[:-1] + "]" if suffix == "json" and first + 10_000 >= rows else text)
    if suffix == "parquet":
        convert = "import sys, pyarrow.csv as c, pyarrow.parquet as p; "
        convert += "p.write_table(c.read_csv(sys.argv[1]), sys.argv[1])"
        subprocess.run([sys.executable, "-c", convert, path], check=True)


def detect(path: Path, rows: int) -> tuple[float, float]:
    """Peak resident megabytes and CPU seconds of the whole command."""
    command = [sys.executable, "-m", "streamcpd", "detect", str(path)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as process:
        said = process.stderr.read() if process.stderr else ""
        usage = os.wait4(process.pid, 0)[2]
    if f" in {rows:,} readings" not in said:
        raise RuntimeError(said)
    return usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3), usage.ru_utime + usage.ru_stime


def files(quick: bool) -> Iterator[bool]:
    few = 50_000 if quick else 300_000
    print(f"| File | MB at {few:,} rows | MB at {10 * few:,} | Ratio | µs a further row |")
    print("|---|--:|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as folder:
        for suffix in ("csv", "csv.gz", "jsonl", "json", "parquet"):
            path, results = Path(folder, f"readings.{suffix}"), []
            for rows in (10_000, few, 10 * few):  # the first run compiles the detector, if need be
                write_file(path, rows)
                results.append(detect(path, rows))
            path.unlink()
            _, (small, short), (large, long) = results
            cost = 1e6 * (long - short) / (9 * few)
            print(f"| {suffix} | {small:.0f} | {large:.0f} | {large / small:.2f} | {cost:.2f} |", flush=True)
            yield large / small <= MOST_MEMORY_GROWTH


def read_file(path: Path) -> None:
    with suppress(InputError), open_readings(path, ReadingSettings()) as source:
        for _ in source.decoded():
            pass


def growth(quick: bool) -> Iterator[bool]:
    decoder, small = MessageDecoder(ReadingSettings()), 20_000 if quick else 100_000
    print(f"| Input | ns a byte at {small:,} bytes | at {8 * small:,} | Ratio |\n|---|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as folder:

        def as_message(data: bytes) -> Callable[[], object]:
            return partial(decoder.decode, records_of([data]))

        def as_file(data: bytes) -> Callable[[], object]:
            path = Path(folder, str(len(data)))
            path.write_bytes(data)
            return partial(read_file, path)

        worst = 0.0
        for kind, inputs, job in (
            ("message", AWKWARD_MESSAGES, as_message),
            ("file", AWKWARD_FILES, as_file),
        ):
            for name, make in inputs.items():
                data = [make(small), make(8 * small)]
                seconds = cpu_medians(list(map(job, data)), 1 if quick else 3)
                first, then = (1e9 * each / len(made) for each, made in zip(seconds, data, strict=True))
                print(f"| {kind}: {name} | {first:.0f} | {then:.0f} | {then / first:.2f} |", flush=True)
                worst = max(worst, then / first)
                yield then / first <= MOST_COST_GROWTH
    print(f"\nThe highest ratio is {worst:.2f}.")


def main() -> None:
    parts = {"messages": messages, "files": files, "growth": growth}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("part", nargs="*", help="default: all")
    parser.add_argument("--quick", action="store_true", help="smaller and rougher")
    arguments = parser.parse_args()
    if unknown := set(arguments.part) - parts.keys():
        parser.error(f"There is no part named {min(unknown)}.")
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    missed = 0
    for name in arguments.part or parts:
        print()
        missed += list(parts[name](arguments.quick)).count(False)
    sys.exit(f"\nPast their limit: {missed}." if missed else 0)


if __name__ == "__main__":
    main()
