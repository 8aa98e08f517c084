"""The worker's log lines. Each has an `event` name for programs and a sentence for people."""

import logging
import time

from aiokafka import TopicPartition

from streamcpd.text import printable

QUIET_SECONDS = 30

log = logging.getLogger("streamcpd.worker")


class Report:
    def __init__(self) -> None:
        self._repeats: dict[tuple[str, str], tuple[float, int]] = {}

    def say(self, level: int, event: str, text: str, source: TopicPartition | None = None) -> None:
        fields: dict[str, object] = {"event": event}
        if source:
            fields |= {"topic": source.topic, "partition": source.partition}
            text = f"{source.topic}[{source.partition}]: {text}"
        log.log(level, "%s", printable(text), extra=fields)

    def info(self, event: str, text: str, source: TopicPartition | None = None) -> None:
        self.say(logging.INFO, event, text, source)

    def warning(self, event: str, text: str, source: TopicPartition | None = None) -> None:
        self.say(logging.WARNING, event, text, source)

    def sparingly(self, event: str, text: str, source: TopicPartition | None = None, kind: str = "") -> None:
        """Warn at most once in QUIET_SECONDS for each event and kind, whatever the partition."""
        quiet_until, left_out = self._repeats.get((event, kind), (0.0, 0))
        if time.monotonic() < quiet_until:
            self._repeats[event, kind] = quiet_until, left_out + 1
            return
        self._repeats[event, kind] = time.monotonic() + QUIET_SECONDS, 0
        self.warning(
            event, text + (f" ({left_out:,} more since the last such line.)" if left_out else ""), source
        )
