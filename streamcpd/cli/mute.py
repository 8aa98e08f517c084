"""`streamcpd mute`: marks the alarms of some series for a time, so that they notify no one."""

import contextlib
import json
import secrets
import sys
from datetime import UTC, datetime
from typing import TYPE_CHECKING

import click

from streamcpd.cli.alarm_output import output_option
from streamcpd.cli.control_options import control_options, on_control_topic, tell, tell_count
from streamcpd.errors import InputError
from streamcpd.kafka.control.records import Mute, Selection, fields_of, micros, spell_time
from streamcpd.settings.fields import duration
from streamcpd.settings.load import Settings
from streamcpd.text import printable

if TYPE_CHECKING:
    from streamcpd.kafka.control.topic import ControlTopic


@click.command(
    short_help="Mute series for a time, or list or lift mutes.",
    epilog="Example: streamcpd mute 'pump-*' --for 2h --reason 'seal replacement'",
)
@click.option("--reason", metavar="TEXT", help="Why. Each muted alarm carries it.")
@click.option("--for", "length", metavar="TIME", help="How long, such as 90m or 2d.")
@click.option("--from", "start", metavar="WHEN", help="A date and time, or a time from now.  [default: now]")
@click.option("--until", "end", metavar="WHEN", help="The end, in place of --for.")
@click.option("--list", "wants_list", is_flag=True, help="Show the mutes that are running or planned.")
@click.option("--lift", multiple=True, metavar="ID", help="End a mute now. Repeat it for more.")
@output_option
@control_options
def command(
    settings: Settings,
    patterns: tuple[str, ...],
    in_topics: str,
    reason: str | None,
    length: str | None,
    start: str | None,
    end: str | None,
    wants_list: bool,
    lift: tuple[str, ...],
    output: str | None,
) -> None:
    """Mute the SERIES, which are names or patterns such as 'pump-*', on every worker of the group.

    Their alarms are still published, but are marked as muted and notify no one. It prints the mute's id.
    A date and time is written as 2026-03-01T22:00, in this machine's zone unless it ends in Z or an offset.
    """
    is_new = bool(patterns or reason or length or start or end)
    if is_new + wants_list + bool(lift) > 1:
        raise click.UsageError("Mute, --list and --lift are separate uses. Give one.")
    if is_new:
        if not (patterns and reason and bool(length) != bool(end)):
            raise click.UsageError("A mute needs SERIES, --reason, and either --for or --until.")
        mute = Mute(secrets.token_hex(4), Selection(patterns, in_topics), *_span(start, length, end), reason)
        on_control_topic(settings, lambda topic: _add(topic, mute))
    elif lift:
        on_control_topic(settings, lambda topic: _lift(topic, lift))
    else:
        as_table = output == "table" if output else sys.stdout.isatty()
        on_control_topic(settings, lambda topic: _list(topic, as_table))


def _span(start: str | None, length: str | None, end: str | None) -> tuple[int, int]:
    now = datetime.now(UTC)
    first = _moment("--from", start, now) if start else now
    try:
        last = _moment("--until", end, now) if end else first + duration(length)
    except InputError:
        raise
    except (ValueError, OverflowError):
        raise InputError(f"--for must be a time with a unit, such as 90m or 2d, not {length!r}.") from None
    if last <= now:
        raise InputError(
            f"That mute ended at {spell_time(micros(last))}. Alarms that are out stay as they are."
        )
    return micros(first), micros(last)


def _moment(flag: str, text: str, now: datetime) -> datetime:
    with contextlib.suppress(ValueError):
        return now + duration(text)
    try:
        return datetime.fromisoformat(text).astimezone(UTC)
    except (ValueError, OverflowError, OSError):
        raise InputError(
            f"{flag} must be a date and time such as 2026-03-01T22:00, or a time from now such as 2h, "
            f"not {text!r}."
        ) from None


async def _add(topic: "ControlTopic", mute: Mute) -> None:
    await topic.write([mute])
    click.echo(mute.id)
    tell(f"Muted {mute.selection} from {_short(mute.start)} until {_short(mute.end)} UTC.")
    tell_count(await topic.count(mute.selection))


async def _lift(topic: "ControlTopic", ids: tuple[str, ...]) -> None:
    known = {mute.id: mute for mute in topic.controls.mutes}
    if unknown := [each for each in ids if each not in known]:
        raise InputError(f"There is no mute {', '.join(unknown)}, so none is lifted. See --list.")
    await topic.write(withdrawn=[known[each] for each in ids])
    for each in ids:
        tell(f"Lifted the mute of {known[each].selection}.")


async def _list(topic: "ControlTopic", as_table: bool) -> None:
    now = micros(datetime.now(UTC))
    mutes = sorted((mute for mute in topic.controls.mutes if mute.end > now), key=lambda mute: mute.start)
    states = ["planned" if mute.start > now else "running" for mute in mutes]
    if not as_table:
        for mute, state in zip(mutes, states, strict=True):
            click.echo(json.dumps(fields_of(mute) | {"state": state}, separators=(",", ":")))
    elif not mutes:
        tell("No mute is running or planned.")
    else:
        rows = [("ID", "STATE", "FROM (UTC)", "UNTIL", "SERIES", "REASON")]
        for mute, state in zip(mutes, states, strict=True):
            series, span = printable(str(mute.selection), 60), (_short(mute.start), _short(mute.end))
            rows.append((printable(mute.id), state, *span, series, printable(mute.reason)))
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        for row in rows:
            click.echo("  ".join(map(str.ljust, row, widths)).rstrip())


def _short(time: int) -> str:
    return spell_time(time)[:19].replace("T", " ")
