"""A change that a simulated sensor is known to have made."""

from typing import NamedTuple


class Change(NamedTuple):
    series: str
    change_index: int  # of the first reading after the change
    kind: str
    channel: str
    direction: str
