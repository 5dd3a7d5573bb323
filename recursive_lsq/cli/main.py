"""The `recursive-lsq` command."""

import importlib
import os
import sys
from typing import Annotated

import typer

from recursive_lsq.cli.help import PlainHelpCommand
from recursive_lsq.errors import InputError
from recursive_lsq.version import __version__

# Each module has a function of its own name. They import heavy things inside it, so that --help is quick.
_COMMANDS = ("demo", "live", "replay", "serve", "feed", "dashboard", "report", "simulate", "kafka")


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"recursive-lsq {__version__}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Recursive least squares for GNSS and linear streams: tested states and honest covariances."""


def build_app() -> typer.Typer:
    app = typer.Typer(
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        epilog="Start with `recursive-lsq demo`. `recursive-lsq COMMAND --help` gives options and examples.",
        context_settings={"max_content_width": 110},
    )
    app.callback()(_options)
    for name in _COMMANDS:
        function = getattr(importlib.import_module(f"recursive_lsq.cli.{name}"), name)
        app.command(name, cls=PlainHelpCommand, short_help=function.__doc__.splitlines()[0])(function)
    return app


def main() -> None:
    # The matrices are small: more BLAS threads only add latency.
    for variable in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    try:
        build_app()(prog_name="recursive-lsq")
    except (InputError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(1)
