"""A message that is not read is refused by name, and costs no other message."""

import gzip
import re
import struct
from pathlib import Path

import pytest

from streamcpd.formats import refusals
from streamcpd.formats.messages import MessageDecoder
from streamcpd.limits import MAX_CHANNELS
from streamcpd.settings.reading import ReadingSettings
from tests.formats.helpers import decode, plain, read, records_of

PROTOBUF = b"\x0a\x06pump-1\x11" + struct.pack("<d", 21.5)


def nested(depth):
    return b'{"a":' * depth + b"1" + b"}" * depth


def wide(count):
    return {f"f{place}": 1 for place in range(count)}


REFUSED = [
    (PROTOBUF, "protobuf", "Protobuf"),
    (gzip.compress(b'{"v":1}', mtime=0), "unknown_format", "gzip"),
    ("pump is fine", "unknown_format", "'pump is fine'"),
    ("PUTVAL h/load/load interval=10.000 1767225600.5:0.4", "unknown_format", "Format JSON"),
    (b"\0\0\0\0\x07\x02\x04", "no_registry", "schema_registry_url"),
    ('{"v":1', "invalid_json", "Not valid JSON"),
    ("pump bar=fast", "invalid_influx", "'fast'"),
    ({"name": "p", "fields": {"v": 1}, "tags": 3}, "invalid_telegraf", "tags"),
    ({"schema": {"type": "bytes"}, "payload": "?"}, "invalid_connect", "base64"),
    ([{"n": "t", "v": "1"}], "invalid_senml", "'v'"),
    ([{"n": "t", "v": 1, "new_": 1}], "invalid_senml", "'new_'"),
    ([{"values": [1, 2], "dsnames": ["a"]}], "invalid_collectd", "one length"),
    ({"status": "ok"}, "no_numbers", "'status' is 'ok'"),
    ({"id": 7, "seq": 1}, "no_numbers", "Set fields"),
    (nested(refusals.MAX_DEPTH + 1), "too_deep", "32"),
    (b"[" * 100_000 + b"]" * 100_000, "too_deep", "32"),
    (wide(MAX_CHANNELS + 1), "too_many_channels", "split_fields"),
    ({"x" * (refusals.MAX_NAME_LENGTH + 1): 1}, "name_too_long", "512"),
    ({"name": "p" * (refusals.MAX_KEY_LENGTH + 1), "fields": {"v": 1}}, "key_too_long", "1,024"),
    (b"1" + b" " * refusals.MAX_MESSAGE_BYTES, "too_large", "16 MiB"),
]


@pytest.mark.parametrize(("message", "reason", "words"), REFUSED, ids=[case[1] for case in REFUSED])
def test_refused_by_name_among_good_messages(message, reason, words):
    good = [{"v": number} for number in range(15)]
    decoded = MessageDecoder(ReadingSettings()).decode(records_of([*good, message, *good]))
    [refusal] = decoded.refusals
    assert (refusal.offset, refusal.reason) == (15, reason) and words in refusal.detail
    assert [reading.values for reading in plain(decoded.readings)] == good * 2


def test_input_at_each_limit_is_read():
    assert len(read(nested(refusals.MAX_DEPTH))) == 1
    assert len(read(wide(MAX_CHANNELS))[0].values) == MAX_CHANNELS
    assert len(read(wide(MAX_CHANNELS + 1), split_fields=True)) == MAX_CHANNELS + 1
    assert len(read({"x" * refusals.MAX_NAME_LENGTH: 1}, "k" * refusals.MAX_KEY_LENGTH)) == 1
    assert decode(1, "k" * (refusals.MAX_KEY_LENGTH + 1)).refusals[0].reason == "key_too_long"


def test_a_bad_line_costs_only_itself():
    decoded = decode("pump bar=\npump bar=1\npump bar=2 x\npump bar=3")
    assert [reading.values["bar"] for reading in plain(decoded.readings)] == [1, 3]
    assert [refusal.reason for refusal in decoded.refusals] == ["invalid_influx"]


def test_a_missing_series_field_is_refused():
    [refusal] = decode({"v": 1}, series_field="line").refusals
    assert refusal.reason == "no_series" and "'line'" in refusal.detail


@pytest.mark.parametrize("format", ["telegraf", "influx", "connect", "senml", "collectd"])
def test_a_named_format_takes_no_other(format):
    assert decode({"v": 1}, message_format=format).refusals[0].reason == f"invalid_{format}"


def test_the_manual_lists_every_reason():
    pages = [Path(__file__).parents[3] / "docs" / name for name in ("messages.md", "files.md")]
    assert set(refusals.REASONS) <= set(re.findall(r"`(\w+)`", "".join(map(Path.read_text, pages))))
