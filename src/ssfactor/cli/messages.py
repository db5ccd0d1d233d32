"""Messages on standard error."""

import click

from ssfactor._utils.checks import printable


def say(message: str) -> None:
    """One line on standard error."""
    click.echo(printable(" ".join(message.splitlines())), err=True)
