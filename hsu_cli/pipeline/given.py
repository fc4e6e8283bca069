"""The spectra that a request brings: to start from, to hold fixed, or to take names from."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hsu_cli.base.errors import HsuError
from hsu_cli.base.notes import Note
from hsu_cli.base.spectra import Bands, Spectra, folded
from hsu_cli.io.geo.places import Features, read_places
from hsu_cli.io.spectra.cover_library import cover_library
from hsu_cli.methods.materials import Materials
from hsu_cli.options.request import Request
from hsu_cli.options.settings import MaterialCount
from hsu_cli.results.stored import open_spectra
from hsu_cli.runtime.memory import give_back
from hsu_cli.spectra.classes import class_of_each, has_column, likely_column, selected
from hsu_cli.spectra.matching import Library
from hsu_cli.spectra.ranges import bands_in_ranges, parse_ranges


@dataclass(frozen=True)
class GivenSpectra:
    """Spectra from the user: to `start` from, `known` and held fixed, or a `library` of names.

    More known ones have yet to be read from the cube, at the `places`. `column` is the attribute
    that groups the known ones into classes. With `cover`, they are the library of land cover.
    If `selecting`, only some of them will be mapped. `any_units` is as in `Settings`.
    """

    start: Spectra | None = None
    known: Spectra | None = None
    library: Spectra | None = None
    places: Features | None = None
    column: str | None = None
    max_angle: float = Request.max_angle
    scale: float | None = None
    match_range: str = ""
    cover: bool = False
    any_units: bool = False
    selecting: bool = False

    @classmethod
    def of(cls, request: Request) -> GivenSpectra:
        """Read the spectra and places that a request names, and check that they go together."""
        named = request.start, request.shared_spectra or request.endmembers, request.library
        # What --continuum finds has only its features to be known by.
        ranges = str(request.match_range or request.settings.continuum or "")
        parse_ranges(str(request.match_range or ""), "--match-range", "2000-2450")
        _check(request)
        start, known, library = (_spectra(each) if each else None for each in named)
        column = request.classes or ("class" if request.cover else None)
        if request.cover:
            known = cover_library(str(column))
        if request.select and known:
            known = _selected(known, column, str(request.select))
        elif request.select and library:
            library = _selected(library, None, str(request.select))
        give_back()
        places = read_places(request.samples) if request.samples else None
        limits = request.max_angle, request.spectra_scale, ranges
        given = cls(
            start,
            known,
            library,
            places,
            column,
            *limits,
            request.cover,
            request.settings.any_units,
        )
        if given.column and (count := given.materials(None) or 0) < 2:
            more = request.materials == "auto" or int(request.materials or 0) > count
            if request.select and not more:
                raise HsuError("--select leaves only one class, and fractions need two.")
            if not (count and more):
                raise HsuError(
                    f"--classes {given.column} gives {'only one class' if count else 'no class'}"
                    ". Fractions need two: choose another column, or let a larger -r find more."
                )
        return given

    @classmethod
    def of_members(cls, materials: Materials) -> GivenSpectra:
        """Return a model's spectra, as if they were given."""
        names = tuple(materials.names[label] for label in materials.members.labels)
        return cls(known=Spectra(materials.members.spectra, names, materials.bands))

    def classes_of(self, source: Spectra | Features) -> tuple[str, ...] | None:
        """Return the class of each known spectrum or of each place, which is '' if it has none.

        There are no classes without a column, or if only the other of the two files has it.
        """
        having = [each for each in self._held if has_column(each.attributes, self.column or "")]
        if not self.column or (having and not has_column(source.attributes, self.column)):
            return None
        return class_of_each(source.attributes, source.names, self.column, source.source)

    def materials(self, asked: MaterialCount) -> int | None:
        """Return the number that is asked for or that the spectra imply; None to count them."""
        if asked is not None:
            return None if asked == "auto" else asked
        if self.column:
            return len(set(map(folded, self.names)) - {""})
        sources = [self.start] if self.start else self._held
        return sum(len(each.names) for each in sources) or None

    @property
    def names(self) -> list[str]:
        """The material of each known spectrum or place."""
        return [name for each in self._held for name in self.classes_of(each) or each.names]

    @property
    def spectra(self) -> list[Spectra]:
        """Each set of spectra that was given."""
        return [each for each in (self.start, self.known, self.library) if each]

    @property
    def files(self) -> list[Path]:
        """The files that the spectra came from."""
        sources = (self.start, self.known, self.library, self.places)
        return list(dict.fromkeys(file for each in sources if each for file in each.files))

    @property
    def advice(self) -> list[Note]:
        """Point out a column that looks like classes, if none was named."""
        columns = (likely_column(each.attributes) for each in reversed(self._held))
        if self.column or not (likely := next(filter(None, columns), None)):
            return []
        column, count = likely
        return [
            Note(
                f"Each spectrum is taken as a material. For the fractions of the {count} classes "
                f"in the column {column!r}, add --classes {column}."
            )
        ]

    def library_on(self, bands: Bands, notes: list[Note]) -> Library | None:
        """Return the library on the cube's bands."""
        if self.library is None:
            return None
        text = self.match_range
        ranges = bands_in_ranges(text, "--match-range", bands, notes) if text else []
        return Library.on(bands, self.library, self.max_angle, ranges, notes)

    @property
    def _held(self) -> list[Spectra | Features]:
        return [each for each in (self.known, self.places) if each]


def _check(request: Request) -> None:
    sources = {"--init": request.start, "--endmembers": request.endmembers}
    given = [flag for flag, value in {**sources, "--samples": request.samples}.items() if value]
    if request.start and len(given) > 1:
        raise HsuError(f"Give {given[0]} or {given[1]}, not both.")
    if request.match_range and not request.library:
        raise HsuError("--match-range needs a --library to name the materials from.")
    for flag, value in {**sources, "--spectra-scale": request.spectra_scale}.items():
        if request.cover and value:
            raise HsuError(f"--cover brings its own spectra, so {flag} does not apply.")
    if request.select and not (request.cover or request.endmembers or request.library):
        raise HsuError("--select chooses among the spectra of --endmembers, --library or --cover.")
    if request.cover and (others := request.settings.mixing_flags):
        raise HsuError(f"--cover maps land cover by area, so {others[0]} does not apply.")
    if request.cover and request.settings.algorithm.selects:
        raise HsuError("--cover maps every class, so --method sparse does not apply.")
    given += ["--cover"] * request.cover
    method, known = request.settings.algorithm, request.has_spectra
    if not known and (request.classes or method.needs_spectra):
        user = "--classes" if request.classes else f"--method {method.name}"
        raise HsuError(f"{user} needs known spectra: give --endmembers or --samples.")
    if given and not ("init" in method.options if request.start else method.holds_spectra):
        raise HsuError(f"{method.name} cannot take {given[0]}.")


def _selected(spectra: Spectra, column: str | None, patterns: str) -> Spectra:
    labels: list[Sequence[str]] = [spectra.names]
    if column and has_column(spectra.attributes, column):
        labels.append(class_of_each(spectra.attributes, spectra.names, column, spectra.source))
    return spectra.take(np.array(selected(labels, patterns, spectra.source)))


def _spectra(given: Path | Mapping[str, Any]) -> Spectra:
    return open_spectra(given) if isinstance(given, Path) else Spectra.of_record(given)
