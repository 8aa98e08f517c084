"""Protobuf behind a Schema Registry, as Confluent's own serializer frames it."""

import warnings

import pytest
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory, timestamp_pb2

from streamcpd.formats.messages import MessageDecoder
from streamcpd.settings.reading import ReadingSettings
from tests.formats.helpers import NEW_YEAR, SENT, plain, records_of
from tests.formats.registry_mock import framed

with warnings.catch_warnings(action="ignore"):
    from confluent_kafka.schema_registry import SchemaRegistryClient
    from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
    from confluent_kafka.serialization import MessageField, SerializationContext

TEXT = """syntax = "proto3"; package plant; import "axis.proto";
message Motor { double rpm = 1; optional double load = 2; Axis accel = 3; }"""


def second_type_of_a_file():
    field = descriptor_pb2.FieldDescriptorProto
    file = descriptor_pb2.FileDescriptorProto(
        name="pump.proto", syntax="proto3", dependency=["google/protobuf/timestamp.proto"]
    )
    file.message_type.add(name="Other")
    fields = file.message_type.add(name="Pump").field
    fields.add(name="ts", number=1, type=field.TYPE_MESSAGE, type_name=".google.protobuf.Timestamp")
    fields.add(name="bar", number=2, type=field.TYPE_FLOAT)
    fields.add(name="rpm", number=3, type=field.TYPE_SINT32)
    pool = descriptor_pool.DescriptorPool()
    pool.AddSerializedFile(timestamp_pb2.DESCRIPTOR.serialized_pb)
    pool.Add(file)
    return message_factory.GetMessageClass(pool.FindMessageTypeByName("Pump"))


async def decoded(registry, *messages):
    decoder = MessageDecoder(ReadingSettings.of({"schema_registry_url": registry.url}))
    return await decoder.decode_fetching(records_of(messages))


def served(registry, text, **more):
    registry.answers["/schemas/ids/1"] = {"schema": text, "schemaType": "PROTOBUF", **more}


async def test_confluent_s_serializer_and_a_zero_that_is_not_sent(registry):
    kind, client = second_type_of_a_file(), SchemaRegistryClient.new_client({"url": "mock://"})
    serialize = ProtobufSerializer(kind, client, {"use.deprecated.format": False})
    context = SerializationContext("pumps", MessageField.VALUE)
    messages = [serialize(kind(ts={"seconds": NEW_YEAR}, bar=2.5, rpm=rpm), context) for rpm in (-900, 0)]
    known = client.get_latest_version("pumps-value")
    registry.answers[f"/schemas/ids/{known.schema_id}"] = {
        "schema": known.schema.schema_str,
        "schemaType": "PROTOBUF",
    }
    found = await decoded(registry, *messages)
    assert plain(found.readings) == [("k", NEW_YEAR, {"bar": 2.5, "rpm": rpm}) for rpm in (-900, 0)]


async def test_a_schema_as_text_with_a_reference(registry):
    served(registry, TEXT, references=[{"name": "axis.proto", "subject": "axis", "version": 1}])
    registry.answers["/subjects/axis/versions/1"] = {
        "schema": 'syntax = "proto3"; message Axis { int32 x = 1; }'
    }
    found = await decoded(
        registry, framed(1, b"\0\x1a\x02\x08\x07"), framed(1, b"\x02\x08"), framed(1, b"\0\x1a")
    )
    assert plain(found.readings) == [("k", SENT, {"rpm": 0, "accel.x": 7})]
    assert [refusal.reason for refusal in found.refusals] == ["invalid_protobuf"] * 2


@pytest.mark.parametrize(("name", "words"), [(None, "axis.proto"), ("../axis.proto", "not a plain path")])
async def test_a_schema_that_cannot_be_compiled_is_refused(registry, name, words):
    served(registry, TEXT, references=[{"name": name, "subject": "axis", "version": 1}] * bool(name))
    registry.answers["/subjects/axis/versions/1"] = {"schema": "message Axis {}"}
    [refusal] = (await decoded(registry, framed(1, b"\0"))).refusals
    assert refusal.reason == "invalid_protobuf" and words in refusal.detail
