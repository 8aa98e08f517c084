"""A reading plan in words, for the worker's log, `inspect` and `detect`."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from streamcpd.formats.plan.drafts import shown
from streamcpd.formats.plan.one_by_one import Trace
from streamcpd.formats.refusals import listed
from streamcpd.text import printable

Line = tuple[str, str]  # a title, and text that is safe to print


@dataclass
class Layout:
    format: str
    series: tuple[str, ...] = ()  # what names it; nothing for a single series
    time: str | None = None
    channels: tuple[str, ...] = ()
    left_out: dict[str, str] = field(default_factory=dict)  # field: why it is not watched
    notes: list[str] = field(default_factory=list)
    counters: tuple[str, ...] = ()  # channels that are watched as rates, unless they keep falling

    def describe(self) -> list[Line]:
        return [
            ("format", printable(self.format)),
            ("series", listed(self.series) or "one, as nothing names any"),
            ("time", printable(self.time or "none", 130)),
            ("channels", listed(self.channels) or "none"),
            *([("as rates", listed(self.counters))] if self.counters else []),
            *_not_watched(self.left_out),
            *(("note", note) for note in self.notes),
        ]

    def sentence(self) -> str:
        return " ".join(f"{title.capitalize()}: {text}." for title, text in self.describe())


def layout_of(traces: Sequence[Trace]) -> Layout:
    read = [trace for trace in traces if trace.series]
    channels = [each for each in map(shown, dict.fromkeys(c for t in read for c in t.values)) if each.name]
    watched = {name for trace in read for name in (*trace.watched, *trace.series_by)}
    return Layout(
        _shares(trace.entry.format for trace in traces),
        tuple(dict.fromkeys(name for trace in read for name in trace.series_by)),
        _shares(trace.time_by for trace in read if trace.time_by) or None,
        tuple(dict.fromkeys(channel.name for channel in channels)),
        {name: why for trace in traces for name, why in trace.left_out.items() if name not in watched},
        counters=tuple(dict.fromkeys(channel.name for channel in channels if channel.is_counter)),
    )


def _shares(texts: Iterable[str]) -> str:
    counts = Counter(texts)
    return "; ".join(
        text + f" ({count:,} readings)" * (len(counts) > 1) for text, count in counts.most_common(8)
    )


def _not_watched(left_out: Mapping[str, str]) -> list[Line]:
    """Numbers first, as they are what a user may miss."""
    names = sorted(
        left_out, key=lambda name: (left_out[name] in ("not a number", "text", "an id", "a time"), name)
    )
    whys = [f"{printable(name, 36)} ({left_out[name]})" for name in names]
    return [("not watched", listed(whys, 20))] if whys else []
