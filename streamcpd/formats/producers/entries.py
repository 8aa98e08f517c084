"""What every message is parsed into."""

from collections.abc import Iterable, Mapping
from functools import lru_cache
from types import MappingProxyType
from typing import Any, NamedTuple

from streamcpd.formats.plan.field_names import Role, meaning_of
from streamcpd.formats.plan.fields import Form
from streamcpd.formats.plan.series_names import value_name
from streamcpd.formats.refusals import (
    MAX_DEPTH,
    MAX_FIELDS,
    MAX_NAME_LENGTH,
    Refused,
    name_too_long,
    too_deep,
)
from streamcpd.settings.reading import ReadingSettings

MEASUREMENTS = Form(is_partial=True)


class Entry(NamedTuple):
    """One reading, before a plan picks its channels."""

    format: str
    fields: dict[str, Any]  # flat: nested fields have dotted names
    series: str | None = None  # set by a format that names it, and then `time` is the format's too
    time: Any = None
    tags: Mapping[str, Any] = MappingProxyType({})  # never channels, but settings can name them
    counters: frozenset[str] = frozenset()
    shift: float = 0  # seconds after the record's timestamp, where there is no `time`
    form: Form = Form()
    aliases: Mapping[str, str] = MappingProxyType(
        {}
    )  # by field: the alias it declares, or # and the one it is
    integers: Mapping[str, str] = MappingProxyType({})  # by field: what follows `drafts.INTEGER`
    is_local: bool = False  # `series` may be the same for many senders
    is_aside: bool = False  # holding no number is no fault


Parsed = Iterable[Entry | Refused]


class Context(NamedTuple):
    """What a producer may need beside the message's value."""

    settings: ReadingSettings
    key: bytes | str | None = None
    format: str = "json"  # how the value was encoded
    as_released: bool = False  # read only the layouts that release 0.1 knew, as it read them


def series_name(name: str, tags: Mapping[str, Any]) -> str:
    """InfluxDB's series key, without its escapes: pump,hall=2,site=a."""
    return ",".join([name, *(f"{tag}={value_name(tags[tag])}" for tag in sorted(tags))])


def objects_in(value: Any) -> list[dict[str, Any]]:
    """The objects of a list; none if it is no list."""
    return [item for item in value if type(item) is dict] if type(value) is list else []


def object_at(value: Any, *path: str) -> dict[str, Any]:
    """Empty if there is no object there."""
    for name in path:
        if type(value) is not dict or name not in value:
            return {}
        value = value[name]
    return value if type(value) is dict else {}


def name_role(name: str) -> Role:
    return _role(name) if len(name) <= MAX_NAME_LENGTH else Role.CHANNEL


@lru_cache(4096)
def _role(name: str) -> Role:
    return meaning_of(name.strip()).role


def flatten(value: dict[str, Any] | list[Any], prefix: str = "") -> dict[str, Any]:
    """Nested objects and lists as one object with dotted names."""
    if type(value) is dict and not prefix and is_flat(value):
        return value
    flat: dict[str, Any] = {}
    _flatten(value, prefix, 1, flat)
    return flat


def is_flat(value: dict[str, Any]) -> bool:
    return len(value) <= MAX_FIELDS and {dict, list}.isdisjoint(map(type, value.values()))


def _flatten(value: dict[str, Any] | list[Any], prefix: str, depth: int, flat: dict[str, Any]) -> None:
    check_limits(prefix, depth, len(flat) + len(value))
    for name, item in value.items() if isinstance(value, dict) else enumerate(value):
        if type(item) is dict or type(item) is list:
            _flatten(item, f"{prefix}{name}.", depth + 1, flat)
        else:
            flat[f"{prefix}{name}"] = item


def check_limits(prefix: str, depth: int, fields: int) -> None:
    if depth > MAX_DEPTH:
        raise too_deep()
    if len(prefix) > MAX_NAME_LENGTH:
        raise name_too_long(prefix)
    if fields > MAX_FIELDS:
        raise Refused("too_many_channels", f"One reading has over {MAX_FIELDS:,} fields.")
