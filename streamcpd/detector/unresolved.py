"""Keeps each channel's unresolved changes as alarms are raised, and finds the alarm that a return ends."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from streamcpd.detector.kernels import Array
from streamcpd.detector.layout import UNRESOLVED
from streamcpd.detector.returns import EARLIER, LATEST

_NONE = np.zeros((), UNRESOLVED)
_COPIED = ("level_before", "level_after", "spread_before", "spread_after", "severity", "kind", "up", "reason")


class Resolved(NamedTuple):
    alarm_index: int
    alarm_id: bytes


def record(channels: Array, slots: Iterable[int], moved: dict[int, Any], index: int) -> Resolved | None:
    """Note the changes, by slot, of the alarm at `index`. One is resolved once all its channels are back."""
    latest, earlier = channels["latest"], channels["earlier"]
    undone: dict[int, bytes] = {}
    for slot, change in moved.items():
        if change["undoes"]:
            old = (earlier if change["undoes"] == EARLIER else latest)[slot]
            undone.setdefault(int(old["index"]), old["id"].tobytes())
            latest[slot] = earlier[slot] if change["undoes"] == LATEST else _NONE
            earlier[slot] = _NONE
        else:
            earlier[slot] = latest[slot]
            entry = latest[slot]
            entry["index"], entry["id"] = index, 0
            for name in _COPIED:
                entry[name] = change[name]
    if undone:
        for slot in slots:
            for table in (latest, earlier):
                undone.pop(table["index"].item(slot), None)
    return Resolved(*max(undone.items())) if undone else None


def set_id(channels: Array, slots: list[int], index: int, alarm_id: bytes) -> None:
    for table in (channels["latest"], channels["earlier"]):
        for slot in slots:
            if table["index"].item(slot) == index:
                table["id"][slot] = list(alarm_id)
