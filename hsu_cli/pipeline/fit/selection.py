"""`--method sparse`: from a library to the few materials of it that a scene holds."""

from __future__ import annotations

import time
from dataclasses import replace
from typing import Any

import numpy as np

from hsu_cli.base.errors import HsuError
from hsu_cli.base.limits import MAX_MATERIALS
from hsu_cli.base.notes import Note, counted, warning
from hsu_cli.base.progress import Progress
from hsu_cli.methods.materials import Bundles, Materials
from hsu_cli.methods.mixing.base import Mixing
from hsu_cli.methods.supervised.sparse import select
from hsu_cli.numerics.signal import screened
from hsu_cli.options.methods import LARGE_LIBRARY_METHOD
from hsu_cli.options.settings import DefaultMethod, MaterialCount, Settings
from hsu_cli.pipeline.fit.align import with_entries
from hsu_cli.pipeline.fit.fit import Fitted, fit_held
from hsu_cli.pipeline.fit.prepare import mixing_on, no_signal, within_continuum
from hsu_cli.pipeline.given import GivenSpectra
from hsu_cli.pipeline.scan.sample import Sample
from hsu_cli.pipeline.scan.scene import Scene
from hsu_cli.spectra.matching import kind_of


def selecting(scene: Scene, given: GivenSpectra, settings: Settings) -> Settings | None:
    """Return the settings to choose among the given spectra with, if that is called for."""
    if settings.algorithm.selects:
        return settings
    usual = isinstance(settings.method, DefaultMethod) and settings.preset == "auto"
    if not (usual and given.known) or given.cover:
        return None
    most = min(MAX_MATERIALS, len(within_continuum(scene, settings, []).info.bands))
    large = (given.materials(None) or 0) > most
    return replace(settings, method=LARGE_LIBRARY_METHOD) if large else None


def fit_selected(
    scene: Scene,
    given: GivenSpectra,
    asked: MaterialCount,
    settings: Settings,
    progress: Progress | None,
) -> Fitted:
    """Choose the materials, and fit the rest of the model with their spectra held."""
    notes, began = given.advice, time.perf_counter()
    if given.library:
        notes.append(warning("unused-option", "--library: the chosen spectra have their names."))
    scene = within_continuum(scene, settings, notes)
    library, entries = with_entries(scene, replace(given, selecting=True), notes)
    assert library
    scene, mixing = scene.on(library.bands), mixing_on(library.bands, settings)
    if scene.sample().pixels.max() <= 0:
        raise no_signal(scene.info)
    mixing.check(scene.sample().pixels, scene.info.name)
    count = asked if isinstance(asked, int) else None
    materials, facts = _chosen(library, entries, scene.sample(), mixing, count, notes)
    fitted, seconds = fit_held(scene, materials, settings, progress), time.perf_counter() - began
    notes += fitted.notes
    return replace(fitted, notes=notes, facts=facts, seconds=seconds, settings=settings)


def _chosen(
    library: Materials,
    entries: tuple[str, ...],
    sample: Sample,
    mixing: Mixing,
    count: int | None,
    notes: list[Note],
) -> tuple[Materials, list[dict[str, Any]]]:
    """Return the materials, and what the record says of each. `entries` name the spectra."""
    spectra, labels = library.members.spectra, library.members.labels
    if count and count > min(len(library.names), len(library.bands)):
        sizes = f"{counted(len(library.names), 'material')} on {len(library.bands)} bands"
        raise HsuError(f"-r {count} is more than can be chosen from {sizes}.")
    pixels = mixing.for_fitting(sample.pixels, sample.valid)
    moments, inliers, _ = screened(pixels, sample.valid)
    sound, kinds = moments.sound, np.array([kind_of(name) for name in library.names])[labels]
    if len(library.names) < len(labels):
        kinds = labels
    pixels, linear = pixels[np.ix_(sound, inliers.ravel())], mixing.forward(spectra)[sound]
    found = select(linear.astype(float), labels, kinds, pixels, count, mixing.MOST_AMOUNT)
    own = labels[list(found.chosen)].tolist()
    kept = list(dict.fromkeys(own))
    facts: list[dict[str, Any]] = [{"entries": [], "alternatives": []} for _ in kept]
    for label, index, others in zip(own, found.chosen, found.alternatives, strict=True):
        fact = facts[kept.index(label)]
        fact["entries"].append(entries[index])
        fact["alternatives"] += [{"name": entries[n], "misfit": rise} for n, rise in others]
    chose = f"Chose {len(own)} of the {len(labels)} given spectra (--method sparse)."
    unsure = " Other entries would fit about as well: see the report."
    notes.append(Note(chose + unsure * any(found.alternatives)))
    names, groups = tuple(library.names[n] for n in kept), np.array([kept.index(n) for n in own])
    return Materials(Bundles.of(spectra[:, found.chosen]), groups, names, library.bands), facts
