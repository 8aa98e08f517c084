"""Options for aiokafka's clients, and a check that says why a broker cannot be used.

No message and no log record holds a password. The broker's certificate and name are always verified.
"""

import asyncio
import logging
import socket
import ssl
from pathlib import Path
from typing import Any

from aiokafka import errors
from aiokafka.conn import collect_hosts, create_conn
from aiokafka.protocol.metadata import MetadataRequest

from streamcpd.errors import SettingsError, StreamcpdError
from streamcpd.settings.connection import ConnectionSettings

CHECK_SECONDS = 8.0
MAX_SECRET_BYTES = 1 << 16


class BrokerUnreachable(StreamcpdError):
    """No broker answered. Waiting may help."""


class BrokerRefused(StreamcpdError):
    """Credentials or certificates were rejected. Waiting will not help."""


def client_options(settings: ConnectionSettings) -> dict[str, Any]:
    """Keywords for a consumer, producer or admin client. Each call reads the secrets' files anew."""
    options: dict[str, Any] = {
        "bootstrap_servers": list(settings.bootstrap_servers),
        "security_protocol": settings.protocol,
    }
    if settings.uses_tls:
        options["ssl_context"] = _tls_context(settings)
    if settings.uses_sasl:
        logging.getLogger("aiokafka.conn").addFilter(_hides_credentials)
        options["sasl_mechanism"] = settings.sasl_mechanism
        options["sasl_plain_username"] = settings.sasl_username
        options["sasl_plain_password"] = settings.sasl_password or _read_secret(settings.sasl_password_file)
    return options


def quiet_client_logs() -> None:
    """For commands that report trouble themselves: aiokafka logs every retry, ten a second."""
    logging.getLogger("aiokafka").setLevel(logging.CRITICAL)


async def check_connection(settings: ConnectionSettings, seconds: float = CHECK_SECONDS) -> None:
    """Return once a broker accepts us at the address that it advertises; else raise within 2 * `seconds`.

    aiokafka's own start-up turns every cause into "Unable to bootstrap", so this connects by itself.
    """
    options = client_options(settings)
    given = [(host, port) for host, port, _ in collect_hosts(options.pop("bootstrap_servers"), False)]
    advertised = await _ask_any(given, settings, options, seconds)
    if advertised and not set(advertised) <= set(given):
        try:
            await _ask_any(advertised, settings, options, seconds)
        except BrokerUnreachable as error:
            raise BrokerUnreachable(
                f"{','.join(settings.bootstrap_servers)} answers, but sends clients on to addresses that "
                f"do not. Check the brokers' advertised.listeners.\n{error}"
            ) from None


async def _ask_any(
    servers: list[tuple[str, int]], settings: ConnectionSettings, options: dict[str, Any], seconds: float
) -> list[tuple[str, int]]:
    """The cluster's addresses, from whichever server gives them first."""
    attempts = [asyncio.create_task(_ask(*server, settings, options, seconds)) for server in servers]
    failures: list[StreamcpdError] = []
    try:
        for attempt in asyncio.as_completed(attempts):
            try:
                return await attempt
            except StreamcpdError as failure:
                failures.append(failure)
    finally:
        for task in attempts:
            task.cancel()
        await asyncio.gather(*attempts, return_exceptions=True)
    for found in failures:
        if isinstance(found, BrokerRefused):
            raise found
    advice = "Check bootstrap_servers, or start a local broker with `streamcpd broker`."
    raise BrokerUnreachable("\n".join([*sorted(map(str, failures)), advice]))


async def _ask(
    host: str, port: int, settings: ConnectionSettings, options: dict[str, Any], seconds: float
) -> list[tuple[str, int]]:
    try:
        async with asyncio.timeout(seconds):
            connection = await create_conn(host, port, client_id="streamcpd", **options)
            try:
                metadata = await connection.send(MetadataRequest([]))
            finally:
                connection.close()
    except (OSError, errors.KafkaError, UnicodeError) as error:
        raise _explain(error, f"{host}:{port}", settings) from None
    return [(broker[1], broker[2]) for broker in metadata.brokers]


def _explain(error: BaseException, server: str, settings: ConnectionSettings) -> StreamcpdError:
    if isinstance(error, errors.KafkaConnectionError) and error.__cause__:
        error = error.__cause__
    if isinstance(error, errors.SaslAuthenticationFailed):
        return BrokerRefused(
            f"Authentication failed: Kafka at {server} rejected the credentials of user "
            f"{settings.sasl_username!r} ({settings.sasl_mechanism}). Check the user name and password."
        )
    if isinstance(error, errors.UnsupportedSaslMechanismError):
        return BrokerRefused(
            f"Kafka at {server} does not offer {settings.sasl_mechanism}. Set sasl_mechanism to one it does."
        )
    if isinstance(error, errors.IllegalSaslStateError):
        return BrokerRefused(f"Kafka at {server} does not use SASL on that port. Check security_protocol.")
    if isinstance(error, ssl.SSLCertVerificationError):
        return BrokerRefused(
            f"The TLS certificate of Kafka at {server} is not trusted: {error.verify_message.rstrip('.')}. "
            "Set ssl_ca_file to its authority's certificate, and use a host name that it lists."
        )
    if isinstance(error, ssl.SSLError) and "ALERT" in (error.reason or ""):
        return BrokerRefused(
            f"Kafka at {server} refused the TLS handshake ({error.reason}). If it asks for a client "
            "certificate, set ssl_cert_file and ssl_key_file to one that it trusts."
        )
    if isinstance(error, socket.gaierror | UnicodeError):
        cause = "the host name is not known"
    elif isinstance(error, ConnectionRefusedError) or "Connect call failed" in str(error):
        cause = "nothing accepts connections there"
    else:
        event = "it does not answer" if isinstance(error, TimeoutError) else "it closed the connection"
        cause = f"{event}. If it is up, it may not speak {settings.protocol}: see security_protocol"
        if settings.uses_tls:
            cause += ", and whether it wants a client certificate"
    return BrokerUnreachable(f"Cannot reach Kafka at {server}: {cause}.")


def _tls_context(settings: ConnectionSettings) -> ssl.SSLContext:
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


def _hides_credentials(record: logging.LogRecord) -> bool:
    """At DEBUG aiokafka logs each request in full, the one that holds the password too."""
    arguments = record.args if isinstance(record.args, tuple) else ()
    return not any(type(argument).__name__.startswith("SaslAuthenticate") for argument in arguments)
