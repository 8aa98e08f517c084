"""A file's series with their known changes. A column of labels is never watched as a channel."""

import dataclasses
import logging
from typing import NamedTuple

import numpy as np

from streamcpd.errors import InputError, SettingsError
from streamcpd.evaluation.history import Series, collect
from streamcpd.evaluation.label_files import read_label_file
from streamcpd.formats.files import open_readings
from streamcpd.formats.plan.fields import find
from streamcpd.formats.refusals import listed, quoted
from streamcpd.formats.reshaping import split_fields
from streamcpd.paper.checks import Floats
from streamcpd.settings.reading import ReadingSettings

_UNMARKED = ("0", "n", "no", "false", "normal", "ok", "none")

log = logging.getLogger("streamcpd")


class Labelled(NamedTuple):
    history: list[Series]
    changes: list[list[int]] | None  # for each series, the first reading after each; None without labels


def read_labelled(
    path: str, settings: ReadingSettings, label_file: str | None, column: str | None, kind: str | None
) -> Labelled:
    """`kind` says whether `column` holds "marks" on changes or "states" between them; None guesses."""
    if label_file and column:
        raise SettingsError("Pass --labels or --label-column, not both.")
    if kind and not column:
        raise SettingsError("--label-kind describes a column. Name it with --label-column.")
    if path == label_file == "-":
        raise SettingsError("Only one of the readings and the labels can come from standard input.")
    reading = dataclasses.replace(settings, split_fields=False)
    if column:
        fields = (*(settings.fields or ["*"]), column)
        ignore = tuple(name for name in settings.ignore if not find(name, [column]))
        reading = dataclasses.replace(reading, fields=fields, ignore=ignore)
    try:
        with open_readings(path, reading) as source:
            history, layout = collect(source), source.layout
    except InputError as error:  # the column went in as one more field
        raise InputError(
            str(error).replace(f"--fields names {quoted(column)}", f"--label-column names {quoted(column)}")
        ) from None

    name, columns = None, []
    if column:
        name = find(column, [*layout.channels, *layout.left_out])
        if name is None:
            raise InputError(
                f"--label-column names {quoted(column)}, but the fields are: {listed(layout.channels)}."
            )
        is_text = name not in layout.channels
        columns = (
            _text_column(path, reading, name, history) if is_text else [_column(s, name) for s in history]
        )
        history = [_without(series, name) for series in history]
        if not any(series.channels for series in history):
            raise InputError(f"{path} has no channel to watch besides the labels in {quoted(name)}.")
        layout.channels = tuple(channel for channel in layout.channels if channel != name)
        layout.left_out[name] = "the labels"
    for title, text in layout.describe():
        log.info("%s: %s", title, text)
    changes = None
    if name is not None:
        changes = _changes_in(columns, name, kind)
    elif label_file:
        changes = read_label_file(label_file, path, history, settings)
    return _split(Labelled(history, changes)) if settings.split_fields else Labelled(history, changes)


def _column(series: Series, name: str) -> Floats:
    names = [channel.name for channel in series.channels]
    return series.table[:, names.index(name)] if name in names else np.full(len(series), np.nan)


def _without(series: Series, name: str) -> Series:
    kept = [at for at, channel in enumerate(series.channels) if channel.name != name]
    return dataclasses.replace(
        series, channels=[series.channels[at] for at in kept], table=series.table[:, kept]
    )


def _text_column(path: str, settings: ReadingSettings, name: str, history: list[Series]) -> list[Floats]:
    """A number for each distinct text. Readings carry text only as a series' name, so it is read as one."""
    if path == "-":
        raise InputError(f"The labels in {quoted(name)} are text, which needs a file and not standard input.")
    codes, by_row = {"": np.nan} | dict.fromkeys(_UNMARKED, 0.0), {}
    with open_readings(
        path, dataclasses.replace(settings, fields=settings.fields[:-1], series_field=(name,))
    ) as source:
        for decoded in source.decoded():
            for row, text in zip(decoded.readings.offsets.tolist(), decoded.readings.series, strict=True):
                by_row[row] = codes.setdefault(text.strip().casefold(), len(codes))
    return [
        np.array([by_row.get(row, np.nan) for row in series.offsets.tolist()], float) for series in history
    ]


def _changes_in(columns: list[Floats], name: str, kind: str | None) -> list[list[int]]:
    marked = [np.nan_to_num(column) != 0 for column in columns]
    if kind is None:
        in_runs = sum(int((marks[1:] & marks[:-1]).sum()) for marks in marked)
        kind = "states" if 2 * in_runs > sum(int(marks.sum()) for marks in marked) else "marks"
    meaning = "each marked row" if kind == "marks" else "each new value"
    log.info("labels: %s in %s is a change (--label-kind %s)", meaning, quoted(name), kind)
    if kind == "marks":
        return [np.flatnonzero(marks).tolist() for marks in marked]
    # Beside a single state, an empty cell is the other one. Among several, it is a gap.
    every = np.concatenate(columns)
    if len(np.unique(every[np.isfinite(every)])) == 1:
        columns = [np.nan_to_num(column) for column in columns]
    known = [np.flatnonzero(np.isfinite(column)) for column in columns]
    return [
        rows[1:][np.diff(column[rows]) != 0].tolist() for rows, column in zip(known, columns, strict=True)
    ]


def _split(whole: Labelled) -> Labelled:
    """Each field as a series of its own, with the changes of the series that it came from."""
    history, changes = [], []
    for at, series in enumerate(whole.history):
        rows = series.offsets[whole.changes[at] if whole.changes else []]
        for part in collect([split_fields(series.readings())]):
            sent = np.isfinite(part.table).any(axis=1)
            if sent.any():
                history.append(
                    Series(part.name, part.channels, part.table[sent], part.times[sent], part.offsets[sent])
                )
                indices = np.unique(part.offsets[sent].searchsorted(rows))
                changes.append(indices[indices < sent.sum()].tolist())
    return Labelled(history, None if whole.changes is None else changes)
