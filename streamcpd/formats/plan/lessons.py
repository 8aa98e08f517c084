"""What has been learned about each series, and its stored form.

Users store these bytes in the state topic, so every later version must read them. A record is a version
byte and a JSON object with the fields of `Lesson` that are not at their defaults.
"""

import dataclasses
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import orjson

from streamcpd.errors import StateError

VERSION = 1
ALWAYS = -1  # as the offset from which a lesson holds


@dataclass(slots=True)
class Lesson:
    """Fields that end in `_at` or `_to` are offsets, so that a replay reads as the first pass did."""

    owner: str | None = None  # the only full name seen under this short one
    shared_at: int | None = None  # where a second one came
    aliases: list[list[Any]] = field(default_factory=list)  # [offset, {alias: [channel, is_counter]}]
    widths: dict[str, list[list[int]]] = field(default_factory=dict)  # metric: [offset, bits, < 0 if signed]
    trials: dict[str, list[float]] = field(default_factory=dict)  # channel: [last value, rises, falls]
    tried_to: int | None = None
    gauges: dict[str, int] = field(default_factory=dict)  # channel: where it proved to be no counter
    quality_at: int | None = None  # where its quality field first held OPC's code for good
    is_kept: bool = False  # it is read as release 0.1 read it
    pairs: dict[str, str] = field(default_factory=dict)  # a kept channel: its series and channel today
    paired_to: int | None = None
    dropped_at: int | None = None  # where the kept reading proved to be wrong
    inherited_to: int | None = None  # of the partition: the position that release 0.1 had reached


_BLANK = dataclasses.asdict(Lesson())


class Lessons(dict[str, Lesson]):
    """By series name. The empty name, which no series has, stands for the partition."""

    def __init__(self) -> None:
        self.changed: set[str] = set()

    def edit(self, name: str) -> Lesson:
        self.changed.add(name)
        return self.get(name) or self.setdefault(name, Lesson())

    def drop(self, names: Iterable[str]) -> None:
        for name in names:
            del self[name]
            self.changed.add(name)

    def take_changes(self, replay_from: int) -> list[tuple[str, bytes | None]]:
        names, self.changed = sorted(self.changed), set()
        for lesson in filter(None, map(self.get, names)):
            while len(lesson.aliases) > 1 and lesson.aliases[1][0] <= replay_from:
                del lesson.aliases[0]
        return [(name, _stored(self[name]) if name in self else None) for name in names]

    def restore(self, name: str, data: bytes) -> None:
        if data[:1] > bytes([VERSION]):
            raise StateError(
                f"A reading plan has format version {data[0]}, from a newer streamcpd; this one reads "
                f"{VERSION}. Upgrade this worker."
            )
        try:
            self[name] = Lesson(**orjson.loads(data[1:]))
        except (orjson.JSONDecodeError, TypeError):
            raise StateError("A reading plan is damaged.") from None

    def forget_offsets(self) -> None:
        """All that is known holds from the start of the log."""
        for name in list(self):
            lesson = self.edit(name)
            lesson.aliases = [[ALWAYS, aliases] for _, aliases in lesson.aliases[-1:]]
            lesson.widths = {metric: [[ALWAYS, each[-1][1]]] for metric, each in lesson.widths.items()}
            lesson.gauges = dict.fromkeys(lesson.gauges, ALWAYS)
            for each in _BLANK:
                if each.endswith(("_at", "_to")) and getattr(lesson, each) is not None:
                    setattr(lesson, each, ALWAYS)


def _stored(lesson: Lesson) -> bytes:
    known = {name: value for name, blank in _BLANK.items() if (value := getattr(lesson, name)) != blank}
    return bytes([VERSION]) + orjson.dumps(known)
