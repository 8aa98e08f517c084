"""When and how a channel takes its latest values as usual.

Values are learned in blocks. Learning waits while evidence builds, or a change would become the new
normal before it is seen.
"""

from streamcpd.detector import evidence, excursions, mixture, noise, predictors
from streamcpd.detector.lanes import load, store
from streamcpd.detector.layout import Kind, Record
from streamcpd.jit import helper

HISTORY = 2000.0  # scores are N(0, 1) by construction, so S_t starts as if it had seen this many

BLOCK = 16
YOUNG_BLOCK = 4  # while the scale rests on fewer values than YOUNG
YOUNG = 64
CALM = 15.0  # a deviance under which nothing is building
STICKING = 25.0  # the deviance of a run of equal values that may be a stuck sensor
PATIENCE = 48  # the longest wait, in readings
PATIENCE_SHARE = 0.11  # the same, as a share of the values remembered
OUTLIER_PATIENCE = 24
FAR_OUT = 8.0  # standard deviations
CLEARLY_BETTER = 0.99  # a new predictor's loss over the old one's


@helper(forceinline=True)
def begin(channel: Record) -> None:
    """After a fit."""
    _set_scales(channel)
    mixture.reset(channel.mixture, HISTORY)
    channel.unlearned = 0


@helper(forceinline=True)
def is_due(channel: Record) -> bool:
    if channel.unlearned & ((BLOCK if channel.noise.weight > YOUNG else YOUNG_BLOCK) - 1):
        return False
    patience = min(PATIENCE, PATIENCE_SHARE * channel.predictors.weight)
    is_far_out = abs(channel.predictors.outlier) * channel.noise.inverse_scale > FAR_OUT
    if is_far_out and evidence.is_stepping(channel) and channel.unlearned < OUTLIER_PATIENCE:
        return False  # or the first values after each step would teach the noise a heavy tail
    if channel.repeats > 0 and noise.surprise_of_repeats(channel.noise, channel.repeats) > STICKING:
        return bool(channel.unlearned >= PATIENCE)
    return bool(channel.unlearned >= patience or evidence.strongest(channel.mixture) < CALM)


@helper()
def learn(channel: Record) -> None:
    bank, readings = channel.predictors, channel.unlearned
    channel.unlearned = 0
    excursions.learn(channel.excursions, readings)
    noise.learn(channel.noise, readings)
    predictors.learn(bank, readings)
    gain = predictors.choose(bank)
    channel.noise.variance *= gain
    _set_scales(channel)
    mixture.limit_history(channel.mixture, HISTORY)
    if gain < CLEARLY_BETTER:  # what the old one's errors showed is no change
        mixture.reset(channel.mixture, HISTORY)
    if abs(bank.forecast[bank.best]) > 4:
        _recentre(channel)


@helper(forceinline=True)
def learn_from_change(channel: Record) -> None:
    bank = channel.predictors
    excursions.learn_from_change(channel.excursions, max(channel.unlearned, 1))
    own_loss = bank.loss[bank.best]
    predictors.learn_from_change(bank, channel.unlearned)
    channel.noise.variance *= bank.loss[bank.best] / own_loss
    channel.spread_moved = channel.change.kind != Kind.LEVEL.value


@helper()
def rescale(channel: Record, variance_ratio: float) -> None:
    """For a change in the size of the errors that is known to be coming."""
    if channel.watching:
        channel.noise.variance *= variance_ratio
        _set_scales(channel)


@helper(forceinline=True)
def expected(channel: Record) -> float:
    """The next value, in the sensor's units."""
    return float(channel.origin + channel.predictors.forecast[channel.predictors.best] * channel.unit)


@helper(forceinline=True)
def _set_scales(channel: Record) -> None:
    rounding = noise.rounding_variance(channel.noise, channel.unit)
    noise.set_scale(channel.noise, rounding, channel.unit)
    predictors.set_limits(channel.predictors, rounding)


@helper(forceinline=True)
def _recentre(channel: Record) -> None:
    """Keep values near zero, where float32 is finest."""
    origin = expected(channel)
    shift = (origin - channel.origin) / channel.unit
    channel.origin = origin
    store(channel.predictors.forecast, load(channel.predictors.forecast) - shift)
    store(channel.segments.base, load(channel.segments.base) - shift)
