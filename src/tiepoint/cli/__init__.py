"""The `tiepoint` command."""

import sys

import typer

from tiepoint.cli.demo import demo
from tiepoint.errors import RegistrationError

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command()(demo)


@app.callback()
def _root() -> None:
    """Landmark registration in physical space."""


def main() -> None:
    try:
        app(prog_name="tiepoint")
    except RegistrationError as error:
        typer.echo(f"Error: {error}", err=True)
        sys.exit(1)
