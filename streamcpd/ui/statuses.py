"""The series' statuses for the page. The state topic is read only while somebody asks for them."""

import asyncio
import time
from collections import Counter
from typing import Any

from streamcpd.errors import StreamcpdError
from streamcpd.kafka.status.board import Board
from streamcpd.kafka.status.series import Status
from streamcpd.settings.load import Settings
from streamcpd.settings.worker import WorkerSettings
from streamcpd.text import printable
from streamcpd.ui.feed import matcher
from streamcpd.ui.overview import LONGEST_SERIES

FRESH_SECONDS = 3.0
PATIENCE_SECONDS = 1.0  # a longer reading goes on in the background, and the page asks again
MOST_GROUPS = 3
LISTED_CHANNELS = 4


class Statuses:
    """Of one group of workers."""

    def __init__(self, settings: Settings, worker: WorkerSettings) -> None:
        self._board = Board(settings.connection, worker.group, worker.state_topic_name)
        self._reading: asyncio.Task[None] | None = None
        self._read_at: float | None = None
        self._trouble = ""

    async def update(self) -> dict[str, Any]:
        """Returns how the reading goes."""
        is_stale = self._read_at is None or time.monotonic() > self._read_at + FRESH_SECONDS
        if is_stale and (self._reading is None or self._reading.done()):
            self._reading = asyncio.create_task(self._read())
        if self._reading:
            await asyncio.wait([self._reading], timeout=PATIENCE_SECONDS)
        return {
            "group": self._board.group,
            "is_loading": self._read_at is None,
            "trouble": self._trouble,
            "unreadable": len(self._board.unreadable),
        }

    def close(self) -> None:
        if self._reading:
            self._reading.cancel()

    def search(self, series: str, limit: int) -> dict[str, Any]:
        statuses, matches = self._board.statuses, matcher(series)
        found = [each for each in statuses if matches(printable(each.series))] if series.strip() else statuses
        return {
            "total": len(statuses),
            "matching": len(found),
            "states": Counter(each.state for each in statuses),
            "series": [row_of(each, LISTED_CHANNELS) for each in found[:limit]],
        }

    def find(self, series: str, topic: str) -> Status | None:
        """`series` is the name as the page shows it."""
        of_topic = (each for each in self._board.statuses if topic in ("", each.topic))
        return next((each for each in of_topic if printable(each.series, LONGEST_SERIES) == series), None)

    async def _read(self) -> None:
        try:
            await self._board.refresh()
            self._trouble = ""
        except StreamcpdError as error:
            self._trouble = str(error)
        self._read_at = time.monotonic()


class StatusesByGroup:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._groups: dict[str, Statuses] = {}

    def of(self, group: str) -> Statuses:
        """Of the page's own group, if `group` is empty. Another's state topic has the default name."""
        own = self._settings.worker
        worker = own if group in ("", own.group) else WorkerSettings(group=group)
        statuses = self._groups.pop(worker.group, None) or Statuses(self._settings, worker)
        self._groups[worker.group] = statuses
        if len(self._groups) > MOST_GROUPS:
            self._groups.pop(next(iter(self._groups))).close()
        return statuses

    def close(self) -> None:
        for statuses in self._groups.values():
            statuses.close()


def row_of(status: Status, most_channels: int | None = None) -> dict[str, Any]:
    row = status.to_dict(time.time())
    channels = [each | {"name": printable(each["name"], 120)} for each in row["channels"][:most_channels]]
    shown = {"series": printable(status.series, LONGEST_SERIES), "channels": channels}
    return row | shown | {"channel_count": len(row["channels"])}
