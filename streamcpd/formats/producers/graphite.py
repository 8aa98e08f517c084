"""Graphite's plaintext protocol: a path, with or without tags, a value and a time on each line."""

import re
from collections.abc import Iterator

from streamcpd.formats.plan.fields import Form
from streamcpd.formats.producers.entries import Context, Entry
from streamcpd.formats.refusals import Refused, quoted
from streamcpd.formats.values.numbers import to_number

_LINE = re.compile(
    r"(?=[^\s,;]*?[^\W\d])([^\s;]++)((?:;[^\s;=]++=[^\s;]++)*+)"
    r"[ \t]++(\S++)[ \t]++(\d{9,}+(?:\.\d++)?|-1|N)\s*+"
)


def matches(text: str) -> bool:
    return any(map(_entry, text.split("\n", 9)[:9]))


def entries(text: str, context: Context) -> Iterator[Entry | Refused]:
    for line in filter(str.strip, text.split("\n")):
        if not line.startswith("#"):
            yield _entry(line) or Refused(
                "invalid_graphite", f"Not a path, a number and a time: {quoted(line)}."
            )


def _entry(line: str) -> Entry | None:
    match = _LINE.fullmatch(line.lstrip())
    if not match or to_number(match[3]) is None:
        return None
    path, tags = match[1], dict(tag.split("=", 1) for tag in match[2].split(";")[1:])
    series = ";".join([path, *(f"{name}={tags[name]}" for name in sorted(tags))])
    time = None if match[4] in ("-1", "N") else match[4]
    return Entry(
        "graphite", {"value": match[3]}, series, time, tags | {"name": path}, form=Form(subject=path)
    )
