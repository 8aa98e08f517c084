"""Settings from flags or keywords, then STREAMCPD_* variables, then a TOML file."""

import dataclasses
import difflib
import os
import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import timedelta
from pathlib import Path
from typing import Any

from streamcpd.errors import SettingsError
from streamcpd.settings.connection import ConnectionSettings
from streamcpd.settings.detector import DetectorSettings
from streamcpd.settings.fields import Section, refuse_unknown
from streamcpd.settings.reading import ReadingSettings
from streamcpd.settings.series import SeriesSettings
from streamcpd.settings.worker import WorkerSettings
from streamcpd.text import printable

FILE_VERSION = 1
MAX_FILE_BYTES = 4 << 20

SECTIONS: dict[str, type[Section]] = {
    "detector": DetectorSettings,
    "reading": ReadingSettings,
    "series": SeriesSettings,
    "connection": ConnectionSettings,
    "worker": WorkerSettings,
}
NAMES = [name for section in SECTIONS.values() for name in section.names()]
NEVER = "never"  # a rule's silence_after that turns off the general one

_OTHER_VARIABLES = ("config", "ui_host", "ui_port", "ui_allow_host", "data")
# Kubernetes sets these in every pod, for a Service whose name starts with streamcpd.
_SERVICE_LINK = re.compile(r".*_(SERVICE_HOST|SERVICE_PORT(_.+)?|PORT_\d+_(TCP|UDP).*)")


@dataclass(frozen=True)
class Rule:
    """Settings for the series that match both shell-style patterns."""

    topic: str
    series: str
    detector: DetectorSettings
    silence_after: timedelta | None = None


@dataclass(frozen=True, kw_only=True)
class Settings:
    detector: DetectorSettings = field(default_factory=DetectorSettings)
    reading: ReadingSettings = field(default_factory=ReadingSettings)
    series: SeriesSettings = field(default_factory=SeriesSettings)
    connection: ConnectionSettings = field(default_factory=ConnectionSettings)
    worker: WorkerSettings = field(default_factory=WorkerSettings)
    rules: tuple[Rule, ...] = ()  # the first that matches wins


def variable_of(name: str) -> str:
    return f"STREAMCPD_{name.upper()}"


def unknown_variables(environ: Mapping[str, str] = os.environ) -> list[str]:
    """A warning for each STREAMCPD_* variable that nothing reads. None shows a value."""
    prefix, known = variable_of(""), [name.upper() for name in (*NAMES, *_OTHER_VARIABLES)]
    warnings = []
    for variable, value in sorted(environ.items()):
        name = variable[len(prefix) :]
        is_service_link = _SERVICE_LINK.fullmatch(variable) or value.startswith(("tcp://", "udp://"))
        is_known = variable.startswith(prefix) and name in known
        if variable.upper().startswith(prefix) and not (is_known or is_service_link):
            close = difflib.get_close_matches(name.upper(), known, n=1)
            advice = f" Did you mean {prefix}{close[0]}?" if close else ""
            warnings.append(f"{printable(variable, 100)} is no setting, and has no effect.{advice}")
    return warnings


def load_settings(
    given: Mapping[str, Any],
    config: str | os.PathLike[str] | None = None,
    environ: Mapping[str, str] = os.environ,
) -> Settings:
    """Merge the three sources. `given` holds flags or keywords; None there means not given."""
    refuse_unknown(given, NAMES)
    config = config or environ.get(variable_of("config"))
    values = _read_file(Path(config)) if config else {}
    rules = values.pop("rules", [])
    values |= {name: environ[variable_of(name)] for name in NAMES if environ.get(variable_of(name))}
    values |= {name: value for name, value in given.items() if value is not None}
    sections: dict[str, Any] = {
        title: section(**{name: values[name] for name in section.names() if name in values})
        for title, section in SECTIONS.items()
    }
    if not isinstance(rules, list) or not all(isinstance(rule, dict) for rule in rules):
        raise SettingsError(f"{config}: write each rule as a [[rules]] table.")
    general = Settings(**sections)
    parsed = [_rule(rule, general, f"{config}, rule {n}") for n, rule in enumerate(rules, 1)]
    return dataclasses.replace(general, rules=tuple(parsed))


def _read_file(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_FILE_BYTES + 1)
        if len(raw) > MAX_FILE_BYTES:
            raise SettingsError(f"A settings file may hold at most {MAX_FILE_BYTES >> 20} MiB.")
        # Windows editors and PowerShell add a byte-order mark or write UTF-16.
        values = tomllib.loads(raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"))
        version = values.pop("version", FILE_VERSION)
        if str(version) != str(FILE_VERSION):
            raise SettingsError(
                f"It has version {version!r}; this streamcpd reads {FILE_VERSION}. Upgrade it."
            )
        refuse_unknown(values, [*NAMES, "rules"])
    except OSError as error:
        raise SettingsError(f"Cannot read the settings file {path}: {error.strerror}.") from None
    except (tomllib.TOMLDecodeError, UnicodeDecodeError, RecursionError) as error:
        raise SettingsError(f"{path} is not valid TOML in UTF-8: {error}.") from None
    except SettingsError as error:
        raise SettingsError(f"{path}: {error}") from None
    return values


def _rule(values: dict[str, Any], general: Settings, where: str) -> Rule:
    try:
        refuse_unknown(values, ["topic", "series", "silence_after", *DetectorSettings.names()])
        topic, series = values.pop("topic", "*"), values.pop("series", "*")
        if not (isinstance(topic, str) and isinstance(series, str)):
            raise SettingsError('topic and series must each be one pattern, such as "pump-*".')
        given = values.pop("silence_after", general.series.silence_after)
        silence_after = None if given == NEVER else SeriesSettings(silence_after=given).silence_after
        return Rule(topic, series, dataclasses.replace(general.detector, **values), silence_after)
    except SettingsError as error:
        raise SettingsError(f"{where}: {error}") from None
