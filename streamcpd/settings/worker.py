"""Settings of the worker."""

import re
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

from streamcpd.settings.connection import topic_name
from streamcpd.settings.fields import Section, choice, duration, number, setting, switch, text, texts

STATE_TOPIC_PREFIX, CONTROL_TOPIC_PREFIX = "streamcpd.state.", "streamcpd.control."


def _pattern(value: Any) -> str:
    try:
        return re.compile(text(value)).pattern
    except (re.error, RecursionError, OverflowError) as error:
        raise ValueError(rf"a regular expression, such as sensors\..* ({error})") from None


def _group(value: Any) -> str:
    if len(text(value)) > 200 or not value.isprintable():
        raise ValueError("a printable name of at most 200 characters")
    return str(value)


@dataclass(frozen=True, kw_only=True)
class WorkerSettings(Section):
    topic: tuple[str, ...] = setting((), texts, "T", "A topic of readings. Repeat it for more.")
    topic_pattern: str | None = setting(
        None, _pattern, "REGEX", "Read every topic whose whole name matches, later ones too."
    )
    wait_for_topics: bool = setting(False, switch, "", "Wait for a missing topic instead of stopping.")
    group: str = setting("streamcpd", _group, "G", "Workers of one group share the partitions and the state.")
    start: str = setting(
        "earliest", choice("earliest", "latest"), "earliest|latest", "Where a new group starts reading."
    )
    delivery: str = setting(
        "exactly-once",
        choice("exactly-once", "at-least-once"),
        "exactly-once|at-least-once",
        "Use at-least-once for a broker without transactions.",
    )
    merge_partitions: str = setting(
        "auto",
        choice("auto", "always", "never"),
        "auto|always|never",
        "Read a topic's partitions as one, in time order. auto does so if series are spread.",
    )
    merge_wait: timedelta = setting(
        "2s", duration, "TIME", "How long a merged topic's readings wait for earlier ones."
    )
    state_topic: str | None = setting(
        None,
        topic_name,
        "T",
        f"The compacted topic that holds the state. Default: {STATE_TOPIC_PREFIX}GROUP.",
    )
    control_topic: str | None = setting(
        None,
        topic_name,
        "T",
        f"The compacted topic of mutes and resets. Default: {CONTROL_TOPIC_PREFIX}GROUP.",
    )
    dead_letter_topic: str = setting(
        "streamcpd.dead-letters", topic_name, "T", "The topic for messages that cannot be read."
    )
    replication_factor: int | None = setting(
        None,
        number(1, 100, whole=True),
        "N",
        "Of the topics that the worker creates. Default: the number of brokers, up to 3.",
    )
    commit_interval: timedelta = setting(
        "500ms", duration, "TIME", "Time between commits of the position. An alarm is committed at once."
    )
    checkpoint_interval: timedelta = setting(
        "10m", duration, "TIME", "Longest time between saves of every changed series."
    )
    session_timeout: timedelta = setting(
        "10s", duration, "TIME", "How long the group waits for a dead worker before moving its partitions."
    )
    refresh_interval: timedelta = setting(
        "10s", duration, "TIME", "Time between looks for new topics and partitions."
    )
    stall_timeout: timedelta = setting("2m", duration, "TIME", "Time without progress until /healthz fails.")
    workers: int = setting(1, number(1, 256, whole=True), "N", "Worker processes to start; each uses a core.")
    http: bool = setting(True, switch, "", "Serve /metrics, /healthz and /readyz.")
    http_host: str = setting("127.0.0.1", text, "ADDRESS", "Address to serve them on.")
    http_port: int | None = setting(
        None,
        number(0, 65_535, whole=True),
        "P",
        "Port to serve them on; further workers take the next ones. Default: the first free one from 9470.",
    )
    log_format: str = setting("text", choice("text", "json"), "text|json", "Form of the log, on stderr.")
    log_level: str = setting(
        "info", choice("debug", "info", "warning", "error"), "LEVEL", "debug, info, warning or error."
    )

    @property
    def state_topic_name(self) -> str:
        return self.state_topic or STATE_TOPIC_PREFIX + self._group_in_topic_names

    @property
    def control_topic_name(self) -> str:
        return self.control_topic or CONTROL_TOPIC_PREFIX + self._group_in_topic_names

    @property
    def _group_in_topic_names(self) -> str:
        """Groups whose names collide here share a topic, which is safe: every key names its group."""
        return re.sub(r"[^A-Za-z0-9._-]", "-", self.group)
