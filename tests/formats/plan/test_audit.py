"""The safety net warns of what the rules miss, and the setting that it names is the cure."""

import re
import shlex

import numpy as np
import pytest

from streamcpd.formats.messages import MessageDecoder
from streamcpd.formats.plan.audit import Audit
from streamcpd.settings.reading import ReadingSettings
from tests.formats.helpers import NEW_YEAR, Record, alarms_in, as_bytes


def topic(spell):
    """Two sensors, of which the first steps up by 30 standard deviations."""
    records, random = [], np.random.default_rng(0)
    for minute in range(200):
        for name, level in (("east", 21 + 3 * (minute >= 120)), ("west", 4)):
            time = NEW_YEAR + 60 * minute
            key, value = spell(name, time, round(random.normal(level, 0.1), 2), len(records))
            records.append(Record(as_bytes(key), as_bytes(value), time * 1000, len(records)))
    return records


def audited(records, **options):
    settings = ReadingSettings.of(options)
    decoder, audit = MessageDecoder(settings), Audit(settings)
    decoded = decoder.decode(records)
    findings = audit.look(decoder, records, decoded) + audit.conclude()
    return dict(findings), alarms_in(decoded.readings)


@pytest.mark.parametrize(
    ("kind", "spell"),
    [
        ("mixed_series", lambda name, ts, x, n: (None, {"kiln": name, "ts": ts, "temp": x})),
        ("mixed_series", lambda name, ts, x, n: ("hall", {"id": n % 2, "ts": ts + n % 2, "temp": x})),
        ("mixed_series", lambda name, ts, x, n: (None, {"from": 7 + n % 2, "temp": x})),
        ("mixed_series", lambda name, ts, x, n: (None, f'kiln,hall=2 temp={x},which="{name}" {ts}')),
        ("series_churn", lambda name, ts, x, n: (f"q{n:05}x7", {"kiln": name, "ts": ts, "temp": x})),
        ("numbers_dropped", lambda name, ts, x, n: (name, {"ts": ts, "rpm": 9, "temp": f"{x} °C"})),
    ],
)
def test_a_miss_is_named_with_a_setting_that_finds_the_step(kind, spell):
    findings, alarms = audited(records := topic(spell))
    assert findings.keys() == {"plan", kind} and alarms == []
    name, value = re.search(r"set (\w+)=(\S+)\.$", findings[kind]).groups()
    findings, [alarm] = audited(records, **{name: shlex.split(value)[0]})
    assert findings.keys() == {"plan"} and alarm["change_index"] == 120


@pytest.mark.parametrize(
    "spell",
    [
        lambda name, ts, x, n: (name, {"ts": ts, "temp": x, "id": n, "status": "hot" if x > 22 else "ok"}),
        lambda name, ts, x, n: (name, {"ts": ts, "temp": x, "relay": f"r{n // 2 % 3}", "rssi": -n % 9}),
        lambda name, ts, x, n: (name, {"ts": ts, "value": x, "id": f"msg-{n}", "unit": "C"}),
    ],
)
def test_what_is_read_rightly_gets_no_warning(spell):
    findings, alarms = audited(topic(spell))
    assert findings.keys() == {"plan"} and [alarm["series"] for alarm in alarms] == ["east"]


def test_a_time_that_stands_still():
    findings, _ = audited(topic(lambda name, ts, x, n: (name, {"ts": NEW_YEAR, "temp": x})))
    assert "time_field" in findings["time_stuck"]


def test_the_plan_says_what_is_left_out_and_why():
    message = {"ts": NEW_YEAR, "temp": 1, "energy": 2, "rssi": -70, "battery": 90, "uptime": 5}
    plan = audited(topic(lambda name, ts, x, n: (name, message | {"ts": ts})))[0]["plan"]
    for words in (
        "Series: the key",
        "Time: ts",
        "As rates: energy",
        "battery (battery), rssi (radio), uptime",
    ):
        assert words in plan
