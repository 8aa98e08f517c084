"""`streamcpd.plot`: the readings, the alarms and S_t of one series."""

import dataclasses
import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from streamcpd.detector.detector import trace
from streamcpd.detector.times import as_times
from streamcpd.errors import InputError
from streamcpd.extras import require
from streamcpd.formats.readings import Channel
from streamcpd.formats.values.arrays import as_table
from streamcpd.limits import NO_TIME
from streamcpd.ui.chart import Integers, Sheet
from streamcpd.ui.sketch import Piece, Sketch, choose_channels
from streamcpd.ui.target import Target, as_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PIECE_VALUES = 1 << 18


def plot(
    x: Any, path: str | os.PathLike[str] | None = None, *, times: Any = None, **settings: Any
) -> "Figure":
    """Draw the readings, the alarms of `detect` with the same arguments, and S_t against its threshold.

    path: a .png, .svg, .pdf or .html file to write. Without one the figure belongs to pyplot, so a
        notebook shows it, and so does `pyplot.show()`.

    The axis shows `times`, or else those of a datetime index or column of `x`. Returns the
    Matplotlib figure. Needs the `plot` extra.
    """
    require("matplotlib", extra="plot", purpose="A plot")
    target = None if path is None else Target(path)
    sheet = _sheet(x, times, settings)
    figure = as_figure(sheet, on_screen=target is None)
    if target:
        target.write(sheet, figure)
    return figure


def _sheet(x: Any, given_times: Any, settings: dict[str, Any]) -> Sheet:
    if hasattr(x, "__next__"):  # it is read twice
        x = list(x)
    names, table = as_table(x)
    channels = [Channel(name) for name in names]
    times = _times_of(x) if given_times is None else as_times(given_times, len(table))
    stamps = None if given_times is None or times is None else times.view("datetime64[us]")
    table, found, ratio = trace(x, times=stamps, **settings)
    if not len(table):
        raise InputError("There are no readings to plot.")
    alarms = [dataclasses.asdict(alarm) for alarm in found]
    shown = choose_channels(channels, alarms)
    columns = [channels.index(channel) for channel in shown]
    sketch, size = Sketch(shown, len(table), alarms), PIECE_VALUES // len(shown)
    for start in range(0, len(table), size):
        part = table[start : start + size, columns]
        owners, ids = np.indices(part.shape, np.int64).reshape(2, -1)
        when = np.full(len(part), NO_TIME) if times is None else times[start : start + size]
        sketch.add(Piece(when, owners, ids, part.ravel(), shown), ratio[start : start + size])
    left_out = f"Shows {len(shown)} of {len(channels)} channels, those with most alarms."
    return Sheet("Changes", [sketch.chart("", alarms)], [left_out] * (len(shown) < len(channels)))


def _times_of(x: Any) -> Integers | None:
    """The first of the index and the columns that holds datetimes, in UTC."""
    if isinstance(x, Mapping):
        columns = list(x.values())
    elif hasattr(x, "iloc"):
        columns = [x.index, *(column for _, column in x.items())] if x.ndim == 2 else [x.index]
    else:
        names = getattr(getattr(x, "dtype", None), "names", None) or ()
        columns = x.get_columns() if hasattr(x, "get_columns") else [x[name] for name in names]
    for column in columns:
        if str(getattr(column, "dtype", "")).lower().startswith("date"):
            return np.asarray(column, "datetime64[us]").astype(np.int64)  # NaT becomes NO_TIME
    return None
