"""Bringing given spectra into a cube's units, and warning of what cannot be in them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.notes import Note, number_ranges, warning
from hsu_cli.base.spectra import Spectra, abridged
from hsu_cli.pipeline.given import GivenSpectra
from hsu_cli.spectra.units import (
    evident_offset,
    evident_scale,
    relative_brightness,
    too_bright,
    units_ratio,
)

_DOUBTFUL = 2.0  # Times as bright, or as dark, as spectra whose factor was guessed.
COUNTS_ADVICE = (
    "give --scale and --offset: 0.0001 and -0.1 for Sentinel-2 since 2022, 0.0001 and 0 before "
    "that and for most others, 0.0000275 and -0.2 for Landsat Level 2."
)


def in_units_of(pixels: Array, spectra: Spectra, given: GivenSpectra, notes: list[Note]) -> Spectra:
    """Return spectra, which are on the pixels' bands, in their units."""
    values, source = spectra.values, spectra.source
    if given.any_units or given.start or pixels.max() <= 0:
        return replace(spectra, values=values / divisor(values, pixels, given, source, notes))
    odd, factor = _in_other_units(values / (given.scale or 1), pixels)
    if factor > 1:
        values = values / np.where(odd, factor, 1)
        text = f"{source} seems to mix units, such as percent and fractions, so the spectra of"
        text += f" {_names(spectra, odd)} were divided by {factor:g}. Check the file."
        notes.append(warning("units", text))
    spectra = replace(spectra, values=values / divisor(values, pixels, given, source, notes))
    notes += _impossible(spectra, pixels)
    return spectra


def divisor(
    spectra: Array, pixels: Array, given: GivenSpectra, source: str, notes: list[Note]
) -> float:
    """Return what given spectra must be divided by, to be in the cube's units."""
    scale, lit = given.scale or 1.0, spectra[:, spectra.any(axis=0)]
    if given.any_units or not (lit.size and pixels.max() > 0):
        return scale
    if ratio := units_ratio(lit / scale, pixels):
        units = f"The cube's values are about {ratio:.3g} times those of {source}"
        if given.scale:
            notes.append(warning("units", f"{units} after --spectra-scale {scale:g}."))
            return scale
        if given.start:
            notes.append(Note(f"{units}; the start was rescaled."))
            return 1 / ratio
        if not (scale := evident_scale(lit, pixels) or 0):
            counts = f" If the cube holds counts, {COUNTS_ADVICE}" if ratio > 1 else ""
            raise HsuError(f"{units}, so their units differ. Give --spectra-scale.{counts}")
        text = f"{units}, so the spectra were divided by {scale:g} (--spectra-scale)."
        gain = relative_brightness(lit / scale, pixels)
        doubt = f"{text} The pixels are then {gain:.2g} times as bright, so check that factor."
        notes.append(Note(text) if 1 / _DOUBTFUL < gain < _DOUBTFUL else warning("units", doubt))
    if not given.start and (offset := evident_offset(lit / scale, pixels, scale != 1)):
        text = (
            f"The cube's darkest values lie {offset:.3g} above those of {source}, so it seems to "
            f"have an offset, which makes the fractions wrong. If it does, {COUNTS_ADVICE}"
        )
        notes.append(warning("offset", text))
    return scale


def _in_other_units(spectra: Array, pixels: Array) -> tuple[Array, float]:
    """Flag spectra that alone are far too bright, and return their factor; 1 if there is none."""
    odd = too_bright(spectra, pixels)
    usual = ~odd & spectra.any(axis=0)
    if not (odd.any() and usual.any()) or units_ratio(spectra[:, usual], pixels):
        return odd, 1.0
    if odd.sum() > usual.sum():
        return odd, evident_scale(spectra[:, odd], pixels) or 1.0
    # A few may be dark ones, such as water. Percent and scaled integers are powers of a hundred.
    sizes = np.percentile(np.abs(spectra), 90, axis=0)
    ratio = np.median(sizes[odd]) / max(np.median(sizes[usual]), 1e-30)
    return odd, 100.0 ** max(round(np.log10(2 * ratio) / 2), 0)


def _names(spectra: Spectra, flags: Array) -> str:
    return abridged(tuple(dict.fromkeys(np.array(spectra.names)[flags].tolist())))


def _impossible(spectra: Spectra, pixels: Array) -> list[Note]:
    """Warn of values far outside those of both the pixels and the library as a whole."""
    some = pixels[:, :: pixels.shape[1] // 4000 + 1]
    size = max(np.abs(some).max(), np.percentile(np.abs(spectra.values), 90))
    wild = (spectra.values > 5 * size) | (spectra.values < min(3 * some.min(), -size))
    if not wild.any():
        return []
    which = _names(spectra, wild.any(axis=0))
    bands = number_ranges(spectra.bands.numbers[wild.any(axis=1)])
    worst = spectra.values[wild][np.abs(spectra.values[wild]).argmax()]
    text = (
        f"{spectra.source} has values such as {worst:g}, far outside the cube's, in {which}. If "
        f"they are noise or stand for no data, empty those cells or give --drop-bands {bands:.80}."
    )
    return [warning("no-data", text)]
