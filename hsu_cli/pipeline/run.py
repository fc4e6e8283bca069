"""The one path of every run: scan, get a model, map, and hand each tile to a writer."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hsu_cli.base.errors import HsuError
from hsu_cli.base.layers import DOMINANT, Layer
from hsu_cli.base.notes import Note, announce, notes_record
from hsu_cli.base.parallel import map_in_threads
from hsu_cli.base.progress import Progress, Step
from hsu_cli.io.cube.checksums import checksums
from hsu_cli.io.cube.cube import CubeInfo
from hsu_cli.io.cube.source import CubeInput, no_valid_pixels_error
from hsu_cli.io.geo.areas import AreaTotals
from hsu_cli.methods.model import Fit
from hsu_cli.methods.patches import MisfitLimits, UnexplainedPixels
from hsu_cli.pipeline.job import Job
from hsu_cli.pipeline.mapping import Tile, Totals, map_tile
from hsu_cli.pipeline.orthorectify import orthorectifying
from hsu_cli.pipeline.patches import misfit_limits, patch_notes
from hsu_cli.pipeline.record import inputs_record, solve_record
from hsu_cli.pipeline.recorded import RecordedCube
from hsu_cli.pipeline.result import Result
from hsu_cli.pipeline.scan.budget import Plan, plan_for, revise_plan, summing_plan
from hsu_cli.pipeline.scan.scan import readable_by_window, scan
from hsu_cli.pipeline.scan.scene import Scene, unused_bands_reason
from hsu_cli.pipeline.spots import spot_records
from hsu_cli.pipeline.warnings import meaning_notes
from hsu_cli.report.overview import PreviewBuilder
from hsu_cli.report.pixel_spectra import PixelSampling
from hsu_cli.report.spot_cards import card_places
from hsu_cli.results.schema import recorded_spots
from hsu_cli.runtime.memory import release_freed_memory
from hsu_cli.runtime.threads import compute_threads
from hsu_cli.runtime.workers import Workers


@dataclass(frozen=True, kw_only=True)
class RunOptions:
    """Where and how a job is run. What is computed for a cube is up to its `Request`.

    Attributes:
        output: The folder to write. Without one, the result is returned in memory.
        resume: Whether a scene that is already done is skipped.
        shared_endmembers: Whether one set of endmembers is fitted to all the scenes of a batch.
        in_batch: Whether the output is a scene's folder within a batch's.
        command: The command line, for the record.
        review: Returns warnings about the finished maps, given their folder, for its record.
    """

    output: Path | None = None
    overwrite: bool = False
    resume: bool = False
    shared_endmembers: bool = False
    in_batch: bool = False
    command: str | None = None
    workers: Workers = field(default_factory=Workers)
    progress: Progress | None = None
    review: Callable[[Path], list[Note]] | None = None

    @property
    def may_replace(self) -> bool:
        """Whether earlier output may be replaced."""
        return self.overwrite or self.resume


class Outcome(NamedTuple):
    """What a run leaves besides its maps.

    Attributes:
        record: The content of `run.json`.
        notes: The notices and warnings, of which the record has only the text and the codes.
    """

    fit: Fit
    record: dict[str, Any]
    notes: list[Note]


class _Mapped(NamedTuple):
    """What is known once the last tile is written.

    Attributes:
        layers: The names of each layer's bands.
        inputs: The record of the cube and of the other files that were read.
        spots: The record of the pixels to label.
        seconds: How long the tiles took.
    """

    fit: Fit
    totals: Totals
    layers: dict[str, list[str]]
    info: CubeInfo
    plan: Plan
    inputs: dict[str, Any]
    spots: list[dict[str, Any]]
    seconds: float


@compute_threads()
def run(
    cube: CubeInput | RecordedCube,
    job: Job,
    write: Callable[[Tile], None],
    options: RunOptions,
    scratch: Path | None = None,
    overview: PreviewBuilder | None = None,
) -> Outcome:
    """Map a cube, handing each tile to `write`. The paths in the record are absolute.

    Temporary files go under `scratch`. An `overview` gathers what a report shows.
    """
    areas = AreaTotals(cube.info.map_grid, cube.info.map_shape)
    finish = partial(_finish_tile, overview, areas, write)
    if isinstance(cube, RecordedCube):
        mapped = _sum_maps(cube, job, finish, options, overview)
    else:
        mapped = _solve_maps(cube, job, finish, options, scratch, overview)
    fit, totals, layers, info, plan, inputs, spots, seconds = mapped
    totals = replace(totals, areas=areas.square_metres)
    if job.summed:
        totals = job.summed.totals(totals)

    remarks = [*meaning_notes(fit, totals), *job.remarks(fit, totals)]
    if not job.summed:
        remarks += patch_notes(totals.patches)
    lasting = []
    if earlier := job.lasting_warnings:
        lasting = earlier.notes(fit, totals, inputs, info.notes, [*fit.notes, *remarks])
    announce([*lasting, *remarks])
    notes = [*info.notes, *lasting, *fit.notes, *remarks]
    record = {
        "command": options.command,
        "request": job.request.with_paths(Path.absolute).as_record(),
        "input": inputs,
        **solve_record(fit, totals, info, job.request, plan),
        "layers": {**layers, DOMINANT: [DOMINANT]},
        **({"spots": spots} if spots else {}),
        **notes_record(notes),
        "seconds": fit.seconds + seconds,
        **fit.record,
    }
    model = replace(fit.model, misfit=totals.misfit) if fit.model.misfit is None else fit.model
    # The report's budget does not include the fit's own maps.
    return Outcome(replace(fit, model=model, unmixed=None), record, notes)


def _solve_maps(
    cube: CubeInput,
    job: Job,
    finish: Callable[[Fit, Tile], None],
    options: RunOptions,
    scratch: Path | None,
    overview: PreviewBuilder | None,
) -> _Mapped:
    """Scan a cube, get its model, and solve every tile."""
    request = job.request
    if job.model_bands is not None:
        cube = cube.with_model_bands(job.model_bands)
    plan = plan_for(cube, request, job.material_count, job.spectra)
    with readable_by_window(cube, plan, scratch) as readable:
        scene = scan(readable, plan)
        if not job.material_count:
            scene = replace(scene, replan=cache(partial(revise_plan, plan, cube, request)))
        scan_notes = scene.info.notes
        if not cube.loaded:
            announce(scan_notes)

        fit = job.fit(scene, None if plan.tile else options.progress)
        limits = misfit_limits(scene, fit.model)
        spots = _source_spots(job) or spot_records(scene, fit, request.settings.seed)
        scene = scene.for_mapping(fit.materials.bands, unused_bands_reason(request))
        if overview:
            overview.spots.begin(card_places({**fit.record, "spots": spots}), scene.info)
        # The tiles' budget includes neither the sample nor what the fit freed.
        release_freed_memory()
        announce([*scene.info.notes[len(scan_notes) :], *fit.notes])

        began = time.perf_counter()
        plan = scene.plan_for(len(fit.materials.groups))
        summed = job.summed

        def write(tile: Tile) -> None:
            finish(fit, summed.replace_layers(tile) if summed else tile)

        with orthorectifying(scene.info, write, scratch) as writer:
            totals, layers = _map_and_write(
                scene, fit, limits, request.settings.amounts, plan, writer, options, overview
            )
    seconds = time.perf_counter() - began
    info = scene.info_with_count(totals.pixels + totals.featureless)
    announce(info.notes[len(scene.info.notes) :])
    inputs = inputs_record(info, {**scene.checksums(), **checksums(job.given.files)})
    return _Mapped(fit, totals, layers, info, plan, inputs, spots, seconds)


def _sum_maps(
    cube: RecordedCube,
    job: Job,
    finish: Callable[[Fit, Tile], None],
    options: RunOptions,
    overview: PreviewBuilder | None,
) -> _Mapped:
    """Make every tile from an earlier result's maps. Nothing is read of the cube, or solved."""
    assert job.summed
    began = time.perf_counter()
    spectra = cube.fit.materials.spectra
    plan = summing_plan(job.summed.layout, job.request)
    announce(cube.fit.notes)
    if overview:
        overview.begin_without_cube(cube.info, len(spectra.names), cube.page)
        if cube.page:
            overview.spots.copy_from(cube.source)
    windows = plan.windows(job.summed.layout)
    tiles = map_in_threads(partial(job.summed.read_tile, spectra.names), windows, plan.threads)
    for done, tile in enumerate(tiles, start=1):
        finish(cube.fit, tile)
        if options.progress:
            options.progress(Step(done, len(windows), np.nan, spectra.values))
    layers = {layer.name: list(layer.bands) for layer in tile.layers}
    # `SummedMaps.totals` fills these in. The source's tiles, and not these, shaped the maps.
    totals = Totals(1, np.empty(0), 0.0, 0.0)
    seconds = time.perf_counter() - began
    whole = Plan(plan.budget)
    spots = _source_spots(job)
    return _Mapped(cube.fit, totals, layers, cube.info, whole, cube.inputs, spots, seconds)


def _source_spots(job: Job) -> list[dict[str, Any]]:
    """Return the spots of the result whose maps a job only adds up, since those still hold."""
    return recorded_spots(job.summed.source.record) if job.summed else []


def run_in_memory(cube: CubeInput | RecordedCube, job: Job, options: RunOptions) -> Result:
    """Map a cube, and put its tiles together."""
    layers: dict[str, Layer] = {}

    def write(tile: Tile) -> None:
        for part in tile.layers:
            if part.name not in layers:
                image = np.empty((len(part.bands), *cube.info.map_shape), np.float32)
                layers[part.name] = replace(part, values=image, original=None)
            layers[part.name].values[:, tile.window[0], tile.window[1]] = part.values

    job = replace(job, request=replace(job.request, report=False))
    fit, record, _ = run(cube, job, write, options)
    result = Result.of_layers(fit.materials.spectra, layers.values(), cube.info.map_grid, record)
    return replace(result, model=fit.model)


def _map_and_write(
    scene: Scene,
    fit: Fit,
    limits: MisfitLimits | None,
    with_amounts: bool,
    plan: Plan,
    write: Callable[[Tile], None],
    options: RunOptions,
    overview: PreviewBuilder | None,
) -> tuple[Totals, dict[str, list[str]]]:
    """Map and write every tile. Return their totals, and the names of each layer's bands."""
    tile_count = len(plan.windows(scene.info.layout))
    endmembers = fit.materials.spectra.values
    sampling = overview.begin(scene.info, scene.pixels, endmembers.shape[1]) if overview else None
    totals = []
    unexplained = []
    tiles = _map_tiles(scene, fit, limits, with_amounts, plan, sampling, options)
    for done, tile in enumerate(tiles, start=1):
        if overview and tile.spectra:
            overview.add_spectra(*tile.spectra)
            overview.spots.add_tile(tile.window, tile.colours, tile.spot_spectra)
        write(tile)
        if tile.totals:
            totals.append(tile.totals)
        if tile.unexplained:
            unexplained.append(tile.unexplained)
        if options.progress and plan.tile:
            options.progress(Step(done, tile_count, np.nan, endmembers))
    if not totals:
        raise no_valid_pixels_error(scene.info.name)
    if not any(total.pixels for total in totals):
        raise HsuError(
            f"{scene.info.name} has no absorption above its noise in --continuum, or none that "
            "these materials explain. Try another range, or other spectra.",
            code="no-absorption",
        )
    patches = None
    if limits:
        patches = UnexplainedPixels.from_tiles(unexplained).patches(scene.info.origin)
    layers = {layer.name: list(layer.bands) for layer in tile.layers}
    return replace(Totals.from_tiles(totals), patches=patches), layers


def _map_tiles(
    scene: Scene,
    fit: Fit,
    limits: MisfitLimits | None,
    with_amounts: bool,
    plan: Plan,
    sampling: PixelSampling | None,
    options: RunOptions,
) -> Iterator[Tile]:
    """Map the tiles in order: here, in threads, or on workers."""
    windows = plan.windows(scene.info.layout)
    map_window = partial(map_tile, scene, fit.model, sampling, limits, with_amounts)
    if plan.tile is None:
        return iter([map_window(windows[0], fit.unmixed, options.progress)])
    rows, cols = plan.tile
    announce([Note(f"Working in {len(windows)} tiles of up to {rows} x {cols} pixels.")])
    if options.workers.remote and scene.is_shareable:
        return options.workers.map(map_window, windows)
    return map_in_threads(map_window, windows, plan.threads)


def _finish_tile(
    overview: PreviewBuilder | None,
    areas: AreaTotals,
    write: Callable[[Tile], None],
    fit: Fit,
    tile: Tile,
) -> None:
    """Write a tile of the maps' grid, with the layer of its dominant materials."""
    if overview:
        overview.add_maps(tile.window, tile.layers, tile.colours)
    areas.add(tile.window, tile.layers[0].values)
    dominant = Layer.dominant(tile.layers[0].values, fit.materials.names, fit.colours)
    write(replace(tile, layers=(*tile.layers, dominant)))
