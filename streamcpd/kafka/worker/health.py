"""/metrics, /healthz and /readyz.

They are served from threads, so that they answer, and tell the truth, while the event loop is stuck.
"""

import errno
import socket
import socketserver
import threading
from collections.abc import Callable
from http.server import BaseHTTPRequestHandler
from typing import Any, NamedTuple, Self

import orjson

from streamcpd.errors import SettingsError

FIRST_PORT, PORTS_TO_TRY = 9470, 300


class Health(NamedTuple):
    live: bool
    ready: bool
    partitions: dict[str, str]  # the phase of each


class HealthServer(socketserver.ThreadingTCPServer):
    daemon_threads = allow_reuse_address = True

    def __init__(
        self, host: str, port: int | None, health: Callable[[], Health], metrics: Callable[[], str]
    ) -> None:
        self.health, self.metrics = health, metrics
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        ports = range(FIRST_PORT, FIRST_PORT + PORTS_TO_TRY) if port is None else [port]
        for candidate in ports:
            try:
                super().__init__((host, candidate), _Handler)
                break
            except (OSError, OverflowError, TypeError) as error:
                if getattr(error, "errno", None) != errno.EADDRINUSE or candidate == ports[-1]:
                    raise SettingsError(
                        f"Cannot serve HTTP on {host} port {candidate}: {getattr(error, 'strerror', error)}. "
                        "Set http_host or http_port, or pass --no-http."
                    ) from None
        self.url = f"http://{f'[{host}]' if ':' in host else host}:{self.server_address[1]}"

    def __enter__(self) -> Self:
        threading.Thread(target=self.serve_forever, args=(0.05,), name="streamcpd-http", daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self.shutdown()
        self.server_close()

    def handle_error(self, request: Any, client_address: Any) -> None:
        """A probe that hangs up early is not worth a traceback."""


class _Handler(BaseHTTPRequestHandler):
    server: HealthServer
    timeout = 10

    def do_GET(self) -> None:
        self.wfile.write(self._answer())

    def do_HEAD(self) -> None:
        self._answer()

    def _answer(self) -> bytes:
        path = self.path.partition("?")[0]
        if path == "/metrics":
            status, kind, body = (
                200,
                "text/plain; version=0.0.4; charset=utf-8",
                self.server.metrics().encode(),
            )
        elif path in ("/healthz", "/readyz"):
            health = self.server.health()
            status = 200 if (health.live if path == "/healthz" else health.ready) else 503
            kind, body = "application/json", orjson.dumps(health._asdict()) + b"\n"
        else:
            status, kind, body = 404, "text/plain", b"Try /metrics, /healthz or /readyz.\n"
        self.send_response(status)
        self.send_header("Content-Type", kind)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        return body

    def log_message(self, format: str, *args: Any) -> None:
        """Probes come every few seconds."""
