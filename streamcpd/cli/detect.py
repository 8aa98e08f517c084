import logging
from collections.abc import Iterator
from contextlib import ExitStack, closing
from typing import TYPE_CHECKING

import click

from streamcpd.cli.alarm_output import AlarmPrinter, output_option
from streamcpd.cli.file_report import Inputs
from streamcpd.cli.method_options import with_method
from streamcpd.cli.options import with_settings
from streamcpd.evaluation.choice import MethodChoice
from streamcpd.settings.load import Settings
from streamcpd.settings.reading import FILE_SETTINGS

if TYPE_CHECKING:
    from streamcpd.engine.alarm import SeriesAlarm
    from streamcpd.formats.readings import Readings
    from streamcpd.ui.plot_file import PlotFile


@click.command("detect", epilog="Example: streamcpd detect readings.csv --fields temp,rpm --plot changes.png")
@click.argument(
    "files", metavar="FILE...", nargs=-1, required=True, type=click.Path(dir_okay=False, allow_dash=True)
)
@output_option
@click.option(
    "--plot",
    "plot_path",
    metavar="OUT",
    help="Also draw the readings and alarms: a .png, .svg, .pdf or .html file.",
)
@with_method
@with_settings("detector", *FILE_SETTINGS, "max_series")
def command(
    files: tuple[str, ...],
    output: str | None,
    plot_path: str | None,
    method: MethodChoice,
    settings: Settings,
) -> None:
    """Find the changes in files, as the worker would.

    FILE is CSV, TSV, JSON Lines, a JSON array, a dump by kcat -J, an Excel workbook or Parquet, perhaps
    compressed or in a ZIP archive; - is standard input.
    """
    printer, inputs = AlarmPrinter(output), Inputs(files, settings.reading)
    with ExitStack() as stack:
        plot = None
        if plot_path:
            from streamcpd.ui.plot_file import PlotFile

            plot = stack.enter_context(PlotFile(plot_path, title=inputs.name))
        batches = stack.enter_context(closing(inputs.batches()))
        found = (
            _alarms(inputs, batches, settings, plot)
            if method.is_default
            else _rival(method, batches, settings, plot)
        )
        for alarms in found:
            if plot:
                plot.add_alarms(alarms)
            inputs.clear()
            for alarm in alarms:
                printer.print(alarm.to_dict())
        inputs.clear()
        click.echo(
            f"{printer.count:,} alarm{'s' * (printer.count != 1)} in {inputs.readings:,} readings.", err=True
        )
        if count := inputs.held_back:
            what = "1 more change was" if count == 1 else f"{count:,} more changes were"
            click.echo(
                f"{what} held back as routine. --report all shows {'them' if count > 1 else 'it'}.", err=True
            )
        for note in plot.save() if plot else ():
            click.echo(note, err=True)


def _alarms(
    inputs: Inputs, batches: Iterator["Readings"], settings: Settings, plot: "PlotFile | None"
) -> Iterator[list["SeriesAlarm"]]:
    import numpy as np

    from streamcpd.engine.engine import Engine

    engine = Engine(settings)
    for readings in batches:
        trace = np.zeros(len(readings)) if plot else None
        outcome = engine.process(readings, trace=trace)
        inputs.report(outcome.refusals)
        inputs.held_back += outcome.held_back
        if plot:
            plot.add(readings, trace)
        if outcome.alarms:
            yield outcome.alarms
    if engine.series_by_state()["warming_up"] == len(engine):
        logging.getLogger("streamcpd").warning(
            "No series has enough readings to get past its warm-up (%s series). "
            "`streamcpd inspect` shows how the file was read.",
            f"{len(engine):,}",
        )


def _rival(
    method: MethodChoice, batches: Iterator["Readings"], settings: Settings, plot: "PlotFile | None"
) -> Iterator[list["SeriesAlarm"]]:
    from streamcpd.evaluation.rivals import rival_alarms

    def drawn() -> Iterator["Readings"]:
        for readings in batches:
            if plot:
                plot.add(readings)
            yield readings

    yield rival_alarms(method, drawn(), settings)
