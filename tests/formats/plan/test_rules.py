"""Identity, housekeeping, counters, gaps and times, and the settings that overrule each."""

import pytest

from streamcpd.formats.messages import MessageDecoder
from streamcpd.settings.reading import ReadingSettings
from tests.formats.helpers import NEW_YEAR, SENT, alarms_in, decode, plain, read, records_of, steps


def in_turn(messages, **settings):
    return MessageDecoder(ReadingSettings.of(settings)).decode(records_of(messages)).readings


@pytest.mark.parametrize(
    ("series_field", "series"),
    [("@key,probe", "k/p"), ("labels.*", "a/b"), ("probe,disk?", "p"), ("none", "k")],
)
def test_series_field_takes_the_key_wildcards_and_optional_fields(series_field, series):
    message = {"probe": "p", "labels": {"y": "b", "x": "a"}, "temp": 1}
    assert read(message, series_field=series_field) == [(series, SENT, {"temp": 1})]


def test_readings_field_names_the_place_and_a_star_the_devices():
    message = {"took": 3, "site": {"a": {"latest": {"x": 1}}, "b": {"latest": {"x": 2}}}}
    assert read(message, None, readings_field="site.*.latest") == [
        ("a", SENT, {"x": 1}),
        ("b", SENT, {"x": 2}),
    ]


@pytest.mark.parametrize(
    ("message", "settings", "values"),
    [
        ({"temp": 1, "battery": 90, "rssi": -70}, {}, {"temp": 1}),
        ({"temp": 1, "battery": 90, "rssi": -70}, {"fields": "*,battery"}, {"temp": 1, "battery": 90}),
        ({"rssi": -70}, {}, {"rssi": -70}),
        ({"soc": 80, "battery_voltage": 52}, {}, {"soc": 80, "battery_voltage": 52}),
        ({"negative_sequence_voltage": 2, "seq_number": 9}, {}, {"negative_sequence_voltage": 2}),
        ({"sludge_ts": 3.5}, {}, {"sludge_ts": 3.5}),
        ({"a": -9999, "b": -127}, {}, {"b": -127}),
        ({"a": -9999, "b": -127}, {"missing_values": "-127"}, {}),
        ({"a": -9999, "quality": "Bad"}, {"missing_values": "none"}, {"a": -9999}),
        ({"a": 0, "quality": "Bad_NotConnected"}, {}, {}),
        ({"a": 0, "status": "error"}, {}, {"a": 0}),
        ({"energy": 5}, {}, {"energy/s": 5}),
        ({"energy": 5}, {"counters": "none"}, {"energy": 5}),
    ],
)
def test_what_is_watched(message, settings, values):
    assert read(message, **settings) == [("k", SENT, values)]


def test_a_counter_that_starts_again_each_day_is_quiet_until_its_rate_changes():
    total, messages = 0.0, []
    for hour, [use] in enumerate(steps(260, level=30)):
        total = use + total * bool(hour % 24)
        messages.append({"ts": NEW_YEAR + 3600 * hour, "energy_today": total})
    assert [alarm["change_index"] for alarm in alarms_in(in_turn(messages))] == [150]


def test_a_supposed_counter_that_keeps_falling_is_an_ordinary_value():
    found = plain(in_turn([{"energy": x} for x in (5, 4, 5, 4, 5, 4, 5)]))
    assert [next(iter(one.values)) for one in found] == ["energy/s"] * 5 + ["energy"] * 2


def test_a_quality_of_zero_is_bad_only_once_opc_s_code_for_good_was_seen():
    found = plain(in_turn([{"value": 1, "quality": code} for code in (0, 192, 0)]))
    assert [one.values.get("value") for one in found] == [1, 1, None]


@pytest.mark.parametrize("time", [150_000_000, "1970-01-01T00:05:00Z", "2000-01-01T00:05:00Z", "2099-01-01"])
def test_an_uptime_or_a_clock_that_was_never_set_is_not_believed(time):
    decoded = decode({"ts": time, "v": 1})
    assert plain(decoded.readings)[0].time == SENT and decoded.notices[0].reason == "doubtful_time"
    assert read({"ts": time, "v": 1}, time_field="ts")[0].time != SENT


def test_an_old_reading_that_is_sent_late_keeps_its_time():
    assert read({"ts": "2015-01-01T00:00:00Z", "v": 1})[0].time == 1_420_070_400
