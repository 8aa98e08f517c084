"""Messages and files in, plain Python values out."""

import json
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np
from click.testing import CliRunner

from streamcpd.cli.main import main
from streamcpd.engine.engine import Engine
from streamcpd.formats.files import open_readings
from streamcpd.formats.messages import MessageDecoder
from streamcpd.limits import NO_TIME
from streamcpd.settings.load import Settings
from streamcpd.settings.reading import ReadingSettings

NEW_YEAR = 1_767_225_600  # 2026-01-01T00:00:00Z
SENT = NEW_YEAR + 86_400  # the records' own timestamp


class Record(NamedTuple):
    key: bytes | None
    value: bytes | None
    timestamp: int | None
    offset: int


class Reading(NamedTuple):
    series: str
    time: float | None  # seconds
    values: dict  # a counter's name ends in "/s"


def as_bytes(value):
    if value is None or isinstance(value, bytes):
        return value
    return (value if isinstance(value, str) else json.dumps(value)).encode()


def records_of(values, key="k"):
    return [Record(as_bytes(key), as_bytes(value), SENT * 1000, at) for at, value in enumerate(values)]


def plain(readings):
    names = [channel.name + "/s" * channel.is_counter for channel in readings.channels]
    cells = list(zip(readings.channel_ids.tolist(), readings.values.tolist(), strict=True))
    rows = zip(readings.series, readings.times.tolist(), readings.starts, readings.starts[1:], strict=False)
    return [
        Reading(series, None if time == NO_TIME else time / 1e6, {names[n]: x for n, x in cells[start:stop]})
        for series, time, start, stop in rows
    ]


def decode(value, key="k", **settings):
    """One message, after checking that it reads alike alone and in a batch, where arrays do the work."""
    decoder = MessageDecoder(ReadingSettings.of(settings))
    alone, many = (decoder.decode(records_of([value] * count, key)) for count in (1, 20))
    assert plain(many.readings) == plain(alone.readings) * 20
    assert [one[1:] for one in many.refusals] == [one[1:] for one in alone.refusals] * 20
    return alone


def read(value, key="k", **settings):
    decoded = decode(value, key, **settings)
    assert decoded.refusals == decoded.notices == []
    return plain(decoded.readings)


def read_file(path, **settings):
    with open_readings(path, ReadingSettings.of(settings)) as source:
        return [reading for batch in source for reading in plain(batch)]


def alarms_in(*batches):
    engine = Engine(Settings())
    return [alarm.to_dict() for batch in batches for alarm in engine.process(batch).alarms]


def without(alarms, *fields):
    fields = {*fields, "resolves"} if "id" in fields else fields  # it holds an id too
    return [{name: value for name, value in alarm.items() if name not in fields} for alarm in alarms]


def cli(*arguments, **options):
    """Run a command in this process. Its warnings go to `caplog`."""
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False, **options)


def detect(*arguments):
    result = cli("detect", *arguments)
    assert result.exit_code == 0, result.output
    return [json.loads(line) for line in result.stdout.splitlines()]


def steps(count=450, channels=1, seed=0, level=20.0):
    """Unit noise, kept to three decimals. Every 150 readings the last channel steps by 12."""
    table = np.random.default_rng(seed).normal(level, 1, (count, channels))
    table[:, -1] += 12 * (np.arange(count) // 150 % 2)
    return table.round(3).tolist()


def stamp(seconds, pattern="%Y-%m-%d %H:%M:%S"):
    return datetime.fromtimestamp(seconds, UTC).strftime(pattern)
