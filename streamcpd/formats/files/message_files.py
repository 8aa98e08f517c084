"""Files of messages: one a line, or the items of a JSON array. Each is read as a record with no key."""

import dataclasses
import json
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain, islice
from typing import Any, NamedTuple

import orjson

from streamcpd.errors import InputError
from streamcpd.formats.codecs.json_text import load_json
from streamcpd.formats.files.chunks import locate
from streamcpd.formats.files.json_tables import rows_in
from streamcpd.formats.files.layout import table_layout
from streamcpd.formats.files.streams import whole_lines
from streamcpd.formats.messages import MessageDecoder
from streamcpd.formats.plan.column_kinds import SAMPLE_ROWS
from streamcpd.formats.plan.description import layout_of
from streamcpd.formats.plan.fields import Form
from streamcpd.formats.plan.findings import setting
from streamcpd.formats.plan.sample import refine
from streamcpd.formats.plan.sample_times import WholeText
from streamcpd.formats.producers import senml
from streamcpd.formats.producers.entries import Context, Entry
from streamcpd.formats.producers.table import entries_of
from streamcpd.formats.refusals import MAX_DEPTH, MAX_MESSAGE_BYTES, Refused
from streamcpd.formats.reshaping import Decoded
from streamcpd.settings.reading import ReadingSettings

_BETWEEN = re.compile(r"(?:[\s,]++|(?:#|//).*+\n)*+")  # comment lines too
_COMMENT = re.compile(r"\n[#/]")
_MOST_SAMPLED_FIELDS = 1000


class Item:
    """A record as the decoder wants it."""

    __slots__ = ("offset", "value")
    key = timestamp = None

    def __init__(self, value: bytes, offset: int) -> None:
        self.value, self.offset = value, offset


class Messages(NamedTuple):
    values: list[bytes]
    numbers: Iterable[int]  # of each line or item, from 1


class MessageFile:
    def __init__(
        self, format: str, unit: str, blocks: Iterator[Messages], settings: ReadingSettings, whole: WholeText
    ) -> None:
        first = next(blocks, None)
        if first is None:
            raise InputError("It holds no readings.")
        self._unit, self._blocks = unit, chain([first], blocks)
        entries, notes = _first_entries(first.values, settings), list[str]()
        sample = _as_table(entries)
        refined = refine(settings, sample, whole, notes, entries)
        self._decoder, self.findings = (
            MessageDecoder(refined.rules.settings, sampled=refined.sampled),
            refined.findings,
        )
        if needed := _changes(settings, refined.rules.settings):
            notes.append(f"A worker makes no guesses from the first rows, so give it {' '.join(needed)}")
        if sample:
            self.layout = table_layout(format, refined.rules, sample, refined.traces, notes)
        else:
            self.layout = dataclasses.replace(seen := layout_of(refined.traces), notes=notes)
            self.layout.format = format if seen.format in ("json", "") else f"{format} ({seen.format})"

    def __iter__(self) -> Iterator[Decoded]:
        offset = 0
        for block in self._blocks:
            yield self._read(block, offset)
            offset += len(block.values)

    def _read(self, block: Messages, first: int) -> Decoded:
        items = list(map(Item, block.values, range(first, first + len(block.values))))
        decoded = self._decoder.decode(items, draft=True)
        numbers = list(block.numbers) if decoded.refusals or decoded.notices else []
        return locate(decoded, lambda offset: f"{self._unit} {numbers[offset - first]}")


def _first_entries(values: list[bytes], settings: ReadingSettings) -> list[Entry]:
    entries: list[Entry] = []
    for value in values[:SAMPLE_ROWS]:
        with suppress(Refused):
            parsed = islice(entries_of(value, Context(settings)), SAMPLE_ROWS - len(entries))
            entries += (item for item in parsed if isinstance(item, Entry))
        if len(entries) >= SAMPLE_ROWS:
            break
    return entries


def _as_table(entries: list[Entry]) -> dict[str, list[Any]]:
    """Empty where the messages' layout says more about them than a table could."""
    names = dict.fromkeys(name for entry in entries for name in entry.fields)
    is_plain = all(entry.series is None and entry.form._replace(outer=0) == Form() for entry in entries)
    if len(names) > _MOST_SAMPLED_FIELDS or not is_plain:
        return {}
    return {name: [entry.fields.get(name) for entry in entries] for name in names}


def _changes(given: ReadingSettings, refined: ReadingSettings) -> list[str]:
    values = {
        name: getattr(refined, name)
        for name in given.names()
        if getattr(refined, name) != getattr(given, name)
    }
    return [setting(name, value if type(value) is tuple else [value]) for name, value in values.items()]


def lines_of(text: Iterable[str]) -> Iterator[Messages]:
    count = 0
    for block in whole_lines(text):
        lines = block.encode(errors="replace").split(b"\n")[:-1]
        numbers = range(count + 1, count + 1 + len(lines))
        count += len(lines)
        filled = list(map(bytes.strip, lines))
        if block.startswith(("#", "//")) or _COMMENT.search(block):
            filled = [b"" if line.startswith((b"#", b"//")) else line for line in filled]
        if all(filled):
            yield Messages(filled, numbers)
        elif any(filled):
            yield Messages(
                list(filter(None, filled)), [n for n, line in zip(numbers, filled, strict=True) if line]
            )


def items_of(text: Iterable[str]) -> Iterator[Messages]:
    """The items of an array, or JSON values one after another however they are indented."""
    scan = json.JSONDecoder(parse_int=len, parse_float=len, strict=False).raw_decode  # only to find each end
    buffer, count, in_array, retry_at = "", 0, False, 0
    for piece in chain(text, [None]):
        buffer += piece or ""
        if (
            piece is not None and len(buffer) < retry_at
        ):  # an unfinished item is scanned anew only as it doubles
            continue
        values, at, problem = [], 0, ""
        while (at := _BETWEEN.match(buffer, at).end()) < len(buffer):  # type: ignore[union-attr]
            if buffer[at] == "[]"[in_array]:
                in_array, at = not in_array, at + 1
                continue
            try:
                end = scan(buffer, at)[1]
            except json.JSONDecodeError as error:
                problem = f"is not valid JSON ({error.msg})"
                break
            except RecursionError:
                problem = f"nests more than {MAX_DEPTH} levels deep"
                break
            if piece is not None and buffer[at] not in "{[" and len(buffer) - end < 3:  # a number may go on
                break
            values.append(buffer[at:end].encode(errors="replace"))
            at = end
        if values:
            yield Messages(values, range(count + 1, count + 1 + len(values)))
        buffer, count = buffer[at:], count + len(values)
        retry_at = min(2 * len(buffer), MAX_MESSAGE_BYTES) if len(buffer) > 4096 else 0
        if len(buffer) > MAX_MESSAGE_BYTES:
            raise InputError(
                f"Item {count + 1} {problem} or is larger than {MAX_MESSAGE_BYTES >> 20} MiB. "
                "Write large files as one array of readings, or as JSON Lines."
            )
        if piece is None and (problem or in_array):
            raise InputError(f"Item {count + 1} {problem or 'is missing: the array is cut short'}.")


def with_senml_bases(blocks: Iterator[Messages]) -> Iterator[Messages]:
    """If the items are the records of one SenML pack, make each a pack with the base fields in force."""
    is_pack: bool | None = None
    bases: dict[str, Any] = {}
    for block in blocks:
        if is_pack is None:
            is_pack = senml.matches(list(map(_loaded, block.values[:20])))
        if is_pack:
            for place, record in enumerate(map(_loaded, block.values)):
                if type(record) is dict:
                    bases |= {label: record[label] for label in senml.BASES if label in record}
                    with suppress(orjson.JSONEncodeError):
                        block.values[place] = orjson.dumps([{"bn": "", "vs": "", **bases, **record}])
        yield block


def with_table_spread(blocks: Iterator[Messages]) -> Iterator[Messages]:
    """If the file is one object that holds a whole table, make each of its rows an item."""
    ahead = list(islice(blocks, 1))
    if ahead and len(ahead[0].values) == 1:
        ahead += islice(blocks, 1)
        if len(ahead) == 1 and (rows := rows_in(_loaded(ahead[0].values[0]))):
            with suppress(orjson.JSONEncodeError):  # nested too deep, which the decoder will say
                ahead = [Messages(list(map(orjson.dumps, rows)), range(1, len(rows) + 1))]
    return chain(ahead, blocks)


def _loaded(value: bytes) -> Any:
    try:
        return load_json(value)
    except Refused:
        return None
