"""Fits a channel to its last few values: at the end of the warm-up, and again after each change."""

import math

import numpy as np

from streamcpd.detector import noise, predictors
from streamcpd.detector.lanes import Lanes, least, load, maximum, store
from streamcpd.detector.layout import NO_SLOT, RECENT, Record
from streamcpd.jit import helper, out_of_line

UNSCORED = 3  # a forecast from fewer values says nothing about its predictor
LARGEST_IN_UNITS = 1e12  # so that sums of squares fit a float32
SMALLEST_UNIT = 1e-290
FIT_LIMIT = 5.0  # the largest error that counts, in typical steps

PLAIN_STEP = 5.0  # standard deviations within the two parts; a straight line gives 3.5
FEWEST_FITTED = 7

SAME_NOISE = 1.0  # standard errors between the old scale and the new
SAME_NOISE_IF_CUT = 4.0  # a fit that was cut short has too few values to start a scale from
OTHER_TIES = 0.4  # a tie rate that differs by more means another distribution

# How many readings the past still counts for after a change.
KEPT_LOSS = 3  # if the noise changed too
KEPT_SCALE = 35  # if it did not


@helper(forceinline=True)
def in_units(channel: Record, value: float) -> float:
    distance = value - channel.origin
    if distance == 0:
        return 0.0
    is_constant = channel.noise.variance < predictors.LEAST_VARIANCE and channel.noise.tie_rate > 0.9
    if channel.unit == 0 or (is_constant and channel.watching and abs(distance) < channel.unit):
        channel.unit = max(abs(distance) / 100, SMALLEST_UNIT)  # a constant's smallest move gives its scale
    return float(min(max(distance / channel.unit, -LARGEST_IN_UNITS), LARGEST_IN_UNITS))


@helper()
def fit(channel: Record, count: int) -> None:
    """Start the predictors on the last `count` values, and keep what is still true of the old noise."""
    out_of_line()
    bank, state, start = channel.predictors, channel.noise, channel.seen - count
    # A further step among them is left out, for S_t to find. Two in a row are more likely a pattern.
    before_step = count if bank.weight == 0 or channel.fit_cut_short else _until_step(channel, start, count)
    channel.fit_cut_short, count = before_step < count, before_step
    old_loss, old_unit = load(bank.loss), channel.unit
    variance_per_loss = state.variance / bank.loss[bank.best]
    new_loss, ties = _replay(channel, start, count)
    scored, kept, growth, unchanged = count - UNSCORED, 0.0, 1.0, False
    if bank.weight == 0 or channel.left != NO_SLOT:  # a product's skew changes with the correlation
        noise.start(state)
    if bank.weight > 0:
        to_new_units = min(max(old_unit / channel.unit, 1e-6), 1e6) ** 2 if channel.unit > 0 else 1.0
        growth = least(new_loss) / least(old_loss)
        standard_errors = abs(math.log(growth / to_new_units)) / math.sqrt(2 / scored)
        flat_by_chance = ties == count - 1 and state.tie_rate ** (count - 2) > 0.01
        same = SAME_NOISE_IF_CUT if channel.fit_cut_short else SAME_NOISE
        unchanged = flat_by_chance or (standard_errors < same and not channel.spread_moved)
        growth = to_new_units if unchanged else growth
        kept = bank.weight if unchanged else min(bank.weight, KEPT_LOSS)
    bank.weight = kept + scored
    predictors.set_loss(bank, (old_loss * (growth * kept) + new_loss * scored) * (1.0 / bank.weight))
    predictors.choose(bank)
    if unchanged:
        state.variance, state.weight = variance_per_loss * bank.loss[bank.best], min(state.weight, KEPT_SCALE)
    else:
        state.variance, state.weight = bank.loss[bank.best] - predictors.LEAST_VARIANCE, scored
        tie_rate = ties / (count - 1)
        if abs(tie_rate - state.tie_rate) > OTHER_TIES:
            noise.start(state)
        state.tie_rate = tie_rate
    noise.discard(state)


@helper(forceinline=True)
def _replay(channel: Record, start: int, count: int) -> tuple[Lanes, int]:
    """Choose the units and run fresh predictors. Returns their losses, and how many values repeat."""
    bank = channel.predictors
    a, b, c = _value(channel, start), _value(channel, start + 1), _value(channel, start + 2)
    channel.origin = max(min(a, b), min(max(a, b), c))  # the median, as one of them may be a spike
    step, ties = _typical_step(channel, start, count)
    is_flat = count - 1 - ties <= 2  # a constant, but for one spike or step
    if is_flat:
        ties = count - 1
    else:
        channel.unit = max(step, SMALLEST_UNIT)
    predictors.start(bank, 0.0 if is_flat else FIT_LIMIT)
    for i in range(count):
        if i == UNSCORED:
            store(bank.new_loss, 0.0)
        predictors.advance(bank, np.float32(in_units(channel, _value(channel, start + i))), max(i + 1, 2))
    loss = maximum(load(bank.new_loss) * (1.0 / (count - UNSCORED)), predictors.LEAST_VARIANCE)
    store(bank.new_loss, 0.0)
    channel.settled = count
    return loss, ties


@helper()
def _until_step(channel: Record, start: int, count: int) -> int:
    """How many of the values come before a plain step; all, if there is none."""
    first = _value(channel, start)
    total = squares = 0.0
    for i in range(count):
        total += _value(channel, start + i) - first
        squares += (_value(channel, start + i) - first) ** 2
    best, largest, early = count, 0.0, 0.0
    for split in range(1, count):
        early += _value(channel, start + split - 1) - first
        late, rest = total - early, count - split
        within = (squares - early * early / split - late * late / rest) / (count - 2)
        step = abs(late / rest - early / split)
        if step > PLAIN_STEP * math.sqrt(max(within, 0.0)) and step * split * rest > largest:
            best, largest = split, step * split * rest
    return best if best >= FEWEST_FITTED else count


@helper()
def _typical_step(channel: Record, start: int, count: int) -> tuple[float, int]:
    """The size of the step that a third of the moves reach, and the number of values that repeat."""
    ties = 0
    for i in range(start + 1, start + count):
        ties += _step(channel, i) == 0
    typical = 0.0
    for i in range(start + 1, start + count):
        step, at_least = _step(channel, i), 0
        for j in range(start + 1, start + count):
            at_least += _step(channel, j) >= step
        if 3 * at_least >= count - 1 - ties:
            typical = max(typical, step)
    return typical, ties


@helper(forceinline=True)
def _step(channel: Record, position: int) -> float:
    return abs(_value(channel, position) - _value(channel, position - 1))


@helper(forceinline=True)
def _value(channel: Record, position: int) -> float:
    return float(channel.recent[position & (RECENT - 1)])
