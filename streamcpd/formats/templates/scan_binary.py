"""Kernels that find the holes of Avro and Protobuf. They take and return counts as `scan_text`'s do."""

from typing import Any

import numpy as np

from streamcpd.formats.templates import holes as h
from streamcpd.formats.templates.scan_text import byte_at, inner, put, signed, text_is_a_hole, word_at

_SIGNED_BITS = np.array([0, 8, 16, 32, 64])  # by Sparkplug's datatype
_UNSTATED = -1
_LONGEST_TEXT = 64  # its length takes one byte


@inner
def _varint(data: Any, at: int, end: int) -> tuple[Any, int]:
    """The number and its end, which lies past `end` if it is no number."""
    number = np.uint64(0)
    for shift in range(0, 70, 7):
        if at >= end or (shift == 63 and byte_at(data, at) > 1):
            break
        byte, at = byte_at(data, at), at + 1
        number |= np.uint64(byte & 0x7F) << np.uint64(shift)
        if byte < 0x80:
            return number, at
    return number, end + 1


@inner
def _put_float(data: Any, at: int, size: int, hole: Any) -> None:
    put(hole, at, at + size, h.VALUE, h.DOUBLE if size == 8 else h.FLOAT)
    word = word_at(data, at)
    hole["number"] = np.uint64(word).view(np.float64) if size == 8 else np.uint32(word).view(np.float32)


@inner
def _put_whole(hole: Any, start: int, end: int, spelling: int, whole: int, is_time: bool) -> bool:
    put(hole, start, end, h.TIME if is_time else h.VALUE, spelling)
    hole["whole"], hole["number"] = whole, whole
    while is_time and whole > 0:
        hole["sort"], whole = hole["sort"] + 1, whole // 10
    return not is_time or bool(hole["number"] >= h.LEAST_TIME)


@inner
def scan_avro(data: Any, at: int, end: int, holes: Any, count: int, steps: Any, step: int) -> int:
    """A step is its kind, and the class of its field or a size."""
    while at <= end and steps[step, 0] != h.A_END:
        chosen, step = step, step + 1
        if steps[chosen, 0] == h.A_UNION:
            branch, at = _varint(data, at, end)
            if at > end or branch & np.uint64(1) or branch >= np.uint64(2 * steps[chosen, 1]):
                return h.FAILED
            chosen, step = step + signed(branch) // 2, step + steps[chosen, 1]
        action, kind, start, hole = steps[chosen, 0], steps[chosen, 1], at, holes[count]
        if action == h.A_FIXED:
            at += kind
        elif action in (h.A_FLOAT, h.A_DOUBLE):
            at += 4 if action == h.A_FLOAT else 8
            _put_float(data, start, at - start, hole)
            is_small = abs(hole["number"]) < h.LEAST_TIME
            if kind == h.CLOCK or (kind == h.MAYBE_CLOCK and not is_small):
                hole["role"], hole["whole"] = h.TIME, signed(word_at(data, start))
                hole["sort"] = 10 if hole["number"] < 1e10 else 13
                count += action == h.A_DOUBLE and not is_small
            else:
                hole["sort"] = h.SMALL * (kind == h.MAYBE_CLOCK)
                count += kind in (h.NUMBER, h.WEIGHED, h.MAYBE_CLOCK)
        else:
            bits, at = _varint(data, at, end)
            whole = signed(bits >> np.uint64(1)) ^ -signed(bits & np.uint64(1))
            if at > end or (action != h.A_LONG and not 0 <= whole <= end - at):
                return h.FAILED
            if action == h.A_LONG:
                is_time = kind == h.CLOCK or (kind == h.MAYBE_CLOCK and whole >= h.LEAST_TIME)
                is_hole = _put_whole(hole, start, at, h.ZIGZAG, whole, is_time)
                hole["sort"] |= h.SMALL * (kind == h.MAYBE_CLOCK and not is_time)
                count += is_hole and kind in (h.NUMBER, h.WEIGHED, h.CLOCK, h.MAYBE_CLOCK)
                continue
            is_short = action == h.A_STRING and whole < _LONGEST_TEXT and at == start + 1
            start, at = at, at + whole
            if (
                is_short
                and text_is_a_hole(data, start, at, kind, hole)
                and hole["spelling"] in (h.TEXT, h.UUID)
            ):
                hole["spelling"] = h.AVRO_TEXT if hole["spelling"] == h.TEXT else h.UUID
                count += 1
    return count if at == end else h.FAILED


@inner
def _sparkplug_integer(number: Any, size: int, datatype: int) -> float:
    """As `producers.sparkplug` reads it."""
    number = number & np.uint64(0xFFFFFFFF) if size == 32 else number
    bits = size if datatype == _UNSTATED else _SIGNED_BITS[datatype] if datatype < len(_SIGNED_BITS) else 0
    return float(signed(number << np.uint64(64 - bits)) >> (64 - bits)) if bits else float(number)


@inner
def scan_protobuf(
    data: Any, at: int, end: int, holes: Any, count: int, fields: Any, kind: int, stack: Any
) -> int:
    """`fields` has a row for each type of message, with an action for each tag."""
    depth, limit, datatype, has_integer = 0, count + h.MOST_HOLES, _UNSTATED, False
    while count < limit:
        while at == end and depth:
            depth -= 1
            kind, end = stack[depth, 0], stack[depth, 1]
        if at == end:
            return count
        tag, at = _varint(data, at, end)
        wire, start, hole = signed(tag & np.uint64(7)), at, holes[count]
        action = fields[kind, signed(tag)] if tag < np.uint64(fields.shape[1]) else h.P_FIXED
        if wire in (0, 2):
            number, at = _varint(data, at, end)
        elif wire in (1, 5) and at < end:
            number, at = word_at(data, at), at + (8 if wire == 1 else 4)
        else:
            return h.FAILED
        if at > end or (wire == 2 and number > np.uint64(end - at)):
            return h.FAILED
        if action >= h.P_MESSAGE:
            stack[depth, 0], stack[depth, 1], depth = kind, end, depth + 1
            kind, end, datatype, has_integer = action - h.P_MESSAGE, at + signed(number), _UNSTATED, False
        elif wire == 2:
            put(hole, at, at + signed(number), h.IDLE, h.BYTES)
            count, at = count + (action == h.P_IDLE), hole["end"]
        elif action in (h.P_DOUBLE, h.P_FLOAT):
            _put_float(data, start, at - start, hole)
            count += 1
        elif action in (h.P_INT32, h.P_INT64):
            put(hole, start, at, h.VALUE, h.VARINT)
            hole["number"] = _sparkplug_integer(number, 32 if action == h.P_INT32 else 64, datatype)
            count, has_integer = count + 1, True
        elif action == h.P_DATATYPE:
            if has_integer:
                return h.FAILED
            datatype = signed(number & np.uint64(0xFFFFFFFF))
        elif action != h.P_FIXED:
            spelling, whole = h.FIXED64 if wire == 1 else h.VARINT, signed(number)
            if whole < 0 and action == h.P_IDLE:
                return h.FAILED
            count += _put_whole(hole, start, at, spelling, whole, action == h.P_TIME)
    return h.FAILED
