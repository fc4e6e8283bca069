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
from hsu_cli.io.cube.cube import Cube, CubeInfo
from hsu_cli.io.cube.source import CubeFile, CubeSource, nothing_valid, with_pixel_count
from hsu_cli.pipeline.fit.fit import Fitted
from hsu_cli.pipeline.job import Job
from hsu_cli.pipeline.mapping import Tile, Totals, map_tile
from hsu_cli.pipeline.orthorectify import orthorectifying
from hsu_cli.pipeline.record import inputs_record, solve_record
from hsu_cli.pipeline.result import Result
from hsu_cli.pipeline.scan.budget import Plan, plan_for, replanned
from hsu_cli.pipeline.scan.scan import by_window, scan
from hsu_cli.pipeline.scan.scene import Scene, covered_by, why_unused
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
    cube: Cube | CubeFile, job: Job, write: Callable[[CubeInfo, Tile], None], context: Context
) -> tuple[Fitted, dict[str, Any]]:
    """Map a cube, and return its model and its record, in which paths are absolute."""
    request = job.request
    first = plan_for(cube, request, job.materials, job.spectra)

    @cache
    def plan_with(materials: int) -> Plan:
        return first if job.materials else replanned(first, cube, request, materials)

    with by_window(cube, first, context.scratch) as readable:
        statistics = scan(readable, first)
        source, sums, told = statistics.source, statistics.checksums, statistics.source.info.notes
        announce(told if isinstance(cube, CubeFile) else ())
        progress = None if first.tile else context.progress
        fitted = job.fitted(Scene.of(statistics, first, plan_with), progress)
        del statistics  # The tiles' budget includes neither its sample nor what the fit freed.
        give_back()
        if not (covered := covered_by(fitted.materials.bands, source.info)).all():
            source = source.keeping(covered, why_unused(request))
        announce([*source.info.notes[len(told) :], *fitted.notes])
        plan, began = plan_with(len(fitted.materials.groups)), time.perf_counter()
        summed, spectra = fitted.summed, fitted.materials.spectra

        def deliver(tile: Tile) -> None:
            tile = summed.over(tile) if summed else tile
            if context.overview:
                context.overview.add_maps(tile.window, tile.layers, tile.colours)
            dominant = Layer.dominant(tile.layers[0].values, spectra)
            write(source.info, replace(tile, layers=(*tile.layers, dominant)))

        with orthorectifying(source.info, deliver, context.scratch) as writer:
            totals, layers = _map(source, fitted, plan, writer, context)
    totals = summed.totals(totals) if summed else totals
    seconds, info = fitted.seconds + time.perf_counter() - began, source.info
    if isinstance(source, CubeSource):  # Only now is it known how many pixels have no gaps.
        info = with_pixel_count(info, totals.pixels + totals.featureless)
    remarks = [*meaning(fitted, totals), *job.remarks(fitted, totals)]
    announce([*info.notes[len(source.info.notes) :], *remarks])
    record = {
        "command": context.command,
        "request": request.with_paths(Path.absolute).as_record(),
        "input": inputs_record(info, {**sums(), **checksums(job.given.files)}),
        **solve_record(fitted, totals, info, request, plan),
        "layers": {**layers, DOMINANT: [DOMINANT]},
        **as_record([*info.notes, *context.notes, *fitted.notes, *remarks]),
        "seconds": seconds,
        **fitted.record,
    }
    model = fitted.fit.model
    model = replace(model, misfit=totals.misfit) if model.misfit is None else model
    # The report's budget does not include the fit's own maps.
    return replace(fitted, fit=replace(fitted.fit, model=model, unmixed=None)), record


def run_in_memory(cube: Cube | CubeFile, job: Job, context: Context) -> Result:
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
    fitted, record = run(cube, job, write, context)
    result = Result.of_layers(fitted.materials.spectra, layers.values(), where, record)
    return replace(result, model=fitted.fit.model)


def _map(
    source: Cube | CubeSource,
    fitted: Fitted,
    plan: Plan,
    write: Callable[[Tile], None],
    context: Context,
) -> tuple[Totals, dict[str, list[str]]]:
    """Map and write every tile. Return their totals, and the names of each layer's bands."""
    count, totals = len(plan.windows(source.info.layout)), []
    endmembers, overview = fitted.materials.spectra.values, context.overview
    pixels = int(source.valid.sum()) if isinstance(source, Cube) else source.pixels
    sampling = overview.begin(source.info, pixels, endmembers.shape[1]) if overview else None
    for done, tile in enumerate(_tiles(source, fitted, plan, sampling, context), start=1):
        if overview and tile.spectra:
            overview.add_spectra(*tile.spectra)
        write(tile)
        if tile.totals:
            totals.append(tile.totals)
        if context.progress and plan.tile:
            context.progress(Step(done, count, np.nan, endmembers))
    if not totals:
        raise nothing_valid(source.info.name)
    if not any(own.pixels for own in totals):
        raise HsuError(f"{source.info.name} has no absorption above its noise in --continuum.")
    return Totals.joined(totals), {layer.name: list(layer.bands) for layer in tile.layers}


def _tiles(
    source: Cube | CubeSource,
    fitted: Fitted,
    plan: Plan,
    sampling: Sampling | None,
    context: Context,
) -> Iterator[Tile]:
    windows = plan.windows(source.info.layout)
    work = partial(map_tile, source, fitted.fit.model, sampling)
    if plan.tile is None:
        return iter([work(windows[0], fitted.fit.unmixed, context.progress)])
    announce(
        [Note("Working in {} tiles of up to {} x {} pixels.".format(len(windows), *plan.tile))]
    )
    if context.workers.remote and isinstance(source, CubeSource):
        return context.workers.map(work, windows)
    return ordered(work, windows, plan.threads)
