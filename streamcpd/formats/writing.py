"""Readings as flat JSON messages, keyed by series, that the worker reads back as they are."""

from collections.abc import Iterable
from contextlib import suppress

import orjson

from streamcpd.formats.plan.fields import Planner
from streamcpd.formats.plan.series_names import key_name
from streamcpd.formats.readings import Channel, Readings
from streamcpd.formats.refusals import Refused
from streamcpd.formats.values.times import spell_time
from streamcpd.limits import NO_TIME
from streamcpd.settings.reading import ReadingSettings

TIME_FIELD = "timestamp"


def flat_messages(readings: Readings, gap_field: str) -> list[tuple[bytes, bytes]]:
    """Keys and values. A reading with no value has `gap_field` as null, so that it still counts."""
    keys = {series: _key(series) for series in set(readings.series)}
    starts, values = readings.starts.tolist(), readings.values.tolist()
    names = [readings.channels[place].name for place in readings.channel_ids.tolist()]
    messages = []
    for row, (series, time) in enumerate(zip(readings.series, readings.times.tolist(), strict=True)):
        cells = slice(starts[row], starts[row + 1])
        fields: dict[str, object] = {} if time == NO_TIME else {TIME_FIELD: spell_time(time)}
        fields |= dict(zip(names[cells], values[cells], strict=True)) or {gap_field: None}
        messages.append((keys[series], orjson.dumps(fields)))
    return messages


def settings_needed(channels: Iterable[Channel]) -> dict[str, list[str]]:
    """What a worker must be told, to watch these channels as they were read."""
    names = {channel.name: channel for channel in channels}
    watched = Planner(ReadingSettings()).plan((TIME_FIELD, *names)).channels
    needed = {
        "fields": list(names) if names.keys() - watched.keys() else [],
        "counters": [
            name
            for name, channel in names.items()
            if channel.is_counter and not (name in watched and watched[name].is_counter)
        ],
    }
    return {setting: value for setting, value in needed.items() if value}


def _key(series: str) -> bytes:
    with suppress(Refused):
        if key_name(series.encode()) == series:
            return series.encode()
    return orjson.dumps(series)
