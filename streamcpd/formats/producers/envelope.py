"""A broker's or a bridge's envelope around a device's message, which it holds as text or base64."""

import base64
import binascii
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from streamcpd.formats.plan.field_names import squeeze, vocabulary
from streamcpd.formats.plan.series_names import value_name
from streamcpd.formats.producers import influx
from streamcpd.formats.producers.entries import Context, Entry, Parsed
from streamcpd.formats.producers.nesting import measurements_in, split
from streamcpd.formats.producers.plain import around, within
from streamcpd.formats.refusals import Refused

_PAYLOADS = vocabulary("payload body message msg data value content raw")
_BASE64_STARTS = ("eyJ", "W3s", "eyA", "ewo")  # of {" and the like


class Opened(NamedTuple):
    outer: dict[str, Any]
    inner: bytes


def may_hold_a_message(name: str, texts: str) -> bool:
    """`texts` are the field's values, each after a line end."""
    if squeeze(name) not in _PAYLOADS:
        return False
    return any(mark in texts for mark in ("{", "[", "=", *(f"\n{start}" for start in _BASE64_STARTS)))


def opened(value: Any) -> Opened | None:
    for name, text in value.items() if type(value) is dict else ():
        if (
            type(text) is str
            and len(name) < 12
            and squeeze(name) in _PAYLOADS
            and (inner := _message_in(text))
        ):
            return Opened({each: item for each, item in value.items() if each != name}, inner)
    return None


def _message_in(text: str) -> bytes | None:
    bare = text.strip()
    if (bare[:1], bare[-1:]) in (("{", "}"), ("[", "]")) or ("=" in text and influx.is_influx_line(text)):
        return text.encode(errors="replace")
    try:
        return base64.b64decode(text, validate=True) if text.startswith(_BASE64_STARTS) else None
    except (binascii.Error, ValueError):
        return None


def entries(message: Opened, context: Context, read: Callable[[bytes], Parsed]) -> Iterator[Entry | Refused]:
    own = split(message.outer)[0]
    outer = Entry(context.format, own)
    if "topic" not in own and measurements_in(own):  # beside a topic, numbers are the broker's
        yield outer
        try:
            inner = list(read(message.inner))
        except Refused:  # it was a remark and no message
            return
    else:
        inner = list(read(message.inner))
    wrapper = around(outer)
    for entry in inner:
        if isinstance(entry, Refused):
            yield entry
        elif entry.series is None:
            joined = within(wrapper, entry.fields, entry.form.namers)
            form = entry.form._replace(namers=joined.form.namers, outer=joined.form.outer + entry.form.outer)
            yield entry._replace(fields=joined.fields, tags={**wrapper.tags, **entry.tags}, form=form)
        else:
            topic = value_name(own.get("topic")) if entry.is_local else ""
            yield entry._replace(
                series=f"{topic}/{entry.series}" if topic else entry.series, tags={**own, **entry.tags}
            )
