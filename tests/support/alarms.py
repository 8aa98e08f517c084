"""Alarm messages made by hand, and readers that run in the background."""

import asyncio
import contextlib

from streamcpd import Alarm, ChannelChange
from streamcpd.engine.alarm import SeriesAlarm


def alarm_message(series="pump-1", index=400, **channel):
    """As the worker would publish it. Keywords replace fields of its one channel."""
    change = {
        "name": "pressure",
        "kind": "level",
        "direction": "up",
        "level_before": 4.0,
        "level_after": 4.5,
        "spread_before": 0.1,
        "spread_after": 0.1,
    } | channel
    alarm = Alarm(
        kind=change["kind"],
        index=index,
        change_index=index - 3,
        statistic=21.0,
        threshold=14.0,
        channels=(ChannelChange(**change),),
    )
    time = 1_700_000_000_000_000
    fields = SeriesAlarm(
        series=series,
        alarm=alarm,
        time=time,
        change_time=time - 3_000_000,
        topic="in",
        partition=0,
        offset=index,
    ).to_dict()
    return fields | {"group": "streamcpd", "muted": None}


@contextlib.asynccontextmanager
async def following(alarms):
    """A list that grows by the `index` of each alarm. An error of the reader is raised here."""
    indices = []

    async def collect():
        async with contextlib.aclosing(alarms):
            async for alarm in alarms:
                indices.append(alarm["index"])

    async with asyncio.TaskGroup() as tasks:
        task = tasks.create_task(collect())
        yield indices
        task.cancel()


async def until(condition, seconds=60):
    async with asyncio.timeout(seconds):
        while not condition():  # noqa: ASYNC110
            await asyncio.sleep(0.02)
