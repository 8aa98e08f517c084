"""`streamcpd alarms`: follows the alarm topic."""

import contextlib
from collections.abc import Mapping
from typing import Any

import click

from streamcpd.cli.alarm_output import AlarmPrinter, group_option, output_option
from streamcpd.cli.interrupts import run_until_signal
from streamcpd.cli.options import with_settings
from streamcpd.settings.load import Settings


@click.command(epilog="Example: streamcpd alarms --bootstrap-servers localhost:9092 --start latest")
@click.option(
    "--start",
    type=click.Choice(["earliest", "latest"]),
    default="earliest",
    show_default=True,
    help="Begin with the alarms already there, or show only new ones.",
)
@click.option("--follow/--no-follow", default=True, help="Wait for more alarms, or stop at the present end.")
@click.option("--consumer-group", metavar="NAME", help="Go on from where this group last stopped.")
@click.option("--incidents", is_flag=True, help="Show alarms that begin together as one incident.")
@group_option
@output_option
@with_settings("connection")
def command(
    settings: Settings,
    start: str,
    follow: bool,
    consumer_group: str | None,
    incidents: bool,
    groups: tuple[str, ...],
    output: str | None,
) -> None:
    """Show the alarms on the alarm topic as they come, until Ctrl-C."""
    from streamcpd.kafka.alarms.incidents.fault import group_of
    from streamcpd.kafka.alarms.notify.outboxes import Incidents
    from streamcpd.kafka.alarms.reader import AlarmReader
    from streamcpd.kafka.alarms.relay import Post, Relay
    from streamcpd.kafka.client.connection import quiet_client_logs

    quiet_client_logs()
    printer = AlarmPrinter(output)
    source = settings.connection, consumer_group, start == "latest", follow

    def is_wanted(alarm: Mapping[str, Any]) -> bool:
        return not groups or group_of(alarm) in groups

    async def show_alarms() -> None:
        async with contextlib.aclosing(AlarmReader(*source).read()) as alarms:
            async for alarm in alarms:
                if is_wanted(alarm):
                    printer.print(alarm)

    async def show_incident(post: Post) -> None:
        printer.print_incident(post.body, post.text)

    async def show_incidents() -> None:
        relay = Relay(*source, lambda: Incidents(for_slack=False, with_muted=True), is_wanted)
        await relay.run(show_incident)

    if printer.as_table and follow:
        click.echo(f"Following {settings.connection.alarm_topic}. Stop with Ctrl-C.", err=True)
    run_until_signal(show_incidents() if incidents else show_alarms())
    if printer.as_table and not printer.count:
        click.echo("No alarms.", err=True)
