"""Messages on standard error."""

import re

import click


def say(message: str) -> None:
    """One line on standard error."""
    from ssfactor._utils.checks import printable  # it imports NumPy, which --help does without

    click.echo(printable(message), err=True)


def explained(message: object, context: click.Context) -> str:
    """A message of the library, followed by what the arguments that it names are called in this command."""
    typed = {"endog": context.params.get("file"), "endog_quarterly": "--quarterly", "n_jobs": "--jobs"}
    for option in context.command.params:
        typed[str(option.name)] = " or ".join(option.opts + option.secondary_opts)
    # A word of English is an argument only where it has a value, or is to be set.
    words = re.findall(r"(?<![\w'-])(\w+(?==)|\w+_\w+|endog\b|exog\b|(?<=[Ss]et )\w+)", str(message))
    key = [f"{word} is {typed[word]}" for word in dict.fromkeys(words) if word in typed]
    return f"{message} [{'; '.join(key)}]" if key else str(message)
