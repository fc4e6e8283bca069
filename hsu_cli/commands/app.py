"""The `hsu` command: its subcommands, and how a failure becomes an exit status."""

from __future__ import annotations

import atexit
import gc
import os
import shlex
import sys
from collections.abc import Sequence
from functools import cache
from typing import Annotated, Any, NoReturn

import typer

from hsu_cli.base.errors import HsuError
from hsu_cli.commands import (
    apply,
    compare,
    edit,
    estimate_r,
    evaluate,
    info,
    init_spa,
    rerun,
    simulate,
    stats,
    unmix,
)
from hsu_cli.commands.console import print_error
from hsu_cli.commands.flags import GroupedCommand
from hsu_cli.commands.streams import guarded_streams
from hsu_cli.runtime.signals import exit_cleanly_on_signal
from hsu_cli.version import __version__

# Frequent garbage collection among the libraries' objects, as they load, would slow a small run.
_GC_THRESHOLD = 50_000
_BAD_INPUT_STATUS = 2

app = typer.Typer(
    name="hsu",
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for _command in (
    unmix.unmix,
    edit.edit,
    apply.apply,
    stats.stats,
    info.info,
    estimate_r.estimate_r,
    init_spa.init_spa,
    evaluate.evaluate,
    compare.compare,
    simulate.simulate,
    rerun.rerun,
):
    app.command(cls=GroupedCommand)(_command)


def _show_version(requested: bool) -> None:
    if requested:
        print(f"hsu {__version__}")
        raise typer.Exit


@app.callback()
def hsu(
    version: Annotated[
        bool,
        typer.Option("--version", help="Show the version.", callback=_show_version, is_eager=True),
    ] = False,
) -> None:
    """Find the materials in a hyperspectral cube, and their fractions in each pixel.

    Standard output carries the answer alone; progress, notices and errors go to standard error.

    \b
    Examples:
      hsu unmix sample_data/scene.hdr -r 4 -o result
      hsu evaluate result --truth sample_data/truth
    """


@cache
def command_line() -> Any:
    """Return the parser that Typer builds."""
    return typer.main.get_command(app)


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Run the command line and exit."""
    words = list(sys.argv[1:] if arguments is None else arguments)
    os.environ["VECLIB_MAXIMUM_THREADS"] = "1"  # macOS's Accelerate heeds it only when it loads.
    gc.set_threshold(_GC_THRESHOLD)
    atexit.register(gc.freeze)  # This skips the collection at exit.
    with guarded_streams():
        try:
            with exit_cleanly_on_signal():
                # The commands get their own command line as `context.obj`, for the record.
                command_line()(words, prog_name="hsu", obj=shlex.join(["hsu", *words]))
        except HsuError as error:
            print_error(str(error))
        except OSError as error:
            print_error(f"{error.filename}: {error.strerror}." if error.filename else f"{error}.")
        except MemoryError:
            print_error("The machine ran out of memory. Give a smaller --memory, or a --window.")
    sys.exit(_BAD_INPUT_STATUS)
