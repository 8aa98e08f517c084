"""Many readings with the same fields to a batch, a column at a time.

This is `rows` again, done with arrays for speed. Whatever is out of the ordinary (a refusal, a notice)
is not decided here but handed back as an odd row for `rows` to read.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamcpd.formats.plan.fields import Plan
from streamcpd.formats.plan.one_by_one import Rules
from streamcpd.formats.plan.series_names import DEFAULT_SERIES, value_name
from streamcpd.formats.readings import Readings
from streamcpd.formats.refusals import MAX_KEY_LENGTH, Refused
from streamcpd.formats.reshaping import no_readings, take, without_gaps
from streamcpd.formats.values.numbers import Column, kinds_of, number_column
from streamcpd.limits import MIN_TIME, NO_TIME

Mask = NDArray[np.bool_]


def read_columns(
    rules: Rules,
    columns: Mapping[str, Column],
    places: NDArray[np.int64],
    keys: Sequence[str] | None = None,
    record_times: Callable[[], NDArray[np.int64]] | None = None,
) -> tuple[Readings, NDArray[np.int64]]:
    """The ordinary rows as readings, and the indices of the odd ones. Every row has a key, or none does."""
    count = len(places)
    everything = no_readings(), np.arange(count)
    try:
        plan = rules.planner.plan(tuple(columns))
    except Refused:
        return everything
    odd = np.zeros(count, np.bool_)
    if plan.if_time:
        holds_time = rules.times.column(columns[str(plan.if_time.time)]) >= MIN_TIME
        plan, odd = (plan.if_time, ~holds_time) if holds_time[0] else (plan, holds_time)
    by_field = bool(rules.planner.series_fields)
    if not plan.channels or (keys and plan.metric) or len(plan.series) < len(rules.planner.series_fields):
        return everything

    channels, numbers = [], []
    all_text: Mask | None = np.ones(count, np.bool_)
    for name, channel in plan.channels.items():
        values, text = number_column(columns[name], name in plan.asked_for)
        all_text = None if text is None or all_text is None else all_text & text
        if text is None or not text.all():
            channels.append(channel)
            numbers.append(values)
    if not numbers:
        return everything
    if all_text is not None:
        odd |= all_text
    table = numbers[0] if len(numbers) == 1 else np.column_stack(numbers)
    if len(numbers) > rules.max_channels:
        odd |= np.isfinite(table).sum(axis=1) > rules.max_channels

    series = keys if keys and not by_field else _series(plan, columns, by_field, odd)
    times = _times(rules, plan, columns, count)
    if times.min() < MIN_TIME:
        absent = times == NO_TIME
        odd |= (times < MIN_TIME) & ~absent
        if record_times:
            times = np.where(absent, record_times(), times)
    readings = Readings.from_table(series, channels, table, places, times)
    if odd.any():
        readings = take(readings, np.flatnonzero(~odd))
    return without_gaps(readings), np.flatnonzero(odd)


def as_list(column: Column) -> Sequence[object]:
    if not isinstance(column, np.ndarray):
        return column
    return list((column.astype("datetime64[us]") if column.dtype.kind == "M" else column).tolist())


def _times(rules: Rules, plan: Plan, columns: Mapping[str, Column], count: int) -> NDArray[np.int64]:
    if plan.time is None:
        return np.full(count, NO_TIME)
    if plan.clock is None:
        return rules.times.column(columns[plan.time])
    pairs = map(rules.times.pair, as_list(columns[plan.time]), as_list(columns[plan.clock]))
    return np.fromiter(pairs, np.int64, count)


def _series(plan: Plan, columns: Mapping[str, Column], required: bool, odd: Mask) -> list[str]:
    """Marks in `odd` the rows whose name is to be refused."""
    namers = (*plan.series, plan.metric) if plan.metric else plan.series
    if not namers:
        return [DEFAULT_SERIES] * len(odd)
    parts = [_names(as_list(columns[name])) for name in namers]
    if all(map(all, parts)):
        names = parts[0] if len(parts) == 1 else list(map("/".join, zip(*parts, strict=True)))
    else:
        rows = list(zip(*parts, strict=True))
        names = ["/".join(filter(None, row)) or DEFAULT_SERIES for row in rows]
        if required:
            odd |= ~np.array(list(map(all, rows)))
    if max(map(len, names)) > MAX_KEY_LENGTH:
        odd |= np.array(list(map(len, names))) > MAX_KEY_LENGTH
    return names


def _names(column: Sequence[Any]) -> list[str]:
    kinds = kinds_of(column)
    if kinds != {str}:
        return list(map(str if kinds == {int} else value_name, column))
    joined = "".join(column)
    if joined.isascii() and "\0" not in joined:
        return list(map(str.strip, column))
    names = {cell: value_name(cell) for cell in set(column)}
    return list(map(names.__getitem__, column))
