"""The one path of every run: scan, get a model, map, and hand each tile to a writer."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from hsu_cli.base.errors import HsuError
from hsu_cli.base.layers import DOMINANT, Layer
from hsu_cli.base.notes import Note, announce, as_record
from hsu_cli.base.parallel import ordered
from hsu_cli.base.progress import Progress, Step
from hsu_cli.io.cube.checksums import checksums
from hsu_cli.io.cube.cube import CubeInfo
from hsu_cli.io.cube.source import CubeInput, nothing_valid
from hsu_cli.methods.model import Fit
from hsu_cli.pipeline.job import Job
from hsu_cli.pipeline.mapping import Tile, Totals, map_tile
from hsu_cli.pipeline.orthorectify import orthorectifying
from hsu_cli.pipeline.record import inputs_record, solve_record
from hsu_cli.pipeline.result import Result
from hsu_cli.pipeline.scan.budget import Plan, plan_for, replanned
from hsu_cli.pipeline.scan.scan import by_window, scan
from hsu_cli.pipeline.scan.scene import Scene, why_unused
from hsu_cli.pipeline.warnings import meaning
from hsu_cli.report.overview import Overview
from hsu_cli.report.pixel_spectra import Sampling
from hsu_cli.runtime.memory import give_back
from hsu_cli.runtime.threads import computing
from hsu_cli.runtime.workers import Workers


@dataclass(frozen=True, kw_only=True)
class Context:
    """What surrounds a run, and changes no result.

    `notes` were made before it began and belong in its record. `scratch` is for temporary files.
    An `overview` gathers what a report shows.
    """

    command: str | None = None
    workers: Workers = field(default_factory=Workers)
    progress: Progress | None = None
    notes: Sequence[Note] = ()
    scratch: Path | None = None
    overview: Overview | None = None


@computing()
def run(
    cube: CubeInput, job: Job, write: Callable[[CubeInfo, Tile], None], context: Context
) -> tuple[Fit, dict[str, Any]]:
    """Map a cube, and return its model and its record, in which paths are absolute."""
    request = job.request
    plan = plan_for(cube, request, job.materials, job.spectra)
    with by_window(cube, plan, context.scratch) as readable:
        scene = scan(readable, plan)
        if not job.materials:
            scene = replace(scene, replan=cache(partial(replanned, plan, cube, request)))
        scan_notes = scene.info.notes
        if not cube.loaded:
            announce(scan_notes)
        fit = job.fit(scene, None if plan.tile else context.progress)
        scene = scene.for_mapping(fit.materials.bands, why_unused(request))
        give_back()  # The tiles' budget includes neither the sample nor what the fit freed.
        announce([*scene.info.notes[len(scan_notes) :], *fit.notes])
        plan = scene.plan_for(len(fit.materials.groups))
        began = time.perf_counter()
        summed = job.summed
        spectra = fit.materials.spectra

        def deliver(tile: Tile) -> None:
            tile = summed.over(tile) if summed else tile
            if context.overview:
                context.overview.add_maps(tile.window, tile.layers, tile.colours)
            dominant = Layer.dominant(tile.layers[0].values, spectra)
            write(scene.info, replace(tile, layers=(*tile.layers, dominant)))

        with orthorectifying(scene.info, deliver, context.scratch) as writer:
            totals, layers = _map(scene, fit, plan, writer, context)
    totals = summed.totals(totals) if summed else totals
    seconds = fit.seconds + time.perf_counter() - began
    info = scene.info_with_count(totals.pixels + totals.featureless)
    remarks = [*meaning(fit, totals), *job.remarks(fit, totals)]
    announce([*info.notes[len(scene.info.notes) :], *remarks])
    record = {
        "command": context.command,
        "request": request.with_paths(Path.absolute).as_record(),
        "input": inputs_record(info, {**scene.checksums(), **checksums(job.given.files)}),
        **solve_record(fit, totals, info, request, plan),
        "layers": {**layers, DOMINANT: [DOMINANT]},
        **as_record([*info.notes, *context.notes, *fit.notes, *remarks]),
        "seconds": seconds,
        **fit.record,
    }
    model = fit.model
    model = replace(model, misfit=totals.misfit) if model.misfit is None else model
    # The report's budget does not include the fit's own maps.
    return replace(fit, model=model, unmixed=None), record


def run_in_memory(cube: CubeInput, job: Job, context: Context) -> Result:
    """Map a cube, and put its tiles together."""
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

    job = replace(job, request=replace(job.request, report=False))
    fit, record = run(cube, job, write, context)
    result = Result.of_layers(fit.materials.spectra, layers.values(), where, record)
    return replace(result, model=fit.model)


def _map(
    scene: Scene,
    fit: Fit,
    plan: Plan,
    write: Callable[[Tile], None],
    context: Context,
) -> tuple[Totals, dict[str, list[str]]]:
    """Map and write every tile. Return their totals, and the names of each layer's bands."""
    count, totals = len(plan.windows(scene.info.layout)), []
    endmembers, overview = fit.materials.spectra.values, context.overview
    sampling = overview.begin(scene.info, scene.pixels, endmembers.shape[1]) if overview else None
    for done, tile in enumerate(_tiles(scene, fit, plan, sampling, context), start=1):
        if overview and tile.spectra:
            overview.add_spectra(*tile.spectra)
        write(tile)
        if tile.totals:
            totals.append(tile.totals)
        if context.progress and plan.tile:
            context.progress(Step(done, count, np.nan, endmembers))
    if not totals:
        raise nothing_valid(scene.info.name)
    if not any(own.pixels for own in totals):
        raise HsuError(f"{scene.info.name} has no absorption above its noise in --continuum.")
    return Totals.joined(totals), {layer.name: list(layer.bands) for layer in tile.layers}


def _tiles(
    scene: Scene,
    fit: Fit,
    plan: Plan,
    sampling: Sampling | None,
    context: Context,
) -> Iterator[Tile]:
    windows = plan.windows(scene.info.layout)
    work = partial(map_tile, scene, fit.model, sampling)
    if plan.tile is None:
        return iter([work(windows[0], fit.unmixed, context.progress)])
    announce(
        [Note("Working in {} tiles of up to {} x {} pixels.".format(len(windows), *plan.tile))]
    )
    if context.workers.remote and scene.is_shareable:
        return context.workers.map(work, windows)
    return ordered(work, windows, plan.threads)
