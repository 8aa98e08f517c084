"""`streamcpd reset`: has series learn afresh, as after a sensor was replaced."""

import time
from typing import TYPE_CHECKING

import click

from streamcpd.cli.control_options import control_options, on_control_topic, tell, tell_count
from streamcpd.errors import InputError
from streamcpd.kafka.control.records import Reset, Selection
from streamcpd.settings.load import Settings

if TYPE_CHECKING:
    from streamcpd.kafka.control.topic import ControlTopic


@click.command(short_help="Have series learn afresh.", epilog="Example: streamcpd reset pump-7")
@click.option("--dry-run", is_flag=True, help="Only count the saved series that match.")
@control_options
def command(settings: Settings, patterns: tuple[str, ...], in_topics: str, dry_run: bool) -> None:
    """Have the SERIES, which are names or patterns such as 'pump-*', forget all that they have learned.

    Each warms up again on the messages sent from now on. This cannot be undone. A worker that is stopped or
    behind does it when it gets there.
    """
    if not patterns:
        raise InputError("Name the series to reset, such as pump-7 or 'pump-*'.")
    selection = Selection(patterns, in_topics)

    async def reset(topic: "ControlTopic") -> None:
        if not dry_run:
            await topic.write([Reset(selection, time.time_ns() // 1000)])
            tell(f"Asked the workers of {settings.worker.group} to reset {selection}.")
        tell_count(count := await topic.count(selection))
        if dry_run and not (count.series or count.is_complete):
            tell("The state topic could not be read in time, so the series were not counted.")

    on_control_topic(settings, reset)
