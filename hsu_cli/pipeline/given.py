"""The spectra that a request brings: to start from, to hold fixed, or to take names from."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from hsu_cli.base.errors import HsuError
from hsu_cli.base.notes import Note
from hsu_cli.base.spectra import Bands, Spectra, fold_name
from hsu_cli.io.cube.controls import is_image, list_controls, read_control
from hsu_cli.io.cube.cube import CubeInfo
from hsu_cli.io.cube.source import CubeInput
from hsu_cli.io.formats.registry import ContainerFormat, find_format
from hsu_cli.io.geo.places import Places, read_places
from hsu_cli.io.spectra.cover_library import cover_library
from hsu_cli.io.spectra.joining import join_spectra
from hsu_cli.io.spectra.matrix_roles import SceneSize
from hsu_cli.methods.materials import Materials
from hsu_cli.options.request import Request, SpectraArgument
from hsu_cli.options.settings import MaterialCount
from hsu_cli.pipeline.scan.opening import open_input
from hsu_cli.results.stored import open_spectra
from hsu_cli.runtime.memory import release_freed_memory
from hsu_cli.spectra.classes import (
    classes_from_column,
    has_column,
    indices_matching,
    likely_class_column,
)
from hsu_cli.spectra.matching import NamingLibrary
from hsu_cli.spectra.ranges import bands_in_ranges, parse_ranges


@dataclass(frozen=True)
class GivenSpectra:
    """The spectra that the user gave, and how they are to be used.

    Attributes:
        start: Endmembers that the solver starts from (--init).
        known: Spectra that are held fixed (--endmembers or --cover).
        library: Spectra to name the estimated materials from.
        places: Points or polygons at which further known spectra are read from the cube.
        column: The attribute that groups the known spectra into classes.
        max_angle: The largest angle, in degrees, at which a library entry gives its name.
        scale: What the spectra are divided by, to be in the cube's units (--spectra-scale).
        match_range: The wavelengths over which the library is compared, as the user typed them.
        cover: Whether the known spectra are the built-in library of land cover.
        any_units: Whether the spectra's units go unchecked, as in `Settings`.
        selecting: Whether only some of the known spectra will be chosen and mapped.
    """

    start: Spectra | None = None
    known: Spectra | None = None
    library: Spectra | None = None
    places: Places | None = None
    column: str | None = None
    max_angle: float = Request.max_angle
    scale: float | None = None
    match_range: str = ""
    cover: bool = False
    any_units: bool = False
    selecting: bool = False

    @classmethod
    def from_request(cls, request: Request, cube: Any = None) -> GivenSpectra:
        """Read the spectra and places that a request names, and check that they go together.

        The `cube`, in any form or as a batch, shows which of a file's matrices is on its bands.
        """
        # Materials found under --continuum can be recognised only within its ranges.
        match_range = str(request.match_range or request.settings.continuum or "")
        parse_ranges(str(request.match_range or ""), "--match-range", "2000-2450")
        _check_flags(request)
        start = _read_spectra(request.start, cube, request)
        known = _read_known(request.shared_spectra or request.endmembers, cube, request)
        library = _read_spectra(request.library, cube, request)
        column = request.classes or ("class" if request.cover else None)
        if request.cover:
            known = cover_library(str(column))
        if request.select and known:
            known = _select_spectra(known, column, str(request.select))
        elif request.select and library:
            library = _select_spectra(library, None, str(request.select))
        release_freed_memory()
        places = read_places(request.samples) if request.samples else None
        given = cls(
            start=start,
            known=known,
            library=library,
            places=places,
            column=column,
            max_angle=request.max_angle,
            scale=request.spectra_scale,
            match_range=match_range,
            cover=request.cover,
            any_units=request.settings.any_units,
        )
        if given.column and (count := given.material_count(None) or 0) < 2:
            asks_for_more = request.materials == "auto" or int(request.materials or 0) > count
            if request.select and not asks_for_more:
                raise HsuError("--select leaves only one class, and fractions need two.")
            if not (count and asks_for_more):
                raise HsuError(
                    f"--classes {given.column} gives {'only one class' if count else 'no class'}"
                    ". Fractions need two: choose another column, or let a larger -r find more."
                )
        return given

    @classmethod
    def from_materials(cls, materials: Materials) -> GivenSpectra:
        """Return a model's spectra, as if they were given."""
        names = tuple(materials.names[label] for label in materials.members.labels)
        return cls(known=Spectra(materials.members.spectra, names, materials.bands))

    def classes_of(self, source: Spectra | Places) -> tuple[str, ...] | None:
        """Return the class of each known spectrum or of each place, which is '' if it has none.

        There are no classes without a column, or if only the other of the two files has it.
        """
        with_column = [
            other
            for other in self._known_sources
            if has_column(other.attributes, self.column or "")
        ]
        if not self.column or (with_column and not has_column(source.attributes, self.column)):
            return None
        return classes_from_column(source.attributes, source.names, self.column, source.source)

    def material_count(self, asked: MaterialCount) -> int | None:
        """Return the number that is asked for or that the spectra imply; None to count them."""
        if asked is not None:
            return None if asked == "auto" else asked
        if self.column:
            return len(set(map(fold_name, self.names)) - {""})
        sources = [self.start] if self.start else self._known_sources
        return sum(len(source.names) for source in sources) or None

    @property
    def names(self) -> list[str]:
        """The material of each known spectrum or place."""
        return [
            name
            for source in self._known_sources
            for name in self.classes_of(source) or source.names
        ]

    @property
    def spectra(self) -> list[Spectra]:
        """Each set of spectra that was given."""
        return [spectra for spectra in (self.start, self.known, self.library) if spectra]

    @property
    def files(self) -> list[Path]:
        """The files that the spectra came from."""
        sources = (self.start, self.known, self.library, self.places)
        return list(dict.fromkeys(file for source in sources if source for file in source.files))

    @property
    def advice(self) -> list[Note]:
        """Point out a column that looks like classes, if none was named."""
        columns = (
            likely_class_column(source.attributes) for source in reversed(self._known_sources)
        )
        if self.column or not (likely := next(filter(None, columns), None)):
            return []
        column, count = likely
        return [
            Note(
                f"Each spectrum is taken as a material. For the fractions of the {count} classes "
                f"in the column {column!r}, add --classes {column}."
            )
        ]

    def library_on(self, bands: Bands, notes: list[Note]) -> NamingLibrary | None:
        """Return the library on the cube's bands."""
        if self.library is None:
            return None
        text = self.match_range
        ranges = bands_in_ranges(text, "--match-range", bands, notes) if text else []
        return NamingLibrary.from_spectra(bands, self.library, self.max_angle, ranges, notes)

    @property
    def _known_sources(self) -> list[Spectra | Places]:
        return [source for source in (self.known, self.places) if source]


def _check_flags(request: Request) -> None:
    """Refuse flags about spectra that contradict each other or the method."""
    sources = {"--init": request.start, "--endmembers": request.endmembers}
    given_flags = [
        flag for flag, value in {**sources, "--samples": request.samples}.items() if value
    ]
    if request.start and len(given_flags) > 1:
        raise HsuError(f"Give {given_flags[0]} or {given_flags[1]}, not both.")
    if request.match_range and not request.library:
        raise HsuError("--match-range needs a --library to name the materials from.")
    for flag, value in {**sources, "--spectra-scale": request.spectra_scale}.items():
        if request.cover and value:
            raise HsuError(f"--cover brings its own spectra, so {flag} does not apply.")
    if request.select and not (request.cover or request.endmembers or request.library):
        raise HsuError("--select chooses among the spectra of --endmembers, --library or --cover.")
    if request.cover and (mixing_flags := request.settings.mixing_flags):
        raise HsuError(f"--cover maps land cover by area, so {mixing_flags[0]} does not apply.")
    if request.cover and request.settings.algorithm.selects_spectra:
        raise HsuError("--cover maps every class, so --method sparse does not apply.")
    if request.cover:
        given_flags.append("--cover")
    method = request.settings.algorithm
    if not request.has_spectra and (request.classes or method.needs_spectra):
        needing_flag = "--classes" if request.classes else f"--method {method.name}"
        raise HsuError(f"{needing_flag} needs known spectra: give --endmembers or --samples.")
    if given_flags and not ("init" in method.options if request.start else method.can_fix_spectra):
        raise HsuError(f"{method.name} cannot take {given_flags[0]}.")


def _select_spectra(spectra: Spectra, column: str | None, patterns: str) -> Spectra:
    """Return the spectra whose name or class matches the patterns of --select."""
    labels: list[Sequence[str]] = [spectra.names]
    if column and has_column(spectra.attributes, column):
        labels.append(
            classes_from_column(spectra.attributes, spectra.names, column, spectra.source)
        )
    return spectra.take(np.array(indices_matching(labels, patterns, spectra.source)))


def scene_size(info: CubeInfo) -> SceneSize:
    """Return the pixels and bands that spectra and maps of a cube may have."""
    return SceneSize(info.file_shape, tuple(filter(None, (info.bands.total, len(info.bands)))))


def _read_known(
    given: SpectraArgument | tuple[Path, ...], cube: Any, request: Request
) -> Spectra | None:
    """Return the spectra of --endmembers, among whose paths may be control images or a folder."""
    if not isinstance(given, Path | tuple):
        return _read_spectra(given, cube, request)
    parts = []
    paths = given if isinstance(given, tuple) else (given,)
    for path in paths:
        if path.is_dir() and (controls := list_controls(path)):
            parts += [read_control(control, request.options) for control in controls]
        elif is_image(path):
            parts.append(read_control(path, request.options))
        elif spectra := _read_spectra(path, cube, request):
            parts.append(spectra)
    return parts[0] if len(parts) == 1 else join_spectra(parts, ", ".join(map(str, paths)))


def _read_spectra(
    given: Path | Mapping[str, Any] | None, cube: Any, request: Request
) -> Spectra | None:
    if not given:
        return None
    if not isinstance(given, Path):
        return Spectra.of_record(given)
    has_matrices = given.is_file() and isinstance(find_format(given), ContainerFormat)
    return open_spectra(given, _measure_cube(cube, request) if has_matrices else None)


def _measure_cube(cube: Any, request: Request) -> SceneSize | None:
    """Return the size of a cube, or of the first of a batch that opens."""
    if isinstance(cube, CubeInput):
        return scene_size(cube.info)
    is_batch = isinstance(cube, list | tuple) and all(isinstance(c, str | PathLike) for c in cube)
    for member in cube if is_batch else [cube]:
        with suppress(HsuError):  # The run itself reports a cube that does not open.
            return None if member is None else scene_size(open_input(member, request)[0].info)
    return None
