"""Names of fields as settings give them: in any letter case and spacing, and with wildcards."""

import fnmatch
import re
import unicodedata
from collections.abc import Collection, Iterable

from streamcpd.formats.refusals import MAX_NAME_LENGTH


class Patterns:
    """Names from a setting. Each also stands for the fields nested under it."""

    def __init__(self, patterns: Iterable[str]) -> None:
        self._patterns = [_fold(pattern) for pattern in patterns]
        options = [
            fnmatch.translate(spelling + below)
            for pattern in self._patterns
            for spelling in [pattern.replace("[", "[[]")]  # brackets are units here, not sets
            for below in ("", ".*")
        ]
        self._regex = re.compile("|".join(options) or "(?!)")

    def __bool__(self) -> bool:
        return bool(self._patterns)

    def names_exactly(self, name: str) -> bool:
        return _fold(name) in self._patterns

    def covers(self, name: str) -> bool:
        return self._regex.match(_fold(name)) is not None


def _fold(name: str) -> str:
    whole = name if name.isascii() or len(name) > MAX_NAME_LENGTH else unicodedata.normalize("NFC", name)
    return "_".join(whole.casefold().split())


def find(wanted: str, names: Collection[str]) -> str | None:
    """The field that a setting means, whatever its letter case and spacing."""
    if wanted in names:
        return wanted
    folded = _fold(wanted)
    return min((name for name in names if _fold(name) == folded), default=None)
