"""What `mute` and `reset` share."""

from collections.abc import Awaitable, Callable
from typing import TYPE_CHECKING

import click

from streamcpd.cli.options import Command, with_settings
from streamcpd.settings.load import Settings
from streamcpd.text import printable

if TYPE_CHECKING:
    from streamcpd.kafka.control.topic import ControlTopic, Count


def control_options(command: Command) -> Command:
    topic = click.option(
        "--topic", "in_topics", default="*", metavar="PATTERN", help="Only the series of these input topics."
    )
    patterns = click.argument("patterns", nargs=-1, metavar="[SERIES]...")
    return patterns(topic(with_settings("connection", "group", "control_topic", "state_topic")(command)))


def on_control_topic(settings: Settings, work: Callable[["ControlTopic"], Awaitable[None]]) -> None:
    import asyncio

    from streamcpd.kafka.client.connection import quiet_client_logs
    from streamcpd.kafka.control.topic import open_control_topic

    async def run() -> None:
        async with open_control_topic(settings) as topic:
            for problem in topic.problems:
                tell(problem)
            await work(topic)

    quiet_client_logs()
    asyncio.run(run())


def tell(text: str) -> None:
    click.echo(printable(text), err=True)


def tell_count(count: "Count") -> None:
    if count.series:
        tell(f"That matches {'at least ' * (not count.is_complete)}{count.series:,} saved series.")
    elif count.is_complete:
        tell("Warning: no saved series matches. Check the pattern, unless the series is only minutes old.")
