"""Applies a plan to many readings with the same fields, a column at a time.

This is `one_by_one` again, done with arrays for speed. Whatever is out of the ordinary (a refusal, a
notice) is not decided here but handed back as an odd row for `one_by_one` to read.
"""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from itertools import repeat
from operator import itemgetter
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from streamcpd.formats.plan.clocks import DAY, PLAIN_FROM, PLAIN_TO, YEAR, needs_a_look
from streamcpd.formats.plan.fields import Named, Plan, Planner
from streamcpd.formats.plan.identifying import RANDOM_KEYS, SOME_NAME
from streamcpd.formats.plan.identity import Guess
from streamcpd.formats.plan.rules import Rules, is_flagged, naming_cell
from streamcpd.formats.plan.series_names import DEFAULT_SERIES
from streamcpd.formats.readings import Channel, Readings
from streamcpd.formats.refusals import Refused
from streamcpd.formats.reshaping import no_readings, take, without_gaps
from streamcpd.formats.values.coded import Coded, distinct, distinct_rows
from streamcpd.formats.values.numbers import Column, kinds_of, number_column
from streamcpd.limits import MIN_TIME, NO_TIME

Mask = NDArray[np.bool_]
Times = NDArray[np.int64]

_REFUSED = Named("", (), None)


def read_columns(
    rules: Rules,
    columns: Mapping[str, Column],
    places: NDArray[np.int64],
    keys: Sequence[str] | None = None,
    record_times: Callable[[], Times] | None = None,
) -> tuple[Readings, NDArray[np.int64]]:
    """The ordinary rows as drafts, and the indices of the odd ones. Every row has a key, or none does."""
    count = len(places)
    everything = no_readings(), np.arange(count)
    try:
        plan = rules.planner.plan(tuple(columns))
    except Refused:
        return everything
    odd = np.zeros(count, np.bool_)
    if plan.if_time:
        holds_time = rules.times.column(columns[str(plan.if_time.doubtful)]) >= MIN_TIME
        plan, odd = (plan.if_time, ~holds_time) if holds_time[0] else (plan, holds_time)
    numbers = _numbers(plan, columns, odd)
    if not numbers:
        return everything
    table = next(iter(numbers.values())) if len(numbers) == 1 else np.column_stack(list(numbers.values()))
    if len(numbers) > rules.max_channels:
        odd |= np.isfinite(table).sum(axis=1) > rules.max_channels

    series, named = _series(rules.planner, plan, columns, keys, odd)
    times = _times(rules, plan, columns, record_times, odd)
    readings = Readings.from_table(series, [plan.channels[name] for name in numbers], table, places, times)
    if named:
        readings = _with_metrics(readings, [list(plan.channels).index(name) for name in numbers], named, odd)
    if odd.any():
        readings = take(readings, np.flatnonzero(~odd))
    return without_gaps(readings), np.flatnonzero(odd)


def as_list(column: Column) -> Sequence[object]:
    if not isinstance(column, np.ndarray):
        return column
    return list((column.astype("datetime64[us]") if column.dtype.kind == "M" else column).tolist())


def _numbers(plan: Plan, columns: Mapping[str, Column], odd: Mask) -> dict[str, NDArray[np.float64]]:
    """By field, with NaN for a gap. Marks in `odd` the rows that hold only text."""
    numbers = {}
    all_text: Mask | None = np.ones(len(odd), np.bool_)
    for name in plan.channels:
        column = columns[name]
        if name in plan.labels and not isinstance(column, np.ndarray) and str in (kinds := kinds_of(column)):
            if kinds == {str}:
                continue
            column = ["text" if type(cell) is str else cell for cell in column]
        values, text = number_column(column, name in plan.asked_for)
        all_text = None if text is None or all_text is None else all_text & text
        if text is None or not text.all():
            numbers[name] = values
    if all_text is not None:
        odd |= all_text
    for flag, about in plan.flags.items():
        cells = as_list(columns[flag])
        if any(
            is_flagged(flag, cell)
            for cell in {*distinct(cells), *[False] * (bool in kinds_of(cells) and 0 in cells)}
        ):
            is_bad = np.array([is_flagged(flag, cell) for cell in cells])
            numbers |= {name: np.where(is_bad, np.nan, numbers[name]) for name in about if name in numbers}
    return numbers


def _series(
    planner: Planner, plan: Plan, columns: Mapping[str, Column], keys: Sequence[str] | None, odd: Mask
) -> tuple[Sequence[str], Sequence[Named] | None]:
    """Also each row's naming, if that may change its channels. Marks in `odd` the rows to be refused."""
    identity = plan.identity
    keys = keys if identity.uses_key else None
    cells = [_naming_cells(columns[name], name in identity.text_fields) for name in identity.fields]
    naming = [each for each in cells if each is not None]
    if not keys and naming and all(isinstance(each, Coded) for each in naming):
        codes, few = distinct_rows(cast(list[Coded], naming))
        spread = [repeat(None) if each is None else few.pop(0) for each in (None, *cells)]
        found = [plan.names.get(row) or _named(planner, plan, row) for row in zip(*spread, strict=False)]
        if _REFUSED in found:
            odd |= np.array([each is _REFUSED for each in found])[codes]
        every = Coded(codes, lambda: found)
        return every.with_values([each.series for each in found]), every if identity.metrics else None
    if isinstance(identity, Guess):
        had_keys = bool(keys)
        cells, keys = _simplified(identity, cells, keys)
        planner.has_departed |= had_keys and not keys
        if all(each is None for each in cells) and not identity.metrics and keys:
            return keys, None
    if not keys and all(each is None for each in cells) and not planner.series_fields:
        if isinstance(next(iter(columns.values())), list):  # of messages, whose batches are small
            return [DEFAULT_SERIES] * len(odd), None
        return Coded(np.zeros(len(odd), np.int32), lambda: [DEFAULT_SERIES]), None
    if keys and (named := _as_before(plan, keys, cells)):
        return list(map(itemgetter(0), named)), named if identity.metrics else None
    rows = list(zip(keys or repeat(None, len(odd)), *(each or repeat(None) for each in cells), strict=False))
    try:
        named = list(map(plan.names.__getitem__, rows))
    except KeyError:
        named = [plan.names.get(row) or _named(planner, plan, row) for row in rows]
        odd |= np.array([each is _REFUSED for each in named])
        plan.by_key.update((each.cells[0], each) for each in named if each is not _REFUSED)
    return list(map(itemgetter(0), named)), named if identity.metrics else None


def _as_before(plan: Plan, keys: Sequence[str], cells: list[Sequence[Any] | None]) -> list[Named] | None:
    """Mostly a key comes with the same ids each time, which is quicker to check than to look up."""
    try:
        named = list(map(plan.by_key.__getitem__, keys))
    except KeyError:
        return None
    known = list(map(itemgetter(4), named))
    for place, column in enumerate(cells, 1):
        if list(map(itemgetter(place), known)) != (column or [None] * len(keys)):
            return None
    return named


def _simplified(
    identity: Guess, cells: list[Sequence[Any] | None], keys: Sequence[str] | None
) -> tuple[list[Sequence[Any] | None], Sequence[str] | None]:
    """Without the keys or the ids that are new in each message and name nothing, as they defeat the cache."""
    if not keys or all(each is None for each in cells):
        return cells, keys
    if RANDOM_KEYS.fullmatch(keys[0] + "\n") and RANDOM_KEYS.fullmatch("\n".join(keys) + "\n"):
        rows = set(zip(*(each or repeat(None, len(keys)) for each in cells), strict=True))
        if len(rows) < len(keys) and all(map(identity.needs_no_key, rows)):
            return cells, None
    elif identity.vague_ids and identity.are_ordinary(keys):
        pairs = zip(identity.fields, cells, strict=True)
        return [
            None if name in identity.vague_ids and not _has_a_name(each) else each for name, each in pairs
        ], keys
    return cells, keys


def _has_a_name(cells: Sequence[Any] | None) -> bool:
    if not cells or str not in (kinds := kinds_of(cells)):
        return False
    text = "\n".join(cells if len(kinds) == 1 else [cell for cell in cells if type(cell) is str])
    return not text.isascii() or SOME_NAME.search(text) is not None


def _naming_cells(column: Column, only_text: bool) -> Sequence[Any] | None:
    """None where no cell can name anything."""
    if only_text and isinstance(column, np.ndarray):
        return None
    cells = as_list(column)
    kinds = kinds_of(cells)
    if only_text and kinds <= {int, float, bool, type(None)}:
        return None
    return list(map(naming_cell, cells)) if bool in kinds else cells


def _named(planner: Planner, plan: Plan, cells: tuple[Any, ...]) -> Named:
    try:
        return planner.name(plan, cells)
    except Refused:
        return _REFUSED


def _with_metrics(readings: Readings, places: list[int], named: Sequence[Named], odd: Mask) -> Readings:
    """`places` are those of the readings' channels among the plan's."""
    variants = list(map(itemgetter(2), distinct(named)))
    unlike = dict(zip(map(id, variants), variants, strict=True))  # the planner makes one object of equal ones
    numbers = {each: number for number, each in enumerate(unlike)}
    rows = np.fromiter(map(numbers.__getitem__, map(id, variants)), np.intp, len(variants))
    rows = rows[named.codes] if isinstance(named, Coded) else rows
    ids: dict[Channel | None, int] = {}
    table = [
        [
            ids.setdefault(channel, len(ids))
            for channel in ([each[at] for at in places] if each else readings.channels)
        ]
        for each in unlike.values()
    ]
    channel_ids = np.array(table, np.int32)[rows]
    if None in ids:
        odd |= (channel_ids == ids[None]).any(axis=1)
    channels = [channel or readings.channels[0] for channel in ids]
    return dataclasses.replace(readings, channel_ids=channel_ids.reshape(-1), channels=channels)


def _times(
    rules: Rules,
    plan: Plan,
    columns: Mapping[str, Column],
    record_times: Callable[[], Times] | None,
    odd: Mask,
) -> Times:
    if plan.time is None:
        return record_times() if record_times else np.full(len(odd), NO_TIME)
    if plan.clock is None:
        times = rules.times.column(columns[plan.time])
    else:
        pairs = map(rules.times.pair, as_list(columns[plan.time]), as_list(columns[plan.clock]))
        times = np.fromiter(pairs, np.int64, len(odd))
    low = times.min()
    if low < MIN_TIME:
        odd |= (times < MIN_TIME) & ((times != NO_TIME) | (len(plan.times) > 1))
    if record_times is None or (low >= PLAIN_FROM and times.max() <= PLAIN_TO and not plan.times_compete):
        return times
    stamps = record_times()
    known = (stamps != NO_TIME) & (times >= MIN_TIME)
    distance = np.abs(np.where(known, times, 0) - np.where(known, stamps, 0))
    if rules.checks_times:
        odd |= needs_a_look(times) & (distance >= YEAR)
    if plan.times_compete:
        odd |= distance >= DAY
    return np.where(times == NO_TIME, stamps, times)
