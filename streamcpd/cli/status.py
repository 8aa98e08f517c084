"""`streamcpd status`: what the workers know of each series."""

import fnmatch
import json
import math
import re
import sys
import time
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import click

from streamcpd.cli.alarm_output import output_option, write_line
from streamcpd.cli.interrupts import run_until_signal
from streamcpd.cli.options import with_settings
from streamcpd.errors import StreamcpdError
from streamcpd.settings.load import Settings
from streamcpd.text import printable

if TYPE_CHECKING:
    from streamcpd.kafka.status.series import Status

SERIES_ON_A_TERMINAL = 50
WIDEST_COLUMN = 48  # a longer text pushes its own row out
LINES_AT_ONCE = 1000
INTERRUPTED = 130

_TITLES = ("SERIES", "STATE", "OPEN ALARM", "CHANNEL", "LAST READING", "USUAL RANGE", "PATTERN", "SAVED")


@click.command(epilog="Example: streamcpd status 'pump-*' --bootstrap-servers localhost:9092")
@click.argument("series", required=False)
@click.option(
    "--all", "show_all", is_flag=True, help=f"On a terminal, go on past {SERIES_ON_A_TERMINAL} series."
)
@output_option
@with_settings("connection", "group", "state_topic")
def command(settings: Settings, series: str | None, show_all: bool, output: str | None) -> None:
    """Show each series' state, last reading, usual range, learned pattern and open alarm.

    SERIES is a name, or a pattern such as 'pump-*'. The series that are wrong come first. This reads the
    workers' saved state, so it works while they are stopped, and each row says how old it is.
    """
    from streamcpd.kafka.client.connection import quiet_client_logs
    from streamcpd.kafka.status.board import Board

    quiet_client_logs()
    worker, pattern = settings.worker, re.compile(fnmatch.translate(series or "*"))
    board = Board(
        settings.connection,
        worker.group,
        worker.state_topic_name,
        lambda name: name == series or pattern.match(name),
    )
    if not run_until_signal(board.refresh()):
        raise SystemExit(INTERRUPTED)
    statuses, now, is_terminal = board.statuses, time.time(), sys.stdout.isatty()
    shown = statuses[:SERIES_ON_A_TERMINAL] if is_terminal and not show_all and output != "json" else statuses
    rows = (status.to_dict(now) for status in shown)
    as_table = output == "table" if output else is_terminal
    lines = _table(list(rows)) if as_table else [json.dumps(row, separators=(",", ":")) for row in rows]
    for start in range(0, len(lines), LINES_AT_ONCE):
        write_line("\n".join(lines[start : start + LINES_AT_ONCE]), sys.stdout, "the status")
    if as_table and statuses:
        click.echo(_totals(statuses, len(shown), now), err=True)
    if board.unreadable:
        cause = next(iter(board.unreadable.values()))
        raise StreamcpdError(
            f"{len(board.unreadable):,} of the records in {board.state_topic} cannot be read. {cause}"
        )
    if not statuses:
        which = f"that matches {series!r}" if series else "yet"
        advice = "A worker saves a new series within its checkpoint_interval, 10 minutes by default."
        absence = f"The group {worker.group!r} has saved no series {which}. {advice}"
        if series:
            raise StreamcpdError(absence)
        click.echo(absence, err=True)


def _table(rows: Sequence[Mapping[str, Any]]) -> list[str]:
    if not rows:
        return []
    has_topics = len({row["topic"] for row in rows}) > 1
    cells = [_TITLES, *(line for row in rows for line in _cells(row, has_topics))]
    widths = [min(max(map(len, column)), WIDEST_COLUMN) for column in zip(*cells, strict=True)]
    lines = ["  ".join(map(str.ljust, line, widths)).rstrip() for line in cells]
    return [click.style(lines[0], bold=True), *lines[1:]]


def _cells(row: Mapping[str, Any], has_topics: bool) -> Iterator[tuple[str, ...]]:
    """A line for each channel."""
    alarm, topic = row["open_alarm"], f" ({printable(row['topic'])})" * has_topics
    opened = f"{alarm['kind']}, severity {_figure(alarm['severity'], 3)}" if alarm else "-"
    own = printable(row["series"], 200) + topic, row["state"].replace("_", " "), opened
    saved = f"{_age(row['age_seconds'])} ago"
    if not row["channels"]:
        yield *own, "-", "-", "-", "-", saved
    for channel in row["channels"]:
        last, low, high = channel["last"], channel["low"], channel["high"]
        digits, usual = 6, "-"
        if low is not None and high is not None:
            size = max(abs(low), abs(high)) / (high - low) if 0 < high - low < math.inf else 1e3
            digits = min(max(math.ceil(math.log10(size)) + 2, 3), 12)
            usual = f"{_figure(low, digits)} to {_figure(high, digits)}"
        yield (
            *own,
            printable(channel["name"], 60),
            _figure(last, digits + 1),
            usual,
            channel["pattern"],
            saved,
        )
        own, saved = ("", "", ""), ""


def _totals(statuses: Sequence["Status"], shown: int, now: float) -> str:
    states = Counter(status.summary.state for status in statuses)
    counts = ", ".join(f"{count:,} {state}" for state, count in states.most_common())
    opened = sum(status.summary.open_alarm is not None for status in statuses)
    oldest = _age(now - min(status.saved_at for status in statuses))
    cut = f" Shows the first {shown}; add --all or name a series." * (shown < len(statuses))
    totals = f"{len(statuses):,} series: {counts}; {opened:,} with an open alarm."
    return f"{totals} The oldest was saved {oldest} ago.{cut}"


def _figure(value: float | None, digits: int) -> str:
    if value is None:
        return "-"
    return f"{value:.0f}" if 10**digits <= abs(value) < 1e12 else f"{value:.{digits}g}"


def _age(seconds: float) -> str:
    for length, unit in ((86_400, "d"), (3600, "h"), (60, "min")):
        if seconds >= 2 * length:
            return f"{seconds // length:.0f} {unit}"
    return f"{max(seconds, 0):.0f} s"
