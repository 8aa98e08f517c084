"""Bearer tokens for SASL: from an OAuth server by client credentials (RFC 6749, 4.4), or from AWS's signer.

All connections of a process share one token, and a new one is fetched before it runs out. No error's text
holds a token or a secret.
"""

import asyncio
import base64
import functools
import http.client
import re
import ssl
import threading
import time
import urllib.error
import urllib.parse
import urllib.request
from typing import Any

import orjson
from aiokafka import errors
from aiokafka.abc import AbstractTokenProvider

from streamcpd.errors import SettingsError
from streamcpd.extras import require
from streamcpd.kafka.client.credentials import sasl_password
from streamcpd.settings.connection import ConnectionSettings
from streamcpd.text import printable

ANSWER_SECONDS = 6
MAX_ANSWER_BYTES = 1 << 20
UNSTATED_LIFETIME = 60.0
RENEW_AT, GIVE_UP_AT = (
    0.5,
    0.9,
)  # shares of a token's lifetime; in between, it covers for a server that is down
RETRY_SECONDS = 1.0

_TOKEN = re.compile(r"[!-~]+")


class TokenUnavailable(errors.KafkaConnectionError):  # type: ignore[misc]
    """Waiting may help."""

    def __str__(self) -> str:
        return str(self.args[0])


class TokenRefused(errors.SaslAuthenticationFailed):  # type: ignore[misc]
    def __str__(self) -> str:
        return str(self.args[0])


class Tokens(AbstractTokenProvider):  # type: ignore[misc]
    """Serves any thread and any event loop."""

    def __init__(self, settings: ConnectionSettings) -> None:
        self._settings, self._lock = settings, threading.Lock()
        self._token, self._renew_at, self._give_up_at = "", 0.0, 0.0
        self._failure = ""

    async def token(self) -> str:
        return await asyncio.to_thread(self._current)

    def extensions(self) -> dict[str, str]:
        return dict(pair.split("=", 1) for pair in self._settings.sasl_oauth_extensions)

    def _current(self) -> str:
        with self._lock:
            if (now := time.time()) >= self._renew_at:
                try:
                    self._token, lifetime = self._fetch()
                    self._renew_at, self._give_up_at = now + RENEW_AT * lifetime, now + GIVE_UP_AT * lifetime
                    return self._token
                except TokenUnavailable as error:
                    self._failure, self._renew_at = str(error), time.time() + RETRY_SECONDS
            if time.time() >= self._give_up_at:
                raise TokenUnavailable(self._failure)
            return self._token

    def _fetch(self) -> tuple[str, float]:
        """A token, and the seconds that it lasts."""
        raise NotImplementedError


class _ClientCredentials(Tokens):
    def __init__(self, settings: ConnectionSettings) -> None:
        super().__init__(settings)
        try:
            context = ssl.create_default_context(cafile=settings.sasl_oauth_ca_file)
        except OSError:
            raise SettingsError(
                f"Cannot use sasl_oauth_ca_file {settings.sasl_oauth_ca_file}: it must hold PEM certificates."
            ) from None
        self._url = str(settings.sasl_oauth_token_url)
        self._server = f"the token server at {urllib.parse.urlsplit(self._url).netloc}"
        # It follows no redirect, which would take the secret along, and sends no plain HTTP to a proxy.
        self._opener = urllib.request.OpenerDirector()
        self._opener.add_handler(urllib.request.HTTPSHandler(context=context))
        is_encrypted = self._url.lower().startswith("https")
        self._opener.add_handler(
            urllib.request.ProxyHandler() if is_encrypted else urllib.request.HTTPHandler()
        )

    def _fetch(self) -> tuple[str, float]:
        status, answer = self._post()
        token, lifetime = answer.get("access_token"), str(answer.get("expires_in", ""))
        if status == 200 and isinstance(token, str) and _TOKEN.fullmatch(token):
            return token, float(lifetime) if re.fullmatch(
                r"[1-9][0-9.]{0,9}", lifetime
            ) else UNSTATED_LIFETIME
        if status in (200, 408, 429) or status >= 500:
            raise TokenUnavailable(f"{self._server} answered with status {status} and no access_token")
        reason = printable(str(answer.get("error", "no reason given")), 60)
        raise TokenRefused(
            f"{self._server} refused the client {self._settings.sasl_username!r} (status {status}, {reason})"
            "; check sasl_oauth_token_url, the client's id and secret, and sasl_oauth_scope"
        )

    def _post(self) -> tuple[int, dict[str, Any]]:
        settings = self._settings
        form = {"grant_type": "client_credentials", "scope": settings.sasl_oauth_scope}
        client = map(urllib.parse.quote_plus, (str(settings.sasl_username), sasl_password(settings)))
        headers = {
            "Authorization": "Basic " + base64.b64encode(":".join(client).encode()).decode(),
            "Accept": "application/json",
        }
        body = urllib.parse.urlencode({name: value for name, value in form.items() if value}).encode()
        try:
            request = urllib.request.Request(self._url, body, headers)
            with self._opener.open(request, timeout=ANSWER_SECONDS) as response:
                status, data = response.status, response.read(MAX_ANSWER_BYTES)
        except (OSError, ValueError, http.client.HTTPException) as error:
            cause = error.reason if isinstance(error, urllib.error.URLError) else error
            if isinstance(cause, ssl.SSLCertVerificationError):
                text = f"the certificate of {self._server} is not trusted; set sasl_oauth_ca_file"
                raise TokenRefused(text) from None
            raise TokenUnavailable(f"{self._server} cannot be reached ({type(cause).__name__})") from None
        try:
            answer = orjson.loads(data)
        except orjson.JSONDecodeError:
            answer = {}
        return status, answer if isinstance(answer, dict) else {}


class _MskIam(Tokens):
    def __init__(self, settings: ConnectionSettings) -> None:
        super().__init__(settings)
        self._signer = require(
            "aws_msk_iam_sasl_signer.MSKAuthTokenProvider", extra="msk", purpose="AWS_MSK_IAM"
        )

    def _fetch(self) -> tuple[str, float]:
        try:
            token, expiry_ms = self._signer.generate_auth_token(self._settings.aws_region)
        except Exception as error:  # with no credentials it fails with an AttributeError
            raise TokenUnavailable(
                f"AWS's signer made no token ({type(error).__name__}); check this process's AWS credentials"
            ) from None
        # A role's credentials may end before the token does, so it is not kept for long.
        return token, min(expiry_ms / 1000 - time.time(), UNSTATED_LIFETIME)


@functools.lru_cache(maxsize=8)
def tokens_for(settings: ConnectionSettings) -> Tokens:
    return _ClientCredentials(settings) if settings.sasl_oauth_token_url else _MskIam(settings)
