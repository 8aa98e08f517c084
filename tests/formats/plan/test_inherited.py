"""A series that release 0.1 read rightly keeps its name and channels."""

import pytest

from streamcpd.formats.messages import MessageDecoder
from streamcpd.formats.plan.memory import Memory
from streamcpd.settings.reading import ReadingSettings
from tests.formats.helpers import NEW_YEAR, SENT, Record, as_bytes, plain, stamp


def upgraded(series, messages, size):
    memory, found = Memory(), []
    memory.inherit(series, 0)
    decoder = MessageDecoder(ReadingSettings(), memory)
    records = [Record(*map(as_bytes, each), SENT * 1000, at) for at, each in enumerate(messages)]
    for start in range(0, len(records), size):
        found += plain(decoder.decode(records[start : start + size]).readings)
    return [(one.series, set(one.values)) for one in found], memory


KEPT = [
    ("pump", lambda x: {"temp": x, "battery": 90, "rssi": -70}, "pump", {"temp", "battery", "rssi"}),
    ("pump", lambda x: {"energy": x}, "pump", {"energy"}),
    ("gateway-1", lambda x: {"sensor_id": "only", "temp": x}, "gateway-1", {"temp"}),
    ("pump", lambda x: {"type": "temp", "value": x}, "pump", {"value"}),
    ("pump", lambda x: {"temp": x, "seqNumber": int(x) + 100}, "pump", {"temp", "seqNumber"}),
    (None, lambda x: {"location": "attic", "temp": x}, "default", {"temp"}),
    (None, lambda x: {"boiler": {"temperature": x}}, "default", {"boiler.temperature"}),
    (
        None,
        lambda x: {"time": stamp(NEW_YEAR), "model": "M", "id": 7, "mic": "CRC", "rain": x},
        "7",
        {"rain"},
    ),
    ("pump", lambda x: f"pump,site=a bar={x},uptime=5i", "pump,site=a", {"bar", "uptime"}),
]


@pytest.mark.parametrize("size", [1, 40])
@pytest.mark.parametrize(("key", "spell", "series", "channels"), KEPT)
def test_a_series_that_was_read_rightly_is_kept(key, spell, series, channels, size):
    found, memory = upgraded([series], [(key, spell(20.5 + n)) for n in range(40)], size)
    assert found == [(series, channels)] * 40 and memory.take_retired() == []


@pytest.mark.parametrize("size", [1, 40])
def test_a_series_that_mixed_two_sensors_is_given_up(size):
    messages = [("gateway-1", {"sensor_id": ["east", "west"][n % 2], "temp": n + 0.5}) for n in range(40)]
    found, memory = upgraded(["gateway-1"], messages, size)
    assert [series for series, _ in found] == ["gateway-1", *["west", "east"] * 20][:40]
    assert memory.take_retired() == ["gateway-1"]


def test_a_new_series_of_such_a_group_gets_today_s_rules():
    found, _ = upgraded(["old"], [(key, {"temp": 1, "rssi": -70}) for key in ("old", "new")], 2)
    assert found == [("old", {"temp", "rssi"}), ("new", {"temp"})]
