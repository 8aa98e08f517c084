"""How far a group has dealt with one partition of the alarm topic, when it holds some alarms back. No I/O.

The committed offset never passes an alarm that is held, so a crash loses none. The alarms beyond it that
are done are listed in the commit's note, so that they are not sent again. A note that is missing, cut
short or not ours only causes repeats. The note also keeps the offset at which the group began.
"""

import re
from itertools import groupby

MOST_RUNS = 100  # Kafka allows a note 4,096 bytes

_NOTE = re.compile(r"v1 from ([0-9]{1,19}) done((?: [0-9]{1,19}-[0-9]{1,19})*)")


class Bookmark:
    def __init__(self, offset: int, note: str = "") -> None:
        match = _NOTE.fullmatch(note)
        runs = (run.split("-") for run in (match[2].split() if match else ()))
        self._done_before = [(int(first), int(last)) for first, last in runs]
        self._start = self._next = offset
        self.began = int(match[1]) if match else offset  # earlier alarms were skipped, or another program's
        self.last_read = -1
        self._place: tuple[int, str] | None = None
        self._holds: dict[int, int] = {}  # by offset, from the first that is held

    def was_done(self, offset: int) -> bool:
        """Before this reader began."""
        return offset < self._start or any(first <= offset <= last for first, last in self._done_before)

    def read(self, offset: int, holds: int) -> None:
        """The message at `offset` is done once it has been released `holds` times."""
        self.last_read, self._place = offset, None
        if offset >= self._next:
            self._next = offset + 1
            if holds or self._holds:
                self._holds[offset] = holds

    def release(self, offset: int) -> None:
        self._holds[offset] -= 1
        self._place = None

    def place(self) -> tuple[int, str]:
        """The offset and the note to commit."""
        self._place = self._place or self._find_place()
        return self._place

    def _find_place(self) -> tuple[int, str]:
        first_held = next((offset for offset, holds in self._holds.items() if holds), self._next)
        self._holds = {offset: holds for offset, holds in self._holds.items() if offset >= first_held}
        stretches = groupby(self._holds, lambda offset: self._holds[offset] == 0)
        runs = [(run[0], run[-1]) for run in (list(offsets) for is_done, offsets in stretches if is_done)]
        runs += [(max(first, self._next), last) for first, last in self._done_before if last >= self._next]
        note = "".join(f" {first}-{last}" for first, last in runs[:MOST_RUNS])
        return first_held, f"v1 from {self.began} done{note}"
