"""Checks a table against the settings, and says how it is read."""

import math
from collections.abc import Sequence

from streamcpd.errors import InputError
from streamcpd.formats.plan.column_kinds import Sample, holds_counts
from streamcpd.formats.plan.description import Layout, layout_of
from streamcpd.formats.plan.identifying import metric_rank
from streamcpd.formats.plan.identity import KEY_TOKEN, parts_for
from streamcpd.formats.plan.one_by_one import Trace
from streamcpd.formats.plan.patterns import Patterns, find
from streamcpd.formats.plan.rules import Rules
from streamcpd.formats.plan.series_names import value_name
from streamcpd.formats.refusals import listed, quoted
from streamcpd.formats.values.numbers import to_number
from streamcpd.limits import MAX_CHANNELS
from streamcpd.settings.reading import NONE, ReadingSettings

_SIDEWAYS = "It has far more channels than rows. If times run across the columns, turn it to a row a time."
_NOT_THERE: list[tuple[list[str], bool]] = [([], False), ([KEY_TOKEN], False)]  # a table has no key


def check_names(settings: ReadingSettings, sample: Sample) -> None:
    names = list(sample)
    metrics = {value_name(cell) for name in names if metric_rank(name) is not None for cell in sample[name]}
    missing = [
        ("--series-field", name) for name in settings.series_field if parts_for(name, names) in _NOT_THERE
    ]
    if settings.time_field and find(settings.time_field, names) is None:
        missing.append(("--time-field", settings.time_field))
    for flag, patterns in (("--fields", settings.fields), ("--counters", settings.counters)):
        missing += [
            (flag, one) for one in patterns if not any(map(Patterns([one]).covers, [*names, *metrics]))
        ]
    for flag, name in missing:
        if name != NONE or flag == "--fields":
            raise InputError(f"{flag} names {quoted(name)}, but the columns are: {listed(names, 40)}.")


def table_layout(
    format: str, rules: Rules, sample: Sample, traces: Sequence[Trace], notes: list[str]
) -> Layout:
    plan, seen = rules.planner.plan(tuple(sample)), layout_of(traces)
    left_out = dict(plan.left_out) | {name: why for name, why in seen.left_out.items() if name not in sample}
    channels = []
    for name in plan.channels:
        numbers = [to_number(cell, name in plan.asked_for) for cell in sample[name]]
        if any(number is not None and not math.isnan(number) for number in numbers) or None not in numbers:
            channels.append(name)
        else:
            left_out[name] = "text"
    is_sideways = len(channels) > max(20, 5 * len(next(iter(sample.values()))))
    if len(channels) > rules.max_channels:
        raise InputError(
            f"It has {len(channels):,} channels; a series can have {MAX_CHANNELS}. "
            "Narrow them with --fields or --ignore, or pass --split-fields." + f" {_SIDEWAYS}" * is_sideways
        )
    if is_sideways:
        notes.append(_SIDEWAYS)
    time = " + ".join(filter(None, (plan.time, plan.clock))) or None
    if plan.time is not None and not plan.clock and holds_counts(rules.times, sample[plan.time]):
        left_out[plan.time], time = "numbers, but not dates", None
        notes.append(
            f"If {quoted(plan.time)} is a time, give its unit with --time-format: s, ms, us, ns or excel."
        )
    for name in sample.keys() & set(seen.series) - plan.channels.keys():
        if empty := list(map(value_name, sample[name])).count(""):
            notes.append(
                f"{quoted(name)} is empty in {empty:,} of the first rows. Name the series in every row."
            )
    if set(seen.channels) - {name.strip() for name in sample}:  # a column names the metric
        channels = list(seen.channels)
    left_out = {
        name: why for name, why in left_out.items() if name not in (*seen.series, *plan.identity.metrics)
    }
    return Layout(format, seen.series, time, tuple(channels), left_out, notes, seen.counters)
