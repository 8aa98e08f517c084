"""The WEBHOOK_* variables. The URL and the Authorization header are secrets, which no error repeats."""

import contextlib
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

import httpx

from streamcpd.errors import SettingsError
from streamcpd.settings.fields import duration

DEFAULT_GROUP = "streamcpd-webhook"
DEFAULT_RESOLVE_AFTER = "24h"
LONGEST_SECRET = 1 << 16


@dataclass(frozen=True, kw_only=True)
class WebhookSettings:
    url: str = field(repr=False)  # empty: posts are only printed
    authorization: str = field(repr=False)
    format: str
    sends_incidents: bool
    resolve_after: float  # seconds
    group: str
    only_new: bool
    rejects_file: str
    heartbeat_file: str

    @classmethod
    def of(cls, environ: Mapping[str, str] = os.environ) -> Self:
        form = _one_of(environ, "WEBHOOK_FORMAT", "json", "slack", "alertmanager")
        units = ("incidents", "alarms") if form == "slack" else ("alarms", "incidents")
        sends_incidents = _one_of(environ, "WEBHOOK_SEND", *units) == "incidents"
        if sends_incidents and form == "alertmanager":
            raise SettingsError("Alertmanager groups alerts itself. Leave out WEBHOOK_SEND=incidents.")
        span = environ.get("WEBHOOK_RESOLVE_AFTER") or DEFAULT_RESOLVE_AFTER
        try:
            resolve_after = duration(span).total_seconds()
        except ValueError as error:
            raise SettingsError(f"WEBHOOK_RESOLVE_AFTER must be {error}, not {span!r}.") from None
        return cls(
            url=_checked(_secret(environ, "WEBHOOK_URL")),
            authorization=_secret(environ, "WEBHOOK_AUTHORIZATION"),
            format=form,
            sends_incidents=sends_incidents,
            resolve_after=resolve_after,
            group=environ.get("WEBHOOK_GROUP") or DEFAULT_GROUP,
            only_new=_one_of(environ, "WEBHOOK_START", "earliest", "latest") == "latest",
            rejects_file=environ.get("WEBHOOK_REJECTS_FILE", ""),
            heartbeat_file=environ.get("WEBHOOK_HEARTBEAT_FILE", ""),
        )


def _one_of(environ: Mapping[str, str], variable: str, default: str, *others: str) -> str:
    value = environ.get(variable) or default
    if value not in (default, *others):
        raise SettingsError(f"{variable} must be one of {', '.join([default, *others])}, not {value!r}.")
    return value


def _secret(environ: Mapping[str, str], variable: str) -> str:
    value = environ.get(variable, "")
    if path := environ.get(f"{variable}_FILE"):
        variable += "_FILE"
        try:
            with Path(path).open(encoding="utf-8-sig", errors="replace") as file:
                value = file.read(LONGEST_SECRET)
        except OSError as error:  # the path is not shown, in case the secret was put in its place
            raise SettingsError(f"Cannot read the file that {variable} names: {error.strerror}.") from None
    line = value.strip()
    if (path and not line) or len(value) >= LONGEST_SECRET or not (line.isascii() and line.isprintable()):
        raise SettingsError(f"{variable} must hold one line of ASCII text.")
    return line


def _checked(url: str) -> str:
    with contextlib.suppress(httpx.InvalidURL, ValueError):
        parts = httpx.URL(url)
        has_host = re.fullmatch(r"[\w.:-]+", parts.host) and (parts.port or 0) < 65536
        if not url or (parts.scheme in ("http", "https") and has_host):
            return url
    raise SettingsError("WEBHOOK_URL must be an http:// or https:// address.")
