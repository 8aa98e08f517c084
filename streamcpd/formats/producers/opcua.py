"""OPC UA PubSub in JSON (Part 14): a series for each DataSetWriter, and a channel for each of its fields."""

from collections.abc import Iterator
from typing import Any

from streamcpd.formats.plan.fields import Form
from streamcpd.formats.plan.measures import is_bad_status
from streamcpd.formats.producers.entries import Context, Entry, flatten, object_at, objects_in
from streamcpd.settings.reading import NONE

_WRITERS = ("DataSetWriterName", "DataSetWriterId")


def matches(value: Any) -> bool:
    if type(value) is not dict:
        return False
    return ("Messages" in value and "MessageType" in value) or (
        "Payload" in value and "DataSetWriterId" in value
    )


def entries(message: Any, context: Context) -> Iterator[Entry]:
    heeds_status = NONE not in context.settings.missing_values
    sets = message.get("Messages", message)
    for each in objects_in(sets if type(sets) is list else [sets]):
        values, times = {}, []
        for name, item in object_at(each, "Payload").items():
            statuses = [each.get("Status")]
            if type(item) is dict and not item.keys().isdisjoint(["Value", "StatusCode", "Status"]):
                statuses.append(item.get("StatusCode", item.get("Status")))
                times.append(item.get("SourceTimestamp"))
                item = item.get("Value")
            values[name] = item.get("Body", item) if type(item) is dict else item
            if heeds_status and any(map(_is_bad, statuses)):
                values[name] = None
        writer = next((name for name in _WRITERS if name in each), None)
        time = max((time for time in times if type(time) is str), default=each.get("Timestamp"))
        about = {"PublisherId": each.get("PublisherId", message.get("PublisherId")), "Timestamp": time}
        about = flatten(about | ({writer: each[writer]} if writer else {}))
        fields = {name: item for name, item in flatten(values).items() if name not in about}
        if fields:  # a keep-alive has none
            form = Form((writer,) if writer in about else (), len(about), is_partial=True)
            yield Entry("opc ua", about | fields, form=form, is_aside=True)


def _is_bad(status: Any) -> bool:
    return any(map(is_bad_status, status.values() if type(status) is dict else [status]))
