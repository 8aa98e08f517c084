"""Messages in Schema Registry's wire format: a zero byte, a 4-byte schema id, then Avro, Protobuf or JSON.

Newer serializers may put the id in a record header, there as a one and a 16-byte GUID.
"""

import uuid
from collections.abc import Iterable
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import orjson

from streamcpd.errors import StreamcpdError
from streamcpd.formats.plan.series_names import structured_key_name
from streamcpd.formats.refusals import MAX_KEY_LENGTH, Refused

if TYPE_CHECKING:
    from streamcpd.formats.codecs.registry import Registry

HEADER, GUID_HEADER = 5, 17
VALUE_ID, KEY_ID = "__value_schema_id", "__key_schema_id"

SchemaId = int | str  # a number, or a GUID


class SchemaNeeded(StreamcpdError):
    """`decode` does no I/O, so it cannot read these records until their schemas are fetched."""

    def __init__(self, ids: Iterable[SchemaId]) -> None:
        self.ids = sorted(ids, key=str)
        super().__init__(f"Schemas {self.ids[:10]} have not been fetched yet. Use decode_fetching.")


def is_framed(data: bytes | None) -> bool:
    return data is not None and len(data) >= HEADER and data[0] == 0 and any(data[1:HEADER])


def id_in(record: object, header: str) -> bytes:
    """What the header holds in place of a frame; nothing if it is not there."""
    for name, value in getattr(record, "headers", None) or ():
        if name == header and value and (is_framed(value) or (value[0] == 1 and len(value) >= GUID_HEADER)):
            return bytes(value)
    return b""


def framed_value(data: bytes, registry: "Registry | None", frame: bytes = b"") -> tuple[Any, str]:
    """The value, and the name of its format. `frame` is from a header."""
    data = frame + data
    id: SchemaId
    if frame[:1] == b"\1":
        id, body = str(uuid.UUID(bytes=data[1:GUID_HEADER])), data[GUID_HEADER:]
    elif is_framed(data):
        id, body = int.from_bytes(data[1:HEADER]), data[HEADER:]
    else:
        raise Refused("unknown_format", "The message does not begin with a zero byte and a schema id.")
    if body.startswith((b"{", b"[")):  # JSON needs no schema to be read
        with suppress(orjson.JSONDecodeError):
            return orjson.loads(body), "registry json"
    if registry is None:
        raise Refused(
            "no_registry",
            f"The message looks like Avro or Protobuf with schema {id}. Set schema_registry_url.",
        )
    schema = registry.schemas.get(id)
    if schema is None:
        raise SchemaNeeded([id])
    if not isinstance(schema, Refused):
        return schema.read(body), schema.format
    if schema.reason == "invalid_json":  # a JSON schema, so a bare number or string is in order too
        with suppress(orjson.JSONDecodeError):
            return orjson.loads(body), "registry json"
    raise Refused(schema.reason, schema.detail)


def framed_key(key: bytes | None, registry: "Registry | None", frame: bytes = b"") -> bytes | str | None:
    """The key's name if it is framed as well, and otherwise the key as it is."""
    if key and (frame or is_framed(key)) and len(key) <= MAX_KEY_LENGTH:
        with suppress(Refused):
            return structured_key_name(framed_value(key, registry, frame)[0])
    return key
