"""What only a look at a file's first rows can tell. The rows are then read by the same rules as messages.

A guess becomes a setting where it can, so that a worker can be given the same one.
"""

import dataclasses
from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

from streamcpd.formats.plan.column_kinds import Sample, mostly
from streamcpd.formats.plan.field_names import MAY_BE_THE_VALUE, Role, meaning_of, squeeze
from streamcpd.formats.plan.fields import Plan, Sampled
from streamcpd.formats.plan.findings import SAME_TIME, Finding, findings_in, naming_fields, splitter_of
from streamcpd.formats.plan.identifying import Tells, tells
from streamcpd.formats.plan.identity import Guess
from streamcpd.formats.plan.measures import KINDS_OF_HOUSEKEEPING
from streamcpd.formats.plan.one_by_one import Rows, Trace
from streamcpd.formats.plan.rules import Rules
from streamcpd.formats.plan.sample_times import WholeText, with_times
from streamcpd.formats.plan.series_names import value_name
from streamcpd.formats.producers.entries import Entry
from streamcpd.formats.refusals import quoted
from streamcpd.formats.values.numbers import SWITCHES, to_number
from streamcpd.limits import NO_TIME
from streamcpd.settings.reading import ReadingSettings

MOST_TRACED_CELLS = 20_000
MOST_JUDGED = 8  # series


class Refined(NamedTuple):
    rules: Rules
    sampled: Sampled
    traces: list[Trace]  # of the first rows
    findings: list[Finding]


def refine(
    settings: ReadingSettings,
    sample: Sample,
    whole: WholeText,
    notes: list[str],
    entries: Sequence[Entry] | None = None,
    titles: str = "",
) -> Refined:
    """`entries` are those of a file of messages, whose `sample` is empty if they form no plain table."""
    sampled = Sampled()
    if sample:
        settings = with_times(settings, sample, whole, notes, titles)
        plan = Rules(settings, as_released=True).planner.plan(tuple(sample))
        if isinstance(plan.identity, Guess):
            best = [*plan.identity.best, *filter(None, [plan.identity.joined_metric])]
            readings = [n for n in best if squeeze(n) in MAY_BE_THE_VALUE and mostly(_is_fraction, sample[n])]
            if readings and not settings.fields:
                settings = dataclasses.replace(settings, fields=("*", *readings))
            sampled = Sampled(_not_names(sample, plan, best, entries is None) | frozenset(readings))
            if entries is None:
                settings = _with_repeats_apart(
                    settings, sample, plan, [n for n in best if n not in sampled.not_names]
                )
        sampled = sampled._replace(row_numbers=_row_numbers(sample, plan))
    if entries is None:
        rows = list(zip(*sample.values(), strict=True))[: max(100, MOST_TRACED_CELLS // len(sample))]
        entries = [Entry("table", dict(zip(sample, row, strict=True))) for row in rows]
    traces = _traced(settings, sampled, entries)
    whys = {why for trace in traces for why in trace.left_out.values()}
    if not any(trace.series for trace in traces) and not whys.isdisjoint(KINDS_OF_HOUSEKEEPING):
        traces = _traced(settings, sampled := sampled._replace(has_only_housekeeping=True), entries)
    for _ in range(0 if settings.series_field else 2):  # a site and then a sensor, say
        group = max(_by_series(traces), key=len, default=[])
        found = splitter_of(group) if group and group[0].entry.series is None else None
        if not found or not (found.takes_turns or found.sign == SAME_TIME):
            break
        notes.append(
            f"{quoted(found.field)} names the series, as it {found.sign}. If not, pass --series-field."
        )
        settings = dataclasses.replace(settings, series_field=(*naming_fields(group[0]), found.field))
        traces = _traced(settings, sampled, entries)
    groups = sorted(_by_series(traces), key=len, reverse=True)[:MOST_JUDGED]
    findings = list({each.kind: each for group in groups for each in findings_in(group)}.values())
    if not findings and not settings.series_field and any(map(_times_repeat, groups)):
        notes.append(
            "Times repeat. If the rows are of several sensors, name their column with --series-field."
        )
    return Refined(Rules(settings, sampled), sampled, traces, findings)


def _traced(settings: ReadingSettings, sampled: Sampled, entries: Sequence[Entry]) -> list[Trace]:
    traces: list[Trace] = []
    rows = Rows(Rules(settings, sampled), traces)
    for place, entry in enumerate(entries):
        rows.add(entry, place)
    return traces


def _by_series(traces: list[Trace]) -> list[list[Trace]]:
    groups = defaultdict(list)
    for trace in traces:
        groups[trace.series].append(trace)
    return [group for series, group in groups.items() if series]


def _times_repeat(traces: list[Trace]) -> bool:
    cells = [(trace.time, next(iter(trace.values), None)) for trace in traces if trace.time != NO_TIME]
    return len(cells) - len(set(cells)) > len(cells) / 4


def _row_numbers(sample: Sample, plan: Plan) -> frozenset[str]:
    """Columns that count up by one, and may start again."""
    found = []
    for name in plan.channels.keys() - plan.asked_for:
        if to_number(sample[name][0]) in (0, 1) and not plan.channels[name].is_counter:
            steps = [b - a for a, b in pairwise(to_number(cell) or 0 for cell in sample[name][:300])]
            found += [name] * (steps.count(1) >= max(0.95 * len(steps), 20))
    others = [name for name in plan.channels if name not in found and to_number(sample[name][0]) is not None]
    return frozenset(found if others else ())


def _not_names(sample: Sample, plan: Plan, best: list[str], is_table: bool) -> frozenset[str]:
    """Fields that are new in each row, and in a table those that change while one sensor's times go on."""
    stamps, found = _stamps(sample, plan), []
    owners = set(zip(stamps, *(map(value_name, sample[each]) for each in best), strict=False))
    for name in [name for name in sample if tells(name.strip())][:40]:
        cells, kind = list(map(value_name, sample[name])), tells(name.strip())
        if name in best:
            found += [name] * (meaning_of(name).role is Role.NAME and _numbers_rows(cells, stamps))
        elif _numbers_rows(cells, stamps) and not best:
            found.append(name)
        elif is_table and stamps and not _takes_turns(cells) and kind not in (Tells.DEVICE, Tells.SENSOR):
            goes_on = len(owners) > 0.95 * len(stamps)
            found += [name] * (goes_on and (len(set(cells)) > 1 or kind is Tells.SOME_ID))
    return frozenset(found)


def _stamps(sample: Sample, plan: Plan) -> list[tuple[str, ...]]:
    return [
        tuple(map(str, row)) for row in zip(*(sample[n] for n in (plan.time, plan.clock) if n), strict=True)
    ]


def _with_repeats_apart(
    settings: ReadingSettings, sample: Sample, plan: Plan, series: list[str]
) -> ReadingSettings:
    """Where a table's times repeat, a column that tells the repeats apart names the series."""
    stamps = _stamps(sample, plan)

    def repeats(names: list[str]) -> int:
        return len(stamps) - len(set(zip(stamps, *(map(value_name, sample[n]) for n in names), strict=True)))

    if not stamps or (left := repeats(series)) <= len(stamps) / 4:
        return settings
    candidates = [
        name
        for name, cells in sample.items()
        if name not in (*series, plan.time, plan.clock, *plan.asked_for)
        and plan.left_out.get(name, "an id") == "an id"
        and (name in plan.left_out or mostly(_is_text, cells))
        and 1 < len(set(map(value_name, cells))) <= len(cells) / 2
    ][:20]
    tries = [[name] for name in candidates] + [
        [a, b] for a in candidates[:5] for b in candidates[:5] if a < b
    ]
    extra = next((names for names in tries if repeats([*series, *names]) <= left / 20), [])
    chosen = tuple(name for name in sample if name in (*series, *extra))
    return dataclasses.replace(settings, series_field=chosen) if extra else settings


def _is_text(cell: Any) -> bool:
    return to_number(cell) is None and str(cell).lower() not in SWITCHES


def _takes_turns(cells: Sequence[Any]) -> bool:
    return 3 * sum(a != b for a, b in pairwise(map(value_name, cells))) > len(cells)


def _is_fraction(cell: Any) -> bool:
    number = to_number(cell)
    return number is not None and not number.is_integer()


def _numbers_rows(cells: Sequence[Any], stamps: list[tuple[str, ...]]) -> bool:
    """Whether a column such as `id` is new in each row, and not because many sensors share one time."""
    return len(set(map(value_name, cells))) == len(cells) > 2 and not 0 < len(set(stamps)) < 3
