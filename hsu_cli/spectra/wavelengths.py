"""Band centres in nanometres, from whichever unit a file uses."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any, TypedDict, cast

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.notes import Note, warning
from hsu_cli.base.spectra import QUANTITY_BY_UNIT, AxisUnit, OtherUnit, wavenumbers_to_nm

# Regular expressions for units, as a table's titles give them.
_PER_CM = "cm[ ^_\N{SUPERSCRIPT MINUS}\N{MINUS SIGN}-]{0,2}[1\N{SUPERSCRIPT ONE}]|1/cm"
UNIT_PATTERN = rf"nm|[uµμ]m|(?:nano|micro)m[eè]t(?:er|re|ro)s?|microns?|{_PER_CM}"
WAVENUMBER_PATTERN = rf"wave[ _]?numbers?|raman[ _]?shifts?|{_PER_CM}"
_NANOMETRES_PER_UNIT = {
    r"nm|nanom[eè]t(er|re|ro)s?": 1.0,
    r"[uµμ]m|microns?|microm[eè]t(er|re|ro)s?": 1e3,
    r"mm|millimet(er|re)s?": 1e6,
    r"cm|centimet(er|re)s?": 1e7,
    r"m|met(er|re)s?": 1e9,
    r"å|angstroms?": 0.1,
}
# How titles spell the units of other axes. A unit of time counts only after the word for it.
_OTHER_UNIT_SPELLINGS: dict[OtherUnit, str] = {
    "eV": r"ev|electron ?volts?",
    "keV": r"kev",
    "meV": r"(?-i:meV)",
    "THz": r"thz",
    "GHz": r"ghz",
    "MHz": r"mhz",
    "ppm": r"ppm",
    "m/z": r"m/?z",
    "deg": r"deg(rees?)?|°|(2|two)[ -]?(theta|θ)",
    "min": r"time\W+min(utes?)?",
    "s": r"time\W+s(ec(onds?)?)?",
    "ms": r"time\W+ms",
    "ns": r"time\W+ns",
}
_NUMBER = r"(\d{1,9}(?:\.\d+)?)"
# The ways in which a band's name gives its centre and its unit: 450 nm, Blue (450) and wl_450.
_CENTRE_IN_NAME = (
    rf"{_NUMBER} ?({UNIT_PATTERN})\b",
    rf"\( *{_NUMBER}() *\)$",
    rf"^(?:wl|x)?_?{_NUMBER}()$",
)
_MIN_ORDERED_SHARE = 0.9  # Of the steps between centres. Overlapping detectors reverse a few.
_SHORTEST_NM = 100.0  # No optical sensor works below this,
_LONGEST_NM = 1e5  # and no thermal sensor above this.
_MIN_RAMAN_STEPS = 50  # A Raman spectrum has more.
_FAR_ULTRAVIOLET_NM = 175  # Air absorbs all that is shorter.
_LAST_RAMAN_SHIFTS = (1000, 5000)  # A Raman spectrum ends between these, per centimetre.


class BandAxis(TypedDict):
    """Those fields of `Bands` and `Metadata` that say where the bands lie."""

    wavelengths: Array | None
    fwhm: Array | None
    unit: AxisUnit | None
    coordinates: Array | None
    unit_assumed: bool


def band_axis(
    wavelengths: Array | None = None,
    fwhm: Array | None = None,
    unit: AxisUnit | None = None,
    *,
    coordinates: Array | None = None,
    unit_assumed: bool = False,
) -> BandAxis:
    """Return an axis with all its fields, so that it replaces any other whole."""
    return BandAxis(
        wavelengths=wavelengths,
        fwhm=fwhm,
        unit=unit,
        coordinates=coordinates,
        unit_assumed=unit_assumed,
    )


def axis_fields(source: Any) -> BandAxis:
    """Return the axis of some `Bands` or `Metadata`."""
    return cast(BandAxis, {name: getattr(source, name) for name in BandAxis.__annotations__})


def centres_in_names(names: Sequence[str]) -> tuple[Array | None, str | None]:
    """Return the wavelengths that every band's name gives in the same way, and their unit."""
    for pattern in _CENTRE_IN_NAME:
        matches = [match for name in names if (match := re.search(pattern, name, re.IGNORECASE))]
        if len(matches) == len(names) > 1:
            centres = np.array([float(match[1]) for match in matches])
            unit = matches[0][2]
            if unit or _may_be_wavelengths(centres):
                return centres, unit or None
    return None, None


def _may_be_wavelengths(numbers: Array) -> bool:
    """Say whether numbers without a unit look like nanometres or micrometres."""
    steps = np.diff(numbers)
    ordered = max(np.mean(steps > 0), np.mean(steps < 0)) > _MIN_ORDERED_SHARE
    like_micrometres = 0.2 < numbers.min() < 15 and np.any(numbers % 1)
    # Numbers that rise by one are years, or count the bands.
    like_nanometres = numbers.min() >= 200 and np.any(steps != 1)
    return bool(ordered and (like_micrometres or like_nanometres))


def to_nanometres(
    centres: Array | None,
    widths: Array | None,
    unit: str | None,
    notes: list[Note],
    source: object = None,
) -> BandAxis:
    """Convert band centres and widths. The values overrule a unit that they cannot be in.

    The notes name the `source`, if one is given.
    """
    subject = f"The wavelengths of {source}" if source else "The wavelengths"
    unit_name = (unit or "").strip().lower()
    if centres is None or unit_name == "index":
        return band_axis()
    if (other_unit := other_unit_in(unit or "")) and np.isfinite(centres).all():
        return band_axis(unit=other_unit, coordinates=centres.astype(float))
    if np.array_equal(centres, np.arange(len(centres)) + 1):  # They only count the bands.
        return band_axis()
    in_wavenumbers = bool(re.search(WAVENUMBER_PATTERN, unit_name))
    if not unit_name and may_be_raman_shifts(centres):
        notes.append(Note(f"{subject} have no unit; took them as wavenumbers, per cm."))
        in_wavenumbers = True
    if in_wavenumbers and np.abs(centres).max() < 1e6:
        return band_axis(wavenumbers_to_nm(centres), unit="cm-1", unit_assumed=not unit_name)
    if not (np.isfinite(centres).all() and 0 < centres.min() <= centres.max() < 1e9):
        text = f"{subject} are not all positive numbers, and were ignored."
        notes.append(warning("wavelengths", text))
        return band_axis()
    stated_factor = _nanometres_in(unit_name)
    median = float(np.median(centres))
    if stated_factor and _SHORTEST_NM <= median * stated_factor <= _LONGEST_NM:
        factor = stated_factor
    else:
        factor, guess = (1e3, "micrometres") if median < _SHORTEST_NM else (1.0, "nanometres")
        if stated_factor:
            text = f"{subject} cannot be in {unit}; took them as {guess}."
            notes.append(warning("wavelengths", text))
        else:
            notes.append(Note(f"{subject} have no unit; took them as {guess}."))
    if widths is not None and not (np.all(widths > 0) and np.all(widths < centres)):
        widths = None
    return band_axis(
        wavelengths=np.round(centres * factor, 6),
        fwhm=None if widths is None else widths * factor,
        unit="um" if factor == 1e3 else None,
        unit_assumed=not stated_factor,
    )


def _nanometres_in(unit_name: str) -> float | None:
    """Return the length of a unit in nanometres, or None if it is no unit of length."""
    for pattern, nanometres in _NANOMETRES_PER_UNIT.items():
        if re.fullmatch(pattern, unit_name):
            return nanometres
    return None


def unit_in_title(title: str) -> str | None:
    """Return the unit that a column's title names."""
    if title == "#Wave":  # Renishaw's WiRE calls the Raman shift so.
        return "cm-1"
    if other_unit := other_unit_in(title):
        return other_unit
    words = title.lower().replace("_", " ")
    # A unit is a word of its own, unlike the end of 'spectrum', or else follows 'wavelength'.
    length = rf"(?:(?<![a-z])|(?<=length))({UNIT_PATTERN}|å|angstroms?)\b"
    match = re.search(WAVENUMBER_PATTERN, words) or re.search(length, words)
    return match[0] if match else None


def other_unit_in(title: str) -> OtherUnit | None:
    """Return the unit that ends a title, if it is one of an axis that has no wavelengths.

    After a number, as in '20 ppm', it belongs to the name of a sample.
    """
    words = title.replace("_", " ").strip()
    for unit in QUANTITY_BY_UNIT:
        pattern = rf"(?<!\w)(?<!\d )({_OTHER_UNIT_SPELLINGS[unit]})\W*$"
        if words == unit or re.search(pattern, words, re.IGNORECASE):
            return unit
    return None


def may_be_raman_shifts(centres: Array) -> bool:
    """Say whether centres without a unit look like Raman shifts.

    Read as nanometres, those would sweep from the far ultraviolet into the infrared, as no sensor
    does.
    """
    steps = np.diff(centres[np.isfinite(centres)])
    if len(steps) < _MIN_RAMAN_STEPS or not (np.all(steps > 0) or np.all(steps < 0)):
        return False
    if centres.min() in (0, 1) and not np.any(centres % 1) and np.median(abs(steps)) == 1:
        return False  # They only count the bands.
    low, high = _LAST_RAMAN_SHIFTS
    return bool(centres.min() < _FAR_ULTRAVIOLET_NM and low < centres.max() < high)
