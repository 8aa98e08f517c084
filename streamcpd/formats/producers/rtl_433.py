"""rtl_433's events. A radio sensor's id is a few random bits, so it takes model and channel to name one."""

from typing import Any

from streamcpd.formats.plan.fields import Form
from streamcpd.formats.producers.entries import Context, Entry, Parsed, flatten

_NAMERS = ("model", "id", "channel")
_MARKS = ("mic", "battery_ok", "mod")
_NOT_MEASURED = ("protocol", "subtype", "message_type", "sequence_num", "button", "flags", "status")


def matches(value: Any) -> bool:
    return (
        type(value) is dict and "model" in value and "time" in value and not value.keys().isdisjoint(_MARKS)
    )


def entries(event: Any, context: Context) -> Parsed:
    fields = flatten(event)
    tags = {name: fields[name] for name in _NOT_MEASURED if name in fields}
    fields = {name: item for name, item in fields.items() if name not in tags}
    form = Form(namers=tuple(name for name in _NAMERS if name in fields))
    return [Entry("rtl_433", fields, tags=tags, form=form, is_aside=True)]  # a doorbell sends no number
