"""Parquet files, a batch of rows at a time."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain
from typing import Any

import numpy as np

from streamcpd.errors import InputError
from streamcpd.formats.files.chunks import locate, read_chunk
from streamcpd.formats.files.layout import check_names, table_layout
from streamcpd.formats.files.streams import Stream
from streamcpd.formats.plan.by_column import as_list
from streamcpd.formats.plan.column_kinds import SAMPLE_ROWS
from streamcpd.formats.plan.sample import refine
from streamcpd.formats.refusals import MAX_DEPTH
from streamcpd.formats.reshaping import Decoded
from streamcpd.formats.values.coded import Coded
from streamcpd.formats.values.numbers import Column
from streamcpd.limits import MAX_CHANNELS
from streamcpd.settings.reading import ReadingSettings

MAGIC = b"PAR1"
_CELLS_A_BATCH = 200_000


class ParquetFile:
    def __init__(self, stream: Stream, settings: ReadingSettings) -> None:
        import pyarrow
        from pyarrow import parquet

        self._arrow, self._is_utc = pyarrow, settings.timezone == "UTC"
        with self._damage():
            file = parquet.ParquetFile(stream.seekable(), buffer_size=1 << 20, pre_buffer=False)
            rows = max(256, _CELLS_A_BATCH // max(1, file.metadata.num_columns))
            batches = file.iter_batches(rows, use_threads=False)
            first = next(batches, None)
            if first is None or not first.num_rows:
                raise InputError("It has no rows.")
            sample = {
                name: as_list(cells) for name, cells in self._columns(first.slice(0, SAMPLE_ROWS)).items()
            }
        self._batches = chain([first], batches)
        self.rows, self.rows_read = int(file.metadata.num_rows), 0
        check_names(settings, sample)
        notes: list[str] = []
        refined = refine(settings, sample, list, notes)
        self._rules, self.findings = refined.rules, refined.findings
        self.layout = table_layout("Parquet", self._rules, sample, refined.traces, notes)

    def __iter__(self) -> Iterator[Decoded]:
        while True:
            with self._damage():
                if (batch := next(self._batches, None)) is None:
                    return
                columns = self._columns(batch)
            offsets = self.rows_read + np.arange(batch.num_rows)
            self.rows_read += batch.num_rows
            if batch.num_rows:
                yield locate(read_chunk(self._rules, columns, offsets), lambda offset: f"Row {offset + 1}")

    @contextmanager
    def _damage(self) -> Iterator[None]:
        try:
            yield
        except (self._arrow.ArrowException, OSError, OverflowError, UnicodeError) as error:
            raise InputError(f"It is not a Parquet file that can be read: {str(error).strip()}") from None

    def _columns(self, batch: Any) -> dict[str, Column]:
        named = zip(batch.schema.names, batch.columns, strict=True)
        return dict(chain.from_iterable(self._flat(name, array, 1) for name, array in named))

    def _flat(self, name: str, array: Any, depth: int) -> Iterator[tuple[str, Column]]:
        arrow, types, kind = self._arrow, self._arrow.types, array.type
        if depth > MAX_DEPTH:
            raise InputError(f"Its columns nest more than {MAX_DEPTH} levels deep.")
        if types.is_dictionary(kind):
            yield from self._flat(name, array.dictionary_decode(), depth)
        elif types.is_struct(kind):
            for field, child in zip(kind, array.flatten(), strict=True):
                yield from self._flat(f"{name}.{field.name}", child, depth + 1)
        elif types.is_list(kind) or types.is_large_list(kind) or types.is_fixed_size_list(kind):
            vectors = [vector or () for vector in array.to_pylist()]
            if (width := max(map(len, vectors))) > MAX_CHANNELS:
                yield name, [f"a list of up to {width} items"] * len(vectors)
                return
            for place in range(width):
                items = [vector[place] if place < len(vector) else None for vector in vectors]
                yield from self._flat(f"{name}.{place}", arrow.array(items, kind.value_type), depth + 1)
        elif (types.is_string(kind) or types.is_large_string(kind)) and not array.null_count:
            coded = array.dictionary_encode()
            yield name, Coded(coded.indices.to_numpy(), coded.dictionary.to_pylist)
        elif types.is_timestamp(kind) and kind.tz and not self._is_utc:  # as text, which no setting shifts
            utc = (
                array.cast(arrow.timestamp(kind.unit)).to_numpy(zero_copy_only=False).astype("datetime64[us]")
            )
            yield name, np.where(np.isnat(utc), "", np.datetime_as_string(utc, timezone="UTC")).tolist()
        elif types.is_decimal(kind):
            yield name, array.cast(arrow.string()).to_pylist()
        elif (
            types.is_floating(kind)
            or types.is_timestamp(kind)
            or (types.is_integer(kind) and not array.null_count)
        ):
            yield name, array.to_numpy(zero_copy_only=False)
        else:
            yield name, array.to_pylist()
