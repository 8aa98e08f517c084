"""Bearer tokens, and SASL sessions that end, against the real broker."""

import base64
import logging
from urllib.parse import parse_qs, urlsplit

import pytest

from benchmarks.kafka_rig import Fleet, Rig, until
from streamcpd.kafka.client import tokens
from streamcpd.kafka.client.connection import (
    BrokerRefused,
    BrokerUnreachable,
    check_connection,
    client_options,
)
from streamcpd.settings.connection import ConnectionSettings
from tests.kafka.worker.reference import engine_alarms, stepped
from tests.support.secure_broker import PASSWORD
from tests.support.token_server import CLIENT, SECRET, TokenServer


@pytest.fixture
def server(secure):
    tokens.tokens_for.cache_clear()
    with TokenServer(secure.folder / "server") as started:
        yield started


@pytest.fixture
def oauth(secure, server):
    return {
        "bootstrap_servers": secure.kafka.address("OAUTH"),
        "ssl_ca_file": str(secure.folder / "ca"),
        "sasl_mechanism": "OAUTHBEARER",
        "sasl_username": CLIENT,
        "sasl_password": SECRET,
        "sasl_oauth_token_url": server.url,
        "sasl_oauth_ca_file": str(secure.folder / "ca"),
        "sasl_oauth_scope": "kafka",
        "sasl_oauth_extensions": "logicalCluster=lkc-1",
    }


async def test_a_worker_outlives_its_tokens_and_logs_none(secure, server, oauth, caplog):
    caplog.set_level(logging.DEBUG, "aiokafka")
    caplog.set_level(logging.DEBUG)
    server.lifetime, fleet = 4, Fleet(3, 0)
    messages = fleet.rounds(200) + stepped(fleet, 20)
    async with Rig(secure.kafka) as rig, (group := rig.group(**oauth)).worker():
        await rig.send(messages[:600])
        await until(lambda: len(server.issued) >= 3)  # the first has run out
        await rig.send(messages[600:])
        await group.caught_up()
        assert await group.alarms() == engine_alarms(rig.topic, messages)
    assert "Authenticated via OAUTHBEARER" in caplog.text
    assert not any(secret in caplog.text for secret in (SECRET, *server.issued))


async def test_connections_share_a_token_that_covers_for_a_server_that_is_down(server, oauth, monkeypatch):
    monkeypatch.setattr(tokens, "RENEW_AT", 0)
    await check_connection(settings := ConnectionSettings(**oauth))
    server.status = 503
    await check_connection(settings)
    assert len(server.issued) == 1


@pytest.mark.parametrize(
    ("changes", "status", "kind", "words"),
    [
        ({"sasl_password": "not-it"}, 200, BrokerRefused, "refused the client 'admin'.*invalid_client"),
        ({"sasl_oauth_scope": "mail"}, 200, BrokerRefused, "rejected the token.*insufficient_scope"),
        ({"sasl_oauth_ca_file": None}, 200, BrokerRefused, "not trusted; set sasl_oauth_ca_file"),
        ({}, 307, BrokerRefused, "status 307"),
        ({}, 503, BrokerUnreachable, "token server.*status 503"),
    ],
)
async def test_each_oauth_mistake_is_named(server, oauth, changes, status, kind, words):
    server.status = status
    with pytest.raises(kind, match=words) as failure:
        await check_connection(ConnectionSettings(**oauth | changes))
    assert not any(secret in str(failure.value) for secret in (SECRET, "not-it", *server.issued))


async def test_msk_gets_a_token_that_aws_own_signer_made(secure, monkeypatch, tmp_path):
    """Only MSK accepts it, so the local broker's refusal shows that it arrives."""
    made_up = {
        "AWS_ACCESS_KEY_ID": "MADEUPKEY",
        "AWS_SECRET_ACCESS_KEY": "made-up",
        "AWS_EC2_METADATA_DISABLED": "true",
    }
    no_files = dict.fromkeys(["AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE"], str(tmp_path / "none"))
    monkeypatch.delenv("AWS_PROFILE", raising=False)
    for variable, value in (made_up | no_files).items():
        monkeypatch.setenv(variable, value)
    settings = ConnectionSettings(
        bootstrap_servers=secure.kafka.address("OAUTH"),
        ssl_ca_file=str(secure.folder / "ca"),
        sasl_mechanism="aws_msk_iam",
        aws_region="eu-west-1",
    )
    token = await client_options(settings)["sasl_oauth_token_provider"].token()
    query = parse_qs(urlsplit(base64.urlsafe_b64decode(token + "==").decode()).query)
    assert query["Action"] == ["kafka-cluster:Connect"]
    assert query["X-Amz-Credential"][0].startswith("MADEUPKEY/")
    assert query["X-Amz-Credential"][0].endswith("/eu-west-1/kafka-cluster/aws4_request")
    with pytest.raises(BrokerRefused, match=r"rejected the token.*IAM policy"):
        await check_connection(settings)


async def test_sessions_that_end_are_no_outage_and_hold_up_no_silence(secure):
    sasl = {"security_protocol": "SASL_PLAINTEXT", "sasl_username": "admin", "silence_after": "4s"}
    async with Rig(secure.kafka) as rig:
        await rig.send(Fleet(1, 0).rounds(50))
        group = rig.group(bootstrap_servers=secure.kafka.address("BRIEF"), **sasl)
        worker = group.start(env={"STREAMCPD_SASL_PASSWORD": PASSWORD})
        await worker.ready()
        await until(lambda: worker.metric("alarms_total", kind="silence") or '"warning"' in worker.output)
        assert '"warning"' not in worker.output
