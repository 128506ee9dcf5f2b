"""The ``wattshed`` command line."""

import os
import pkgutil
import sys
from importlib import import_module
from typing import Annotated

import typer

from wattshed.cli import commands
from wattshed_common.errors import WattshedError


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"wattshed {version('wattshed')}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Streaming and edge analytics for smart-meter feeds."""


def build_app(wanted: str | None = None) -> typer.Typer:
    """The app with every command, or with only ``wanted`` if there is such a command."""
    app = typer.Typer(
        callback=_root,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    modules = {
        module.name.replace("_", "-"): module.name
        for module in pkgutil.iter_modules(commands.__path__)
        if not module.name.startswith("_")
    }
    for name in [wanted] if wanted in modules else modules:
        command = import_module(f"{commands.__name__}.{modules[name]}").command
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name)
        else:
            app.command(name)(command)
    return app


def main() -> None:
    # The models work on small arrays, where BLAS threads only cost time and change rounding.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        build_app(sys.argv[1] if len(sys.argv) > 1 else None)(prog_name="wattshed")
    except WattshedError as error:
        sys.exit(f"wattshed: {error}")
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        sys.exit(f"wattshed: {place}{error.strerror or error}")
