"""What the worker is measured against. Each reads COUNT messages, then prints its seconds and CPU seconds.

    python -m benchmarks.kafka_peers bare|quix|quix-telegraf SERVERS TOPIC COUNT

The clocks start at the first message, so that starting and joining a group cost them nothing.
"""

import asyncio
import gc
import sys
import tempfile
import time
import uuid
from collections import defaultdict
from typing import Any

import orjson


class Stopwatch:
    def __init__(self) -> None:
        self._began = time.perf_counter(), time.process_time()

    def report(self) -> None:
        print("took", time.perf_counter() - self._began[0], time.process_time() - self._began[1], flush=True)


async def bare(servers: str, topic: str, count: int) -> None:
    """The least that any aiokafka program must do: no group, no detector, no commit."""
    from aiokafka import AIOKafkaConsumer

    watch = None
    async with AIOKafkaConsumer(topic, bootstrap_servers=servers, auto_offset_reset="earliest") as consumer:
        while count > 0:
            for records in (await consumer.getmany(timeout_ms=1000)).values():
                watch = watch or Stopwatch()
                for record in records:
                    orjson.loads(record.value)
                count -= len(records)
        if watch:
            watch.report()


def quix(servers: str, topic: str, count: int, is_telegraf: bool) -> None:
    """An ADWIN for each key, in a plain dict. Quix's state store would survive a restart, and be slower."""
    from quixstreams import Application
    from river.drift import ADWIN

    detectors: dict[bytes, Any] = defaultdict(ADWIN)
    watch, seen = Stopwatch(), 0

    def has_changed(message: Any, key: bytes, *_: object) -> bool:
        nonlocal watch, seen
        seen += 1
        if seen == 1:
            watch = Stopwatch()
        elif seen == count:
            watch.report()
            app.stop()
        detector = detectors[key]
        detector.update((message["fields"] if is_telegraf else message)["value"])
        return bool(detector.drift_detected)

    with tempfile.TemporaryDirectory() as folder:
        group = f"quix-{uuid.uuid4().hex}"
        app = Application(
            servers,
            consumer_group=group,
            auto_offset_reset="earliest",
            processing_guarantee="exactly-once",
            state_dir=folder,
            loglevel="WARNING",
        )
        app.dataframe(app.topic(topic)).filter(has_changed, metadata=True).to_topic(app.topic(group))
        app.run()


if __name__ == "__main__":
    gc.set_threshold(100_000, 10, 10)  # as the worker does
    if sys.argv[1] == "bare":
        asyncio.run(bare(sys.argv[2], sys.argv[3], int(sys.argv[4])))
    else:
        quix(sys.argv[2], sys.argv[3], int(sys.argv[4]), sys.argv[1] == "quix-telegraf")
