"""Bringing known spectra and a cube onto the bands that both have."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.notes import Note, counted, warning
from hsu_cli.base.spectra import Bands, Spectra
from hsu_cli.methods.library.resampling import align
from hsu_cli.pipeline.given import GivenSpectra

UNCOVERED = "not in the given spectra"
_WHOLE = 0.9  # A class's spectrum with less of the usual bands would cost the others too many.


def on_common_bands(guidance: GivenSpectra, bands: Bands) -> tuple[GivenSpectra, Array]:
    """Resample the spectra to start from or to hold, and flag the cube's bands that all cover."""
    given = guidance.start or guidance.known
    if given is None:
        return guidance, np.ones(len(bands), bool)
    notes = list(given.notes)
    spectra = replace(given, values=align(given, bands, notes))
    if guidance.column:
        spectra = spectra.take(_members(spectra, np.array(guidance.classes), notes))
    covered = np.asarray(np.isfinite(spectra.values).all(axis=1))
    if covered.sum() < (1 if covered.all() else max(guidance.materials(None) or 0, 3)):
        raise HsuError(
            f"{given.source} ({_span(given.bands)}) and the cube ({_span(bands)}) have "
            f"{counted(int(covered.sum()), 'band')} in common, too few to unmix."
        )
    if 2 * covered.sum() < len(bands):
        share = f"{covered.sum()} of the cube's {len(bands)} bands"
        notes.append(warning(f"{given.source} covers only {share}; the result rests on those."))
    kept = bands.take(np.flatnonzero(covered))
    spectra = replace(spectra, values=spectra.values[covered], bands=kept, notes=tuple(notes))
    start, known = (spectra, None) if guidance.start else (None, spectra)
    return replace(guidance, start=start, known=known), covered


def _members(spectra: Spectra, classes: Array, notes: list[Note]) -> Array:
    """Return the spectra that have a class, less the incomplete ones that their class can spare."""
    present, named = np.isfinite(spectra.values), classes != ""
    usual = present[:, named].mean(axis=1) >= 0.5
    whole = named & (present[usual].sum(axis=0) >= _WHOLE * usual.sum())
    short = named & ~whole & np.isin(classes, classes[whole])
    if count := int(np.sum(~named)):
        notes.append(Note(f"Left out {count} of the spectra of {spectra.source}: no class."))
    if short.any():
        which = f"{short.sum()} of the spectra of {spectra.source}"
        first = spectra.names[int(short.argmax())]
        notes.append(warning(f"Left out {which}, such as {first}: too many bands missing."))
    return np.flatnonzero(named & ~short)


def _span(bands: Bands) -> str:
    centres = bands.wavelengths
    return "no wavelengths" if centres is None else f"{centres.min():g} to {centres.max():g} nm"
