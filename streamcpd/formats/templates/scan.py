"""Finds the holes of a batch of messages, and digests of their skeletons.

A digest has 64 bits and a random seed: the chance that any two of a million skeletons share one is 3e-8.
"""

import os
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import orjson
from numpy.typing import NDArray

from streamcpd.formats.gather import gathered
from streamcpd.formats.records import in_one_buffer
from streamcpd.formats.templates import holes as h
from streamcpd.formats.templates.layouts import PROTOBUF, Layouts
from streamcpd.formats.templates.scan_binary import scan_avro, scan_protobuf
from streamcpd.formats.templates.scan_text import (
    COMMA,
    LOWER_CASE,
    NEWLINE,
    OPEN_OBJECT,
    byte_at,
    digested,
    inner,
    is_uuid,
    mixed,
    scan_cells,
    scan_json,
    scan_lines,
    signed,
)
from streamcpd.jit import kernel

LARGEST_MESSAGE = 1 << 16
_SEED = np.uint64(int.from_bytes(os.urandom(8)))
_FRAME = 5  # bytes before a value with a schema id
_SPARKPLUG_STARTS, _OTLP_START = (0x08, 0x12), 0x0A

Integers = NDArray[np.int64]


class Scan(NamedTuple):
    data: bytes
    starts: Integers  # of each value in `data`
    holes: NDArray[Any]
    firsts: Integers  # each message's first hole, and then the count of all
    loose: Integers  # digests without the vague holes; 0 for a message that could not be scanned
    strict: Integers

    def joined(self, places: Integers, mark: int) -> bytes:
        """The text of these holes, with the mark between them."""
        starts, ends = self.holes["start"][places], self.holes["end"][places]
        return gathered(self.data, np.column_stack([starts, ends - starts]).astype(np.int64), bytes([mark]))

    def parsed(self, places: Integers) -> Any:
        return orjson.loads(b"[%b]" % self.joined(places, COMMA))

    def texts(self, places: Integers) -> list[str]:
        return self.joined(places, NEWLINE).decode().split("\n")


def scan(keys: Sequence[bytes], values: Sequence[bytes], layouts: Layouts) -> Scan:
    count = len(values)
    text, key_places, places = in_one_buffer(keys, values)
    data = np.frombuffer(text, np.uint8)
    firsts, digests = np.zeros(count + 1, np.int64), np.empty((2, count), np.int64)
    stack, capacity = np.empty((h.MOST_TIMES, 2), np.int64), 4 * count + 2 * h.MOST_HOLES
    while True:
        holes, asked = np.empty(capacity := max(capacity, layouts.usual_holes), h.HOLE), layouts.questions()
        tables = layouts.names, asked, layouts.avro_starts, layouts.avro_steps, PROTOBUF
        has_room = _scan(data, key_places, places, holes, firsts, digests, stack, _SEED, *tables)
        if not layouts.answer(text, asked) and has_room:
            break
        capacity *= 1 if has_room else 4
    layouts.usual_holes = int(firsts[-1]) * 5 // 4 + 2 * h.MOST_HOLES
    found = Scan(text, places[:, 0], holes := holes[: firsts[-1]], firsts, *digests)
    rough = np.flatnonzero(np.isnan(holes["number"]))
    if len(rough := rough[holes["spelling"][rough] <= h.WHOLE]):
        holes["number"][rough] = found.parsed(rough)
    return found


@inner
def _number_the_times(holes: Any, first: int, last: int, seen: Any) -> bool:
    """Readings with one time may be joined, so the skeleton says which times are equal."""
    count = 0
    for place in range(first, last):
        if holes[place]["role"] == h.TIME:
            seen[count, 0], number = holes[place]["whole"], 0
            while seen[number, 0] != seen[count, 0]:
                number += 1
            holes[place]["sort"] |= number << 8
            count += number == count
            if count == len(seen):
                return False
    return True


@kernel(_nrt=False)
def _scan(
    data: Any,
    key_places: Any,
    places: Any,
    holes: Any,
    firsts: Any,
    digests: Any,
    stack: Any,
    seed: Any,
    names: Any,
    asked: Any,
    avro_starts: Any,
    avro_steps: Any,
    protobuf: Any,
) -> bool:
    """A place is a start and a length. False if `holes` is too short."""
    for message in range(len(places)):
        start, end, first = places[message, 0], places[message, 0] + places[message, 1], firsts[message]
        if first + h.MOST_HOLES + 2 > len(holes):
            return False
        lead, last = byte_at(data, start), signed(h.FAILED)
        if not 0 < end - start <= LARGEST_MESSAGE:
            pass
        elif lead == 0 and end - start > _FRAME:
            id = signed(0)
            for at in range(start + 1, start + _FRAME):
                id = id << 8 | byte_at(data, at)
            for schema in range(len(avro_starts)):
                if avro_starts[schema, 0] == id:
                    last = scan_avro(
                        data, start + _FRAME, end, holes, first, avro_steps, avro_starts[schema, 1]
                    )
            if last == h.FAILED and byte_at(data, start + _FRAME) | LOWER_CASE == OPEN_OBJECT:
                last = scan_json(data, start + _FRAME, end, holes, first, names, asked)
        elif lead | LOWER_CASE == OPEN_OBJECT:
            last = scan_json(data, start, end, holes, first, names, asked)
        elif lead in _SPARKPLUG_STARTS or lead == _OTLP_START:
            kind = h.OTLP if lead == _OTLP_START else h.SPARKPLUG
            last = scan_protobuf(data, start, end, holes, first, protobuf, kind, stack)
        elif lead < 0x80:
            last = scan_lines(data, start, end, holes, first, names, asked)
            last = scan_cells(data, start, end, holes, first) if last == h.FAILED else last
        if last <= first or not _number_the_times(holes, first, last, stack):
            firsts[message + 1], digests[0, message], digests[1, message] = first, 0, 0
            continue
        key, key_end = key_places[message, 0], key_places[message, 0] + key_places[message, 1]
        loose, vague = seed, digested(seed, data, key, key_end)
        loose = loose if is_uuid(data, key, key_end) else vague
        for place in range(first, last):
            hole = holes[place]
            sort = signed(hole["sort"]) << 16 | hole["role"] << 8 | hole["spelling"]
            loose, start = mixed(digested(loose, data, start, hole["start"]), sort), hole["end"]
            if hole["role"] == h.VAGUE:
                vague = digested(vague, data, hole["start"], start)
        loose = digested(loose, data, start, end)
        firsts[message + 1], digests[0, message], digests[1, message] = last, loose, mixed(loose, vague)
    return True
