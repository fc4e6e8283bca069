"""Unmixing a cube that is too large to hold: one set of endmembers, then the maps tile by tile."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise, product
from pathlib import Path
from typing import Any

import numpy as np

from hsu_cli.core.endmembers.estimate import FirstEstimate, estimate_endmembers
from hsu_cli.core.gradpapa.auto import solve_from_estimate
from hsu_cli.core.gradpapa.paper import start_name
from hsu_cli.core.numerics.fcls import fcls
from hsu_cli.core.numerics.noise import OutlierTest
from hsu_cli.core.numerics.residual import residual_and_brightness
from hsu_cli.core.numerics.signal import choose_subspace
from hsu_cli.core.types import Array, Problem, Progress, Solution, Step
from hsu_cli.data import Layer, Spectra
from hsu_cli.io.cube import CubeSource, with_pixel_count
from hsu_cli.io.results.layers import LayerFiles
from hsu_cli.io.results.stored import write_spectra
from hsu_cli.notes import Note, announce
from hsu_cli.pipeline.plan import OVERLAP
from hsu_cli.pipeline.problem import Guidance, pose
from hsu_cli.pipeline.record import Outcome, record_of
from hsu_cli.pipeline.scan import SceneStatistics, scan
from hsu_cli.pipeline.workers import Workers
from hsu_cli.settings import MapFormat, Settings


@dataclass(frozen=True)
class SceneModel:
    """What holds for a whole scene. Without an `estimate`, the maps are plain FCLS."""

    solution: Solution
    estimate: FirstEstimate | None
    outlier_test: OutlierTest | None
    settings: Settings


@dataclass(frozen=True)
class _Tile:
    """The maps and the residual of a tile's core, NaN where masked, and how its solve went."""

    maps: Array
    residual: Array
    brightness: Array
    solution: Solution | None = None


def fit_sample(statistics: SceneStatistics, problem: Problem, settings: Settings) -> SceneModel:
    """Find the endmembers of a problem that is posed on the scan's sample."""
    method = settings.algorithm
    if "preset" not in method.options:
        return SceneModel(method.load()(problem, settings, None), None, None, settings)
    subspace = choose_subspace(statistics.inliers, problem.materials, settings.band_weights)
    inliers = (
        ~statistics.outlier_test.flags(problem.pixels)[None]
        if statistics.outlier_test
        else problem.valid
    )
    scores = subspace.scores(problem.pixels)
    estimate = estimate_endmembers(problem, settings, subspace, scores, inliers)
    resolved = {"init": start_name(problem, settings, "search")}
    details = {"wild_pixels": statistics.raw.count - statistics.inliers.count, **estimate.findings}
    solution = Solution(estimate.spectra, np.empty(0), settings=resolved, details=details)
    return SceneModel(solution, estimate, statistics.outlier_test, settings)


def unmix_tiles(
    source: CubeSource,
    folder: Path,
    materials: int,
    settings: Settings,
    guidance: Guidance,
    *,
    side: int,
    file_format: MapFormat,
    workers: Workers,
    progress: Progress | None,
) -> dict[str, Any]:
    """Write the spectra, and the maps as their tiles finish. Return the record."""
    began = time.perf_counter()
    statistics = scan([source], settings.seed, settings.outliers == "ignore")
    count = statistics.raw.count
    info = with_pixel_count(source.info, count)
    cores = list(product(*(_spans(size, side) for size in info.shape)))
    announce([*info.notes, Note(f"Working in {len(cores)} tiles of up to {side} pixels a side.")])
    notes: list[Note] = []
    everywhere = np.ones((1, statistics.pixels.shape[1]), bool)
    problem, names = pose(statistics.pixels, everywhere, info, materials, settings, guidance, notes)
    library = guidance.library_on(info.bands, notes)
    model = fit_sample(statistics, problem, settings)
    names, matches = library.name(model.solution.endmembers, names, problem.fixed, notes)
    places = statistics.places[list(model.solution.picks)]
    del statistics, problem

    files = LayerFiles(folder, info.shape, info.georeference, file_format)
    totals, squares, solved = np.zeros(materials), 0.0, []
    tiles = workers.map(partial(_solve_tile, source, model), cores)
    for done, ((rows, cols), tile) in enumerate(zip(cores, tiles, strict=True), start=1):
        named = {"abundances": tile.maps, "residual": tile.residual, "brightness": tile.brightness}
        files.write((Layer.of(*each, names) for each in named.items()), rows.start, cols.start)
        totals += np.nansum(tile.maps, axis=(1, 2), dtype=np.float64)
        squares += float(np.nansum(np.square(tile.residual, dtype=np.float64)))
        solved += [tile.solution] if tile.solution else []
        if progress:
            objective = sum(each.objective[-1] for each in solved)
            progress(Step(done, len(cores), objective, model.solution.endmembers))

    solution = _merged(model.solution, solved)
    write_spectra(folder / "endmembers.csv", Spectra(solution.endmembers, names, info.bands))
    seconds = time.perf_counter() - began
    outcome = Outcome(
        solution, names, matches, totals / count, places, math.sqrt(squares / count), count, seconds
    )
    tiling = {"side": side, "overlap": OVERLAP, "count": len(cores)}
    return {**record_of(outcome, info, settings, notes), "tiles": tiling}


def _spans(size: int, side: int) -> list[slice]:
    """Cut an axis into even spans of at most `side`."""
    edges = np.linspace(0, size, -(-size // side) + 1).round().astype(int).tolist()
    return [slice(low, high) for low, high in pairwise(edges)]


def _solve_tile(source: CubeSource, model: SceneModel, core: tuple[slice, slice]) -> _Tile:
    """Solve a tile with a margin of its neighbours' pixels, and keep its core."""
    rows, cols = (
        slice(max(span.start - OVERLAP, 0), min(span.stop + OVERLAP, size))
        for span, size in zip(core, source.info.shape, strict=True)
    )
    planes, valid = source.read(rows, cols)
    pixels, endmembers = planes.reshape(len(planes), -1), model.solution.endmembers
    inliers = (
        valid & ~model.outlier_test.flags(pixels).reshape(valid.shape)
        if model.outlier_test
        else valid
    )
    estimate, solution = model.estimate, None
    if estimate and inliers.any():
        scores = estimate.subspace.scores(pixels)
        solution = solve_from_estimate(
            estimate, model.settings, scores, inliers, endmembers.shape[1]
        )
        abundances, solution = solution.abundances, replace(solution, abundances=np.empty(0))
    else:
        abundances = fcls(endmembers, pixels)
    residual, brightness = residual_and_brightness(
        pixels, endmembers, abundances, bool(estimate and estimate.free)
    )
    layers = np.where(
        valid, np.vstack([abundances, residual, brightness]).reshape(-1, *valid.shape), np.nan
    )
    down, across = (
        slice(s.start - w.start, s.stop - w.start) for s, w in zip(core, (rows, cols), strict=True)
    )
    return _Tile(
        layers[:-2, down, across], layers[-2, down, across], layers[-1, down, across], solution
    )


def _merged(scene: Solution, tiles: Sequence[Solution]) -> Solution:
    """Describe all tiles as one solve: their summed objective, and each setting at its largest."""
    if not tiles:
        return scene
    longest = max(len(tile.objective) for tile in tiles)
    histories = [
        np.pad(tile.objective, (0, longest - len(tile.objective)), "edge") for tile in tiles
    ]
    largest = {name: max(tile.settings[name] for tile in tiles) for name in tiles[0].settings}
    return replace(
        scene,
        objective=tuple(np.sum(histories, axis=0).tolist()),
        stopped="max-iter" if any(tile.stopped == "max-iter" for tile in tiles) else "converged",
        settings={**scene.settings, **largest},
        details={**tiles[0].details, **scene.details},
    )
