"""The commands' flags: those made from declared options, and others that several share."""

from __future__ import annotations

import glob
import inspect
import os
from collections.abc import Callable, Iterable
from functools import wraps
from pathlib import Path
from typing import Annotated, Any, TypeAlias

import typer

from hsu_cli.commands.console import show_details, show_notes
from hsu_cli.commands.help import Listing, show_full_help
from hsu_cli.options.declared import options_of
from hsu_cli.options.inputs import InputOptions
from hsu_cli.options.kinds import Group, Option, Switch
from hsu_cli.options.request import OPTIONS, Request
from hsu_cli.options.settings import Settings

Command: TypeAlias = Callable[..., None]


def option(
    *names: str,
    help: str,
    metavar: str | None = None,
    group: Group | None = None,
    common: bool = False,
    **keywords: Any,
) -> Any:
    """Declare an option whose help text states its own default. See `Option` for the terms."""
    keywords["rich_help_panel"] = Listing(group, common)
    return typer.Option(*names, help=help, metavar=metavar, **keywords)


_CUBE_HELP = (
    "A cube (ENVI, TIFF, NetCDF, HDF5, Zarr, MAT), a product as downloaded, a folder of bands, or "
    "a table or folder of spectra."
)
CubePath = Annotated[Path, typer.Argument(metavar="CUBE", help=_CUBE_HELP)]
OutputFolder = Annotated[
    Path,
    option(
        "-o",
        "--output",
        metavar="DIR",
        help="The folder to write.",
        group=Group.OUTPUT,
        common=True,
    ),
]
Overwrite = Annotated[
    bool,
    option(
        "--overwrite",
        help="Replace an earlier result. Other files are left alone.",
        group=Group.OUTPUT,
        common=True,
    ),
]
Quiet = Annotated[
    bool,
    option(
        "-q",
        "--quiet",
        callback=show_notes,
        is_eager=True,
        help="Show no progress and no notices. Warnings and errors are still shown.",
        group=Group.OUTPUT,
        common=True,
    ),
]
Verbose = Annotated[
    bool,
    option(
        "-v",
        "--verbose",
        callback=show_details,
        help="Also show the settings that were chosen from the data.",
        group=Group.OUTPUT,
    ),
]
Jobs = Annotated[
    int,
    option(
        "-j",
        "--jobs",
        metavar="N",
        min=1,
        max=512,
        help="Share the work among this many processes. They are local Dask workers, at most "
        "512. Default: 1.",
        group=Group.SCALE,
        common=True,
    ),
]
Scheduler = Annotated[
    str | None,
    option(
        "--scheduler",
        metavar="ADDRESS",
        help="Share the work over the Dask cluster at this address: tcp://HOST:8786.",
        group=Group.SCALE,
    ),
]
CubePaths = Annotated[list[Path], typer.Argument(metavar="CUBE...", help=_CUBE_HELP)]
ResultPath = Annotated[Path, typer.Argument(metavar="RESULT", help="The result folder.")]
Zones = Annotated[
    Path | None,
    option(
        "--zones",
        metavar="PATH",
        help="Give rows for each zone in this file: polygons in any CRS, or a raster of zone "
        "numbers. Default: the whole scene.",
    ),
]
ZoneColumn = Annotated[
    str | None,
    option(
        "--by",
        metavar="COLUMN",
        help="Make one zone of the polygons that share a value in this column of --zones.",
    ),
]
Resume = Annotated[
    bool,
    option(
        "--resume",
        help="Continue or extend an earlier run in the same folder. Scenes that are done, with "
        "the same input and settings, are skipped.",
        group=Group.SCALE,
    ),
]
Json = Annotated[
    bool,
    option(
        "--json", help="Print the answer, or the error, as JSON.", group=Group.OUTPUT, common=True
    ),
]
HelpAll = Annotated[
    bool,
    option(
        "--help-all",
        callback=show_full_help,
        is_eager=True,
        help="Show every option, in full.",
        group=Group.OUTPUT,
    ),
]
_TRUTH_HELP = "The reference: a result folder, a file of spectra, a raster, or field plots."
Truth = Annotated[Path, option("--truth", metavar="PATH", help=_TRUTH_HELP)]


def with_options(names: Iterable[str]) -> Callable[[Command], Command]:
    """Give a command the flags of these declared options, in place of its parameter `options`.

    That parameter receives the options that the user gave, by name.
    """
    flag_parameters = {
        name: _flag_parameter(name, OPTIONS[name]) for name in names if OPTIONS[name].help
    }

    def decorate(command: Command) -> Command:
        @wraps(command)
        def wrapper(**arguments: Any) -> None:
            options = {}
            for name in flag_parameters:
                value = arguments.pop(name)
                if value is True:  # A switch that is given reverses its default.
                    options[name] = not _default_value(name)
                elif value is not None and value is not False:
                    options[name] = value
            command(**arguments, options=options)

        parameters: list[inspect.Parameter] = []
        for parameter in inspect.signature(command, eval_str=True).parameters.values():
            if parameter.name == "options":
                parameters.extend(flag_parameters.values())
            else:
                parameters.append(parameter)
        wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return wrapper

    return decorate


def _default_value(name: str) -> Any:
    owners = (Request, Settings, InputOptions)
    return next(getattr(owner, name) for owner in owners if name in options_of(owner))


def _flag_parameter(name: str, declared: Option) -> inspect.Parameter:
    """Return the parameter from which Typer makes a declared option's flag."""
    typer_option = option(
        *declared.flags,
        help=declared.help or "",
        metavar=declared.metavar,
        group=declared.group,
        common=declared.common,
        autocompletion=(lambda: list(declared.suggestions)) if declared.suggestions else None,
    )
    is_switch = isinstance(declared, Switch)
    return inspect.Parameter(
        name,
        inspect.Parameter.KEYWORD_ONLY,
        default=False if is_switch else None,
        annotation=Annotated[bool if is_switch else declared.flag_type | None, typer_option],
    )


def expand_paths(arguments: list[Path]) -> Path | list[Path]:
    """Expand any wildcards. Return a single path as itself, since a list means a batch."""
    paths = [path for argument in arguments for path in _expand_wildcards(argument)]
    return paths if len(paths) > 1 else paths[0]


def _expand_wildcards(path: Path) -> list[Path]:
    """Return the paths that match a pattern. The shells of Windows leave this to the program."""
    if os.path.lexists(path):
        return [path]
    return [Path(match) for match in sorted(glob.glob(str(path)))] or [path]  # noqa: PTH207
