"""Where to go on reading after a takeover, and what to say about it. No I/O.

The state topic holds the position. The group's offset is a copy for Kafka's tools; it counts only where
there is no state, or where someone else has moved it forward. It also shows up state that is out of date.
"""

import dataclasses
import logging
import zlib
from typing import NamedTuple

from streamcpd.kafka.client.batches import NO_EPOCH
from streamcpd.kafka.client.cluster import GroupOffset
from streamcpd.kafka.client.metadata import NO_ID
from streamcpd.kafka.worker.state_format import Progress
from streamcpd.settings.fields import Section
from streamcpd.settings.load import Settings

OUR_NOTE = "streamcpd"  # marks the group offsets that a worker wrote
_LOSSES = ("log_truncated", "state_behind", "topic_recreated", "no_state")


class Log(NamedTuple):
    topic_id: bytes
    start: int
    end: int
    cut_at: int | None = None  # where it parts from the log that the saved position was read in


class Notice(NamedTuple):
    level: int
    event: str
    text: str


class Resumption(NamedTuple):
    progress: Progress
    notices: list[Notice]
    missed: int  # offsets that Kafka deleted before they were read

    @property
    def is_doubtful(self) -> bool:
        """Whether something seems lost. A broker that is starting or out of date gives that view too."""
        return any(notice.event in _LOSSES for notice in self.notices)


def settings_digest(settings: Settings) -> int:
    """Of the settings that alarms depend on. Defaults are left out, so that a new setting changes nothing."""
    rules = [(rule.topic, rule.series, _chosen(rule.detector)) for rule in settings.rules]
    return zlib.crc32(ascii((_chosen(settings.detector), _chosen(settings.reading), rules)).encode())


def _chosen(section: Section) -> list[tuple[str, object]]:
    usual = type(section)()
    names = sorted(field.name for field in dataclasses.fields(section) if not field.metadata["secret"])
    return [
        (name, getattr(section, name)) for name in names if getattr(section, name) != getattr(usual, name)
    ]


def resume(
    saved: Progress | None, group: GroupOffset | None, log: Log, digest: int, start: str
) -> Resumption:
    notices: list[Notice] = []

    def say(event: str, text: str, level: int = logging.WARNING) -> None:
        notices.append(Notice(level, event, text))

    incarnation = saved.incarnation if saved else 0
    if saved is None:
        position = replay_from = log.end if start == "latest" else log.start
        if group and group.offset <= log.end:
            position = replay_from = group.offset
            say("no_state", f"No saved state; going on from the group's offset, {position}, with a warm-up.")
        else:
            say("new_partition", f"New to this group; starting at offset {position}.", logging.INFO)
    elif saved.topic_id != log.topic_id and NO_ID not in (saved.topic_id, log.topic_id):
        incarnation, position, replay_from = incarnation + 1, log.start, log.start
        say("topic_recreated", "The topic was made anew; reading it from its start. Series keep their state.")
    elif log.cut_at is not None:
        incarnation, position, replay_from = incarnation + 1, log.cut_at, log.cut_at
        say(
            "log_truncated",
            f"Kafka has lost offsets {position} to {saved.position - 1}, which were read, and may have put "
            f"other messages there; going on from {position}. Series keep their state.",
        )
    elif saved.position > log.end:
        # Without ids, a shorter log is most likely a new topic. With them, a broker has lost data.
        position = replay_from = log.start if log.topic_id == NO_ID else log.end
        incarnation += 1
        say(
            "log_truncated",
            f"The partition ends at offset {log.end}, before the saved position, {saved.position}; "
            f"going on from {position}. Series keep their state.",
        )
    else:
        position, replay_from = saved.position, saved.replay_from
        if group is None:
            say("group_offset_missing", "The group's offset is gone; going on from the saved position.")
        elif group.note == OUR_NOTE and group.offset > position:
            say(
                "state_behind",
                f"The saved state ends at offset {position}, but the group had reached {group.offset}: the "
                "state topic is an older one, or has lost records. Alarms in between are published again, "
                "with the same ids.",
            )
        elif group.offset > position:
            position = replay_from = min(group.offset, log.end)
            say("offset_moved_forward", f"The group's offset was moved; skipping on to offset {position}.")
        elif group.note != OUR_NOTE and group.offset < position:
            say(
                "offset_moved_back",
                f"The group's offset was moved back to {group.offset}. That would repeat alarms, so reading "
                f"goes on from {position}. To read a topic again, use a new group.",
            )

    missed = max(log.start - position, 0)
    if missed:
        say(
            "offsets_expired",
            f"Kafka deleted offsets {position} to {log.start - 1} before they were read; going on from "
            f"{log.start}. Series keep their state. Raise the topic's retention, or add workers.",
        )
    elif replay_from < log.start:
        say(
            "replay_expired",
            f"Kafka deleted offsets {replay_from} to {log.start - 1}, which the saved state does not "
            "include. Their alarms are out; series go on without those readings. Keep retention above "
            "checkpoint_interval.",
        )
    if saved and saved.settings_digest != digest:
        text = "Detector or reading settings have changed. Series keep their state under the new ones."
        say("settings_changed", text, logging.INFO)
    position, replay_from = max(position, log.start), max(replay_from, log.start)
    is_unmoved = saved and (position, incarnation) == (saved.position, saved.incarnation)
    epoch = saved.epoch if saved and is_unmoved else NO_EPOCH
    last_reset = saved.last_reset if saved else 0
    progress = Progress(position, replay_from, incarnation, log.topic_id, digest, epoch, last_reset)
    return Resumption(progress, notices, missed)
