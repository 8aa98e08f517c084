"""Known changes from a file of their own: indices or times, with or without the series they are of.

Nothing is guessed where it could put a change in the wrong place: such a file is refused by line.
"""

import csv
import dataclasses
import io
import json
import logging
import re
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import PurePath
from typing import Any, NamedTuple

import numpy as np

from streamcpd.errors import InputError
from streamcpd.evaluation.history import Series
from streamcpd.formats.files.message_files import items_of
from streamcpd.formats.files.streams import Stream
from streamcpd.formats.plan.field_names import Role, meaning_of, squeeze
from streamcpd.formats.plan.series_names import DEFAULT_SERIES
from streamcpd.formats.refusals import listed, quoted
from streamcpd.formats.values.dates import order_shown_by
from streamcpd.formats.values.numbers import to_number
from streamcpd.formats.values.times import AMBIGUOUS, TimeReader
from streamcpd.limits import MIN_TIME, NO_TIME
from streamcpd.settings.reading import ReadingSettings

MAX_LABEL_CHARACTERS = 4 << 20
FORMS = "Write one index or time a line, or columns named series and index or time."

_INDEX_NAMES = ("index", "idx", "row", "reading", "position")
_EITHER_NAMES = ("change", "changes", "changepoint", "changepoints", "start", "at", "when")
_SERIES_NAMES = ("series", "key")
_GROUPED = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")

log = logging.getLogger("streamcpd")


class _Label(NamedTuple):
    where: str
    series: str | None
    value: Any
    kind: str = "index or time"


def read_label_file(path: str, of: str, history: list[Series], settings: ReadingSettings) -> list[list[int]]:
    """The changes in each series of the file `of`, as indices. A label with no series is of them all."""
    try:
        text = _text(path)
        is_json = text.lstrip().startswith(("[", "{"))
        labels = list(_from_json(text, PurePath(of)) if is_json else _from_lines(text, history, settings))
        changes = _placed(labels, history, settings)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if not labels:
        log.warning("The file of labels names no change, so every alarm counts as false.")
    return changes


def _text(path: str) -> str:
    text = ""
    with ExitStack() as stack:
        for piece in Stream(path, stack).text(None):
            text += piece
            if len(text) > MAX_LABEL_CHARACTERS:
                raise InputError(f"Labels may take at most {MAX_LABEL_CHARACTERS >> 20} MiB.")
    return text.rstrip("\x1a\0")


def _columns(names: list[str]) -> tuple[list[int], int | None, str]:
    """Which columns name the series, and which one holds the change, as what."""
    words, roles = [squeeze(name) for name in names], [meaning_of(name.strip()).role for name in names]
    series = [at for at, word in enumerate(words) if word in _SERIES_NAMES][:1] or [
        roles.index(role) for role in (Role.DEVICE, Role.SENSOR) if role in roles
    ]
    # An alarm has both `index` and `change_index`; a table saved by pandas has an `index` beside its times.
    preferences = [
        ("index", [word == "changeindex" for word in words]),
        ("time", [word == "changetime" for word in words]),
        ("index or time", [word in _EITHER_NAMES for word in words]),
        (
            "time",
            [role is Role.TIME and not w.startswith("end") for role, w in zip(roles, words, strict=True)],
        ),
        ("index", [word in _INDEX_NAMES for word in words]),
    ]
    for kind, fits in preferences:
        if sum(fits) > 1:
            both = listed(name for name, fit in zip(names, fits, strict=True) if fit)
            raise InputError(f"More than one column could hold the change: {both}. Keep one, or join them.")
        if any(fits):
            return series, fits.index(True), kind
    return series, None, ""


def _from_json(text: str, of: PurePath) -> Iterator[_Label]:
    for block in items_of([text]):
        for number, raw in zip(block.numbers, block.values, strict=True):
            where = f"Item {number}"
            try:
                item = json.loads(raw)
            except (ValueError, RecursionError) as error:
                raise InputError(f"{where} is not valid JSON: {error}.") from None
            if not isinstance(item, dict):
                yield _Label(where, None, item)
            elif all(isinstance(value, list) for value in item.values()):
                yield from _from_lists(item, of)
            else:
                series, column, kind = _columns(list(item))
                if column is None:
                    raise InputError(f"{where} has no field named index or time.")
                values = list(item.values())
                yield _Label(where, _series_name([values[at] for at in series]), values[column], kind)


def _from_lists(lists: dict[str, list[Any]], of: PurePath) -> Iterator[_Label]:
    """Lists under the names of series or of files. Of a window [start, end] of times, the start counts."""
    own = [name for name in lists if PurePath(name).name == of.name]
    for name in own or lists:
        owner = None if own or _columns([name])[1] is not None or name == "labels" else name
        for value in lists[name]:
            is_window = isinstance(value, list) and [type(end) for end in value] == [str, str]
            yield _Label(f"Under {quoted(name)}", owner, value[0] if is_window else value)


def _from_lines(text: str, history: list[Series], settings: ReadingSettings) -> Iterator[_Label]:
    readers, names = _time_readers(settings, []), {series.name for series in history}

    def is_place(cell: str) -> bool:
        return bool(re.fullmatch(r"[-+]?\d[\d.]*", cell)) or _time(readers, cell) is not None

    header: list[str] | None = None
    (series, column, kind), titles, found = _columns([]), [], False
    for number, cells, line in _rows(text):
        where, filled = f"Line {number}", [cell for cell in cells if cell]
        if header is not None:
            if cells == header:
                continue
            if len(header) == 1 and len(filled) > 1:
                cells = [line]
            elif any(cells[len(header) :]):
                raise InputError(f"{where} has {len(cells)} cells and the header {len(header)}.")
            cells += [""] * len(header)
            yield _Label(where, _series_name([cells[at] for at in series]), cells[column or 0], kind)
        elif is_place(line) or (len(filled) == 1 and is_place(filled[0])):
            found = True
            yield _Label(where, None, line if is_place(line) else filled[0])
        elif len(filled) == 2 and filled[0] in names and is_place(filled[1]):
            found = True
            yield _Label(where, filled[0], filled[1])
        elif found or any(map(is_place, filled)) or line[0].isdigit():
            raise InputError(f"{where}, {quoted(line)}, is not one index or time. {FORMS}")
        else:
            series, column, kind = _columns(cells)
            header = None if column is None else cells
            titles.append(line)
    if titles and not found and header is None:
        raise InputError(f"It holds no indices or times, only text such as {quoted(titles[0])}. {FORMS}")


def _rows(text: str) -> Iterator[tuple[int, list[str], str]]:
    """Each row that is not empty or a comment: its line's number, its cells, and the cells joined."""
    lines = [line for line in text.split("\n") if line.strip() and not line.startswith(("#", "sep="))][:100]
    delimiter = max("\t;|,", key=lambda mark: sum(mark in line for line in lines))
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            if any(cells) and not cells[0].startswith(("#", "sep=")):
                if any(cell.count("\n") > 1 for cell in row) and text.count('"') % 2:
                    raise csv.Error('a quote (") does not end')
                yield reader.line_num, cells, delimiter.join(row).strip()
    except csv.Error as error:
        raise InputError(f"Line {reader.line_num} cannot be read: {error}.") from None


def _series_name(cells: list[Any]) -> str | None:
    return "/".join(str(cell) for cell in cells if cell not in (None, "")) or None


def _time_readers(settings: ReadingSettings, labels: list[_Label]) -> list[TimeReader]:
    """Labels may spell times as the readings do, or in any usual way."""
    shown = {order_shown_by(label.value) for label in labels if isinstance(label.value, str)} - {None}
    if len(shown) > 1:
        raise InputError("Some dates have the day first and some the month. Write them as 2026-12-31.")
    settings = dataclasses.replace(settings, date_order=next(iter(shown), settings.date_order))
    return [TimeReader(settings), TimeReader(dataclasses.replace(settings, time_format="auto"))]


def _time(readers: list[TimeReader], value: Any) -> int | None:
    times = (reader.one(value) for reader in readers)
    return next((time for time in times if time >= MIN_TIME or time == AMBIGUOUS), None)


def _place(label: _Label, readers: list[TimeReader]) -> tuple[bool, int]:
    """Whether the label is a time, and that time or its index."""
    if label.value in ("", None):
        raise InputError(f"{label.where} has no {label.kind}. {FORMS}")
    number, shown = to_number(label.value), f"{label.where}: {quoted(label.value)}"
    if label.kind == "index" or (label.kind != "time" and number is not None and not abs(number) >= 1e8):
        if number is None or number < 0 or not number.is_integer() or _GROUPED.fullmatch(str(label.value)):
            raise InputError(f"{shown} is not an index: a whole number from 0, in plain digits.")
        return False, int(number)
    time = _time(readers, label.value)
    if time == AMBIGUOUS:
        raise InputError(f"{shown} could have the day or the month first. Pass --date-order dmy or mdy.")
    if time is None:
        raise InputError(f"{shown} is not {'an index or ' * (label.kind != 'time')}a date and time. {FORMS}")
    return True, time


def _placed(labels: list[_Label], history: list[Series], settings: ReadingSettings) -> list[list[int]]:
    readers = _time_readers(settings, labels)
    places: dict[str | None, list[tuple[bool, int]]] = {}
    for label in labels:
        places.setdefault(label.series, []).append(_place(label, readers))
    is_unnamed = [series.name for series in history] == [DEFAULT_SERIES]
    if is_unnamed and len(places) == 1:
        places = {None: next(iter(places.values()))}

    changes, used = [], set()
    for series in history:
        clock = np.maximum.accumulate(series.times)  # times may repeat or run backwards
        start = clock[(clock != NO_TIME).argmax()]
        indices = set()
        for owner in (None, series.name):
            for is_time, place in places.get(owner, ()):
                if is_time and start == NO_TIME:
                    raise InputError("The labels are times, but the readings have none. Give indices.")
                index = int(clock.searchsorted(place)) if is_time else place
                if index < len(series) and not (is_time and place < start):
                    indices.add(index)
                    used.add((owner, is_time, place))
        changes.append(sorted(indices))

    if unused := sum((owner, *place) not in used for owner, some in places.items() for place in some):
        strangers = sorted(set(filter(None, places)) - {series.name for series in history})
        why = (
            f"are of other series ({listed(strangers, 3)}) or " * bool(strangers) + "lie outside the readings"
        )
        if not used:
            raise InputError(
                f"All labels {why}. Indices count each series' readings from 0; check --timezone."
            )
        log.warning("Left out: %s of %s labels, which %s.", unused, len(labels), why)
    return changes
