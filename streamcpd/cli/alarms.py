"""`streamcpd alarms`: follows the alarm topic."""

import contextlib

import click

from streamcpd.cli.alarm_output import AlarmPrinter, output_option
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
@output_option
@with_settings("connection")
def command(
    settings: Settings, start: str, follow: bool, consumer_group: str | None, output: str | None
) -> None:
    """Show the alarms on the alarm topic as they come, until Ctrl-C."""
    from streamcpd.kafka.alarms.reader import AlarmReader
    from streamcpd.kafka.client.connection import quiet_client_logs

    quiet_client_logs()
    printer = AlarmPrinter(output)
    reader = AlarmReader(settings.connection, consumer_group, start == "latest", follow)

    async def show() -> None:
        async with contextlib.aclosing(reader.read()) as alarms:
            async for alarm in alarms:
                printer.print(alarm)

    if printer.as_table and follow:
        click.echo(f"Following {settings.connection.alarm_topic}. Stop with Ctrl-C.", err=True)
    run_until_signal(show())
    if printer.as_table and not printer.count:
        click.echo("No alarms.", err=True)
