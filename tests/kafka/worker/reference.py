"""What the engine gives for a list of messages, with no Kafka in between."""

from typing import NamedTuple

import orjson

from streamcpd.engine.engine import Engine
from streamcpd.formats.messages import MessageDecoder
from streamcpd.settings.load import load_settings


class Record(NamedTuple):
    key: bytes | None
    value: bytes | None
    offset: int
    timestamp: int = 0


def records_of(messages):
    return [Record(key, value, offset) for offset, (key, value) in enumerate(messages)]


def engine_alarms(topic, messages, partition=0, **given):
    """In the order of `Group.alarms`."""
    settings = load_settings(given)
    readings = MessageDecoder(settings.reading).decode(records_of(messages)).readings
    alarms = Engine(settings, topic, partition).process(readings).alarms
    assert alarms, "A comparison with no alarms would prove little."
    return sorted((orjson.loads(alarm.to_json()) for alarm in alarms), key=lambda alarm: alarm["series"])


def stepped(fleet, count):
    """Readings that step at once. Only a series that has kept its state can notice."""
    fleet.levels += 12
    return fleet.rounds(count)
