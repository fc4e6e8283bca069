"""Pairing multispectral bands one to one: by their names, or by centres that nearly agree."""

from __future__ import annotations

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.band_names import COMMON_BANDS, MOST_NAMED, only_count
from hsu_cli.base.errors import HsuError
from hsu_cli.base.notes import Note, warning
from hsu_cli.base.spectra import Bands, Spectra

_NEAR = 0.025  # Of the centre: as much as two makers' tables of one band differ.


def paired(spectra: Spectra, target: Bands, notes: list[Note]) -> Array | None:
    """Return the spectra's row for each band of the target, or -1. None if names do not decide."""
    own = spectra.bands
    if own.wavelengths is not None and target.wavelengths is not None:
        return _by_centre(own, target) if target.names and len(own) <= MOST_NAMED else None
    ours, theirs = own.names or _numbers_as_names(own, target), target.names
    if not ours or (only_count(ours) and len(ours) == target.total and not _same(ours, theirs)):
        return None
    if theirs and set(ours) & set(theirs) and (_same(ours, theirs) or not only_count(theirs)):
        index: Array | None = np.array([ours.index(n) if n in ours else -1 for n in theirs])
        if lacking := [name for name in theirs if name not in ours]:
            text = f"{spectra.source} lacks the cube's bands {', '.join(lacking)}"
            notes.append(warning("wavelengths", f"{text}. Is it of the same sensor?"))
        return index
    if (index := _by_centre(own, target)) is not None:
        return index
    if theirs and not only_count(theirs):
        raise HsuError(
            f"{spectra.source} has the bands {', '.join(ours)}, but the cube has "
            f"{', '.join(theirs)}. Name them alike, or give --sensor."
        )
    if len(own) != target.total:
        return None
    text = f"The cube's bands have no such names, so they were taken to be {', '.join(ours)}"
    notes.append(Note(f"{text}, in the order of {spectra.source}."))
    return np.asarray(target.numbers - 1)


def _same(ours: tuple[str, ...], theirs: tuple[str, ...] | None) -> bool:
    return theirs is not None and set(theirs) <= set(ours)


def _numbers_as_names(own: Bands, target: Bands) -> tuple[str, ...] | None:
    """A column 'band' holds positions, unless it has numbers that only the sensor's can be."""
    names = tuple(f"B{number}" for number in own.numbers)
    if own.total or only_count(names) or len(own) > MOST_NAMED:
        return None
    named = target.wavelengths is not None and set(names) <= set(target.names or ())
    beyond = own.numbers.max() > (target.total or np.inf) and (target.names or len(own) < 12)
    return names if named or beyond else None


def _by_centre(own: Bands, target: Bands) -> Array | None:
    """Pair each band of the side that has fewer with the nearest, if all lie within a width."""
    ours, theirs = _sizes(own), _sizes(target)
    if ours is None or theirs is None:
        return None
    apart = np.abs(theirs[0][:, None] - ours[0])
    index, bands = apart.argmin(axis=1), np.arange(len(target))
    reach = np.maximum(np.maximum(theirs[1], ours[1][index]) / 2, _NEAR * theirs[0])
    close = (apart[bands, index] <= reach) & (apart.argmin(axis=0)[index] == bands)
    finer = own.names is None and len(own) > 2 * len(target)
    return np.where(close, index, -1) if close.sum() == min(apart.shape) and not finer else None


def _sizes(bands: Bands) -> Array | None:
    """Return the centres and widths: as stated, or as usual for the bands' common names."""
    if bands.wavelengths is not None:
        widths = np.zeros(len(bands)) if bands.fwhm is None else bands.fwhm
        return np.array([bands.wavelengths, widths])
    if bands.names and set(bands.names) <= COMMON_BANDS.keys():
        return np.transpose([COMMON_BANDS[name] for name in bands.names])
    return None
