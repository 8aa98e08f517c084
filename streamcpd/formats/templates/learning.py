"""Makes a template by asking the plain path.

A *probe* is the message with a number of its own in each hole. Where those numbers come out shows which
hole feeds which channel or time. The template must then also give what the message itself gives.
"""

import math
import re
import struct
import uuid
from collections.abc import Callable, Iterator
from itertools import count
from typing import Any, NamedTuple

from streamcpd.formats.plan.measures import RADIO
from streamcpd.formats.plan.one_by_one import Rows
from streamcpd.formats.plan.rules import Rules
from streamcpd.formats.producers.entries import Entry
from streamcpd.formats.readings import Channel
from streamcpd.formats.refusals import Refused
from streamcpd.formats.templates import holes as h
from streamcpd.formats.values.numbers import to_number
from streamcpd.formats.values.times import spell_time
from streamcpd.limits import MIN_TIME

RECORD_TIME, CONSTANT = -1, -1  # in place of a hole
_MOST_FAMILIES = 200
_WORD = re.compile(rb"([A-Za-z0-9]+)")
_SECOND = 1_000_000
_PROBED_AT = 1_700_000_000  # seconds; the record's timestamp, with the holes' times just after it


class Hole(NamedTuple):
    start: int
    end: int
    whole: int
    number: float
    sort: int
    role: int
    spelling: int


class Result(NamedTuple):
    """What the plain path gives for a message that it finds no fault with."""

    readings: list[tuple[str, int, list[tuple[Channel, float]]]]  # series, time and values
    rivals: list[int]  # times among which the record's timestamp chooses
    steering: set[float | None]  # the numbers that were judged as times or as flags
    skips_unread: bool  # its producer is the one that does not look at UNREAD holes


class Template(NamedTuple):
    readings: list[tuple[str, int, list[tuple[Channel, int, float]]]]  # holes for times and values; constants
    times_compete: bool


Read = Callable[[bytes, bytes, int], tuple[list[Entry | Refused], Rows]]  # from a key, a value and a time


class Message(NamedTuple):
    key: bytes
    value: bytes
    time: int  # the record's
    holes: list[Hole]
    times: list[int]  # what each hole says as a time


class Learner:
    def __init__(self, rules: Rules, read: Read) -> None:
        self._rules, self._read_plainly = rules, read
        self._takes_siblings = not rules.planner.series_fields  # which can put a watched number in a name
        self._probed: dict[tuple[Any, ...], Template] = {}  # by `_family`

    def template(self, message: Message, is_loose: bool) -> Template | None:
        """With `is_loose`, the vague holes must not matter."""
        if b"BIRTH" in message.key:  # of Sparkplug, and too rare to be worth it
            return None
        real = self._read(message.key, message.value, message.time)
        has_unread = is_loose and any(hole.spelling == h.UNREAD for hole in message.holes)
        if real is None or (has_unread and not real.skips_unread):
            return None
        if any(math.isnan(x) for _, _, values in real.readings for _, x in values):
            return None
        family = _family(message, real, is_loose) if self._takes_siblings else None
        if family and (sibling := self._probed.get(family)):
            pairs = zip(real.readings, sibling.readings, strict=True)
            template = Template([(own[0], *its[1:]) for own, its in pairs], sibling.times_compete)
            if _filled(template, message) == real.readings:
                return template
        probed = self._by_probing(message, real, is_loose)
        if probed is None or _filled(probed, message) != real.readings:
            return None
        if family and len(self._probed) < _MOST_FAMILIES:
            self._probed[family] = probed
        return probed

    def _read(self, key: bytes, value: bytes, time: int) -> Result | None:
        parsed, rows = self._read_plainly(key, value, time)
        if (readings := rows.sound_readings()) is None:
            return None
        result, steering = Result(readings, [], set(), bool(parsed)), []
        for entry in parsed:
            assert isinstance(entry, Entry)
            plan = self._rules.plan(entry)
            has_own_time = entry.series is not None and self._rules.settings.time_field is None
            if plan.clock and not has_own_time:
                return None
            judged = [
                *plan.flags,
                *(() if has_own_time else plan.times),
                plan.if_time and plan.if_time.doubtful,
            ]
            steering += [entry.time, *(entry.fields[name] for name in judged if name)]
            if plan.times_compete and not has_own_time:
                result.rivals.extend(self._rules.times.one(entry.fields[name]) for name in plan.times)
            if result.skips_unread and (entry.format != "lorawan" or RADIO not in plan.left_out.values()):
                result = result._replace(skips_unread=False)  # with nothing else, radio is watched
        result.steering.update(map(to_number, steering))
        return result

    def _by_probing(self, message: Message, real: Result, is_loose: bool) -> Template | None:
        key, value, _, holes, _ = message
        taken = {x for _, _, values in real.readings for _, x in values} | {hole.number for hole in holes}
        key = str(uuid.uuid4()).encode() if is_loose and is_uuid(key) else key
        templates = []
        # A producer may take the latest of several times, which shows if they are also tried in reverse.
        for order in (1, -1) if any(hole.sort >> 8 for hole in holes) else (1,):
            try:
                probe, numbers, moments = _probe(value, holes, taken, order, is_loose)
            except OverflowError:
                return None
            probed = self._read(key, probe, _PROBED_AT * _SECOND)
            if probed and any(holes[numbers[x]].sort != h.SMALL for x in numbers.keys() & probed.steering):
                return None
            templates.append(probed and _template(probed, numbers, moments))
        return templates[0] if templates[0] == templates[-1] else None


def _family(message: Message, real: Result, is_loose: bool) -> tuple[Any, ...] | None:
    """The skeleton without the words of its series' names, so that one probe serves a whole fleet."""
    value, holes = message.value, message.holes
    if is_loose and (is_uuid(message.key) or any(hole.role == h.VAGUE for hole in holes)):
        return None
    own = set(_WORD.findall(" ".join(series for series, _, _ in real.readings).encode()))
    starts, ends = [0, *(hole.end for hole in holes)], [*(hole.start for hole in holes), len(value)]
    skeleton = b"\xff".join(value[start:end] for start, end in zip(starts, ends, strict=True))
    rest = b"\xfe".join([word for word in _WORD.split(skeleton) if word not in own])
    channels = [tuple(channel for channel, _ in values) for _, _, values in real.readings]
    return (rest, *(hole[-3:] for hole in holes), *channels)


def _filled(template: Template, message: Message) -> list[tuple[str, int, list[tuple[Channel, float]]]]:
    return [
        (
            series,
            message.time if time == RECORD_TIME else message.times[time],
            [(channel, x if hole == CONSTANT else message.holes[hole].number) for channel, hole, x in cells],
        )
        for series, time, cells in template.readings
    ]


def is_uuid(key: bytes) -> bool:
    bare = key.replace(b"-", b"")
    return (
        len(key) == 36
        and len(bare) == 32
        and key[8:24:5] == b"----"
        and not bare.lower().strip(b"0123456789abcdef")
    )


def _template(probed: Result, numbers: dict[float, int], times: dict[int, int]) -> Template | None:
    if any(time >= MIN_TIME and time not in times for time in probed.rivals):
        return None
    readings = []
    for series, time, values in probed.readings:
        if time not in times:
            return None
        cells = [(channel, numbers.get(x, CONSTANT), 0.0 if x in numbers else x) for channel, x in values]
        readings.append((series, times[time], cells))
    return Template(readings, bool(probed.rivals))


def _probe(
    value: bytes, holes: list[Hole], taken: set[float], order: int, is_loose: bool
) -> tuple[bytes, dict[float, int], dict[int, int]]:
    """Also the hole of each of its numbers and times."""
    numbers: dict[float, int] = {}
    times = {_PROBED_AT * _SECOND: RECORD_TIME}
    small, large = _unused(3, taken), _unused(1_000_003, taken)
    pieces, at = [], 0
    for place, hole in enumerate(holes):
        before, old = value[at : hole.start], value[hole.start : hole.end]
        if hole.role == h.TIME:
            seconds = _PROBED_AT + 500 + 7 * order * (hole.sort >> 8)
            times.setdefault(seconds * _SECOND, place)
            new = _spelt_time(seconds, hole, len(old))
            before = before[:-1] + bytes([2 * len(new)]) if hole.spelling == h.AVRO_TEXT else before
        elif hole.role == h.VALUE:
            number: float = next(small if hole.spelling in (h.VARINT, h.ZIGZAG) else large)
            number += 0.5 if hole.spelling in (h.DECIMAL, h.DOUBLE, h.FLOAT) else 0
            numbers[number] = place
            new = _spelt(number, hole.spelling, len(old))
        else:
            new = _another(old, hole.spelling) if is_loose and hole.role == h.VAGUE else old
        pieces += [before, new]
        at = hole.end
    return b"".join([*pieces, value[at:]]), numbers, times


def _unused(first: int, taken: set[float]) -> Iterator[int]:
    return (number for number in count(first) if number not in taken and number + 0.5 not in taken)


def _another(old: bytes, spelling: int) -> bytes:
    if spelling == h.WHOLE:
        return old[:-1] + (b"2" if old.endswith(b"1") else b"1")
    return str(uuid.uuid4()).encode() if spelling == h.UUID else b"null"


def _spelt_time(seconds: int, hole: Hole, width: int) -> bytes:
    """In the unit that the hole's own digits show."""
    if hole.spelling in (h.TEXT, h.AVRO_TEXT):
        return spell_time(seconds * _SECOND).encode()
    number = seconds * 10 ** max((hole.sort & 0xFF) - 10, 0)
    return b"%d.0" % number if hole.spelling == h.DECIMAL else _spelt(number, hole.spelling, width)


def _spelt(number: Any, spelling: int, width: int) -> bytes:
    """A binary number keeps its width, as the lengths around it count on that."""
    if spelling in (h.DECIMAL, h.WHOLE):
        return str(number).encode()
    if spelling in (h.DOUBLE, h.FLOAT, h.FIXED64):
        return struct.pack({h.DOUBLE: "<d", h.FLOAT: "<f", h.FIXED64: "<q"}[spelling], number)
    bits = 2 * number if spelling == h.ZIGZAG else number
    if bits >> 7 * width:
        raise OverflowError
    return bytes(bits >> 7 * place & 0x7F | 0x80 * (place < width - 1) for place in range(width))
