"""The JSON of collectd's write_kafka plugin.

By default (StoreRates true) the plugin turns counters into rates itself, yet still calls them derive or
counter, and no field says that it did. Totals are always whole numbers, and a measured rate almost
never is unless it is zero. So a whole number other than zero is taken as a total.
"""

from collections.abc import Iterator
from typing import Any

from streamcpd.formats.plan.fields import Form
from streamcpd.formats.plan.series_names import value_name
from streamcpd.formats.producers.entries import Context, Entry
from streamcpd.formats.refusals import MAX_FIELDS, Refused

_TYPED = Form(has_types=True)
_PARTS = ("host", "plugin", "plugin_instance", "type", "type_instance")


def matches(value: Any) -> bool:
    return _is_value_list(value[0] if type(value) is list and value else value)


def _is_value_list(value: Any) -> bool:
    return type(value) is dict and "dsnames" in value and "values" in value


def entries(message: Any, context: Context) -> Iterator[Entry | Refused]:
    counters = context.settings.collectd_counters
    for item in message if type(message) is list else [message]:
        if not _is_sound(item):
            yield Refused(
                "invalid_collectd", "collectd's values, dsnames and dstypes must be lists of one length."
            )
            continue
        fields = dict(zip(item["dsnames"], item["values"], strict=True))
        totals = set()
        for name, kind in zip(item["dsnames"], item.get("dstypes") or (), strict=False):
            value, interval = fields[name], item.get("interval")
            if type(value) not in (int, float) or counters == "rates":
                continue
            if counters == "totals" or (value and value % 1 == 0):
                if kind in ("counter", "derive"):
                    totals.add(name)
                elif kind == "absolute" and type(interval) in (int, float) and interval > 0:
                    fields[name] = value / interval  # it counts from zero in each interval
        tags = {part: value_name(item.get(part)) for part in _PARTS}
        plugin, kind = ("-".join(filter(None, (tags[p], tags[f"{p}_instance"]))) for p in ("plugin", "type"))
        yield Entry(
            "collectd",
            fields,
            f"{tags['host']}/{plugin}/{kind}",
            item.get("time"),
            tags,
            frozenset(totals),
            form=_TYPED,
        )


def _is_sound(item: Any) -> bool:
    if not _is_value_list(item):
        return False
    lists = [item[name] for name in ("values", "dsnames", "dstypes") if name in item]
    return (
        all(type(one) is list for one in lists)
        and len(set(map(len, lists))) == 1
        and len(item["values"]) <= MAX_FIELDS
        and all(type(name) is str for name in item["dsnames"])
    )
