"""Change-point detection for sensor streams on Kafka.

The names below are the public API. They load on first use, so importing the package costs nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from streamcpd.errors import InputError, SettingsError, StateError, StreamcpdError

if TYPE_CHECKING:
    from streamcpd.detector.alarm import Alarm, ChannelChange
    from streamcpd.detector.detector import Detector, detect
    from streamcpd.kafka.alarms.message import AlarmMessage, describe_alarm
    from streamcpd.kafka.alarms.reader import read_alarms
    from streamcpd.kafka.worker.worker import Worker
    from streamcpd.paper.statistic import statistic
    from streamcpd.ui.plot import plot

_HOMES = {
    "Alarm": "detector.alarm",
    "AlarmMessage": "kafka.alarms.message",
    "ChannelChange": "detector.alarm",
    "Detector": "detector.detector",
    "Worker": "kafka.worker.worker",
    "describe_alarm": "kafka.alarms.message",
    "detect": "detector.detector",
    "plot": "ui.plot",
    "read_alarms": "kafka.alarms.reader",
    "statistic": "paper.statistic",
}

__all__ = [
    "Alarm",
    "AlarmMessage",
    "ChannelChange",
    "Detector",
    "InputError",
    "SettingsError",
    "StateError",
    "StreamcpdError",
    "Worker",
    "describe_alarm",
    "detect",
    "plot",
    "read_alarms",
    "statistic",
]

if not TYPE_CHECKING:  # hidden, so that type checkers still catch a misspelt name

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'streamcpd' has no attribute {name!r}")
        value = globals()[name] = getattr(import_module(f"streamcpd.{_HOMES[name]}"), name)
        return value


def __dir__() -> list[str]:
    return __all__
