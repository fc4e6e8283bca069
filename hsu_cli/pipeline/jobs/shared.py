"""One set of endmembers for all the scenes of a batch."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import reduce
from pathlib import Path

import numpy as np

from hsu_cli.base.errors import HsuError
from hsu_cli.base.notes import Note, number_ranges
from hsu_cli.base.spectra import Bands, Spectra
from hsu_cli.io.cube.cube import CubeInfo
from hsu_cli.io.cube.source import CubeInput
from hsu_cli.io.geo.places import Places
from hsu_cli.methods.materials import Materials
from hsu_cli.options.request import Request
from hsu_cli.pipeline.given import GivenSpectra
from hsu_cli.pipeline.job import Job
from hsu_cli.pipeline.jobs.apply import ApplyJob
from hsu_cli.pipeline.mapping import Totals
from hsu_cli.pipeline.record import provenance
from hsu_cli.pipeline.scan.budget import sampling_plan
from hsu_cli.pipeline.scan.marks import MarkedPixels
from hsu_cli.pipeline.scan.sample import side_by_side
from hsu_cli.pipeline.scan.scan import readable_by_window, scan
from hsu_cli.pipeline.scan.scene import Scene, covered_by
from hsu_cli.results.model_file import model_digest
from hsu_cli.runtime.threads import compute_threads


@compute_threads()
def share_endmembers(
    paths: Sequence[Path], job: Job, table: Path
) -> tuple[Spectra, Job, list[Note]]:
    """Return the endmembers for the `table`, the job that maps a scene with them, and the notes."""
    request = job.request
    settings = request.settings
    if not (settings.algorithm.can_fix_spectra and settings.algorithm.tileable):
        raise HsuError(
            "--shared-endmembers needs a GradPAPA method with --preset auto, or --classes."
        )
    scene = _pool_scenes(paths, request, job.given.places)
    # A place in the common sample names no scene. Each scene's own run says what is unexplained.
    fit = replace(job.fit(scene, None), unexplained_area=None)
    settings = fit.settings_used or settings
    model = fit.model
    earlier_note_count = len(scene.info.notes)
    scene = scene.on_bands(model.materials.bands)
    info = scene.info
    sample = scene.sample()
    unmixed = model.transform(sample.pixels, sample.valid)
    totals = Totals.from_unmixed(
        unmixed, model.layers(unmixed, sample.pixels), sample.valid.ravel()
    )
    notes = [*info.notes[earlier_note_count:], *fit.notes, *job.remarks(fit, totals)]
    notes = [replace(note, text=f"Shared endmembers: {note.text}") for note in notes]
    spectra = _spectra_for_table(model.materials, request.has_classes)
    dropped = np.setdiff1d(np.arange(info.bands.total or 0) + 1, info.bands.numbers)
    if "brightness" in settings.algorithm.options:
        settings = replace(settings, brightness="free" if model.free_brightness else "fixed")
    scene_request = replace(
        request,
        materials=len(model.materials.names),
        start=None,
        endmembers=table,
        shared_spectra=replace(spectra, source=table.name).as_record(),
        samples=None,
        cover=False,
        select=None,
        classes="name" if request.has_classes else None,
        spectra_scale=None,
        settings=settings,
        options=replace(request.options, drop_bands=number_ranges(dropped.tolist()) or None),
    )
    model = replace(model, misfit=totals.misfit)
    origin = {"source": {"path": None, "model_sha256": model_digest(model)}}
    shared_fit = replace(
        fit,
        model=model,
        unmixed=None,
        known_count=len(totals.covers),
        notes=notes,
        seconds=0.0,
        record=origin | provenance(fit.record),
    )
    scene_job = ApplyJob(scene_request, GivenSpectra(), shared_fit, "the whole batch", job.inputs)
    return spectra, scene_job, notes


def _spectra_for_table(materials: Materials, has_classes: bool) -> Spectra:
    """Return the endmembers, or every spectrum of each class, named by its class and a number."""
    if not has_classes:
        return materials.spectra
    labels = enumerate(materials.bundles.labels, start=1)
    names = tuple(f"{materials.names[label]} {number}" for number, label in labels)
    return replace(materials.spectra, values=materials.bundles.spectra, names=names)


@dataclass(frozen=True, kw_only=True)
class _PooledScene(Scene):
    """Several cubes as one scene to fit to: the first, with a sample that is drawn from them all.

    Attributes:
        marks: What each cube holds at the request's places, on its own bands.
    """

    marks: Sequence[tuple[CubeInfo, MarkedPixels]]

    def read_marked_pixels(self, places: Places) -> MarkedPixels:
        parts = [
            marked.keep_bands(covered_by(self.info.bands, info)) for info, marked in self.marks
        ]
        values = np.hstack([part.values for part in parts])
        return MarkedPixels(
            values, np.hstack([part.place_indices for part in parts]), parts[0].notes
        )


def _pool_scenes(paths: Sequence[Path], request: Request, places: Places | None) -> Scene:
    """Draw from each scene in proportion to its size, on the bands that all of them have.

    Each of the `places` gives spectra from every scene that it lies in.
    """
    sizes = {}
    for path in paths:
        with suppress(HsuError, OSError):
            sizes[path] = math.prod(CubeInput.open(path, request.options).info.shape)
    first: Scene | None = None
    samples = []
    marks = []
    errors = []
    for path in sizes or paths[:1]:
        cube = CubeInput.open(path, request.options)
        plan = sampling_plan(cube, request.memory)
        portion = sizes[path] / sum(sizes.values())
        try:
            with readable_by_window(cube, plan) as readable:
                scene = scan(readable, plan, portion=portion, hashed=False)
                if places:
                    marks.append((scene.info, scene.read_marked_pixels(places)))
            samples.append((scene.info, scene.sample()))
            first = first or scene  # The others are let go, since each may hold a cloud mask.
        except (HsuError, OSError) as error:  # The batch reports it when it maps that scene.
            errors.append(error)
    if first is None:
        raise errors[0]
    bands = _common_bands([info for info, _ in samples])
    parts = []
    for info, sample in samples:
        valid = sample.valid.ravel()
        pixels = sample.pixels[np.ix_(covered_by(bands, info), valid)]
        parts.append((pixels, sample.places[:, valid]))
    pooled = side_by_side(parts)
    return _PooledScene(
        info=replace(first.info, bands=bands),
        reader=first.reader,
        plan=first.plan,
        sample=lambda: pooled,
        checksums=dict,
        marks=marks,
    )


def _common_bands(cubes: Sequence[CubeInfo]) -> Bands:
    """Return the bands that all the cubes have. Refuse cubes from different sensors."""
    first = cubes[0]
    for info in cubes:
        if not info.bands.same_sensor(first.bands):
            raise HsuError(
                f"{info.name} and {first.name} differ in their bands, "
                "so they cannot share endmembers."
            )
    numbers = reduce(np.intersect1d, (info.bands.numbers for info in cubes))
    return first.bands.take(np.flatnonzero(np.isin(first.bands.numbers, numbers)))
