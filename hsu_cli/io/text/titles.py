"""The vocabulary of titles: what people call the columns of tables and the arrays of files.

Each word is spelled out once, so that a title known in one layout is known in the others. The
layouts differ in how much of a title must match, since some have more evidence than the title.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Literal, TypeAlias

from hsu_cli.spectra.wavelengths import UNIT_PATTERN, WAVENUMBER_PATTERN, other_unit_in

Role: TypeAlias = Literal["wavelength", "band", "fwhm", "index"]

_ABBREVIATION = r"wvl|wl|λ"
_WAVELENGTH = rf"wave(len(gth)?)?s?|lambda|{_ABBREVIATION}"
_WAVENUMBER = r"wave[ _]?number|raman[ _]?shift"
_BAND = r"band|channel"

# The name of an array of wavelengths, in lower case, in a MAT, HDF5 or NetCDF file.
WAVELENGTH_VARIABLE = rf"(band_?|cent\w+_)?({_WAVELENGTH}|(wav|{_WAVENUMBER})s?|axisscale)(_\w+)?"

# Whole titles, in lower case and with only their letters and digits.
_ROLES: dict[Role, str] = {
    "wavelength": (
        rf"(band|cent\w+)?({_WAVELENGTH}|cent(er|re))(in)?({UNIT_PATTERN})?|{UNIT_PATTERN}"
        rf"|({_WAVENUMBER}).*|shift|1cm|(rel|shift)(cm1|1cm)|xaxis.*"
    ),
    "band": rf"({_BAND})s?(n|no|nr|num|number|index|id)?",
    "fwhm": rf"fwhm({UNIT_PATTERN})?",
    "index": r"index|unnamed0|id|row",
}
_WAVELENGTHS_FIRST = re.compile(
    rf"\W*(wave ?length|{_WAVENUMBER}|x-axis|({_WAVELENGTH}|{UNIT_PATTERN})(?![a-z]))",
    re.IGNORECASE,
)
_BAND_AXIS = re.compile(
    rf"wave|shift|lambda|{_BAND}|{WAVENUMBER_PATTERN}|^\W*({_ABBREVIATION})|^nm$"
    r"|energy|\bk?ev\b|m/z",
    re.IGNORECASE,
)
_MEASUREMENT = re.compile(r"intens|count|value|signal|reflect|absorb|transmi", re.IGNORECASE)

# The title of a column of the names of spectra.
NAME_TITLE = re.compile(
    r"(spectr\w+ ?)?names?|spectr(a|um)|(sample[ _]?)?(id|name)|sample", re.IGNORECASE
)
# What stands above the names, and so beside the wavelengths, when each row is a spectrum.
CORNER_TITLE = re.compile(
    r"x|id|class|name|label|material|sample|spectr\w+|endmember", re.IGNORECASE
)

# The title of a column that tells the spectra of a series apart by a number.
SERIES_TITLE = re.compile(
    r"(?:(?:elapsed|retention|reaction)[ _])?(time|t|date|day|doy|year|sample|temp(erature)?"
    r"|conc(entration)?|ppm|depth|min(utes)?|sec(onds)?|hours)(?![a-z]).*",
    re.IGNORECASE,
)

# What may start a row of units, and the units in it: a symbol, or several multiplied and divided.
UNITS_LABEL = re.compile(r"\W*(units?|einheit(en)?|unités?)\W*", re.IGNORECASE)
_SYMBOLS = (
    rf"{UNIT_PATTERN}|[km]?ev|[mgt]hz|m/z|min",  # Of axes.
    r"(?-i:[cdmkuµμn]?[mgsLW]|h|[°º][CF]?|DN|Å)|sr|mol",  # Too short to tell in any other case.
    r"deg(?:rees?)?(?: ?[cne])?|met(?:er|re)s?|ha|px|pixels?",  # Of places.
    r"(?:weight|mass|area|cover) ?%|% ?(?:mass|area|cover)|w/w|v/v",  # Of known fractions.
    r"0 ?(?:-|to) ?1(?:00)?",  # Their range, in the place of a unit.
    r"(?:wt|vol)?[. ]*%[rt]?|percent|pp[mb]|fraction|ratio|(?:unit|dimension)less|1|-",
    r"a\.? ?u\.?|arb\.?(?: ?u(?:nits?)?\.?)?|(?:ccd )?(?:cts|counts?)|cps|abs|od|reflectance",
    r"y{2,4}[-/.]mm[-/.]dd|dd[-/.]mm[-/.]y{2,4}|hh:mm(?::ss)?",  # Of dates and times.
)
_SYMBOL = rf"(?:{'|'.join(_SYMBOLS)})(?:\^?-?[1-3]|[²³]|⁻[¹²])?"
_UNIT = re.compile(rf"(?:rel\.? ?)?{_SYMBOL}(?:[ /*·()]+{_SYMBOL}){{0,4}}|", re.IGNORECASE)
_LONGEST_UNIT = 30  # In characters.

# The title of a single band: any short word, a number (group 1) and perhaps a unit (group 2).
NUMBERED_TITLE = re.compile(
    rf"[a-z]{{0,12}}[ _]?(-?[0-9]{{1,6}}(?:\.[0-9]+)?)[ _]?({UNIT_PATTERN}|k?ev)?", re.IGNORECASE
)
# Two kinds of those titles that are seldom the name of a material: 'B12' and '450 nm'.
BAND_LABEL = re.compile(rf"(?:{_BAND}|b|ch)[ _]?([0-9]{{1,5}})", re.IGNORECASE)
WAVELENGTH_LABEL = re.compile(
    rf"(?:wl|x|r)?[ _]?([0-9]{{1,6}}(?:\.[0-9]+)?) ?({UNIT_PATTERN}|k?ev)?", re.IGNORECASE
)

# The titles of the x and the y of places.
MAP_TITLES = (r"x|easting|point_x|x_?coord", r"y|northing|point_y|y_?coord")
DEGREE_TITLES = (r"lon|long|longitude", r"lat|latitude")
PIXEL_TITLES = (r"col|column", r"row")
# The title of a position of a microscope's stage. Group 1 is its letter.
_STAGE_POSITION = re.compile(
    r"\W*(?:(?:pos(?:ition)?|stage)[ _]?)?([xy])[ _]?(?:pos(?:ition)?|coord\w*)?"
    r"[\W_]*(?:[uµμnm]m|microns?|px|pixels?|m)?\W*",
    re.IGNORECASE,
)


def is_unit_name(text: str) -> bool:
    """Say whether a cell is a unit and nothing else, perhaps in brackets."""
    unit = text.strip("()[] ")
    return len(unit) <= _LONGEST_UNIT and bool(_UNIT.fullmatch(unit))


def column_role(title: str) -> Role | None:
    """Return what a column says of the bands, judged by its whole title; None for a spectrum."""
    letters = re.sub(r"[\W_]", "", title.lower())
    return next((role for role, pattern in _ROLES.items() if re.fullmatch(pattern, letters)), None)


def starts_with_wavelengths(title: str) -> bool:
    """Say whether a title starts with a word or a unit for wavelengths, as 'wl of soil' does.

    The title of an axis in another unit, such as 'Energy (eV)', counts too.
    """
    return bool(_WAVELENGTHS_FIRST.match(title) or other_unit_in(title))


def mentions_band_axis(title: str) -> bool:
    """Say whether a title has a word for bands, wavelengths or wavenumbers anywhere in it."""
    return bool(_BAND_AXIS.search(title))


def mentions_measurement(title: str) -> bool:
    """Say whether a title has a word for what a spectrometer measures, such as 'intensity'."""
    return bool(_MEASUREMENT.search(title))


def stage_columns(titles: Sequence[str]) -> tuple[int, int] | None:
    """Return the positions of the titles X and Y of a map, which may have a unit."""
    matches = map(_STAGE_POSITION.fullmatch, titles)
    letters = [match[1].lower() if match else None for match in matches]
    if letters.count("x") == letters.count("y") == 1:
        return letters.index("x"), letters.index("y")
    return None
