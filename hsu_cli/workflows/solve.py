"""Unmixing a cube that is in memory."""

from __future__ import annotations

import math
import time
from dataclasses import replace

import numpy as np

from hsu_cli.core.numerics.masking import bounding_box
from hsu_cli.core.numerics.residual import residual_and_brightness
from hsu_cli.core.numerics.threads import computing
from hsu_cli.core.types import Array, Progress
from hsu_cli.data import Cube, Layer, Result, Spectra
from hsu_cli.notes import Note
from hsu_cli.pipeline.problem import Guidance, pose
from hsu_cli.pipeline.record import Outcome, record_of
from hsu_cli.settings import Settings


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
    pixels = cube.planes[:, box[0], box[1]].reshape(len(cube.info.bands), -1)
    valid = cube.valid[box]
    guidance = guidance or Guidance()
    problem, names = pose(pixels, valid, cube.info, materials, settings, guidance, notes)
    library = guidance.library_on(cube.info.bands, notes)
    solver = settings.algorithm.load()
    began = time.perf_counter()
    solution = solver(problem, settings, progress)
    seconds = time.perf_counter() - began
    if problem.known is not None:  # To the bit, whatever scaling the solver did and undid.
        rest = solution.endmembers[:, problem.fixed :]
        solution = replace(solution, endmembers=np.hstack([problem.known, rest]))

    free, used = solution.settings.get("brightness") == "free", valid.ravel()
    residual, brightness = residual_and_brightness(
        pixels, solution.endmembers, solution.abundances, free
    )
    covers = solution.abundances.mean(axis=1, dtype=np.float64, where=used)
    places = np.column_stack(np.divmod(solution.picks, valid.shape[1]))
    places += [box[0].start, box[1].start]
    rms = math.sqrt(np.mean(np.square(residual[used], dtype=np.float64)))
    names, matches = library.name(solution.endmembers, names, problem.fixed, notes)
    outcome = Outcome(solution, names, matches, covers, places, rms, int(used.sum()), seconds)
    return Result(
        Spectra(solution.endmembers, names, cube.info.bands, "the result"),
        np.moveaxis(_on_grid(solution.abundances, cube.valid, box), 0, -1),
        _on_grid(residual[None], cube.valid, box)[0],
        cube.info.georeference,
        record_of(outcome, cube.info, settings, notes),
        (Layer.of("brightness", _on_grid(brightness[None], cube.valid, box)[0], names),),
    )


def _on_grid(values: Array, valid: Array, box: tuple[slice, slice]) -> Array:
    """Put rows of per-pixel values back on the whole grid, with NaN at masked pixels."""
    maps = np.empty((len(values), *valid.shape), np.float32)
    maps[:, box[0], box[1]] = values.reshape(len(values), *valid[box].shape)
    maps[:, ~valid] = np.nan
    return maps
