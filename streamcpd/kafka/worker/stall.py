"""How long a partition's input has waited with nothing committed. No I/O."""

import time
from dataclasses import dataclass, field

LOOPING_ATTEMPTS = 3


@dataclass
class Stall:
    since: float = field(default_factory=time.monotonic)
    attempts: int = 0  # takeovers in that time
    cause: str = ""  # of the last failure in that time

    @property
    def is_looping(self) -> bool:
        """Each takeover looks like progress by itself, so only their number tells."""
        return self.attempts >= LOOPING_ATTEMPTS

    def end(self) -> None:
        self.since, self.attempts, self.cause = time.monotonic(), 0, ""
