"""Numbers as spreadsheets write them: decimal commas, grouped thousands, signs, units.

One file has one decimal mark. Where the cells do not show which, or show both, reading stops with an
error; a guess would be wrong by a factor of a thousand.
"""

import re
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

from streamcpd.errors import InputError
from streamcpd.formats.refusals import quoted
from streamcpd.formats.values.numbers import Column, plain_numbers, to_number

_LONGEST = 80
_DRESSED = re.compile(
    r"""['=]?"?(?P<open>\()?(?P<sign>[-+−–]?)\s?[$€£¥]?\s?(?P<inner_sign>[-−]?)"""
    r"""(?P<digits>[.,]?[0-9](?:[0-9.,'’\s]*[0-9])?[.,]?)(?P<exponent>[eE][-+−]?[0-9]+)?"""
    r"""(?P<last_sign>-?)(?P<unit>\s?[^\s\d.,:/()"+-][^\s()",]{0,11})?(?(open)\))"?"""
)
_DIGITS = {
    mark: re.compile(
        rf"(?:[0-9]*|[1-9][0-9]{{0,2}}(?:[{group}'’\s][0-9]{{2}})*(?:[{group}'’\s][0-9]{{3}})+)(?:[{mark}][0-9]*)?"
    )
    for mark, group in (".,", ",.")
}
_NOT_DIGITS = re.compile(r"[^0-9]")
_FULL_WIDTH = str.maketrans("０１２３４５６７８９．，－＋", "0123456789.,-+")
_ALWAYS_UNITS = ("", "%", "€", "$", "£")
_PREFIXES = {"": 1.0, "p": 1e-12, "n": 1e-9, "µ": 1e-6, "μ": 1e-6, "u": 1e-6, "m": 1e-3, "c": 1e-2, "h": 1e2}
_PREFIXES |= {"k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9, "T": 1e12}
_PREFIXES |= {"Ki": 2**10, "Mi": 2**20, "Gi": 2**30, "Ti": 2**40}
_SHORT = {"k": 1e3, "K": 1e3, "M": 1e6, "Mil": 1e6, "Bil": 1e9, "Tri": 1e12}  # of a number with no unit
_SECONDS = {"min": 60.0, "mins": 60.0, "hour": 3600.0, "hours": 3600.0, "day": 86_400.0, "days": 86_400.0}


def _factor(unit: str, wanted: str) -> float | None:
    """What turns a number in `unit` into one in `wanted`, if they differ only in their prefix."""
    if unit == wanted:
        return 1.0
    ours, theirs = _bases(unit), _bases(wanted)
    base = max(ours.keys() & theirs.keys(), key=len, default=None)
    return None if base is None else ours[base] / theirs[base]


@lru_cache(256)
def _bases(unit: str) -> dict[str, float]:
    """The units that this may be a multiple of."""
    if unit in _SECONDS:
        return {"s": _SECONDS[unit]}
    bases = {
        unit[len(p) :]: size for p, size in _PREFIXES.items() if unit.startswith(p) and (unit != p or not p)
    }
    return bases | ({"": _SHORT[unit]} if unit in _SHORT else {})


def spelt_number(cell: str, mark: str) -> tuple[float, str] | None:
    """The number and its unit, if the cell is one with this decimal mark."""
    cell = cell if cell.isascii() else cell.translate(_FULL_WIDTH)
    match = _DRESSED.fullmatch(cell.strip()) if len(cell) <= _LONGEST else None
    if not match or not _DIGITS[mark].fullmatch(match["digits"]):
        return None
    whole, _, fraction = match["digits"].partition(mark)
    exponent = (match["exponent"] or "").replace("−", "-")
    number = float(f"{_NOT_DIGITS.sub('', whole)}.{fraction}{exponent}")
    negative = match["open"] or match["sign"].strip("+") or match["inner_sign"] or match["last_sign"]
    return -number if negative else number, match["unit"] or ""


def looks_numeric(cell: str) -> bool:
    return any(_believable(cell, spelt_number(cell, mark)) for mark in ".,")


def _believable(cell: str, found: tuple[float, str] | None) -> bool:
    """21.5 °C, 900 rpm and 3.3V are numbers with units; 12A and 1st may well be names."""
    if found is None:
        return False
    unit = found[1]
    return not unit[:1].isalnum() or "." in cell or "," in cell


class Spelling:
    """Reads the number columns of one file."""

    def __init__(self, decimal: str | None, delimiter: str, sample: Mapping[str, Sequence[str]]) -> None:
        self.mark = {"point": ".", "comma": ",", None: None}[decimal]
        self._delimiter = delimiter
        self.notes: list[str] = []
        self._units: dict[str, str] = {}
        self.mark = self.mark or self._find_mark(sample)
        for name, cells in sample.items():
            found = [spelt_number(cell, self.mark or ".") for cell in cells[:: len(cells) // 200 + 1]]
            units = [number[1].strip() for number in found if number]
            self._units[name] = "" if not units or ("" in units and units[0] in _SHORT) else units[0]

    def read(self, name: str, cells: Sequence[str], lines: Sequence[int]) -> Column:
        """Numbers where the cells spell them, and the cells themselves elsewhere."""
        joined = "\0".join(cells)
        if self.mark is None and ("." in joined or "," in joined):
            marked = [cell for cell in cells if "." in cell or "," in cell]
            self.mark = self._find_mark({name: [*marked[:400], *cells[:100]]})
        if self.mark != ",":
            numbers = plain_numbers(cells)
        elif "." not in joined and joined.count("\0") == len(cells) - 1:
            numbers = plain_numbers(joined.replace(",", ".").split("\0"))
        else:
            numbers = None
        if numbers is not None:
            return numbers
        return [self._read_cell(name, cell, line) for cell, line in zip(cells, lines, strict=True)]

    def _read_cell(self, name: str, cell: str, line: int) -> Any:
        mark = self.mark or "."
        is_plain = mark == "." or "." not in cell or not any(map(str.isdigit, cell))
        if is_plain and (number := to_number(cell)) is not None:
            return number
        if found := spelt_number(cell, mark):
            unit = found[1].strip()
            factor = 1.0 if unit in _ALWAYS_UNITS else _factor(unit, self._units.get(name, ""))
            return cell if factor is None else found[0] * factor
        if (other := spelt_number(cell, "," if mark == "." else ".")) and not other[1]:
            raise InputError(
                f"Line {line}: {quoted(cell)} in {quoted(name)} does not fit the file's decimal "
                f"{'point' if mark == '.' else 'comma'}. Write all numbers one way, or set --decimal."
            )
        return cell

    def _find_mark(self, sample: Mapping[str, Sequence[str]]) -> str | None:
        proofs: dict[str, str] = {}  # a mark, and a cell in which it can only be the decimal one
        hints: dict[str, str] = {}  # the same, from a cell such as 1,234,567
        doubts: dict[str, str] = {}
        some_are_bare = False
        for cells in sample.values():
            doubtful = bare = False
            for cell in (cell.translate(_FULL_WIDTH) for cell in cells[:500]):
                fits = [mark for mark in ".," if spelt_number(cell, mark)]
                written = [mark for mark in ".," if mark in cell]
                if len(fits) == 1:
                    (proofs if fits[0] in cell else hints).setdefault(fits[0], cell)
                elif fits and written:
                    doubts.setdefault(written[0], cell)
                    doubtful = True
                bare |= bool(fits) and not written
            some_are_bare |= doubtful and bare
        if len(proofs) > 1:
            raise InputError(
                f"Some numbers have a decimal point ({quoted(proofs['.'])}) and some a decimal comma "
                f"({quoted(proofs[','])}). Write all numbers one way."
            )
        if proofs or len(hints) == 1:
            return next(iter(proofs or hints))
        if list(doubts) == ["."] and not (self._delimiter == ";" and some_are_bare):
            if self._delimiter == ";":
                self.notes.append(
                    f"If the point in {quoted(doubts['.'])} groups thousands, pass --decimal comma."
                )
            return "."
        if list(doubts) == [","] and self._delimiter == ";":
            return ","
        for cell in doubts.values():
            raise InputError(
                f"In {quoted(cell)} the mark could be a decimal mark or group thousands. "
                "Pass --decimal point or --decimal comma."
            )
        return None
