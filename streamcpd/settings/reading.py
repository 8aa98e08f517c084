"""Settings of how messages and files are read. Each overrides a guess."""

import codecs
import math
import re
from dataclasses import dataclass
from datetime import UTC, timedelta, timezone, tzinfo
from typing import Any

from streamcpd.errors import SettingsError
from streamcpd.settings.fields import Section, choice, number, setting, switch, text, texts

MESSAGE_FORMATS = (
    *("auto", "json", "telegraf", "influx", "connect", "senml", "collectd", "registry"),
    *("sparkplug", "otlp", "msgpack", "cbor", "graphite", "csv"),
)
FILE_FORMATS = ("auto", "csv", "tsv", "jsonl", "json", "parquet")
TIME_UNITS = ("s", "ms", "us", "ns", "excel")
NONE = "none"  # turns a guess off
_OFFSET = re.compile(r"(?:UTC|GMT)?([-+])(\d\d?)(?::?([0-5]\d))?")
_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


def _time_format(value: Any) -> str:
    if not isinstance(value, str) or not (value in ("auto", *TIME_UNITS) or "%" in value):
        raise ValueError(f"auto, {', '.join(TIME_UNITS)} or a strptime pattern such as %d.%m.%Y %H:%M")
    return value


def zone_of(name: str) -> tzinfo:
    if name == "UTC":
        return UTC
    if match := _OFFSET.fullmatch(name):
        shift = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
        return timezone(-shift if match[1] == "-" else shift)
    import zoneinfo  # slow to load, and seldom needed

    return zoneinfo.ZoneInfo(name)


def _timezone(value: Any) -> str:
    try:
        zone_of(value)
    except (KeyError, ValueError, TypeError, OSError):
        raise ValueError("a time zone that this system knows, such as Europe/Berlin or -05:00") from None
    return str(value)


def _delimiter(value: Any) -> str:
    mark = _DELIMITERS.get(str(value).lower(), value)
    if not isinstance(mark, str) or len(mark) != 1 or mark in '"\r\n':
        raise ValueError("one character, or tab or space")
    return mark


def _encoding(value: Any) -> str:
    try:
        b"text".decode(value, "replace")
        return codecs.lookup(value).name
    except (LookupError, TypeError, ValueError):
        raise ValueError("the name of a text encoding, such as cp1250") from None


def _missing_values(value: Any) -> tuple[str, ...]:
    items = (
        value.split(",") if isinstance(value, str) else value if isinstance(value, list | tuple) else [value]
    )
    codes = tuple(dict.fromkeys(str(item).strip().lower() for item in items))
    try:
        for code in codes:
            if code != NONE:
                number(-math.inf)(code)
    except ValueError:
        raise ValueError("a list of numbers, or none") from None
    return codes


def _registry_url(value: Any) -> str:
    if isinstance(value, str) and "@" in value:  # not a ValueError's job: that one would show the password
        raise _SecretInUrl
    if not isinstance(value, str) or not value.startswith(("http://", "https://")):
        raise ValueError("a URL that starts with http:// or https://")
    return value.rstrip("/")


class _SecretInUrl(Exception):
    pass


@dataclass(frozen=True, kw_only=True)
class ReadingSettings(Section):
    fields: tuple[str, ...] = setting(
        (),
        texts,
        "A,B",
        "Fields to watch; * is a wildcard. Default: all numbers but times, ids, labels and housekeeping.",
    )
    ignore: tuple[str, ...] = setting((), texts, "A,B", "Fields not to watch; * is a wildcard.")
    series_field: tuple[str, ...] = setting(
        (),
        texts,
        "A,B",
        "Fields that name the series, or none. @key is the key, * a wildcard, and NAME? is optional.",
    )
    readings_field: str | None = setting(
        None, text, "PATH", "Where in a message the readings are; * stands for a device's name."
    )
    time_field: str | None = setting(None, text, "NAME", "Field that holds the time, or none.")
    time_format: str = setting(
        "auto", _time_format, "FORMAT", "How times are written: s, ms, us, ns, excel or a strptime pattern."
    )
    timezone: str = setting("UTC", _timezone, "ZONE", "Zone of times that name none.")
    date_order: str | None = setting(
        None, choice("dmy", "mdy", "ymd"), "dmy|mdy|ymd", "How to read dates such as 01/02/2026."
    )
    counters: tuple[str, ...] = setting(
        (),
        texts,
        "A,B",
        "Fields that only count up. Their rate per second is watched. none stops guessing them.",
    )
    missing_values: tuple[str, ...] = setting(
        (),
        _missing_values,
        "A,B",
        "More codes that mean no reading. none turns off the usual ones and quality flags.",
    )
    split_fields: bool = setting(False, switch, "", "Watch each field as a series of its own.")
    message_format: str = setting(
        "auto", choice(*MESSAGE_FORMATS), "FORMAT", f"One of {', '.join(MESSAGE_FORMATS)}."
    )
    collectd_counters: str = setting(
        "auto",
        choice("auto", "rates", "totals"),
        "auto|rates|totals",
        "What collectd sends for its counters.",
    )
    schema_registry_url: str | None = setting(
        None, _registry_url, "URL", "Schema Registry, for Avro and Protobuf."
    )
    schema_registry_auth: str | None = setting(
        None, text, "USER:PASSWORD", "Credentials for the Schema Registry.", secret=True
    )
    schema_registry_ca: str | None = setting(
        None, text, "FILE", "Certificates to trust for the Schema Registry. Default: the system's."
    )
    file_format: str = setting("auto", choice(*FILE_FORMATS), "FORMAT", f"One of {', '.join(FILE_FORMATS)}.")
    delimiter: str | None = setting(None, _delimiter, "CHAR", "What separates a file's columns.")
    decimal: str | None = setting(
        None, choice("point", "comma"), "point|comma", "The decimal mark of a file or of CSV lines."
    )
    encoding: str | None = setting(None, _encoding, "NAME", "A file's text encoding.")
    sheet: str | None = setting(None, text, "NAME", "The sheet of a workbook to read.")
    header_line: int | None = setting(
        None, number(0, 1000, whole=True), "N", "Line of a file that names the columns; 0 if none does."
    )

    def __post_init__(self) -> None:
        try:
            super().__post_init__()
        except _SecretInUrl:
            raise SettingsError(
                "schema_registry_url must hold no credentials. Put them in STREAMCPD_SCHEMA_REGISTRY_AUTH."
            ) from None


_OF_FILES = ("file_format", "delimiter", "encoding", "sheet", "header_line")
MESSAGE_SETTINGS = tuple(name for name in ReadingSettings.names() if name not in _OF_FILES)
FILE_SETTINGS = tuple(name for name in ReadingSettings.names() if not name.startswith("schema_registry"))
