"""`--method sparse`: from a library to the few materials of it that a scene holds."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.notes import Note, count_with_noun, warning
from hsu_cli.methods.materials import UNIDENTIFIED, Bundles, Materials
from hsu_cli.methods.mixing.backgrounds import Background
from hsu_cli.methods.mixing.base import Mixing
from hsu_cli.methods.mixing.identification import find_visible_materials
from hsu_cli.methods.supervised.sparse import LibrarySelection, select_from_library
from hsu_cli.numerics.signal import screen_outliers
from hsu_cli.pipeline.scan.sample import Sample
from hsu_cli.spectra.matching import material_kind


def choose_materials(
    library: Materials,
    entries: tuple[str, ...],
    sample: Sample,
    mixing: Mixing,
    count: int | None,
    notes: list[Note],
) -> tuple[Materials, list[dict[str, Any]]]:
    """Return the materials, and what the record says of each. `entries` name the spectra.

    The chosen spectra whose names the data does not bear out are summed, as the last material.
    """
    spectra = library.members.spectra
    labels = library.members.labels
    if count and count > min(len(library.names), len(library.bands)):
        sizes = f"{count_with_noun(len(library.names), 'material')} on {len(library.bands)} bands"
        raise HsuError(f"-r {count} is more than can be chosen from {sizes}.")
    pixels = mixing.pixels_for_fitting(sample.pixels, sample.valid)
    moments, inliers, _ = screen_outliers(pixels, sample.valid)
    good_bands = moments.sound_bands
    kinds = np.array([material_kind(name) for name in library.names])[labels]
    if len(library.names) < len(labels):
        kinds = labels
    pixels = pixels[np.ix_(good_bands, inliers.ravel())]
    linear = mixing.forward(spectra)[good_bands]
    selection = select_from_library(
        linear.astype(float), labels, kinds, pixels, count, mixing.MAX_TOTAL_AMOUNT
    )
    names = [library.names[labels[index]] for index in selection.chosen]
    bundles = Bundles.from_spectra(spectra[:, selection.chosen])
    chosen = _group_by_name(Materials.from_bundles(bundles, bands=library.bands), names)
    is_named = np.isin(chosen.groups, chosen.groups[selection.is_needed])
    if not is_named.all():
        is_named |= _visible_in_sample(chosen, sample.pixels[:, inliers.ravel()], mixing)
    names = [name if named else UNIDENTIFIED for name, named in zip(names, is_named, strict=True)]
    materials = _group_by_name(chosen, names)
    notes += _selection_notes(selection, names, len(labels), mixing)
    return materials, _selection_facts(selection, materials, entries)


def _group_by_name(materials: Materials, class_names: Sequence[str]) -> Materials:
    """Make a material of the classes of each name."""
    names = tuple(sorted(dict.fromkeys(class_names), key=lambda name: name == UNIDENTIFIED))
    groups = np.array([names.index(name) for name in class_names])
    return replace(materials, groups=groups, names=names)


def _visible_in_sample(chosen: Materials, pixels: Array, mixing: Mixing) -> Array:
    """Flag the chosen spectra whose material can be seen in the pixels."""
    pixels = pixels[:, mixing.is_informative(pixels)]
    if not pixels.size:
        return np.zeros(len(chosen.groups), bool)
    return np.asarray(find_visible_materials(chosen, pixels, mixing)[chosen.groups])


def _selection_facts(
    selection: LibrarySelection, materials: Materials, entries: tuple[str, ...]
) -> list[dict[str, Any]]:
    """Return each material's entries of the library, and those that could take their place."""
    facts: list[dict[str, Any]] = [{"entries": [], "alternatives": []} for _ in materials.names]
    for group, index, substitutes in zip(
        materials.groups, selection.chosen, selection.alternatives, strict=True
    ):
        alternatives = [{"name": entries[entry], "misfit": rise} for entry, rise in substitutes]
        facts[group]["entries"].append(entries[index])
        facts[group]["alternatives"] += alternatives
        if materials.names[group] == UNIDENTIFIED:
            candidate = {"name": entries[index], "alternatives": alternatives}
            facts[group].setdefault("candidates", []).append(candidate)
    return facts


def _selection_notes(
    selection: LibrarySelection, names: Sequence[str], library_size: int, mixing: Mixing
) -> list[Note]:
    """Say how many spectra were chosen, and how many of them give no name."""
    text = f"Chose {len(names)} of the {library_size} given spectra (--method sparse)."
    unnamed_count = names.count(UNIDENTIFIED)
    if unnamed_count == len(names):
        advice = "For minerals, give --continuum around their features, such as 2020-2400."
        if isinstance(mixing, Background):
            advice = "Try a wider range, or another library."
        cause = f"The data bears out none of the chosen names, so all is {UNIDENTIFIED}"
        return [Note(text), warning("unnamed", f"{cause}. The report has the candidates. {advice}")]
    if unnamed_count:
        text += (
            f" The data does not bear out {unnamed_count} of them, whose sum is the material "
            f"{UNIDENTIFIED}. The report has the candidates."
        )
    elif any(selection.alternatives):
        text += " Other entries would fit about as well: see the report."
    return [Note(text)]
