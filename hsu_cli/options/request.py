"""What a run was asked to do. Every way in builds one `Request`."""

from __future__ import annotations

import os
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeAlias, get_args

from hsu_cli.base.errors import HsuError
from hsu_cli.base.limits import MAX_MATERIALS, MAX_WEIGHT
from hsu_cli.options.checking import check_name
from hsu_cli.options.declared import Declared, options_of
from hsu_cli.options.inputs import InputOptions
from hsu_cli.options.kinds import (
    Choice,
    Count,
    Group,
    Number,
    Option,
    Patterns,
    PlacesSource,
    Ranges,
    Size,
    SpectraSource,
    SpectraSources,
    Switch,
)
from hsu_cli.options.methods import CLASS_METHOD
from hsu_cli.options.settings import (
    MIXING_SETTINGS,
    DefaultMethod,
    Init,
    MapFormat,
    MaterialCount,
    NumberRanges,
    Settings,
)

SpectraArgument: TypeAlias = Path | Mapping[str, Any] | None


@dataclass(frozen=True, kw_only=True)
class Request(Declared):
    """Everything that decides a result, apart from the cube.

    Most fields are described by their help text below.

    Attributes:
        settings: How to unmix.
        options: How to read the cube.
        start: The spectra that `--init` names, when it is not one of the built-in starts.
        shared_spectra: A copy of a batch's shared endmembers, whose file a later batch may replace.
        tile: The rows and columns of the tiles, or 'whole' for none. By default `memory` decides.
    """

    GROUP = Group.MATERIALS

    materials: Annotated[
        MaterialCount,
        Count(
            "R",
            "The number of materials; by default, they are counted. R is a whole number, or auto "
            "to count them in the scene. With given spectra, the default is their number.",
            flags=("-r", "--materials"),
            at_least=1,
            at_most=MAX_MATERIALS,
            common=True,
        ),
    ] = None
    settings: Settings = field(default_factory=Settings)
    options: InputOptions = field(default_factory=InputOptions)
    start: Annotated[SpectraArgument, SpectraSource(flags=("--init",))] = None
    endmembers: Annotated[
        SpectraArgument | tuple[Path, ...],
        SpectraSources(
            "PATH",
            "Spectra that are held fixed, as the materials. PATH is a table, a spectral library, a "
            "folder of spectra, a result folder, or a control image of one dye; repeatable. With "
            "a larger -r, the other materials are found in the scene.",
            group=Group.SPECTRA,
            common=True,
        ),
    ] = None
    shared_spectra: Annotated[SpectraArgument, SpectraSource()] = None
    samples: Annotated[
        str | Path | Mapping[str, str] | None,
        PlacesSource(
            "PATH",
            "Take spectra of materials from these places in the cube. PATH is a CSV with the "
            "columns row and col, x and y, or lon and lat; or a vector file of points or polygons.",
            common=True,
        ),
    ] = None
    cover: Annotated[
        bool,
        Switch(
            help="Map vegetation, dry vegetation, soil, built and water. The spectra are built in, "
            "and the cube must hold reflectance.",
            common=True,
        ),
    ] = False
    select: Annotated[
        str | Iterable[str] | None,
        Patterns(
            "PATTERNS",
            "Keep only the given spectra whose name or class matches a pattern, in upper or lower "
            "case: 'alunite*,kaolinite*', or with --cover 'vegetation,soil'. Default: all.",
            group=Group.SPECTRA,
        ),
    ] = None
    classes: Annotated[
        str | None,
        Option(
            "COLUMN",
            "Group the given spectra into classes by this column. With 'name', 'roof 1' and 'roof "
            "2' are one class; with 'first-word', so are 'Alunite GDS84' and 'Alunite HS295'. "
            "Default: each spectrum or place is a material.",
            common=True,
        ),
    ] = None
    spectra_scale: Annotated[
        float | None,
        Number(
            "FACTOR",
            "Divide the given spectra by this, to bring them to the cube's units. Default: 1; but "
            "if the units clearly differ, whichever of 100, 255, 1000, 10000 and their inverses "
            "fits the cube.",
            at_least=1 / MAX_WEIGHT,
            at_most=MAX_WEIGHT,
            group=Group.SPECTRA,
        ),
    ] = None
    library: Annotated[
        SpectraArgument,
        SpectraSource(
            "PATH",
            "Spectra that only name what is found, and change no map. PATH is a table, a spectral "
            "library, a folder of spectra or a result folder. A material with no clear match stays "
            "unnamed.",
            group=Group.SPECTRA,
            common=True,
        ),
    ] = None
    max_angle: Annotated[
        float,
        Number(
            "DEGREES",
            "Leave a material unnamed if its best match is further than this spectral angle. "
            "Default: 5.",
            at_most=180,
            group=Group.NAMES,
        ),
    ] = 5.0
    match_range: Annotated[
        NumberRanges | None,
        Ranges(
            "RANGES",
            "Match only the absorption features at these wavelengths, in nm: 2000-2450. Default: "
            "match both the whole spectrum and its deepest features.",
            group=Group.NAMES,
        ),
    ] = None
    file_format: Annotated[
        MapFormat | None,
        Choice(
            "tiff|envi",
            "The maps' format. Default: ENVI for an ENVI cube, else GeoTIFF.",
            flags=("--format",),
            words=MapFormat,
            group=Group.OUTPUT,
        ),
    ] = None
    report: Annotated[
        bool,
        Switch(
            help="Write no report.html and no pictures.", flags=("--no-report",), group=Group.OUTPUT
        ),
    ] = True
    memory: Annotated[
        int | None,
        Size(
            "SIZE",
            "The most memory for each process: 600M or 4G. A scene that needs more is mapped in "
            "tiles. Default: three quarters of what is free.",
            group=Group.SCALE,
            common=True,
        ),
    ] = None
    tile: tuple[int, int] | Literal["whole"] | None = None

    @classmethod
    def from_keywords(
        cls, settings: Settings | None = None, options: InputOptions | None = None, **given: Any
    ) -> Request:
        """Make a request from keywords named as fields. They override `settings` and `options`."""
        check_option_names(given, OPTIONS)
        if not isinstance(settings, Settings | None) or not isinstance(
            options, InputOptions | None
        ):
            raise HsuError("settings must be a Settings, and options an InputOptions.")
        init = given.get("init")
        if init and not (isinstance(init, str) and init in get_args(Init)):
            given["start"] = given.pop("init")
        settings = settings or Settings()
        has_classes = given.get("classes") or given.get("cover")
        if has_classes and isinstance(settings.method, DefaultMethod):
            given.setdefault("method", DefaultMethod(CLASS_METHOD))

        def keywords_for(owner: type) -> dict[str, Any]:
            return {name: value for name, value in given.items() if name in options_of(owner)}

        settings = replace(settings, **keywords_for(Settings))
        if given.get("cover") and "adapt" in settings.algorithm.options:
            settings = replace(settings, adapt=True)
        return cls(
            settings=settings,
            options=replace(options or InputOptions(), **keywords_for(InputOptions)),
            **keywords_for(cls),
        )

    @property
    def has_spectra(self) -> bool:
        """Whether any materials are known."""
        return bool(self.endmembers or self.samples or self.cover)

    @property
    def has_classes(self) -> bool:
        """Whether the known materials are classes of several spectra."""
        return bool(self.classes or self.cover)

    def with_paths(self, change: Callable[[Path], Path]) -> Self:
        return replace(super().with_paths(change), options=self.options.with_paths(change))

    def as_record(self) -> dict[str, Any]:
        """Return the request for `run.json`, without `memory`, which depends on the machine."""
        record = super().as_record()
        del record["memory"]
        return {
            **record,
            "settings": self.settings.as_record(),
            "options": self.options.as_record(),
        }

    @classmethod
    def from_record(cls, stored: Mapping[str, Any]) -> Request:
        """Return the request of a `run.json`. Options added since then take their defaults."""
        keywords = {
            name: value for name, value in stored.items() if name not in ("settings", "options")
        }
        check_option_names(keywords, options_of(cls))
        check_option_names(stored["settings"], options_of(Settings))
        check_option_names(stored["options"], options_of(InputOptions))
        settings = Settings(**stored["settings"])
        options = InputOptions(**stored["options"])
        return cls.from_keywords(settings, options, **keywords)


# Every option by name, and then the names of those that the other commands take.
OPTIONS: dict[str, Option] = options_of(Request) | options_of(Settings) | options_of(InputOptions)
INPUT_OPTIONS = tuple(options_of(InputOptions))
OUTPUT_OPTIONS = ("file_format", "report", "memory")
EDIT_OPTIONS = ("samples", "classes", *OUTPUT_OPTIONS)
APPLY_OPTIONS = (*INPUT_OPTIONS, "spectra_scale", *OUTPUT_OPTIONS)
COUNT_OPTIONS = (*MIXING_SETTINGS, *INPUT_OPTIONS, "memory")
COMPARE_OPTIONS = (
    *("materials", "endmembers", "samples", "cover", "select", "classes", "spectra_scale"),
    *(name for name in options_of(Settings) if name not in ("method", "init", "adapt", "amounts")),
    *INPUT_OPTIONS,
    "report",
)


def check_option_names(given: Iterable[str], allowed: Collection[str]) -> None:
    """Refuse an option that is not among those allowed."""
    for name in given:
        check_name(name, allowed, "option")


def path_for_record(path: Path, folder: Path) -> str:
    """Return a path as seen from a folder, which stays right if both are moved together."""
    # A link is not followed, since the header beside it may not lie beside its target.
    absolute = path.parent.resolve() / path.name
    try:
        return Path(os.path.relpath(absolute, folder.resolve())).as_posix()
    except ValueError:  # Windows has no relative path between drives.
        return absolute.as_posix()


def path_from_record(path: Path | str, folder: Path) -> Path:
    """Return the absolute form of a path that was recorded relative to a folder."""
    return Path(os.path.normpath(folder.resolve() / path))
