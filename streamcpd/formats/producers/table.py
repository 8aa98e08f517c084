"""The table of producers, and the way from a message's bytes to its entries.

To add a producer, write a module with `matches` and `entries`, and name it in one of the tables. A
refusal that is yielded concerns one part of the message; one that is raised, all that is left.
"""

import codecs
from collections.abc import Iterator
from itertools import chain
from typing import Any, Protocol

from streamcpd.formats.codecs.binary import binary_refusal, is_binary, read_binary
from streamcpd.formats.codecs.json_text import load_json
from streamcpd.formats.producers import (
    beats,
    cloudevents,
    collectd,
    connect,
    csv_lines,
    debezium,
    envelope,
    graphite,
    influx,
    lorawan,
    opcua,
    otlp,
    plain,
    plain_released,
    prometheus,
    rtl_433,
    senml,
    sitewise,
    sparkplug,
    telegraf,
)
from streamcpd.formats.producers.entries import Context, Entry, Parsed
from streamcpd.formats.refusals import MAX_READINGS, Refused, quoted, too_many_readings
from streamcpd.formats.values.numbers import SWITCHES, to_number


class Producer(Protocol):
    def matches(self, value: Any, /) -> bool:
        """For a JSON value, this must go by names and nesting, so that one message speaks for its shape."""

    def entries(self, value: Any, context: Context, /) -> Parsed: ...


# The first that matches reads the message.
_RELEASED: dict[str, Producer] = {"collectd": collectd, "telegraf": telegraf, "senml": senml}
OF_VALUES: dict[str, Producer] = {
    **_RELEASED,
    "otlp": otlp,
    "sparkplug": sparkplug,
    "prometheus": prometheus,
    "opc ua": opcua,
    "cloudevents": cloudevents,
    "debezium": debezium,
    "beats": beats,
    "lorawan": lorawan,
    "sitewise": sitewise,
    "rtl_433": rtl_433,
}
OF_TEXT: dict[str, Producer] = {"influx": influx, "graphite": graphite, "csv": csv_lines}

_BINARY = ("sparkplug", "otlp", "msgpack", "cbor")
_LONGEST_NUMBER = 400
_MOST_WRAPPINGS = 2


def entries_of(data: bytes, context: Context, wrappings: int = 0) -> Parsed:
    """`wrappings` counts the messages that this one was found inside."""
    format = "auto" if wrappings else context.settings.message_format
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        data = data.decode("utf-16", "replace").encode()
    text = data.removeprefix(codecs.BOM_UTF8).rstrip(b"\0").strip()  # C programs send the string's end too
    is_json = text.startswith((b"{", b"[", b'"'))
    if format in OF_TEXT:
        return _lines(OF_TEXT[format], text.decode(errors="replace"), context)
    if format in ("msgpack", "cbor") or (format in _BINARY and not (is_json and not is_binary(data))):
        return _binary(data, context, format, wrappings)
    if format in ("auto", "json") and not is_json:
        return _other(data, text, context, format, wrappings)
    try:
        value = load_json(text)
    except Refused as refused:
        if format == "auto" and is_binary(data) and not context.as_released and (found := read_binary(data)):
            return _decoded(*found, context, wrappings)
        if b"}\n{" in text or b"}\r\n{" in text:
            return _json_lines(text, context, format)
        if (
            format == "auto"
            and text.startswith(b'"')
            and csv_lines.matches(line := text.decode(errors="replace"))
        ):
            return _lines(csv_lines, line, context)
        raise binary_refusal(data) or refused from None
    return entries_in(value, context, format, wrappings)


def entries_in(value: Any, context: Context, format: str = "auto", wrappings: int = 0) -> Parsed:
    """From a value that is parsed already."""
    if format == "connect" or (format == "auto" and connect.matches(value)):
        value = connect.payload_of(value)
        if value is None:  # Connect's tombstone
            return ()
        context, format = context._replace(format="connect"), "json" if context.as_released else "auto"
    if (path := context.settings.readings_field) and not wrappings:
        return plain.entries_at(path.split("."), value, Entry(context.format, {}), path)
    name = producer_of(value, context.as_released) if format == "auto" else format
    if name in OF_VALUES:
        return OF_VALUES[name].entries(value, context)
    if wrappings < _MOST_WRAPPINGS:
        if type(value) is bytes:
            return entries_of(value, context, wrappings + 1)
        if type(value) is str and (value.lstrip().startswith(("{", "[")) or influx.looks_like_influx(value)):
            return entries_of(value.encode(errors="replace"), context, wrappings + 1)
        if not context.as_released and (opened := envelope.opened(value)):
            return envelope.entries(opened, context, lambda data: entries_of(data, context, wrappings + 1))
    if context.as_released:
        objects = value if type(value) is list else [value]
        if objects and all(type(each) is dict for each in objects):
            return chain.from_iterable(
                plain_released.object_entries(each, context.format) for each in objects
            )
    elif type(value) is dict:
        return plain.object_entries(value, Entry(context.format, {}))
    elif (
        format == "auto"
        and type(value) is list
        and value
        and producer_of(value[0]) != "json"
        and wrappings < _MOST_WRAPPINGS
    ):
        return chain.from_iterable(entries_in(item, context, format, wrappings + 1) for item in value)
    return plain.value_entries(value, context.format)


def producer_of(value: Any, as_released: bool = False) -> str:
    if type(value) is dict or type(value) is list:
        if connect.matches(value):
            return "connect"
        for name, producer in (_RELEASED if as_released else OF_VALUES).items():
            if producer.matches(value):
                return name
    return "json"


def _binary(data: bytes, context: Context, format: str, wrappings: int) -> Parsed:
    found = None if context.as_released else read_binary(data, format, sparkplug.is_topic(context.key))
    if found is None:
        raise binary_refusal(data) or Refused("unknown_format", f"{quoted(data)} is not {format}.")
    return _decoded(*found, context, wrappings)


def _decoded(value: Any, format: str, context: Context, wrappings: int) -> Parsed:
    if format in OF_VALUES:
        return OF_VALUES[format].entries(value, context._replace(format=format))
    return entries_in(value, context._replace(format=format), "auto", wrappings)


def _other(data: bytes, text: bytes, context: Context, format: str, wrappings: int) -> Parsed:
    if not text and not data.strip():
        return ()
    lines = text.decode(errors="replace")
    if 0 < len(text) <= _LONGEST_NUMBER and (to_number(lines) is not None or lines.lower() in SWITCHES):
        return [Entry("number", {"value": lines})]
    if format == "json":
        raise binary_refusal(data) or Refused("invalid_json", f"{quoted(text)} is not a number or JSON.")
    looks_binary = is_binary(data)
    if looks_binary and not context.as_released:
        found = read_binary(data, "auto", sparkplug.is_topic(context.key))
        if found:
            return _decoded(*found, context, wrappings)
    # A tag in a legacy code page does not make a line binary.
    if (not looks_binary and influx.looks_like_influx(lines)) or influx.matches(lines):
        return _lines(influx, lines, context)
    if text.startswith(b"PUTVAL "):
        raise Refused("unknown_format", "This is collectd's command format. Give write_kafka Format JSON.")
    for producer in () if looks_binary or context.as_released else OF_TEXT.values():
        if producer is not influx and producer.matches(lines):
            return _lines(producer, lines, context)
    raise binary_refusal(data) or Refused(
        "unknown_format", f"{quoted(text)} is not a number, JSON, CSV, Graphite or InfluxDB line protocol."
    )


def _lines(producer: Producer, text: str, context: Context) -> Parsed:
    if len(text) > MAX_READINGS and text.count("\n") >= MAX_READINGS:
        raise too_many_readings()
    return producer.entries(text, context)


def _json_lines(text: bytes, context: Context, format: str) -> Iterator[Entry | Refused]:
    if text.count(b"\n") >= MAX_READINGS:
        raise too_many_readings()
    for line in filter(bytes.strip, text.split(b"\n")):
        try:
            yield from entries_in(
                load_json(line), context, format, _MOST_WRAPPINGS - 1 - bool(context.settings.readings_field)
            )
        except Refused as refused:
            yield refused
