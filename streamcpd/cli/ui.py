"""`streamcpd ui`: a web page over the alarms of all workers."""

import click

from streamcpd.cli.interrupts import run_until_signal
from streamcpd.cli.options import with_settings
from streamcpd.extras import require
from streamcpd.settings.load import Settings, variable_of
from streamcpd.settings.reading import MESSAGE_SETTINGS


@click.command(epilog="Example: streamcpd ui --bootstrap-servers kafka:9092 --port 8080")
@click.option(
    "--host",
    default="127.0.0.1",
    show_default=True,
    envvar=variable_of("ui_host"),
    metavar="ADDRESS",
    help="Where to listen. The page has no login, so think before opening it to a network.",
)
@click.option(
    "--port",
    type=click.IntRange(0, 65535),
    default=8080,
    show_default=True,
    envvar=variable_of("ui_port"),
    metavar="N",
    help="With 0, any free port.",
)
@click.option(
    "--allow-host",
    multiple=True,
    envvar=variable_of("ui_allow_host"),
    metavar="NAME",
    help="A host name under which browsers reach the page. Addresses and localhost need none.",
)
@with_settings("connection", "group", "state_topic", *MESSAGE_SETTINGS)
def command(host: str, port: int, allow_host: tuple[str, ...], settings: Settings) -> None:
    """Serve a live page: what is still wrong, incidents, alarms and each series' readings.

    It only reads from Kafka. Give it the workers' settings file, so that it reads messages as they do.
    """
    if not host:  # which would mean every interface
        raise click.BadParameter("give an address, such as 127.0.0.1.", param_hint="--host")
    for library in ("aiohttp", "plotly"):
        require(library, extra="ui", purpose="The page")
    from streamcpd.kafka.client.connection import quiet_client_logs
    from streamcpd.ui.server import serve

    quiet_client_logs()
    names = [name.strip() for names in allow_host for name in names.split(",")]
    run_until_signal(serve(settings, host, port, names, lambda url: click.echo(f"The page is at {url}")))
