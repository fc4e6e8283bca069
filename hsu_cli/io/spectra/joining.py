"""Joining spectra."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.limits import MAX_BANDS
from hsu_cli.base.spectra import Bands, Spectra, per_centimetre
from hsu_cli.spectra.gaps import blanked, steps_and_gaps

_FINE_UP_TO_NM, _RELATIVE_STEP = 2600, 1e-3  # The steps of a common grid, beyond the solar range.


def joined(parts: Sequence[Spectra], source: str) -> Spectra:
    """Put spectra side by side. If their bands differ, they are interpolated onto one fine grid."""
    bands, notes = parts[0].bands, list(dict.fromkeys(n for part in parts for n in part.notes))
    if all(_same(part.bands, bands) for part in parts):
        values = np.hstack([part.values for part in parts])
    else:
        per_cm = all(part.bands.unit == "cm-1" for part in parts)
        listed = (part.bands.centres if per_cm else part.bands.wavelengths for part in parts)
        grids = [own for own in listed if own is not None]
        if len(grids) < len(parts):
            odd = next(part.source for part in parts if part.bands.wavelengths is None)
            raise HsuError(
                f"The spectra of {source} differ in their bands, and {odd} has no wavelengths."
            )
        low, high = min(own.min() for own in grids), max(own.max() for own in grids)
        step = min(float(np.median(np.abs(np.diff(own)))) for own in grids)
        count = min(round((high - low) / (step or 1)) + 1, MAX_BANDS)
        grid = np.linspace(low, high, count) if per_cm else _common_grid(low, high)
        bands = Bands(np.arange(len(grid)) + 1, grid)
        bands = replace(bands, wavelengths=per_centimetre(grid), unit="cm-1") if per_cm else bands
        values = np.hstack(
            [_on(grid, blanked(p), own) for p, own in zip(parts, grids, strict=True)]
        )
    titles = dict.fromkeys(title for part in parts for title in part.attributes)
    attributes = {
        title: tuple(
            v for part in parts for v in part.attributes.get(title, [""] * len(part.names))
        )
        for title in titles
    }
    names = tuple(name for part in parts for name in part.names)
    files = tuple(dict.fromkeys(file for part in parts for file in part.files))
    return Spectra(values, names, bands, source, files, tuple(notes), attributes)


def _same(ours: Bands, theirs: Bands) -> bool:
    if ours.wavelengths is None or theirs.wavelengths is None:
        return ours.wavelengths is theirs.wavelengths and np.array_equal(
            ours.numbers, theirs.numbers
        )
    return np.array_equal(ours.wavelengths, theirs.wavelengths)


def _common_grid(low: float, high: float) -> Array:
    """Return steps of a nanometre, then of a thousandth, up to the end of the thermal range."""
    beyond = _FINE_UP_TO_NM * (1 + _RELATIVE_STEP) ** np.arange(2500)
    grid = np.append(np.arange(1.0, _FINE_UP_TO_NM), beyond)
    first = min(int(np.searchsorted(grid, low)), len(grid) - 2)
    return grid[first : max(int(np.searchsorted(grid, high, "right")), first + 2)]


def _on(grid: Array, values: Array, own: Array) -> Array:
    """Interpolate, but not into a gap. Where detectors overlap, the bands of both are used."""
    centres, first = np.unique(own, return_index=True)
    if len(centres) < 2:
        return np.full((len(grid), values.shape[1]), np.nan, np.float32)
    middles = (centres[:-1] + centres[1:])[steps_and_gaps(centres)[1]] / 2
    places = np.searchsorted(centres, middles)
    knots = np.insert(centres, places, middles)
    columns = np.insert(values[first], places, np.nan, axis=0).T
    return np.array([np.interp(grid, knots, v, np.nan, np.nan) for v in columns], np.float32).T
