"""Which field holds a reading's time, and whether to believe it.

Old readings are often sent late, so a time is not doubted for its age alone. It is doubted where it looks
like an uptime or a clock that was never set, and the record's timestamp does not bear it out.
"""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from streamcpd.formats.plan.field_names import Meaning, Role, squeeze, vocabulary, words_in
from streamcpd.limits import MIN_TIME, NO_TIME

DAY = 86_400_000_000
YEAR = 365 * DAY
PLAIN_FROM, PLAIN_TO = 10**15, 1_893_456_000_000_000  # September 2001 and 2030; between them, no doubt
_YEAR_1901, _YEAR_2000 = -2_177_452_800_000_000, 946_684_800_000_000

# fmt: off
_OF_OTHER_EVENTS = vocabulary("""
    installed install installation calibrated calibration manufactured commissioned registered activated
    activation boot booted expires expiry expiration next due maintenance service total offset""")
_SECOND_BEST = vocabulary("""
    created creation start started first received ingest ingested ingestion publish published""")
_OF_THE_READING = vocabulary("""
    measured measurement sample sampled observed observation reading event source device recorded""")
# fmt: on
_PLAIN_NAMES = vocabulary("timestamp ts time datetime t")


def times_in(meanings: Mapping[str, Meaning], outer: frozenset[str]) -> tuple[str, ...]:
    """The fields that may hold the time, best first. A reading's own come before its wrapper's."""
    ranked = [
        (name in outer, not _SECOND_BEST.isdisjoint(words), meaning.rank, name)
        for name, meaning in meanings.items()
        if meaning.role is Role.TIME
        for words in [words_in(name.rpartition(".")[2])]
        if _OF_OTHER_EVENTS.isdisjoint(words)
    ]
    return tuple(each[-1] for each in sorted(ranked))


def is_vague(name: str) -> bool:
    """Whether the name leaves open what it is the time of, as `updated_at` and `date` do."""
    leaf = name.rpartition(".")[2]
    return squeeze(leaf) not in _PLAIN_NAMES and _OF_THE_READING.isdisjoint(words_in(leaf))


def is_believable(time: int, is_number: bool, record_time: int) -> bool:
    if PLAIN_FROM <= time <= PLAIN_TO or record_time == NO_TIME or abs(time - record_time) < YEAR:
        return True
    if time > PLAIN_TO:
        return time < record_time
    is_unset = time < _YEAR_1901 or -DAY <= time < YEAR or -DAY <= time - _YEAR_2000 < 31 * DAY
    return not is_number and not is_unset


def needs_a_look(times: NDArray[np.int64]) -> NDArray[np.bool_]:
    """The times that `is_believable` may doubt."""
    return (times >= MIN_TIME) & ((times < PLAIN_FROM) | (times > PLAIN_TO))
