"""The times that a caller of `Detector` gives, as microseconds since 1970 UTC. One with no zone is UTC."""

import math
from datetime import UTC, date, datetime, timedelta
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamcpd.errors import InputError
from streamcpd.limits import MAX_TIME, MIN_TIME, NO_TIME

_EPOCH, _MICROSECOND = datetime(1970, 1, 1, tzinfo=UTC), timedelta(microseconds=1)
_EXPECTED = "Times must be datetime64, datetimes or Unix seconds"
_OUT_OF_RANGE = f"{_EXPECTED}, in the years 1 to 9999. Divide milliseconds by 1,000."


def as_time(time: Any) -> int:
    if time is None or time != time:  # NaN and NaT
        return NO_TIME
    if isinstance(time, float | int | Real) and not isinstance(time, bool | np.timedelta64):
        micros = round(float(time) * 1e6) if math.isfinite(time) else MAX_TIME + 1
    elif isinstance(time, datetime):
        micros = ((time if time.tzinfo else time.replace(tzinfo=UTC)) - _EPOCH) // _MICROSECOND
    elif isinstance(time, np.datetime64 | date):
        micros = int(np.array(time, "datetime64[us]").astype(np.int64))
    else:
        raise InputError(f"{_EXPECTED}, not {type(time).__name__}.")
    if not MIN_TIME <= micros <= MAX_TIME:
        raise InputError(_OUT_OF_RANGE)
    return micros


def as_times(times: Any, readings: int) -> NDArray[np.int64]:
    if str(getattr(times, "dtype", "")).startswith("datetime64["):  # pandas gives objects for a zone
        times = np.asarray(times, "datetime64[us]")
    array = np.asarray(list(times) if hasattr(times, "__next__") else times)
    if array.shape != (readings,):
        raise InputError(f"There are {readings} readings, but their times have the shape {array.shape}.")
    if array.dtype.kind == "M":
        micros = array.astype("datetime64[us]").astype(np.int64)  # NaT becomes NO_TIME
    elif array.dtype.kind in "fiu":
        rounded = np.clip(np.rint(array.astype(np.float64) * 1e6), 2 * MIN_TIME, 2 * MAX_TIME)
        micros = np.where(np.isnan(rounded), NO_TIME, np.nan_to_num(rounded).astype(np.int64))
    else:
        return np.array([as_time(time) for time in array], np.int64)
    if ((micros > MAX_TIME) | ((micros < MIN_TIME) & (micros != NO_TIME))).any():
        raise InputError(_OUT_OF_RANGE)
    return micros
