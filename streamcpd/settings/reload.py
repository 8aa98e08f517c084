"""Which new settings a running worker can take."""

import dataclasses
from typing import NamedTuple

from streamcpd.settings.load import SECTIONS, Settings


class Reload(NamedTuple):
    settings: Settings
    changed: list[str]  # names only, since a value may be a secret
    postponed: list[str]  # these have changed too, but need a restart


def reload(old: Settings, new: Settings) -> Reload:
    worker = dataclasses.replace(old.worker, log_level=new.worker.log_level)
    taken = dataclasses.replace(new, connection=old.connection, worker=worker)
    return Reload(taken, _differences(old, taken), _differences(taken, new))


def _differences(one: Settings, other: Settings) -> list[str]:
    def value(settings: Settings, title: str, name: str) -> object:
        return getattr(getattr(settings, title), name)

    names = [
        name
        for title, section in SECTIONS.items()
        for name in section.names()
        if value(one, title, name) != value(other, title, name)
    ]
    return names + ["rules"] * (one.rules != other.rules)
