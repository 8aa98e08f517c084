"""The control topic's records, with no Kafka."""

from types import SimpleNamespace

import orjson
import pytest

from streamcpd.errors import InputError
from streamcpd.kafka.control.records import Controls, Mute, Reset, Selection, key_of, value_of

HOUR, DAY = 3_600_000_000, 86_400_000_000
PUMPS = Selection(("pump-*", "flow[2]"), "plant.*")

# As version 1 wrote them. Never change these.
VERSION_1 = [
    (
        b'["g","0a1b2c3d"]',
        b'{"version":1,"kind":"mute","id":"0a1b2c3d","series":["pump-*","flow[2]"],"topic":"plant.*",'
        b'"from":"1970-01-01T01:00:00Z","until":"1970-01-01T02:00:00Z","reason":"new seal"}',
    ),
    (
        b'["g","3600000001"]',
        b'{"version":1,"kind":"reset","series":["pump-*","flow[2]"],"topic":"plant.*",'
        b'"time":"1970-01-01T01:00:00.000001Z"}',
    ),
]


def records(pairs):
    return [SimpleNamespace(key=key, value=value, offset=at) for at, (key, value) in enumerate(pairs)]


def standing(*written, group="g"):
    controls = Controls("g")
    assert not controls.take(records((key_of(group, each), value_of(each)) for each in written))
    return controls


def test_version_1_is_read_and_keeps_its_keys():
    controls = Controls("g")
    assert not controls.take(records(VERSION_1))
    assert controls.mutes == [Mute("0a1b2c3d", PUMPS, HOUR, 2 * HOUR, "new seal")]
    assert controls.resets == [Reset(PUMPS, HOUR + 1)]
    assert [key_of("g", each) for each in (*controls.mutes, *controls.resets)] == [
        key for key, _ in VERSION_1
    ]


@pytest.mark.parametrize(
    ("topic", "series", "time", "is_muted"),
    [
        ("plant.a", "pump-7", HOUR, True),
        ("plant.a", "flow[2]", HOUR, True),
        ("plant.a", "pump-7", HOUR - 1, False),
        ("plant.a", "pump-7", 2 * HOUR, False),
        ("plant.a", "sump-pump-7", HOUR, False),
        ("plant.a", "flow[2]x", HOUR, False),
        ("office", "pump-7", HOUR, False),
    ],
)
def test_what_a_mute_covers(topic, series, time, is_muted):
    mute = Mute("a", PUMPS, HOUR, 2 * HOUR, "why")
    assert standing(mute).mute_for(topic, series, [time]) == (mute if is_muted else None)


def test_the_longest_mute_is_named_and_a_tombstone_lifts_it():
    short, long = (Mute(name, PUMPS, 0, end, "why") for name, end in (("a", HOUR), ("b", DAY)))
    controls = standing(long, short)
    assert controls.mute_for("plant.a", "pump-7", [1]) == long
    controls.take(records([(key_of("g", long), None)]))
    assert controls.mute_for("plant.a", "pump-7", [1]) == short
    assert not standing(long, group="another").mutes


def test_each_reset_is_next_once_though_clocks_differ():
    first, second, third = (Reset(PUMPS, time) for time in (20, 10, 30))
    controls = standing(first, second, third)
    assert [controls.reset_after(last) for last in (0, 20, 10, 30)] == [first, second, third, None]
    assert controls.reset_after(40) is None  # another worker has seen more
    assert standing(third).reset_after(10) == third  # the last was pruned


def test_only_what_is_long_over_is_pruned():
    old, running = Mute("a", PUMPS, 0, DAY, "why"), Mute("b", PUMPS, 0, 99 * DAY, "why")
    assert standing(old, running, Reset(PUMPS, 1), Reset(PUMPS, 9 * DAY)).outdated(32 * DAY) == [
        old,
        Reset(PUMPS, 1),
    ]


@pytest.mark.parametrize(
    "changes",
    [
        {"series": "*"},
        {"series": []},
        {"series": [1]},
        {"until": "soon"},
        {"until": "9999-12-31T23:59-05:00"},
        {"reason": None},
        {"kind": "x"},
        {"version": "1"},
    ],
    ids=str,
)
def test_a_bad_record_is_named_and_passed_over(changes):
    key, value = VERSION_1[0]
    bad = [
        (key, orjson.dumps(orjson.loads(value) | changes)),
        (None, b"x"),
        (key, b"[]"),
    ]
    controls = Controls("g")
    assert len(controls.take(records([*bad, VERSION_1[1]]))) == len(bad)
    assert (len(controls.mutes), len(controls.resets)) == (0, 1)


def test_a_newer_record_asks_for_an_upgrade():
    [problem] = Controls("g").take(records([(VERSION_1[0][0], b'{"version":2}')]))
    assert "version 2" in problem and "Upgrade" in problem


@pytest.mark.parametrize("patterns", [("",), ("x" * 501,), ("\udcff",), ("x",) * 1001])
def test_patterns_have_limits(patterns):
    with pytest.raises(InputError):
        Selection(patterns)
