"""Kernels that find the holes of JSON and of lines of text.

They need not check a message's syntax, but only that of its holes: a skeleton gets a template only after
the plain path has read it. Each takes the count of holes so far, and returns the new one or FAILED.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from streamcpd.formats.templates import holes as h
from streamcpd.jit import helper

# Counting references to arrays, or passing seven words for each in a call, would cost more than the work.
inner = helper(_nrt=False, forceinline=True)
signed: Any = np.int64  # in a kernel it is an int like any other

QUOTE, BACKSLASH, COMMA, COLON, SPACE, NEWLINE, EQUALS, MINUS, PLUS, DOT, ZERO = b'"\\,: \n=-+.0'
OPEN_OBJECT, CLOSE_OBJECT, OPEN_LIST, CLOSE_LIST, SEMICOLON, TAB, BAR, RETURN = b"{}[];\t|\r"
LETTER_E, LETTER_I, LETTER_U, LOWER_CASE = *b"eiu", 0x20
_POWERS = 10.0 ** np.arange(23)  # all that a float holds exactly
_LONGEST_NUMBER, _LONGEST_TIME, _LONGEST_UNREAD_NAME = 40, 48, 36


@intrinsic  # type: ignore[untyped-decorator]
def word_at(_: Any, data: Any, at: Any) -> Any:
    """Eight bytes as a little-endian number."""

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        first = context.make_array(data)(context, builder, arguments[0]).data
        place = builder.bitcast(builder.gep(first, [arguments[1]]), ir.IntType(64).as_pointer())
        return builder.load(place, align=1)

    return types.uint64(data, types.int64), emit


@inner
def byte_at(data: Any, at: int) -> Any:
    return signed(data[np.uint64(at)])


@inner
def mixed(digest: Any, word: Any) -> Any:
    digest = (digest ^ np.uint64(word)) * np.uint64(0x9E3779B97F4A7C15)
    digest = (digest ^ (digest >> np.uint64(32))) * np.uint64(0xD6E8FEB86659FD93)
    return digest ^ (digest >> np.uint64(29))


@inner
def digested(digest: Any, data: Any, start: int, end: int) -> Any:
    """`data` has eight spare bytes at its end."""
    if start + 64 <= end:  # four chains, so that the processor need not wait for each product
        a, b, c, d = mixed(digest, 1), mixed(digest, 2), mixed(digest, 3), mixed(digest, 4)
        while start + 32 <= end:
            a, b = mixed(a, word_at(data, start)), mixed(b, word_at(data, start + 8))
            c, d = mixed(c, word_at(data, start + 16)), mixed(d, word_at(data, start + 24))
            start += 32
        digest = mixed(mixed(mixed(mixed(digest, a), b), c), d)
    while start + 8 <= end:
        digest, start = mixed(digest, word_at(data, start)), start + 8
    rest = np.uint64(end - start)
    tail = word_at(data, start) & ((np.uint64(1) << (np.uint64(8) * rest)) - np.uint64(1))
    return mixed(digest, tail | (rest << np.uint64(56)))


@inner
def name_digest(data: Any, start: int, end: int) -> Any:
    return signed(digested(np.uint64(1), data, start, end) >> np.uint64(1))


@inner
def class_of(data: Any, start: int, end: int, names: Any, asked: Any) -> Any:
    """`names` is a hash table of digests and classes. `asked` gets a count, then spans of unknown names."""
    digest = name_digest(data, start, end)
    place = digest & (len(names) - 1)
    while names[place, 1] != h.UNKNOWN and names[place, 0] != digest:
        place = (place + 1) & (len(names) - 1)
    if names[place, 1] == h.UNKNOWN and asked[0, 0] + 1 < len(asked):
        asked[0, 0] += 1
        asked[asked[0, 0], 0], asked[asked[0, 0], 1], asked[asked[0, 0], 2] = start, end, place
        names[place, 0], names[place, 1] = digest, h.FIXED
    return names[place, 1]


@inner
def put(hole: Any, start: int, end: int, role: int, spelling: int) -> None:
    hole["start"], hole["end"], hole["role"], hole["spelling"] = start, end, role, spelling
    hole["sort"] = hole["whole"] = hole["number"] = 0


@inner
def _is_digit(byte: int) -> bool:
    return byte >= ZERO and byte <= ZERO + 9


@inner
def number_end(data: Any, start: int, end: int, hole: Any) -> Any:
    """Reads a number as JSON spells it into `hole`. Returns `start` if there is none."""
    first = at = start + (byte_at(data, start) == MINUS)
    digits, point, power = np.uint64(0), -1, 0
    while at < end:
        byte = byte_at(data, at)
        if _is_digit(byte):
            digits = digits * np.uint64(10) + np.uint64(byte - ZERO)
        elif byte == DOT and point < 0:
            point = at
        else:
            break
        at += 1
    count, before = at - first - (point >= 0), (at if point < 0 else point) - first
    if not before or point == at - 1 or count > _LONGEST_NUMBER or (before > 1 and data[first] == ZERO):
        return start
    is_whole = point < 0 and count <= 19 and digits < np.uint64(1 << 63)
    if at + 1 < end and byte_at(data, at) | LOWER_CASE == LETTER_E:
        sign, is_whole = byte_at(data, at + 1), False
        at = exponent = at + 1 + (sign == MINUS or sign == PLUS)  # noqa: SIM109
        while at < end and at < exponent + 2 and _is_digit(byte_at(data, at)):
            power, at = 10 * power + byte_at(data, at) - ZERO, at + 1
        if at == exponent or (at < end and _is_digit(byte_at(data, at))):
            return start
        power = -power if sign == MINUS else power
    power -= count - before
    if is_whole:
        number = float(digits)
    elif count <= 19 and digits < np.uint64(1 << 53) and abs(power) < len(_POWERS):
        number = float(digits) * _POWERS[power] if power > 0 else float(digits) / _POWERS[-power]
    else:
        number = np.nan
    put(hole, start, at, h.VALUE, h.WHOLE if is_whole else h.DECIMAL)
    hole["number"], hole["sort"] = number if first == start else -number, before
    hole["whole"] = signed(digits) if first == start else -signed(digits)
    return at


@inner
def is_a_hole(hole: Any, kind: int) -> bool:
    """Settles the role of the number that `number_end` has read."""
    digits, number = hole["sort"], hole["number"]
    is_large = not abs(number) < h.LEAST_TIME and digits > 8
    if kind == h.ID:
        hole["role"] = h.VAGUE
        return bool(hole["spelling"] == h.WHOLE and number >= 0)
    if kind == h.CLOCK or (kind == h.MAYBE_CLOCK and is_large):
        hole["role"] = h.TIME
        if hole["spelling"] == h.DECIMAL:  # 17.0 must equal 17, and digits beyond a float's do not count
            hole["whole"] = (
                signed(number) if number % 1 == 0 else -(hole["whole"] ^ hole["end"] - hole["start"])
            )
        return bool(is_large)
    is_whole = kind == h.WEIGHED and number != 0 and number % 1 == 0
    hole["sort"], hole["spelling"] = h.SMALL * (kind == h.MAYBE_CLOCK), h.WHOLE if is_whole else h.DECIMAL
    return kind in (h.NUMBER, h.MAYBE_CLOCK, h.SKIPPED_TEXT) or (kind == h.WEIGHED and number == number)


@inner
def is_uuid(data: Any, start: int, end: int) -> bool:
    if end - start != 36:
        return False
    for place in range(36):
        byte = byte_at(data, start + place)
        is_hex = _is_digit(byte) or 97 <= byte | LOWER_CASE <= 102
        if not (byte == MINUS if place in (8, 13, 18, 23) else is_hex):
            return False
    return True


@inner
def text_is_a_hole(data: Any, start: int, end: int, kind: int, hole: Any) -> bool:
    if start < end and number_end(data, start, end, hole) == end:
        return is_a_hole(hole, kind)
    if is_uuid(data, start, end):
        put(hole, start, end, h.VAGUE, h.UUID)
        return True
    if kind not in (h.CLOCK, h.MAYBE_CLOCK) or not 10 <= end - start <= _LONGEST_TIME:
        return False
    for at in range(start, end):
        byte = byte_at(data, at)
        if byte < SPACE or byte > 126 or byte == BACKSLASH:
            return False
    put(hole, start, end, h.TIME, h.TEXT)
    hole["whole"] = name_digest(data, start, end)
    return _is_digit(byte_at(data, start)) and data[start + 4] == MINUS and data[start + 7] == MINUS


@inner
def _string_end(data: Any, at: int, end: int) -> int:
    """From after the opening quote to the closing one."""
    while at < end and byte_at(data, at) != QUOTE:
        at += 2 if byte_at(data, at) == BACKSLASH else 1
    return at


@inner
def _nesting_end(data: Any, at: int, end: int, longest_name: int) -> int:
    """From an opening bracket to after the one that closes it."""
    depth = length = 0
    while at < end and depth <= h.MOST_LEVELS:
        byte = byte_at(data, at)
        if byte == QUOTE:
            length = _string_end(data, at + 1, end) - at
            at += length
        elif byte == COLON and length > longest_name:
            break
        depth += (byte | LOWER_CASE == OPEN_OBJECT) - (byte | LOWER_CASE == CLOSE_OBJECT)
        at += 1
        if not depth:
            return at
    return h.FAILED


@inner
def _frozen_end(data: Any, at: int, end: int, asked: Any) -> Any:
    """Kafka Connect sends one schema again and again, so `asked` keeps the span of the last long one."""
    known, size = asked[0, 1], asked[0, 2]
    if size and at + size <= end and word_at(data, at + size - 8) == word_at(data, known + size - 8):
        same = 0
        while same + 8 < size and word_at(data, at + same) == word_at(data, known + same):
            same += 8
        if same + 8 >= size:
            return at + size
    stop = _nesting_end(data, at, end, end)
    if stop - at >= 64:
        asked[0, 1], asked[0, 2] = at, stop - at
    return stop


@inner
def scan_json(data: Any, at: int, end: int, holes: Any, count: int, names: Any, asked: Any) -> int:
    kind, lists, depth, limit = h.NUMBER, 0, 0, count + h.MOST_HOLES
    outer = 0  # four bits for each open bracket: the class that holds after it closes
    while at < end and count < limit:
        byte, hole = byte_at(data, at), holes[count]
        if byte == QUOTE:
            start, stop = at + 1, _string_end(data, at + 1, end)
            at = stop + 1
            while at < end and byte_at(data, at) <= SPACE:
                at += 1
            if stop >= end:
                return h.FAILED
            if at < end and byte_at(data, at) == COLON:
                kind, lists = class_of(data, start, stop, names, asked), 0
            elif kind in (h.SKIPPED, h.SKIPPED_TEXT) and stop > start:
                put(hole, start - 1, stop + 1, h.VAGUE, h.UNREAD)
                count += 1
            else:
                count += text_is_a_hole(data, start, stop, kind, hole)
        elif byte | LOWER_CASE == OPEN_OBJECT:
            if kind in (h.FROZEN, h.SKIPPED):
                start = at
                if kind == h.FROZEN:
                    at = _frozen_end(data, at, end, asked)
                else:
                    at = _nesting_end(data, at, end, _LONGEST_UNREAD_NAME)
                if at == h.FAILED:
                    return h.FAILED
                put(hole, start, at, h.VAGUE, h.UNREAD)
                count += kind == h.SKIPPED
                continue
            if depth == h.MOST_LEVELS:
                return h.FAILED
            outer, depth, at = outer << 4 | kind, depth + 1, at + 1
            lists += byte == OPEN_LIST
            kind = h.MAYBE_CLOCK if lists > 1 else kind  # pairs of a time and a value
        elif byte | LOWER_CASE == CLOSE_OBJECT:
            kind, outer, depth, at = outer & 15, outer >> 4, depth - 1, at + 1
        elif _is_digit(byte) or byte == MINUS:
            stop = number_end(data, at, end, hole)
            if stop == at:  # or the rest of it would be taken for a number
                return h.FAILED
            count, at = count + is_a_hole(hole, kind), stop
        else:
            at += 1
    return count if at >= end else h.FAILED


@inner
def _word_end(data: Any, at: int, end: int, mark: int) -> int:
    while at < end and byte_at(data, at) > SPACE and byte_at(data, at) != mark:
        at += 2 if byte_at(data, at) == BACKSLASH else 1
    return min(at, end)


@inner
def scan_lines(data: Any, at: int, end: int, holes: Any, count: int, names: Any, asked: Any) -> int:
    """InfluxDB's and Graphite's: a name, then fields or a number, then perhaps a time."""
    limit = count + h.MOST_HOLES - 2
    while at < end:
        at = _word_end(data, at, end, SPACE)
        if at == end or byte_at(data, at) != SPACE:
            return h.FAILED
        while True:
            start, stop = at + 1, _word_end(data, at + 1, end, EQUALS)
            if count >= limit or start >= stop:
                return h.FAILED
            if stop == end or byte_at(data, stop) != EQUALS:
                at = number_end(data, start, stop, holes[count])
                if at != stop:
                    return h.FAILED
                count += is_a_hole(holes[count], h.NUMBER)
                break
            kind, start, hole = class_of(data, start, stop, names, asked), stop + 1, holes[count]
            if start < end and byte_at(data, start) == QUOTE:
                at = min(_string_end(data, start + 1, end) + 1, end)
            else:
                at = _word_end(data, start, end, COMMA)
                last, stop = byte_at(data, at - 1), number_end(data, start, at, hole)
                is_signed_right = last == LETTER_I or (last == LETTER_U and data[start] != MINUS)
                is_whole = stop == at - 1 and hole["spelling"] == h.WHOLE and is_signed_right
                if stop > start and (stop == at or is_whole) and is_a_hole(hole, kind):
                    hole["spelling"] = h.WHOLE if is_whole else hole["spelling"]
                    count += 1
            if at == end or byte_at(data, at) != COMMA:
                break
        if at + 1 < end and byte_at(data, at) == SPACE:
            start, at = at + 1, number_end(data, at + 1, end, holes[count])
            count += at > start and is_a_hole(holes[count], h.CLOCK)
        if at < end and byte_at(data, at) != NEWLINE and byte_at(data, at) != RETURN:
            return h.FAILED
        while at < end and byte_at(data, at) <= SPACE:
            at += 1
    return count


@inner
def scan_cells(data: Any, at: int, end: int, holes: Any, count: int) -> int:
    """A row of CSV. Whether a number has a point decides if later text names the sensor."""
    limit = count + h.MOST_HOLES
    while at < end and count < limit:
        start, has_point = at, False
        while at < end and byte_at(data, at) not in (COMMA, SEMICOLON, TAB, BAR):
            byte = byte_at(data, at)
            if byte == QUOTE or (byte < SPACE and at < end - 2):  # in a second line, a header may name ids
                return h.FAILED
            has_point |= byte == DOT
            at += 1
        stop, at = at, at + 1
        while start < stop and byte_at(data, start) <= SPACE:
            start += 1
        while start < stop and byte_at(data, stop - 1) <= SPACE:
            stop -= 1
        if text_is_a_hole(data, start, stop, h.MAYBE_CLOCK, holes[count]):
            if holes[count]["role"] == h.VALUE and not has_point:
                holes[count]["spelling"] = h.WHOLE
            count += 1
    return count if at >= end else h.FAILED
