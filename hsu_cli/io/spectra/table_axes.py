"""Which columns of a table describe the bands, by their titles or else by their values."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.limits import MAX_BANDS
from hsu_cli.base.notes import Note
from hsu_cli.base.spectra import Bands
from hsu_cli.io.spectra.axis_columns import WAVENUMBER_TITLES
from hsu_cli.io.spectra.bands import bands_at
from hsu_cli.io.text.titles import CORNER_TITLE, Role, column_role
from hsu_cli.spectra.wavelengths import other_unit_in, unit_in_title

_RELATION_TOLERANCE = 0.01  # How far rounding may vary the ratio of one axis in two units.
_MOST_REPEATING_BANDS = 20  # A longer list in which wavelengths repeat is several spectra in one.
_UNIT_IN_BRACKETS = re.compile(r"[(\[][^\d()[\]][^()[\]]*[)\]]$|1/cm")  # Unlike 'gold (20 nm)'.

# What shows a column with no telling title to be wavelengths:
_ORDERED_SHARE = 0.95  # This share of its steps go one way; detectors overlap in the others.
SHORTEST_NM = 250  # Sensors start in the ultraviolet,
_LONGEST_NM = 20_000  # and end in the thermal infrared.
_PAST_UM = 0.9  # Micrometres must run across this, since reflectance can lie wholly on either side.
_DWARFING_FACTOR = 20  # Nanometres this many times above all other values are no spectrum.
_EVEN_TOLERANCE = 0.1  # An even step is within this share of the median step.
_EVEN_SHARE = 0.9  # An even axis has this share of even steps,
_FEWEST_EVEN_STEPS = 5  # and too many of them for chance.
_FEWEST_RAMAN_STEPS = 51  # Raman shifts are finely sampled,
_RAMAN_END_PER_CM = (1000, 5000)  # and run from below any wavelength to somewhere in this range.


@dataclass(frozen=True)
class Column:
    """A column of numbers.

    Attributes:
        name: Its title in the row of the header that best tells the columns apart.
        titles: Its cell in every row of the header.
    """

    name: str
    values: Array
    titles: tuple[str, ...] = ()


def separate_axes(columns: list[Column], path: Path) -> tuple[dict[Role, Column], list[Column]]:
    """Return the columns that describe the bands, by role, and those that are spectra."""
    axes: dict[Role, Column] = {}
    spectra: list[Column] = []
    roles = _roles_by_title(columns)
    for index, (column, role) in enumerate(zip(columns, roles, strict=True)):
        is_leading = not (spectra or "wavelength" in axes or "band" in axes)
        if not spectra and role is None and _is_other_axis(column):
            role = "wavelength"
        elif is_leading and role in (None, "index"):
            role = _role_by_values(column, columns[index + 1 :]) or role
        if role in ("band", "index") and np.any(column.values % 1 > 0):  # Fractions count nothing.
            role = "wavelength" if role == "band" and "wavelength" not in roles else None
        if role and role not in axes:
            axes[role] = column
        elif role != "wavelength":
            spectra.append(column)
        elif [axes[role].name, column.name] == WAVENUMBER_TITLES[1:]:
            axes[role] = column  # The wavenumbers of endmembers.csv are its original axis.
        else:
            _check_same_axis(axes[role], column, path)
            if other_unit_in(axes[role].name) and not other_unit_in(column.name):
                axes[role] = column  # More can be done with wavelengths.
    return axes, spectra


def _is_other_axis(column: Column) -> bool:
    """Say whether a column is an axis in a unit such as eV, by its title and its order."""
    return bool(other_unit_in(column.name)) and is_ordered(column.values)


def _roles_by_title(columns: list[Column]) -> list[Role | None]:
    roles = [column_role(column.name) for column in columns]
    if "wavelength" not in roles:  # Only then does a title such as 'wavelength of the band' count.
        for index, column in enumerate(columns):
            if re.match(r"\W*wavelength", column.name, re.IGNORECASE):
                roles[index] = "wavelength"
                break
    return roles


def _role_by_values(column: Column, later_columns: list[Column]) -> Role | None:
    """Recognise a leading column of row numbers or wavelengths by its values."""
    values = column.values[np.isfinite(column.values)]
    has_gaps = len(values) < len(column.values)
    if not later_columns or (has_gaps and len(values) < _FEWEST_EVEN_STEPS):
        return None
    if (
        not has_gaps
        and values[0] in (0, 1)
        and np.array_equal(values, np.arange(len(values)) + values[0])
    ):
        # A named spectrum of two or three bands could have these values by chance.
        return "index" if not column.name or len(values) > 3 else None
    return (
        "wavelength"
        if _looks_like_wavelengths(replace(column, values=values), later_columns)
        else None
    )


def _looks_like_wavelengths(column: Column, later_columns: list[Column]) -> bool:
    """Say whether a column is ordered, lies in a sensor's range, and is unlike a spectrum."""
    if not is_ordered(column.values):
        return False
    if _UNIT_IN_BRACKETS.search(column.name) and unit_in_title(column.name):
        return True
    steps = np.diff(column.values)
    low, high = column.values.min(), column.values.max()
    is_nameless = not column.name[:1].isalpha() or bool(CORNER_TITLE.fullmatch(column.name))
    even_steps = np.abs(steps - np.median(steps)) < _EVEN_TOLERANCE * np.abs(steps)
    is_even = len(steps) >= _FEWEST_EVEN_STEPS and bool(np.mean(even_steps) > _EVEN_SHARE)
    if SHORTEST_NM <= low < high <= _LONGEST_NM:
        peaks = (np.nanmax(np.abs(other.values), initial=0) for other in later_columns)
        return is_nameless or is_even or all(peak < low / _DWARFING_FACTOR for peak in peaks)
    if SHORTEST_NM / 1000 <= low < _PAST_UM < high <= _LONGEST_NM / 1000:
        return is_nameless
    spans_raman_shifts = low < SHORTEST_NM and _RAMAN_END_PER_CM[0] < high < _RAMAN_END_PER_CM[1]
    return bool(spans_raman_shifts and is_even and len(steps) >= _FEWEST_RAMAN_STEPS)


def _check_same_axis(first: Column, second: Column, path: Path) -> None:
    """Refuse a second column of wavelengths, unless it repeats the first in some unit."""

    def is_constant(values: Array) -> bool:
        return bool(np.ptp(values) <= _RELATION_TOLERANCE * np.abs(values[0]))

    with np.errstate(all="ignore"):
        # Units of length keep a constant ratio; a length and a wavenumber, a constant product.
        if is_constant(second.values / first.values) or is_constant(second.values * first.values):
            return
        if other_unit_in(second.name) and is_constant(second.values + first.values):
            return  # An electron's binding energy and kinetic energy keep a constant sum.
    raise HsuError(
        f"{path} has two different columns of wavelengths, {first.name!r} and "
        f"{second.name!r}. Put each directly before its own spectrum, or remove one."
    )


def bands_from_axes(axes: dict[Role, Column], count: int, path: Path, notes: list[Note]) -> Bands:
    numbers = np.arange(1, count + 1)
    if "band" in axes:
        listed = axes["band"].values
        if not np.all((listed >= 0) & (listed <= MAX_BANDS)) or len(set(listed)) < count:
            raise HsuError(f"{path} must give each band its own number, from 1 to {MAX_BANDS:,}.")
        numbers = listed.astype(int)
        if listed.min() == 0:
            numbers += 1
            notes.append(Note(f"{path} counts its bands from 0; took its band 0 as band 1."))
    if "wavelength" not in axes:
        return Bands(numbers)
    centres = axes["wavelength"]
    if (missing := np.flatnonzero(np.isnan(centres.values))).size:
        raise HsuError(
            f"{path} has no centre for its band {missing[0] + 1}. Add it, or remove the band.",
            code="not-a-number",
        )
    if count > _MOST_REPEATING_BANDS and 2 * len(np.unique(centres.values)) <= count:
        raise HsuError(
            f"{path} lists each wavelength several times. Give each spectrum a column, or keep "
            "only three columns: its name, the wavelength and the value."
        )
    widths = axes["fwhm"].values if "fwhm" in axes else None
    bands = bands_at(centres.values, unit_in_title(centres.name), notes, path, widths)
    return replace(bands, numbers=numbers)


def is_ordered(values: Array) -> bool:
    steps = np.diff(values)
    return bool(max(np.mean(steps > 0), np.mean(steps < 0)) > _ORDERED_SHARE)
