"""SenML in JSON (RFC 8428). A base field holds from its record until another replaces it."""

from collections.abc import Iterator
from typing import Any

from streamcpd.formats.plan.series_names import checked
from streamcpd.formats.producers.entries import Context, Entry
from streamcpd.formats.refusals import Refused, quoted

BASES = ("bn", "bt", "bv", "bs", "bver")
_NUMBERS = ("bt", "bv", "bs", "bver", "t", "v", "s")
_VALUES = frozenset(["v", "vs", "vb", "vd", "s"])
_VERSION = 10
_FIRST_ABSOLUTE_TIME = 2**28  # a smaller one counts seconds from now


def matches(value: Any) -> bool:
    return (
        type(value) is list
        and all(type(record) is dict for record in value)
        and any(type(record.get("bn", record.get("n"))) is str for record in value)
        and any(not _VALUES.isdisjoint(record) for record in value)
    )


def entries(pack: Any, context: Context) -> Iterator[Entry]:
    _check(pack)
    base: dict[str, Any] = {}
    for record in pack:
        base |= {label: record[label] for label in BASES if record.get(label) is not None}
        fields = {
            name: None if record[label] is None else base.get("b" + label, 0) + record[label]
            for label, name in (("v", "value"), ("s", "sum"))
            if label in record
        }
        if "vb" in record:
            fields.setdefault("value", record["vb"] is True)
        if not fields:
            continue
        series = checked(checked(base.get("bn", "")) + (record.get("n") or ""))
        time = base.get("bt", 0) + (record.get("t") or 0)
        entry = Entry("senml", fields, series, counters=frozenset(["sum"]), is_local=not base.get("bn"))
        yield entry._replace(time=time) if time >= _FIRST_ABSOLUTE_TIME else entry._replace(shift=time)


def _check(pack: Any) -> None:
    """The standard has a pack refused whole."""
    if type(pack) is not list or not all(type(record) is dict for record in pack):
        raise Refused("invalid_senml", "A SenML pack is a list of objects.")
    for record in pack:
        for label, value in record.items():
            if label.endswith("_"):
                raise Refused(
                    "invalid_senml", f"The SenML extension {quoted(label)} is required but not known."
                )
            kinds = (int, float) if label in _NUMBERS else (str,) if label in ("bn", "n") else None
            if kinds and value is not None and type(value) not in kinds:
                raise Refused("invalid_senml", f"The SenML field {quoted(label)} cannot be {quoted(value)}.")
        if (record.get("bver") or 0) > _VERSION:
            raise Refused("invalid_senml", f"SenML version {record['bver']} is newer than {_VERSION}.")
