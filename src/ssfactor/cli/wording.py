"""The library's messages in the command line's words: the file's name and flags, not arguments."""

import os
import re
from collections.abc import Sequence

import click

from ssfactor.cli.commands import commands

_FLAGS = {
    str(option.name): max(option.opts, key=len)
    for command in commands.commands.values()
    for option in command.params
    if isinstance(option, click.Option)
} | {"n_jobs": "--jobs", "endog_quarterly": "--quarterly"}
# Advice that only a Python program could follow, and what serves here.
_PHRASES = {
    "dayfirst=True": "--dayfirst",
    "dayfirst=False": "--monthfirst",
    "check sep and columns": "check --sep and --columns",
    "decimal and thousands are": "--decimal and --thousands are",
    " Raise maxiter.": " Try fewer factors or lags.",
    "use 'auto', None, a pair (lower, upper) such as (0, None) ": "use auto, none, or LOW,HIGH ",
    ", or a mapping from series to pairs": "",
    "'auto', None, 'level', 'damped'": "auto, none, level, damped",
    "take differences with transform=": "take differences with --transform",
    "slice(first, last)": "FIRST..LAST",
    "use apply() on the whole sample": "fit the whole sample again",
    "Pass a row for each date, or an array to match by position": "Give it a row for each date",
    "If they are dates, convert them with pd.to_datetime; if rows are missing, reindex": (
        "If they are dates, set date_format; if rows are missing, add them"
    ),
    "Make them agree with tz_localize": "Write the dates as in the model's data",
    "Pass their future as exog": "Add their future to exog",
}
_WORDS = {"None": "none", "False": "none", "True": "on"}
_QUOTED = r"""(?<!\w)'[^']*'(?!\w)|"[^"]*\""""
_VALUE = rf"{_QUOTED}|\[[^]]*]|(?:slice)?\([^)]*\)|[\w+-]+(?:\.[\w+-]+)*"
_NAME = rf"(?<![\w./\\-])(?P<name>endog|{'|'.join(_FLAGS)})(?![\w/\\-]|\.\w)"
# An option that is also a word of English is meant as an option only after one of these verbs.
_VERB = r"(?P<verb>\b(?:[Ss]et|[Cc]heck|[Ll]eave|[Rr]aise) )?"


def reworded(message: str, typed: Sequence[str], file: str) -> str:
    """`file` stands for endog. Quoted text and the names of the files in `typed` stay as they are."""

    def respell(match: re.Match[str]) -> str:
        name = match["name"]
        verb = match["verb"] or ""
        value = match["value"]
        if name is None:
            return match[0]
        if not (verb or value or "_" in name or name in ("endog", "exog", "dayfirst", "sep")):
            return match[0]
        return verb + _FLAGS.get(name, file) + (f" {_as_typed(value)}" if value else "")

    for python, shell in _PHRASES.items():
        message = message.replace(python, shell)
    files = [os.path.basename(word) for word in typed if os.path.isfile(word)]
    own = "|".join([_QUOTED, *(rf"(?<!\w){re.escape(name)}(?![\w=])" for name in files)])
    return re.sub(rf"{own}|{_VERB}{_NAME}(?:=(?P<value>{_VALUE}))?", respell, message)


def _as_typed(value: str) -> str:
    if value.startswith("slice("):
        return "..".join("" if end == "None" else end.strip("'") for end in value[6:-1].split(", ")[:2])
    if value.startswith("("):
        return value[1:-1].replace(", ", ",").lower()
    if value.startswith("["):
        return value[1:-1].replace(", ", ",") or "''"
    return _WORDS.get(value, value)


def describe(error: Exception) -> str:
    """Some errors, such as Python's own MemoryError, come without a message."""
    if str(error).strip():
        return str(error)
    if isinstance(error, MemoryError):
        return "there is not enough memory. Use fewer series, rows or steps."
    return f"the command failed with {type(error).__name__}, which gave no reason. Check its files."
