"""Unmixing a cube that is in memory."""

from __future__ import annotations

import math
import time
from typing import Any

import numpy as np

from hsu_cli.core.masking import bounding_box
from hsu_cli.core.residual import rms_residual
from hsu_cli.core.types import Array, Problem, Progress, Solution
from hsu_cli.data import Cube, CubeInfo, Result, Spectra, default_names, distinct_names
from hsu_cli.errors import HsuError
from hsu_cli.limits import MAX_MATERIALS
from hsu_cli.methods import find_method
from hsu_cli.notes import announce, as_record
from hsu_cli.settings import Settings
from hsu_cli.workflows.align import align_whole
from hsu_cli.workflows.count import count_cube, count_notes
from hsu_cli.workflows.remarks import choices, doubts, unused_settings


def unmix_cube(
    cube: Cube,
    materials: int | None,
    settings: Settings,
    start: Spectra | None = None,
    progress: Progress | None = None,
) -> Result:
    """Run a method on a cube, and describe the run in the result's record."""
    notes = unused_settings(settings)
    counting = {}
    materials = materials or (len(start.names) if start else None)
    if materials is None:
        count = count_cube(cube)
        materials, counting = count.materials, {"count": vars(count)}
        notes += count_notes(count)
    check_materials(cube.info, materials, int(cube.valid.sum()))
    if start and len(start.names) != materials:
        raise HsuError(f"--init has {len(start.names)} spectra, but -r asks for {materials}.")
    box = bounding_box(cube.valid)
    pixels = cube.planes[:, box[0], box[1]].reshape(len(cube.info.bands), -1)
    notes += start.notes if start else ()
    given = align_whole(start, cube.info.bands, notes) if start else None
    problem = Problem(pixels, cube.valid[box], materials, given)

    solver = find_method(settings.method).load()
    began = time.perf_counter()
    solution = solver(problem, settings, progress)
    seconds = time.perf_counter() - began

    free = solution.settings.get("brightness") == "free"
    residual = rms_residual(pixels, solution.endmembers, solution.abundances, free)
    names = distinct_names(start.names) if start else default_names(materials)
    described = _describe_materials(names, solution, problem, cube.info, box)
    covers = [material["cover"] for material in described]
    notes += choices(solution, settings.method) + doubts(solution, settings, names, covers)
    announce(notes)
    record = {
        **describe_input(cube.info, int(cube.valid.sum())),
        **describe_solution(solution, settings, seconds),
        "materials": described,
        **counting,
        "rms_residual": math.sqrt(np.mean(np.square(residual[problem.valid.ravel()], dtype=float))),
        **as_record([*cube.info.notes, *notes]),
    }
    return Result(
        Spectra(solution.endmembers, names, cube.info.bands, "the result"),
        np.moveaxis(_on_grid(solution.abundances, cube.valid, box), 0, -1),
        _on_grid(residual[None], cube.valid, box)[0],
        cube.info.georeference,
        record,
    )


def check_materials(info: CubeInfo, materials: int, pixels: int) -> None:
    """Refuse a number of materials that the cube cannot hold."""
    if not 1 <= materials <= MAX_MATERIALS:
        raise HsuError(f"-r must be from 1 to {MAX_MATERIALS}, got {materials}.")
    for count, what in ((len(info.bands), "usable bands"), (pixels, "valid pixels")):
        if materials > count:
            raise HsuError(f"{info.name} has {count} {what}, too few for -r {materials}. Lower -r.")


def describe_input(info: CubeInfo, valid: int) -> dict[str, Any]:
    """Return the part of a record that says what was read."""
    return {
        "input": {
            "format": info.format,
            "data_type": info.dtype,
            "rows": info.file_shape[0],
            "cols": info.file_shape[1],
            "bands": info.bands.total,
            "window": info.window,
            "scaling": info.scaling,
        },
        "dropped": {
            "bands": sorted(number for numbers in info.dropped.values() for number in numbers),
            "reasons": info.dropped,
            "pixels": info.shape[0] * info.shape[1] - valid,
        },
    }


def describe_solution(solution: Solution, settings: Settings, seconds: float) -> dict[str, Any]:
    """Return the part of a record that says how the solver ran."""
    chosen = {"method": settings.method, "materials": solution.endmembers.shape[1]}
    preset = {"preset": settings.preset} if "preset" in find_method(settings.method).options else {}
    return {
        "settings": {**chosen, **preset, "seed": settings.seed, **solution.settings},
        "details": solution.details,
        "iterations": len(solution.objective),
        "stopped": solution.stopped,
        "objective": solution.objective,
        "seconds": seconds,
    }


def _describe_materials(
    names: tuple[str, ...],
    solution: Solution,
    problem: Problem,
    info: CubeInfo,
    box: tuple[slice, slice],
) -> list[dict[str, Any]]:
    covers = solution.abundances[:, problem.valid.ravel()].mean(axis=1, dtype=np.float64)
    materials: list[dict[str, Any]] = [
        {"name": name, "cover": float(cover)} for name, cover in zip(names, covers, strict=True)
    ]
    for material, pick in zip(materials, solution.picks, strict=False):
        row, col = divmod(pick, problem.valid.shape[1])
        material["row"] = row + box[0].start + info.origin[0]
        material["col"] = col + box[1].start + info.origin[1]
    return materials


def _on_grid(values: Array, valid: Array, box: tuple[slice, slice]) -> Array:
    """Put rows of per-pixel values back on the whole grid, with NaN at masked pixels."""
    maps = np.empty((len(values), *valid.shape), np.float32)
    maps[:, box[0], box[1]] = values.reshape(len(values), *valid[box].shape)
    maps[:, ~valid] = np.nan
    return maps
