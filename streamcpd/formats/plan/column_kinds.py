"""What kind of thing a column of a file's first rows holds."""

import math
from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from typing import Any

from streamcpd.formats.values.numbers import to_number
from streamcpd.formats.values.times import AMBIGUOUS, TimeReader
from streamcpd.limits import MIN_TIME, NO_TIME

Sample = Mapping[str, Sequence[Any]]  # the first rows, by column

SAMPLE_ROWS = 2000
_YEARS_2000_TO_2100 = range(946_684_800_000_000, 4_102_444_800_000_000)


def is_value(item: Any) -> bool:
    number = to_number(item)
    return number is not None and not math.isnan(number)


def is_gap(item: Any) -> bool:
    number = to_number(item)
    return number is not None and math.isnan(number)


def mostly(test: Callable[[Any], bool], column: Sequence[Any]) -> bool:
    """Whether over half of the cells that are not gaps pass, judged on up to about 100 of them."""
    cells = [cell for cell in column[:: len(column) // 100 + 1] if not is_gap(cell)]
    cells = cells or [cell for cell in column if not is_gap(cell)][:100]
    return 2 * sum(map(test, cells)) > len(cells)


def holds_dates(times: TimeReader, column: Sequence[Any]) -> bool:
    def is_date(cell: Any) -> bool:
        return not is_value(cell) and (times.one(cell) >= MIN_TIME or times.one(cell) == AMBIGUOUS)

    return mostly(is_date, column)


def holds_epochs(times: TimeReader, column: Sequence[Any]) -> bool:
    return rises(column) and times.one(column[0]) in _YEARS_2000_TO_2100


def rises(column: Sequence[Any]) -> bool:
    numbers = [number for number in map(to_number, column) if number is not None and not math.isnan(number)]
    return len(numbers) > 2 and numbers[0] < numbers[-1] and all(a <= b for a, b in pairwise(numbers))


def holds_counts(times: TimeReader, column: Sequence[Any]) -> bool:
    return mostly(lambda cell: times.one(cell) == NO_TIME, column)
