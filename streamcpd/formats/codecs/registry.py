"""Schemas from a Confluent-style Schema Registry.

Only the registry's own word that it has no such schema leads to a refusal. Any other failure, wrong
credentials and a proxy's error page included, is `RegistryUnavailable`: the readings wait.
Credentials go to the configured URL alone, so redirects are not followed.
"""

import base64
import http.client
import importlib.util
import ssl
import time
import urllib.error
import urllib.parse
import urllib.request
from typing import Any

import orjson

from streamcpd.errors import SettingsError, StreamcpdError
from streamcpd.formats.codecs.avro import AvroSchema, avro_library
from streamcpd.formats.codecs.libraries import library
from streamcpd.formats.codecs.protobuf_schemas import ProtobufSchema
from streamcpd.formats.codecs.registry_framing import SchemaId
from streamcpd.formats.refusals import MAX_MESSAGE_BYTES, Refused
from streamcpd.settings.reading import ReadingSettings
from streamcpd.text import printable

TIMEOUT = 5.0  # seconds, for each request
MOST_SCHEMAS = 10_000
MOST_REFERENCES = 100
REFUSAL_LIFE = 30.0  # seconds; by then an unknown id may have reached this replica of the registry
_NOT_FOUND = (40401, 40402, 40403)  # no such subject, version, schema

Schema = AvroSchema | ProtobufSchema | Refused


class RegistryUnavailable(StreamcpdError):
    """The Schema Registry gave no usable answer. Try the same records again later."""


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    def redirect_request(self, *arguments: Any) -> None:
        """Returning no request makes the redirect an error."""


class Registry:
    def __init__(self, settings: ReadingSettings, topic: str | None = None) -> None:
        if not importlib.util.find_spec("grpc_tools"):
            avro_library()  # with neither extra, the start should stop and not the first message
        self._topic = topic
        self._url = str(settings.schema_registry_url)
        self._headers = {"Accept": "application/vnd.schemaregistry.v1+json, application/json"}
        if auth := settings.schema_registry_auth:
            self._headers["Authorization"] = "Basic " + base64.b64encode(auth.encode()).decode()
        try:
            context = ssl.create_default_context(cafile=settings.schema_registry_ca)
        except OSError as error:
            raise SettingsError(
                f"Cannot use schema_registry_ca {settings.schema_registry_ca}: {error}."
            ) from None
        self._opener = urllib.request.build_opener(_NoRedirects, urllib.request.HTTPSHandler(context=context))
        self.schemas: dict[SchemaId, Schema] = {}
        self._tidied = time.monotonic()

    def tidy(self) -> None:
        """Bound the cache, and let refused ids be asked about again."""
        if len(self.schemas) > MOST_SCHEMAS:
            self.schemas = {}
        elif time.monotonic() - self._tidied > REFUSAL_LIFE:
            self.schemas = {
                id: schema for id, schema in self.schemas.items() if not isinstance(schema, Refused)
            }
            self._tidied = time.monotonic()

    def fetch(self, id: SchemaId) -> Schema:
        """Blocks. It changes nothing here, so it can run in a thread."""
        try:
            return self._schema(id)
        except Refused as refused:
            return refused

    def _schema(self, id: SchemaId) -> AvroSchema | ProtobufSchema:
        path, query = f"/schemas/{'ids' if isinstance(id, int) else 'guids'}/{id}", {}
        try:
            answer = self._get(path, f"schema {id}")
        except Refused:
            if not self._topic or not isinstance(id, int):
                raise
            query = {"subject": f"{self._topic}-value"}  # the registry then looks in other contexts too
            answer = self._get(f"{path}?{urllib.parse.urlencode(query)}", f"schema {id}")
        kind, referenced = answer.get("schemaType", "AVRO"), dict[str, tuple[str, str]]()
        if kind == "PROTOBUF":  # a registry that cannot give descriptors gives the text again
            answer = self._get(
                f"{path}?{urllib.parse.urlencode(query | {'format': 'serialized'})}", f"schema {id}"
            )
            self._follow(answer, "&format=serialized", set(), referenced)
            return ProtobufSchema(answer["schema"], dict(referenced.values()))
        if kind != "AVRO":
            raise Refused(
                "invalid_json", f"Schema {id} is {printable(str(kind), 20)}, but the message is not JSON."
            )
        library("fastavro", "avro", "Avro")
        self._follow(answer, "", set(), referenced)
        return AvroSchema(answer["schema"], [text for _, text in referenced.values()])

    def _follow(
        self, answer: dict[str, Any], query: str, begun: set[str], found: dict[str, tuple[str, str]]
    ) -> None:
        """`found` gains the name and text of each schema that this one refers to."""
        try:
            references = answer.get("references") or ()
            wanted = [(str(one["subject"]), int(one["version"]), str(one.get("name"))) for one in references]
        except (KeyError, TypeError, ValueError):
            raise self._unavailable("its list of references is malformed") from None
        for subject, version, name in wanted:
            path = f"/subjects/{urllib.parse.quote(subject, safe='')}/versions/{version}?deleted=true{query}"
            if path not in begun:
                if len(begun) >= MOST_REFERENCES:
                    reason = "invalid_protobuf" if query else "invalid_avro"
                    raise Refused(reason, f"The schema refers to over {MOST_REFERENCES} others.")
                begun.add(path)
                other = self._get(path, f"version {version} of {printable(subject, 100)}")
                self._follow(other, query, begun, found)
                found[path] = name, other["schema"]

    def _get(self, path: str, what: str) -> dict[str, Any]:
        try:
            try:
                response = self._opener.open(
                    urllib.request.Request(self._url + path, None, self._headers), None, TIMEOUT
                )
            except urllib.error.HTTPError as error:
                response = error
            with response:
                status, body = response.status, response.read(MAX_MESSAGE_BYTES)
        except (OSError, ValueError, http.client.HTTPException) as error:
            raise self._unavailable(printable(str(getattr(error, "reason", error)), 200)) from None
        try:
            answer = orjson.loads(body)
        except orjson.JSONDecodeError:
            answer = None
        if isinstance(answer, dict):
            if status == 200 and isinstance(answer.get("schema"), str):
                return answer
            if status == 404 and answer.get("error_code") in _NOT_FOUND:
                raise Refused("unknown_schema", f"The Schema Registry has no {what}.")
        if status in (401, 403):
            raise self._unavailable(f"it refuses access (HTTP {status}). Check schema_registry_auth")
        raise self._unavailable(
            f"it answers HTTP {status} with no schema. If that lasts, check schema_registry_url"
        )

    def _unavailable(self, cause: str) -> RegistryUnavailable:
        return RegistryUnavailable(f"Cannot get a schema from the Schema Registry at {self._url}: {cause}.")
