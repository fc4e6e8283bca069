"""One set of endmembers for all the scenes of a batch."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import reduce
from pathlib import Path

import numpy as np

from hsu_cli.base.errors import HsuError
from hsu_cli.base.notes import Note, number_ranges
from hsu_cli.base.spectra import Spectra
from hsu_cli.io.cube.source import CubeFile
from hsu_cli.io.geo.places import Features
from hsu_cli.methods.materials import Materials
from hsu_cli.options.request import Request
from hsu_cli.pipeline.fit.fit import provenance
from hsu_cli.pipeline.given import GivenSpectra
from hsu_cli.pipeline.job import Job
from hsu_cli.pipeline.jobs.apply import Applying
from hsu_cli.pipeline.mapping import Totals
from hsu_cli.pipeline.scan.budget import sampling_plan
from hsu_cli.pipeline.scan.marks import Marked, marked_spectra
from hsu_cli.pipeline.scan.sample import side_by_side
from hsu_cli.pipeline.scan.scan import by_window, scan
from hsu_cli.pipeline.scan.scene import Scene, covered_by
from hsu_cli.results.model_file import model_digest
from hsu_cli.runtime.threads import computing


@computing()
def share_endmembers(
    paths: Sequence[Path], job: Job, table: Path
) -> tuple[Spectra, Job, list[Note]]:
    """Return the endmembers for the `table`, the job that maps a scene with them, and the notes."""
    request, settings = job.request, job.request.settings
    if not (settings.algorithm.holds_spectra and settings.algorithm.tileable):
        raise HsuError(
            "--shared-endmembers needs a GradPAPA method with --preset auto, or --classes."
        )
    scene = _pooled(paths, request, job.given.places)
    # A place in the common sample names no scene. Each scene's own run says what is unexplained.
    fitted = replace(job.fitted(scene, None), unexplained=None)
    settings = fitted.settings or settings
    model, told = fitted.fit.model, len(scene.info.notes)
    scene = scene.on(model.materials.bands)
    info, sample = scene.info, scene.sample()
    unmixed = model.transform(sample.pixels, sample.valid)
    totals = Totals.of(unmixed, model.layers(unmixed, sample.pixels), sample.valid.ravel())
    notes = [*info.notes[told:], *fitted.notes, *job.remarks(fitted, totals)]
    spectra = _to_share(model.materials, request.has_classes)
    dropped = np.setdiff1d(np.arange(info.bands.total or 0) + 1, info.bands.numbers)
    each = replace(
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
        settings=replace(settings, brightness="free" if model.free else "fixed")
        if "brightness" in settings.algorithm.options
        else settings,
        options=replace(request.options, drop_bands=number_ranges(dropped.tolist()) or None),
    )
    fit = replace(fitted.fit, model=replace(model, misfit=totals.misfit), unmixed=None)
    origin = {"source": {"path": None, "model_sha256": model_digest(fit.model)}}
    origin |= provenance(fitted.record)
    done = replace(fitted, fit=fit, held=len(totals.covers), notes=(), seconds=0.0, record=origin)
    applying = Applying(each, GivenSpectra(), done, "the whole batch", job.inputs)
    return spectra, applying, [replace(n, text=f"Shared endmembers: {n.text}") for n in notes]


def _to_share(materials: Materials, classes: bool) -> Spectra:
    """Return the endmembers, or every spectrum of each class, named by its class and a number."""
    if not classes:
        return materials.spectra
    labels = enumerate(materials.bundles.labels, start=1)
    names = tuple(f"{materials.names[label]} {number}" for number, label in labels)
    return replace(materials.spectra, values=materials.bundles.spectra, names=names)


def _pooled(paths: Sequence[Path], request: Request, places: Features | None) -> Scene:
    """Draw from each scene in proportion to its size, on the bands that all of them have.

    Each of the `places` gives spectra from every scene that it lies in.
    """
    sizes = {}
    for path in paths:
        with suppress(HsuError, OSError):
            sizes[path] = math.prod(CubeFile.open(path, request.options).raster.shape[1:])
    scenes, errors = [], []
    for path in sizes or paths[:1]:
        file = CubeFile.open(path, request.options)
        plan, portion = sampling_plan(file, request.memory), sizes[path] / sum(sizes.values())
        try:
            with by_window(file, plan) as readable:
                statistics = scan(readable, plan, portion=portion, hashed=False)
                marked = places and marked_spectra(places, statistics.source, plan)
            scenes.append((statistics.source.info, statistics.sample(), marked))
        except (HsuError, OSError) as error:  # It fails again, and is named, in its own turn.
            errors.append(error)
    if not scenes:
        raise errors[0]
    first = scenes[0][0]
    for info, _, _ in scenes:
        if not info.bands.same_sensor(first.bands):
            raise HsuError(
                f"{info.name} and {first.name} differ in their bands, so cannot share endmembers."
            )
    common = reduce(np.intersect1d, (info.bands.numbers for info, _, _ in scenes))
    bands = first.bands.take(np.flatnonzero(np.isin(first.bands.numbers, common)))
    parts, marks = [], []
    for info, own, marked in scenes:
        kept, used = covered_by(bands, info), own.valid.ravel()
        parts.append((own.pixels[np.ix_(kept, used)], own.places[:, used]))
        marks += [marked.keeping(kept)] if marked else []
    sample = side_by_side(parts)

    def all_marked(_: Features) -> Marked:
        values, owners = np.hstack([m.values for m in marks]), np.hstack([m.owners for m in marks])
        return Marked(values, owners, marks[0].notes)

    return Scene(replace(first, bands=bands), lambda: sample, lambda _: sample, all_marked)
