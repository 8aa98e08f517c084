"""`streamcpd inspect`: how a sample of a file or topic would be read."""

from typing import TYPE_CHECKING

import click

from streamcpd.cli.file_report import say_pairs
from streamcpd.cli.options import with_settings
from streamcpd.errors import InputError
from streamcpd.settings.connection import ConnectionSettings, topic_name
from streamcpd.settings.load import Settings
from streamcpd.text import printable

if TYPE_CHECKING:
    from streamcpd.formats.plan.description import Line
    from streamcpd.formats.plan.survey import Survey

MOST_DESCRIBED = 5000  # messages
CONNECTION = [name for name in ConnectionSettings.names() if name != "alarm_topic"]


@click.command("inspect", epilog="Example: streamcpd inspect --bootstrap-servers kafka:9092 --topic sensors")
@click.argument("file", type=click.Path(dir_okay=False, allow_dash=True), required=False)
@click.option("--topic", type=topic_name, metavar="T", help="A topic to look at, in place of FILE.")
@click.option(
    "--sample",
    type=click.IntRange(1, 1_000_000),
    default=5000,
    show_default=True,
    metavar="N",
    help="How many to read: the first rows of a file, or the newest messages of a topic.",
)
@with_settings("reading", *CONNECTION)
def command(file: str | None, topic: str | None, sample: int, settings: Settings) -> None:
    """Show how a file or topic would be read.

    It also lists what would be refused, and commits, publishes and creates nothing.
    The exit status is 1 if the sample gives no reading.
    """
    if (file is None) == (topic is None):
        raise click.UsageError("Give either FILE or --topic.")
    from streamcpd.formats.plan.survey import Survey

    survey = Survey()
    if file is not None:
        name, lines = _of_file(file, sample, settings, survey)
    else:
        import asyncio

        name, lines = f"topic {topic}", asyncio.run(_of_topic(str(topic), sample, settings, survey))
    click.echo(printable(name))
    say_pairs([*lines, *survey.lines()])
    if not survey.has_values:
        raise InputError("The sample gives no reading.")


def _of_file(path: str, count: int, settings: Settings, survey: "Survey") -> tuple[str, list["Line"]]:
    from streamcpd.formats.files import open_readings
    from streamcpd.formats.reshaping import before

    with open_readings(path, settings.reading) as source:
        extent = "the whole file"
        for decoded in source.decoded():
            part = before(decoded, count)
            survey.add(part)
            if len(part.readings) < len(decoded.readings) or len(part.refusals) < len(decoded.refusals):
                extent = f"the first {count:,} rows"
                break
        return source.name, [
            *source.layout.describe(),
            ("sample", extent),
            *(("warning", text) for text in source.take_warnings()),
        ]


async def _of_topic(topic: str, count: int, settings: Settings, survey: "Survey") -> list["Line"]:
    from streamcpd.formats.messages import MessageDecoder
    from streamcpd.formats.plan.audit import Audit
    from streamcpd.formats.plan.description import layout_of
    from streamcpd.kafka.client.connection import quiet_client_logs
    from streamcpd.kafka.client.sample import newest_records

    quiet_client_logs()
    decoder, audit = (
        MessageDecoder(settings.reading, topic=topic),
        Audit(settings.reading, credit=max(count, 5000)),
    )
    by_partition = await newest_records(settings.connection, topic, count)
    findings, traces = [], []
    for partition, records in by_partition.items():
        decoder.memory.forget_offsets()
        decoded = await decoder.decode_fetching(records)
        survey.add(decoded, partition)
        findings += audit.look(decoder, records, decoded)
        traces += decoder.trace(records[: MOST_DESCRIBED // len(by_partition) + 1])
    records = [record for each in by_partition.values() for record in each]
    if not records:
        raise InputError(f"The topic {topic} holds no committed message.")
    extent = f"the newest {len(records):,} messages of {len(by_partition):,} partition"
    extent += "s" * (len(by_partition) > 1)
    if empty := sum(not record.value for record in records):
        extent += f"; {empty:,} are empty or tombstones, which are passed over"
    warnings = {each.kind: each.text for each in [*findings, *audit.conclude()] if each.kind != "plan"}
    plan = layout_of(traces).describe() if traces else []
    return [*plan, ("sample", extent), *(("warning", text) for text in warnings.values())]
