"""`--method sparse`: from a library to the few materials of it that a scene holds."""

from __future__ import annotations

from typing import Any

import numpy as np

from hsu_cli.base.errors import HsuError
from hsu_cli.base.notes import Note, counted
from hsu_cli.methods.materials import Bundles, Materials
from hsu_cli.methods.mixing.base import Mixing
from hsu_cli.methods.supervised.sparse import select
from hsu_cli.numerics.signal import screened
from hsu_cli.pipeline.scan.sample import Sample
from hsu_cli.spectra.matching import kind_of


def choose_materials(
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
    text = f"Chose {len(own)} of the {len(labels)} given spectra (--method sparse)."
    if any(found.alternatives):
        text += " Other entries would fit about as well: see the report."
    notes.append(Note(text))
    names, groups = tuple(library.names[n] for n in kept), np.array([kept.index(n) for n in own])
    return Materials(Bundles.of(spectra[:, found.chosen]), groups, names, library.bands), facts
