"""Bringing spectra onto another set of bands, by name, by wavelength or by band number."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.notes import Note, counted
from hsu_cli.base.spectra import Bands, Spectra
from hsu_cli.spectra.gaps import blanked, steps_and_gaps
from hsu_cli.spectra.pairing import paired

AT_ONCE = 1000  # Spectra. Working copies of a whole large library would outgrow --memory.
_SAME_WAVELENGTH_NM = 0.51  # Tables often round to whole nanometres.
_FWHM_IN_SIGMAS = 2.3548
_WIDEST = 0.08  # Of its centre: the usual width of a multispectral band, however far the next is.
# A response of this many steps a sigma is summed accurately. A narrower one is interpolated.
_RESOLVED = 0.6
# This share of a band's response must fall on data, with its centre within so many sigmas.
_COVERED, _SHIFT = 0.6, 0.35


def align(spectra: Spectra, target: Bands, notes: list[Note]) -> Array:
    """Return the spectra's values on the target's bands, with NaN where they have none."""
    own, values = spectra.bands, blanked(spectra)
    if count := int(np.sum(np.isnan(values) & (np.abs(spectra.values) > 0))):
        text = f"Took {counted(count, 'value')} of {spectra.source} as missing"
        notes.append(Note(f"{text}: a code such as -9999, or noise where water vapour absorbs."))
    spectra = replace(spectra, values=values)
    if (index := paired(spectra, target, notes)) is not None:
        return _rows(spectra.values, index)
    if own.wavelengths is not None and target.wavelengths is not None:
        return _by_wavelength(spectra, target, notes)
    if own.total is None and _band_count(own) == len(target):
        return spectra.values
    have, want = _band_count(own), _band_count(target)
    beyond = own.numbers.max() > (want or np.inf) or target.numbers.max() > (have or np.inf)
    if beyond or (have and want and have != want):
        used = f", {len(target)} of them used" if len(target) < (want or 0) else ""
        raise HsuError(
            f"{spectra.source} has {have or len(own)} bands, but the cube has "
            f"{want or len(target)}{used}. Give spectra on the cube's bands, or wavelengths for "
            "both (--wavelengths, --sensor)."
        )
    return _rows(spectra.values, _positions(own.numbers, target.numbers))


def band_matrix(spectra: Spectra, target: Bands, notes: list[Note]) -> Array:
    """Return the matrix that takes a model's spectra to the target's bands. A row of NaN has none.

    Those of one sensor go by number, so that a band that one cube lacks blurs no other.
    """
    own = spectra.bands
    identity = replace(spectra, values=np.eye(len(own)))
    if own.total and own.same_sensor(target):
        return _rows(identity.values, _positions(own.numbers, target.numbers))
    if (index := paired(spectra, target, notes)) is not None:
        return _rows(identity.values, index)
    if own.wavelengths is None or target.wavelengths is None:
        return align(identity, target, notes)
    return _by_wavelength(identity, target, notes)


def _band_count(bands: Bands) -> int | None:
    """Return how many bands the source had: as recorded, or as a numbering without gaps shows."""
    whole = np.array_equal(bands.numbers, np.arange(len(bands)) + 1)
    return bands.total or (len(bands) if whole else None)


def _by_wavelength(spectra: Spectra, target: Bands, notes: list[Note]) -> Array:
    values, per_cm = spectra.values, spectra.bands.unit == target.unit == "cm-1"
    own, wanted = (each.centres if per_cm else each.wavelengths for each in (spectra.bands, target))
    assert own is not None
    assert wanted is not None
    # Overlapping detectors repeat wavelengths, so band numbers decide where they agree with them.
    index = _positions(spectra.bands.numbers, target.numbers)
    shared = index >= 0
    if shared.sum() == min(len(own), len(wanted)) and np.allclose(
        own[index[shared]], wanted[shared], rtol=0, atol=_SAME_WAVELENGTH_NM
    ):
        return _rows(values, index)
    index = np.array([np.abs(own - centre).argmin() for centre in wanted])
    same = np.abs(own[index] - wanted) <= _SAME_WAVELENGTH_NM
    finer = _spacing(own) < max(0.6 * _spacing(wanted), 2 * _SAME_WAVELENGTH_NM)
    if not finer and same.sum() >= min(len(own), len(wanted)):
        return _rows(values, np.where(same, index, -1))
    notes.append(Note(f"Resampled {spectra.source} from its {len(own)} wavelengths."))
    usual = np.minimum(_spacing(wanted), _WIDEST * np.abs(wanted))
    widths = usual if target.fwhm is None else target.fwhm
    if spectra.bands.fwhm is not None:  # The spectra are already blurred by that much.
        widths = np.sqrt(np.maximum(widths**2 - spectra.bands.fwhm[index] ** 2, 0))
    return resample(values, own, wanted, widths)


def resample(values: Array, own: Array, wanted: Array, widths: Array) -> Array:
    """Average spectra (own, N) under Gaussian responses of these centres and FWHM.

    The answer is NaN where a response falls in a gap of the spectra, or beyond their ends.
    """
    centres, place = np.unique(own, return_inverse=True)
    if len(centres) < 2:
        return np.full((len(wanted), values.shape[1]), np.nan)
    steps, gaps = steps_and_gaps(centres)
    below = np.searchsorted(centres, wanted).clip(1, len(steps)) - 1
    along = (wanted - centres[below]) / (centres[below + 1] - centres[below])
    sigmas, bands = widths / _FWHM_IN_SIGMAS, np.arange(len(wanted))
    wide = sigmas >= _RESOLVED * steps[below]

    weights = np.zeros((len(wanted), len(centres)))
    weights[bands, below], weights[bands, below + 1] = 1 - along, along
    weights[(along < 0) | (along > 1) | (gaps[below] & (along > 0) & (along < 1))] = 0
    cells = np.convolve(np.pad(steps, 1, "edge"), [0.5, 0.5], "valid")
    offsets = (centres - wanted[wide, None]) / sigmas[wide, None]
    weights[wide] = np.exp(-0.5 * offsets**2) * cells / (sigmas[wide, None] * np.sqrt(2 * np.pi))

    weights = weights[:, place] / np.bincount(place)[place]
    moments = weights * (own - wanted[:, None])
    slack = np.where(wide, _SHIFT * sigmas, 1e-6)[:, None]
    resampled = np.empty((len(wanted), values.shape[1]))
    for first in range(0, values.shape[1], AT_ONCE):
        some = np.s_[:, first : first + AT_ONCE]
        present = np.isfinite(values[some])
        covered = weights @ present
        averages = weights @ np.where(present, values[some], 0) / np.maximum(covered, _COVERED)
        # Data that are missing on one side pull the response's centre to the other.
        centred = np.abs(moments @ present / np.maximum(covered, _COVERED)) <= slack
        resampled[some] = np.where((covered >= _COVERED) & centred, averages, np.nan)
    return resampled


def _spacing(centres: Array) -> float:
    """Return the median step, which gaps and overlapping detectors do not upset."""
    return float(np.median(np.abs(np.diff(centres)))) if len(centres) > 1 else np.inf


def _positions(numbers: Array, wanted: Array) -> Array:
    """Return where each wanted number stands in `numbers`, or -1."""
    places = {number: place for place, number in enumerate(numbers.tolist())}
    return np.array([places.get(number, -1) for number in wanted.tolist()])


def _rows(values: Array, index: Array) -> Array:
    rows = values[index].astype(np.result_type(values, 0.0), copy=False)
    rows[index < 0] = np.nan
    return rows
