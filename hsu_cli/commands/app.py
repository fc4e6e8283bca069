"""The `hsu` command: its subcommands, and how a failure becomes an exit status."""

from __future__ import annotations

import atexit
import gc
import json
import os
import shlex
import sys
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from itertools import takewhile
from typing import Annotated, Any, NoReturn, cast

import typer

from hsu_cli.base.errors import HsuError, describe_failure, failure_code
from hsu_cli.commands import (
    apply,
    change,
    compare,
    edit,
    estimate_r,
    evaluate,
    flags,
    info,
    init_spa,
    rerun,
    simulate,
    stats,
    unmix,
)
from hsu_cli.commands.console import error_fields, print_error
from hsu_cli.commands.help import GroupedCommand, GroupedCommands, show_full_help
from hsu_cli.commands.streams import guarded_streams
from hsu_cli.runtime.signals import exit_cleanly_on_signal
from hsu_cli.version import __version__

# Frequent garbage collection among the libraries' objects, as they load, would slow a small run.
_GC_THRESHOLD = 50_000
_BAD_INPUT_STATUS = 2

app = typer.Typer(
    name="hsu",
    cls=GroupedCommands,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
_COMMANDS: dict[str, tuple[flags.Command, ...]] = {
    "Unmixing and scoring": (
        unmix.unmix,
        estimate_r.estimate_r,
        init_spa.init_spa,
        evaluate.evaluate,
        compare.compare,
    ),
    "Working with a result": (edit.edit, apply.apply, stats.stats, change.change, rerun.rerun),
    "Inspecting and making data": (info.info, simulate.simulate),
}
for _heading, _commands in _COMMANDS.items():
    for _command in _commands:
        app.command(cls=GroupedCommand, rich_help_panel=_heading)(_command)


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
    help_all: Annotated[
        bool,
        typer.Option(
            "--help-all",
            help="Show every option of every command.",
            callback=show_full_help,
            is_eager=True,
        ),
    ] = False,
) -> None:
    """Find the materials in a hyperspectral cube, and map their fractions.

    Start with hsu unmix, and open the report that it writes. Every command prints its answer on
    standard output, and progress, notices and errors on standard error.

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
        sys.exit(_run_command(words))


def _run_command(words: list[str]) -> int:
    """Run a command, report any failure, and return the exit status."""
    # The words themselves are searched, since the parser may be what fails.
    as_json = "--json" in takewhile(lambda word: word != "--", words)
    try:
        with exit_cleanly_on_signal():
            # The commands get their own command line as `context.obj`, for the record.
            typed = shlex.join(["hsu", *words])
            return command_line()(words, prog_name="hsu", obj=typed, standalone_mode=False) or 0
    except typer.TyperException as error:
        cast(Any, error).show()  # This prints the usage too. The class that has it is private.
        failure = HsuError(error.format_message(), code="usage")
    except (HsuError, OSError, MemoryError) as error:
        failure = _as_refusal(error)
        print_error(str(failure))
    except Exception as error:
        if as_json:
            _print_json_error(HsuError(describe_failure(error), failure_code(error)))
        raise
    if as_json:
        _print_json_error(failure)
    return _BAD_INPUT_STATUS


def _as_refusal(error: HsuError | OSError | MemoryError) -> HsuError:
    """Return a failure with a message for the user and a code."""
    if isinstance(error, HsuError):
        return error
    if isinstance(error, MemoryError):
        text = "The machine ran out of memory. Give a smaller --memory, or a --window."
        return HsuError(text, failure_code(error))
    text = f"{error.filename}: {error.strerror}." if error.filename else f"{error}."
    return HsuError(text, failure_code(error))


def _print_json_error(error: HsuError) -> None:
    with suppress(HsuError):  # Standard output may be full, and standard error has the message.
        print(json.dumps(error_fields(str(error), error.code), indent=2))
