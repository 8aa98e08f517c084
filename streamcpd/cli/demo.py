"""`streamcpd demo`: the whole path on this machine, scored against known changes."""

import contextlib
import logging
import time
from typing import TYPE_CHECKING

import click

from streamcpd.cli.alarm_output import AlarmPrinter
from streamcpd.cli.interrupts import interrupt_on_signals, run_until_signal
from streamcpd.errors import StreamcpdError
from streamcpd.settings.connection import ConnectionSettings

if TYPE_CHECKING:
    from streamcpd.simulation.demo import Demo

READINGS_A_SECOND = 60
INTERRUPTED = 130

log = logging.getLogger("streamcpd")


@click.command(epilog="Example: streamcpd demo --ui")
@click.option("--ui", is_flag=True, help="Also serve the web page, and stay until Ctrl-C.")
@click.option("--port", type=click.IntRange(1, 65535), default=8080, show_default=True, help="Of the page.")
@click.option("--kafka/--no-kafka", default=True, help="Go through a local Kafka, or straight to the engine.")
@click.option("--fast", is_flag=True, help="Send the readings at full speed.")
@click.option("--seed", type=click.IntRange(0), default=0, show_default=True, help="Of the sensors.")
def command(ui: bool, port: int, kafka: bool, fast: bool, seed: int) -> None:
    """See it work, on simulated sensors and a local Kafka.

    It starts Kafka and a worker, shows the alarms as they come, scores them against the known changes,
    and leaves nothing running.
    """
    from streamcpd.kafka.client.connection import quiet_client_logs
    from streamcpd.kafka.local_broker.watchdog import Watchdog
    from streamcpd.simulation.demo import Demo

    if ui:
        _check_page_can_run(port, kafka)
    quiet_client_logs()
    interrupt_on_signals()
    try:
        with contextlib.ExitStack() as broker, Watchdog() as children:
            demo = Demo(children, seed, 0 if fast else READINGS_A_SECOND, AlarmPrinter("table").print)
            connection = _start_kafka(broker) if kafka else None
            _run(demo, connection, port if ui else None)
    except KeyboardInterrupt:
        click.echo("\nStopped. Nothing is left running.", err=True)
        raise SystemExit(INTERRUPTED) from None


def _check_page_can_run(port: int, kafka: bool) -> None:
    from streamcpd.extras import require
    from streamcpd.kafka.local_broker.ports import require_free

    if not kafka:
        raise StreamcpdError("The web page reads from Kafka. Leave out --ui or --no-kafka.")
    require("aiohttp", extra="ui", purpose="The web page")
    require_free(port)


def _start_kafka(stack: contextlib.ExitStack) -> ConnectionSettings | None:
    from streamcpd.kafka.local_broker import LocalKafka

    log.info("Starting Apache Kafka on this machine.")
    try:
        servers = stack.enter_context(LocalKafka()).bootstrap_servers
    except StreamcpdError as error:
        log.warning("%s\nGoing on without Kafka: the readings go straight to the same engine.", error)
        return None
    log.info("Kafka is ready at %s.", servers)
    return ConnectionSettings(bootstrap_servers=(servers,))


def _run(demo: "Demo", connection: ConnectionSettings | None, page_port: int | None) -> None:
    from streamcpd.simulation.score import score

    page, address = None, f"http://127.0.0.1:{page_port}"

    async def play() -> None:
        nonlocal page
        if connection is None:
            return await demo.run_in_process()
        if page_port:
            page = await demo.start_page(connection, page_port)
            log.info("The web page is at %s", address)
        await demo.run_through_kafka(connection)

    if not run_until_signal(play()):
        raise KeyboardInterrupt
    click.echo(f"\n{score(demo.changes, demo.alarms.values())}\n")
    if page:
        with contextlib.suppress(KeyboardInterrupt):
            click.echo(f"Open {address} and click an alarm to see its readings. Stop with Ctrl-C.")
            while True:
                page.raise_if_stopped()
                time.sleep(0.2)
    elif connection:
        click.echo("To see each change on a web page: streamcpd demo --ui (in a checkout: make demo-ui)")
    elif page_port:
        raise StreamcpdError("The web page reads from Kafka, which could not be started; see above.")
