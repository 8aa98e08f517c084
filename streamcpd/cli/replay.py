"""`streamcpd replay`: publishes a file's readings to a topic."""

import dataclasses
import math
import signal
import time
from collections.abc import AsyncIterator, Iterator
from typing import TYPE_CHECKING

import click

from streamcpd.cli.file_report import Progress, say_layout
from streamcpd.cli.inspect import CONNECTION
from streamcpd.cli.interrupts import run_until_signal
from streamcpd.cli.options import with_settings
from streamcpd.errors import InputError, StreamcpdError
from streamcpd.limits import NO_TIME
from streamcpd.settings.connection import topic_name
from streamcpd.settings.load import Settings
from streamcpd.settings.reading import FILE_SETTINGS, ReadingSettings
from streamcpd.text import printable

if TYPE_CHECKING:
    from streamcpd.formats.files import FileSource
    from streamcpd.formats.readings import Channel, Readings
    from streamcpd.kafka.client.publish import Message

MOST_MESSAGES_A_BATCH = 2000
SHORTEST_PAUSE = 0.005  # seconds; readings closer than this go together
_OF_THE_WORKER = ("counters", "split_fields")


def _speed(text: str) -> float:
    if not 1e-6 <= float(text) < math.inf:
        raise ValueError("must be a number above 0")
    return float(text)


@click.command("replay", epilog="Example: streamcpd replay readings.csv --topic sensors --speed 60")
@click.argument("file", type=click.Path(dir_okay=False, allow_dash=True))
@click.option("--topic", type=topic_name, required=True, metavar="T", help="Created if missing.")
@click.option(
    "--partitions",
    type=click.IntRange(1, 1000),
    default=4,
    show_default=True,
    help="Of the topic, if it is created.",
)
@click.option(
    "--speed",
    type=_speed,
    metavar="X",
    help="Keep to the file's times, X times as fast: 1 is real time.  [default: full speed]",
)
@with_settings(*(name for name in FILE_SETTINGS if name not in _OF_THE_WORKER), *CONNECTION)
def command(file: str, topic: str, partitions: int, speed: float | None, settings: Settings) -> None:
    """Publish a file's readings to a topic.

    They go as flat JSON, keyed by series. FILE is anything that detect reads; - is standard input.
    """
    from streamcpd.formats.files import open_readings
    from streamcpd.kafka.client.connection import quiet_client_logs
    from streamcpd.kafka.client.publish import publish

    quiet_client_logs()
    stored, channels = 0, dict["Channel", None]()

    def on_confirmed(count: int) -> None:
        nonlocal stored
        stored += count

    reading = dataclasses.replace(settings.reading, counters=(), split_fields=False)
    with open_readings(file, reading) as source, Progress(source) as progress:
        say_layout(source)
        if speed and source.layout.time is None:
            raise InputError(f"{source.name} has no times to keep to. Pass --time-field, or drop --speed.")
        batches = _batches(source, progress, speed, channels)
        try:
            is_whole = run_until_signal(
                publish(settings.connection, topic, partitions, batches, on_confirmed)
            )
        except StreamcpdError as error:
            raise StreamcpdError(f"{error}\nKafka has confirmed {stored:,} readings.") from None
    click.echo(f"Published {stored:,} readings to {topic}{'' if is_whole else ', then stopped'}.", err=True)
    _advise(list(channels), reading)
    if not is_whole:
        raise click.exceptions.Exit(130)


async def _batches(
    source: "FileSource", progress: Progress, speed: float | None, channels: dict["Channel", None]
) -> AsyncIterator[list["Message"]]:
    """`channels` gains those that are sent."""
    import asyncio

    from streamcpd.formats.writing import flat_messages

    began, first_time = 0.0, NO_TIME
    blocks = progress.track()
    while (readings := _next_block(blocks)) is not None:
        channels |= dict.fromkeys(readings.channels)
        gap_field = next((channel.name for channel in channels), "value")
        batch: list[Message] = []
        for message, moment in zip(flat_messages(readings, gap_field), readings.times.tolist(), strict=True):
            pause = 0.0
            if speed and moment != NO_TIME:
                if first_time == NO_TIME:
                    began, first_time = time.monotonic(), moment
                pause = began + (moment - first_time) / 1e6 / speed - time.monotonic()
            if batch and (pause > SHORTEST_PAUSE or len(batch) >= MOST_MESSAGES_A_BATCH):
                yield batch
                batch = []
            if pause > SHORTEST_PAUSE:
                await asyncio.sleep(pause)
            batch.append(message)
        yield batch
        yield []  # nothing is sent while a pipe keeps the next read waiting


def _next_block(blocks: Iterator["Readings"]) -> "Readings | None":
    """A read from a pipe holds up the event loop, so here a signal must raise at once."""
    import asyncio

    earlier = {n: signal.signal(n, signal.default_int_handler) for n in (signal.SIGINT, signal.SIGTERM)}
    try:
        return next(blocks, None)
    except KeyboardInterrupt:
        raise asyncio.CancelledError from None
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)


def _advise(channels: list["Channel"], reading: ReadingSettings) -> None:
    """Say where a worker would read the messages otherwise than the file was read."""
    import shlex

    from streamcpd.formats.writing import TIME_FIELD, settings_needed

    for name, values in settings_needed(channels).items():
        click.echo(printable(f"Give the worker --{name} {shlex.quote(','.join(values))}."), err=True)
    default = ReadingSettings()
    of_the_file = ("series_field", "time_field", "time_format", "message_format")
    if given := [name for name in of_the_file if getattr(reading, name) != getattr(default, name)]:
        click.echo(
            f"The key names the series and '{TIME_FIELD}' holds the time, "
            f"so run the worker without {' or '.join(given)}.",
            err=True,
        )
