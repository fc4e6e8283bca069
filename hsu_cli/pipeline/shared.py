"""One set of endmembers for all the scenes of a batch."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import reduce
from pathlib import Path

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.notes import Note, number_ranges
from hsu_cli.base.spectra import Bands, Spectra
from hsu_cli.io.cube import CubeInfo
from hsu_cli.io.cube_file import CubeFile
from hsu_cli.options.request import Request
from hsu_cli.pipeline.diagnostics import count_notes, doubts
from hsu_cli.pipeline.fit import SceneModel, count_sample, fit
from hsu_cli.pipeline.given import GivenSpectra
from hsu_cli.pipeline.known import UNCOVERED, on_common_bands
from hsu_cli.pipeline.marks import marked_spectra
from hsu_cli.pipeline.plan import sampling_plan
from hsu_cli.pipeline.sample import Sample, side_by_side
from hsu_cli.pipeline.scan import by_window, scan
from hsu_cli.runtime.threads import computing


@computing()
def share_endmembers(
    paths: Sequence[Path], request: Request
) -> tuple[Spectra, Request, list[Note]]:
    """Return the endmembers, the request for a scene that holds them, and what there is to say."""
    settings, guidance = request.settings, GivenSpectra.of(request)
    if not (settings.algorithm.holds_spectra and settings.algorithm.tileable):
        raise HsuError(
            "--shared-endmembers needs a GradPAPA method with --preset auto, or --classes."
        )
    sample, info, guidance = _common_sample(paths, request, guidance)
    guidance, covered = on_common_bands(guidance, info.bands)
    notes = guidance.advice
    if not covered.all():
        sample, info = sample.keeping(covered), info.keeping(covered, UNCOVERED)
        notes.append(info.notes[-1])
    materials = guidance.materials(request.materials)
    if materials is None:
        count = count_sample(sample, info)
        materials, notes = count.materials, notes + count_notes(count)
    model = fit(sample, info, materials, settings, guidance)
    covers = model.solution.abundances.mean(axis=1, where=sample.valid.ravel())
    # A place in the common sample names no scene. Each scene's own run says what is unexplained.
    details = {key: value for key, value in model.solution.details.items() if key != "unexplained"}
    solution = replace(model.solution, details=details)
    notes += [*model.notes, *doubts(model, solution, settings, covers.tolist())]
    dropped = np.setdiff1d(np.arange(info.bands.total or 0) + 1, info.bands.numbers)
    each = replace(
        request,
        materials=materials,
        start=None,
        samples=None,
        classes=request.classes and "name",
        spectra_scale=None,
        settings=replace(settings, brightness="free" if model.free else "fixed")
        if "brightness" in settings.algorithm.options
        else settings,
        options=replace(request.options, drop_bands=number_ranges(dropped.tolist()) or None),
    )
    return _to_share(model), each, [replace(n, text=f"Shared endmembers: {n.text}") for n in notes]


def _to_share(model: SceneModel) -> Spectra:
    """Return the endmembers, or every spectrum of each class, named by its class and a number."""
    if model.bundles is None:
        return model.spectra
    bundles = model.bundles.extended(model.spectra.values[:, len(model.bundles.sizes) :])
    names = tuple(f"{model.spectra.names[c]} {n}" for n, c in enumerate(bundles.labels, start=1))
    return replace(model.spectra, values=bundles.spectra, names=names)


def _common_sample(
    paths: Sequence[Path], request: Request, guidance: GivenSpectra
) -> tuple[Sample, CubeInfo, GivenSpectra]:
    """Draw from each scene in proportion to its size, on the bands that all of them have.

    A marked place gives a spectrum from each scene that it lies in.
    """
    sizes = {}
    for path in paths:
        with suppress(HsuError, OSError):
            sizes[path] = math.prod(CubeFile.open(path, request.options).raster.shape[1:])
    scenes, marked, errors = [], [], []
    for path in sizes or paths[:1]:
        file = CubeFile.open(path, request.options)
        plan, portion = sampling_plan(file, request.memory), sizes[path] / sum(sizes.values())
        try:
            with by_window(file, plan) as readable:
                statistics = scan(readable, plan, portion=portion, hashed=False)
                if guidance.marks:
                    marked.append(marked_spectra(guidance.marks, statistics.source, plan))
            scenes.append((statistics.source.info, statistics.sample()))
        except (HsuError, OSError) as error:  # It fails again, and is named, in its own turn.
            errors.append(error)
    if not scenes:
        raise errors[0]
    first = scenes[0][0]
    for info, _ in scenes:
        if not info.bands.same_sensor(first.bands):
            raise HsuError(
                f"{info.name} and {first.name} differ in their bands, so cannot share endmembers."
            )
    common = reduce(np.intersect1d, (info.bands.numbers for info, _ in scenes))
    parts = [
        (own.pixels[np.ix_(np.isin(info.bands.numbers, common), used)], own.places[:, used])
        for info, own in scenes
        for used in [own.valid.ravel()]
    ]
    bands = first.bands.take(np.flatnonzero(np.isin(first.bands.numbers, common)))
    if marked:
        guidance = guidance.with_marked(*_pooled(marked, bands), None)
    return side_by_side(parts), replace(first, bands=bands), guidance


def _pooled(marked: Sequence[tuple[Spectra, Array]], bands: Bands) -> tuple[Spectra, Array]:
    each = [spectra for spectra, _ in marked]
    pooled = replace(
        each[0],
        values=np.hstack([own.values[np.isin(own.bands.numbers, bands.numbers)] for own in each]),
        names=sum((own.names for own in each), ()),
        bands=bands,
        attributes={k: sum((own.attributes[k] for own in each), ()) for k in each[0].attributes},
    )
    return pooled, np.concatenate([owners for _, owners in marked])
