"""Tells a message's format from its content, and parses it into entries.

A refusal that is yielded concerns one part of the message; one that is raised, all that is left.
"""

import codecs
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any

from streamcpd.formats.codecs.json_text import load_json
from streamcpd.formats.codecs.unread_binary import binary_refusal
from streamcpd.formats.producers import collectd, connect, influx, senml, telegraf
from streamcpd.formats.producers.entries import Entry, json_entries
from streamcpd.formats.refusals import Refused, quoted
from streamcpd.formats.values.numbers import to_number
from streamcpd.settings.reading import ReadingSettings

Parsed = Iterable[Entry | Refused]

_LONGEST_NUMBER = 400


def entries_of(data: bytes, settings: ReadingSettings, wrapped: bool = False) -> Parsed:
    """`wrapped` is for a message found as text inside another, which happens once at most."""
    format = "auto" if wrapped else settings.message_format
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        data = data.decode("utf-16", "replace").encode()
    text = data.removeprefix(codecs.BOM_UTF8).rstrip(b"\0").strip()  # C programs send the string's end too
    if format == "influx":
        return influx.influx_entries(text.decode(errors="replace"))
    if format in ("auto", "json") and not text.startswith((b"{", b"[", b'"')):
        return _other_text(data, text, format)
    try:
        value = load_json(text)
    except Refused as refused:
        if b"}\n{" in text or b"}\r\n{" in text:
            return _json_lines(text, settings, format)
        raise binary_refusal(data) or refused from None
    return entries_in(value, settings, format, wrapped)


def entries_in(value: Any, settings: ReadingSettings, format: str = "auto", wrapped: bool = False) -> Parsed:
    """From a value that is parsed already."""
    format = json_format(value) if format == "auto" else format
    if format == "telegraf":
        return telegraf.telegraf_entries(value)
    if format == "collectd":
        return collectd.collectd_entries(value, settings.collectd_counters)
    if format == "senml":
        return senml.senml_entries(value)
    if format == "connect":
        value = connect.payload_of(value)
        if value is None:  # Connect's tombstone
            return ()
    if not wrapped:
        if type(value) is bytes:
            return entries_of(value, settings, True)
        if type(value) is str and (value.lstrip().startswith(("{", "[")) or influx.looks_like_influx(value)):
            return entries_of(value.encode(), settings, True)
    return json_entries(value, format)


def json_format(value: Any) -> str:
    if connect.is_envelope(value):
        return "connect"
    if collectd.is_value_list(value[0] if type(value) is list and value else value):
        return "collectd"
    if any(map(telegraf.is_metric, telegraf.metrics_in(value)[:1])):
        return "telegraf"
    return "senml" if senml.is_pack(value) else "json"


def _other_text(data: bytes, text: bytes, format: str) -> Parsed:
    if not text and not data.strip():
        return ()
    lines = text.decode(errors="replace")
    if format == "auto" and "=" in lines:
        entries = influx.influx_entries(lines)
        if isinstance(first := next(entries, None), Entry):
            return chain([first], entries)
    if 0 < len(text) <= _LONGEST_NUMBER and to_number(lines, True) is not None:
        return [Entry("number", {"value": lines})]
    binary = binary_refusal(data)
    # The first line may be the bad one, and a tag in a legacy code page does not make it binary.
    if format == "auto" and (
        any(map(influx.is_influx_line, lines.split("\n", 9)[1:9]))
        or (not binary and influx.looks_like_influx(lines))
    ):
        return influx.influx_entries(lines)
    if text.startswith(b"PUTVAL "):
        raise Refused("unknown_format", "This is collectd's command format. Give write_kafka Format JSON.")
    raise binary or Refused(
        "invalid_json" if format == "json" else "unknown_format",
        f"{quoted(text)} is not a number, JSON{' or InfluxDB line protocol' * (format == 'auto')}."
        + " For the rows of a CSV file, use streamcpd replay." * (lines.count(",") + lines.count(";") > 1),
    )


def _json_lines(text: bytes, settings: ReadingSettings, format: str) -> Iterator[Entry | Refused]:
    for line in filter(bytes.strip, text.split(b"\n")):
        try:
            yield from entries_in(load_json(line), settings, format, True)
        except Refused as refused:
            yield refused
