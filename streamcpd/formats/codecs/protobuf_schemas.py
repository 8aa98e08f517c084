"""Protobuf schemas from a registry, which gives them as descriptors in base64 or as .proto text."""

import base64
import re
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from importlib import import_module
from pathlib import Path
from typing import Any

from streamcpd.formats.codecs.libraries import library
from streamcpd.formats.codecs.protobuf import read_message, varint
from streamcpd.formats.refusals import MAX_DEPTH, Refused, quoted
from streamcpd.text import printable

COMPILE_SECONDS = 20

_TOP = "streamcpd_schema.proto"
_PLAIN_PATH = re.compile(r"\w[\w.-]*(/\w[\w.-]*)*", re.ASCII)
_WELL_KNOWN = re.compile(r"google/protobuf/([a-z_]+)\.proto")
# Confluent's registry knows these by itself, so no schema lists them among its references.
_BUILT_IN = {
    "confluent/type/decimal.proto": """syntax = "proto3"; package confluent.type;
        message Decimal { bytes value = 1; uint32 precision = 2; int32 scale = 3; }""",
    "confluent/meta.proto": """syntax = "proto3"; package confluent;
        import "google/protobuf/descriptor.proto";
        message Meta { string doc = 1; map<string, string> params = 2; repeated string tags = 3; }"""
    + "".join(
        f"extend google.protobuf.{holder}Options {{ Meta {name}_meta = 1088; }}"
        for name in ("file", "message", "field", "enum", "enum_value")
        for holder in [name.title().replace("_", "")]
    ),
}


class ProtobufSchema:
    format = "protobuf"

    def __init__(self, text: str, referenced: Mapping[str, str]) -> None:
        """`referenced` are the schemas that it imports, by path, each after those that it imports in turn."""
        descriptors = library("google.protobuf.descriptor_pb2", "protobuf", "Protobuf")
        from google.protobuf import descriptor_pool, message, message_factory

        texts = {**referenced, _TOP: text}
        try:
            if re.search(r"[\s;{]", text.strip()):
                files = {file.name: file for file in _compiled(_BUILT_IN | texts, _TOP, descriptors)}
            else:
                parse = descriptors.FileDescriptorProto.FromString
                files = {name: parse(base64.b64decode(each)) for name, each in texts.items()}
            pool = descriptor_pool.DescriptorPool()
            _add(_TOP, files, pool, set(), descriptors)
        except (ValueError, TypeError, KeyError, ImportError, message.DecodeError) as error:
            raise _invalid(str(error)) from None
        self._top, self._pool, self._class_of = files[_TOP], pool, message_factory.GetMessageClass

    def read(self, body: bytes) -> Any:
        """The body begins with the path of the message's type among those of the schema."""
        indexes, at = _indexes(body)
        names, kinds = [self._top.package], self._top.message_type
        for index in indexes:
            if not 0 <= index < len(kinds):
                raise Refused("invalid_protobuf", "The message names a type that its schema does not have.")
            names.append(kinds[index].name)
            kinds = kinds[index].nested_type
        kind = self._class_of(self._pool.FindMessageTypeByName(".".join(filter(None, names))))
        return read_message(kind, body[at:], "protobuf")


def _indexes(body: bytes) -> tuple[list[int], int]:
    """A count and that many numbers, in zigzag. A count of zero stands for the first type."""
    numbers: list[int] = []
    at = 0
    while not numbers or len(numbers) <= numbers[0]:
        found = varint(body, at)
        if not found or found[0] % 2 or len(numbers) > MAX_DEPTH:
            raise Refused("invalid_protobuf", "The message does not begin with the index of its type.")
        numbers.append(found[0] // 2)
        at = found[1]
    return numbers[1:] or [0], at


def _add(name: str, files: dict[str, Any], pool: Any, added: set[str], descriptors: Any) -> None:
    if name in added:
        return
    added.add(name)
    if name not in files and (known := _WELL_KNOWN.fullmatch(name)):
        module = import_module(f"google.protobuf.{known[1]}_pb2")
        files[name] = descriptors.FileDescriptorProto.FromString(module.DESCRIPTOR.serialized_pb)
    elif name not in files and name in _BUILT_IN:
        files[name] = _compiled(_BUILT_IN, name, descriptors)[-1]
    elif name not in files:
        raise _invalid(f"it imports {quoted(name)}, which is not among its references.")
    files[name].name = name
    for other in files[name].dependency:
        _add(other, files, pool, added, descriptors)
    pool.Add(files[name])


def _compiled(texts: Mapping[str, str], top: str, descriptors: Any) -> list[Any]:
    """By protoc, in a process of its own, as it writes its errors to standard error."""
    tools = library("grpc_tools", "protobuf", "Protobuf")
    with tempfile.TemporaryDirectory() as folder:
        sources, result = Path(folder, "sources"), Path(folder, "result")
        for name, text in texts.items():
            if not _PLAIN_PATH.fullmatch(name) or len(name) > 200:
                raise _invalid(f"it imports {quoted(name)}, which is not a plain path.")
            try:
                (sources / name).parent.mkdir(parents=True, exist_ok=True)
                (sources / name).write_text(text, "utf-8")
            except (FileExistsError, IsADirectoryError, NotADirectoryError):
                raise _invalid(f"the path {quoted(name)} clashes with another.") from None
        includes = [f"-I{sources}", f"-I{Path(tools.__path__[0], '_proto')}"]
        command = [
            sys.executable,
            "-m",
            "grpc_tools.protoc",
            *includes,
            "--include_imports",
            f"-o{result}",
            top,
        ]
        try:
            done = subprocess.run(
                command, capture_output=True, timeout=COMPILE_SECONDS, cwd=folder, check=False
            )
        except subprocess.TimeoutExpired:
            raise _invalid(f"compiling it takes over {COMPILE_SECONDS} s.") from None
        if done.returncode:
            raise _invalid(done.stderr.decode(errors="replace"))
        return list(descriptors.FileDescriptorSet.FromString(result.read_bytes()).file)


def _invalid(cause: str) -> Refused:
    return Refused("invalid_protobuf", f"The Protobuf schema is not valid: {printable(cause.strip(), 200)}")
