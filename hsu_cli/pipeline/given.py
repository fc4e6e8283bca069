"""The spectra that a request brings: to start from, to hold fixed, or to take names from."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.notes import Note, counted, number_ranges, warning
from hsu_cli.base.spectra import Bands, Spectra
from hsu_cli.io.places.features import Features, read_features
from hsu_cli.io.results.stored import open_spectra
from hsu_cli.io.selection import parse_ranges
from hsu_cli.io.spectra.rows import name_column
from hsu_cli.methods.library.classes import class_of_each, likely_column
from hsu_cli.methods.library.matching import Library
from hsu_cli.options.request import Request
from hsu_cli.options.settings import MaterialCount
from hsu_cli.runtime.memory import give_back


@dataclass(frozen=True)
class GivenSpectra:
    """Spectra from the user: to `start` from, `known` and held fixed, or a `library` of names.

    The known ones may have yet to be read from the `marks` in a cube. `column` is the attribute
    that groups them into classes.
    """

    start: Spectra | None = None
    known: Spectra | None = None
    library: Spectra | None = None
    marks: Features | None = None
    column: str | None = None
    max_angle: float = Request.max_angle
    scale: float | None = None
    match_ranges: Sequence[tuple[float, float]] = ()

    @classmethod
    def of(cls, request: Request) -> GivenSpectra:
        """Read the spectra and places that a request names, and check that they go together."""
        given = request.start, request.shared_spectra or request.endmembers, request.library
        ranges = parse_ranges(str(request.match_range or ""), "--match-range", "2000-2450")
        _check(request)
        start, known, library = (_spectra(each) if each else None for each in given)
        give_back()
        marks = read_features(Path(request.samples)) if request.samples else None
        limits = request.max_angle, request.spectra_scale, ranges
        guidance = cls(start, known, library, marks, request.classes, *limits)
        if guidance.column and (count := guidance.materials(None) or 0) < 2:
            more = request.materials == "auto" or int(request.materials or 0) > count
            if not (count and more):
                raise HsuError(
                    f"--classes {guidance.column} gives {'only one class' if count else 'no class'}"
                    ". Fractions need two: choose another column, or let a larger -r find more."
                )
        return guidance

    @property
    def classes(self) -> tuple[str, ...]:
        """The class of each known spectrum, or of each mark; '' if it has none."""
        if self.known:
            listed = self.known.attributes, self.known.names
            return class_of_each(*listed, self.column or "", self.known.source)
        assert self.marks
        attributes = self.marks.attributes
        names = name_column(attributes, len(self.marks.geometries))
        return class_of_each(attributes, names, self.column or "", str(self.marks.path))

    def materials(self, asked: MaterialCount) -> int | None:
        """Return the number that is asked for or that the spectra imply; None to count them."""
        if asked is not None:
            return None if asked == "auto" else asked
        if self.column:
            return len(set(self.classes) - {""})
        if given := self.start or self.known:
            return len(given.names)
        return len(self.marks.geometries) if self.marks else None

    @property
    def spectra(self) -> list[Spectra]:
        """Each set of spectra that was given."""
        return [each for each in (self.start, self.known, self.library) if each]

    @property
    def files(self) -> list[Path]:
        """The files that the spectra came from."""
        files = [file for each in self.spectra for file in each.files]
        return list(dict.fromkeys([*files, *([self.marks.path] if self.marks else [])]))

    @property
    def advice(self) -> list[Note]:
        """Point out a column that looks like classes, if none was named."""
        given = self.marks or self.known
        if self.column or not given or not (likely := likely_column(given.attributes)):
            return []
        column, count = likely
        return [
            Note(
                f"Each spectrum is taken as a material. For the fractions of the {count} classes "
                f"in the column {column!r}, add --classes {column}."
            )
        ]

    def with_marked(self, spectra: Spectra, owners: Array, extent: str | None) -> GivenSpectra:
        """Take the spectra of the marked pixels, whose marks are `owners`, as known.

        Without classes, each mark gives one material: the mean of its pixels.
        """
        assert self.marks
        path, notes = self.marks.path, list(spectra.notes)
        lost = np.setdiff1d(np.arange(len(self.marks.geometries)), owners) + 1
        places = "outside the cube or where it has no data"
        span = f" The cube spans {extent}." if extent else ""
        if not owners.size:
            raise HsuError(f"Every place in {path} lies {places}.{span}")
        if self.column and (gone := set(self.classes) - {"", *np.take(self.classes, owners)}):
            raise HsuError(f"Every place of the class {min(gone)!r} in {path} lies {places}.{span}")
        if lost.size:
            which = f"{counted(lost.size, 'place')} of {path} (number {number_ranges(lost):.60})"
            notes.append(warning(f"Left out {which}, {places}."))
        if not self.column:
            marks, first = np.unique(owners, return_index=True)
            means = np.column_stack([spectra.values[:, owners == n].mean(axis=1) for n in marks])
            spectra = replace(spectra.take(first), values=means)
        return replace(self, known=replace(spectra, notes=tuple(notes)))

    def library_on(self, bands: Bands, notes: list[Note]) -> Library | None:
        """Return the library on the cube's bands."""
        if self.library is None:
            return None
        return Library.on(bands, self.library, self.max_angle, self.match_ranges, notes)


def _check(request: Request) -> None:
    sources = {"--init": request.start, "--endmembers": request.endmembers}
    given = [flag for flag, value in {**sources, "--samples": request.samples}.items() if value]
    if len(given) > 1:
        raise HsuError(f"Give {given[0]} or {given[1]}, not both.")
    if request.match_range and not request.library:
        raise HsuError("--match-range needs a --library to name the materials from.")
    method, known = request.settings.algorithm, request.endmembers or request.samples
    if not known and (request.classes or method.needs_spectra):
        user = "--classes" if request.classes else f"--method {method.name}"
        raise HsuError(f"{user} needs known spectra: give --endmembers or --samples.")
    if given and not ("init" in method.options if request.start else method.holds_spectra):
        raise HsuError(f"{method.name} cannot take {given[0]}.")


def _spectra(given: Path | Mapping[str, Any]) -> Spectra:
    return open_spectra(given) if isinstance(given, Path) else Spectra.of_record(given)
