"""Flags made from the declared settings."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import click

from streamcpd.settings.fields import spell, switch, texts
from streamcpd.settings.load import SECTIONS, load_settings, unknown_variables

Command = Callable[..., Any]


def with_settings(*wanted: str) -> Callable[[Command], Command]:
    """Add --config and the flags of the named sections or single settings; pass on `settings`."""
    fields = [
        field
        for want in wanted
        for title, section in SECTIONS.items()
        for field in dataclasses.fields(section)
        if want in (title, field.name) and not field.metadata["secret"]
    ]

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def run(config: str | None, **arguments: Any) -> Any:
            given = {field.name: arguments.pop(field.name) for field in fields}
            if "worker" not in wanted:  # which has a log for it
                for warning in unknown_variables():
                    click.echo(warning, err=True)
            return command(settings=load_settings(given, config), **arguments)

        config_option = click.option(
            "--config", type=click.Path(dir_okay=False), help="A TOML settings file."
        )
        decorated: Command = config_option(run)
        for field in reversed(fields):
            decorated = _option(field)(decorated)
        return decorated

    return decorate


def _option(field: dataclasses.Field[Any]) -> Callable[[Command], Command]:
    name, about = field.name.replace("_", "-"), field.metadata
    help_text = about["help"] + (f"  [default: {spell(field.default)}]" if field.default else "")
    if about["parse"] is switch:
        return click.option(f"--{name}/--no-{name}", default=None, help=help_text)
    if about["parse"] is texts:
        return click.option(
            f"--{name}",
            multiple=True,
            metavar=about["metavar"],
            help=help_text,
            callback=lambda _context, _option, values: ",".join(values) or None,
        )
    return click.option(f"--{name}", metavar=about["metavar"], help=help_text)
