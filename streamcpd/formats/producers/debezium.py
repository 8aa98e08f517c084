"""Debezium's change events. The row under `after` is the reading; a delete holds none."""

from typing import Any

from streamcpd.formats.plan.fields import Form
from streamcpd.formats.producers.entries import Context, Entry, Parsed, object_at
from streamcpd.formats.producers.plain import object_entries


def matches(value: Any) -> bool:
    return type(value) is dict and "after" in value and "op" in value and "source" in value


def entries(event: Any, context: Context) -> Parsed:
    if (row := event["after"]) is None:
        return ()
    # A table of readings gains a row for each. In a table of sensors, rows are updated and the id names one.
    is_row = event["op"] != "u"
    if is_row and type(row) is dict:
        row = {name: item for name, item in row.items() if name.casefold() != "id"}
    committed = {"ts_ms": object_at(event, "source").get("ts_ms", event.get("ts_ms"))}
    shared = {name: time for name, time in committed.items() if type(time) is int}
    return object_entries({"after": row}, Entry("debezium", shared, form=Form(is_row=is_row)))
