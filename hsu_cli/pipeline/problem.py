"""Turning a request into a problem for a solver, once it proves to suit the cube."""

from __future__ import annotations

from dataclasses import replace

from hsu_cli.core.endmembers.known import evident_scale, units_ratio
from hsu_cli.core.library.resampling import align_whole
from hsu_cli.core.types import Array, Problem
from hsu_cli.data import CubeInfo, default_names, distinct_names
from hsu_cli.errors import HsuError
from hsu_cli.limits import MAX_MATERIALS
from hsu_cli.notes import Note, warning
from hsu_cli.pipeline.diagnostics import unused_settings
from hsu_cli.pipeline.guidance import Guidance
from hsu_cli.pipeline.sample import Sample
from hsu_cli.settings import Settings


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
