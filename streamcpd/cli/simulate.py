"""`streamcpd simulate`: publishes sensors with known changes."""

import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO

import click

from streamcpd.cli.interrupts import run_until_signal
from streamcpd.cli.options import with_settings
from streamcpd.errors import StreamcpdError
from streamcpd.settings.connection import ConnectionSettings, topic_name
from streamcpd.settings.load import Settings
from streamcpd.simulation import KINDS

CONNECTION = [name for name in ConnectionSettings.names() if name != "alarm_topic"]


def _rate(text: str) -> float:
    rate = float(text)
    if not (math.isfinite(rate) and rate >= 0):
        raise ValueError("must be 0 or more")
    return rate


@click.command(
    context_settings={"show_default": True},
    epilog="Example: streamcpd simulate --topic sensors --kind vibration --sensors 100 --truth changes.jsonl",
)
@click.option("--topic", type=topic_name, default="sensors", metavar="T", help="Created if missing.")
@click.option("--partitions", type=click.IntRange(1, 1000), default=4, help="Of the topic, if it is created.")
@click.option("--kind", "kinds", type=click.Choice(KINDS), multiple=True, help="Repeatable.  [default: all]")
@click.option("--sensors", type=click.IntRange(1, 100_000), default=3, help="Of each kind.")
@click.option("--readings", type=click.IntRange(1), help="From each sensor.  [default: until Ctrl-C]")
@click.option("--rate", type=_rate, default="10", metavar="N", help="Readings a second each; 0: full speed.")
@click.option(
    "--change-every",
    type=click.IntRange(10, 10**12),
    default=400,
    help="Readings between one sensor's changes, give or take a fifth.",
)
@click.option("--seed", type=click.IntRange(0), default=0, help="The same seed gives the same readings.")
@click.option(
    "--truth", type=click.File("w", lazy=False), help="Write the changes to this file, as JSON Lines."
)
@click.option(
    "--heartbeat",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Touch this file whenever Kafka confirms readings, for a health check.",
)
@with_settings(*CONNECTION)
def command(
    settings: Settings,
    topic: str,
    partitions: int,
    kinds: tuple[str, ...],
    sensors: int,
    readings: int | None,
    rate: float,
    change_every: int,
    seed: int,
    truth: TextIO | None,
    heartbeat: Path | None,
) -> None:
    """Publish simulated sensors with known changes.

    \b
    level      a temperature that steps by 3 to 5 times its noise, and back
    spread     a pressure whose noise grows 3 to 5 times, and calms again
    vibration  x, y and z, of which one shakes 3 to 5 times harder for a while
    steady     a humidity that wanders and cycles but never changes
    cycling    a compressor that switches on and off at uneven intervals, and stops
    daily      a light that is on by day, and is left on; its clock runs 30 minutes a reading

    A worker takes a fault that keeps coming for routine. With --report all it reports each one.
    """
    from streamcpd.kafka.client.connection import quiet_client_logs
    from streamcpd.kafka.client.publish import publish
    from streamcpd.simulation.pacing import paced
    from streamcpd.simulation.sensors import Round, simulate

    quiet_client_logs()
    stored = changed = 0

    def rounds() -> Iterator[Round]:
        nonlocal changed
        for each in simulate(kinds or KINDS, sensors, readings, change_every, seed):
            changed += len(each.changes)
            if truth and each.changes:
                truth.writelines(json.dumps(change._asdict()) + "\n" for change in each.changes)
                truth.flush()
            yield each

    def on_confirmed(count: int) -> None:
        nonlocal stored
        if not stored and readings is None:
            click.echo(f"Publishing to {topic}. Stop with Ctrl-C.", err=True)
        stored += count
        if heartbeat:
            heartbeat.touch()

    try:
        run_until_signal(publish(settings.connection, topic, partitions, paced(rounds(), rate), on_confirmed))
    except OSError as error:
        raise StreamcpdError(f"Cannot write {error.filename or 'the truth'}: {error.strerror}.") from None
    click.echo(f"Published {stored} readings with {changed} changes to {topic}.", err=True)
