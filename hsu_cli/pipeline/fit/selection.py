"""`--method sparse`: from a library to the few materials of it that a scene holds."""

from __future__ import annotations

from typing import Any

import numpy as np

from hsu_cli.base.errors import HsuError
from hsu_cli.base.notes import Note, count_with_noun
from hsu_cli.methods.materials import Bundles, Materials
from hsu_cli.methods.mixing.base import Mixing
from hsu_cli.methods.supervised.sparse import select_from_library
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
    """Return the materials, and what the record says of each. `entries` name the spectra."""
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
    chosen_labels = labels[list(selection.chosen)].tolist()
    distinct_labels = list(dict.fromkeys(chosen_labels))
    facts: list[dict[str, Any]] = [{"entries": [], "alternatives": []} for _ in distinct_labels]
    for label, index, alternatives in zip(
        chosen_labels, selection.chosen, selection.alternatives, strict=True
    ):
        fact = facts[distinct_labels.index(label)]
        fact["entries"].append(entries[index])
        fact["alternatives"] += [
            {"name": entries[entry], "misfit": rise} for entry, rise in alternatives
        ]
    text = f"Chose {len(chosen_labels)} of the {len(labels)} given spectra (--method sparse)."
    if any(selection.alternatives):
        text += " Other entries would fit about as well: see the report."
    notes.append(Note(text))
    names = tuple(library.names[label] for label in distinct_labels)
    groups = np.array([distinct_labels.index(label) for label in chosen_labels])
    return Materials(
        Bundles.from_spectra(spectra[:, selection.chosen]), groups, names, library.bands
    ), facts
