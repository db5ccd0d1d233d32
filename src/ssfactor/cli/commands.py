"""The commands and their options. Each imports its work when it is run, so that --help is quick."""

import warnings
from functools import cache
from typing import Any

import click

from ssfactor._version import __version__
from ssfactor.cli.guards import check_outputs
from ssfactor.cli.messages import explained, say
from ssfactor.cli.options import (
    FILE,
    alpha_option,
    file_argument,
    file_options,
    for_each_series,
    levels_option,
    model_options,
    number,
    option,
    output_option,
    plot_option,
    refuse,
    repeatable,
    word_or_number,
)


class Command(click.Command):
    """What holds for every command: its outputs are checked first, and a warning or an error is one line."""

    def invoke(self, context: click.Context) -> None:
        with warnings.catch_warnings():
            say_once = cache(say)
            warnings.showwarning = lambda message, *_: say_once(f"warning: {explained(message, context)}")
            try:
                check_outputs(context.params, saves_model=self.name in ("fit", "update"))
                super().invoke(context)
            except BrokenPipeError:  # the reader, such as head, has had enough: click ends quietly
                raise
            except (ValueError, OSError, ImportError, MemoryError) as error:
                # Python's own MemoryError has no message.
                raise click.ClickException(explained(error, context) or repr(error)) from error


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(__version__)
def commands() -> None:
    """Probabilistic forecasts of many related time series.

    A data file is CSV, TSV, Excel, Parquet or Stata, with a column or a row for each series, or
    with a row for each date and series. Start with: ssfactor forecast FILE
    """


commands.command_class = Command


@commands.command()
@file_argument
@click.option(
    "--steps",
    type=click.IntRange(1),
    help="Periods to forecast.  [default: 12, or the last rows that lack --target]",
)
@repeatable("--by", "Forecast a total for each value of this id or attribute; repeatable.")
@click.option("--total", is_flag=True, help="Forecast the grand total.")
@click.option("--over", type=click.Choice(["sum", "mean", "cumsum"]), help="Combine the steps.")
@for_each_series("--lead-time", "N", number, "Sum the first N steps, for all series or for one; repeatable.")
@alpha_option
@output_option("A .csv, .tsv, .xlsx or .parquet file.  [default: standard output]")
@levels_option("Undo the transform, and forecast the file's own values.")
@plot_option("An image of fan charts to write.")
@repeatable("--plot-series", "A series to draw.  [default: the first 9]")
@model_options
@file_options
def forecast(**arguments: Any) -> None:
    """Forecast from a data file or a saved model.

    Writes the columns date, series, mean, se, lower and upper; with --target, the ids in place of series.
    If the regressors run past the data, those rows are their future; otherwise they are forecast too. A
    model that was fitted in Python with transform= forecasts levels, with or without --levels.
    """
    from ssfactor.cli.actions import forecast

    forecast(**arguments)


@commands.command()
@file_argument
@output_option("The model file to write.", required=True)
@click.option("--no-history", is_flag=True, help="Save only the last rows, for a smaller file.")
@model_options
@file_options
def fit(**arguments: Any) -> None:
    """Fit a model, save it, and print its summary."""
    from ssfactor.cli.actions import fit

    fit(**arguments)


@commands.command()
@click.argument("model", type=FILE)
@file_argument
@output_option("The model file to write.  [default: MODEL itself]")
@click.option("--force", is_flag=True, help="Take FILE even if it seems to be in other units than the model.")
@repeatable("--drop", "A series to take out of the model; repeatable.")
@file_options
def update(**arguments: Any) -> None:
    """Add a file's new and revised values to a saved model.

    The estimates stay as they are. The model file is replaced whole or not at all, and running the command
    again changes nothing. FILE gets the transform with which the model was fitted. A FILE that is
    evidently in other units than the model's rows is refused. A series that is new joins the model, with a
    warning.
    """
    from ssfactor.cli.update import update

    update(**arguments)


@commands.command()
@file_argument
@option("--horizons", "N,N...", "Steps ahead.", default="1", show_default=True, callback=word_or_number)
@option("--start", "DATE", "The first period to forecast.  [default: near the end]")
@option("--refit", "N", "Estimate again every N periods.  [default: never]", type=int)
@repeatable("--peers", "A rival, such as AR; repeatable.  [default: all]")
@levels_option("Score forecasts of the file's own values, not of their transform.")
@click.option("--jobs", type=int, help="Processes to run fits in.")
@alpha_option
@output_option("A file of the scores to write.")
@plot_option("An image of the comparison to write.")
@model_options
@file_options
def compare(**arguments: Any) -> None:
    """Backtest beside statsmodels' models and simple rules."""
    from ssfactor.cli.actions import compare

    compare(**arguments)


@commands.command()
@file_argument
@click.option("--earlier", type=FILE, help="An earlier vintage of FILE: also print the news since then.")
@click.option(
    "--earlier-quarterly",
    type=FILE,
    help="The quarterly file of that time.  [default: the quarters that ended before its last month]",
)
@option("--quarter", "DATE", "With a folder: the one to follow, such as 2020Q2.  [default: the latest]")
@click.option("--groups", type=FILE, help="With a folder: a CSV file of each series and its group.")
@click.option(
    "--refit",
    flag_value=True,
    default=None,
    help="With a folder: estimate again on every vintage, and not only the first.",
)
@levels_option("Undo the transform, and nowcast the file's own values.")
@alpha_option
@output_option("A file of the nowcasts to write.")
@plot_option("An image to write: the first series' vintages or news, or else its fan chart.")
@model_options
@file_options
def nowcast(**arguments: Any) -> None:
    """Nowcast quarterly series from the months, weeks or days of FILE.

    Prints the quarters that --quarterly lacks, up to that of FILE's last row, or else the next one. Growth is
    printed at an annual rate too.

    FILE may be a folder of vintages, in the order of their names. The first quarterly series' nowcast is then
    followed through them, with each change split by group of series. --quarterly may be a folder of files
    with the same names. If it is one file, each vintage gets the quarters that ended before its last month.
    """
    from ssfactor.cli.nowcast import nowcast
    from ssfactor.cli.vintages import follow_vintages

    if arguments["quarterly"] is None:
        raise click.UsageError("Missing option '--quarterly': the file of the series to nowcast.")
    if arguments["file"].is_dir():
        refuse(arguments, ("earlier", "earlier_quarterly"), "is for one file, not for a folder of vintages")
        follow_vintages(**arguments)
        return
    refuse(arguments, ("quarter", "groups", "refit"), "is for a folder of vintages, not for one file")
    if arguments["quarterly"].is_dir():
        refuse(arguments, ("quarterly",), "is a folder, but FILE is one file")
    if not arguments["earlier"]:
        refuse(arguments, ("earlier_quarterly",), "has no use without --earlier")
    nowcast(**arguments)


@commands.command()
def demo() -> None:
    """Forecast US data that statsmodels ships."""
    from ssfactor.cli.demo import run

    click.echo(run())
