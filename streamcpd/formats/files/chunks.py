"""A stretch of a table's rows, given by column, to drafts of readings."""

from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import NDArray

from streamcpd.formats.plan.by_column import as_list, read_columns
from streamcpd.formats.plan.one_by_one import Rows
from streamcpd.formats.plan.rules import Rules
from streamcpd.formats.producers.entries import Entry
from streamcpd.formats.readings import Refusal
from streamcpd.formats.reshaping import Decoded, merge
from streamcpd.formats.values.numbers import Column


def read_chunk(rules: Rules, columns: Mapping[str, Column], offsets: NDArray[np.int64]) -> Decoded:
    readings, odd = read_columns(rules, columns, offsets)
    rows = Rows(rules)
    if len(odd):
        lists = {name: as_list(column) for name, column in columns.items()}
        for row in odd.tolist():
            rows.add(Entry("table", {name: cells[row] for name, cells in lists.items()}), int(offsets[row]))
    decoded = rows.finish()
    decoded.readings = rules.without_codes(merge([readings, decoded.readings]))
    return decoded


def locate(decoded: Decoded, where: Callable[[int], str]) -> Decoded:
    """Begin each detail with its place in the file, given its offset."""

    def placed(problems: list[Refusal]) -> list[Refusal]:
        return [one._replace(detail=f"{where(one.offset)}: {one.detail}") for one in sorted(problems)]

    return Decoded(decoded.readings, placed(decoded.refusals), placed(decoded.notices))
