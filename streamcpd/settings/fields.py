"""How a setting is declared and parsed.

A parser takes text (a flag or a variable) or a native value (TOML or a keyword), accepts its own
output, and raises ValueError with what it expects. A setting has one name everywhere:
`alarm_topic`, `--alarm-topic`, `STREAMCPD_ALARM_TOPIC`.
"""

import dataclasses
import difflib
import math
import re
from collections.abc import Callable, Iterable, Mapping
from datetime import timedelta
from typing import Any, Self

from streamcpd.errors import SettingsError

Parser = Callable[[Any], Any]

SECONDS = {"ms": 1e-3, "s": 1.0, "m": 60.0, "h": 3600.0, "d": 86_400.0, "w": 604_800.0, "y": 31_536_000.0}
_DURATION = re.compile(rf"\s*(\d+(?:\.\d+)?)\s*({'|'.join(SECONDS)})\s*")


def setting(default: Any, parse: Parser, metavar: str, help: str, *, secret: bool = False) -> Any:
    """Declare a field of a `Section`. A secret has no flag, as any user can read a command line."""
    about = {"parse": parse, "metavar": metavar, "help": help, "secret": secret}
    return dataclasses.field(default=default, repr=not secret, metadata=about)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Section:
    """Settings that belong together. Building one parses and checks every value."""

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if value is None and field.default is None:
                continue
            try:
                object.__setattr__(self, field.name, field.metadata["parse"](value))
            except ValueError as error:
                shown = "" if field.metadata["secret"] else f", not {value!r}"
                raise SettingsError(f"{field.name} must be {error}{shown}.") from None

    @classmethod
    def names(cls) -> list[str]:
        return [field.name for field in dataclasses.fields(cls)]

    @classmethod
    def of(cls, values: Mapping[str, Any]) -> Self:
        """Like the constructor, with a clear error for an unknown name."""
        refuse_unknown(values, cls.names())
        return cls(**values)


def refuse_unknown(names: Iterable[str], known: list[str]) -> None:
    for name in names:
        if name not in known:
            close = difflib.get_close_matches(name, known, n=1)
            advice = f"Did you mean {close[0]!r}?" if close else f"Known: {', '.join(sorted(known))}."
            raise SettingsError(f"Unknown setting {name!r}. {advice}")


def text(value: Any) -> str:
    if not isinstance(value, str) or not value:
        raise ValueError("text that is not empty")
    return value


def texts(value: Any) -> tuple[str, ...]:
    """A list, or text with commas between the items."""
    items = [item.strip() for item in value.split(",")] if isinstance(value, str) else value
    if not isinstance(items, list | tuple) or not all(isinstance(item, str) and item for item in items):
        raise ValueError("a list of names")
    return tuple(dict.fromkeys(items))


def switch(value: Any) -> bool:
    word = str(value).strip().lower()
    if word not in ("true", "yes", "on", "1", "false", "no", "off", "0"):
        raise ValueError("true or false")
    return word in ("true", "yes", "on", "1")


def choice(*options: str) -> Parser:
    def parse(value: Any) -> str:
        for option in options:
            if str(value).lower() == option.lower():
                return option
        raise ValueError(f"one of {', '.join(options)}")

    return parse


def number(low: float, high: float = math.inf, *, whole: bool = False) -> Parser:
    """A finite number from `low` to `high`, both included."""
    bounds = f"from {low:g} to {high:g}" if high < math.inf else f"of at least {low:g}"

    def parse(value: Any) -> float:
        try:
            parsed = math.nan if isinstance(value, bool) else float(value)
        except (TypeError, ValueError, OverflowError):
            parsed = math.nan
        if not (math.isfinite(parsed) and low <= parsed <= high) or (whole and not parsed.is_integer()):
            raise ValueError(f"a {'whole ' * whole}number {bounds}")
        return int(parsed) if whole else parsed

    return parse


def amount_or_percentage(value: Any) -> float | str:
    """A percentage stays text, such as "5%"."""
    is_percentage = isinstance(value, str) and value.rstrip().endswith("%")
    try:
        amount: float = number(0)(value.rstrip()[:-1] if is_percentage else value)
    except ValueError:
        raise ValueError("a number of at least 0, or a percentage such as 5%") from None
    return f"{amount:.15g}%" if is_percentage else amount


def share_of(value: float | str) -> float | None:
    """0.05 for what `amount_or_percentage` made of "5%"; None for an amount."""
    return float(value[:-1]) / 100 if isinstance(value, str) else None


def duration(value: Any) -> timedelta:
    """A positive time with its unit, such as 90s or 30d."""
    if isinstance(value, str) and (match := _DURATION.fullmatch(value)):
        value = timedelta(seconds=min(float(match[1]) * SECONDS[match[2]], 1e12))
    if not isinstance(value, timedelta) or not timedelta(0) < value <= timedelta(days=365_000):
        raise ValueError(f"a positive time with a unit ({', '.join(SECONDS)}), such as 30d")
    return value


def readings_or_duration(low: float, high: float) -> Parser:
    """A bare number counts readings; one with a unit is a time."""

    def parse(value: Any) -> Any:
        for parser in (number(low, high), duration):
            try:
                return parser(value)
            except ValueError:
                continue
        raise ValueError(f"a number of readings from {low:g} to {high:g}, or a time such as 30d")

    return parse


def spell(value: Any) -> Any:
    """The value as a settings file would hold it."""
    if isinstance(value, timedelta):
        for unit, length in reversed(SECONDS.items()):
            if not value % timedelta(seconds=length):
                return f"{value // timedelta(seconds=length)}{unit}"
        return f"{value.total_seconds():f}s"
    return list(value) if isinstance(value, tuple) else value
