"""Build the ``wattshed`` command line from the modules in ``commands``, and run it."""

import os
import pkgutil
import sys
from importlib import import_module
from typing import Annotated

import typer

from wattshed.cli import commands
from wattshed_common.errors import WattshedError


def _show_version(is_requested: bool) -> None:
    if is_requested:
        from importlib.metadata import version

        print(f"wattshed {version('wattshed')}")
        raise typer.Exit


def _global_options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Streaming and edge analytics for smart-meter feeds."""


def build_app(only: str | None = None) -> typer.Typer:
    """The app with every command. If ``only`` names a command, just that one is loaded, which is quicker."""
    app = typer.Typer(
        callback=_global_options,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    module_by_command = {
        module.name.replace("_", "-"): module.name
        for module in pkgutil.iter_modules(commands.__path__)
        if not module.name.startswith("_")
    }
    for name in [only] if only in module_by_command else module_by_command:
        command = import_module(f"{commands.__name__}.{module_by_command[name]}").command
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name)
        else:
            app.command(name)(command)
    return app


def main() -> None:
    """Run the command line. An expected error ends it with one line on stderr, and no traceback."""
    # The models work on small arrays, where BLAS threads only cost time and change rounding.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    first_argument = sys.argv[1] if len(sys.argv) > 1 else None
    try:
        app = build_app(only=first_argument)
        app(prog_name="wattshed")
    except WattshedError as error:
        sys.exit(f"wattshed: {error}")
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        sys.exit(f"wattshed: {place}{error.strerror or error}")
