"""The safety net: signs in the readings of one series that the rules have misread it."""

import math
import re
import shlex
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise
from statistics import fmean, median
from typing import Any, NamedTuple

from streamcpd.formats.plan.drafts import MARK, home_name, shown
from streamcpd.formats.plan.field_names import Role, vocabulary, words_in
from streamcpd.formats.plan.fields import NOT_ASKED_FOR
from streamcpd.formats.plan.identity import KEY_TOKEN, THE_KEY
from streamcpd.formats.plan.measures import KINDS_OF_HOUSEKEEPING, is_radio_part
from streamcpd.formats.plan.one_by_one import NOT_A_NUMBER, THE_FORMAT, THE_RECORD, Trace, key_text
from streamcpd.formats.plan.series_names import value_name
from streamcpd.formats.producers.entries import name_role
from streamcpd.formats.readings import Channel
from streamcpd.formats.refusals import quoted
from streamcpd.formats.values.numbers import to_number
from streamcpd.limits import NO_TIME
from streamcpd.text import printable

FEWEST_READINGS = 24
FEWEST_TURNS = 8  # from one value of a field to another; fewer may be real changes
LEVELS_APART = 5  # times the usual step between two readings with the same value
MOST_FIELDS, MOST_CHANNELS = 40, 12  # that are tried
SAME_TIME = "tells apart readings that have the same time"
STUCK_FOR = 60_000_000  # microseconds of record timestamps

# These follow the level of a single sensor.
_STATES = vocabulary(
    "status state mode alarm alert severity level quality result on running active error label"
)
_HOLDS_A_FRACTION = re.compile(r"[\[{].*\d\.\d", re.DOTALL)


class Finding(NamedTuple):
    kind: str  # plan, or a warning: mixed_series, series_churn, numbers_dropped or time_stuck
    text: str


class Splitter(NamedTuple):
    field: str
    sign: str  # what shows it, as the end of a sentence
    takes_turns: bool  # in nearly every reading


def findings_in(traces: Sequence[Trace]) -> Iterator[Finding]:
    """The traces are of one series, in order."""
    if len(traces) < FEWEST_READINGS:
        return
    series = quoted(home_name(traces[0].series))
    if found := splitter_of(traces):
        what = "the key" if found.field == KEY_TOKEN else f"the field {quoted(found.field)}"
        cure = setting("series_field", [*naming_fields(traces[0]), found.field])
        yield Finding(
            "mixed_series",
            f"The series {series} seems to mix several sensors, so their changes may go unseen: {what} "
            f"{found.sign}. If it names sensors, set {cure}.",
        )
    for text in (*_unwatched(traces), *_gaps(traces), *_falling_counters(traces)):
        yield Finding("numbers_dropped", f"In the series {series}, {text}")
    stamps = [trace.record_time for trace in traces]
    if (
        traces[0].time_by not in ("", THE_RECORD)
        and len({trace.time for trace in traces}) == 1
        and min(stamps) != NO_TIME
        and max(stamps) - min(stamps) > STUCK_FOR
    ):
        yield Finding(
            "time_stuck",
            f"In the series {series}, the time from {quoted(traces[0].time_by)} stands still while the "
            "records' timestamps go on. Set time_field to another field, or to none.",
        )


def setting(name: str, values: Sequence[str]) -> str:
    return printable(f"{name}={shlex.quote(','.join(values))}", 400)


def naming_fields(trace: Trace) -> list[str]:
    """What series_field would have to be, to tell series apart as they are now."""
    names = [KEY_TOKEN if name == THE_KEY else name for name in trace.series_by if name != THE_FORMAT]
    if THE_FORMAT in trace.series_by:
        names += [f"{tag}?" for tag, text in trace.entry.tags.items() if value_name(text) in trace.series]
    return names


def cells_of(traces: Sequence[Trace]) -> dict[str, list[str]]:
    """The fields that could name sensors, likeliest first, each with its values."""
    first = traces[0]
    rows = [
        {**trace.entry.tags, **trace.entry.fields, KEY_TOKEN: key_text(trace.key, "")} for trace in traces
    ]
    ranked: list[tuple[float, int, str, list[Any]]] = []
    for name in list(rows[0] | rows[-1])[:1000]:
        is_idle = first.left_out.get(name) in KINDS_OF_HOUSEKEEPING or is_radio_part(name.rpartition(".")[0])
        if (
            is_idle
            or name_role(name) in (Role.TIME, Role.LABEL)
            or _STATES.intersection(words_in(name[-60:])[-1:])
        ):
            continue
        column = [row.get(name) for row in rows]
        numbers = [to_number(cell) for cell in column[:FEWEST_READINGS] if cell is not None]
        if type(column[0]) is not bool and not any(number and number % 1 for number in numbers):
            rank = 2 * (None not in numbers) + (name in first.watched) + 0.5 * (name == KEY_TOKEN)
            ranked.append((rank, len(ranked), name, column))
    return {name: list(map(value_name, column)) for *_, name, column in sorted(ranked)[:MOST_FIELDS]}


def splitter_of(traces: Sequence[Trace]) -> Splitter | None:
    channels = Counter(channel for trace in traces for channel in trace.values).most_common(MOST_CHANNELS)
    for name, cells in cells_of(traces).items():
        if not 1 < len(set(cells)) <= len(cells) - FEWEST_READINGS / 2:
            continue
        is_watched = name in traces[0].watched
        turns = sum(a != b for a, b in pairwise(cells)) / len(cells)
        if is_watched and (turns < 0.3 or len(set(cells)) > len(cells) / 4):  # a measurement in whole numbers
            continue
        for channel, _ in channels:
            rows = [
                (cell, t.values[channel])
                for cell, t in zip(cells, traces, strict=True)
                if channel in t.values
            ]
            if shown(channel).name != name and _has_levels(rows, is_watched):
                return Splitter(
                    name, f"splits {quoted(shown(channel).name)} into distinct levels", turns >= 0.8
                )
        if channels and _tells_repeats_apart(traces, cells, channels[0][0]):
            return Splitter(name, SAME_TIME, turns >= 0.8)
    return None


def _has_levels(rows: list[tuple[str, float]], needs_noise: bool) -> bool:
    """Whether values jump as the field changes, and carry on from where they were when it comes back."""
    last: dict[str, float] = {}
    within, across = [], []
    for (before, earlier), (cell, value) in pairwise(rows):
        last[before] = earlier
        if cell != before and cell in last:
            across.append(abs(value - earlier))
            within.append(abs(value - last[cell]))
    if len(across) < FEWEST_TURNS:
        return False
    usual = fmean(sorted(within)[: len(within) * 9 // 10])
    if needs_noise:  # or it is only the same measurement in other units
        return median(within) > 0 and median(across) > 3 * LEVELS_APART * usual
    # Where many sensors share a level, only some turns cross between levels.
    return (
        median(across) > LEVELS_APART * usual
        or sorted(across)[len(across) * 3 // 4] > 2 * LEVELS_APART * usual > 0
    )


def _tells_repeats_apart(traces: Sequence[Trace], cells: list[str], channel: Channel) -> bool:
    rows = [
        (trace.time, cell)
        for trace, cell in zip(traces, cells, strict=True)
        if channel in trace.values and trace.time_by not in ("", THE_RECORD)
    ]
    times = len({time for time, _ in rows})
    is_steady = len({cell for _, cell in rows}) <= 2 * len(rows) / max(times, 1)
    return FEWEST_TURNS <= times <= 0.6 * len(rows) and len(set(rows)) >= 0.98 * len(rows) and is_steady


def _unwatched(traces: Sequence[Trace]) -> Iterator[str]:
    columns: dict[tuple[str, str], list[Any]] = defaultdict(list)
    for trace in traces[:100]:
        for name, why in trace.left_out.items():
            if why not in (NOT_ASKED_FOR, *KINDS_OF_HOUSEKEEPING) and name in trace.entry.fields:
                columns[name, why].append(trace.entry.fields[name])
    for (name, why), cells in columns.items():
        if len(cells) < FEWEST_READINGS / 2 or len(set(map(str, cells))) < 4 or type(cells[0]) is bool:
            continue
        numbers = [x for cell in cells if (x := to_number(cell, True)) is not None and math.isfinite(x)]
        steps = [b - a for a, b in pairwise(numbers)]
        wanders = min(sum(step < 0 for step in steps), sum(step > 0 for step in steps)) > len(cells) / 5
        if wanders and (why == NOT_A_NUMBER or any(x % 1 and abs(x) < 1e8 for x in numbers)):
            taken_for = "text" if why == NOT_A_NUMBER else why
            yield (
                f"{quoted(name)} holds numbers such as {quoted(cells[0])}, but is taken for {taken_for}. "
                f"To watch it, set {setting('fields', ['*', name])}."
            )
        elif why == NOT_A_NUMBER and all(
            type(cell) is str and _HOLDS_A_FRACTION.match(cell) for cell in cells
        ):
            cure = setting("readings_field", [name])
            yield f"the numbers in the text of {quoted(name)} are not read. Set {cure}."


def _gaps(traces: Sequence[Trace]) -> Iterator[str]:
    lost = Counter(name for trace in traces for name in trace.flagged)
    for name, count in lost.most_common(1):
        if count >= 0.9 * len(traces):
            yield (
                f"{quoted(name)} is flagged as bad or holds a missing-value code in {count} of {len(traces)} "
                "readings, which count as gaps. Check the sensor, or set missing_values=none."
            )


def _falling_counters(traces: Sequence[Trace]) -> Iterator[str]:
    for channel in [each for each in traces[-1].values if each.is_counter and MARK not in each.name][
        :MOST_CHANNELS
    ]:
        steps = [b - a for a, b in pairwise(t.values[channel] for t in traces if channel in t.values)]
        if sum(step < 0 for step in steps) > max(len(steps) / 4, FEWEST_TURNS):
            yield (
                f"{quoted(channel.name)} is watched as a counter, but often falls, and each fall is "
                "passed over as a reset. If it is no counter, set counters to none and those that are."
            )
