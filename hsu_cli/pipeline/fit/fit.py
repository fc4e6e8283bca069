"""The one path to a fit: check the prepared scene, run the method, and name what it finds."""

from __future__ import annotations

import time
from dataclasses import replace
from typing import Any

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.notes import Note, warning
from hsu_cli.base.progress import Progress
from hsu_cli.base.spectra import abridge_names, default_names, distinct_names
from hsu_cli.io.cube.cube import CubeInfo
from hsu_cli.methods.auto.shade import classes_named_shade
from hsu_cli.methods.materials import Materials
from hsu_cli.methods.mixing.base import Mixing
from hsu_cli.methods.mixing.model import fit_mixed
from hsu_cli.methods.model import Fit, UnexplainedArea
from hsu_cli.methods.problem import Problem
from hsu_cli.methods.supervised.sampling_error import single_classes
from hsu_cli.options.settings import Settings, flag_of_setting, without_unused_settings
from hsu_cli.pipeline.fit.absorptions import absorption_warnings
from hsu_cli.pipeline.fit.misfit_causes import likely_cause
from hsu_cli.pipeline.fit.prepare import (
    PreparedScene,
    check_materials,
    checked_mixing,
    no_signal_error,
)
from hsu_cli.pipeline.scan.sample import Sample


def fit_scene(prepared: PreparedScene, progress: Progress | None = None) -> Fit:
    """Run the method on a prepared scene, and return its fit in the cube's terms."""
    info = prepared.scene.info
    settings = prepared.settings
    known = prepared.known
    sample = prepared.scene.image_to_fit(prepared.material_count)
    problem = Problem(
        sample.pixels,
        sample.valid,
        prepared.material_count,
        prepared.start.bundles.spectra if prepared.start else None,
        known.bundles if known else None,
        sample.is_whole_image,
        info.bands.wavelengths,
        classes_named_shade(known) if known else (),
    )
    mixing = _check_problem(prepared, problem)
    began = time.perf_counter()
    fit = fit_mixed(mixing, problem, _for_solver(settings), progress)
    seconds = time.perf_counter() - began
    if not np.any(fit.materials.bundles.means > 0):
        raise no_signal_error(info)

    notes = [*prepared.notes, *_unused_settings(settings)]
    if problem.known_count == problem.materials and not (settings.mixing_flags or settings.adapt):
        codes = {note.code for note in notes}
        causes = likely_cause(
            fit.model, info, problem.valid_pixels, prepared.spectra_scale, settings.any_units
        )
        notes += [note for note in causes if note.code not in codes]
    fit = _with_names(fit, prepared, notes)
    notes += absorption_warnings(fit.model)
    if settings.method == "bundles" and fit.findings.variance_inflation is None:
        notes.append(_no_uncertainty_warning(fit.materials))
    count = prepared.count
    return replace(
        fit,
        findings=replace(fit.findings, unexplained=None),
        unmixed=fit.unmixed if info.spatial else None,
        known_count=len(known.names) if known else 0,
        notes=notes,
        seconds=prepared.seconds + seconds,
        unexplained_area=unexplained_area(fit.findings.unexplained, sample, info),
        facts=prepared.facts or _material_facts(fit, sample, info),
        record={"count": {**vars(count), "plausible": count.plausible}} if count else {},
    )


def unexplained_area(parts: Array | None, sample: Sample, info: CubeInfo) -> UnexplainedArea | None:
    """Describe the numbered parts of a sample, as in `Findings`, if there are any."""
    if parts is None or not info.spatial:
        return None
    largest = sample.places[:, parts.ravel() == np.argmax(np.bincount(parts[parts > 0]))]
    places = largest + np.array(info.origin)[:, None]
    rows, cols = ((int(along.min()), int(along.max()) + 1) for along in places)
    return UnexplainedArea(float(np.sum(parts > 0) / np.sum(parts >= 0)), rows, cols)


def _for_solver(settings: Settings) -> Settings:
    """Return the settings with the free brightness that amounts imply."""
    return replace(settings, brightness="free") if settings.amounts else settings


def _check_problem(prepared: PreparedScene, problem: Problem) -> Mixing:
    """Refuse pixels and given spectra that cannot be fitted. Return the mixing model."""
    info = prepared.scene.info
    if problem.known_count < problem.materials:
        check_materials(info, problem.materials, int(problem.valid.sum()))
    mixing = checked_mixing(problem.pixels, info, prepared.settings, prepared.mixing)
    if given := prepared.known or prepared.start:
        _check_black(given, _for_solver(prepared.settings), is_fixed=prepared.known is not None)
        mixing.check(given.bundles.spectra, "a given spectrum")
    return mixing


def _with_names(fit: Fit, prepared: PreparedScene, notes: list[Note]) -> Fit:
    """Name the materials: as they were given, from a library, or else by number."""
    known = prepared.known
    given = known or prepared.start
    given_names = [given.names[group] for group in given.groups] if given else []
    numbered = default_names(prepared.material_count - len(given_names), len(given_names) + 1)
    names = distinct_names([*given_names, *numbered])
    if prepared.library:
        endmembers = fit.materials.bundles.means
        fixed = len(known.groups) if known else 0
        names, matches = prepared.library.name_materials(endmembers, names, fixed, notes)
        fit = replace(fit, matches=matches)
    if fit.findings.shade is not None:
        text = "is dark and is named as shade, so it takes all the shade (--brightness fixed)"
        notes.append(Note(f"{names[fit.findings.shade]} {text}."))
    model = fit.model.with_labels(names, prepared.scene.info.bands)
    if known and known.unidentified_as:
        materials = replace(model.materials, unidentified_as=known.unidentified_as)
        model = replace(model, materials=materials)
    if not (known and known.has_merges):
        return replace(fit, model=model)
    # The method told each class apart, but some known materials are the sum of several.
    unmixed = fit.unmixed
    if unmixed:
        unmixed = replace(unmixed, abundances=known.sum_classes(unmixed.abundances))
    model = model.regroup(known.groups, known.names)
    model = replace(model, materials=replace(model.materials, shares=known.shares))
    return replace(fit, model=model, unmixed=unmixed)


def _material_facts(fit: Fit, sample: Sample, info: CubeInfo) -> list[dict[str, Any]]:
    """Return the pixel that each material was picked from, and its matches, where it has them."""
    facts: list[dict[str, Any]] = [{} for _ in fit.materials.names]
    for fact, pick in zip(facts, fit.findings.picks, strict=False):
        row, col = sample.places[:, pick] + info.origin
        fact |= {"row": int(row), "col": int(col)}
    for fact, matches in zip(facts, fit.matches, strict=False):
        fact["matches"] = [match.as_record() for match in matches]
    return facts


def _check_black(given: Materials, settings: Settings, is_fixed: bool) -> None:
    """Refuse an all-zero spectrum, unless it is held fixed and can stand for shade.

    It cannot if brightness is free or the method has a shade term, which describe shade already.
    """
    black = ~given.bundles.spectra.any(axis=0)
    may_be_shade = is_fixed and settings.brightness != "free" and not settings.algorithm.has_shade
    if black.all() or (black.any() and not may_be_shade):
        name = given.names[given.members.labels[black.argmax()]]
        raise HsuError(f"A given spectrum is all zero ({name}). Remove it.")


def _no_uncertainty_warning(materials: Materials) -> Note:
    """Say why `bundles` writes no uncertainty."""
    groups = np.unique(materials.groups[single_classes(materials.bundles)])
    names = abridge_names(tuple(materials.names[group] for group in groups))
    return warning(
        "few-spectra",
        f"Only one spectrum stands for {names}, which does not show how such a class varies, so no "
        "uncertainty is written. For one, give several spectra of each class.",
    )


def _unused_settings(settings: Settings) -> list[Note]:
    """Warn of settings that were given but that the method does not read."""
    used = without_unused_settings(settings)
    unused = [
        flag_of_setting(name)
        for name, value in vars(settings).items()
        if getattr(used, name) != value
    ]
    if not unused:
        return []
    method = settings.method + (" with --preset paper" if used.preset == "paper" else "")
    return [warning("unused-option", f"{', '.join(unused)}: no effect on {method}.")]
