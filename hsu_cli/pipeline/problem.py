"""Turning a request into a problem for a solver, once it proves to suit the cube."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.limits import MAX_MATERIALS
from hsu_cli.base.notes import Note, warning
from hsu_cli.base.spectra import default_names, distinct_names
from hsu_cli.io.cube import CubeInfo
from hsu_cli.methods.auto.known import evident_scale, units_ratio
from hsu_cli.methods.problem import Bundles, Problem
from hsu_cli.options.settings import Settings, applicable, flag
from hsu_cli.pipeline.given import GivenSpectra
from hsu_cli.pipeline.sample import Sample


def pose(
    sample: Sample,
    info: CubeInfo,
    materials: int,
    settings: Settings,
    guidance: GivenSpectra,
    notes: list[Note],
) -> tuple[Problem, tuple[str, ...]]:
    """Check the request against the cube, and return the problem and the materials' names.

    The guidance's spectra are already on the cube's bands.
    """
    given, held = guidance.start or guidance.known, guidance.materials(None) or 0
    if given and held > min(MAX_MATERIALS, len(info.bands)):
        kind, remedy = (
            ("classes", "a coarser column") if guidance.column else ("spectra", "--classes")
        )
        raise HsuError(
            f"{given.source} has {held} {kind}, but {len(info.bands)} bands tell at most "
            f"{min(MAX_MATERIALS, len(info.bands))} materials apart. Group them with {remedy}."
        )
    check_materials(info, materials, int(sample.valid.sum()))
    if sample.pixels.max() <= 0:
        raise no_signal(info)
    problem = Problem(sample.pixels, sample.valid, materials, whole=sample.whole)
    notes += _unused_settings(settings)
    if given is None:
        return problem, default_names(materials)
    if held > materials or (guidance.start and held < materials):
        kind = "classes" if guidance.column else "spectra"
        raise HsuError(f"{given.source} has {held} {kind}, but -r asks for {materials}.")
    notes += given.notes
    # A known black spectrum stands for shade, which free brightness would describe a second time.
    black = ~given.values.any(axis=0)
    shade = not (guidance.start or settings.brightness == "free" or settings.algorithm.has_shade)
    if black.all() or (black.any() and not shade):
        first = given.names[int(black.argmax())]
        raise HsuError(f"{given.source} has a spectrum that is all zero ({first}). Remove it.")
    lit = given.values[:, ~black]
    values = given.values / _divisor(lit, sample.pixels, guidance, given.source, notes)
    own, labels = given.names, np.arange(held)
    if guidance.column:
        own = tuple(dict.fromkeys(guidance.classes))
        labels = np.array([own.index(name) for name in guidance.classes])
    names = distinct_names([*own, *default_names(materials - held, held + 1)])
    if guidance.start:
        return replace(problem, start=values), names
    bundles = Bundles(values, labels)
    return replace(problem, known=bundles.means, bundles=bundles), names


def _unused_settings(settings: Settings) -> list[Note]:
    """Warn of settings that were given but that the method does not read."""
    used = applicable(settings)
    unused = [flag(name) for name, value in vars(settings).items() if getattr(used, name) != value]
    user = settings.method + (" with --preset paper" if used.preset == "paper" else "")
    return [warning(f"{', '.join(unused)}: no effect on {user}.")] if unused else []


def _divisor(
    spectra: Array, pixels: Array, guidance: GivenSpectra, source: str, notes: list[Note]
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
