"""The `streamcpd` command: finds the subcommands and turns errors into messages."""

import logging
from importlib import import_module
from typing import Any, cast

import click

from streamcpd.errors import StreamcpdError
from streamcpd.text import printable

# Each is a module here that defines `command`.
COMMANDS = [
    "demo",
    "detect",
    "inspect",
    "run",
    "alarms",
    "notify",
    "status",
    "ui",
    "mute",
    "reset",
    "evaluate",
    "tune",
    "replay",
    "simulate",
    "broker",
    "completion",
]


class Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return COMMANDS

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        command = cast(click.Command, import_module(f"streamcpd.cli.{cmd_name}").command)
        if command.epilog and not command.epilog.startswith("\b"):
            command.epilog = f"\b\n{command.epilog}"  # a wrapped example could not be pasted
        return command

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except StreamcpdError as error:
            raise click.ClickException("\n".join(map(printable, str(error).split("\n")))) from error


@click.group(
    cls=Commands,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    epilog="Example: streamcpd detect readings.csv",
)
@click.version_option(package_name="streamcpd")
def main() -> None:
    """Change-point detection for sensor streams on Kafka."""
    logging.basicConfig(format="%(message)s")
    logging.getLogger("streamcpd").setLevel(logging.INFO)
