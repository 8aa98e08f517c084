"""Columns and templates give exactly what the plain path gives, whatever they have learned before."""

import json
import random
import re
import struct
from itertools import zip_longest
from operator import itemgetter

import fastavro
import pytest

from benchmarks import format_samples as samples
from streamcpd.formats import messages
from streamcpd.formats.codecs import registry
from streamcpd.formats.codecs.avro import AvroSchema
from streamcpd.formats.messages import MessageDecoder
from streamcpd.formats.refusals import Refused
from streamcpd.formats.same_text import columns_in
from streamcpd.formats.templates import reader
from streamcpd.kafka.client.batches import Batch
from streamcpd.kafka.client.record_tables import table_of
from streamcpd.settings.reading import ReadingSettings
from tests.formats.case_folders import OF_MESSAGES, records_in
from tests.formats.helpers import NEW_YEAR, SENT, Record, as_bytes, plain
from tests.formats.libraries import Instrumented, sparkplug
from tests.formats.registry_mock import avro
from tests.formats.test_properties import EXAMPLES
from tests.support.batches import batch_of

MAKERS = samples.ONE_READING | samples.OTHERS | {name: make for name, (make, _) in samples.LARGER.items()}
MIXED = {
    "type": "record",
    "name": "Mixed",
    "fields": [
        {"name": "id", "type": "string"},
        {"name": "time", "type": "string"},
        {"name": "mode", "type": {"type": "enum", "name": "Mode", "symbols": ["on", "off"]}},
        {"name": "t", "type": ["null", "float", "long"]},
        {
            "name": "axis",
            "type": {"type": "record", "name": "Axis", "fields": [{"name": "x", "type": "int"}]},
        },
        {"name": "valid", "type": "boolean"},
    ],
}
SCHEMAS = {id: AvroSchema(json.dumps(schema)) for id, schema in enumerate([samples.AVRO, MIXED], 1)}
SETTINGS = [
    {},
    {},
    {"fields": "*,rssi,seq,id"},
    {"series_field": "@key?,id?,room?,temp?"},
    {"time_field": "none", "counters": "temp*", "missing_values": "none"},
    {"time_field": "value", "time_format": "s"},
    {"time_format": "ms", "timezone": "Asia/Tokyo", "ignore": "hum*"},
]
NUMBERS = [
    *"0 -0 1 2 7 64 192 -3 17.0 2.5 -0.25 1e3 1E-2 1e999 -9999 99999 100000 99999999 100000000".split(),  # noqa: SIM905
    *["01", "1.", ".5", "1.2.3", "+1", "", "null", "NaN", '"7"', "2147483648", "9" * 19, "9" * 25],
    *[repr(1 / 3), "0.1234567890123456789012", str(NEW_YEAR), f"{NEW_YEAR}.0", f"{NEW_YEAR + 1}.25"],
    *[f"{NEW_YEAR}000", f"{NEW_YEAR + 86_400 * 9}000", "946684900", "20260101000000", "4102444800"],
]
NUMBER = re.compile(rb"\d+(?:\.\d+)?")


def varied(data, chance):
    """With other numbers, or other bytes."""
    spans = [match.span() for match in NUMBER.finditer(data)]
    kind, data = chance.random(), bytearray(data)
    if spans and kind < 0.8 and data[:1] >= b" " and data[0] < 0x80:
        start, end = chance.choice(spans)
        digits = bytes(chance.choices(b"0123456789", k=(size := chance.randint(1, min(end - start, 4)))))
        data[start if kind < 0.45 else end - size : end] = (
            chance.choice(NUMBERS).encode() if kind < 0.45 else digits
        )
    else:
        at = chance.randrange(len(data))
        piece = chance.choice(
            [b"", chance.randbytes(1), bytes([data[at] ^ 1 << chance.randrange(8)]), b'"', b"\\"]
        )
        piece = struct.pack("<d", chance.choice([float("nan"), -9999, 1e9])) if kind > 0.97 else piece
        data[at : at + max(len(piece), 1)] = piece
    return bytes(data) or b"0"


class Registry(dict):
    """Knows the two schemas, and refuses all others."""

    def __init__(self, *_):
        super().__init__(SCHEMAS)
        self.schemas = self

    def get(self, id):
        return super().get(id, Refused("unknown_schema", "There is none."))


@pytest.fixture(autouse=True)
def eager(monkeypatch):
    monkeypatch.setattr(messages, "TEMPLATES_AFTER", 0)
    monkeypatch.setattr(registry, "Registry", Registry)


def decoder_of(settings):
    return MessageDecoder(ReadingSettings.of({"schema_registry_url": "http://registry.invalid", **settings}))


def outcome(decoder, batches):
    """Each reading, refusal and notice, with its offset."""
    found = []
    for decoded in map(decoder.decode, batches):
        found += zip(decoded.readings.offsets.tolist(), plain(decoded.readings), strict=True)
        found += [*decoded.refusals, *decoded.notices]
    return sorted(found, key=itemgetter(0))


def as_table(records):
    rows = [(each.offset, each.timestamp, each.key, each.value, []) for each in records]
    return table_of([Batch(batch_of(rows)).body()])


def check(originals, monkeypatch, seed):
    chance = random.Random(seed)
    settings, pairs = SETTINGS[seed % len(SETTINGS)], []
    for _ in range(12):
        key, value = chance.choice(originals)
        value = varied(value, chance) if chance.random() < 0.3 else value  # an odd one may be learned from
        pairs += [(key, value), *((key, varied(value, chance)) for _ in range(4))]
        pairs.append((varied(key or b"k", chance), value))
    stamps = chance.choices([SENT * 1000, NEW_YEAR * 1000, -1], k=len(pairs))
    records = [Record(*pair, stamp, at) for at, (pair, stamp) in enumerate(zip(pairs, stamps, strict=True))]
    given = as_table(records) if seed % 2 else records
    found = outcome(decoder_of(settings), [given[:36], given[36:]])
    with monkeypatch.context() as patch:
        patch.setattr(messages, "FEWEST_ROWS", 10**9)
        expected = outcome(decoder_of(settings), [list(given)])
    for ours, plains in zip_longest(found, expected):
        assert ours == plains, (seed, settings, records[min(each[0] for each in (ours, plains) if each)])


SAME_TEXTS = [
    b'{"ts":%d,"value":20.5}' % NEW_YEAR,
    b'{"sensor_id": 7, "t": 20.5, "q": 192, "unit": "m3/h \\"2\\"", "ok": true, "gone": null}',
    b'{"time":%d.5,"id":1,"axis":{"x":1,"y":[2.5,3]},"x":1,"x":2,"rssi":-70,"energy":5}' % NEW_YEAR,
    b'{"device":"d1","name":"temp","value":3,"valid":1,"created_at":%d000}' % NEW_YEAR,
    b'{"register":40001,"slave":2,"value":17,"year":2026,"month":1,"day":2}',
    b"[1.5,2,3]",
    b"21.5",
]


@pytest.mark.parametrize("first", SAME_TEXTS)
def test_messages_that_differ_only_in_numbers_read_as_on_the_plain_path(first, monkeypatch):
    monkeypatch.setattr(messages, "FEWEST_BY_TEXT", 0)
    spans = [each.span() for each in re.finditer(rb"(?:^|(?<=[:,\[])|(?<=: ))-?[\d.]+", first)]
    taken = 0
    for seed in range(2 * EXAMPLES):
        chance, values = random.Random(seed), [first] * 14
        for row in chance.sample(range(14), chance.choice([1, 1, 3])):
            (start, end), number = chance.choice(spans), chance.choice([*NUMBERS, "-0.0", "0.1234567890123"])
            values[row] = first[:start] + number.encode() + first[end:]
        keys = chance.choice([[None], [b"a", b"b"], [b"a", None]])
        table = as_table([Record(chance.choice(keys), x, SENT * 1000, at) for at, x in enumerate(values)])
        settings = SETTINGS[seed % len(SETTINGS)]
        found = outcome(decoder_of(settings), [table])
        with monkeypatch.context() as patch:
            patch.setattr(messages, "FEWEST_ROWS", 10**9)
            assert found == outcome(decoder_of(settings), [list(table)]), (settings, values)
        taken += values[0] == first and columns_in(table) is not None
    assert taken > EXAMPLES / 4


def made(name, sensors=3, seconds=(1, 2)):
    return [MAKERS[name](n, NEW_YEAR + at, 20.5 + n + at / 8) for at in seconds for n in range(sensors)]


def sparkplug_integers():
    kinds = {"INT8": -5, "INT16": 300, "INT32": -70_000, "INT64": -3, "UINT32": 2**32 - 1, "FLOAT": 0.1}
    metrics = [(kind, place, kind, value) for place, (kind, value) in enumerate(kinds.items())]
    return [sparkplug("DBIRTH", "d", metrics)] + [
        sparkplug("DDATA", "d", [(name and each[0], *each[1:]) for each in metrics], 1, has_types)
        for name, has_types in ((None, False), (True, True))
    ]


def otlp_of_all_kinds():
    host = Instrumented("a")
    host.meter.create_counter("net.io").add(900, {"cpu": "3"})
    host.meter.create_histogram("wait").record(0.25)
    return [(None, host.request().SerializeToString())]


def avro_of_all_kinds():
    row = {"id": "cd613e30-d8f1-4adf-91b7-584a2265b1f5", "time": "2026-01-01T00:00:01Z", "mode": "on"}
    rows = [
        row | {"t": t, "axis": {"x": -70}, "valid": True} for t in (None, ("float", 1.5), ("long", NEW_YEAR))
    ]
    return [(None, avro(2, fastavro.parse_schema(MIXED), row)) for row in rows]


def keyless(*values):
    return lambda: [(None, as_bytes(value)) for value in values]


ORIGINALS = {
    **{folder.name: lambda f=folder: [each[:2] for each in records_in(f)] for folder in OF_MESSAGES},
    **{name: lambda name=name: made(name) for name in MAKERS},
    "Sparkplug's integers": sparkplug_integers,
    "OTLP of all kinds": otlp_of_all_kinds,
    "Avro of all kinds": avro_of_all_kinds,
    "collectd's counters": keyless(
        *(
            [
                {
                    "values": [5, 2.5],
                    "dstypes": [kind] * 2,
                    "dsnames": ["a", "b"],
                    "time": NEW_YEAR,
                    "interval": 2,
                }
            ]
            for kind in ("derive", "absolute")
        )
    ),
    "items with ids": keyless(
        {"items": [{"id": 1, "ts": NEW_YEAR, "x": 1.5}, {"id": 2, "ts": NEW_YEAR, "x": 2.5}]},
        {"pairs": [[NEW_YEAR, 1.5], [NEW_YEAR + 1, 2.5]], "updated_at": NEW_YEAR, "created_at": NEW_YEAR + 5},
        {"rows": [{"sensor": "a", "updated_at": NEW_YEAR, "created_at": SENT, "t": 21.5, "quality": 192}]},
    ),
    "several times": keyless(
        {
            "DataSetWriterId": 1,
            "Payload": {n: {"Value": 1.5, "SourceTimestamp": f"2026-01-01T00:00:0{n}Z"} for n in "12"},
        },
        [{"bn": "d", "bt": NEW_YEAR, "bv": 5, "n": "a", "v": 1.5, "t": 2}, {"n": "b", "v": 2.5, "t": 0}],
    ),
}


@pytest.mark.parametrize("name", ORIGINALS)
def test_varied_messages_read_as_on_the_plain_path(name, monkeypatch):
    originals = ORIGINALS[name]()
    for seed in range(EXAMPLES // 8):
        check(originals, monkeypatch, seed + len(name))


@pytest.mark.parametrize("name", MAKERS)
def test_a_format_s_usual_messages_leave_the_plain_path(name, monkeypatch):
    decoder = decoder_of({})

    def records(*seconds):
        return [Record(*pair, SENT * 1000, at) for at, pair in enumerate(made(name, 12, seconds))]

    decoder.decode(records(1, 2, 3, 4))
    monkeypatch.setattr(decoder._reader, "read_one", None)
    assert len(decoder.decode(records(5, 6)).readings) >= 24


def test_skeletons_that_never_recur_soon_get_no_template_and_memory_stays_bounded(monkeypatch):
    monkeypatch.setattr(reader, "FIRST_CREDIT", 100)
    monkeypatch.setattr(reader, "MOST_BYTES", 5000)
    decoder, sizes = decoder_of({}), []
    for first in range(0, 1000, 100):
        batch = [Record(None, b"m,run=r%d v=1.5" % n, 0, n) for n in range(first, first + 100)]
        assert [one.series for one in plain(decoder.decode(batch).readings)] == [
            f"m,run=r{one.offset}" for one in batch
        ]
        sizes.append(len(decoder._reader._templates._store.series))
    assert sizes[0] == 50 and 0 < sizes[-1] < 30


def test_a_worker_s_decoders_share_their_templates_and_still_settle_drafts(monkeypatch):
    settings = ReadingSettings()
    first, second = MessageDecoder(settings), MessageDecoder(settings)
    records = [Record(b"pump", b"bar value=%d.5" % n, 0, n) for n in range(20)]
    expected = plain(first.decode(records).readings)
    monkeypatch.setattr(second._reader, "read_one", None)
    assert plain(second.decode(records).readings) == expected and expected[0].series == "bar"
