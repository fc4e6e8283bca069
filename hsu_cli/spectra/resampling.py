"""Bringing spectra onto another set of bands, by name, by wavelength or by band number."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.notes import Note, count_with_noun
from hsu_cli.base.spectra import Bands, Spectra
from hsu_cli.numerics.subspace import column_blocks
from hsu_cli.spectra.bare_axes import with_unit_of
from hsu_cli.spectra.gaps import blank_missing_values, steps_and_gaps
from hsu_cli.spectra.pairing import pair_bands

SPECTRA_PER_BLOCK = 1000  # Working copies of a whole large library would outgrow --memory.
_SAME_WAVELENGTH_NM = 0.51  # Tables often round to whole nanometres.
_SAME_COORDINATE_STEPS = 0.05  # Likewise for an axis in another unit, as a share of its step.
_FINER_SPACING = 0.6  # Of the target's spacing. Spectra that are finer are always averaged.
_FWHM_IN_SIGMAS = 2.3548
# Of its centre: the usual width of a multispectral band, however far away the next band is.
_MAX_RELATIVE_WIDTH = 0.08
# A response whose sigma is this many steps is summed accurately. A narrower one is interpolated.
_MIN_SIGMA_STEPS = 0.6
_MIN_COVERAGE = 0.6  # This share of a band's response must fall on data.
_MAX_SHIFT_SIGMAS = 0.35  # Missing data may move the centre of a response by no more than this.


def align_to_bands(spectra: Spectra, target: Bands, notes: list[Note]) -> Array:
    """Return the spectra's values on the target's bands, with NaN where they have none."""
    spectra, target = _in_comparable_units(spectra, target, notes)
    values = blank_missing_values(spectra)
    if count := int(np.sum(np.isnan(values) & (np.abs(spectra.values) > 0))):
        text = (
            f"Took {count_with_noun(count, 'value')} of {spectra.source} as missing: a code "
            "for no data, "
            "such as -9999, or noise where water vapour absorbs."
        )
        notes.append(Note(text))
    spectra = replace(spectra, values=values)
    if (rows := pair_bands(spectra, target, notes)) is not None:
        return _take_rows(values, rows)
    if spectra.bands.centres is not None and target.centres is not None:
        return _align_by_wavelength(spectra, target, notes)
    return _align_by_number(spectra, target)


def band_matrix(spectra: Spectra, target: Bands, notes: list[Note]) -> Array:
    """Return the matrix that takes a model's spectra to the target's bands.

    A band that the spectra do not cover has a row of NaN. The bands of one sensor are paired by
    number, so that a band that one cube lacks blurs no other.
    """
    spectra, target = _in_comparable_units(spectra, target, notes)
    source = spectra.bands
    identity = replace(spectra, values=np.eye(len(source)))
    if source.total and source.same_sensor(target):
        return _take_rows(identity.values, _positions(source.numbers, target.numbers))
    if (rows := pair_bands(spectra, target, notes)) is not None:
        return _take_rows(identity.values, rows)
    if source.centres is None or target.centres is None:
        return align_to_bands(identity, target, notes)
    return _align_by_wavelength(identity, target, notes)


def _in_comparable_units(
    spectra: Spectra, target: Bands, notes: list[Note]
) -> tuple[Spectra, Bands]:
    """Give a bare axis the unit of the other. Refuse two units that measure different things."""
    target = with_unit_of(target, "the cube", spectra.bands, spectra.source, notes)
    source = with_unit_of(spectra.bands, spectra.source, target, "the cube", notes)
    have_centres = source.centres is not None and target.centres is not None
    if have_centres and source.other_unit != target.other_unit:
        raise HsuError(
            f"The bands of {spectra.source} run from {source.range_text}, but the cube's from "
            f"{target.range_text}. Convert one axis to the unit of the other.",
            code="axis-unit",
        )
    return replace(spectra, bands=source), target


def _align_by_number(spectra: Spectra, target: Bands) -> Array:
    """Take each band by its number, and refuse spectra whose numbering cannot be the target's."""
    source = spectra.bands
    source_total = _band_count(source)
    target_total = _band_count(target)
    if source.total is None and source_total == len(target):
        return spectra.values
    if (
        source.numbers.max() > (target_total or np.inf)
        or target.numbers.max() > (source_total or np.inf)
        or (source_total and target_total and source_total != target_total)
    ):
        used = f", {len(target)} of them used" if len(target) < (target_total or 0) else ""
        raise HsuError(
            f"{spectra.source} has {source_total or len(source)} bands, but the cube has "
            f"{target_total or len(target)}{used}. Give spectra on the cube's bands, or "
            "wavelengths for both (--wavelengths, --sensor)."
        )
    return _take_rows(spectra.values, _positions(source.numbers, target.numbers))


def _band_count(bands: Bands) -> int | None:
    """Return how many bands the source had: as recorded, or as a numbering without gaps shows."""
    consecutive = np.array_equal(bands.numbers, np.arange(len(bands)) + 1)
    return bands.total or (len(bands) if consecutive else None)


def _align_by_wavelength(spectra: Spectra, target: Bands, notes: list[Note]) -> Array:
    """Take the bands as they are if their centres are the target's, and else resample them."""
    same_unit = spectra.bands.centre_unit == target.centre_unit
    centres = spectra.bands.centres if same_unit else spectra.bands.wavelengths
    target_centres = target.centres if same_unit else target.wavelengths
    assert centres is not None
    assert target_centres is not None
    fewer_bands = min(len(centres), len(target_centres))
    target_spacing = _spacing(target_centres)
    tolerance = (
        _SAME_COORDINATE_STEPS * target_spacing if target.other_unit else _SAME_WAVELENGTH_NM
    )

    # Overlapping detectors repeat wavelengths, so band numbers decide where they agree with them.
    rows = _positions(spectra.bands.numbers, target.numbers)
    shared = rows >= 0
    if shared.sum() == fewer_bands and np.allclose(
        centres[rows[shared]], target_centres[shared], rtol=0, atol=tolerance
    ):
        return _take_rows(spectra.values, rows)

    nearest = np.array([np.abs(centres - centre).argmin() for centre in target_centres])
    same = np.abs(centres[nearest] - target_centres) <= tolerance
    finer = _spacing(centres) < max(_FINER_SPACING * target_spacing, 2 * tolerance)
    if not finer and same.sum() >= fewer_bands:
        return _take_rows(spectra.values, np.where(same, nearest, -1))

    notes.append(Note(f"Resampled {spectra.source} from its {len(centres)} wavelengths."))
    widths = target.fwhm
    if widths is None:
        widths = np.minimum(target_spacing, _MAX_RELATIVE_WIDTH * np.abs(target_centres))
    if spectra.bands.fwhm is not None:  # The spectra are already blurred by that much.
        widths = np.sqrt(np.maximum(widths**2 - spectra.bands.fwhm[nearest] ** 2, 0))
    return _convolve(spectra.values, centres, target_centres, widths)


def _convolve(values: Array, centres: Array, target_centres: Array, widths: Array) -> Array:
    """Average spectra (centres, N) under Gaussian responses with the target's centres and FWHM.

    The answer is NaN where a response falls in a gap of the spectra, or beyond their ends.
    """
    knots, knot_of_band = np.unique(centres, return_inverse=True)
    if len(knots) < 2:
        return np.full((len(target_centres), values.shape[1]), np.nan)
    steps, gaps = steps_and_gaps(knots)
    below = np.searchsorted(knots, target_centres).clip(1, len(steps)) - 1
    along = (target_centres - knots[below]) / (knots[below + 1] - knots[below])
    sigmas = widths / _FWHM_IN_SIGMAS
    wide = sigmas >= _MIN_SIGMA_STEPS * steps[below]

    # A narrow response interpolates linearly, and a wide one is summed by the midpoint rule.
    bands = np.arange(len(target_centres))
    weights = np.zeros((len(target_centres), len(knots)))
    weights[bands, below] = 1 - along
    weights[bands, below + 1] = along
    weights[(along < 0) | (along > 1) | (gaps[below] & (along > 0) & (along < 1))] = 0
    cells = np.convolve(np.pad(steps, 1, "edge"), [0.5, 0.5], "valid")
    offsets = (knots - target_centres[wide, None]) / sigmas[wide, None]
    weights[wide] = np.exp(-0.5 * offsets**2) * cells / (sigmas[wide, None] * np.sqrt(2 * np.pi))
    # Bands that repeat a wavelength share its weight.
    weights = weights[:, knot_of_band] / np.bincount(knot_of_band)[knot_of_band]

    first_moments = weights * (centres - target_centres[:, None])
    max_shift = np.where(wide, _MAX_SHIFT_SIGMAS * sigmas, 1e-6)[:, None]
    resampled = np.empty((len(target_centres), values.shape[1]))
    for block in column_blocks(values.shape[1], SPECTRA_PER_BLOCK):
        present = np.isfinite(values[:, block])
        coverage = weights @ present
        divisor = np.maximum(coverage, _MIN_COVERAGE)
        averages = weights @ np.where(present, values[:, block], 0) / divisor
        # Data that are missing on one side pull the response's centre to the other.
        centred = np.abs(first_moments @ present / divisor) <= max_shift
        resampled[:, block] = np.where((coverage >= _MIN_COVERAGE) & centred, averages, np.nan)
    return resampled


def _spacing(centres: Array) -> float:
    """Return the median step, which gaps and overlapping detectors do not upset."""
    return float(np.median(np.abs(np.diff(centres)))) if len(centres) > 1 else np.inf


def _positions(numbers: Array, wanted: Array) -> Array:
    """Return where each wanted number stands in `numbers`, or -1."""
    positions = {number: position for position, number in enumerate(numbers.tolist())}
    return np.array([positions.get(number, -1) for number in wanted.tolist()])


def _take_rows(values: Array, rows: Array) -> Array:
    """Return these rows of the values, and NaN for the row -1."""
    taken = values[rows].astype(np.result_type(values, 0.0), copy=False)
    taken[rows < 0] = np.nan
    return taken
