"""Avro behind a Schema Registry. Only the registry's own "no such schema" may cost a message."""

import base64
import json
from decimal import Decimal

import pytest

from streamcpd import SettingsError
from streamcpd.formats.codecs.registry import RegistryUnavailable
from streamcpd.formats.messages import MessageDecoder
from streamcpd.settings.reading import ReadingSettings
from tests.formats.helpers import NEW_YEAR, SENT, plain, records_of
from tests.formats.registry_mock import PUMP, avro, framed
from tests.support.broker import dead_address

READING = avro(1, PUMP, {"ts": NEW_YEAR * 1000, "value": 21.5})


def decoder_of(url, **more):
    return MessageDecoder(ReadingSettings.of({"schema_registry_url": url, **more}))


def record(name, **fields):
    return {"type": "record", "name": name, "fields": [{"name": n, "type": t} for n, t in fields.items()]}


async def test_a_schema_is_fetched_once_with_the_credentials(registry):
    registry.add(PUMP)
    decoder = decoder_of(registry.url + "/", schema_registry_auth="me:secret")
    for _ in range(2):
        decoded = await decoder.decode_fetching(records_of([READING] * 20))
        assert plain(decoded.readings) == [("k", NEW_YEAR, {"value": 21.5})] * 20
    assert registry.requests == [("/schemas/ids/1", "Basic " + base64.b64encode(b"me:secret").decode())]


async def test_avro_keys_decimals_and_references(registry):
    inner = record("Axis", x={"type": "bytes", "logicalType": "decimal", "precision": 6, "scale": 2})
    key = avro(registry.add("string"), "string", "pump")
    id = registry.add(
        record("Motor", accel="Axis"), references=[{"name": "Axis", "subject": "a/b", "version": 3}]
    )
    registry.answers["/subjects/a%2Fb/versions/3"] = {"schema": json.dumps(inner)}
    message = avro(id, record("Motor", accel=inner), {"accel": {"x": Decimal("-1.25")}})
    decoded = await decoder_of(registry.url).decode_fetching(records_of([message], key))
    assert plain(decoded.readings) == [("pump", SENT, {"accel.x": -1.25})]


@pytest.mark.parametrize(
    ("schema", "more", "body", "reason"),
    [
        (None, {}, b"\x02", "unknown_schema"),
        ("message M {}", {"schemaType": "PROTOBUF"}, b"\0\x08\x01", "invalid_protobuf"),
        ({}, {"schemaType": "JSON"}, b"{oops", "invalid_json"),
        (PUMP, {}, READING[5:-1], "invalid_avro"),
        (PUMP, {}, READING[5:] + b"\0", "invalid_avro"),
        ({"type": "nonsense"}, {}, b"\x02", "invalid_avro"),
        ({"type": "array", "items": "null"}, {}, b"\xfe\xff\xff\xff\xff\x01", "invalid_avro"),
        (record("Chain", next=["null", "Chain"]), {}, b"\0", "too_deep"),
    ],
)
async def test_refusals(registry, schema, more, body, reason):
    if schema is not None:
        registry.add(schema, **more)
    decoded = await decoder_of(registry.url).decode_fetching(records_of([framed(1, body), 1.5]))
    assert [refusal.reason for refusal in decoded.refusals] == [reason] and len(decoded.readings) == 1


@pytest.mark.parametrize(
    ("trouble", "words"),
    [
        ("hang up", "closed connection"),
        ((503, ""), "HTTP 503"),
        ((404, "<html>Not Found</html>"), "schema_registry_url"),
        ((200, "<html>Sign in</html>"), "schema_registry_url"),
        ((302, ""), "HTTP 302"),
        ((401, '{"error_code":401}'), "schema_registry_auth"),
    ],
)
async def test_any_other_failure_refuses_nothing_and_is_not_remembered(registry, trouble, words):
    registry.add(PUMP)
    decoder, registry.trouble = decoder_of(registry.url, schema_registry_auth="me:secret"), trouble
    with pytest.raises(RegistryUnavailable, match=words) as caught:
        await decoder.decode_fetching(records_of([READING]))
    assert "secret" not in str(caught.value) and len(registry.requests) == 1
    registry.trouble = None
    assert len((await decoder.decode_fetching(records_of([READING]))).readings) == 1


async def test_a_registry_that_is_not_listening(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with dead_address() as address, pytest.raises(RegistryUnavailable, match=address):
        await decoder_of(f"http://{address}").decode_fetching(records_of([READING]))


def test_a_password_in_the_url_is_refused_and_not_shown():
    with pytest.raises(SettingsError, match="STREAMCPD_SCHEMA_REGISTRY_AUTH") as caught:
        ReadingSettings.of({"schema_registry_url": "http://me:secret@localhost"})
    assert "secret" not in str(caught.value)
