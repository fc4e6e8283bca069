"""Putting spectra side by side, on one grid of bands."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.limits import MAX_BANDS
from hsu_cli.base.spectra import Bands, Spectra
from hsu_cli.spectra.bare_axes import with_unit_of
from hsu_cli.spectra.gaps import blank_missing_values, steps_and_gaps
from hsu_cli.spectra.wavelengths import to_nanometres

_SOLAR_END_NM = 2600  # Up to here the common grid has steps of a nanometre, as field data do.
_THERMAL_STEP = 1e-3  # Beyond it, each step is this share of the wavelength,
_THERMAL_STEPS = 2500  # and this many of them reach past 30 micrometres.


def join_spectra(parts: Sequence[Spectra], source: str) -> Spectra:
    """Put spectra side by side. If their bands differ, they are interpolated onto one fine grid."""
    parts = _with_stated_unit(parts)
    bands = parts[0].bands
    if all(_are_same_bands(part.bands, bands) for part in parts):
        values = np.hstack([part.values for part in parts])
    else:
        bands, values = _on_common_grid(parts, source)
    titles = dict.fromkeys(title for part in parts for title in part.attributes)
    attributes = {
        title: tuple(
            value for part in parts for value in part.attributes.get(title, [""] * len(part.names))
        )
        for title in titles
    }
    names = tuple(name for part in parts for name in part.names)
    files = tuple(dict.fromkeys(file for part in parts for file in part.files))
    notes = tuple(dict.fromkeys(note for part in parts for note in part.notes))
    return Spectra(values, names, bands, source, files, notes, attributes)


def _with_stated_unit(parts: Sequence[Spectra]) -> Sequence[Spectra]:
    """Give the parts that have bare axes the unit that another states, if their numbers agree."""
    stated = next((part for part in parts if not part.bands.unit_assumed), None)
    if stated is None:
        return parts
    return [
        replace(part, bands=with_unit_of(part.bands, part.source, stated.bands, stated.source, []))
        for part in parts
    ]


def _are_same_bands(first: Bands, second: Bands) -> bool:
    if first.centres is not None and second.centres is not None:
        same_unit = first.centre_unit == second.centre_unit
        return same_unit and np.array_equal(first.centres, second.centres)
    both_lack_centres = first.centres is None and second.centres is None
    return both_lack_centres and np.array_equal(first.numbers, second.numbers)


def _on_common_grid(parts: Sequence[Spectra], source: str) -> tuple[Bands, Array]:
    """Return bands that span those of all the parts, and every spectrum's values on them."""
    unit = parts[0].bands.centre_unit
    keeps_unit = unit != "nm" and all(part.bands.centre_unit == unit for part in parts)
    axes = []
    for part in parts:
        centres = part.bands.centres if keeps_unit else part.bands.wavelengths
        if centres is None:
            raise HsuError(
                f"The spectra of {source} differ in their bands, and {part.source} has no "
                "wavelengths. Add them, or remove that file."
            )
        axes.append(centres)
    low = min(axis.min() for axis in axes)
    high = max(axis.max() for axis in axes)
    if keeps_unit:
        finest_step = min(float(np.median(np.abs(np.diff(axis)))) for axis in axes)
        grid = np.linspace(low, high, min(round((high - low) / (finest_step or 1)) + 1, MAX_BANDS))
        bands = Bands(np.arange(len(grid)) + 1, **to_nanometres(grid, None, unit, []))
    else:
        grid = _nanometre_grid(low, high)
        bands = Bands(np.arange(len(grid)) + 1, grid)
    bands = replace(bands, unit_assumed=all(part.bands.unit_assumed for part in parts))
    values = [
        _interpolate(grid, axis, blank_missing_values(part))
        for part, axis in zip(parts, axes, strict=True)
    ]
    return bands, np.hstack(values)


def _nanometre_grid(low: float, high: float) -> Array:
    """Return the wavelengths of the common grid that lie in a range; at least two."""
    thermal = _SOLAR_END_NM * (1 + _THERMAL_STEP) ** np.arange(_THERMAL_STEPS)
    grid = np.append(np.arange(1.0, _SOLAR_END_NM), thermal)
    first = min(int(np.searchsorted(grid, low)), len(grid) - 2)
    return grid[first : max(int(np.searchsorted(grid, high, "right")), first + 2)]


def _interpolate(grid: Array, centres: Array, values: Array) -> Array:
    """Interpolate, but not into a gap. Where detectors overlap, the bands of both are used."""
    centres, order = np.unique(centres, return_index=True)
    if len(centres) < 2:
        return np.full((len(grid), values.shape[1]), np.nan, np.float32)
    # A NaN in the middle of each gap makes the whole gap NaN.
    _, is_gap = steps_and_gaps(centres)
    gap_middles = (centres[:-1] + centres[1:])[is_gap] / 2
    positions = np.searchsorted(centres, gap_middles)
    knots = np.insert(centres, positions, gap_middles)
    spectra = np.insert(values[order], positions, np.nan, axis=0).T
    on_grid = [np.interp(grid, knots, spectrum, np.nan, np.nan) for spectrum in spectra]
    return np.array(on_grid, np.float32).T
