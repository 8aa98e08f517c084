"""`streamcpd run`: the worker as a process."""

import contextlib
import functools
import gc
import logging
import os
import signal
import sys
import threading
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import click

from streamcpd.cli.options import with_settings
from streamcpd.cli.run_log import log_to_stderr
from streamcpd.cli.run_signals import hold_reloads, on_reload
from streamcpd.errors import StreamcpdError
from streamcpd.settings.load import NAMES, Settings, load_settings
from streamcpd.settings.reading import MESSAGE_SETTINGS

if TYPE_CHECKING:
    import asyncio

log = logging.getLogger("streamcpd.worker")


@click.command(
    "run",
    short_help="Watch Kafka topics and publish alarms.",
    epilog="Example: streamcpd run --bootstrap-servers kafka:9092 --topic sensors --arl 30d",
)
@with_settings("worker", "connection", "detector", *MESSAGE_SETTINGS, "series")
@click.option("--supervised", is_flag=True, hidden=True)
def command(settings: Settings, supervised: bool) -> None:
    """Watch Kafka topics and publish an alarm for each change, exactly once.

    To scale out, start more workers with the same group. SIGTERM or Ctrl-C stops one cleanly, and
    SIGHUP reloads the settings file.
    """
    hold_reloads()
    flags = click.get_current_context().params
    given = {name: value for name, value in flags.items() if name in NAMES}
    log_to_stderr(settings.worker, several=supervised or settings.worker.workers > 1)
    try:
        if settings.worker.workers > 1:
            from streamcpd.cli.run_many import supervise

            supervise(settings)
        else:
            _run_one(settings, functools.partial(load_settings, given, flags["config"]), supervised)
    except StreamcpdError as error:
        if settings.worker.log_format == "text":
            raise
        log.error("%s", error, extra={"event": "failed"})
        sys.exit(1)


def _run_one(settings: Settings, load: Callable[[], Settings], supervised: bool) -> None:
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: os._exit(0))  # while importing, there is nothing to hand over
    import asyncio

    from streamcpd.kafka.worker.worker import Worker

    worker = Worker.from_settings(settings)
    # Each message makes a few short-lived objects that form no cycle; collecting every 700 is wasted.
    gc.freeze()
    gc.set_threshold(100_000, 10, 10)

    async def work() -> None:
        loop = asyncio.get_running_loop()
        loop.set_exception_handler(_log_stray_error)

        def soon(call: Callable[..., None], *arguments: object) -> None:
            with contextlib.suppress(RuntimeError):  # the loop has closed
                loop.call_soon_threadsafe(call, *arguments)

        def stop(*_: object) -> None:
            soon(worker.stop)

        on_reload(lambda: soon(worker.reload_from, load))
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, stop)
        if supervised:  # the pipe closes however the supervisor ends
            threading.Thread(target=lambda: stop(os.read(0, 1)), daemon=True).start()
        await worker.run()
        try:
            async with asyncio.timeout(0.5):
                await asyncio.shield(asyncio.to_thread(_await_compiler))
        except TimeoutError:
            os._exit(0)

    asyncio.run(work())


def _await_compiler() -> None:
    """A first compile cannot be interrupted, and Python would wait for its thread."""
    from numba.core.compiler_lock import global_compiler_lock

    with global_compiler_lock:
        pass


def _log_stray_error(loop: "asyncio.AbstractEventLoop", context: dict[str, Any]) -> None:
    """aiokafka leaves copies of a failure in futures that nobody reads. The worker has reported it."""
    from streamcpd.kafka.client.failures import KAFKA_ERRORS

    if isinstance(context.get("exception"), KAFKA_ERRORS):
        log.debug("%s: %r", context["message"], context["exception"])
    else:
        loop.default_exception_handler(context)
