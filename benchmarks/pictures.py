"""Regenerates docs/images/ from simulated sensors: `python -m benchmarks.pictures [detect] [page]`.

The page needs Chromium and the local Kafka, and looks best with the font Inter installed. This fails if
the alarms in detect.png are not the simulated changes.
"""

import asyncio
import contextlib
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import orjson

from benchmarks.kafka_rig import Message, Rig
from streamcpd.kafka.local_broker import LocalKafka
from streamcpd.settings.load import load_settings
from streamcpd.simulation.sensors import simulate
from streamcpd.ui.server import serve
from tests.support.browser import browser_tab

IMAGES = Path(__file__).parents[1] / "docs" / "images"
START = np.datetime64("2026-03-02T00:00:00")
DAY, DAYS = 144, 12  # a reading every ten minutes
STEP_UP, SHAKES, STICKS = 750, 1130, 1540
MOST_DELAY = 72
PUMPS, ROUNDS, DIP, RECOVERY, BROKEN = 500, 720, 430, 490, [137, 402]


def save(name: str, png: bytes) -> None:
    path = IMAGES / name
    path.write_bytes(png)
    print(f"docs/images/{name}: {path.stat().st_size // 1000} KB")


def boiler() -> list[float]:
    """A daily cycle and a slow wander, then a step, more noise and a sensor that sticks."""
    random, index = np.random.default_rng(1), np.arange(DAY * DAYS)
    wander = np.convolve(random.normal(0, 0.05, len(index)), 0.98**index)[: len(index)]
    noise = random.normal(0, np.where(index < SHAKES, 0.15, 0.65))
    values = 70 + np.sin(2 * np.pi * index / DAY) + wander + noise + 2.5 * (index >= STEP_UP)
    values[STICKS:] = values[STICKS]
    return [round(value, 2) for value in values.tolist()]


def draw_detect() -> None:
    rows = [f"{START + np.timedelta64(10 * n, 'm')}Z,{value}\n" for n, value in enumerate(boiler())]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "boiler.csv").write_text("time,temperature\n" + "".join(rows))
        command = [sys.executable, "-m", "streamcpd", "detect", "boiler.csv", "--plot", "boiler.png"]
        printed = subprocess.run(command, cwd=folder, check=True, stdout=subprocess.PIPE).stdout
        save("detect.png", Path(folder, "boiler.png").read_bytes())
    raised = [orjson.loads(line)["index"] for line in printed.splitlines()]
    changes = [STEP_UP, SHAKES, STICKS]
    if len(raised) != len(changes) or not all(0 <= n <= MOST_DELAY for n in np.subtract(raised, changes)):
        sys.exit(f"detect.png has alarms at {raised}, but the changes are at {changes}.")


def plant() -> list[Message]:
    """Two hours of a few machines with changes of their own, and 500 pumps that dip. Two stay down."""
    first, random = int(START.astype(int)) + 9 * 3600, np.random.default_rng(0)
    pumps = random.normal(4, 0.03, (ROUNDS, PUMPS))
    pumps[DIP:RECOVERY] -= random.uniform(0.5, 0.9, PUMPS)
    pumps[RECOVERY:, BROKEN] -= pumps[RECOVERY:, BROKEN].mean(axis=0) - pumps[DIP:RECOVERY, BROKEN].mean(
        axis=0
    )
    names = [f"plant-a/line-{n // 50}/pump-{n:03}" for n in range(PUMPS)]
    machines = simulate(["level", "vibration", "steady"], 2, ROUNDS, 250, seed=2)
    return [
        (series.encode(), orjson.dumps({"time": first + 10 * n, **values}))
        for n, (each, row) in enumerate(zip(machines, pumps.round(3).tolist(), strict=True))
        for series, values in [
            *each.readings,
            *((name, {"pressure": x}) for name, x in zip(names, row, strict=True)),
        ]
    ]


async def draw_page(kafka: LocalKafka) -> None:
    messages = plant()
    async with Rig(kafka) as rig, contextlib.AsyncExitStack() as stack:
        await rig.create("sensors")
        for start in range(0, len(messages), 5000):  # a batch may hold 1 MB
            await rig.send(messages[start : start + 5000], topic="sensors")
        await rig.group(topic="sensors", alarm_topic="streamcpd.alarms").run_through("sensors")
        address: asyncio.Future[str] = asyncio.Future()
        settings = load_settings({"bootstrap_servers": kafka.bootstrap_servers}, environ={})
        stack.callback(asyncio.create_task(serve(settings, "127.0.0.1", 0, [], address.set_result)).cancel)
        page = (await stack.enter_async_context(browser_tab(reduced_motion="reduce"))).page
        await page.goto(await address)
        await page.get_by_text("Live", exact=True).wait_for()
        await page.wait_for_selector("#incidents a")
        save("page.png", await page.screenshot())
        await page.locator("#wrong a", has_text="pump").first.click()
        await page.wait_for_selector(".scatterlayer .js-line", state="attached")
        save("alarm.png", await page.screenshot())


def main() -> None:
    wanted = set(sys.argv[1:]) or {"detect", "page"}
    if not wanted <= {"detect", "page"}:
        sys.exit(__doc__)
    IMAGES.mkdir(exist_ok=True)
    if "page" in wanted:
        with LocalKafka() as kafka:
            asyncio.run(draw_page(kafka))
    if "detect" in wanted:
        draw_detect()


if __name__ == "__main__":
    main()
