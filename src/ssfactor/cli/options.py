"""Options that several commands share. They have the names of the library's arguments."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import click

FILE = click.Path(exists=True, dir_okay=False, path_type=Path)
FILE_OR_FOLDER = click.Path(exists=True, path_type=Path)
NEW_FILE = click.Path(dir_okay=False, writable=True, path_type=Path)


file_argument = click.argument("file", type=FILE_OR_FOLDER)


def number(text: str) -> Any:
    """The text itself if it is no number."""
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    return text


def word_or_number(_: Any, __: Any, text: str | None) -> Any:
    """A word such as "auto", a number, or numbers with commas between them."""
    if text is None:
        return None
    if "," in text:
        return [number(part) for part in text.split(",") if part]
    return {"none": False, "on": True}.get(text.lower(), number(text))


def _or_none(text: str) -> Any:
    return None if text.strip().lower() in ("", "none") else number(text)


def _limits(text: str) -> Any:
    if "," in text:
        return tuple(map(_or_none, text.split(",")))
    if text.lower() not in ("auto", "none"):
        raise click.BadParameter(
            f"{text!r} is not valid: use LOW,HIGH, such as 0,100 or 0,none, or else none or auto."
        )
    return _or_none(text)


def _dates(text: str) -> str | slice:
    first, dots, last = text.partition("..")
    return slice(first or None, last or None) if dots else text


def option(flag: str, metavar: str, text: str, **how: Any) -> Any:
    return click.option(flag, metavar=metavar, help=text, **how)


def output_option(text: str, **how: Any) -> Any:
    return click.option("-o", "--output", type=NEW_FILE, help=text, **how)


def plot_option(text: str) -> Any:
    return click.option("--plot", type=NEW_FILE, help=text)


def levels_option(text: str) -> Any:
    return click.option("--levels", is_flag=True, help=text)


def for_each_series(flag: str, value: str, parse: Callable[[str], Any], text: str) -> Any:
    """An option of the form [NAME=]VALUE. It gives a dict, in which None stands for all series."""

    def callback(_: Any, __: Any, words: tuple[str, ...]) -> dict[str | None, Any]:
        parts = [word.rpartition("=") for word in words]
        return {name or None: parse(typed) for name, _, typed in parts}

    return option(flag, f"[NAME=]{value}", text, multiple=True, callback=callback)


def repeatable(flag: str, text: str) -> Any:
    return option(flag, "NAME", text, multiple=True)


def _group(*options: Any) -> Callable[[Any], Any]:
    def decorate(command: Any) -> Any:
        for add in reversed(options):
            command = add(command)
        return command

    return decorate


_mixed = partial(option, callback=word_or_number)
MODEL = (
    *("k_factors", "k_spikes", "factor_order", "own_lags", "cross_lags", "exog_lags"),
    *("seasonal", "penalty", "volatility", "trend", "bounds", "exclude"),
    *("idiosyncratic_ar1", "factors", "aggregation"),
    *("past_exog", "holidays", "effects", "absent", "own_past"),
)
model_options = _group(
    _mixed("--k-factors", "N", "Number of factors.  [default: auto]"),
    _mixed("--k-spikes", "N", "Number of strong directions in the noise.  [default: auto]"),
    _mixed("--factor-order", "N", "Order of the factors' VAR.  [default: auto]"),
    _mixed("--own-lags", "N|N,N...", "How many of its own lags a series has, or which.  [default: auto]"),
    _mixed("--cross-lags", "N", "Lags of the other series for the Lasso to pick from.  [default: 0]"),
    _mixed("--exog-lags", "N", "Lags of the regressors.  [default: 0]"),
    repeatable("--past-exog", "A regressor whose future is unknown; repeatable."),
    for_each_series(
        "--holidays",
        "REGION",
        _or_none,
        "Public holidays, such as DE or DE-BY, for all series or for one; repeatable.",
    ),
    click.option(
        "--effects",
        type=click.Choice(["auto", "linear", "additive", "multiplicative"]),
        help="How regressors, holidays and seasons act.  [default: auto]",
    ),
    _mixed("--seasonal", "N,N...|none", "Seasonal periods, in rows.  [default: auto]"),
    _mixed("--penalty", "lasso|none|X", "How regressors are picked and shrunk.  [default: auto]"),
    _mixed("--volatility", "on|none", "Interval widths that follow recent errors.  [default: auto]"),
    _mixed("--own-past", "none", "Leave out the regression on each series' own past.  [default: auto]"),
    _mixed("--trend", "level|damped|none", "A level that moves, or also a slope.  [default: auto]"),
    for_each_series(
        "--bounds",
        "LOW,HIGH",
        _limits,
        "Limits of FILE's own values, such as 0,100 or 0,none, or none at all; for all series or for "
        "one; repeatable.  [default: auto]",
    ),
    option(
        "--exclude",
        "DATE[..DATE]",
        "Leave out of estimation; repeatable.",
        multiple=True,
        callback=lambda _, __, words: list(map(_dates, words)),
    ),
    click.option(
        "--idiosyncratic-ar1",
        flag_value=True,
        default=None,
        help="AR(1) errors in place of own lags and trend.",
    ),
    for_each_series(
        "--factors",
        "BLOCK,...",
        lambda text: text.split(",") if text else [],
        "The blocks of factors that all series load on, or one; repeatable.",
    ),
    for_each_series(
        "--aggregation",
        "HOW",
        str,
        "growth, sum, mean or last, for all slower series or for one; repeatable.  [default: growth]",
    ),
)

# How a file is spelt, which holds for FILE and --exog alike, and which part of FILE to read.
SPELLING = ("dayfirst", "date_format", "tz", "decimal", "thousands", "na_values", "encoding", "sep")
PART = ("target", "columns", "date_column", "series_column", "header", "sheet", "table")
file_options = _group(
    option("--target", "NAME", "The column of a long FILE to forecast. The rest are ids or regressors."),
    click.option(
        "--absent",
        type=click.Choice(["missing", "zero"]),
        help="With --target: what a row that is left out means.  [default: zero if it plainly omits them]",
    ),
    click.option(
        "--exog", type=FILE_OR_FOLDER, help="A file of regressors, matched by date; if long, by series too."
    ),
    repeatable("--exog-columns", "A regressor to use, from --exog or else from a long FILE; repeatable."),
    click.option(
        "--quarterly",
        type=FILE_OR_FOLDER,
        help="A file of quarterly series, beside FILE's months, weeks or days.",
    ),
    repeatable("--quarterly-columns", "One of them to use; repeatable."),
    repeatable("--columns", "A series of FILE to use; repeatable."),
    for_each_series(
        "--transform",
        "HOW",
        number,
        "none, diff, diff2, log, logdiff, logdiff2, pctdiff, or FRED's units such as pch, for all "
        "series or for one; repeatable.  "
        "[default: a FRED file's own codes]",
    ),
    option("--date-column", "NAME", "The column of dates."),
    click.option(
        "--series-column",
        "--id",
        "series_column",
        multiple=True,
        metavar="NAME",
        help="A column that names the series; repeatable.",
    ),
    option("--header", "LINE", "The line that holds the names.", type=int),
    option("--sheet", "NAME|N", "A sheet, by name or position from 0, or a file in a zip."),
    option(
        "--table",
        "N|TITLE",
        "One of several tables, by position from 0 or else by title.",
        callback=lambda _, __, text: int(text) if text and text.isdecimal() else text,
    ),
    click.option("--dayfirst/--monthfirst", default=None, help="How to read 01/02/2020."),
    option("--date-format", "FORMAT", "A strptime format, excel or unix."),
    option("--tz", "ZONE", "The time zone of the dates, such as Europe/Paris."),
    option("--decimal", "MARK", "The decimal mark."),
    option("--thousands", "MARK", "The mark between groups of digits."),
    option("--na-values", "TEXT", "Another word for missing; repeatable.", multiple=True),
    option("--encoding", "NAME", "The text encoding."),
    option("--sep", "CHAR", "The character between fields."),
)
alpha_option = click.option(
    "--alpha",
    type=click.FloatRange(0, 1, min_open=True, max_open=True),
    default=0.1,
    show_default=True,
    help="Intervals cover 1 - alpha.",
)


def given(options: dict[str, Any], names: tuple[str, ...]) -> dict[str, Any]:
    """Those of `names` that the user set."""
    return {name: options[name] for name in names if options[name] not in (None, (), [], {})}


def refuse(options: dict[str, Any], names: tuple[str, ...], reason: str) -> None:
    """If the user set any of `names`."""
    for name in given(options, names):
        raise ValueError(f"--{name.replace('_', '-')} {reason}.")


def typed_name(series: Any) -> str:
    """How a series is named in an option: with a bar between its ids."""
    return "|".join(map(str, series)) if isinstance(series, tuple) else str(series)


def series_named(names: Iterable[str], series: Iterable[Any]) -> list[Any]:
    """A name that matches none is left as it is, for the library to refuse."""
    known = {typed_name(label): label for label in series}
    return [known.get(name, name) for name in names]


def by_series(typed: dict[Any, Any], defaults: dict[Any, Any]) -> dict[Any, Any]:
    """Each series' value of a [NAME=]VALUE option: its own, or else that for all, or else its default."""
    own = dict(zip(series_named(typed, defaults), typed.values()))
    if None in own:
        defaults = dict.fromkeys(defaults, own.pop(None))
    return defaults | own
