"""Bringing spectra onto another set of bands, by wavelength or by band number."""

from __future__ import annotations

import numpy as np

from hsu_cli.core.types import Array
from hsu_cli.data import Bands, Spectra
from hsu_cli.errors import HsuError
from hsu_cli.notes import Note, number_ranges

_SAME_WAVELENGTH_NM = 0.51  # Tables often round to whole nanometres.


def align(spectra: Spectra, target: Bands, notes: list[Note]) -> Array:
    """Return the spectra's values on the target's bands, with NaN where they have none."""
    own = spectra.bands
    if own.wavelengths is not None and target.wavelengths is not None:
        return _by_wavelength(spectra, own.wavelengths, target, target.wavelengths, notes)
    if own.total is None and _band_count(own) == len(target):
        return spectra.values
    have, want = _band_count(own), _band_count(target)
    beyond = own.numbers.max() > (want or np.inf) or target.numbers.max() > (have or np.inf)
    if beyond or (have and want and have != want):
        used = f", {len(target)} of them used" if len(target) < (want or 0) else ""
        raise HsuError(
            f"{spectra.source} has {have or len(own)} bands, but the cube has "
            f"{want or len(target)}{used}. Give spectra on the cube's bands, or wavelengths for "
            "both."
        )
    return _rows(spectra.values, _positions(own.numbers, target.numbers))


def align_whole(spectra: Spectra, target: Bands, notes: list[Note]) -> Array:
    """Like `align`, for spectra that must have a value in every band."""
    values = align(spectra, target, notes)
    lacking = target.numbers[np.isnan(values).any(axis=1)].tolist()
    if len(lacking) == len(target):
        raise HsuError(f"{spectra.source} has no values in the cube's range of wavelengths.")
    if lacking:
        raise HsuError(
            f"{spectra.source} has no values for some of the cube's bands. Leave them out with "
            f"--drop-bands {number_ranges(lacking)}."
        )
    return values


def _band_count(bands: Bands) -> int | None:
    """Return how many bands the source had: as recorded, or as a numbering without gaps shows."""
    whole = np.array_equal(bands.numbers, np.arange(len(bands)) + 1)
    return bands.total or (len(bands) if whole else None)


def _by_wavelength(
    spectra: Spectra, own: Array, target: Bands, wanted: Array, notes: list[Note]
) -> Array:
    # Overlapping detectors repeat wavelengths, so band numbers decide where they agree with them.
    index = _positions(spectra.bands.numbers, target.numbers)
    shared = index >= 0
    if shared.sum() == min(len(own), len(wanted)) and np.allclose(
        own[index[shared]], wanted[shared], rtol=0, atol=_SAME_WAVELENGTH_NM
    ):
        return _rows(spectra.values, index)
    index = np.array([np.abs(own - centre).argmin() for centre in wanted])
    same = np.abs(own[index] - wanted) <= _SAME_WAVELENGTH_NM
    spacing = np.median(np.abs(np.diff(own))) if len(own) > 1 else np.inf
    if same.all() or (same.sum() >= len(own) and spacing > 2 * _SAME_WAVELENGTH_NM):
        return _rows(spectra.values, np.where(same, index, -1))
    notes.append(Note(f"Resampled {spectra.source} from its {len(own)} wavelengths."))
    order = np.argsort(own)
    centres, values = own[order], spectra.values[order]
    linear = np.column_stack([np.interp(wanted, centres, v, np.nan, np.nan) for v in values.T])
    widths = _usual_widths(wanted) if target.fwhm is None else target.fwhm
    if np.median(widths) < 1.5 * spacing:
        return linear
    averaged = _band_averages(centres, values, wanted, widths)
    return np.where(np.isfinite(averaged) & np.isfinite(linear), averaged, linear)


def _band_averages(centres: Array, values: Array, wanted: Array, widths: Array) -> Array:
    """Average finely sampled spectra under the Gaussian response of each wanted band."""
    from spectral import BandResampler

    inside = (wanted >= centres[0]) & (wanted <= centres[-1])
    averaged = np.full((len(wanted), values.shape[1]), np.nan)
    if inside.any():
        with np.errstate(all="ignore"):
            weights = BandResampler(
                centres, wanted[inside], _usual_widths(centres), widths[inside]
            ).matrix
            averaged[inside] = weights @ np.nan_to_num(values) / (weights @ np.isfinite(values))
    return averaged


def _usual_widths(centres: Array) -> Array:
    """Return a stand-in for band widths: the median spacing, which gaps do not upset."""
    return np.full(len(centres), np.median(np.abs(np.diff(centres))))


def _positions(numbers: Array, wanted: Array) -> Array:
    """Return where each wanted number stands in `numbers`, or -1."""
    places = {number: place for place, number in enumerate(numbers.tolist())}
    return np.array([places.get(number, -1) for number in wanted.tolist()])


def _rows(values: Array, index: Array) -> Array:
    return np.where(index[:, None] >= 0, values[index], np.nan)
