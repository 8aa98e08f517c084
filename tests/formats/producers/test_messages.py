"""What each kind of message gives, and the setting that overrides each guess."""

import base64

import pytest

from tests.formats.helpers import NEW_YEAR as T
from tests.formats.helpers import SENT, decode, plain, read

TELEGRAF = {"name": "pump", "tags": {"site": "a"}, "fields": {"bar": 2.1, "mode": "7"}, "timestamp": T}
LOAD = {"time": T + 0.5, "interval": 10.0, "host": "h", "plugin": "load", "type": "load"}
DECIMAL = {"field": "temp", "type": "bytes", "name": "org.apache.kafka.connect.data.Decimal"}


def collectd(value, kind="gauge", **more):
    return [LOAD | {"values": [value], "dstypes": [kind], "dsnames": ["value"]} | more]


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        *((text, [("k", SENT, {"value": 21.5})]) for text in ("21.5", "21.5\n", '"21.5"', " 2.15e1\r\n\0")),
        ("+1", [("k", SENT, {"value": 1})]),
        (".5", [("k", SENT, {"value": 0.5})]),
        (
            {"ts": T, "temp": 21.5, "rpm": "900", "ok": True, "unit": "C"},
            [("k", T, {"temp": 21.5, "rpm": 900})],
        ),
        ({"seq": 4, "id": 9, "deviceId": 3, "created_at": T, "v": 1}, [("k", T, {"v": 1})]),
        ({"accel": {"x": 0.1, "y": 0.2}}, [("k", SENT, {"accel.x": 0.1, "accel.y": 0.2})]),
        ([0.1, 0.2, 9.8], [("k", SENT, {"0": 0.1, "1": 0.2, "2": 9.8})]),
        ({"values": [0.1, 0.2]}, [("k", SENT, {"values.0": 0.1, "values.1": 0.2})]),
        ('{"a":NaN,"b":2,"c":-Infinity,"d":null,"e":1e999,"f":"NaN it is"}', [("k", SENT, {"b": 2})]),
        ({"a": None}, [("k", SENT, {})]),
        ({"t": 21.5}, [("k", SENT, {"t": 21.5})]),
        ({"t": T, "v": 1}, [("k", T, {"v": 1})]),
        ({"metric": "temp", "value": 3}, [("k", SENT, {"temp": 3})]),
        ([{"ts": T, "v": 1}, {"ts": T + 1, "v": 2}], [("k", T, {"v": 1}), ("k", T + 1, {"v": 2})]),
        ({"count": 1, "readings": [{"ts": T, "v": 1}]}, [("k", T, {"v": 1})]),
        ({"ts": [T, T + 1], "v": [1, 2]}, [("k", T, {"v": 1}), ("k", T + 1, {"v": 2})]),
        ('{"v":1}\n{"v":2}\n', [("k", SENT, {"v": 1}), ("k", SENT, {"v": 2})]),
        ('"{\\"v\\": 1}"', [("k", SENT, {"v": 1})]),
        ('{"v":1}'.encode("utf-8-sig"), [("k", SENT, {"v": 1})]),
        ('{"v":1}'.encode("utf-16"), [("k", SENT, {"v": 1})]),
        ('{"°C":1}'.encode("cp1252"), [("k", SENT, {"°C": 1})]),
        (TELEGRAF, [("pump,site=a", T, {"bar": 2.1})]),
        (
            {"metrics": [TELEGRAF, TELEGRAF | {"tags": {}}]},
            [("pump,site=a", T, {"bar": 2.1}), ("pump", T, {"bar": 2.1})],
        ),
        (
            f'pump,site=a\\ b bar=2.1,n=3i,s="x, y=1",on=t {T}000000000\n# note\nfan,z=1,a=2 rpm=9u\n',
            [("pump,site=a b", T, {"bar": 2.1, "n": 3}), ("fan,a=2,z=1", SENT, {"rpm": 9})],
        ),
        ('system uptime_format="2 days"', []),
        ({"schema": None, "payload": {"ts": T, "temp": 21.5}}, [("k", T, {"temp": 21.5})]),
        (
            {
                "schema": {"type": "struct", "fields": [DECIMAL | {"parameters": {"scale": "2"}}]},
                "payload": {"temp": base64.b64encode((-2150).to_bytes(2, signed=True)).decode()},
            },
            [("k", SENT, {"temp": -21.5})],
        ),
        ({"schema": {"type": "bytes"}, "payload": "eyJ2IjoxfQ=="}, [("k", SENT, {"v": 1})]),
        (
            [{"bn": "d1/", "bt": T, "n": "t", "v": 21.5}, {"n": "t", "t": 1, "v": 21.6}],
            [("d1/t", T, {"value": 21.5}), ("d1/t", T + 1, {"value": 21.6})],
        ),
        (
            [{"bn": "d", "bv": 20, "t": -5, "v": 1.5}, {"bn": "e", "s": 7}, {"n": "x", "vs": "text"}],
            [("d", SENT - 5, {"value": 21.5}), ("e", SENT, {"sum/s": 7})],
        ),
        (collectd(0.4), [("h/load/load", T + 0.5, {"value": 0.4})]),
        (
            collectd(None, plugin_instance="0", type_instance="idle"),
            [("h/load-0/load-idle", T + 0.5, {})],
        ),
        (collectd(1200, "derive"), [("h/load/load", T + 0.5, {"value/s": 1200})]),
        (collectd(11.97, "derive"), [("h/load/load", T + 0.5, {"value": 11.97})]),
        (collectd(30, "absolute"), [("h/load/load", T + 0.5, {"value": 3})]),
        (b'\0\0\0\0\x07{"temp":21.5}', [("k", SENT, {"temp": 21.5})]),
        *((nothing, []) for nothing in (None, b"", b" \n", {"schema": None, "payload": None})),
    ],
    ids=lambda value: ascii(value)[:50],
)
def test_message(message, expected):
    assert read(message) == expected


@pytest.mark.parametrize(
    ("key", "series"),
    [
        ("Kühler 1", "Kühler 1"),
        ('"pump"', "pump"),
        ('{"schema":{"type":"string"},"payload":"pump"}', "pump"),
        ('{"schema":{},"payload":{"site":"a","id":17}}', "a/17"),
        (b"\x00\x00\x00\x11", "0x00000011"),
        (b"\xff\xfe", "0xfffe"),
        (None, "17"),
        (b"", "17"),
    ],
)
def test_the_key_names_the_series_and_else_a_field(key, series):
    message = {"sensor_id": 17, "timestamp": "2026-01-01T01:00:00+01:00", "value": 3}
    assert read(message, key) == [(series, T, {"value": 3})]


@pytest.mark.parametrize(
    "time",
    [
        *(T * 10**power for power in (0, 3, 6, 9)),
        float(T),
        str(T * 1000),
        20260101000000,
        "2026-01-01",
        "2026-01-01T00:00:00",
        "2026-01-01 00:00:00.000000000Z",
        "2025-12-31T18:30:00-0530",
        "2026/1/1 0:00",
        "01.01.2026 00:00:00",
        "12/31/2025 7:00:00 PM -05:00",
        "1-Jan-26",
        "Thu, 01 Jan 2026 00:00:00 GMT",
        "January 1st, 2026 at 12:00 am",
    ],
)
def test_spellings_of_time(time):
    assert read({"time": time, "v": 1}) == [("k", T, {"v": 1})]


@pytest.mark.parametrize(("time", "setting"), [("01/02/2026", "date_order"), ("soon", "time_format")])
def test_a_time_in_doubt_is_a_warning_and_loses_no_reading(time, setting):
    decoded = decode({"time": time, "v": 1})
    assert plain(decoded.readings) == [("k", SENT, {"v": 1})]
    [notice] = decoded.notices
    assert notice.reason == "unreadable_time" and setting in notice.detail and not decoded.refusals


WIDE = {"ts": T, "made": T - 60, "line": "A", "id": 7, "on": True, "Flow Rate": 2, "a": {"x": 3, "y": 4}}


@pytest.mark.parametrize(
    ("message", "settings", "expected"),
    [
        (WIDE, {"fields": "flow rate,id,on"}, [("k", T, {"Flow Rate": 2, "id": 7, "on": 1})]),
        (WIDE, {"fields": "a"}, [("k", T, {"a.x": 3, "a.y": 4})]),
        (WIDE, {"ignore": "made,*.x"}, [("k", T, {"Flow Rate": 2, "a.y": 4})]),
        (WIDE, {"series_field": "line,id", "fields": "a.x"}, [("A/7", T, {"a.x": 3})]),
        (WIDE, {"time_field": "made", "fields": "a.x"}, [("k", T - 60, {"a.x": 3})]),
        (WIDE, {"time_field": "none", "fields": "a.x"}, [("k", SENT, {"a.x": 3})]),
        (WIDE, {"counters": "a.x", "fields": "a"}, [("k", T, {"a.x/s": 3, "a.y": 4})]),
        (WIDE, {"split_fields": True, "fields": "a"}, [("k/a.x", T, {"a.x": 3}), ("k/a.y", T, {"a.y": 4})]),
        ({"ts": 1500, "v": 1}, {"time_format": "ms"}, [("k", 1.5, {"v": 1})]),
        ({"ts": 46023.5, "v": 1}, {"time_format": "excel"}, [("k", T + 43_200, {"v": 1})]),
        ({"ts": "2026|002", "v": 1}, {"time_format": "%Y|%j"}, [("k", T + 86_400, {"v": 1})]),
        ({"ts": "02/01/2026", "v": 1}, {"date_order": "dmy"}, [("k", T + 86_400, {"v": 1})]),
        ({"ts": "2026-01-01 01:00", "v": 1}, {"timezone": "Europe/Berlin"}, [("k", T, {"v": 1})]),
        (TELEGRAF, {"series_field": "site"}, [("a", T, {"bar": 2.1})]),
        (TELEGRAF, {"series_field": "none"}, [("k", T, {"bar": 2.1})]),
        (TELEGRAF, {"message_format": "json"}, [("k", T, {"fields.bar": 2.1, "fields.mode": 7})]),
        (collectd(12, "derive"), {"collectd_counters": "rates"}, [("h/load/load", T + 0.5, {"value": 12})]),
        (collectd(0, "derive"), {"collectd_counters": "totals"}, [("h/load/load", T + 0.5, {"value/s": 0})]),
    ],
)
def test_a_setting_overrides_each_guess(message, settings, expected):
    assert read(message, **settings) == expected


def test_padding_is_no_part_of_a_series_name():
    assert read({"device": " pump\0\0", "v": 1}, None) == [("pump", SENT, {"v": 1})]


def test_a_message_with_none_of_the_chosen_fields_is_no_dead_letter():
    decoded = decode({"battery": 3}, fields="temp")
    assert not decoded.refusals and [notice.reason for notice in decoded.notices] == ["no_watched_field"]
