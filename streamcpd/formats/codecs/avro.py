"""Avro datums, read with fastavro.

A schema is checked before use so that reading takes time in step with a message's size: a few bytes
could otherwise claim an array of a trillion nulls, or nest without end.
"""

import io
from collections.abc import Sequence
from decimal import Decimal
from types import ModuleType
from typing import Any

import orjson

from streamcpd.extras import require
from streamcpd.formats.refusals import MAX_DEPTH, MAX_FIELDS, Refused
from streamcpd.text import printable


def avro_library() -> ModuleType:
    return require("fastavro", extra="avro", purpose="Reading Avro from a Schema Registry")


class AvroSchema:
    format = "avro"

    def __init__(self, text: str, referenced: Sequence[str] = ()) -> None:
        """`referenced` are the schemas that it uses by name, each after those that it uses in turn."""
        fastavro = avro_library()
        self._read = fastavro.schemaless_reader
        self._top: str | None = None
        self.named: dict[str, Any] = {}
        named = self.named
        try:
            for schema in (*referenced, text):
                self.parsed = fastavro.parse_schema(orjson.loads(schema), named)
            _measure(self.parsed, named, {}, 1)
            if referenced and not isinstance(self.parsed, dict):  # only a record carries its names along
                wrapper = {
                    "type": "record",
                    "name": "streamcpd.Top",
                    "fields": [{"name": "top", "type": self.parsed}],
                }
                self.parsed, self._top = fastavro.parse_schema(wrapper, named), "top"
        except Refused:
            raise
        except Exception as error:  # fastavro raises many kinds for a bad schema
            raise Refused(
                "invalid_avro", f"The Avro schema is not valid: {printable(str(error), 200)}"
            ) from None

    def read(self, body: bytes) -> Any:
        stream = io.BytesIO(body)
        try:
            value = self._read(stream, self.parsed)
        except Exception as error:  # and as many for bad data
            detail = "they end too soon." if isinstance(error, EOFError) else printable(str(error), 200)
            raise Refused("invalid_avro", f"The bytes do not fit their Avro schema: {detail}") from None
        if stream.tell() != len(body):
            raise Refused("invalid_avro", "The bytes do not fit their Avro schema: some are left over.")
        return _as_json(value[self._top] if self._top else value)


def _as_json(value: Any) -> Any:
    if type(value) is dict:
        return {name: _as_json(item) for name, item in value.items()}
    if type(value) is list:
        return [_as_json(item) for item in value]
    return float(value) if type(value) is Decimal else value


def _measure(
    schema: Any, named: dict[str, Any], seen: dict[str, tuple[int, int]], depth: int
) -> tuple[int, int]:
    """The fewest bytes that a datum takes, and how many values it can hold outside arrays and maps."""
    if depth > MAX_DEPTH:
        raise Refused("too_deep", f"The Avro schema is recursive or nests more than {MAX_DEPTH} levels deep.")
    if isinstance(schema, list):
        return 1, max((_measure(option, named, seen, depth)[1] for option in schema), default=1)
    if isinstance(schema, str):
        if schema in named and schema not in seen:
            seen[schema] = _measure(named[schema], named, seen, depth)
        return seen.get(schema, (schema != "null", 1))
    kind = schema["type"]
    if kind in ("record", "error"):
        parts = [_measure(field["type"], named, seen, depth + 1) for field in schema["fields"]]
        size, count = sum(part[0] for part in parts), 1 + sum(part[1] for part in parts)
        if count > MAX_FIELDS:
            raise Refused("too_many_channels", f"The Avro schema has over {MAX_FIELDS:,} fields.")
        return size, count
    if kind in ("array", "map"):
        size, _ = _measure(schema["items" if kind == "array" else "values"], named, seen, depth + 1)
        if kind == "array" and not size:
            raise Refused("invalid_avro", "The Avro schema has an array of items that hold nothing.")
        return 1, 1
    return (schema["size"], 1) if kind == "fixed" else _measure(kind, named, seen, depth)
