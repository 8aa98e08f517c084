"""Why a message or row is not read, and the limits on what is."""

from collections.abc import Iterable

from streamcpd.text import printable

MAX_MESSAGE_BYTES = 16 << 20  # also of one line or JSON item of a file; Kafka's default is 1 MB
MAX_DEPTH = 32
MAX_FIELDS = 100_000  # of one reading, watched or not
MAX_READINGS = 100_000  # of one message
MAX_VALUES = 2_000_000  # in one message of MessagePack, CBOR or Protobuf
MAX_KEY_LENGTH = 1024  # bytes of a key, characters of a series name
MAX_NAME_LENGTH = 512  # characters of a field's dotted path

REASONS = (
    "too_large",
    "too_deep",
    "too_many_channels",
    "key_too_long",
    "name_too_long",
    "no_numbers",
    "no_series",
    "unknown_format",
    "invalid_json",
    "invalid_influx",
    "invalid_telegraf",
    "invalid_connect",
    "invalid_senml",
    "invalid_collectd",
    "invalid_avro",
    "invalid_protobuf",
    "invalid_sparkplug",
    "invalid_otlp",
    "invalid_msgpack",
    "invalid_cbor",
    "invalid_graphite",
    "invalid_csv",
    "invalid_row",
    "no_registry",
    "unknown_schema",
    "protobuf",
    "missing_extra",
)


class Refused(Exception):
    """Raised by a parser, and turned into a `Refusal` by whoever knows the offset."""

    def __init__(self, reason: str, detail: str) -> None:
        assert reason in REASONS
        super().__init__(detail)
        self.reason, self.detail = reason, detail


def quoted(value: object, limit: int = 60) -> str:
    """A short piece of the user's data that is safe in a log, a header or a terminal."""
    if isinstance(value, bytes):
        value = value[: limit + 1].decode(errors="backslashreplace")
    if isinstance(value, dict | list):
        return "an object" if isinstance(value, dict) else "a list"
    return f"'{printable(str(value), limit)}'"


def listed(names: Iterable[str], most: int = 12) -> str:
    shown = [printable(name, 60) for name in names]
    return ", ".join(shown[:most]) + (f" and {len(shown) - most} more" if len(shown) > most else "")


def too_deep() -> Refused:
    return Refused("too_deep", f"The message nests more than {MAX_DEPTH} levels deep.")


def too_many_readings() -> Refused:
    return Refused(
        "too_large", f"The message has over {MAX_READINGS:,} lines or readings. Send fewer at once."
    )


def too_many_values() -> Refused:
    return Refused("too_large", f"The message holds over {MAX_VALUES:,} values. Send fewer at once.")


def name_too_long(name: str) -> Refused:
    return Refused("name_too_long", f"The field name {quoted(name)} has over {MAX_NAME_LENGTH} characters.")
