"""Runs the page: one task reads the alarm topic into the feed, and aiohttp serves it.

The page starts and stays up while Kafka is down, as that is when people look at it. Only credentials
that are refused end it, and only while it holds no alarms to show.
"""

import asyncio
import contextlib
import ipaddress
import logging
import os
import socket
from collections.abc import Callable, Iterable

from aiohttp import web

from streamcpd.errors import SettingsError, StreamcpdError
from streamcpd.kafka.alarms.reader import AlarmReader
from streamcpd.kafka.client.connection import BrokerRefused
from streamcpd.settings.load import Settings
from streamcpd.ui.feed import MOST_ALARMS, Feed
from streamcpd.ui.routes import make_app

RETRY_SECONDS = 2.0
LONGEST_REQUEST_LINE = 1 << 15  # a search for the longest name, percent-encoded

log = logging.getLogger("streamcpd")


async def serve(
    settings: Settings, host: str, port: int, allowed_hosts: Iterable[str], announce: Callable[[str], object]
) -> None:
    """Until cancelled. `announce` gets the page's address once it listens."""
    feed = Feed()
    # The marker that ends each transaction takes an offset too.
    reader = AlarmReader(settings.connection, tail=2 * MOST_ALARMS, skip_newer=True)
    runner = web.AppRunner(
        make_app(settings, feed, reader, [host, *allowed_hosts]),
        access_log=None,
        handler_cancellation=True,  # a search ends when its reader clicks on
        shutdown_timeout=0.5,
        max_line_size=LONGEST_REQUEST_LINE,
    )
    await runner.setup()
    try:
        announce(await _listen(runner, host, port))
        await _follow(reader, feed)
    finally:
        await runner.cleanup()


async def _listen(runner: web.AppRunner, host: str, port: int) -> str:
    try:
        await web.TCPSite(runner, host, port).start()
    except (OSError, UnicodeError) as error:
        is_unknown = isinstance(error, socket.gaierror | UnicodeError)
        cause = (
            "the host is not known" if is_unknown else os.strerror(getattr(error, "errno", 0) or 0).lower()
        )
        raise StreamcpdError(
            f"Cannot listen on {host}:{port}: {cause}. Choose another --port or --host."
        ) from None
    address, port = runner.addresses[0][:2]
    bound = ipaddress.ip_address(address)
    if not bound.is_loopback:
        log.warning("The page has no login: whoever can reach this port sees the alarms and their readings.")
    if bound.is_unspecified:
        address = "127.0.0.1" if bound.version == 4 else "::1"
    return f"http://[{address}]:{port}/" if bound.version == 6 else f"http://{address}:{port}/"


async def _follow(reader: AlarmReader, feed: Feed) -> None:
    reported, is_backlog = "", True
    while True:
        try:
            async with contextlib.aclosing(reader.read()) as alarms:
                async for alarm in alarms:
                    is_backlog = is_backlog and reader.state != "live"
                    feed.add(alarm, is_backlog=is_backlog)
                    reported = ""
        except StreamcpdError as error:
            if isinstance(error, BrokerRefused | SettingsError) and not len(feed):
                raise
            if str(error) != reported:
                reported = str(error)
                log.warning("%s\nThe page stays up and keeps trying.", reported)
            await asyncio.sleep(RETRY_SECONDS)
