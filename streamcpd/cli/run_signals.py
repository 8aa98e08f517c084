"""SIGHUP, which asks `streamcpd run` to reload its settings. Windows has none."""

import signal
import subprocess
import sys
from collections.abc import Callable


def hold_reloads() -> None:
    """Until `on_reload`, a SIGHUP waits. Unheld and unhandled, it would end the process."""
    if sys.platform != "win32":
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGHUP})


def on_reload(call: Callable[[], object]) -> None:
    if sys.platform != "win32":
        signal.signal(signal.SIGHUP, lambda *_: call())
        signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGHUP})


def ask_to_reload(process: subprocess.Popen[bytes]) -> None:
    if sys.platform != "win32":
        process.send_signal(signal.SIGHUP)
