"""The reading settings, ready for use. Messages and the rows of files are read by the same ones."""

import dataclasses
import math
from typing import Any

import numpy as np

from streamcpd.formats.plan.field_names import squeeze
from streamcpd.formats.plan.fields import Plan, Planner, Sampled
from streamcpd.formats.plan.measures import is_bad, is_bad_status
from streamcpd.formats.producers.entries import Entry
from streamcpd.formats.readings import Readings
from streamcpd.formats.refusals import MAX_MESSAGE_BYTES, MAX_READINGS
from streamcpd.formats.values.times import TimeReader
from streamcpd.limits import MAX_CHANNELS, MIN_TIME
from streamcpd.settings.reading import NONE, ReadingSettings

# What loggers write for "no reading". Codes such as 65535 or 85 are not here: a real fault can give them.
MISSING_VALUES = (
    -999,
    -999.9,
    -999.99,
    -999.25,
    -6999,
    -7999,
    -9999,
    -9999.9,
    -9999.99,
    -99999,
    -999999,
    -32768,
)
LEAST_FILL_VALUE, MOST_FILL_VALUE = 9.9e36, 3.5e38  # netCDF's, SCPI's and a 32-bit float's limit


class Rules:
    def __init__(
        self, settings: ReadingSettings, sampled: Sampled | None = None, as_released: bool = False
    ) -> None:
        self.settings = settings
        self.planner = Planner(settings, sampled, as_released)
        self.is_of_a_worker = sampled is None and not as_released
        self.times = TimeReader(settings)
        self.max_channels = math.inf if settings.split_fields else MAX_CHANNELS
        self.max_readings = (
            MAX_READINGS if sampled is None else MAX_MESSAGE_BYTES
        )  # a file may be one message
        self.checks_times = settings.time_field is None and settings.time_format == "auto"
        self._is_off = NONE in settings.missing_values
        added = [float(code) for code in settings.missing_values if code != NONE]
        codes = np.array(added if self._is_off else [*MISSING_VALUES, *added], np.float64)
        with np.errstate(over="ignore"):
            self._codes = np.union1d(codes, codes.astype(np.float32))  # as a 32-bit sender rounds them
        self._code_set = frozenset(self._codes.tolist())

    def plan(self, entry: Entry) -> Plan:
        plan = self.planner.plan(tuple(entry.fields), entry.form)
        if plan.if_time and self.times.one(entry.fields[str(plan.if_time.doubtful)]) >= MIN_TIME:
            return plan.if_time
        return plan

    def is_code(self, value: float) -> bool:
        return value in self._code_set or (
            LEAST_FILL_VALUE <= abs(value) < MOST_FILL_VALUE and not self._is_off
        )

    def without_codes(self, readings: Readings) -> Readings:
        """Make gaps of the missing-value codes."""
        values = readings.values
        if not len(values):
            return readings
        low, high = values.min(), values.max()
        first, last = self._codes.searchsorted(low), self._codes.searchsorted(high, "right")
        if first == last and low > -LEAST_FILL_VALUE and high < LEAST_FILL_VALUE:
            return readings
        is_code = np.isin(values, self._codes)
        if not self._is_off:
            is_code |= (np.abs(values) >= LEAST_FILL_VALUE) & (np.abs(values) < MOST_FILL_VALUE)
        if not is_code.any():
            return readings
        return dataclasses.replace(readings, values=np.where(is_code, np.nan, values))


def is_flagged(name: str, value: Any) -> bool:
    return is_bad_status(value) if "statuscode" in squeeze(name) else is_bad(value)


def naming_cell(value: Any) -> Any:
    """A value as part of a dict's key, where true would be the same as 1."""
    return str(value).lower() if type(value) is bool else value
