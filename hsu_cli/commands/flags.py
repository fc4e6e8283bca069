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
from typer.core import TyperCommand

from hsu_cli.commands.console import show_details, show_notes
from hsu_cli.options.declared import options_of
from hsu_cli.options.kinds import Group, Option, Switch
from hsu_cli.options.request import OPTIONS, Request
from hsu_cli.options.settings import InputOptions, Settings

Command: TypeAlias = Callable[..., None]


def option(
    *names: str, help: str, metavar: str | None = None, group: Group | None = None, **more: Any
) -> Any:
    """Declare an option whose help text states its own default."""
    return typer.Option(
        *names, help=help, metavar=metavar, show_default=False, rich_help_panel=group, **more
    )


CUBE_HELP = (
    "A cube (ENVI, TIFF, NetCDF, HDF5, Zarr, MAT), a product as downloaded, a folder of bands, or "
    "a table or folder of spectra."
)
CubePath = Annotated[Path, typer.Argument(metavar="CUBE", help=CUBE_HELP)]
Folder = Annotated[
    Path, option("-o", "--output", metavar="DIR", help="The folder to write.", group=Group.OUTPUT)
]
Overwrite = Annotated[
    bool,
    option(
        "--overwrite",
        help="Replace an earlier result. Other files are left alone.",
        group=Group.OUTPUT,
    ),
]
Quiet = Annotated[
    bool,
    option(
        "-q",
        "--quiet",
        callback=show_notes,
        is_eager=True,
        help="Show no progress and no notices.",
        group=Group.OUTPUT,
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
        help="Use this many local Dask workers.",
        group=Group.SCALE,
    ),
]
Scheduler = Annotated[
    str | None,
    option(
        "--scheduler",
        metavar="ADDRESS",
        help="Use this Dask cluster: tcp://HOST:8786.",
        group=Group.SCALE,
    ),
]
CubePaths = Annotated[list[Path], typer.Argument(metavar="CUBE...", help=CUBE_HELP)]
ResultPath = Annotated[Path, typer.Argument(metavar="RESULT", help="The result folder.")]
Resume = Annotated[
    bool,
    option(
        "--resume",
        help="Skip what is done with the same input and settings; redo the rest.",
        group=Group.SCALE,
    ),
]
Json = Annotated[bool, option("--json", help="Print the answer as JSON.", group=Group.OUTPUT)]
_TRUTH = "The reference: a result folder, a file of spectra, a raster of fractions, or field plots."
Truth = Annotated[Path, option("--truth", metavar="PATH", help=_TRUTH)]
OptionalTruth = Annotated[Path | None, option("--truth", metavar="PATH", help=_TRUTH)]


def takes(names: Iterable[str]) -> Callable[[Command], Command]:
    """Give a command the flags of these options, in the place of its parameter `options`.

    That parameter receives the options that were given, by name.
    """
    flags = {name: _flag(name, OPTIONS[name]) for name in names if OPTIONS[name].help}

    def decorate(command: Command) -> Command:
        @wraps(command)
        def wrapper(**given: Any) -> None:
            options = {}
            for name in flags:
                value = given.pop(name)
                if value is True:
                    options[name] = not _default(name)
                elif value is not None and value is not False:
                    options[name] = value
            command(**given, options=options)

        parameters = [
            member
            for own in inspect.signature(command, eval_str=True).parameters.values()
            for member in (flags.values() if own.name == "options" else [own])
        ]
        wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        wrapper.__annotations__ = {member.name: member.annotation for member in parameters}
        return wrapper

    return decorate


def _default(name: str) -> Any:
    owner = next(each for each in (Request, Settings, InputOptions) if name in options_of(each))
    return getattr(owner, name)


def _flag(name: str, declared: Option) -> inspect.Parameter:
    words, switch = declared.suggestions, isinstance(declared, Switch)
    info = option(
        *declared.flags,
        help=declared.help or "",
        metavar=declared.metavar,
        group=declared.group,
        autocompletion=(lambda: list(words)) if words else None,
    )
    return inspect.Parameter(
        name,
        inspect.Parameter.KEYWORD_ONLY,
        default=False if switch else None,
        annotation=Annotated[bool if switch else declared.flag_type | None, info],
    )


def one_or_many(cubes: list[Path]) -> Path | list[Path]:
    """Return one cube, or the several of a batch."""
    paths = [path for given in cubes for path in _expanded(given)]
    return paths if len(paths) > 1 else paths[0]


def _expanded(path: Path) -> list[Path]:
    """Expand wildcards, which the shells of Windows leave to the program."""
    if os.path.lexists(path):
        return [path]
    return [Path(match) for match in sorted(glob.glob(str(path)))] or [path]  # noqa: PTH207


_FEW = 12  # So many parameters read well as one list.


def sections(parameters: list[Any]) -> dict[str, list[Any]]:
    """Return a command's arguments and options under their headings."""
    found: dict[str, list[Any]] = {heading: [] for heading in ("Arguments", "Options", *Group)}
    for own in parameters:
        group = Group.OUTPUT if own.name == "help" else getattr(own, "rich_help_panel", None)
        heading = group if group and len(parameters) > _FEW else "Options"
        found["Arguments" if own.param_type_name == "argument" else heading].append(own)
    return {heading: listed for heading, listed in found.items() if listed}


class GroupedCommand(TyperCommand):
    def format_options(self, ctx: Any, formatter: Any) -> None:
        for heading, listed in sections(self.get_params(ctx)).items():
            with formatter.section(heading):
                formatter.write_dl(
                    [(own.metavar, own.help) for own in listed]
                    if heading == "Arguments"
                    else [own.get_help_record(ctx) for own in listed]
                )

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return [*(own.metavar for own in sections(self.params).get("Arguments", ())), "[OPTIONS]"]
