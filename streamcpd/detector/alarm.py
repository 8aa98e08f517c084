"""What an alarm says."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True, slots=True, kw_only=True)
class ChannelChange:
    """One channel that moved. Level is a mean and spread a standard deviation, in the sensor's units."""

    name: str
    kind: Literal["level", "spread", "stuck", "correlation"]
    direction: Literal["up", "down"]
    level_before: float
    level_after: float
    spread_before: float
    spread_after: float
    reason: str = "score"  # what found the change: "score" is S_t, and docs/alarms.md lists the others
    severity: float = 1.0  # its size over the most that is usual for this channel


@dataclass(frozen=True, slots=True, kw_only=True)
class Alarm:
    """A change in one series. Indices count that series' readings from 0."""

    kind: Literal["level", "spread", "stuck", "correlation", "silence", "resumed", "reset"]
    index: int  # the reading that raised the alarm
    change_index: int  # the estimated first reading after the change
    statistic: float
    threshold: float
    channels: tuple[ChannelChange, ...]  # the strongest evidence first
    trace: tuple[float, ...] = ()  # S_t over its threshold at the last readings, up to `index`
    severity: float = 1.0  # the highest of its channels'
    resolves_index: int | None = None  # the `index` of the earlier alarm that this one is the return from
