"""Alarms and incidents as a table on a terminal, and as JSON Lines when piped.

Rows appear as alarms come, so columns have set widths; a longer value pushes its row out.
Every text from an alarm is escaped before it reaches a terminal.
"""

import json
import sys
from collections.abc import Mapping
from typing import Any, TextIO

import click

from streamcpd.errors import StreamcpdError
from streamcpd.text import printable

OUTPUTS = ("table", "json")

_COLOURS = {"level": "red", "spread": "yellow", "stuck": "magenta", "correlation": "cyan", "silence": "blue"}

output_option = click.option(
    "--output",
    type=click.Choice(OUTPUTS),
    help="A table or JSON Lines.  [default: a table on a terminal, JSON Lines when piped]",
)
group_option = click.option(
    "--group",
    "groups",
    multiple=True,
    metavar="G",
    help="Only the alarms of this group of workers. Repeatable.",
)


def write_line(line: str, stream: TextIO, what: str = "the alarms") -> None:
    """And flush."""
    encoding = stream.encoding or "utf-8"
    try:
        click.echo(line.encode(encoding, "backslashreplace").decode(encoding), stream)
    except BrokenPipeError:  # as after `| head`; click ends quietly
        raise
    except OSError as error:
        raise StreamcpdError(f"Cannot write {what}: {error.strerror}.") from None


class AlarmPrinter:
    def __init__(self, output: str | None = None, stream: TextIO | None = None) -> None:
        self._stream = stream or sys.stdout
        self.as_table = output == "table" if output else self._stream.isatty()
        self.count = 0

    def print(self, alarm: Mapping[str, Any]) -> None:
        """Write one alarm, given as its JSON object, and flush."""
        if not self.as_table:
            self._write(json.dumps(alarm, separators=(",", ":")))
        else:
            if not self.count:
                header = _row(
                    "TIME (UTC)", "SERIES", "READING", "BEGAN", f"{'KIND':<7}", "SEVERITY", "CHANGE"
                )
                self._write(click.style(header, bold=True))
            self._write(_alarm_row(alarm))
        self.count += 1

    def print_incident(self, incident: Mapping[str, Any], text: str) -> None:
        """For people an incident is a short paragraph, since it lists series."""
        self._write(f"{text}\n" if self.as_table else json.dumps(incident, separators=(",", ":")))
        self.count += 1

    def _write(self, line: str) -> None:
        write_line(line, self._stream)


def _row(time: str, series: str, index: str, began: str, kind: str, severity: str, change: str) -> str:
    return f"{time:<19}  {series:<14}  {index:>7}  {began:>7}  {kind}  {severity:>8}  {change}".rstrip()


def _alarm_row(alarm: Mapping[str, Any]) -> str:
    from streamcpd.kafka.alarms.incidents.fault import is_end, mute_reason, severity_of
    from streamcpd.kafka.alarms.message import describe_alarm

    reason, colour = mute_reason(alarm), "green" if is_end(alarm) else _COLOURS.get(alarm["kind"])
    muted = "" if reason is None else f" (muted: {printable(reason, 100)})"
    return _row(
        printable((alarm["time"] or "-")[:19].replace("T", " ")),
        printable(alarm["series"], 200),
        str(alarm["index"]),
        str(alarm["change_index"]),
        click.style(f"{printable(alarm['kind'], 20):<7}", fg=colour),
        "-" if is_end(alarm) else f"{severity_of(alarm):.3g}",
        describe_alarm(alarm) + muted,
    )
