"""Kafka keys and field values as names of series."""

import hashlib
import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np
import orjson

from streamcpd.formats.plan.drafts import unmarked
from streamcpd.formats.records import joined
from streamcpd.formats.refusals import MAX_KEY_LENGTH, Refused, quoted

DEFAULT_SERIES = "default"  # of readings that name none
_PLAIN = bytes(byte for byte in range(0x20, 0x7F) if byte not in b'"{')


def key_name(key: bytes | None) -> str | None:
    """Text stays as it is, a JSON string or a Kafka Connect wrapper is unwrapped, binary becomes hex."""
    if not key:
        return None
    if len(key) > MAX_KEY_LENGTH and not key.startswith(b'{"schema"'):
        raise too_long(key)
    if key[0] in b'"{':
        try:
            value = orjson.loads(key)
        except orjson.JSONDecodeError:
            pass
        else:
            if type(value) is str:
                return checked(value) or None
            if value.keys() == {"schema", "payload"}:
                return structured_key_name(value["payload"])
    try:
        text = key.decode()
    except UnicodeDecodeError:
        return "0x" + key.hex()
    return checked(text) if min(text) >= " " else "0x" + key.hex()


def structured_key_name(value: Any) -> str | None:
    parts = value.values() if type(value) is dict else [value]
    return checked("/".join(filter(None, map(value_name, parts)))) or None


def plain_key_names(keys: Sequence[bytes]) -> list[str] | None:
    """What `key_name` gives, if every key is plain ASCII text; otherwise None."""
    text = joined(keys, b"\n")
    if text.translate(None, _PLAIN) != b"\n" * (len(keys) - 1) or b"\n\n" in b"\n%b\n" % text:
        return None
    # A longer key would hold a whole stretch of half the limit with no line end.
    half = MAX_KEY_LENGTH // 2
    stretches = np.frombuffer(text, np.uint8, len(text) // half * half).reshape(-1, half)
    return text.decode().split("\n") if (stretches == ord("\n")).any(axis=1).all() else None


def value_name(value: Any) -> str:
    """Empty for a gap. 17, 17.0 and "17" are one name, as tables do not keep them apart."""
    if type(value) is str:
        text = unmarked(value.strip())
        # Pasted text, a Mac's loose accents and fixed-width buffers must not split one series in two.
        if text.isascii() or len(text) > MAX_KEY_LENGTH:
            return text.rstrip("\0").strip()
        return unicodedata.normalize("NFC", text.replace("\xa0", " ")).rstrip("\0").strip()
    if value is None or value != value or isinstance(value, dict | list):
        return ""
    if type(value) is float and value.is_integer():
        return str(int(value))
    if type(value) is bytes:
        return "0x" + value.hex()
    return str(value).lower() if type(value) is bool else str(value)


def checked(name: str) -> str:
    if len(name) > MAX_KEY_LENGTH:
        raise too_long(name)
    return unmarked(name)


def fitted(name: str) -> str:
    """For a name that is long through no choice of the user's: cut short, and still unlike any other."""
    if len(name) <= MAX_KEY_LENGTH:
        return name
    digest = hashlib.blake2b(name.encode(errors="replace"), digest_size=8).hexdigest()
    return f"{name[: MAX_KEY_LENGTH - len(digest) - 1]}~{digest}"


def too_long(name: str | bytes) -> Refused:
    return Refused("key_too_long", f"The series name {quoted(name)} is longer than {MAX_KEY_LENGTH:,}.")
