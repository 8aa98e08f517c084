"""What an alarm means for the faults that its series already has: which are over, and what is new.

The alarm's `resolves` is believed. Its channels are also compared with each fault's, because old workers
wrote no `resolves`, and because it names only one fault, once all of that fault's channels are back.
"""

from typing import NamedTuple

from streamcpd.kafka.alarms.incidents.fault import Fault, Fields, Move, is_end, is_return, severity_of

FAR_WORSE = 2.0


class Verdict(NamedTuple):
    mended: list[Fault]  # wholly or in some channels
    closed: list[Fault]
    opened: Fault | None


def judge(alarm: Fields, own: Fault, earlier: list[Fault], resolved: Fault | None) -> Verdict:
    """Strikes the channels that are back off `earlier`, the series' open faults from the oldest on."""
    is_reset = own.kind == "reset"
    ended = [each for each in earlier if is_reset or (each.kind == "silence" and own.index > each.index)]
    ended += [resolved] if resolved else []
    mended, unexplained = list(ended), []
    for channel in alarm["channels"]:
        name, move = channel["name"], Move.of(channel)
        moved = [fault for fault in earlier if name in fault.off]
        undone = (
            place
            for place, fault in enumerate(moved)
            if fault is resolved or fault.off[name].is_undone_by(move, len(moved) == 1)
        )
        first = next(undone, len(moved))
        if first == len(moved):
            unexplained.append(channel)
            continue
        oldest = moved[first].off[name]
        for fault in moved[first:]:
            if fault is moved[first] or fault.off[name].is_over_with(oldest, move):
                del fault.off[name]
                mended.append(fault)
    closed = [fault for fault in earlier if fault in ended or (fault in mended and not fault.off)]
    if not alarm["channels"]:
        return Verdict(mended, closed, None if is_end(alarm) else own)
    if is_return(alarm):
        # A return often lists channels that had moved with the others, unreported.
        usual = FAR_WORSE * resolved.severity if resolved and resolved.is_open else float("inf")
        unexplained = [channel for channel in unexplained if severity_of(channel) > usual]
    if not unexplained:
        return Verdict(mended, closed, None)
    if len(unexplained) < len(alarm["channels"]):
        own = Fault.of({**alarm, "kind": unexplained[0]["kind"], "channels": unexplained, "severity": None})
    return Verdict(mended, closed, own)
