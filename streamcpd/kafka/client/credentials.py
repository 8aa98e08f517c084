"""TLS contexts and secrets, from the files that the settings name."""

import contextlib
import functools
import os
import ssl
from pathlib import Path

from streamcpd.errors import SettingsError
from streamcpd.settings.connection import ConnectionSettings

MAX_SECRET_BYTES = 1 << 16


def tls_context(settings: ConnectionSettings) -> ssl.SSLContext:
    """One for all connections, until a file changes. Loading the system's certificates is slow."""
    changed_at = []
    for path in (settings.ssl_ca_file, settings.ssl_cert_file, settings.ssl_key_file):
        with contextlib.suppress(OSError):  # loading it will name the cause
            changed_at.append(path and os.stat(path).st_mtime_ns)
    return _load_context(settings, tuple(changed_at))


def sasl_password(settings: ConnectionSettings) -> str:
    return settings.sasl_password or _read_secret(settings.sasl_password_file)


@functools.lru_cache(maxsize=8)
def _load_context(settings: ConnectionSettings, changed_at: object) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=settings.ssl_ca_file)
    except OSError as error:
        cause = "it holds no PEM certificate" if isinstance(error, ssl.SSLError) else error.strerror
        raise SettingsError(f"Cannot use ssl_ca_file {settings.ssl_ca_file}: {cause}.") from None
    if settings.ssl_cert_file:
        # Never None, or OpenSSL would wait at a prompt.
        password = settings.ssl_key_password or _read_secret(settings.ssl_key_password_file)
        try:
            context.load_cert_chain(settings.ssl_cert_file, settings.ssl_key_file, password)
        except (OSError, ValueError) as error:
            cause = getattr(error, "strerror", None)
            if isinstance(error, ssl.SSLError | ValueError):
                cause = "they must be PEM and belong together, and an encrypted key needs ssl_key_password"
            files = " and ".join(filter(None, [settings.ssl_cert_file, settings.ssl_key_file]))
            raise SettingsError(f"Cannot use the client certificate and key in {files}: {cause}.") from None
    return context


def _read_secret(path: str | None) -> str:
    if path is None:
        return ""
    try:
        with Path(path).open("rb") as file:
            raw = file.read(MAX_SECRET_BYTES + 1)
    except OSError as error:
        raise SettingsError(f"Cannot read the password file {path}: {error.strerror}.") from None
    try:
        secret = raw.decode("utf-8-sig").rstrip("\r\n")
    except UnicodeDecodeError:
        secret = ""
    if not secret or len(raw) > MAX_SECRET_BYTES:
        raise SettingsError(f"The password file {path} must hold the password alone, in UTF-8.")
    return secret
