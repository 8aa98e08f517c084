"""Alarms and incidents in plain text. Names are quoted and hold no control characters."""

from streamcpd.kafka.alarms.incidents.fault import Fault, Fields, is_return, rfc3339
from streamcpd.kafka.alarms.incidents.pacing import NAMED
from streamcpd.kafka.alarms.incidents.tracker import MOST_SEVERE, Incident
from streamcpd.settings.worker import WorkerSettings
from streamcpd.text import printable

LONGEST_NAME = 200


def alarm_text(alarm: Fields) -> str:
    fault = Fault.of(alarm)
    if is_return(alarm):
        return f"{_name(fault)} is back to normal: {fault.text}{_since(fault)}{_group(fault.group)}"
    return _raised(fault) + _group(fault.group)


def incident_text(incident: Incident, is_first: bool) -> str:
    """It ends with what is still wrong. A series that is back is named only once all are."""
    aside = _group(incident.group) + ("" if incident.muted is None else " (muted)")
    if incident.size == 1:
        return _lone_text(incident) + aside
    when = rfc3339(incident.began) or "an unknown time"
    named = f", named {_quoted(incident.pattern)}," if incident.pattern else ""
    title = "Incident" if is_first else "Update"
    lines = [f"{title}: {incident.size:,} series{named} changed together at {when}{aside}."]
    if not incident.wrong:
        lines.append("All are back to normal. The most severe were:")
        return "\n".join(lines + [_item(fault) for fault in incident.most_severe(3)])
    if back := incident.size - incident.wrong:
        lines.append(f"{back:,} {'is' if back == 1 else 'are'} back to normal.")
    if incident.wrong <= NAMED:
        return "\n".join(
            [*lines, "Still wrong:", *(_item(each, incident) for each in incident.still_wrong())]
        )
    lines.append(f"{incident.wrong:,} are still wrong. The most severe:")
    return "\n".join(lines + [_item(fault) for fault in incident.still_wrong(MOST_SEVERE)])


def _lone_text(incident: Incident) -> str:
    if incident.wrong:
        return "\n".join([_raised(fault) for fault in incident.faults if fault.is_open])
    [fault] = incident.most_severe(1)
    if fault.ended == fault.began:  # only its return was seen
        return f"{_name(fault)} is back to normal: {fault.text}{_since(fault)}"
    until = f" to {rfc3339(incident.ended)}" if incident.ended is not None else ""
    return f"{_name(fault)} is back to normal. It had: {fault.text}, from {rfc3339(fault.began)}{until}"


def _raised(fault: Fault) -> str:
    kind = printable(fault.kind, 20)
    return f"{kind} alarm on {_name(fault)}: {fault.text}{_since(fault)} (severity {fault.severity:.3g})"


def _item(fault: Fault, incident: Incident | None = None) -> str:
    """With the incident, it tells of the series' other open faults too."""
    own = [
        each for each in (incident.faults if incident else ()) if each.is_open and each.series == fault.series
    ]
    text = ", then ".join(each.text for each in own if each.topic == fault.topic) or fault.text
    return f"- {_name(fault)}: {text} (severity {fault.severity:.3g})"


def _since(fault: Fault) -> str:
    return "" if fault.began is None else f", since {rfc3339(fault.began)}"


def _group(group: str) -> str:
    return "" if group in ("", WorkerSettings.group) else f" (group {_quoted(group)})"


def _name(fault: Fault) -> str:
    return _quoted(fault.series)


def _quoted(text: str) -> str:
    return '"' + printable(text, LONGEST_NAME).replace('"', '\\"') + '"'
