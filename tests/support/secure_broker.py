"""A broker with ACLs and a listener for each kind of security. Its plain listener may do anything."""

import asyncio
import contextlib
from dataclasses import dataclass
from pathlib import Path

import trustme
from aiokafka.protocol.admin import CreateAclsRequest
from cryptography.hazmat.primitives import serialization

from streamcpd.kafka.local_broker import LocalKafka
from tests.support.broker import admin_of

PASSWORD = "correct-horse-7"

# Kafka's wire codes
RESOURCES = {"Topic": 2, "Group": 3, "TransactionalId": 5}
OPERATIONS = {"Read": 3, "Write": 4, "Create": 5, "Describe": 8, "DescribeConfigs": 10}
LITERAL, PREFIXED, ALLOW = 3, 4, 3


@dataclass
class SecureKafka:
    kafka: LocalKafka
    folder: Path

    async def allow(self, user, acls):
        """Each ACL is (resource kind, name, whether the name is a prefix, operation)."""
        async with admin_of(self.kafka) as admin:
            for kind, name, is_prefix, operation in acls:
                resource = (RESOURCES[kind], name, PREFIXED if is_prefix else LITERAL)
                request = CreateAclsRequest(*resource, f"User:{user}", "*", OPERATIONS[operation], ALLOW)
                response = await admin._send_request(request)
                assert response.creation_responses[0][0] == 0, response
        await asyncio.sleep(0.3)  # the broker learns of them a moment after the controller


@contextlib.contextmanager
def secure_kafka(folder):
    _write_secrets(folder)
    modules = "org.apache.kafka.common.security"
    users = " ".join(f'user_{user}="{PASSWORD}"' for user in ("admin", "worker", "reader"))
    plain, scram = (
        f"{modules}.plain.PlainLoginModule required {users};",
        f"{modules}.scram.ScramLoginModule required;",
    )
    # Kafka's own validator for tests: it checks a token's claims, and wants no signature.
    oauth = (
        f'{modules}.oauthbearer.OAuthBearerLoginModule required unsecuredLoginStringClaim_sub="admin" '
        'unsecuredValidatorRequiredScope="kafka";'
    )
    mechanisms = ["SCRAM-SHA-256", "SCRAM-SHA-512"]
    properties = {
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": folder / "server",
        "ssl.truststore.type": "PEM",
        "ssl.truststore.location": folder / "ca",
        "ssl.principal.mapping.rules": "RULE:^.+$/admin/",
        "listener.name.mutual.ssl.client.auth": "required",
        "listener.name.sasl.sasl.enabled.mechanisms": "PLAIN",
        "listener.name.sasl.plain.sasl.jaas.config": plain,
        "listener.name.sasltls.sasl.enabled.mechanisms": ",".join(["PLAIN", *mechanisms]),
        "listener.name.sasltls.plain.sasl.jaas.config": plain,
        **{f"listener.name.sasltls.{each.lower()}.sasl.jaas.config": scram for each in mechanisms},
        "listener.name.oauth.sasl.enabled.mechanisms": "OAUTHBEARER",
        "listener.name.oauth.oauthbearer.sasl.jaas.config": oauth,
        "listener.name.oauth.oauthbearer.connections.max.reauth.ms": 60_000,  # or a token's end ends nothing
        "listener.name.brief.sasl.enabled.mechanisms": "PLAIN",
        "listener.name.brief.plain.sasl.jaas.config": plain,
        "listener.name.brief.plain.connections.max.reauth.ms": 1500,
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": "User:ANONYMOUS;User:admin",
    }
    with LocalKafka(
        listeners={
            "TLS": "SSL",
            "MUTUAL": "SSL",
            "SASL": "SASL_PLAINTEXT",
            "SASLTLS": "SASL_SSL",
            "OAUTH": "SASL_SSL",
            "BRIEF": "SASL_PLAINTEXT",
        },
        properties=properties,
        format_options=[f"--add-scram={each}=[name=admin,password={PASSWORD}]" for each in mechanisms],
    ) as kafka:
        yield SecureKafka(kafka, folder)


def _write_secrets(folder):
    authority, other = trustme.CA(), trustme.CA()
    server, client = authority.issue_cert("127.0.0.1"), authority.issue_cert("client.test")
    files = {
        "ca": authority.cert_pem.bytes(),
        "other-ca": other.cert_pem.bytes(),
        "server": _pkcs8(server, serialization.NoEncryption()) + server.cert_chain_pems[0].bytes(),
        "client": client.cert_chain_pems[0].bytes(),
        "client-key": client.private_key_pem.bytes(),
        "client-key-locked": _pkcs8(client, serialization.BestAvailableEncryption(PASSWORD.encode())),
        "stranger": other.issue_cert("client.test").private_key_and_cert_chain_pem.bytes(),
        "password": f"{PASSWORD}\r\n".encode(),
    }
    for name, content in files.items():
        (folder / name).write_bytes(content)


def _pkcs8(certificate, encryption):
    key = serialization.load_pem_private_key(certificate.private_key_pem.bytes(), None)
    return key.private_bytes(serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, encryption)
