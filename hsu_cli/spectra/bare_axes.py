"""An axis of bare numbers takes its unit from the spectra that it is compared with."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.notes import Note
from hsu_cli.base.spectra import Bands
from hsu_cli.spectra.wavelengths import to_nanometres

# Two ranges agree if they share this much of their union. A field spectrum from 400 to 2500 nm
# shares less with the 400 to 4000 per cm of an infrared library.
_AGREEING_SHARE = 0.75
_OVERLAPPING_SHARE = 0.5  # Two ranges overlap if they share this much of the shorter one.
_SAME_CENTRE_STEPS = 0.02  # Rounding moves a centre by less than this share of a step.


def with_unit_of(
    bands: Bands, name: str, other: Bands, other_name: str, notes: list[Note]
) -> Bands:
    """Return bands in the unit of the `other` bands, if theirs was assumed and the numbers agree.

    Refuse bands that overlap the others only in that unit, but too loosely to prove it.
    """
    unit = other.centre_unit
    # Of two guesses, that of wavenumbers has evidence behind it, and that of a length has none.
    other_is_surer = not other.unit_assumed or unit == "cm-1"
    if not (bands.unit_assumed and other_is_surer) or unit == bands.centre_unit:
        return bands
    if other.centres is None:
        return bands
    numbers = bands.axis
    if _numbers_agree(numbers, other.centres):
        text = f"The bands of {name} have the numbers of {other_name}, so they are in {unit} too."
        notes.append(Note(text))
        axis = to_nanometres(numbers, None, unit, [])
        axis["unit_assumed"] = other.unit_assumed
        return replace(bands, **axis)
    if _overlap(numbers, other.centres) and not _overlap(bands.wavelengths, other.wavelengths):
        raise HsuError(
            f"The bands of {name} run from {numbers.min():g} to {numbers.max():g} with no unit, "
            f"and those of {other_name} from {other.range_text}. If both are in {unit}, say so in "
            "the title of the bands' column, or in the header.",
            code="axis-unit",
        )
    return bands


def _numbers_agree(first: Array, second: Array) -> bool:
    """Say whether two axes span nearly one range, or one is a part of the other's calibration."""
    shorter, longer = sorted((first, second), key=len)
    if len(shorter) < 2:
        return False
    if _shared_range(first, second) >= _AGREEING_SHARE * np.ptp(np.append(first, second)):
        return True
    if not np.any(shorter % 1):  # Whole numbers coincide by chance.
        return False
    tolerance = _SAME_CENTRE_STEPS * np.median(np.abs(np.diff(longer)))
    return all(np.abs(longer - centre).min() <= tolerance for centre in shorter)


def _overlap(first: Array | None, second: Array | None) -> bool:
    if first is None or second is None:
        return False
    shorter_range = min(np.ptp(first), np.ptp(second))
    return bool(_shared_range(first, second) >= _OVERLAPPING_SHARE * shorter_range)


def _shared_range(first: Array, second: Array) -> float:
    """Return the length of the range that both axes span, which is negative if they lie apart."""
    return float(min(first.max(), second.max()) - max(first.min(), second.min()))
