"""Kafka records in, readings and refusals out.

What a record gives depends on that record and the settings alone, never on its batch or on earlier
records. No bytes make `decode` raise. Plain JSON of one shape is read a column at a time, for speed;
all else, and whatever is odd there, goes through `rows`.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
import orjson
from numpy.typing import NDArray

from streamcpd.formats.codecs.registry_framing import SchemaNeeded, framed_key, framed_value, is_framed
from streamcpd.formats.plan.by_column import read_columns
from streamcpd.formats.plan.memory import Memory
from streamcpd.formats.plan.one_by_one import Key, Rows, Rules, Sources
from streamcpd.formats.plan.same_shape import FEWEST_ROWS, Columns, by_shape, columns_of
from streamcpd.formats.plan.series_names import key_name, plain_key_names
from streamcpd.formats.producers.table import entries_in, entries_of, json_format
from streamcpd.formats.readings import Readings
from streamcpd.formats.refusals import MAX_MESSAGE_BYTES, Refused
from streamcpd.formats.reshaping import Decoded, merge, split_fields
from streamcpd.formats.values.times import record_time
from streamcpd.limits import MAX_TIME, NO_TIME
from streamcpd.settings.reading import ReadingSettings

__all__ = ["Decoded", "MessageDecoder", "Record", "SchemaNeeded"]

Places = NDArray[np.int64]

_NOT_JSON = object()
_JSON_STARTS = b"{[-0123456789 "  # where no sampled message has one, trying JSON on each is a waste


class Record(Protocol):
    @property
    def key(self) -> bytes | None: ...
    @property
    def value(self) -> bytes | None: ...
    @property
    def timestamp(self) -> int | None: ...
    @property
    def offset(self) -> int: ...


class MessageDecoder:
    def __init__(self, settings: ReadingSettings, memory: Memory | None = None) -> None:
        self.memory = memory or Memory()
        self._settings, self._rules = settings, Rules(settings)
        self._registry = None
        if settings.schema_registry_url:
            from streamcpd.formats.codecs.registry import Registry  # brings HTTP and TLS with it

            self._registry = Registry(settings)

    def decode(
        self, records: Sequence[Record], sources: list[Sources] | None = None, draft: bool = False
    ) -> Decoded:
        """Offsets must rise. `sources`, if given, gains where each series and time came from, at a cost."""
        parts: list[Readings] = []
        odd: list[int] = []
        if (
            sources is None
            and len(records) >= FEWEST_ROWS
            and self._settings.message_format in ("auto", "json")
            and any((records[at].value or b"")[:1] in _JSON_STARTS for at in (0, len(records) // 2, -1))
        ):
            self._read_quickly(records, parts, odd)
            odd.sort()
        else:
            odd += range(len(records))
        rows = Rows(self._rules, sources)
        needed: set[int] = set()
        for place in odd:
            try:
                self._read_one(records[place], place, rows)
            except SchemaNeeded as missing:
                needed.update(missing.ids)
        if needed:
            raise SchemaNeeded(needed)
        slow = rows.finish() if odd or not parts else Decoded(parts.pop())
        readings = merge([*parts, slow.readings])
        readings = dataclasses.replace(readings, offsets=_offsets(records)[readings.offsets])
        return Decoded(
            readings if draft else self.settle(readings, False),
            [refusal._replace(offset=records[refusal.offset].offset) for refusal in slow.refusals],
            [notice._replace(offset=records[notice.offset].offset) for notice in slow.notices],
        )

    def settle(self, drafts: Readings, has_draft_series: bool = True) -> Readings:
        """The second half of `decode`, for readings that were decoded as drafts."""
        readings = self.memory.settle(drafts, has_draft_series)
        return split_fields(readings) if self._settings.split_fields else readings

    async def decode_fetching(
        self, records: Sequence[Record], sources: list[Sources] | None = None, draft: bool = False
    ) -> Decoded:
        """`decode`, after fetching the schemas that it needs. May raise `registry.RegistryUnavailable`."""
        if self._registry is None:
            return self.decode(records, sources, draft)
        import asyncio

        self._registry.tidy()
        while True:
            try:
                return self.decode(records, sources, draft)
            except SchemaNeeded as needed:
                if sources:
                    sources.clear()
                for id in needed.ids:  # one by one, so that an outage halfway loses none
                    schema = await asyncio.to_thread(self._registry.fetch, id)
                    self._registry.schemas[id] = schema

    def _read_one(self, record: Record, place: int, rows: Rows) -> None:
        data, settings = record.value, self._settings
        if not data:
            return
        time = record_time(record.timestamp)
        key: Key = record.key
        try:
            if len(data) > MAX_MESSAGE_BYTES:
                raise Refused("too_large", f"The message has over {MAX_MESSAGE_BYTES >> 20} MiB.")
            if settings.message_format == "registry" or is_framed(data):
                value, format = framed_value(data, self._registry)
                key = framed_key(record.key, self._registry)
                inner = settings.message_format.replace("registry", "auto")
                inner = json_format(value) if inner == "auto" else inner
                entries = entries_in(value, settings, format if inner == "json" else inner)
            else:
                entries = entries_of(data, settings)
            for entry in entries:
                if isinstance(entry, Refused):
                    rows.refuse(place, entry)
                else:
                    rows.add(entry, place, key, time)
        except Refused as refused:
            rows.refuse(place, refused)

    def _read_quickly(self, records: Sequence[Record], parts: list[Readings], odd: list[int]) -> None:
        values = _load_all([record.value for record in records])
        if columns := self._columns(values):
            self._read_shape(columns, records, np.arange(len(records)), parts, odd)
            return
        for group in by_shape(values):
            if len(group) >= FEWEST_ROWS and (columns := self._columns([values[place] for place in group])):
                self._read_shape(columns, [records[place] for place in group], np.array(group), parts, odd)
            else:
                odd += group

    def _columns(self, values: Sequence[Any]) -> Columns | None:
        # The other JSON formats are known by their shape, so the first value speaks for all.
        is_plain = self._settings.message_format == "json" or json_format(values[0]) == "json"
        return columns_of(values) if is_plain else None

    def _read_shape(
        self,
        columns: Columns,
        records: Sequence[Record],
        places: Places,
        parts: list[Readings],
        odd: list[int],
    ) -> None:
        raw_keys = [record.key for record in records]
        keys = plain_key_names(raw_keys)
        unlike: Sequence[int] = ()
        if keys is None and any(raw_keys):
            names = {key: _name_or_nothing(key) for key in set(raw_keys)}
            keys = list(map(names.__getitem__, raw_keys))
            unlike = [row for row, key in enumerate(keys) if not key]
        if unlike:
            odd += places[unlike].tolist()
            rest = [row for row, key in enumerate(keys or ()) if key]
            if rest:
                columns = {name: [column[row] for row in rest] for name, column in columns.items()}
                self._read_shape(columns, [records[row] for row in rest], places[rest], parts, odd)
            return
        readings, left = read_columns(self._rules, columns, places, keys, lambda: _record_times(records))
        parts.append(readings)
        odd += places[left].tolist()


def _load_all(messages: list[Any]) -> list[Any]:
    try:
        longest = max(map(len, messages))
    except TypeError:
        longest = max(map(len, filter(None, messages)), default=0)
    if longest > MAX_MESSAGE_BYTES:
        messages = [
            message if message and len(message) <= MAX_MESSAGE_BYTES else None for message in messages
        ]
    values: list[Any] = []
    loading = map(orjson.loads, messages)
    while len(values) < len(messages):
        try:
            values.extend(loading)  # keeps what it got before an error, and goes on after it
        except orjson.JSONDecodeError:
            values.append(_NOT_JSON)
    return values


def _offsets(records: Sequence[Record]) -> NDArray[np.int64]:
    if records and records[-1].offset - records[0].offset == len(records) - 1:
        return np.arange(records[0].offset, records[-1].offset + 1, dtype=np.int64)
    return np.fromiter([record.offset for record in records], np.int64, len(records))


def _name_or_nothing(key: bytes | None) -> str:
    try:
        return key_name(key) or ""
    except Refused:
        return ""


def _record_times(records: Sequence[Record]) -> NDArray[np.int64]:
    stamps = [record.timestamp for record in records]
    try:
        millis = np.fromiter(stamps, np.int64, len(stamps))
    except TypeError:
        return np.fromiter(map(record_time, stamps), np.int64, len(stamps))
    return np.where((millis >= 0) & (millis <= MAX_TIME // 1000), millis * 1000, NO_TIME)
