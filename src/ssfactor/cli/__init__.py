"""The command line. Data goes to standard output, and messages to standard error."""

import os
import sys
import warnings
from collections.abc import Sequence

import click

from ssfactor.cli.commands import commands
from ssfactor.cli.messages import say
from ssfactor.cli.wording import describe, reworded


def main(args: Sequence[str] | None = None) -> int:
    """Run a command, and return the exit status: 1 for bad input, 2 for bad usage."""
    typed = sys.argv[1:] if args is None else args
    noted = {"file": "the data"}
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: say(
            f"warning: {reworded(str(message), typed, **noted)}"
        )
        try:
            return int(commands.main(args, "ssfactor", standalone_mode=False, obj=noted) or 0)
        except click.exceptions.NoArgsIsHelpError as error:
            error.show()
            return 2
        except click.ClickException as error:
            say(f"error: {error.format_message()}")
            return error.exit_code
        except click.Abort:
            say("error: interrupted")
            return 130
        except BrokenPipeError:
            # The reader, such as head, has had enough. Python would complain again when it flushes.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 1
        except (ValueError, OSError, ImportError, MemoryError) as error:
            say(f"error: {reworded(describe(error), typed, **noted)}")
            return 1
