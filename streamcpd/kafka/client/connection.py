"""Options for aiokafka's clients, and a check that says why a broker cannot be used.

No message and no log record holds a password or a token. The broker's certificate and name are always
verified.
"""

import asyncio
import logging
import math
import socket
import ssl
import time
from typing import Any

from aiokafka import errors
from aiokafka.conn import AIOKafkaConnection, collect_hosts
from aiokafka.protocol.admin import SaslAuthenticateRequest
from aiokafka.protocol.metadata import MetadataRequest

from streamcpd.errors import StreamcpdError
from streamcpd.kafka.client.credentials import sasl_password, tls_context
from streamcpd.kafka.client.failures import file_limit_reached
from streamcpd.kafka.client.tokens import TokenRefused, TokenUnavailable, tokens_for
from streamcpd.settings.connection import ConnectionSettings
from streamcpd.text import printable

CHECK_SECONDS = 8.0
SESSION_SHARE = 0.8


class BrokerUnreachable(StreamcpdError):
    """No broker answered. Waiting may help."""


class BrokerRefused(StreamcpdError):
    """Credentials or certificates were rejected. Waiting will not help."""


def client_options(settings: ConnectionSettings) -> dict[str, Any]:
    """Keywords for a consumer, producer or admin client. Each call reads a password's file anew."""
    options: dict[str, Any] = {
        "bootstrap_servers": list(settings.bootstrap_servers),
        "security_protocol": settings.protocol,
    }
    if settings.uses_tls:
        options["ssl_context"] = tls_context(settings)
    if settings.uses_sasl:
        logging.getLogger("aiokafka.conn").addFilter(_hides_credentials)
        if settings.uses_tokens:
            options["sasl_mechanism"] = "OAUTHBEARER"
            options["sasl_oauth_token_provider"] = tokens_for(settings)
        else:
            options["sasl_mechanism"] = settings.sasl_mechanism
            options["sasl_plain_username"] = settings.sasl_username
            options["sasl_plain_password"] = sasl_password(settings)
    return options


class Connection(AIOKafkaConnection):  # type: ignore[misc]
    """Reads two things in the broker's answers to SASL that aiokafka passes over."""

    usable_until = math.inf  # a broker closes a connection that is used after its SASL session has ended
    uses_tokens = False

    def send(self, request: Any, expect_response: bool = True) -> Any:
        answer = super().send(request, expect_response)
        return self._inspect(answer) if isinstance(request, SaslAuthenticateRequest) else answer

    async def _inspect(self, answer: Any) -> Any:
        asked_at, response = time.monotonic(), await answer
        if lifetime := getattr(response, "session_lifetime_ms", 0):
            self.usable_until = asked_at + SESSION_SHARE * lifetime / 1000
        if self.uses_tokens and response.sasl_auth_bytes.startswith(b'{"status"'):  # RFC 7628, 3.2.2
            raise errors.SaslAuthenticationFailed(response.sasl_auth_bytes.decode(errors="replace"))
        return response


async def connect(settings: ConnectionSettings, host: str, port: int, seconds: float) -> Connection:
    """`seconds` bounds each request."""
    options = client_options(settings)
    del options["bootstrap_servers"]
    connection = Connection(host, port, client_id="streamcpd", request_timeout_ms=seconds * 1000, **options)
    connection.uses_tokens = settings.uses_tokens
    await connection.connect()
    return connection


def quiet_client_logs() -> None:
    """For commands that report trouble themselves: aiokafka logs every retry, ten a second."""
    logging.getLogger("aiokafka").setLevel(logging.CRITICAL)


async def check_connection(settings: ConnectionSettings, seconds: float = CHECK_SECONDS) -> None:
    """Return once a broker accepts us at the address that it advertises; else raise within 2 * `seconds`.

    aiokafka's own start-up turns every cause into "Unable to bootstrap", so this connects by itself.
    """
    await asyncio.to_thread(client_options, settings)  # loads the certificates, and names a bad file
    given = [(host, port) for host, port, _ in collect_hosts(list(settings.bootstrap_servers), False)]
    advertised = await _ask_any(given, settings, seconds)
    if advertised and not set(advertised) <= set(given):
        try:
            await _ask_any(advertised, settings, seconds)
        except BrokerUnreachable as error:
            raise BrokerUnreachable(
                f"{','.join(settings.bootstrap_servers)} answers, but sends clients on to addresses that "
                f"do not. Check the brokers' advertised.listeners.\n{error}"
            ) from None


async def _ask_any(
    servers: list[tuple[str, int]], settings: ConnectionSettings, seconds: float
) -> list[tuple[str, int]]:
    """The cluster's addresses, from whichever server gives them first."""
    attempts = [asyncio.create_task(_ask(*server, settings, seconds)) for server in servers]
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


async def _ask(host: str, port: int, settings: ConnectionSettings, seconds: float) -> list[tuple[str, int]]:
    try:
        async with asyncio.timeout(seconds):
            connection = await connect(settings, host, port, seconds)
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
    if isinstance(error, TokenRefused):
        return BrokerRefused(f"Authentication failed: {error}.")
    if isinstance(error, TokenUnavailable) or file_limit_reached(error):
        return BrokerUnreachable(f"Cannot connect to Kafka: {file_limit_reached(error) or error}.")
    if isinstance(error, errors.SaslAuthenticationFailed) and settings.uses_tokens:
        advice = "sasl_oauth_scope" if settings.sasl_oauth_token_url else "aws_region and the IAM policy"
        return BrokerRefused(
            f"Authentication failed: Kafka at {server} rejected the token "
            f"({printable(', '.join(map(str, error.args)), 300)}). Check {advice}."
        )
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


def _hides_credentials(record: logging.LogRecord) -> bool:
    """At DEBUG aiokafka logs each request in full, the one that holds the password too."""
    arguments = record.args if isinstance(record.args, tuple) else ()
    return not any(type(argument).__name__.startswith("SaslAuthenticate") for argument in arguments)
