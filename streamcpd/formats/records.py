"""Kafka records, either as a list of objects or as a table of places in the bytes that they came in.

An object for each record costs more than parsing its JSON, so the fast paths ask for whole columns through
the functions here. Both forms give the same answers.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, Protocol, overload

import numpy as np
from numpy.typing import NDArray

from streamcpd.formats.values.times import record_time
from streamcpd.limits import MAX_TIME, NO_TIME

Integers = NDArray[np.int64]
Headers = list[tuple[str, bytes | None]]

# A table's columns. A key or value is a start and a length, which is -1 for null.
OFFSET, TIMESTAMP, KEY, VALUE, HEADERS, COLUMNS = 0, 1, 2, 4, 6, 7
NO_HEADERS = -1
SPARE = bytes(16)  # ends a buffer, as kernels read whole words


class Record(Protocol):
    @property
    def key(self) -> bytes | None: ...
    @property
    def value(self) -> bytes | None: ...
    @property
    def timestamp(self) -> int | None: ...
    @property
    def offset(self) -> int: ...


class PlainRecord(NamedTuple):
    offset: int
    timestamp: int | None
    key: bytes | None
    value: bytes | None
    headers: Headers


class RecordTable(Sequence[PlainRecord]):
    """`data` ends with SPARE."""

    def __init__(self, data: bytes, rows: Integers, headers_at: Callable[[bytes, int], Headers]) -> None:
        self.data, self.rows, self._headers_at = data, rows, headers_at

    def __len__(self) -> int:
        return len(self.rows)

    @overload
    def __getitem__(self, place: int) -> PlainRecord: ...
    @overload
    def __getitem__(self, place: slice | list[int]) -> "RecordTable": ...
    def __getitem__(self, place: int | slice | list[int]) -> "PlainRecord | RecordTable":
        if isinstance(place, slice | list):
            return RecordTable(self.data, self.rows[place], self._headers_at)
        return self._record(self.rows[place].tolist())

    def __iter__(self) -> Iterator[PlainRecord]:
        return map(self._record, self.rows.tolist())

    def clear(self) -> None:
        self.data, self.rows = b"", self.rows[:0].copy()

    def _record(self, row: list[int]) -> PlainRecord:
        data, (offset, timestamp, key, key_length, value, value_length, headers) = self.data, row
        return PlainRecord(
            offset,
            None if timestamp == -1 else timestamp,
            None if key_length < 0 else data[key : key + key_length],
            None if value_length < 0 else data[value : value + value_length],
            [] if headers == NO_HEADERS else self._headers_at(data, headers),
        )


class _Spans(Sequence[bytes]):
    """The keys or the values of a table."""

    def __init__(self, table: RecordTable, column: int) -> None:
        self.data, self.places = table.data, np.maximum(table.rows[:, column : column + 2], 0)

    def __len__(self) -> int:
        return len(self.places)

    def __getitem__(self, place: Any) -> Any:
        start, length = self.places[place].tolist()
        return self.data[start : start + length]

    def __iter__(self) -> Iterator[bytes]:
        data, starts = self.data, self.places[:, 0]
        slices = map(slice, starts.tolist(), (starts + self.places[:, 1]).tolist())
        return map(data.__getitem__, slices)


def keys_of(records: Sequence[Record]) -> Sequence[bytes]:
    """Null is given as empty, here and in `values_of`."""
    return _Spans(records, KEY) if isinstance(records, RecordTable) else [each.key or b"" for each in records]


def values_of(records: Sequence[Record]) -> Sequence[bytes]:
    if isinstance(records, RecordTable):
        return _Spans(records, VALUE)
    return [each.value or b"" for each in records]


def lengths_of(column: Sequence[bytes]) -> Integers:
    if isinstance(column, _Spans):
        return column.places[:, 1]
    return np.fromiter(map(len, column), np.int64, len(column))


def is_blank(column: Sequence[bytes]) -> bool:
    return not (lengths_of(column).any() if isinstance(column, _Spans) else any(column))


def joined(column: Sequence[bytes], separator: bytes = b"") -> bytes:
    if not isinstance(column, _Spans):
        return separator.join(column)
    from streamcpd.formats.gather import gathered  # only a worker has tables, and loads Numba anyway

    return gathered(column.data, column.places, separator)


def in_one_buffer(keys: Sequence[bytes], values: Sequence[bytes]) -> tuple[bytes, Integers, Integers]:
    """Bytes that end with SPARE, and the start and length of each key, and of each value, in them."""
    if isinstance(keys, _Spans) and isinstance(values, _Spans) and keys.data is values.data:
        return values.data, keys.places, values.places
    lengths = np.concatenate([lengths_of(keys), lengths_of(values)])
    places = np.column_stack([np.cumsum(lengths) - lengths, lengths])
    return b"".join([joined(keys), joined(values), SPARE]), places[: len(keys)], places[len(keys) :]


def chosen(records: Sequence[Record], places: list[int]) -> Sequence[Record]:
    return records[places] if isinstance(records, RecordTable) else [records[place] for place in places]


def may_have_header(records: Sequence[Any], *names: str) -> Sequence[Record]:
    """The records with headers, or fewer where it is quick to see that none has one of these names."""
    if isinstance(records, RecordTable):
        places = np.flatnonzero(records.rows[:, HEADERS] != NO_HEADERS).tolist()
        return records[places] if places and any(name.encode() in records.data for name in names) else []
    return [record for record in records if record.headers] if hasattr(records[0], "headers") else []


def offsets_of(records: Sequence[Record]) -> Integers:
    if isinstance(records, RecordTable):
        return records.rows[:, OFFSET]
    if records and records[-1].offset - records[0].offset == len(records) - 1:
        return np.arange(records[0].offset, records[-1].offset + 1, dtype=np.int64)
    return np.fromiter([record.offset for record in records], np.int64, len(records))


def times_of(records: Sequence[Record]) -> Integers:
    """As `record_time` gives them."""
    if isinstance(records, RecordTable):
        millis = records.rows[:, TIMESTAMP]
    else:
        stamps = [record.timestamp for record in records]
        try:
            millis = np.fromiter(stamps, np.int64, len(stamps))
        except TypeError:
            return np.fromiter(map(record_time, stamps), np.int64, len(stamps))
    return np.where((millis >= 0) & (millis <= MAX_TIME // 1000), millis * 1000, NO_TIME)
