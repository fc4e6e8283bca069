"""Unmixing a cube that is in memory, and the record of any solve."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from hsu_cli.core.known import units_ratio
from hsu_cli.core.masking import bounding_box
from hsu_cli.core.residual import rms_residual
from hsu_cli.core.threads import computing
from hsu_cli.core.types import Array, Problem, Progress, Solution
from hsu_cli.data import Bands, Cube, CubeInfo, Result, Spectra, default_names, distinct_names
from hsu_cli.errors import HsuError
from hsu_cli.limits import MAX_MATERIALS
from hsu_cli.methods import find_method
from hsu_cli.notes import Note, announce, as_record
from hsu_cli.settings import MAX_ANGLE, Settings
from hsu_cli.workflows.align import align_whole
from hsu_cli.workflows.naming import Library
from hsu_cli.workflows.remarks import choices, doubts, is_unstable, unused_settings


@dataclass(frozen=True)
class Guidance:
    """Spectra from the user: to `start` from, `known` and held fixed, or a `library` of names."""

    start: Spectra | None = None
    known: Spectra | None = None
    library: Spectra | None = None
    max_angle: float = MAX_ANGLE

    @property
    def materials(self) -> int | None:
        """The number of materials that the spectra imply."""
        given = self.start or self.known
        return len(given.names) if given else None

    @property
    def files(self) -> list[Path]:
        """The files that the spectra came from."""
        return [
            file for each in (self.start, self.known, self.library) if each for file in each.files
        ]

    def library_on(self, bands: Bands, notes: list[Note]) -> Library:
        """Return the library on the cube's bands; an empty one if there is none."""
        if self.library is None:
            return Library(np.empty((len(bands), 0)), (), self.max_angle)
        return Library.on(bands, self.library, self.max_angle, notes)


@dataclass(frozen=True)
class Outcome:
    """A solve, reduced to what its record needs. `places` are the rows and columns of its picks."""

    solution: Solution
    names: tuple[str, ...]
    matches: list[list[dict[str, Any]]]
    covers: Array
    places: Array
    rms_residual: float
    valid_pixels: int
    seconds: float


@computing()
def unmix_cube(
    cube: Cube,
    materials: int,
    settings: Settings,
    guidance: Guidance | None = None,
    progress: Progress | None = None,
) -> Result:
    """Run a method on a cube, and describe the run in the result's record."""
    notes: list[Note] = []
    box = bounding_box(cube.valid)
    pixels, valid = (
        cube.planes[:, box[0], box[1]].reshape(len(cube.info.bands), -1),
        cube.valid[box],
    )
    guidance = guidance or Guidance()
    problem, names = pose(pixels, valid, cube.info, materials, settings, guidance, notes)
    library = guidance.library_on(cube.info.bands, notes)
    solver = find_method(settings.method).load()
    began = time.perf_counter()
    solution = solver(problem, settings, progress)
    seconds = time.perf_counter() - began
    if problem.known is not None:  # To the bit, whatever scaling the solver did and undid.
        rest = solution.endmembers[:, problem.fixed :]
        solution = replace(solution, endmembers=np.hstack([problem.known, rest]))

    free, used = solution.settings.get("brightness") == "free", valid.ravel()
    residual = rms_residual(pixels, solution.endmembers, solution.abundances, free)
    covers = solution.abundances.mean(axis=1, dtype=np.float64, where=used)
    places = np.column_stack(np.divmod(solution.picks, valid.shape[1])) + np.array(
        [box[0].start, box[1].start]
    )
    rms = math.sqrt(np.mean(np.square(residual[used], dtype=np.float64)))
    names, matches = library.name(solution.endmembers, names, problem.fixed, notes)
    outcome = Outcome(solution, names, matches, covers, places, rms, int(used.sum()), seconds)
    return Result(
        Spectra(solution.endmembers, names, cube.info.bands, "the result"),
        np.moveaxis(_on_grid(solution.abundances, cube.valid, box), 0, -1),
        _on_grid(residual[None], cube.valid, box)[0],
        cube.info.georeference,
        record_of(outcome, cube.info, settings, notes),
    )


def pose(
    pixels: Array,
    valid: Array,
    info: CubeInfo,
    materials: int,
    settings: Settings,
    guidance: Guidance,
    notes: list[Note],
) -> tuple[Problem, tuple[str, ...]]:
    """Check the request against the cube, and return the problem and the materials' names."""
    check_materials(info, materials, int(valid.sum()))
    notes += unused_settings(settings)
    problem, given = Problem(pixels, valid, materials), guidance.start or guidance.known
    if given is None:
        return problem, default_names(materials)
    count, reads = len(given.names), find_method(settings.method).options
    if guidance.start and guidance.known:
        raise HsuError("Give --init or --endmembers, not both.")
    if ("init" if guidance.start else "preset") not in reads:
        raise HsuError(
            f"{settings.method} cannot take {'--init' if guidance.start else '--endmembers'}."
        )
    if count > materials or (guidance.start and count < materials):
        raise HsuError(f"{given.source} has {count} spectra, but -r asks for {materials}.")
    notes += given.notes
    values = align_whole(given, info.bands, notes)
    if not values.any(axis=0).all() and guidance.start:
        raise HsuError(f"{given.source} has a spectrum that is all zero. Remove it.")
    if ratio := units_ratio(values, pixels):
        units = f"The cube's values are about {ratio:.3g} times those of {given.source}"
        if guidance.known:
            raise HsuError(f"{units}, so their units differ. Rescale the spectra to the cube's.")
        notes.append(Note(f"{units}; the start was rescaled."))
        values = values * ratio
    names = distinct_names([*given.names, *default_names(materials - count, count + 1)])
    return replace(problem, **{"start" if guidance.start else "known": values}), names  # type: ignore[arg-type]


def check_materials(info: CubeInfo, materials: int, pixels: int) -> None:
    """Refuse a number of materials that the cube cannot hold."""
    if not 1 <= materials <= MAX_MATERIALS:
        raise HsuError(f"-r must be from 1 to {MAX_MATERIALS}, got {materials}.")
    for count, what in ((len(info.bands), "usable bands"), (pixels, "valid pixels")):
        if materials > count:
            raise HsuError(f"{info.name} has {count} {what}, too few for -r {materials}. Lower -r.")


def record_of(
    outcome: Outcome, info: CubeInfo, settings: Settings, notes: list[Note]
) -> dict[str, Any]:
    """Tell the user what there is to say of a solve, and return it all as a record."""
    solution = outcome.solution
    notes = notes + choices(solution, settings.method)
    notes += doubts(solution, settings, outcome.names, outcome.covers.tolist())
    announce(notes)
    materials: list[dict[str, Any]] = [
        {"name": name, "cover": float(cover)}
        for name, cover in zip(outcome.names, outcome.covers, strict=True)
    ]
    for material, (row, col) in zip(materials, outcome.places + info.origin, strict=False):
        material |= {"row": int(row), "col": int(col)}
    for material, moved in zip(
        materials, solution.details.get("movement_degrees", ()), strict=False
    ):
        material |= {"movement_degrees": moved, "unstable": is_unstable(moved)}
    for material, matches in zip(materials, outcome.matches, strict=False):
        material["matches"] = matches
    chosen = {"method": settings.method, "materials": len(materials), "seed": settings.seed}
    preset = {"preset": settings.preset} if "preset" in find_method(settings.method).options else {}
    return {
        "input": {
            "format": info.format,
            "data_type": info.dtype,
            **info.placement,
            "bands": info.bands.total,
            "scaling": info.scaling,
        },
        "dropped": {
            "bands": info.dropped_bands,
            "reasons": info.dropped,
            "pixels": info.shape[0] * info.shape[1] - outcome.valid_pixels,
        },
        "settings": {**chosen, **preset, **solution.settings},
        "materials": materials,
        "rms_residual": outcome.rms_residual,
        **as_record([*info.notes, *notes]),
        "details": solution.details,
        "iterations": len(solution.objective),
        "stopped": solution.stopped,
        "seconds": outcome.seconds,
        "objective": solution.objective,
    }


def _on_grid(values: Array, valid: Array, box: tuple[slice, slice]) -> Array:
    """Put rows of per-pixel values back on the whole grid, with NaN at masked pixels."""
    maps = np.empty((len(values), *valid.shape), np.float32)
    maps[:, box[0], box[1]] = values.reshape(len(values), *valid[box].shape)
    maps[:, ~valid] = np.nan
    return maps
