"""The command line."""

import click

from ssfactor._version import __version__


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__)
def main() -> None:
    """Probabilistic forecasts of many related time series."""


@main.command()
def demo() -> None:
    """Fit US quarterly data that statsmodels ships, and print forecast intervals."""
    from ssfactor.cli.demo import run

    click.echo(run())
