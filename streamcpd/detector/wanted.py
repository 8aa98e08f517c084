"""Which confirmed changes the user wants to hear of: `direction` and `min_change`.

A change that is not clearly as large as `min_change` is held. It raises its alarm later if a longer
look, a ramp or further steps take the channel that far from where it was.
"""

import math

from streamcpd.detector import predictors
from streamcpd.detector.layout import NO_SLOT, Kind, Record
from streamcpd.jit import helper

CLEARLY = 2.0  # standard errors


@helper()
def is_wanted(channel: Record, profile: Record, readings: int) -> bool:
    """Of `channel.change`, seen over so many readings. Holds it if it is too small for now."""
    change = channel.change
    if change.kind == Kind.STUCK.value or channel.left != NO_SLOT:
        return True
    if not (profile.up if change.up else profile.down):
        channel.holding = False
        return False
    if profile.min_change == profile.min_share == 0 or _is_large(
        change, profile, readings, channel.season.offset
    ):
        return True
    if not channel.holding:
        _copy(change, channel.held)
        channel.holding = True
    return False


@helper()
def release(channel: Record, profile: Record) -> bool:
    """Whether the held change has grown enough. If so it is now `channel.change`."""
    held, bank = channel.held, channel.predictors
    held.level_after = channel.origin + bank.forecast[predictors.RECENT_MEAN] * channel.unit
    held.spread_after = predictors.spread(bank) * channel.unit
    # Fewer readings than each estimate has, since this is asked again and again.
    for kind, most in ((Kind.LEVEL.value, 24), (Kind.SPREAD.value, 200)):
        readings = min(channel.settled, most)
        held.kind = kind
        held.up = _shift(held) > 0
        if (profile.up if held.up else profile.down) and _is_large(
            held, profile, readings, channel.season.offset
        ):
            _copy(held, channel.change)
            return True
    return False


@helper(forceinline=True)
def least_change(profile: Record, level: float) -> float:
    return float(profile.min_change + profile.min_share * abs(level))


@helper(forceinline=True)
def _shift(change: Record) -> float:
    if change.kind == Kind.LEVEL.value:
        return float(change.level_after - change.level_before)
    return float(change.spread_after - change.spread_before)


@helper()
def _is_large(change: Record, profile: Record, readings: int, offset: float) -> bool:
    error = max(change.spread_before, change.spread_after) / math.sqrt(readings)
    return bool(abs(_shift(change)) - CLEARLY * error >= least_change(profile, change.level_before + offset))


@helper()
def _copy(source: Record, target: Record) -> None:
    target.kind, target.up, target.ratio = source.kind, source.up, source.ratio
    target.reason, target.undoes, target.held_back = source.reason, 0, False
    target.change_index, target.change_time = source.change_index, source.change_time
    target.statistic, target.threshold = source.statistic, source.threshold
    target.level_before, target.level_after = source.level_before, source.level_after
    target.spread_before, target.spread_after = source.spread_before, source.spread_after
