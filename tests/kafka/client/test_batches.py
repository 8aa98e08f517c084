"""Record batches, made by aiokafka's builders, and the private names of aiokafka that are in use."""

import asyncio
import re
import struct
import tracemalloc

import cramjam
import pytest
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, errors
from aiokafka.record.legacy_records import LegacyRecordBatchBuilder

from streamcpd.kafka.client import batches, internals
from streamcpd.kafka.client.batches import Batch, TooLarge, whole_batches
from streamcpd.kafka.client.error_codes import is_passing, raise_for
from streamcpd.kafka.client.failures import describe
from tests.support.batches import batch_of, resealed
from tests.support.processes import ROOT

CODECS = {"none": 0, "gzip": 1, "snappy": 2, "lz4": 3, "zstd": 4}


def built(values, codec=0, headers=()):
    keys = [None, b"k"]
    return batch_of(
        [(n, 1000 + n, keys[n % 2], value, list(headers)) for n, value in enumerate(values)], codec
    )


def read(data, length=7):
    runs = list(Batch(data).runs(length))
    assert max(map(len, runs)) <= length
    return [(r.offset, r.timestamp, r.key, r.value, list(r.headers)) for run in runs for r in run]


@pytest.mark.parametrize("codec", CODECS)
def test_both_parsers_read_every_codec_alike(codec, monkeypatch):
    values, headers = [b"%d" % n * 900 if n % 5 else None for n in range(70)], [("a", b"1"), ("b", None)]
    right = [(n, 1000 + n, b"k" if n % 2 else None, value, headers) for n, value in enumerate(values)]
    assert read(data := built(values, CODECS[codec], headers)) == right
    monkeypatch.setattr(batches, "LARGE_BATCH_BYTES", 5000)
    assert read(data) == right


def test_snappy_without_javas_framing_is_read():
    plain = built([b"value"] * 3)
    packed = (
        plain[:22] + bytes([CODECS["snappy"]]) + plain[23:61] + bytes(cramjam.snappy.compress_raw(plain[61:]))
    )
    assert read(resealed(packed)) == read(plain)


@pytest.mark.parametrize("codec", list(CODECS)[1:])
def test_unpacking_stops_at_the_limit(codec, monkeypatch):
    data = built([bytes(1 << 20)] * 16, CODECS[codec])
    monkeypatch.setattr(batches, "MAX_BATCH_BYTES", 1 << 20)
    tracemalloc.start()
    try:
        with pytest.raises(TooLarge):
            read(data)
        assert tracemalloc.get_traced_memory()[1] < 6 << 20
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("magic", [0, 1])
def test_the_format_before_kafka_0_11_is_read_within_the_same_limit(magic, monkeypatch):
    builder = LegacyRecordBatchBuilder(magic, CODECS["gzip"], 1 << 20)
    for offset in range(20):
        builder.append(offset, 1000, None, b"%d" % offset)
    data = struct.pack(">q", 19) + bytes(builder.build())[8:]  # as a broker stamps it
    assert [(each[0], each[3]) for each in read(data)] == [(n, b"%d" % n) for n in range(20)]
    monkeypatch.setattr(batches, "MAX_BATCH_BYTES", 100)
    with pytest.raises(TooLarge):
        read(data)


def test_a_header_name_that_is_not_utf8_and_a_flood_of_headers_are_read(monkeypatch):
    odd = resealed(built([b"1", b"2"], headers=[("zz", b"v")]).replace(b"zz", b"\xff\xfe"))
    assert [each[3:] for each in read(odd)] == [(value, [("\ufffd\ufffd", b"v")]) for value in (b"1", b"2")]
    monkeypatch.setattr(batches, "LARGE_BATCH_BYTES", 5000)
    flooded = read(built([b"1", b"2"], headers=[("", None)] * 5000))
    assert [(each[3], len(each[4])) for each in flooded] == [
        (value, batches.MAX_HEADERS) for value in (b"1", b"2")
    ]


def test_part_of_a_batch_is_left_out_and_damage_is_noticed():
    data = built([b"value"])
    assert len(whole_batches(data + data + data[:30])) == 2
    with pytest.raises(errors.CorruptRecordException):
        read(data.replace(b"value", b"va1ue"))


@pytest.mark.parametrize(
    ("code", "words", "passes"),
    [
        (87, "InvalidRecord", False),
        (89, "ThrottlingQuota", True),
        (90, "another worker", False),
        (999, "999", False),
    ],
)
def test_newer_error_codes_are_named(code, words, passes):
    with pytest.raises(errors.KafkaError) as failure:
        raise_for(code, "t")
    assert words in describe(failure.value)
    assert is_passing(failure.value) == passes


def test_no_other_module_uses_a_private_name_of_another_object():
    reach = re.compile(
        r"(?<!\bself)(?<!\bworker)(?<!super\(\))\._[a-z]\w*"
        r"|from aiokafka\S* import .*\b_[A-Za-z]|aiokafka\S*\._"
    )
    for path in (ROOT / "streamcpd/kafka").rglob("*.py"):
        found = {
            name
            for name in reach.findall(path.read_text())
            if name not in ("._replace", "._fields", "._asdict")
        }
        assert bool(found) == (path.name == "internals.py"), (path, found)


async def test_aiokafka_has_the_private_names_that_are_used(kafka, name):
    before = asyncio.all_tasks()
    consumer = AIOKafkaConsumer(name, bootstrap_servers=kafka.bootstrap_servers, group_id=name)
    producer = AIOKafkaProducer(bootstrap_servers=kafka.bootstrap_servers)
    await producer.start()
    await producer.send_and_wait(name, b"1")
    await consumer.start()
    assert await internals.refresh_metadata(consumer)
    assert await internals.send_heartbeat(consumer)
    internals.request_rebalance(consumer)
    await internals.discard_consumer(consumer, 0)
    await internals.discard_producer(producer)
    assert not asyncio.all_tasks() - before
