"""`streamcpd run --workers N`: the same command N times, as child processes.

A child that is killed is replaced. One that ends by itself ends them all, as its reason (a wrong setting,
unreadable state) would only come back. No child outlives this process: each stops when its stdin closes.
"""

import logging
import signal
import subprocess
import sys
import time

from streamcpd.cli.run_signals import ask_to_reload, hold_reloads, on_reload
from streamcpd.errors import SettingsError, StreamcpdError
from streamcpd.settings.load import Settings

RESTART_SECONDS = 1.0
STOP_SECONDS = 15.0

log = logging.getLogger("streamcpd.worker")


def supervise(settings: Settings) -> None:
    count, port = settings.worker.workers, settings.worker.http_port
    if port and port + count > 65_536:
        raise SettingsError(f"{count} workers need {count} ports from http_port on. Choose a lower one.")
    signals: list[int] = []
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda received, _: signals.append(received))

    def start(place: int) -> subprocess.Popen[bytes]:
        # Of a flag given twice, the last counts.
        own_port = ["--http-port", str(port + place)] if port else []
        command = [
            sys.executable,
            "-m",
            "streamcpd",
            *sys.argv[1:],
            "--workers",
            "1",
            "--supervised",
            *own_port,
        ]
        hold_reloads()  # a child inherits this, so none dies of one before it can listen
        child = subprocess.Popen(command, stdin=subprocess.PIPE)
        on_reload(lambda: reloads.append(True))
        return child

    reloads: list[bool] = []
    children = [start(place) for place in range(count)]
    try:
        while not signals and all((child.poll() or 0) < 0 or child.returncode is None for child in children):
            for place, child in enumerate(children):
                if (child.returncode or 0) < 0:
                    text = f"Worker {child.pid} was killed by signal {-child.returncode}; starting another."
                    log.warning("%s", text, extra={"event": "worker_killed"})
                    _close(child)
                    time.sleep(RESTART_SECONDS)
                    children[place] = start(place)
            if reloads:
                reloads.clear()
                for child in children:
                    ask_to_reload(child)
            time.sleep(0.1)
    finally:
        _end(children)
    if any(child.returncode > 0 for child in children):
        raise StreamcpdError("A worker stopped for the reason above, so all have been stopped.")


def _close(child: subprocess.Popen[bytes]) -> None:
    if child.stdin:
        child.stdin.close()


def _end(children: list[subprocess.Popen[bytes]]) -> None:
    deadline = time.monotonic() + STOP_SECONDS
    for child in children:
        _close(child)
    for child in children:
        try:
            child.wait(max(deadline - time.monotonic(), 0))
        except subprocess.TimeoutExpired:
            child.kill()
            child.wait()
