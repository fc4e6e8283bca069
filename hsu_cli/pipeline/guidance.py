"""The spectra that a request brings: to start from, to hold fixed, or to take names from."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hsu_cli.core.library.matching import Library
from hsu_cli.data import Bands, Spectra
from hsu_cli.errors import HsuError
from hsu_cli.io.results.stored import open_reference
from hsu_cli.io.selection import parse_ranges
from hsu_cli.notes import Note
from hsu_cli.pipeline.request import Request
from hsu_cli.settings import MaterialCount


@dataclass(frozen=True)
class Guidance:
    """Spectra from the user: to `start` from, `known` and held fixed, or a `library` of names."""

    start: Spectra | None = None
    known: Spectra | None = None
    library: Spectra | None = None
    max_angle: float = Request.max_angle
    scale: float | None = None
    match_ranges: Sequence[tuple[float, float]] = ()

    @classmethod
    def of(cls, request: Request) -> Guidance:
        """Read the spectra that a request names."""
        given = request.start, request.endmembers, request.library
        start, known, library = (_spectra(each) if each else None for each in given)
        ranges = parse_ranges(str(request.match_range or ""), "--match-range", "2000-2450")
        if ranges and not library:
            raise HsuError("--match-range needs a --library to name the materials from.")
        return cls(start, known, library, request.max_angle, request.spectra_scale, ranges)

    def materials(self, asked: MaterialCount) -> int | None:
        """Return the number that is asked for or that the spectra imply; None to count them."""
        given = self.start or self.known
        if asked is None and given:
            return len(given.names)
        return None if asked == "auto" else asked

    @property
    def files(self) -> list[Path]:
        """The files that the spectra came from."""
        return [
            file for each in (self.start, self.known, self.library) if each for file in each.files
        ]

    def library_on(self, bands: Bands, notes: list[Note]) -> Library | None:
        """Return the library on the cube's bands."""
        if self.library is None:
            return None
        return Library.on(bands, self.library, self.max_angle, self.match_ranges, notes)


def _spectra(given: Path | Mapping[str, Any]) -> Spectra:
    return open_reference(given).spectra if isinstance(given, Path) else Spectra.of_record(given)
