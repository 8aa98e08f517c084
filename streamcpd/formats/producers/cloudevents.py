"""CloudEvents in structured mode. `source` and `subject` name the sensor; `id` is the event's."""

import base64
from contextlib import suppress
from typing import Any

from streamcpd.formats.plan.fields import Form
from streamcpd.formats.producers.entries import Context, Entry, Parsed
from streamcpd.formats.producers.plain import object_entries


def matches(value: Any) -> bool:
    return type(value) is dict and "specversion" in value and "source" in value


def entries(event: Any, context: Context) -> Parsed:
    data = event.get("data")
    with suppress(ValueError, TypeError):
        data = base64.b64decode(event["data_base64"]).decode() if "data_base64" in event else data
    texts = {name: item for name, item in event.items() if type(item) is str}
    shared = {
        name: item for name, item in texts.items() if name not in ("id", "specversion", "data", "data_base64")
    }
    form = Form(namers=tuple(name for name in ("source", "subject") if name in shared))
    inner = {"data": data} if type(data) in (dict, list) or str(data).startswith("{") else {"value": data}
    return object_entries(inner, Entry("cloudevents", shared, form=form))
