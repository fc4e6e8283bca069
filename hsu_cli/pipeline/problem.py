"""Turning a request into a problem for a solver, once it proves to suit the cube."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from hsu_cli.core.endmembers.known import evident_scale, units_ratio
from hsu_cli.core.library.matching import Library
from hsu_cli.core.library.resampling import align_whole
from hsu_cli.core.types import Array, Problem
from hsu_cli.data import Bands, CubeInfo, Spectra, default_names, distinct_names
from hsu_cli.errors import HsuError
from hsu_cli.io.results.stored import open_reference
from hsu_cli.io.selection import parse_ranges
from hsu_cli.limits import MAX_MATERIALS
from hsu_cli.notes import Note, warning
from hsu_cli.pipeline.diagnostics import unused_settings
from hsu_cli.pipeline.request import Request
from hsu_cli.pipeline.sample import Sample
from hsu_cli.settings import MaterialCount, Settings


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


def pose(
    sample: Sample,
    info: CubeInfo,
    materials: int,
    settings: Settings,
    guidance: Guidance,
    notes: list[Note],
) -> tuple[Problem, tuple[str, ...]]:
    """Check the request against the cube, and return the problem and the materials' names."""
    check_materials(info, materials, int(sample.valid.sum()))
    if sample.pixels.max() <= 0:
        raise no_signal(info)
    problem = Problem(sample.pixels, sample.valid, materials, whole=sample.whole)
    notes += unused_settings(settings)
    given = guidance.start or guidance.known
    if given is None:
        return problem, default_names(materials)
    count, method = len(given.names), settings.algorithm
    if guidance.start and guidance.known:
        raise HsuError("Give --init or --endmembers, not both.")
    if not ("init" in method.options if guidance.start else method.holds_spectra):
        raise HsuError(
            f"{settings.method} cannot take {'--init' if guidance.start else '--endmembers'}."
        )
    if count > materials or (guidance.start and count < materials):
        raise HsuError(f"{given.source} has {count} spectra, but -r asks for {materials}.")
    notes += given.notes
    values = align_whole(given, info.bands, notes)
    # A known black spectrum stands for shade, which free brightness would describe a second time.
    black = ~values.any(axis=0)
    if black.all() or (black.any() and (guidance.start or settings.brightness == "free")):
        raise HsuError(f"{given.source} has a spectrum that is all zero. Remove it.")
    values = values / _divisor(values[:, ~black], sample.pixels, guidance, given.source, notes)
    names = distinct_names([*given.names, *default_names(materials - count, count + 1)])
    start, known = (values, None) if guidance.start else (None, values)
    return replace(problem, start=start, known=known), names


def _divisor(
    spectra: Array, pixels: Array, guidance: Guidance, source: str, notes: list[Note]
) -> float:
    """Return what given spectra must be divided by, to be in the cube's units."""
    asked = guidance.scale or 1.0
    if not (ratio := units_ratio(spectra / asked, pixels)):
        return asked
    units = f"The cube's values are about {ratio:.3g} times those of {source}"
    if guidance.scale:
        notes.append(warning(f"{units} after --spectra-scale {asked:g}."))
        return asked
    if guidance.start:
        notes.append(Note(f"{units}; the start was rescaled."))
        return 1 / ratio
    if scale := evident_scale(spectra, pixels):
        notes.append(Note(f"{units}, so the spectra were divided by {scale:g} (--spectra-scale)."))
        return scale
    raise HsuError(f"{units}, so their units differ. Give --spectra-scale.")


def no_signal(info: CubeInfo) -> HsuError:
    return HsuError(
        f"{info.name} has no positive signal, and endmembers cannot be negative. Check its gain, "
        "its offset and its data type."
    )


def check_materials(info: CubeInfo, materials: int, pixels: int) -> None:
    """Refuse a number of materials that the cube cannot hold."""
    if not 1 <= materials <= MAX_MATERIALS:
        raise HsuError(f"-r must be from 1 to {MAX_MATERIALS}, got {materials}.")
    for count, what in ((len(info.bands), "usable bands"), (pixels, "valid pixels")):
        if materials > count:
            raise HsuError(f"{info.name} has {count} {what}, too few for -r {materials}. Lower -r.")
