"""Models of spectra that are all held: after an edit, or for a result that predates models."""

from __future__ import annotations

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.notes import Note, warning
from hsu_cli.base.progress import Progress
from hsu_cli.base.spectra import default_names, distinct_names
from hsu_cli.io.cube.cube import CubeInfo
from hsu_cli.methods.materials import Bundles, Materials
from hsu_cli.methods.mixing.model import fit_mixed
from hsu_cli.methods.model import Fit
from hsu_cli.methods.problem import Problem
from hsu_cli.options.settings import Settings, applicable, flag
from hsu_cli.pipeline.fit.misfit_causes import likely_cause
from hsu_cli.pipeline.fit.prepare import Prepared, check_materials, mixing_on, no_signal
from hsu_cli.pipeline.scan.sample import Sample
from hsu_cli.pipeline.scan.scene import Scene
from hsu_cli.pipeline.summed import SummedMaps
from hsu_cli.spectra.matching import Library, Match


def fit_held(
    scene: Scene, materials: Materials, settings: Settings, progress: Progress | None = None
) -> Fitted:
    """Fit all else that a model needs to a scene, whose bands the materials are on."""
    names = tuple(materials.names[group] for group in materials.groups)
    classes = Materials.of(materials.bundles, names, materials.bands)
    prepared = Prepared(scene.on(materials.bands), len(materials.groups), classes)
    fitted = fit_scene(prepared, settings, progress=progress)
    model = fitted.fit.model.regrouped(materials.groups, materials.names)
    if unmixed := fitted.fit.unmixed:
        unmixed = replace(unmixed, abundances=materials.summed(unmixed.abundances))
    return replace(
        fitted, fit=replace(fitted.fit, model=model, unmixed=unmixed), held=len(materials.names)
    )


@dataclass(frozen=True)
class Unexplained:
    """The `share` of a scene that no mixture explains, and where the largest part of it lies."""

    share: float
    rows: tuple[int, int]
    cols: tuple[int, int]

    @classmethod
    def of(cls, parts: Array | None, sample: Sample, info: CubeInfo) -> Unexplained | None:
        """Describe the numbered parts of a sample, as in `Findings`, if there are any."""
        if parts is None or not info.spatial:
            return None
        largest = sample.places[:, parts.ravel() == np.argmax(np.bincount(parts[parts > 0]))]
        places = largest + np.array(info.origin)[:, None]
        rows, cols = ((int(along.min()), int(along.max()) + 1) for along in places)
        return cls(float(np.sum(parts > 0) / np.sum(parts >= 0)), rows, cols)


@dataclass(frozen=True)
class Fitted:
    """A `fit`, in the terms of its cube. The first `held` materials were given.

    `matches` are each material's nearest entries in a library. `facts` are what the record should
    say of each material besides its cover, and `record` what it should say of the whole.
    After a merge, the maps to write are `summed` from those before it. `settings` are given if the
    scene decided on another method than the request's.
    """

    fit: Fit
    held: int
    notes: Sequence[Note] = ()
    seconds: float = 0.0
    unexplained: Unexplained | None = None
    matches: Sequence[Sequence[Match]] = ()
    facts: Sequence[Mapping[str, Any]] = ()
    record: Mapping[str, Any] = field(default_factory=dict)
    summed: SummedMaps | None = None
    settings: Settings | None = None

    @property
    def materials(self) -> Materials:
        return self.fit.model.materials


def provenance(record: Mapping[str, Any]) -> dict[str, Any]:
    """Return what a record says of its model's origin, for the results made from it."""
    return {key: record[key] for key in ("cover_library", "calibration") if key in record}


def fit_scene(
    prepared: Prepared,
    settings: Settings,
    library: Library | None = None,
    progress: Progress | None = None,
) -> Fitted:
    """Run a method, and name what it finds."""
    info, sample = prepared.scene.info, prepared.scene.image(prepared.materials)
    known, start = prepared.known, prepared.start
    problem = Problem(
        sample.pixels,
        sample.valid,
        prepared.materials,
        start.bundles.spectra if start else None,
        known.bundles if known else None,
        sample.whole,
        info.bands.wavelengths,
    )
    if problem.fixed < problem.materials:
        check_materials(info, problem.materials, int(sample.valid.sum()))
    if sample.pixels.max() <= 0:
        raise no_signal(info)
    notes = [*prepared.notes, *_unused_settings(settings)]
    if given := known or start:
        _check_black(given, settings, held=known is not None)
    mixing = mixing_on(info.bands, settings)
    mixing.check(sample.pixels, info.name)
    if given:
        mixing.check(given.bundles.spectra, "a given spectrum")
    began = time.perf_counter()
    fit = fit_mixed(mixing, problem, settings, progress)
    seconds, endmembers = time.perf_counter() - began, fit.model.materials.bundles.means
    if not np.any(endmembers > 0):
        raise no_signal(info)

    if (
        known
        and problem.fixed == problem.materials
        and not (settings.mixing_flags or settings.adapt)
    ):
        told = {note.code for note in notes}
        cause = likely_cause(fit.model.labelled(known.names, info.bands), problem.valid_pixels)
        notes += [note for note in cause if note.code not in told]

    own = given.names if given else ()
    names = distinct_names([*own, *default_names(problem.materials - len(own), len(own) + 1)])
    matches: list[list[Match]] = []
    if library:
        names, matches = library.name(endmembers, names, problem.fixed, notes)
    if fit.findings.shade is not None:
        text = "is nearly black, so it also stands for shade (--brightness fixed)"
        notes.append(Note(f"{names[fit.findings.shade]} {text}."))
    model = fit.model.labelled(names, info.bands)
    places, parts = sample.places + np.array(info.origin)[:, None], fit.findings.unexplained
    facts: list[dict[str, Any]] = [{} for _ in names]
    for fact, pick in zip(facts, fit.findings.picks, strict=False):
        fact |= {"row": int(places[0, pick]), "col": int(places[1, pick])}
    for fact, found in zip(facts, matches, strict=False):
        fact["matches"] = [match.as_record() for match in found]
    findings, count = replace(fit.findings, unexplained=None), prepared.count
    return Fitted(
        replace(fit, model=model, findings=findings, unmixed=fit.unmixed if info.spatial else None),
        problem.fixed,
        notes,
        seconds,
        Unexplained.of(parts, sample, info),
        matches,
        facts,
        {"count": {**vars(count), "plausible": count.plausible}} if count else {},
    )


def _check_black(given: Materials, settings: Settings, held: bool) -> None:
    """A held black spectrum stands for shade, which free brightness would describe again."""
    members: Bundles = given.bundles
    black = ~members.spectra.any(axis=0)
    shade = held and settings.brightness != "free" and not settings.algorithm.has_shade
    if black.all() or (black.any() and not shade):
        name = given.names[members.labels[black.argmax()]]
        raise HsuError(f"A given spectrum is all zero ({name}). Remove it.")


def _unused_settings(settings: Settings) -> list[Note]:
    """Warn of settings that were given but that the method does not read."""
    used = applicable(settings)
    unused = [flag(name) for name, value in vars(settings).items() if getattr(used, name) != value]
    user = settings.method + (" with --preset paper" if used.preset == "paper" else "")
    return (
        [warning("unused-option", f"{', '.join(unused)}: no effect on {user}.")] if unused else []
    )
