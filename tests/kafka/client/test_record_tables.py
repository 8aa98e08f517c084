"""A table of records says what aiokafka's parser says of the same batches."""

import random
import struct

import pytest
from aiokafka import errors

from streamcpd.formats import records
from streamcpd.formats.records import RecordTable
from streamcpd.kafka.client import batches
from streamcpd.kafka.client.batches import Batch
from streamcpd.kafka.client.chunks import Cutter
from streamcpd.kafka.client.record_tables import table_of
from tests.support.batches import batch_of, resealed


def random_log(chance):
    """Batches of every codec, with gaps in their offsets, nulls, headers and the broker's times."""
    log, offset = [], chance.choice([0, 1 << 40])
    for _ in range(chance.randint(1, 12)):
        rows = []
        for _ in range(chance.choice([1, 2, 30, 200])):
            key, value = (chance.choice([None, b"", chance.randbytes(chance.randint(1, 300))]) for _ in "kv")
            headers = chance.choice([[], [], [("a", b"1"), ("é", None)]])
            offset += chance.choice([1, 1, 1, 500])
            rows.append((offset, chance.choice([0, 5, 1_767_225_600_000]), key, value, headers))
        data = batch_of(rows, chance.randrange(5))
        if chance.random() < 0.2:
            data = resealed(data[:22] + bytes([data[22] | 0x08]) + data[23:])
        log.append(data[:12] + struct.pack(">i", len(log) // 5) + data[16:])
    return log


def chunks_of(log, start, makes_tables):
    return list(Cutter(start, 0, 100, makes_tables).chunks([Batch(data) for data in log], []))


def fields(found):
    return [(each.offset, each.timestamp, each.key, each.value, list(each.headers)) for each in found]


@pytest.mark.parametrize("seed", range(40))
def test_tables_and_lists_hold_the_same_records(seed, monkeypatch):
    log = random_log(chance := random.Random(seed))
    start = Batch(log[0]).offset + chance.choice([0, 0, 1, 600])
    monkeypatch.setattr(batches, "LARGE_BATCH_BYTES", chance.choice([15_000, 1 << 20]))
    lists, tables = chunks_of(log, start, False), chunks_of(log, start, True)
    expected = fields(each for chunk in lists for each in chunk.records)
    assert fields(each for chunk in tables for each in chunk.records) == expected
    assert (tables[-1].next_offset, tables[-1].epoch) == (lists[-1].next_offset, lists[-1].epoch)
    for chunk in tables:
        before = [row for row in expected if start <= row[0] < chunk.next_offset]
        assert fields(chunk.records) == before
        start = chunk.next_offset


def test_columns_of_a_table_are_those_of_its_records():
    table = table_of([Batch(data).body() for data in random_log(random.Random(1))])
    for part in (table, table[3::2], records.chosen(table, [5, 0, 9])):
        assert isinstance(part, RecordTable)
        plain = list(part)
        for column in (records.keys_of, records.values_of):
            assert list(column(part)) == column(plain)
            assert records.joined(column(part), b", ") == b", ".join(column(plain))
        assert records.times_of(part).tolist() == records.times_of(plain).tolist()
        assert records.offsets_of(part).tolist() == [each.offset for each in plain]
        assert list(records.may_have_header(part, "é")) == records.may_have_header(plain, "é")


def test_a_batch_that_is_too_large_ends_a_list_and_loses_no_table_before_it(monkeypatch):
    monkeypatch.setattr(batches, "MAX_BATCH_BYTES", 1000)
    log = [batch_of([(n, 0, None, bytes(size), [])], 1) for n, size in enumerate([5, 5000, 5])]
    first, second, third = chunks_of(log, 0, True)
    assert (first.records[0].offset, first.next_offset, third.records[0].offset) == (0, 1, 2)
    assert (second.records, second.oversized.offset, second.next_offset) == ([], 1, 2)


def test_damaged_records_are_refused_or_stay_within_their_bytes():
    chance, refused = random.Random(0), 0
    body = Batch(batch_of([(n, n, b"key", b"value", []) for n in range(5)])).body()
    for _ in range(3000):
        data = bytearray(body.data[: chance.choice([None, chance.randrange(1, len(body.data))])])
        data[chance.randrange(len(data))] = chance.choice([0, 1, 0x7E, 0xFF, chance.randrange(256)])
        try:
            rows = table_of([body._replace(data=bytes(data))]).rows
        except errors.CorruptRecordException:
            refused += 1
        else:
            for column in (records.KEY, records.VALUE):
                assert (rows[:, column] + rows[:, column + 1].clip(0) < len(data)).all()
    assert 1000 < refused < 3000
