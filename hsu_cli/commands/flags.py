"""Options that several commands share, each declared once."""

from __future__ import annotations

import inspect
import math
import re
from collections.abc import Callable, Sequence
from functools import wraps
from pathlib import Path
from typing import Annotated, Any, Literal, TypeAlias

import typer

from hsu_cli.commands.console import show_notes
from hsu_cli.errors import HsuError
from hsu_cli.limits import MAX_MATERIALS
from hsu_cli.methods import METHODS, methods_help
from hsu_cli.settings import (
    BandWeights,
    Brightness,
    InputOptions,
    MaterialCount,
    Outliers,
    Preset,
    Vertices,
)

Command: TypeAlias = Callable[..., None]
_WEIGHTS = sorted({name for method in METHODS.values() for name in method.weights})


def option(*names: str, help: str, metavar: str | None = None, **more: Any) -> Any:
    """Declare an option whose help text states its own default."""
    return typer.Option(*names, help=help, metavar=metavar, show_default=False, **more)


CUBE_HELP = "An ENVI, TIFF, MAT, NPY, NPZ, HDF5 or NetCDF-4 cube."
CubePath = Annotated[Path, typer.Argument(metavar="CUBE", help=CUBE_HELP)]
Folder = Annotated[Path, option("-o", "--output", metavar="DIR", help="The folder to write.")]
Overwrite = Annotated[
    bool, option("--overwrite", help="Replace an earlier result. Other files are left alone.")
]
Quiet = Annotated[
    bool, option("-q", "--quiet", callback=show_notes, help="Show no progress and no notices.")
]
NoReport = Annotated[bool, option("--no-report", help="Skip the pictures and the page.")]
Memory = Annotated[
    str | None,
    option(
        "--memory",
        metavar="SIZE",
        help="The most memory for each process, such as 600M or 4G. Default: 3/4 of what is free.",
    ),
]
Jobs = Annotated[
    int,
    option("-j", "--jobs", metavar="N", min=1, max=512, help="Use this many local Dask workers."),
]
Scheduler = Annotated[
    str | None,
    option("--scheduler", metavar="ADDRESS", help="Use this Dask cluster: tcp://HOST:8786."),
]
Json = Annotated[bool, option("--json", help="Print the answer as JSON.")]
Seed = Annotated[int, option("--seed", metavar="N", min=0, help="The random seed. Default: 0.")]
Format = Annotated[
    Literal["tiff", "envi"] | None,
    option(
        "--format",
        metavar="tiff|envi",
        help="The maps' format. Default: ENVI for an ENVI cube, else GeoTIFF.",
    ),
]
_TRUTH = "The reference: a result folder, or a file of spectra."
Truth = Annotated[Path, option("--truth", metavar="PATH", help=_TRUTH)]
OptionalTruth = Annotated[Path | None, option("--truth", metavar="PATH", help=_TRUTH)]


Materials = Annotated[
    str | None,
    option(
        "-r",
        "--materials",
        metavar="R",
        help="The number of materials, or auto. Default: as many as the spectra given, else auto.",
    ),
]


def parse_size(text: str | None) -> int | None:
    """Return the bytes in a size such as 600M or 4G. The prefixes are powers of 1024."""
    if text is None:
        return None
    match = re.fullmatch(r"(\d{1,15}(?:\.\d+)?) ?([kmgt]?)(i?b)?", text.strip().lower())
    if not match:
        raise HsuError(f"--memory takes a size such as 600M or 4G, got {text!r}.")
    return max(int(float(match[1]) * 1024 ** " kmgt".index(match[2] or " ")), 1)


def parse_materials(text: str | None) -> MaterialCount:
    """Return what `-r` gives."""
    if text is None:
        return None
    if text.lower() == "auto":
        return "auto"
    if not (text.isdecimal() and len(text) < 10 and 1 <= int(text) <= MAX_MATERIALS):
        raise HsuError(f"-r must be auto or a number from 1 to {MAX_MATERIALS}, got {text!r}.")
    return int(text)


def assignments(
    flag: str, texts: list[str] | None, names: Sequence[str]
) -> list[tuple[str, float]]:
    """Parse a repeated NAME=NUMBER option."""
    pairs = []
    for text in texts or []:
        name, _, value = (part.strip() for part in text.partition("="))
        try:
            number = float(value)
        except ValueError:
            number = math.nan
        if name not in names or not math.isfinite(number):
            raise HsuError(f"{flag} takes NAME=NUMBER, got {text!r}. Names: {', '.join(names)}.")
        pairs.append((name, number))
    return pairs


def lists_methods(command: Command) -> Command:
    """Put the table of methods into a command's help, before its examples."""
    text = inspect.cleandoc(command.__doc__ or "")
    command.__doc__ = text.replace("\b", methods_help() + "\n\n\b", 1)
    return command


def group(name: str, build: Callable[..., Any]) -> Callable[[Command], Command]:
    """Replace a command's parameter `name` by the options that `build` takes and bundles."""
    members = inspect.signature(build, eval_str=True).parameters

    def decorate(command: Command) -> Command:
        @wraps(command)
        def wrapper(**given: Any) -> None:
            bundle = build(**{member: given.pop(member) for member in members})
            command(**given, **{name: bundle})

        parameters = [
            member.replace(kind=inspect.Parameter.KEYWORD_ONLY)
            for own in inspect.signature(command, eval_str=True).parameters.values()
            for member in (members.values() if own.name == name else [own])
        ]
        wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        wrapper.__annotations__ = {member.name: member.annotation for member in parameters}
        return wrapper

    return decorate


def _input_options(
    drop_bands: Annotated[
        str | None, option(metavar="RANGES", help="Bands to leave out, from 1: 1-4,103-113.")
    ] = None,
    drop_wavelengths: Annotated[
        str | None, option(metavar="RANGES", help="Wavelengths to leave out, in nm: 1340-1460.")
    ] = None,
    nodata: Annotated[
        float | None,
        option(metavar="VALUE", help="A stored value that means no data, beside any declared."),
    ] = None,
    mask: Annotated[
        Path | None,
        option(metavar="PATH", help="A one-band image; pixels where it is 0 are left out."),
    ] = None,
    window: Annotated[
        str | None,
        option(metavar="ROWS,COLS", help="The part to use, as slices from 0: 0:100,50:150."),
    ] = None,
    variable: Annotated[
        str | None, option(metavar="NAME", help="The array to read from MAT, NPZ, HDF5 or NetCDF.")
    ] = None,
    band_axis: Annotated[
        int | None,
        option(metavar="AXIS", help="The axis of a bare array that holds the bands: 0, 1 or 2."),
    ] = None,
) -> InputOptions:
    return InputOptions(**locals())


def _solver_options(
    preset: Annotated[
        Preset,
        option(
            metavar="auto|paper",
            help="GradPAPA's settings: auto (default) takes them from the data, paper from print.",
        ),
    ] = "auto",
    rank: Annotated[int | None, option(metavar="L", help="The largest rank of a map.")] = None,
    nuclear_bound: Annotated[
        float | None, option(metavar="BOUND", help="The largest nuclear norm of a map.")
    ] = None,
    tv: Annotated[
        float | None, option(metavar="WEIGHT", help="The weight of total variation; 0 for none.")
    ] = None,
    brightness: Annotated[
        Brightness,
        option(metavar="auto|fixed|free", help="Whether shade and slope may scale each pixel."),
    ] = "auto",
    vertices: Annotated[
        Vertices,
        option(
            metavar="NAME",
            help="How to estimate the endmembers: auto, facets (the tightest likely simplex), "
            "corners (the extreme pixels) or clusters (the centres of the purest).",
        ),
    ] = "auto",
    band_weights: Annotated[
        BandWeights, option(metavar="auto|noise|equal", help="Whether noisy bands count for less.")
    ] = "auto",
    outliers: Annotated[
        Outliers,
        option(metavar="ignore|keep", help="Whether outliers may shape the fit. Default: ignore."),
    ] = "ignore",
    sparsity: Annotated[
        float | None,
        option(metavar="K", help="Snap abundances within K noise deviations to zero; 0 for none."),
    ] = None,
    anchor: Annotated[
        float | None,
        option(metavar="WEIGHT", help="How firmly the endmembers keep to their first estimate."),
    ] = None,
    max_iter: Annotated[int | None, option(metavar="N", help="The most iterations.")] = None,
    tol: Annotated[
        float | None,
        option(
            metavar="CHANGE",
            help="Stop at this relative change of the objective; 0 runs all of --max-iter.",
        ),
    ] = None,
    weights: Annotated[
        list[str] | None,
        option(
            "--weight", metavar="NAME=VALUE", help="A weight of a comparison method; repeatable."
        ),
    ] = None,
    seed: Seed = 0,
) -> dict[str, Any]:
    return {**locals(), "weights": dict(assignments("--weight", weights, _WEIGHTS))}


reads_cube = group("options", _input_options)
solves = group("solver", _solver_options)
