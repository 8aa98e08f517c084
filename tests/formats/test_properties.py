"""Any bytes give readings or a named refusal, and the quick paths agree with the plain ones.

That time is linear in size is measured by benchmarks/formats.py. FORMATS_EXAMPLES=5000 searches longer.
"""

import asyncio
import csv
import gzip
import io
import json
import math
import os
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, seed, settings
from hypothesis import strategies as st

from benchmarks.formats_awkward import AWKWARD_FILES, AWKWARD_MESSAGES
from streamcpd import InputError
from streamcpd.formats.files import open_readings
from streamcpd.formats.files.message_files import items_of
from streamcpd.formats.messages import MessageDecoder
from streamcpd.formats.refusals import REASONS
from streamcpd.formats.values.numbers import number_column, to_number
from streamcpd.formats.values.times import TimeReader
from streamcpd.limits import MAX_TIME, MIN_TIME, NO_TIME
from streamcpd.settings.reading import MESSAGE_FORMATS, ReadingSettings
from tests.formats.helpers import NEW_YEAR, Record, as_bytes, plain, read, read_file, records_of
from tests.formats.registry_mock import PUMP, avro, framed

EXAMPLES = int(os.environ.get("FORMATS_EXAMPLES", 40))


def seeded(test):
    chosen = settings(
        max_examples=EXAMPLES, database=None, deadline=None, suppress_health_check=[*HealthCheck]
    )
    return seed(5)(chosen(test))


MESSAGES = {
    "number": "-21.5e1\n",
    "json": '{"ts":"2026-01-01T00:00:00Z","id":7,"a":{"x":[1,2]},"b":NaN,"r":[{"t":1767225600,"v":"1"}]}',
    "telegraf": '{"metrics":[{"name":"p","tags":{"s":"a"},"fields":{"v":2.1,"w":"x"},"time":1767225600}]}',
    "influx": 'p,s=a\\ b v=2.1,n=3i,s="x\\"" 1767225600000000000\np v=1\n',
    "connect": '{"schema":{"fields":[{"field":"v","name":"org.apache.kafka.connect.data.Decimal",'
    '"parameters":{"scale":"2"}},{"field":"t","name":"io.debezium.time.Date"}]},"payload":{"v":"CGY=","t":9}}',
    "senml": '[{"bn":"d/","bt":1767225600,"bv":1,"bver":10,"n":"t","v":2},{"n":"t","t":-1,"s":2,"vb":true}]',
    "collectd": '[{"values":[4,null],"dstypes":["absolute","derive"],"dsnames":["a","b"],"time":1767225600.5,'
    '"interval":10,"host":"h","plugin":"p","type":"t"}]',
    "registry": b'\0\0\0\0\1{"v":1}',
    "protobuf": b"\x08\x80\xd0\xea\xb6\xb7\x33\x12\x02\x08\x01\x18\x01",
}
FILES = {
    "csv": "Title\n\ntime,sensor,a,b\n"
    + '2026-01-13 00:00,"p, 1",1.5,NA\n13/01/2026 0:01,q,"1,001.5",2 %\n' * 3,
    "semicolons": "sep=;\nDatum;Zeit;Wert\n-;-;°C\n" + "13.01.2026;00:00:01;1.001,5\n" * 4 + "Summe;;4\n",
    "no header": "1767225600 1.5 2\n1767225601 1.6 3\n1767225602 1.7 4\n",
    "one column": "v\n1,5\n2,5\n\n3\n",
    "json lines": '{"ts":1767225600,"id":"a","v":1}\n' * 13 + MESSAGES["json"],
    "json array": '[\n {"date": "01/13/2026", "v": 1.5},\n {"date": 46023, "v": [1, 2]}\n]',
    "json table": pd.DataFrame({"a": range(10), "b": 1.5}).to_json(),
    "split json": pd.DataFrame({"a": range(3), "b": 1.5}).to_json(orient="split"),
    "senml": MESSAGES["senml"],
    "influx": MESSAGES["influx"],
    "gzip": gzip.compress(b"v\n1\n2\n", mtime=0),
    "utf-16": "time\tv\r\n1\t2\r\n".encode("utf-16"),
    "parquet": pd.DataFrame({"time": pd.to_datetime([1, 2], unit="s"), "v": [1.5, 2]}).to_parquet(),
}
PIECES = [
    *(bytes([byte]) for byte in b'"\\,;\t =\n\r#{}[]:.-/e09\0\xff'),
    *map(str.encode, ["null", "[]", "{}", "1e999", "9" * 30, "\\ud800", "²", "٣", "\ufeff", "\u2028"]),
]
NAMES = st.sampled_from(
    "ts time date t id sensor name metric value v a b a.b unit fields tags metrics values dsnames dstypes "  # noqa: SIM905
    "interval schema payload n bn bt bv s".split()
)
DATES = st.builds(
    datetime.strftime,
    st.datetimes(datetime(1890, 1, 1), datetime(3010, 1, 1)),
    st.sampled_from(["%F", "%F %T", "%FT%T.%fZ", "%FT%R-03:30", "%d/%m/%Y %R", "%m/%d/%Y", "%d.%m.%Y %T"]),
)
NUMBERS = st.one_of(st.floats(), st.integers(-(2**65), 2**65), st.integers(NEW_YEAR, NEW_YEAR * 10**9))
WORDS = st.sampled_from(["", " ", "NA", "true", "1_0", " 7 ", "pump", "a\xa0b", "12:30", "derive", "٣", "{}"])
SCALARS = st.one_of(st.none(), st.booleans(), NUMBERS, NUMBERS.map(str), DATES, WORDS)
VALUES = st.recursive(SCALARS, lambda v: st.lists(v, max_size=3) | st.dictionaries(NAMES, v, max_size=4))
KEYS = st.sampled_from([None, b"", b"k", b"pump 2", b'"k"', b"\xff", b"a\nb", b"k" * 1025, b'{"a":1}'])
OPTIONS = st.sampled_from(
    [
        {},
        {"fields": "v,a,id"},
        {"ignore": "a*", "counters": "v"},
        {"series_field": "id"},
        {"series_field": "none", "time_field": "a"},
        {"split_fields": True, "time_format": "ms"},
        {"timezone": "Europe/Berlin", "date_order": "dmy"},
        {"time_format": "excel"},
        {"time_format": "%d/%m/%Y %H:%M"},
    ]
)


@st.composite
def damaged(draw, sample):
    data = bytearray(as_bytes(sample))
    for _ in range(draw(st.integers(1, 4))):
        at = draw(st.integers(0, len(data)))
        data[at : at + draw(st.integers(0, 6))] = draw(st.sampled_from(PIECES) | st.binary(max_size=3))
    return bytes(data)


@st.composite
def varied(draw, value):
    """The same JSON, with some of its parts replaced."""
    if draw(st.integers(0, 9)) == 9:
        return draw(VALUES)
    if isinstance(value, dict):
        return {name: draw(varied(item)) for name, item in value.items()}
    return [draw(varied(item)) for item in value] if isinstance(value, list) else value


def check(decoded, reasons=REASONS):
    """What the engine and the dead-letter topic rely on."""
    readings = decoded.readings
    assert len(readings.times) == len(readings.offsets) == len(readings.starts) - 1 == len(readings)
    assert readings.starts[-1] == len(readings.values) and np.isfinite(readings.values).all()
    assert (np.diff(readings.offsets) >= 0).all()
    assert all(time == NO_TIME or MIN_TIME <= time <= MAX_TIME for time in readings.times.tolist())
    assert [len(reading.values) for reading in plain(readings)] == np.diff(readings.starts).tolist()
    assert all(series.encode() for series in readings.series)
    for refusal in decoded.refusals:
        assert refusal.reason in reasons and refusal.detail.isprintable() and 0 < len(refusal.detail) < 2000


def check_file(path, **options):
    try:
        with open_readings(path, ReadingSettings.of(options)) as source:
            assert all(text.isprintable() for _, text in source.layout.describe())
            for decoded in source.decoded():
                check(decoded)
    except InputError as error:
        assert str(error).startswith(f"{path}: ")


def decoded_by(records, **options):
    check(decoded := MessageDecoder(ReadingSettings.of(options)).decode(records))
    return decoded


@pytest.mark.parametrize("form", MESSAGES)
@seeded
@given(data=st.data(), options=OPTIONS, key=KEYS)
def test_damaged_messages(form, data, options, key):
    records = records_of(data.draw(st.lists(damaged(MESSAGES[form]), min_size=4, max_size=4)), key)
    for format in ("auto", form if form in MESSAGE_FORMATS else "json"):
        decoded_by(records, message_format=format, **options)


@pytest.mark.parametrize("form", ["json", "telegraf", "connect", "senml", "collectd"])
@seeded
@given(data=st.data(), options=OPTIONS)
def test_json_formats_with_parts_of_any_type(form, data, options):
    records = records_of([json.dumps(data.draw(varied(json.loads(MESSAGES[form]))))])
    for format in ("auto", form):
        decoded_by(records, message_format=format, **options)


@seeded
@given(value=st.binary(min_size=1, max_size=60), key=st.binary(max_size=12), time=st.integers(-1, 2**63 - 1))
def test_any_bytes(value, key, time):
    decoded = decoded_by([Record(key, value, time, offset) for offset in range(12)])
    is_blank = not value.translate(None, b"\xef\xbb\xbf\xfe\xff\0[]").strip()
    assert len(decoded.readings) or decoded.refusals or is_blank or b'="' in value  # InfluxDB text


@seeded
@given(data=st.data())
def test_damaged_avro(registry, data):
    registry.answers or registry.add(PUMP)
    message = data.draw(damaged(avro(1, PUMP, {"ts": NEW_YEAR * 1000, "value": 1.5})[5:]))
    decoder = MessageDecoder(ReadingSettings.of({"schema_registry_url": registry.url}))
    check(decoded := asyncio.run(decoder.decode_fetching(records_of([framed(1, message)]))))
    assert len(decoded.readings) + len(decoded.refusals) == 1


@seeded
@given(data=st.data(), first=st.dictionaries(NAMES, VALUES, min_size=1, max_size=5), options=OPTIONS)
def test_a_batch_gives_what_its_messages_give_alone(data, first, options):
    values = [first] * 12 + data.draw(st.lists(varied(first), max_size=8))
    keys = data.draw(st.lists(KEYS, min_size=1, max_size=3))
    records = [Record(keys[at % len(keys)], as_bytes(value), at, at) for at, value in enumerate(values)]
    batch, alone = decoded_by(records, **options), [decoded_by([one], **options) for one in records]
    assert plain(batch.readings) == [reading for one in alone for reading in plain(one.readings)]
    assert batch.refusals == [refusal for one in alone for refusal in one.refusals]
    assert batch.notices == [notice for one in alone for notice in one.notices]


@seeded
@given(column=st.one_of(*(st.lists(kind, min_size=1) for kind in (SCALARS, NUMBERS, NUMBERS.map(str)))))
def test_a_column_of_numbers_reads_as_its_cells_do(column):
    column = [cell for cell in column if type(cell) is not int or abs(cell) < 2**64] or [0]
    np.testing.assert_array_equal(number_column(column)[0], np.array(list(map(to_number, column)), float))


@seeded
@given(data=st.data(), first=DATES | NUMBERS | NUMBERS.map(str), options=OPTIONS)
def test_a_column_of_times_reads_as_its_cells_do(data, first, options):
    like = damaged(first).map(lambda text: text.decode("latin-1")) if type(first) is str else NUMBERS
    column, times = (
        [first] * 16 + data.draw(st.lists(like | DATES, max_size=6)),
        TimeReader(ReadingSettings.of(options)),
    )
    assert times.column(column).tolist() == list(map(times.one, column))


@seeded
@given(
    moment=st.datetimes(datetime(1970, 1, 1), datetime(2068, 1, 1), timezones=st.just(UTC)),
    pattern=st.sampled_from(["%d/%m/%Y %T", "%d.%m.%y %T", "%d-%b-%Y %I:%M:%S %p", "%B %d, %Y %T", "%c"]),
)
def test_dates_read_back(moment, pattern):
    times = TimeReader(ReadingSettings.of({"date_order": "dmy"}))
    assert times.one(moment.strftime(pattern)) == math.floor(moment.timestamp()) * 1_000_000


TEXT = st.text(" ,=\"'a1é", min_size=1, max_size=6)


@seeded
@given(name=TEXT, tag=TEXT, field=TEXT, text=TEXT, number=st.floats(allow_nan=False, allow_infinity=False))
def test_influx_lines_read_back(name, tag, field, text, number):
    def escaped(word, marks):
        return "".join("\\" * (letter in marks) + letter for letter in word)

    start = f"m{escaped(name, ' ,')},t={escaped(tag, ' ,=')}t"
    line = f'{start} s="{escaped(text, chr(34))}",f{escaped(field, " ,=")}f={number} {NEW_YEAR}'
    assert read(line) == [(f"m{name},t={tag.lstrip()}t", NEW_YEAR, {f"f{field}f": number})]


@pytest.mark.parametrize("form", FILES)
@seeded
@given(data=st.data(), options=OPTIONS)
def test_damaged_files(write, form, data, options):
    check_file(write(data.draw(damaged(FILES[form]))), **options)


@seeded
@given(content=st.binary(max_size=40) | st.lists(st.sampled_from(PIECES)).map(b"".join))
def test_any_file(write, content):
    check_file(write(content))


@seeded
@given(
    table=st.lists(st.lists(st.floats(-1e9, 1e9) | st.none(), min_size=2, max_size=2), max_size=12),
    form=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", "|."]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
)
def test_tables_read_back(write, table, form, quoting, encoding):
    table = [[1.5, 2.25], *table]
    writer = csv.writer(text := io.StringIO(), delimiter=form[0], quoting=quoting)
    writer.writerow(["time", "a", "°C"])
    for at, row in enumerate(table):
        writer.writerow([NEW_YEAR + at, *("" if x is None else str(x).replace(".", form[1]) for x in row)])
    assert read_file(write(text.getvalue().encode(encoding))) == [
        (
            "default",
            NEW_YEAR + at,
            {name: x for name, x in zip(["a", "°C"], row, strict=True) if x is not None},
        )
        for at, row in enumerate(table)
    ]


@seeded
@given(items=st.lists(VALUES, max_size=5), size=st.integers(1, 9), indent=st.sampled_from([None, 1]))
def test_a_json_array_splits_alike_in_blocks_of_any_size(items, size, indent):
    text = json.dumps(items, indent=indent)
    blocks = items_of(text[at : at + size] for at in range(0, len(text), size))
    assert json.dumps([json.loads(item) for block in blocks for item in block.values]) == json.dumps(items)


def test_the_benchmark_s_awkward_inputs(write):
    decoded_by(records_of([make(3000) for make in AWKWARD_MESSAGES.values()]))
    for make in AWKWARD_FILES.values():
        check_file(write(make(1000)))
