"""What the names of an incident's series share, as a pattern such as `plant-a/line-*/pressure`."""

import math
import re
from collections import Counter
from collections.abc import Sequence

MOST_SAMPLED = 500
LONGEST_NAME = 200
SHARE = 0.9  # not all of them: in a large incident a few series change by chance

_PIECE = re.compile(r"[^\W\d_]+|\d+|.", re.DOTALL)

_Key = tuple[str, int, str]


def shared_pattern(names: Sequence[str]) -> str | None:
    """None if they share no word or number. The pattern is for people; a name's own `*` is not escaped."""
    sample = [_pieces(name[:LONGEST_NAME]) for name in names[:: math.ceil(len(names) / MOST_SAMPLED) or 1]]
    if len(sample) < 2:
        return None
    counts = Counter(key for pieces in sample for key in set(pieces))
    shared = {key for key, count in counts.items() if count >= SHARE * len(sample)}
    typical = max(sample, key=lambda pieces: (len(shared.intersection(pieces)), -len(pieces)))
    if not any(key in shared and key[2].isalnum() for key in typical):
        return None
    pattern = "".join(key[2] if key in shared or not key[2].isalnum() else "*" for key in typical)
    pattern = re.sub(r"\*(?:[\W_]*\*)+", "*", pattern)
    return pattern if "*" in pattern else f"{pattern}*"


def _pieces(name: str) -> list[_Key]:
    """A number counts together with the word before it, so that line-1 and pump-1 do not share a 1."""
    keys, word, place = [], "", 0
    for piece in _PIECE.findall(name):
        word, place = (piece, 0) if piece.isalpha() else (word, place + 1)
        keys.append((word, place, piece))
    return keys
