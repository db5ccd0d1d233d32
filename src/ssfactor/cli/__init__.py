"""The command line. Data goes to standard output, and messages to standard error."""

from collections.abc import Sequence

import click

from ssfactor.cli.commands import commands
from ssfactor.cli.messages import say


def main(args: Sequence[str] | None = None) -> int:
    """Run a command, and return the exit status: 1 for bad input, 2 for bad usage."""
    try:
        return int(commands.main(args, "ssfactor", standalone_mode=False) or 0)
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        return 2
    except click.ClickException as error:
        say(f"error: {error.format_message()}")
        return error.exit_code
    except click.Abort:
        say("error: interrupted")
        return 130
