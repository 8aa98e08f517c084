"""Where the kernels look for holes: by the names of fields, by Avro schemas and in two Protobuf types.

A number may be a hole only if the rules do no more with it than copy it or leave it out. Whatever they may
branch on must be listed here, or be told by the hole's `sort`.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamcpd.formats.codecs.avro import AvroSchema
from streamcpd.formats.plan import identifying as known
from streamcpd.formats.plan.field_names import Role, squeeze, vocabulary, words_in
from streamcpd.formats.plan.measures import FLAGS
from streamcpd.formats.producers import lorawan
from streamcpd.formats.producers.entries import name_role
from streamcpd.formats.producers.nesting import is_list_of_times
from streamcpd.formats.producers.plain import ITEM_IDS
from streamcpd.formats.templates import holes as h
from streamcpd.settings.reading import ReadingSettings

MOST_NAMES, MOST_QUESTIONS, MOST_SCHEMAS = 30_000, 1000, 64
# fmt: off
_STEERING = vocabulary("""
    status code symbol type datatype flags aggregationtemporality interval scale bver bv bs offsetinnanos
    intvalue longvalue stringvalue source subject pid""")
# fmt: on
_FROZEN = vocabulary("schema resource")
_LONGEST_NAME = 100

_TYPES = {  # of each field: its number, its wire type, and an action or the type of its message
    "Payload": [(1, 0, h.P_TIME), (2, 2, "Metric"), (3, 0, h.P_IDLE)],
    "Metric": [
        *[(3, 0, h.P_TIME), (4, 0, h.P_DATATYPE), (10, 0, h.P_INT32), (11, 0, h.P_INT64)],
        *[(12, 5, h.P_FLOAT), (13, 1, h.P_DOUBLE)],
    ],
    "MetricsData": [(1, 2, "ResourceMetrics")],
    "ResourceMetrics": [(2, 2, "ScopeMetrics")],
    "ScopeMetrics": [(2, 2, "OTLP metric")],
    "OTLP metric": [(5, 2, "Numbers"), (7, 2, "Numbers"), (9, 2, "Histogram")],
    "Numbers": [(1, 2, "NumberDataPoint")],
    "Histogram": [(1, 2, "HistogramDataPoint")],
    "NumberDataPoint": [(2, 1, h.P_IDLE), (3, 1, h.P_TIME), (4, 1, h.P_DOUBLE), (6, 1, h.P_FIXED64)],
    "HistogramDataPoint": [
        *[(2, 1, h.P_IDLE), (3, 1, h.P_TIME), (4, 1, h.P_IDLE), (5, 1, h.P_DOUBLE), (6, 2, h.P_IDLE)],
        *[(11, 1, h.P_DOUBLE), (12, 1, h.P_DOUBLE)],
    ],
}  # an idle number is a hole like any other, but unsigned


def _protobuf_table() -> NDArray[np.int64]:
    table = np.full((len(_TYPES), 128), h.P_FIXED, np.int64)
    for row, fields in enumerate(_TYPES.values()):
        for number, wire, action in fields:  # type: ignore[attr-defined]
            is_message = isinstance(action, str)
            table[row, number << 3 | wire] = (
                h.P_MESSAGE + list(_TYPES).index(action) if is_message else action
            )
    return table


PROTOBUF = _protobuf_table()


class Layouts:
    def __init__(self, settings: ReadingSettings) -> None:
        self._settings = settings
        self.names, self._count = np.zeros((1 << 16, 2), np.int64), 0
        self.avro_starts, self.avro_steps = np.zeros((0, 2), np.int64), np.zeros((0, 2), np.int64)
        self._schemas: set[int] = set()
        self.usual_holes = 0  # in a batch

    def questions(self) -> NDArray[np.int64]:
        """Room for the kernel to ask about names."""
        return np.zeros((1 + min(MOST_QUESTIONS, MOST_NAMES - self._count), 3), np.int64)

    def answer(self, data: bytes, asked: NDArray[np.int64]) -> bool:
        """Whether there was a question."""
        for start, end, place in asked[1 : 1 + asked[0, 0]].tolist():
            self.names[place, 1] = self._class_of(data[start:end].decode(errors="replace"))
        self._count += int(asked[0, 0])
        return bool(asked[0, 0])

    def add_schemas(self, schemas: Mapping[int | str, object]) -> None:
        for id in schemas.keys() - self._schemas if len(self.avro_starts) < MOST_SCHEMAS else ():
            if isinstance(id, int) and isinstance(schema := schemas[id], AvroSchema):
                self._schemas.add(id)
                try:
                    steps = [*self._steps(schema.parsed, "value", schema.named), (h.A_END, 0)]
                except LookupError:  # an array, a map or a union of records
                    continue
                if len(steps) <= h.MOST_HOLES:
                    self.avro_starts = np.vstack([self.avro_starts, [(id, len(self.avro_steps))]])
                    self.avro_steps = np.vstack([self.avro_steps, steps])

    def _class_of(self, name: str) -> int:
        if len(name) > _LONGEST_NAME or "\\" in name:
            return h.FIXED
        settings, short, role = self._settings, squeeze(name.rpartition(".")[2]), name_role(name)
        if settings.time_field and short == squeeze(settings.time_field.rpartition(".")[2]):
            return h.CLOCK
        if any(short == squeeze(each.rpartition(".")[2]) for each in settings.series_field):
            return h.FIXED
        if name in lorawan.UNREAD or name == lorawan.UNREAD_TEXT:
            is_named = (
                settings.fields or settings.series_field or settings.time_field or settings.readings_field
            )
            return h.NUMBER if is_named else h.SKIPPED if name in lorawan.UNREAD else h.SKIPPED_TEXT
        if short in _FROZEN or known.is_label_map(name):
            return h.FROZEN
        if role is Role.TIME or is_list_of_times(name) or name in ("bt", "timeUnixNano"):
            return h.CLOCK
        if (
            role is Role.MAYBE_TIME
            or name in ("origin", "clock")
            or {"ts", "time", "utc"}.intersection(words_in(name)[-1:])
        ):
            return h.MAYBE_CLOCK
        if name == "id":
            return h.ID
        steers = short in _STEERING or short in ITEM_IDS or FLAGS.intersection([short, *words_in(name)[-1:]])
        may_name = known.tells(name) is not None and known.is_spelt_as_id(name)
        if steers or may_name or known.addresses_in([name, "value"]) or role not in (Role.CHANNEL, Role.ID):
            return h.FIXED
        return h.WEIGHED if name == "values" else h.NUMBER  # collectd's totals are whole

    def _steps(self, schema: Any, name: str, named: Mapping[str, Any]) -> Iterator[tuple[int, int]]:
        schema = named.get(schema, {"type": schema}) if isinstance(schema, str) else schema
        if isinstance(schema, list):
            branches = [list(self._steps(branch, name, named)) for branch in schema]
            if any(len(branch) != 1 for branch in branches):
                raise LookupError
            yield from [(h.A_UNION, len(branches)), *(branch[0] for branch in branches)]
        elif (type := schema["type"]) == "record":
            for field in schema["fields"]:
                yield from self._steps(
                    field["type"], "id" if known.is_label_map(name) else field["name"], named
                )
        elif type in ("null", "boolean", "fixed"):
            yield h.A_FIXED, schema.get("size", 0) if type == "fixed" else int(type == "boolean")
        else:
            logical = schema.get("logicalType")
            kind = h.CLOCK if "timestamp" in str(logical) else h.FIXED if logical else self._class_of(name)
            actions = {"bytes": h.A_BYTES, "string": h.A_STRING, "float": h.A_FLOAT, "double": h.A_DOUBLE}
            actions |= dict.fromkeys(["int", "long", "enum"], h.A_LONG)
            yield actions[str(type)], h.FIXED if type == "enum" else kind
