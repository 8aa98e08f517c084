"""TLS, SASL and ACLs, against one broker with a listener for each."""

import logging

import pytest

from streamcpd import SettingsError, StreamcpdError
from streamcpd.kafka.alarms.reader import read_alarms
from streamcpd.kafka.client.connection import BrokerRefused, check_connection, client_options
from streamcpd.settings.connection import ConnectionSettings
from streamcpd.settings.load import load_settings
from streamcpd.ui.window import fetch_window
from tests.support.alarms import alarm_message
from tests.support.broker import consume, create_topic, produce
from tests.support.processes import ROOT, run_cli
from tests.support.secure_broker import PASSWORD


def settings_for(secure, listener, **changes):
    """What works on that listener, but for `changes`. Files are those in the broker's folder."""
    sasl = {"sasl_username": "admin", "sasl_password": PASSWORD}
    values = {
        "PLAINTEXT": {},
        "TLS": {"ssl_ca_file": "ca"},
        "MUTUAL": {"ssl_ca_file": "ca", "ssl_cert_file": "client", "ssl_key_file": "client-key"},
        "SASL": {"security_protocol": "SASL_PLAINTEXT", **sasl},
        "SASLTLS": {"ssl_ca_file": "ca", **sasl},
    }[listener] | changes
    return {"bootstrap_servers": secure.kafka.address(listener)} | {
        key: str(secure.folder / value) if key.endswith("_file") else value
        for key, value in values.items()
        if value is not None
    }


OAUTH = {"sasl_mechanism": "OAUTHBEARER", "sasl_username": "u", "sasl_password": "p"}
LOCKED_KEY = {"ssl_key_file": "client-key-locked"}


@pytest.mark.parametrize(
    ("listener", "changes"),
    [
        ("TLS", {}),
        ("MUTUAL", {}),
        ("MUTUAL", LOCKED_KEY | {"ssl_key_password": PASSWORD}),
        ("MUTUAL", LOCKED_KEY | {"ssl_key_password_file": "password"}),
        ("SASL", {}),
        ("SASLTLS", {"sasl_password": None, "sasl_password_file": "password"}),
        ("SASLTLS", {"sasl_mechanism": "SCRAM-SHA-256"}),
        ("SASLTLS", {"sasl_mechanism": "scram-sha-512"}),
    ],
)
async def test_each_way_in_works_and_logs_no_password(secure, name, caplog, listener, changes):
    await produce(secure.kafka, name, [("a", alarm_message())])
    caplog.set_level(logging.DEBUG, "aiokafka")  # a command run in this process may have silenced it
    caplog.set_level(logging.DEBUG)
    options = settings_for(secure, listener, **changes)
    assert [a async for a in read_alarms(alarm_topic=name, follow=False, **options)] == [alarm_message()]
    assert "MetadataRequest" in caplog.text
    assert PASSWORD not in caplog.text + repr(ConnectionSettings(**options))


@pytest.mark.parametrize(
    ("listener", "changes", "words"),
    [
        ("SASLTLS", {"sasl_password": "not-it"}, "rejected the credentials of user 'admin'"),
        (
            "SASLTLS",
            {"sasl_password": "not-it", "sasl_mechanism": "SCRAM-SHA-256"},
            "rejected the credentials",
        ),
        (
            "SASLTLS",
            {"sasl_username": "nobody", "sasl_mechanism": "SCRAM-SHA-512"},
            "rejected the credentials",
        ),
        ("SASL", {"sasl_mechanism": "SCRAM-SHA-256"}, "does not offer SCRAM-SHA-256"),
        ("TLS", {"sasl_username": "admin", "sasl_password": PASSWORD}, "does not use SASL"),
        ("TLS", {"ssl_ca_file": "other-ca"}, "is not trusted"),
        ("TLS", {"ssl_ca_file": None, "security_protocol": "SSL"}, "is not trusted"),
        ("MUTUAL", {"ssl_cert_file": None, "ssl_key_file": None}, "client certificate"),
        ("MUTUAL", {"ssl_cert_file": "stranger", "ssl_key_file": None}, "client certificate"),
        ("TLS", {"ssl_ca_file": None}, "may not speak PLAINTEXT"),
        ("SASL", dict.fromkeys(["security_protocol", "sasl_username", "sasl_password"]), "security_protocol"),
        ("PLAINTEXT", {"ssl_ca_file": "ca"}, "may not speak SSL"),
        ("MUTUAL", LOCKED_KEY, "an encrypted key needs ssl_key_password"),
        ("MUTUAL", {"ssl_key_file": "absent"}, "No such file"),
        ("TLS", {"ssl_ca_file": "password"}, "holds no PEM certificate"),
        ("SASLTLS", {"sasl_password": None, "sasl_password_file": "absent"}, "Cannot read the password file"),
    ],
)
async def test_each_mistake_is_named(secure, listener, changes, words):
    with pytest.raises(StreamcpdError, match=words) as failure:
        await check_connection(ConnectionSettings(**settings_for(secure, listener, **changes)))
    assert PASSWORD not in str(failure.value)
    assert "not-it" not in str(failure.value)


async def test_the_host_name_is_verified(secure):
    options = settings_for(secure, "TLS")
    options["bootstrap_servers"] = options["bootstrap_servers"].replace("127.0.0.1", "localhost")
    with pytest.raises(BrokerRefused, match="Hostname mismatch"):
        await check_connection(ConnectionSettings(**options))


def variables(options):
    return {f"STREAMCPD_{key.upper()}": value for key, value in options.items()}


@pytest.mark.parametrize("command", [["alarms"], ["run", "--topic", "t", "--no-http"]])
def test_commands_end_on_a_wrong_password_and_have_no_flag_for_it(secure, command):
    result = run_cli(*command, env=variables(settings_for(secure, "SASLTLS", sasl_password="not-it")))
    assert result.returncode == 1
    assert "Authentication failed" in result.stderr
    assert "not-it" not in result.stderr
    assert "Traceback" not in result.stderr
    assert "--sasl-password " not in run_cli(command[0], "--help").stdout


def documented_acls(role, **names):
    """The rows of that role's table in docs/security.md."""
    section = (ROOT / "docs/security.md").read_text().split(f"### {role}\n")[1].split("\n#")[0]
    rows = [line.strip("| ").split(" | ") for line in section.splitlines() if line.startswith("| ")][1:]
    return [
        (kind, resource.split("`")[1].format(**names), "prefix" in resource, operation)
        for kind, resource, operations, _why in rows
        for operation in operations.split(", ")
    ]


async def test_the_documented_acls_are_enough_for_a_worker_and_a_reader(secure, name, processes):
    topic, alarms, dead = f"{name}.in", f"{name}.alarms", f"{name}.dead"
    names = {"topic": topic, "alarm_topic": alarms, "dead_letter_topic": dead, "group": name}
    await create_topic(secure.kafka, topic)
    step = [("a", (n * 0.618) % 1 + 10 * (n >= 300)) for n in range(400)]
    await produce(secure.kafka, topic, [("a", b"\xff unreadable"), *step])

    acls, control = documented_acls("A worker", **names), f"streamcpd.control.{name}"
    await secure.allow("worker", [acl for acl in acls if acl[1] != control])  # all that release 0.1 needed
    environment = variables(settings_for(secure, "SASLTLS", sasl_username="worker") | names)
    for run in (1, 2):  # the second restores the state that the first saved
        worker = processes.start("run", "--no-http", "--log-level", "debug", env=environment)
        assert await consume(secure.kafka, dead, at_least=run)
        assert worker.stop() == 0
        assert PASSWORD not in worker.output
        assert worker.output.count("grant Read and Create on it") == (run == 1)
        await secure.allow("worker", acls)
        await produce(secure.kafka, topic, [("a", b"\xff unreadable")])
    assert await consume(secure.kafka, alarms, at_least=1)

    mute = ["mute", "a", "--for=1h", "--reason=test"]
    assert f"denies access to a topic ({control})" in run_cli(*mute, env=environment).stderr
    await secure.allow("worker", [("Topic", control, False, "Write")])
    assert "matches 1 saved series" in run_cli(*mute, env=environment).stderr

    async def read():
        options = settings_for(secure, "SASLTLS", sasl_username="reader")
        return [a async for a in read_alarms(alarm_topic=alarms, group=f"{name}.r", follow=False, **options)]

    needed = documented_acls("A reader of alarms", **names | {"group": f"{name}.r"})
    for acl in needed:
        with pytest.raises(StreamcpdError, match=f"denies access to the {acl[0].lower()}"):
            await read()
        await secure.allow("reader", [acl])
    assert {alarm["series"] for alarm in await read()} == {"a"}


async def test_the_documented_acls_are_enough_for_the_other_commands(secure, name):
    options = settings_for(secure, "SASLTLS", sasl_username="reader")
    simulate = ["simulate", "--topic", name, "--kind=level", "--sensors=1", "--readings=9", "--rate=0"]
    assert "Grant Write" in run_cli(*simulate, env=variables(options)).stderr
    await secure.allow("reader", [("Topic", name, False, operation) for operation in ("Write", "Create")])
    assert "Published 9 readings" in run_cli(*simulate, env=variables(options)).stderr

    first, *_ = await consume(secure.kafka, name)
    alarm = alarm_message("boiler-1") | {"time": None}
    alarm["source"] = {"topic": name, "partition": first.partition, "offset": 8}
    with pytest.raises(StreamcpdError, match="Grant this page Read"):
        await fetch_window(load_settings(options), alarm)
    await secure.allow("reader", [("Topic", name, False, "Read")])
    assert len((await fetch_window(load_settings(options), alarm)).readings) == 9
    assert "boiler-1" in run_cli("inspect", "--topic", name, env=variables(options)).stdout


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"bootstrap_servers": "kafka://host:9092"}, "HOST:PORT"),
        ({"bootstrap_servers": "host:99999"}, "HOST:PORT"),
        ({"alarm_topic": "my alarms"}, "a topic name"),
        ({"sasl_username": "u"}, "SASL needs sasl_username, and a password"),
        ({"sasl_password": "p", "sasl_password_file": "f"}, "not both"),
        ({"security_protocol": "PLAINTEXT", "ssl_ca_file": "f"}, "would ignore the certificate"),
        ({"security_protocol": "SSL", "sasl_username": "u"}, "would ignore the SASL"),
        ({"ssl_key_file": "f"}, "needs ssl_cert_file"),
        ({"sasl_mechanism": "AWS_MSK_IAM"}, "needs aws_region"),
        (OAUTH, "and sasl_oauth_token_url together"),
        (OAUTH | {"sasl_oauth_token_url": "http://login.test/token"}, "must start with https://"),
        (OAUTH | {"sasl_oauth_token_url": "https://u:p@login.test/token"}, "hold no credentials"),
        ({"sasl_oauth_extensions": "a=\x01"}, "NAME=VALUE"),
    ],
)
def test_settings_that_contradict_each_other_are_refused(values, words):
    with pytest.raises(SettingsError, match=words):
        ConnectionSettings(**values)


def test_a_password_travels_under_tls_unless_told_otherwise():
    options = client_options(ConnectionSettings(sasl_username="u", sasl_password="p"))
    assert options["security_protocol"] == "SASL_SSL"
