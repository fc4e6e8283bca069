"""Pairing multispectral bands one to one: by their names, or by centres that nearly agree."""

from __future__ import annotations

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.band_names import COMMON_BANDS, MAX_NAMED_BANDS, is_plain_numbering
from hsu_cli.base.errors import HsuError
from hsu_cli.base.notes import Note, warning
from hsu_cli.base.spectra import Bands, Spectra

_CENTRE_TOLERANCE = 0.025  # Of the centre: as much as two makers' tables of one band differ.
_FEW_BANDS = 12  # A table with fewer may hold a selection of a multispectral sensor's bands.


def pair_bands(spectra: Spectra, target: Bands, notes: list[Note]) -> Array | None:
    """Return the spectra's row for each band of the target, or -1 where they lack it.

    Return None if the bands are not to be paired, but resampled or taken by number.
    """
    source = spectra.bands
    if source.wavelengths is not None and target.wavelengths is not None:
        multispectral = target.names and len(source) <= MAX_NAMED_BANDS
        return _pair_by_centre(source, target) if multispectral else None
    names = source.names or _numbers_as_names(source, target)
    if not names:
        return None
    target_names = target.names or ()
    has_every_band = target.names is not None and set(target_names) <= set(names)
    if is_plain_numbering(names) and len(names) == target.total and not has_every_band:
        return None
    # Names that only count the bands, such as B1, B2, B3, may not be those of the sensor.
    target_is_named = bool(target_names) and not is_plain_numbering(target_names)
    if set(names) & set(target_names) and (has_every_band or target_is_named):
        if lacking := [name for name in target_names if name not in names]:
            text = (
                f"{spectra.source} lacks the cube's bands {', '.join(lacking)}. Check that it is "
                "from the same sensor."
            )
            notes.append(warning("wavelengths", text))
        return np.array([names.index(name) if name in names else -1 for name in target_names])
    if (rows := _pair_by_centre(source, target)) is not None:
        return rows
    if target_is_named:
        raise HsuError(
            f"{spectra.source} has the bands {', '.join(names)}, but the cube has "
            f"{', '.join(target_names)}. Name them alike, or give --sensor."
        )
    if len(source) != target.total:
        return None
    text = (
        f"The cube does not name its bands, so they were taken to be {', '.join(names)}, in the "
        f"order of {spectra.source}."
    )
    notes.append(Note(text))
    return np.asarray(target.numbers - 1)


def _numbers_as_names(source: Bands, target: Bands) -> tuple[str, ...] | None:
    """Return a table's band numbers as names, such as B4, if they can only be the sensor's.

    Otherwise they are positions among the cube's bands.
    """
    names = tuple(f"B{number}" for number in source.numbers)
    if source.total or is_plain_numbering(names) or len(source) > MAX_NAMED_BANDS:
        return None
    among_targets = target.wavelengths is not None and set(names) <= set(target.names or ())
    beyond_last_band = source.numbers.max() > (target.total or np.inf)
    if among_targets or (beyond_last_band and (target.names or len(source) < _FEW_BANDS)):
        return names
    return None


def _pair_by_centre(source: Bands, target: Bands) -> Array | None:
    """Pair each band of the side that has fewer with the nearest, if all lie within half a width.

    Unnamed bands that are over twice as many as the target's are left to be resampled.
    """
    source_responses = _centres_and_widths(source)
    target_responses = _centres_and_widths(target)
    if source_responses is None or target_responses is None:
        return None
    if source.names is None and len(source) > 2 * len(target):
        return None
    source_centres, source_widths = source_responses
    target_centres, target_widths = target_responses
    distances = np.abs(target_centres[:, None] - source_centres)
    nearest = distances.argmin(axis=1)
    mutual = distances.argmin(axis=0)[nearest] == np.arange(len(target))
    half_widths = np.maximum(target_widths, source_widths[nearest]) / 2
    close = distances.min(axis=1) <= np.maximum(half_widths, _CENTRE_TOLERANCE * target_centres)
    paired = close & mutual
    return np.where(paired, nearest, -1) if paired.sum() == min(distances.shape) else None


def _centres_and_widths(bands: Bands) -> Array | None:
    """Return the centres and widths (2, bands): as stated, or as usual for the common names."""
    if bands.wavelengths is not None:
        widths = np.zeros(len(bands)) if bands.fwhm is None else bands.fwhm
        return np.array([bands.wavelengths, widths])
    if bands.names and set(bands.names) <= COMMON_BANDS.keys():
        return np.transpose([COMMON_BANDS[name] for name in bands.names])
    return None
