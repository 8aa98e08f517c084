"""Kafka records in, readings and refusals out.

A record gives drafts, which depend on that record and the settings alone. `Memory` then settles them.
No bytes make `decode` raise. For speed, plain JSON of one shape is read a column at a time, and other
messages that repeat are read by templates. Whatever is odd there is read one by one, on the plain path.
"""

import dataclasses
import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache, partial
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np
import orjson
from numpy.typing import NDArray

from streamcpd.formats.codecs.packed import flat_packing, load_flat
from streamcpd.formats.codecs.registry_framing import (
    KEY_ID,
    VALUE_ID,
    SchemaId,
    SchemaNeeded,
    framed_key,
    framed_value,
    id_in,
    is_framed,
)
from streamcpd.formats.plan.by_column import as_list, read_columns
from streamcpd.formats.plan.drafts import MARK
from streamcpd.formats.plan.fields import Sampled
from streamcpd.formats.plan.inherited import with_inherited
from streamcpd.formats.plan.memory import Memory
from streamcpd.formats.plan.one_by_one import Key, Rows, Trace
from streamcpd.formats.plan.rules import Rules
from streamcpd.formats.plan.same_shape import FEWEST_ROWS, Columns, by_shape, columns_of
from streamcpd.formats.plan.series_names import key_name, plain_key_names
from streamcpd.formats.producers.entries import Context, Entry
from streamcpd.formats.producers.table import entries_in, entries_of, producer_of
from streamcpd.formats.readings import Readings
from streamcpd.formats.records import (
    PlainRecord,
    Record,
    RecordTable,
    chosen,
    is_blank,
    joined,
    keys_of,
    lengths_of,
    may_have_header,
    offsets_of,
    times_of,
    values_of,
)
from streamcpd.formats.refusals import MAX_MESSAGE_BYTES, Refused, too_many_readings
from streamcpd.formats.reshaping import Decoded, merge, split_fields, without_gaps
from streamcpd.formats.values.times import record_time
from streamcpd.limits import NO_TIME
from streamcpd.settings.reading import ReadingSettings

if TYPE_CHECKING:
    from streamcpd.formats.codecs.registry import Registry
    from streamcpd.formats.templates.reader import TemplateReader

__all__ = ["Decoded", "MessageDecoder", "Record", "SchemaNeeded"]

Places = NDArray[np.int64]

_AS_RELEASED = ("number", "telegraf", "influx", "senml", "collectd")  # all else may now unfold otherwise
TEMPLATES_AFTER = 500  # messages; for fewer, loading the kernels is not worth its time
FEWEST_BY_TEXT = 200  # messages; fewer are parsed sooner than their text is taken apart
_FENCE = int.from_bytes(os.urandom(6))
_NOT_JSON = object()
_JSON_STARTS = b"{[-0123456789 "  # where no sampled message has one, trying JSON on each is a waste


class MessageDecoder:
    def __init__(
        self,
        settings: ReadingSettings,
        memory: Memory | None = None,
        topic: str | None = None,
        sampled: Sampled | None = None,
    ) -> None:
        """For one partition, or with `sampled` for a file."""
        self.memory = memory or Memory()
        self._settings = settings
        self._registry: Registry | None = None
        if settings.schema_registry_url:
            from streamcpd.formats.codecs import registry  # brings HTTP and TLS with it

            self._registry = registry.Registry(settings, topic)
        self._reader = _Reader(Rules(settings, sampled), self._registry)
        self._released = _Reader(Rules(settings, as_released=True), self._registry, as_released=True)
        self.rules = self._reader.rules

    def decode(self, records: Sequence[Record], draft: bool = False) -> Decoded:
        """Offsets must rise. With `draft`, the readings are left for `settle`."""
        decoded = self._reader.read(records)
        if draft:
            return decoded
        drafts = decoded.readings
        readings = self.memory.settle(drafts, self.rules.planner.has_drafts)
        if self.memory.has_inherited and self.rules.planner.has_departed:
            old = self.decode_as_released(records)
            readings = with_inherited(self.memory, old, readings, drafts.series)
        decoded.readings = split_fields(readings) if self._settings.split_fields else readings
        return decoded

    def settle(self, drafts: Readings) -> Readings:
        """The second half of `decode`. The drafts may come from any decoders with the same settings."""
        readings = self.memory.settle(drafts, MARK in "".join(drafts.series))
        return split_fields(readings) if self._settings.split_fields else readings

    def decode_as_released(self, records: Sequence[Record]) -> Readings:
        """With the series and channels of release 0.1, and without split_fields."""
        return without_gaps(self._released.read(records).readings)

    def trace(self, records: Sequence[Record]) -> list[Trace]:
        """How each reading of these records is found. It is slow, and changes nothing."""
        traces: list[Trace] = []
        rows = Rows(self.rules, traces)
        for place, record in enumerate(records):
            with suppress(SchemaNeeded):
                self._reader.read_one(record, place, rows)
        return traces

    async def decode_fetching(self, records: Sequence[Record], draft: bool = False) -> Decoded:
        """`decode`, after fetching the schemas that it needs. May raise `registry.RegistryUnavailable`."""
        if self._registry is None:
            return self.decode(records, draft)
        import asyncio

        self._registry.tidy()
        while True:
            try:
                return self.decode(records, draft)
            except SchemaNeeded as needed:
                for id in needed.ids:  # one by one, so that an outage halfway loses none
                    schema = await asyncio.to_thread(self._registry.fetch, id)
                    self._registry.schemas[id] = schema


class _Reader:
    """Records to drafts."""

    def __init__(self, rules: Rules, registry: "Registry | None", as_released: bool = False) -> None:
        self.rules, self._settings, self._registry = rules, rules.settings, registry
        self._as_released = as_released
        self._templates: TemplateReader | None = None
        self._batch = self._left_over = (
            0  # messages: of the latest batch, and all that columns could not read
        )
        self._templates_come_first = False

    def read(self, records: Sequence[Record]) -> Decoded:
        parts: list[Readings] = []
        odd: Sequence[int] = range(len(records))
        self._batch, ways = len(records), [self._by_columns, self._by_templates]
        for way in reversed(ways) if self._templates_come_first else ways:
            if len(odd) == len(records) >= FEWEST_ROWS:
                found, odd = way(records)
                parts += found
            elif len(odd) >= FEWEST_ROWS:
                (found, left), places = way(chosen(records, list(odd))), np.array(odd)
                parts += [dataclasses.replace(part, offsets=places[part.offsets]) for part in found]
                odd = places[left].tolist()
        rows = Rows(self.rules)
        needed: set[SchemaId] = set()
        for place in odd:
            try:
                self.read_one(records[place], place, rows)
            except SchemaNeeded as missing:
                needed.update(missing.ids)
        if needed:
            raise SchemaNeeded(needed)
        slow = rows.finish() if odd or not parts else Decoded(parts.pop())
        readings = merge([*parts, slow.readings])
        return Decoded(
            self.rules.without_codes(
                dataclasses.replace(readings, offsets=offsets_of(records)[readings.offsets])
            ),
            [refusal._replace(offset=records[refusal.offset].offset) for refusal in slow.refusals],
            [notice._replace(offset=records[notice.offset].offset) for notice in slow.notices],
        )

    def read_one(self, record: Record, place: int, rows: Rows) -> list[Entry | Refused]:
        entries: list[Entry | Refused] = []
        key: Key = record.key
        try:
            data, format = record.value or b"", self._settings.message_format
            frame = id_in(record, VALUE_ID) if getattr(record, "headers", None) else b""
            if len(data) > MAX_MESSAGE_BYTES:
                raise Refused("too_large", f"The message has over {MAX_MESSAGE_BYTES >> 20} MiB.")
            if not data:
                return []
            if frame or format == "registry" or is_framed(data):
                value, encoding = framed_value(data, self._registry, frame)
                key = framed_key(record.key, self._registry, id_in(record, KEY_ID))
                context = Context(self._settings, key, encoding, self._as_released)
                parsed = entries_in(value, context, format.replace("registry", "auto"))
            else:
                parsed = entries_of(data, Context(self._settings, key, "json", self._as_released))
            entries += islice(parsed, self.rules.max_readings + 1)  # keeps what came before a refusal
        except Refused as refused:
            entries.append(refused)
        if len(entries) > self.rules.max_readings:
            entries = [too_many_readings()]
        time = record_time(record.timestamp)
        for entry in entries:
            if isinstance(entry, Refused):
                rows.refuse(place, entry)
            else:
                self.rules.planner.has_departed |= entry.format not in _AS_RELEASED
                rows.add(entry, place, key, time)
        return entries

    def _by_templates(self, records: Sequence[Record]) -> tuple[list[Readings], list[int]]:
        self._left_over += len(records)
        if self._left_over < TEMPLATES_AFTER or (
            self._registry and any(map(_has_schema_headers, may_have_header(records, VALUE_ID, KEY_ID)))
        ):
            return [], list(range(len(records)))
        if self._templates is None:
            from streamcpd.formats.templates import reader

            self._templates = reader.TemplateReader(self.rules, self._plainly, self.rules.is_of_a_worker)
        if self._registry:
            self._templates.layouts.add_schemas(self._registry.schemas)
        keys, values = keys_of(records), values_of(records)
        readings, left = self._templates.read(keys, values, cache(lambda: times_of(records)))
        self._templates_come_first = 2 * len(left) < len(records) and 2 * len(records) > self._batch
        return [readings], left.tolist()

    def _plainly(self, key: bytes, value: bytes, time: int) -> tuple[list[Entry | Refused], Rows]:
        rows, record = (
            Rows(self.rules),
            PlainRecord(0, None if time == NO_TIME else time // 1000, key, value, []),
        )
        return self.read_one(record, 0, rows), rows

    def _by_columns(self, records: Sequence[Record]) -> tuple[list[Readings], list[int]]:
        parts: list[Readings] = []
        odd: list[int] = []
        if (load := self._loader([records[at].value or b"" for at in (0, len(records) // 2, -1)])) is None:
            return parts, list(range(len(records)))
        columns = self._columns_by_text(records) if load is _load_all else None
        values = [] if columns else load(values_of(records))
        if columns := columns or self._columns(values):
            self._read_shape(columns, records, np.arange(len(records)), parts, odd)
            return parts, sorted(odd)
        for group in by_shape(values):
            if len(group) >= FEWEST_ROWS and (columns := self._columns([values[place] for place in group])):
                self._read_shape(columns, chosen(records, group), np.array(group), parts, odd)
            else:
                odd += group
        return parts, sorted(odd)

    def _columns_by_text(self, records: Sequence[Record]) -> Columns | None:
        if not isinstance(records, RecordTable) or len(records) < FEWEST_BY_TEXT:
            return None
        from streamcpd.formats.same_text import columns_in  # only a worker has tables, and loads Numba anyway

        return columns_in(records) if self._columns(_load_each(values_of(records[:1]))) else None

    def _loader(self, sample: list[bytes]) -> Callable[[Sequence[bytes]], list[Any]] | None:
        """What turns messages like these into values. It gives None or the like for those that it cannot."""
        format = self._settings.message_format
        if self._settings.readings_field:
            return None
        if format in ("auto", "json") and any(data[:1] in _JSON_STARTS for data in sample):
            return _load_all
        packing = flat_packing(sample[0], format)
        return partial(load_flat, packing) if packing and not self._as_released else None

    def _columns(self, values: Sequence[Any]) -> Columns | None:
        # The other JSON formats are known by their shape, so the first value speaks for all.
        is_plain = self._settings.message_format == "json" or producer_of(values[0]) == "json"
        return columns_of(values) if is_plain else None

    def _read_shape(
        self,
        columns: Columns,
        records: Sequence[Record],
        places: Places,
        parts: list[Readings],
        odd: list[int],
    ) -> None:
        raw_keys = keys_of(records)
        keys = plain_key_names(raw_keys)
        unlike: Sequence[int] = ()
        if keys is None and not is_blank(raw_keys):
            names = {key: _name_or_nothing(key) for key in set(raw_keys)}
            keys = list(map(names.__getitem__, raw_keys))
            unlike = [row for row, key in enumerate(keys) if not key]
        if unlike:
            odd += places[unlike].tolist()
            rest = [row for row, key in enumerate(keys or ()) if key]
            if rest:
                lists = {name: as_list(column) for name, column in columns.items()}
                columns = {name: [cells[row] for row in rest] for name, cells in lists.items()}
                self._read_shape(columns, chosen(records, rest), places[rest], parts, odd)
            return
        readings, left = read_columns(self.rules, columns, places, keys, lambda: times_of(records))
        parts.append(readings)
        odd += places[left].tolist()


def _has_schema_headers(record: Record) -> bool:
    return bool(id_in(record, VALUE_ID) or id_in(record, KEY_ID))


def _load_all(messages: Sequence[bytes]) -> list[Any]:
    """Parsing them as one array saves a call for each. A secret number between them proves where they end."""
    with suppress(orjson.JSONDecodeError):
        if len(text := joined(messages, b",%d," % _FENCE)) <= MAX_MESSAGE_BYTES:
            items = orjson.loads(b"[%b]" % text)
            if len(items) == 2 * len(messages) - 1 and items[1::2] == [_FENCE] * (len(messages) - 1):
                return items[::2]  # type: ignore[no-any-return]
    return _load_each(messages)


def _load_each(messages: Sequence[bytes]) -> list[Any]:
    if lengths_of(messages).max() > MAX_MESSAGE_BYTES:
        messages = [message if len(message) <= MAX_MESSAGE_BYTES else b"" for message in messages]
    values: list[Any] = []
    loading = map(orjson.loads, messages)
    while len(values) < len(messages):
        try:
            values.extend(loading)  # keeps what it got before an error, and goes on after it
        except orjson.JSONDecodeError:
            values.append(_NOT_JSON)
    return values


def _name_or_nothing(key: bytes | None) -> str:
    try:
        return key_name(key) or ""
    except Refused:
        return ""
