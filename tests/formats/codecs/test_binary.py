"""Sparkplug B, OTLP, MessagePack and CBOR, as their own libraries write them."""

import sys
import time
from datetime import UTC, datetime

import cbor2
import msgpack
import pytest
from google.protobuf.json_format import MessageToJson

from streamcpd.formats.codecs import libraries, packed, protobuf
from streamcpd.formats.messages import MessageDecoder
from streamcpd.settings.reading import ReadingSettings
from tests.formats.helpers import NEW_YEAR, SENT, Record, decode, plain, read
from tests.formats.libraries import Instrumented, sparkplug

BIRTH = [
    ("Temperature", 1, "DOUBLE", 21.5),
    ("Tilt", 2, "INT16", -3),
    ("Node Control/Rebirth", 3, "BOOLEAN", False),
]
TOPIC, DATA = sparkplug("DDATA", "boiler", [("Temperature", None, "DOUBLE", 21.5)])


def readings_of(*messages, **settings):
    records = [Record(key, value, SENT * 1000, at) for at, (key, value) in enumerate(messages)]
    decoded = MessageDecoder(ReadingSettings.of(settings)).decode(records)
    assert decoded.refusals == []
    return plain(decoded.readings)


def test_sparkplug_aliases_take_the_names_of_their_own_device_s_latest_birth():
    found = readings_of(
        sparkplug("DDATA", "boiler", [(None, 1, "DOUBLE", 20.0)]),
        sparkplug("DBIRTH", "boiler", BIRTH, 1),
        sparkplug("DBIRTH", "cellar", [("Humidity", 1, "FLOAT", 80.5)], 1),
        sparkplug("DDATA", "boiler", [(None, 1, "DOUBLE", 22.0), (None, 2, "INT32", -4)], 2),
        sparkplug("DDATA", "cellar", [(None, 1, "FLOAT", 80.25)], 2),
        sparkplug("DCMD", "boiler", [(None, 1, "DOUBLE", 99.0)], 3),
        sparkplug("DBIRTH", "boiler", [("Flow", 1, "DOUBLE", 5.0)], 4),
        sparkplug("DDATA", "boiler", [(None, 1, "DOUBLE", 6.0)], 5),
    )
    assert [(series.removeprefix("plant/edge/"), at - NEW_YEAR, values) for series, at, values in found] == [
        ("boiler", 0, {"alias 1": 20.0}),
        ("boiler", 1, {"Temperature": 21.5, "Tilt": -3}),
        ("cellar", 1, {"Humidity": 80.5}),
        ("boiler", 2, {"Temperature": 22.0, "Tilt": -4}),
        ("cellar", 2, {"Humidity": 80.25}),
        ("boiler", 4, {"Flow": 5.0}),
        ("boiler", 5, {"Flow": 6.0}),
    ]


@pytest.mark.parametrize(("name", "alias"), [(None, 1), ("Tilt", None)])
@pytest.mark.parametrize(
    ("kind", "value"),
    [("INT8", -5), ("INT16", -5), ("INT32", -5), ("INT64", -5), ("UINT8", 251), ("UINT32", 2**32 - 5)],
)
def test_sparkplug_s_integers_keep_their_sign_when_only_the_birth_has_the_type(kind, value, name, alias):
    birth = sparkplug("DBIRTH", "d", [("Tilt", alias, kind, value)])
    data = sparkplug("DDATA", "d", [(name, alias, kind, value)])
    assert [one.values for one in readings_of(birth, data)] == [{"Tilt": value}] * 2


def test_sparkplug_s_nulls_and_texts_are_no_values_and_ignore_holds_for_an_alias():
    birth = [*BIRTH, ("State", 4, "STRING", "12"), ("Flow", 5, "DOUBLE", None)]
    data = [(None, 1, "DOUBLE", 22.0), (None, 2, "INT16", 7), (None, 4, "STRING", "13")]
    found = readings_of(sparkplug("DBIRTH", "d", birth), sparkplug("DDATA", "d", data), ignore="Tilt")
    assert [one.values for one in found] == [{"Temperature": 21.5}, {"Temperature": 22.0}]


def otlp_request():
    host = Instrumented("boiler")
    host.meter.create_gauge("hw.temperature").set(21.5, {"sensor": "inlet"})
    host.meter.create_counter("net.io").add(900)
    host.meter.create_up_down_counter("queue").add(-2)
    host.meter.create_histogram("wait").record(0.25)
    return host.request()


@pytest.mark.parametrize("spell", [lambda request: request.SerializeToString(), MessageToJson])
def test_otlp_from_the_sdk(spell):
    decoded = decode(spell(otlp_request()), None, time_format="ns")
    found = plain(decoded.readings)
    assert [(one.series, one.values) for one in found] == [
        ("hw.temperature,host.name=boiler,sensor=inlet", {"hw.temperature": 21.5}),
        ("net.io,host.name=boiler", {"net.io/s": 900}),
        ("queue,host.name=boiler", {"queue": -2}),
        ("wait,host.name=boiler", {"wait.count/s": 1, "wait.sum/s": 0.25}),
    ]
    assert found[0].time == pytest.approx(time.time(), abs=600)


@pytest.mark.parametrize("pack", [lambda value: msgpack.packb(value, datetime=True), cbor2.dumps])
def test_packed_messages_read_as_their_json_with_their_own_kind_of_time(pack):
    value = {"ts": datetime.fromtimestamp(NEW_YEAR, UTC), "accel": {"x": 0.5}, "raw": b"\xff", 7: 3}
    assert read(pack(value)) == [("k", NEW_YEAR, {"accel.x": 0.5, "7": 3})]


def test_senml_in_cbor():
    assert read(cbor2.dumps([{-2: "d/", -3: NEW_YEAR, 0: "t", 2: 21.5}])) == [
        ("d/t", NEW_YEAR, {"value": 21.5})
    ]


def nested(depth):
    return {"a": nested(depth - 1)} if depth else 1


@pytest.mark.parametrize(
    ("message", "key", "format", "reason"),
    [
        (DATA[:-3], TOPIC, "auto", "invalid_sparkplug"),
        (DATA, None, "auto", "no_series"),
        ({"seq": 1, "metrics": [{"type": "Float", "value": 1}]}, TOPIC, "auto", "invalid_sparkplug"),
        (b"\x0a\x05\x01", None, "otlp", "invalid_otlp"),
        ({"resourceMetrics": 3}, None, "auto", "invalid_otlp"),
        (msgpack.packb({"v": 1.5})[:-1], None, "msgpack", "invalid_msgpack"),
        (b"\xdd\xff\xff\xff\xff", None, "msgpack", "invalid_msgpack"),  # claims four billion items
        (cbor2.dumps({"v": 1.5}) + b"\1", None, "cbor", "invalid_cbor"),
        (b"\x9b" + b"\x7f" * 8, None, "cbor", "invalid_cbor"),
        (msgpack.packb(nested(40)), None, "auto", "too_deep"),
        (cbor2.dumps(nested(40)), None, "auto", "too_deep"),
        (b"\xa1\x61a" * 5000 + b"\1", None, "cbor", "too_deep"),
        (msgpack.packb({f"f{n}": 1 for n in range(300)}), None, "auto", "too_many_channels"),
        (f"a.b fast {NEW_YEAR}", None, "graphite", "invalid_graphite"),
        (f"a.b 1 {NEW_YEAR}\n" * 100_001, None, "auto", "too_large"),
        ("21,5", None, "auto", "invalid_csv"),
        ("a,b\n1,2,3", None, "auto", "invalid_csv"),
    ],
    ids=lambda value: value if type(value) is str and len(value) < 20 else "",
)
def test_refused_by_name(message, key, format, reason):
    decoded = decode(message, key, message_format=format)
    assert [one.reason for one in decoded.refusals] == [reason] and not len(decoded.readings)


@pytest.mark.parametrize("message", [msgpack.packb({"v": [1] * 30}), cbor2.dumps({"v": [1] * 30}), None])
def test_too_many_values_are_refused(message, monkeypatch):
    for module in (packed, protobuf):
        monkeypatch.setattr(module, "MAX_VALUES", 20)
    [refusal] = decode(message or otlp_request().SerializeToString()).refusals
    assert refusal.reason == "too_large"


def test_a_missing_library_refuses_the_message_and_names_the_extra(monkeypatch):
    message = msgpack.packb({"v": 1.5})
    monkeypatch.setitem(sys.modules, "msgpack", None)
    monkeypatch.setattr(libraries, "_imported", libraries._imported.__wrapped__)
    [refusal] = decode(message).refusals
    assert refusal.reason == "missing_extra" and "'.[msgpack]'" in refusal.detail
