"""Settings of the connection to Kafka.

A password has no flag. It comes from a variable, from the settings file, or from a file of its own.
"""

import re
from dataclasses import dataclass
from typing import Any
from urllib.parse import urlsplit

from streamcpd.errors import SettingsError
from streamcpd.settings.fields import Section, choice, setting, text, texts

_ADDRESS = re.compile(r"(?:[\w.-]+|\[[\da-fA-F:.]+\])(?::([0-9]{1,5}))?")
_TOPIC = re.compile(r"[A-Za-z0-9._-]{1,249}")


def addresses(value: Any) -> tuple[str, ...]:
    servers = texts(value)
    matches = [_ADDRESS.fullmatch(server) for server in servers]
    if not matches or not all(match and 0 < int(match[1] or 9092) < 65536 for match in matches):
        raise ValueError("HOST:PORT, or several with commas between them")
    return servers


def topic_name(value: Any) -> str:
    if not isinstance(value, str) or not _TOPIC.fullmatch(value) or value in (".", ".."):
        raise ValueError("a topic name: up to 249 letters, digits, dots, dashes and underscores")
    return value


def _extensions(value: Any) -> tuple[str, ...]:
    pairs = texts(value)
    if not all(re.fullmatch(r"[A-Za-z]+=[ -~]+", pair) and not pair.startswith("auth=") for pair in pairs):
        raise ValueError("NAME=VALUE pairs, such as logicalCluster=lkc-1")
    return pairs


def _region(value: Any) -> str:
    if not re.fullmatch(r"[a-z0-9-]{1,40}", text(value)):
        raise ValueError("an AWS region, such as eu-west-1")
    return str(value)


def _is_safe_for_a_secret(url: str) -> bool:
    try:
        parts = urlsplit(url)
    except ValueError:
        return False
    is_local = parts.scheme == "http" and parts.hostname in ("localhost", "127.0.0.1", "::1")
    return bool(parts.hostname) and "@" not in parts.netloc and (parts.scheme == "https" or is_local)


@dataclass(frozen=True, kw_only=True)
class ConnectionSettings(Section):
    bootstrap_servers: tuple[str, ...] = setting("localhost:9092", addresses, "H:P", "Kafka brokers.")
    alarm_topic: str = setting("streamcpd.alarms", topic_name, "T", "The topic that holds the alarms.")
    security_protocol: str | None = setting(
        None,
        choice("PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"),
        "NAME",
        "PLAINTEXT, SSL, SASL_PLAINTEXT or SASL_SSL. If unset: SASL_SSL with SASL credentials, "
        "SSL with a certificate file, else PLAINTEXT.",
    )
    ssl_ca_file: str | None = setting(
        None, text, "FILE", "PEM certificates that vouch for the brokers, in place of the system's."
    )
    ssl_cert_file: str | None = setting(None, text, "FILE", "This client's PEM certificate.")
    ssl_key_file: str | None = setting(None, text, "FILE", "Its key, unless the certificate file holds it.")
    ssl_key_password: str | None = setting(None, text, "TEXT", "The key's password.", secret=True)
    ssl_key_password_file: str | None = setting(None, text, "FILE", "A file that holds the key's password.")
    sasl_mechanism: str = setting(
        "PLAIN",
        choice("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER", "AWS_MSK_IAM"),
        "NAME",
        "PLAIN, SCRAM-SHA-256, SCRAM-SHA-512, OAUTHBEARER or AWS_MSK_IAM.",
    )
    sasl_username: str | None = setting(None, text, "NAME", "The SASL user, or the OAuth client id.")
    sasl_password: str | None = setting(
        None, text, "TEXT", "The SASL password, or the OAuth client secret.", secret=True
    )
    sasl_password_file: str | None = setting(
        None, text, "FILE", "A file that holds the SASL password; or set STREAMCPD_SASL_PASSWORD."
    )
    sasl_oauth_token_url: str | None = setting(None, text, "URL", "Where OAUTHBEARER gets its tokens.")
    sasl_oauth_scope: str | None = setting(None, text, "TEXT", "The scope to ask for there.")
    sasl_oauth_extensions: tuple[str, ...] = setting(
        (), _extensions, "NAME=VALUE", "SASL extensions to send with the token."
    )
    sasl_oauth_ca_file: str | None = setting(
        None, text, "FILE", "PEM certificates that vouch for the token server, in place of the system's."
    )
    aws_region: str | None = setting(None, _region, "REGION", "The cluster's region, for AWS_MSK_IAM.")

    def __post_init__(self) -> None:
        super().__post_init__()
        for secret in ("sasl_password", "ssl_key_password"):
            if getattr(self, secret) and getattr(self, f"{secret}_file"):
                raise SettingsError(f"Set {secret} or {secret}_file, not both.")
        if self.ssl_key_file and not self.ssl_cert_file:
            raise SettingsError("ssl_key_file needs ssl_cert_file, the certificate of that key.")
        if (self.ssl_ca_file or self.ssl_cert_file) and not self.uses_tls:
            raise SettingsError(
                f"security_protocol {self.protocol} would ignore the certificate files. Use SSL or SASL_SSL."
            )
        has_password = self.sasl_password or self.sasl_password_file
        if self.sasl_mechanism == "AWS_MSK_IAM":
            if not self.aws_region or self.sasl_username or has_password:
                raise SettingsError("AWS_MSK_IAM needs aws_region, and takes no user name or password.")
        elif self.uses_sasl and not (self.sasl_username and has_password):
            raise SettingsError(
                "SASL needs sasl_username, and a password in STREAMCPD_SASL_PASSWORD or sasl_password_file."
            )
        if (self.sasl_username or has_password or self.uses_tokens) and not self.uses_sasl:
            raise SettingsError(
                f"security_protocol {self.protocol} would ignore the SASL credentials. "
                "Use SASL_SSL or SASL_PLAINTEXT."
            )
        if (self.sasl_mechanism == "OAUTHBEARER") != bool(self.sasl_oauth_token_url):
            raise SettingsError("Set sasl_mechanism = OAUTHBEARER and sasl_oauth_token_url together.")
        if self.sasl_oauth_token_url and not _is_safe_for_a_secret(self.sasl_oauth_token_url):
            raise SettingsError(
                "sasl_oauth_token_url must start with https:// (http:// on this machine only), and hold no "
                "credentials."
            )

    @property
    def protocol(self) -> str:
        """A password goes unencrypted only when SASL_PLAINTEXT is asked for by name."""
        if self.security_protocol:
            return self.security_protocol
        if self.sasl_username or self.sasl_password or self.sasl_password_file or self.uses_tokens:
            return "SASL_SSL"
        return "SSL" if self.ssl_ca_file or self.ssl_cert_file else "PLAINTEXT"

    @property
    def uses_tls(self) -> bool:
        return self.protocol.endswith("SSL")

    @property
    def uses_sasl(self) -> bool:
        return self.protocol.startswith("SASL")

    @property
    def uses_tokens(self) -> bool:
        return self.sasl_mechanism in ("OAUTHBEARER", "AWS_MSK_IAM")
