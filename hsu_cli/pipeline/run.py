"""The one path of every run: scan, fit, map, and hand each tile to a writer."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from hsu_cli.base.layers import Layer
from hsu_cli.base.notes import Note, announce
from hsu_cli.base.parallel import ordered
from hsu_cli.base.progress import Progress, Step
from hsu_cli.io.checksums import checksums
from hsu_cli.io.cube import Cube, CubeInfo
from hsu_cli.io.cube_file import CubeFile, CubeSource, with_pixel_count
from hsu_cli.io.results.result import Result
from hsu_cli.options.request import Request
from hsu_cli.pipeline.diagnostics import count_notes
from hsu_cli.pipeline.fit import SceneModel, count_sample, fit
from hsu_cli.pipeline.given import GivenSpectra
from hsu_cli.pipeline.known import UNCOVERED, on_common_bands
from hsu_cli.pipeline.lookup import orthorectifying
from hsu_cli.pipeline.mapping import Tile, map_tile, merged
from hsu_cli.pipeline.marks import with_marked
from hsu_cli.pipeline.plan import Plan, plan_for, replanned
from hsu_cli.pipeline.record import Outcome, inputs_record, record_of
from hsu_cli.pipeline.sample import whole_sample
from hsu_cli.pipeline.scan import by_window, scan
from hsu_cli.runtime.threads import computing
from hsu_cli.runtime.workers import Workers


@dataclass(frozen=True, kw_only=True)
class Context:
    """What surrounds a run, and changes no result.

    `notes` were made before it began and belong in its record. `scratch` is for temporary files.
    """

    command: str | None = None
    workers: Workers = field(default_factory=Workers)
    progress: Progress | None = None
    notes: Sequence[Note] = ()
    scratch: Path | None = None


@computing()
def run(
    cube: Cube | CubeFile,
    request: Request,
    guidance: GivenSpectra,
    write: Callable[[CubeInfo, Tile], None],
    context: Context,
) -> tuple[SceneModel, dict[str, Any]]:
    """Unmix a cube, and return its model and its record, in which paths are absolute."""
    materials, count, notes = guidance.materials(request.materials), None, list(context.notes)
    plan = plan_for(cube, request, materials, guidance)
    with by_window(cube, plan, context.scratch) as readable:
        statistics = scan(readable, plan)
        told = len(statistics.source.info.notes)
        announce(statistics.source.info.notes if isinstance(cube, CubeFile) else ())
        guidance = with_marked(guidance, statistics.source, plan)
        guidance, covered = on_common_bands(guidance, statistics.source.info.bands)
        statistics = statistics.keeping(covered, UNCOVERED)
        source, sums = statistics.source, statistics.checksums
        announce([*source.info.notes[told:], *guidance.advice])
        materials, notes = guidance.materials(request.materials), notes + guidance.advice
        if materials is None:
            count = count_sample(statistics.sample(), source.info)
            announce(count_notes(count))
            notes += count_notes(count)
            materials = max(count.materials, guidance.materials(None) or 0 if guidance.known else 0)
            plan = replanned(plan, cube, request, materials)
        if plan.tile is None and isinstance(source, Cube):
            sample, progress = whole_sample(source), context.progress
        else:  # A rank is then each tile's, so it says nothing of the sample.
            sample, progress = replace(statistics.sample(), whole=False), None
        model = fit(sample, source.info, materials, request.settings, guidance, progress)
        del statistics, sample  # The tiles' budget does not include them.
        with orthorectifying(source.info, partial(write, source.info), context.scratch) as writer:
            outcome = _map(source, model, plan, writer, context)
    info = source.info
    if isinstance(source, CubeSource):  # Only now is it known how many pixels have no gaps.
        info = with_pixel_count(info, outcome.pixels)
        announce(info.notes[len(source.info.notes) :])
    record = record_of(outcome, model, info, request.settings, notes)
    asked = request.with_paths(Path.absolute).as_record()
    inputs = inputs_record(info, {**sums(), **checksums(guidance.files)})
    record = {"command": context.command, "request": asked, "input": inputs, **record}
    if count:
        record["count"] = {**vars(count), "plausible": count.plausible}
    if plan.tile:
        tiles = {"side": max(plan.tile), "overlap": 0, "count": len(plan.windows(info.layout))}
        record["tiles"] = {**tiles, "shape": list(plan.tile)}
    return model, record


def run_in_memory(cube: Cube | CubeFile, request: Request, context: Context) -> Result:
    """Unmix a cube, and put its tiles together."""
    layers: dict[str, Layer] = {}
    where = None

    def write(info: CubeInfo, tile: Tile) -> None:
        nonlocal where
        where = info.map_grid
        for part in tile.layers:
            if part.name not in layers:
                image = np.empty((len(part.bands), *info.map_shape), np.float32)
                layers[part.name] = replace(part, values=image)
            layers[part.name].values[:, tile.window[0], tile.window[1]] = part.values

    request = replace(request, report=False)
    model, record = run(cube, request, GivenSpectra.of(request), write, context)
    return Result.of_layers(model.spectra, layers.values(), where, record)


def _map(
    source: Cube | CubeSource,
    model: SceneModel,
    plan: Plan,
    write: Callable[[Tile], None],
    context: Context,
) -> Outcome:
    """Map and write every tile, and sum them up."""
    began, total = time.perf_counter(), len(plan.windows(source.info.layout))
    covers, squares, pixels = np.zeros(len(model.spectra.names)), 0.0, 0
    solutions, objective = [], 0.0
    for done, tile in enumerate(_tiles(source, model, plan, context.workers), start=1):
        write(tile)
        covers, squares, pixels = (
            covers + tile.covers,
            squares + tile.squares,
            pixels + tile.pixels,
        )
        if tile.solution:
            solutions.append(tile.solution)
            objective += sum(tile.solution.objective[-1:])
        if context.progress and plan.tile:
            context.progress(Step(done, total, objective, model.spectra.values))
    solution, seconds = model.solution, model.seconds
    if plan.tile:
        solution, seconds = merged(solution, solutions), seconds + time.perf_counter() - began
    layers = {layer.name: list(layer.bands) for layer in tile.layers}
    return Outcome(solution, layers, covers / pixels, math.sqrt(squares / pixels), pixels, seconds)


def _tiles(
    source: Cube | CubeSource, model: SceneModel, plan: Plan, workers: Workers
) -> Iterator[Tile]:
    windows = plan.windows(source.info.layout)
    if plan.tile is None:
        return iter([map_tile(source, model, windows[0], model.solution)])
    announce(
        [Note("Working in {} tiles of up to {} x {} pixels.".format(len(windows), *plan.tile))]
    )
    work = partial(map_tile, source, model.without_maps())
    if workers.remote and isinstance(source, CubeSource):
        return workers.map(work, windows)
    return ordered(work, windows, plan.threads)
