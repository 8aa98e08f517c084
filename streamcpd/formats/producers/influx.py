"""InfluxDB line protocol. A bad line is refused alone; the lines around it are read.

Every pattern is possessive and each scan ends at the next line end or quote, so time is linear.
"""

import re
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

from streamcpd.formats.producers.entries import Context, Entry, series_name
from streamcpd.formats.refusals import MAX_FIELDS, Refused, quoted

_NAME = r"(?:[^\\,= \n]|\\.)++"
_START = re.compile(rf"((?:[^\\, \n]|\\.)++)((?:,{_NAME}=(?:[^\\, \n]|\\.)++)*+) ++(?={_NAME}=)")
_TAG = re.compile(rf",({_NAME})=((?:[^\\,]|\\.)++)")
_FIELD = re.compile(rf'({_NAME})=(?:"((?:[^"\\]|\\(?s:.))*+)"|([^\s,"]++))(,?)')
_END = re.compile(r"(?: ++(-?[0-9]{1,19}))?[ \t\r]*+(?:\n|\Z)")
_SKIPPED = re.compile(r"(?:\s++|#.*+)*+")
_NUMBER = re.compile(r"(-?[0-9]++)i|([0-9]++)u|([-+]?(?:[0-9]++\.?+[0-9]*+|\.[0-9]++)(?:[eE][-+]?[0-9]++)?)")
_ESCAPE = re.compile(r"\\([,= \\])")
_LONGEST_REMEMBERED = 200
_SWITCHES = dict.fromkeys(["t", "T", "true", "True", "TRUE"], True) | dict.fromkeys(
    ["f", "F", "false", "False", "FALSE"], False
)


def looks_like_influx(text: str) -> bool:
    return _START.match(text, _next_line(text, 0)) is not None


def matches(text: str) -> bool:
    """The first line may be the bad one."""
    return "=" in text and (is_influx_line(text) or any(map(is_influx_line, text.split("\n", 9)[1:9])))


def is_influx_line(text: str) -> bool:
    return isinstance(next(_entries(text), None), Entry)


def entries(text: str, context: Context) -> Iterator[Entry | Refused]:
    return _entries(text)


def _entries(text: str) -> Iterator[Entry | Refused]:
    at = 0
    while (at := _next_line(text, at)) < len(text):
        try:
            entry, at = _line(text, at)
        except ValueError as error:
            end = text.find("\n", at) % (len(text) + 1)
            yield Refused("invalid_influx", f"Not InfluxDB line protocol ({error}): {quoted(text[at:end])}.")
            at = end
        else:
            yield entry


def _next_line(text: str, at: int) -> int:
    return _SKIPPED.match(text, at).end()  # type: ignore[union-attr]  # it matches nothing too


def _line(text: str, at: int) -> tuple[Entry, int]:
    start = _START.match(text, at)
    if not start:
        raise ValueError("expected a name, tags, a space and field=value")
    series, tags = (_series if len(start[0]) > _LONGEST_REMEMBERED else _known_series)(start[1], start[2])
    tags = tags.copy()
    fields: dict[str, Any] = {}
    at, more = start.end(), ","
    while more:
        field = _FIELD.match(text, at)
        if not field or len(fields) >= MAX_FIELDS:
            raise ValueError("too many fields" if field else "expected field=value")
        name, string, value, more = field.groups()
        if value is None:  # the format says that it is text, even if it spells a number
            tags.setdefault(_plain(name), string)
        else:
            fields[_plain(name)] = _value(value)
        at = field.end()
    end = _END.match(text, at)
    if not end:
        raise ValueError("only a whole-number timestamp may follow the fields")
    return Entry("influx", fields, series, end[1] and int(end[1]), tags, is_local=not start[2]), end.end()


def _series(measurement: str, tag_text: str) -> tuple[str, dict[str, str]]:
    tags = {_plain(name): _plain(value) for name, value in _TAG.findall(tag_text)}
    return series_name(_plain(measurement), tags), tags


_known_series = lru_cache(16_384)(_series)


def _value(text: str) -> float | bool:
    if number := _NUMBER.fullmatch(text):
        return float(number[1] or number[2] or number[3])
    if text in _SWITCHES:
        return _SWITCHES[text]
    if text.lstrip("+-").lower() in ("nan", "inf", "infinity"):  # not allowed, but scripts write them
        return float("nan")
    raise ValueError(f"{quoted(text, 20)} is not a number, a boolean or quoted text")


def _plain(text: str) -> str:
    return _ESCAPE.sub(r"\1", text) if "\\" in text else text
