"""Has a worker save its state, and keeps the state topic's records for test_state.py to open.

    python -m tests.kafka.worker.save_state NAME

Run it when the state's format changes, with a new NAME such as v2. Every later version must open the files
that a release has had.
"""

import asyncio
import json
import sys
import tempfile
from base64 import b64encode
from pathlib import Path

import numpy as np

from benchmarks.kafka_rig import FIRST_TIME_MS, Rig, metric, until
from streamcpd.kafka.local_broker import LocalKafka

READINGS, LATER = 400, 15
SETTINGS = """
counters = ["bytes_sent"]
rules = [{ series = "cycle", period = 20 }, { series = "pair", basis = "cross" }]
"""


def messages():
    """Each kind of series that has a layout of its own. All step once the state is saved."""
    index = np.arange(READINGS + LATER)
    noise, step = np.random.default_rng(0).normal(size=(7, len(index))), 30.0 * (index >= READINGS)
    fields = {
        "plain": {"value": noise[0] + step},
        "après alarme": {"value": noise[1] + step + 12 * (index >= 150)},
        "cycle": {"value": noise[2] + step + 5 * np.sin(index * np.pi / 10)},
        "pair": {"inlet": noise[3] + step, "outlet": noise[3] + noise[4]},
        "counter": {"bytes_sent": np.cumsum(100 + noise[5] + step), "load": noise[6]},
    }
    return [
        (series, json.dumps({"ts": FIRST_TIME_MS + 1000 * n, **{k: round(v[n], 3) for k, v in its.items()}}))
        for n in index.tolist()
        for series, its in fields.items()
    ]


async def save(kafka, name):
    everything, topic = messages(), f"saved-{name}"
    series = sorted({key for key, _ in everything})
    earlier, later = everything[: READINGS * len(series)], everything[READINGS * len(series) :]
    async with Rig(kafka) as rig:
        await rig.create(topic)
        group = rig.group(topic=topic)
        await rig.send([(b"expired", b"1.5")], 0, topic)
        async with group.worker(expire_after="100ms") as worker:
            await until(lambda: metric(worker.metrics(), "expired_series_total"))
        await rig.send([(key.encode(), value.encode()) for key, value in earlier], 0, topic)
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "settings.toml").write_text(SETTINGS)  # noqa: ASYNC240
            await group.run_through(topic, config=Path(folder, "settings.toml"))
        return {
            "group": group.name,
            "topic": topic,
            "settings": SETTINGS,
            "series": series,
            "readings": READINGS,
            "position": 1 + len(earlier),
            "partitions": len(await rig.ends(group.state_topic)),
            "records": [
                (
                    record.partition,
                    b64encode(record.key).decode(),
                    record.value and b64encode(record.value).decode(),
                )
                for record in await rig.read(group.state_topic)
            ],
            "later": later,
        }


if __name__ == "__main__":
    path = Path(__file__).with_name("saved_states") / f"{sys.argv[1]}.json"
    with LocalKafka() as broker:
        saved = asyncio.run(save(broker, path.stem))
    path.parent.mkdir(exist_ok=True)
    path.write_text(json.dumps(saved) + "\n")
