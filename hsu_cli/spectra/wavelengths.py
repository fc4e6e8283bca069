"""Band centres in nanometres, from whichever unit a file uses."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import TypedDict

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.notes import Note, warning
from hsu_cli.base.spectra import AxisUnit, per_centimetre

# As a table's titles give them.
_PER_CM = "cm[ ^_\N{SUPERSCRIPT MINUS}\N{MINUS SIGN}-]{0,2}[1\N{SUPERSCRIPT ONE}]|1/cm"
UNIT = rf"nm|[uµμ]m|nanomet\w+|micro\w+|{_PER_CM}"
WAVENUMBERS = rf"wave[ _]?numbers?|raman[ _]?shifts?|{_PER_CM}"
AS_NANOMETRES = "have no unit; took them as nanometres."
_NANOMETRES = {
    r"nm|nanomet(er|re)s?": 1.0,
    r"[uµμ]m|microns?|micromet(er|re)s?": 1e3,
    r"mm|millimet(er|re)s?": 1e6,
    r"cm|centimet(er|re)s?": 1e7,
    r"m|met(er|re)s?": 1e9,
    r"å|angstroms?": 0.1,
}
_NUMBER = r"(\d{1,9}(?:\.\d+)?)"
_IN_NAMES = (rf"{_NUMBER} ?({UNIT})\b", rf"\( *{_NUMBER}() *\)$", rf"^(?:wl|x)?_?{_NUMBER}()$")
# Optical and thermal sensors work between these, in nanometres: 100 nm to 100 micrometres.
_SHORTEST, _LONGEST = 100.0, 1e5


class Axis(TypedDict):
    """Those fields of `Bands` and `Metadata` that say where the bands lie."""

    wavelengths: Array | None
    fwhm: Array | None
    unit: AxisUnit | None


_NO_AXIS = Axis(wavelengths=None, fwhm=None, unit=None)


def centres_in_names(names: Sequence[str]) -> tuple[Array | None, str | None]:
    """Return the wavelengths that every band's name gives in the same way, and their unit."""
    for form in _IN_NAMES:
        matches = [match for name in names if (match := re.search(form, name, re.IGNORECASE))]
        if len(matches) == len(names) > 1:
            centres, unit = np.array([float(match[1]) for match in matches]), matches[0][2]
            steps = np.diff(centres)
            ordered = max(np.mean(steps > 0), np.mean(steps < 0)) > 0.9
            fractional = 0.2 < centres.min() < 15 and np.any(centres % 1)
            # Bare numbers that rise by one are years or the bands' own.
            if unit or (ordered and (fractional or (centres.min() >= 200 and np.any(steps != 1)))):
                return centres, unit or None
    return None, None


def to_nanometres(
    centres: Array | None,
    widths: Array | None,
    unit: str | None,
    notes: list[Note],
    of: object = None,
) -> Axis:
    """Convert band centres and widths. The values overrule a unit that they cannot be in."""
    these = f"The wavelengths of {of}" if of else "The wavelengths"
    name = (unit or "").strip().lower()
    if centres is None or name == "index" or np.array_equal(centres, np.arange(len(centres)) + 1):
        return _NO_AXIS
    per_cm = bool(re.search(WAVENUMBERS, name))
    if not name and may_be_shifts(centres):
        notes.append(Note(f"{these} have no unit; took them as wavenumbers, per cm."))
        per_cm = True
    if per_cm and np.abs(centres).max() < 1e6:
        return Axis(wavelengths=per_centimetre(centres), fwhm=None, unit="cm-1")
    if not (np.isfinite(centres).all() and 0 < centres.min() <= centres.max() < 1e9):
        notes.append(
            warning("wavelengths", f"{these} are not all positive numbers, and were ignored.")
        )
        return _NO_AXIS
    stated = next((size for form, size in _NANOMETRES.items() if re.fullmatch(form, name)), None)
    typical = float(np.median(centres))
    factor = stated
    if factor is None or not _SHORTEST <= typical * factor <= _LONGEST:
        factor, guess = (1e3, "micrometres") if typical < _SHORTEST else (1.0, "nanometres")
        if stated:
            notes.append(
                warning("wavelengths", f"{these} cannot be in {unit}; took them as {guess}.")
            )
        else:
            notes.append(Note(f"{these} have no unit; took them as {guess}."))
    if widths is not None and not (np.all(widths > 0) and np.all(widths < centres)):
        widths = None
    return Axis(
        wavelengths=np.round(centres * factor, 6),
        fwhm=None if widths is None else widths * factor,
        unit="um" if factor == 1e3 else None,
    )


def unit_in(title: str) -> str | None:
    """Return the unit that a column's title names."""
    if title == "#Wave":  # Renishaw's WiRE calls the Raman shift so.
        return "cm-1"
    words = title.lower().replace("_", " ")
    unit = re.search(WAVENUMBERS, words) or re.search(rf"({UNIT})\b", words)
    return unit and unit[0]


def may_be_shifts(centres: Array) -> bool:
    """No sensor sweeps from the far ultraviolet into the infrared, but Raman shifts start there."""
    steps = np.diff(centres[np.isfinite(centres)])
    if len(steps) < 50 or not (np.all(steps > 0) or np.all(steps < 0)):
        return False
    numbered = centres.min() in (0, 1) and not np.any(centres % 1) and np.median(abs(steps)) == 1
    return bool(not numbered and centres.min() < 175 and 1000 < centres.max() < 5000)
