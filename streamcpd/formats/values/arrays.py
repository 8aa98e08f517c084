"""Lists, arrays and data frames as a table of floats.

pandas and Polars are recognised by what their objects offer and are never imported. Row i of the
table is always item i of the input, so an alarm's index points into the caller's data.
"""

import math
from collections.abc import Iterable, Mapping
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamcpd.errors import InputError
from streamcpd.formats.plan.field_names import MAY_BE_THE_VALUE, Role, meaning_of, squeeze
from streamcpd.formats.values.numbers import to_number
from streamcpd.text import printable

Table = tuple[list[str], NDArray[np.float64]]

_EXPECTED = "a list, a NumPy array, or a pandas or Polars series or frame"


def as_table(x: Any) -> Table:
    """The names of the channels, and a C-ordered array with a row a reading. Missing values are NaN."""
    if hasattr(x, "columns") and not isinstance(x, np.ndarray):
        return _from_frame(x)
    if isinstance(x, Mapping):
        return _from_columns([(str(name), _array(column)) for name, column in x.items()])
    if isinstance(x, str | bytes) or not isinstance(x, Iterable):
        raise InputError(f"Readings must be {_EXPECTED}, not {type(x).__name__}.")
    array = _array(x)
    if array.ndim == 1 and array.dtype.names:
        return _from_columns([(name, array[name]) for name in array.dtype.names])
    if array.ndim == 1 and array.dtype == object and len(array) and isinstance(array[0], Mapping):
        return _from_records(array)
    if array.ndim not in (1, 2) or 0 in array.shape[1:]:
        raise InputError(f"Readings must have the shape (n,) or (n, channels), not {array.shape}.")
    table = _floats(array, "The readings")
    if table.ndim == 2 and table.shape[1] > 1:
        return [str(column) for column in range(table.shape[1])], table
    name = getattr(x, "name", None)
    return [name if isinstance(name, str) and name else "value"], table.reshape(-1, 1)


def _array(x: Any) -> NDArray[Any]:
    if isinstance(x, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(x), np.nan, x.data)
    if hasattr(x, "to_numpy"):
        return np.asarray(x.to_numpy())
    try:
        return np.asarray(x if hasattr(x, "__len__") or not isinstance(x, Iterable) else list(x))
    except (ValueError, TypeError):
        raise InputError("Every reading must have the same number of channels; use None for a gap.") from None


def _from_frame(frame: Any) -> Table:
    if hasattr(frame, "collect") and not hasattr(frame, "shape"):
        raise InputError("A lazy frame holds no readings yet. Pass frame.collect().")
    if hasattr(frame, "iloc"):  # by position, as pandas lets names repeat
        columns = [(str(name), frame.iloc[:, place]) for place, name in enumerate(frame.columns)]
    else:
        columns = [(str(name), frame[name]) for name in getattr(frame, "column_names", frame.columns)]
    never_numbers = ("categor", "enum", "bool")
    return _from_columns(
        [
            (name, _array(column))
            for name, column in columns
            if not str(getattr(column, "dtype", "")).lower().startswith(never_numbers)
        ]
    )


def _from_records(records: NDArray[Any]) -> Table:
    if not all(isinstance(record, Mapping) for record in records):
        raise InputError("Either every reading is a dict or none is.")
    names = dict.fromkeys(name for record in records for name in record)
    return _from_columns(
        [(str(name), np.fromiter((record.get(name) for record in records), object)) for name in names]
    )


def _from_columns(columns: list[tuple[str, NDArray[Any]]]) -> Table:
    if any(column.ndim != 1 or len(column) != len(columns[0][1]) for _, column in columns):
        raise InputError("Every column must be a flat list of readings, and all of the same length.")
    numeric = [(name, column) for name, column in columns if _holds_numbers(column)]
    chosen = [(name, column) for name, column in numeric if _is_channel(name, column)]
    chosen = chosen or [(name, column) for name, column in numeric if squeeze(name) in MAY_BE_THE_VALUE]
    if not chosen and len(columns) == 1:  # the caller picked this column, whatever its name
        chosen = numeric
    if not chosen:
        found = printable(", ".join(name for name, _ in columns), 200) or "none"
        raise InputError(f"No column holds numbers that are not times, ids or labels. Columns: {found}.")
    names = [name for name, _ in chosen]
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise InputError(f"Two columns are named {printable(twice, 80)!r}. Rename one.")
    table = np.column_stack([_floats(column, f"Column {printable(name, 80)!r}") for name, column in chosen])
    return ["value"] if names == ["0"] else names, table


def _is_channel(name: str, column: NDArray[Any]) -> bool:
    role = meaning_of(name).role
    if role is Role.MAYBE_TIME and len(column) > 2:
        return not bool(np.all(np.diff(_floats(column, f"Column {name!r}")) > 0))
    return role in (Role.CHANNEL, Role.MAYBE_TIME)


def _holds_numbers(column: NDArray[Any]) -> bool:
    if column.dtype.kind not in "OUT":
        return column.dtype.kind in "fiu"
    for item in column:
        number = None if isinstance(item, bool | np.bool_) else _number(item)
        if number is None or not math.isnan(number):
            return number is not None
    return True


def _floats(array: NDArray[Any], what: str) -> NDArray[np.float64]:
    if array.dtype.kind in "fiub":
        return np.ascontiguousarray(array, np.float64)
    if array.dtype.kind not in "OUT":
        raise InputError(f"{what} must hold real numbers, not {array.dtype}.")
    items = array.ravel().tolist()
    numbers = list(map(_number, items))
    if None in numbers:
        place = numbers.index(None)
        row = place // (len(items) // len(array))
        raise InputError(f"{what} must hold numbers, but row {row} has {printable(repr(items[place]), 60)}.")
    return np.array(numbers, np.float64).reshape(array.shape)


def _number(item: Any) -> float | None:
    if type(item).__name__ in ("NAType", "NaTType"):
        return math.nan
    if type(item) is not int and isinstance(item, Real | Decimal | np.bool_):
        return float(item)
    return to_number(item)
