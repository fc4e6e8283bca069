"""Bands and named spectra, apart from any file format."""

from __future__ import annotations

import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal, TypeAlias

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.notes import Note

# The units of an axis whose numbers are kept as they are, since they are no wavelengths.
OtherUnit: TypeAlias = Literal[
    "eV", "keV", "meV", "THz", "GHz", "MHz", "ppm", "m/z", "deg", "min", "s", "ms", "ns"
]
AxisUnit: TypeAlias = Literal["um", "cm-1"] | OtherUnit
QUANTITY_BY_UNIT: dict[OtherUnit, str] = {
    "eV": "energy",
    "keV": "energy",
    "meV": "energy",
    "THz": "frequency",
    "GHz": "frequency",
    "MHz": "frequency",
    "ppm": "shift",
    "m/z": "mass",
    "deg": "angle",
    "min": "time",
    "s": "time",
    "ms": "time",
    "ns": "time",
}
_TRUE_COLOUR_NM = np.array([[640], [550], [470]])  # Red, green and blue.
_TRUE_COLOUR_TOLERANCE_NM = 40  # A band further away does not look like that colour.
_FALSE_COLOUR_POSITIONS = (0.7, 0.35, 0.1)  # Fractions of the range of bands, clear of its ends.
_SAME_BAND_TOLERANCE = 1  # In nm or cm-1. Files round the centres of one sensor differently.
_NM_PER_CM = 1e7
_LISTED_NAMES = 4  # A message lists this many names and counts the others.
_LISTED_NAME_LENGTH = 20
_ALWAYS_RECORDED = ("numbers", "wavelengths", "fwhm", "total")  # Of the fields of `Bands`.


@dataclass(frozen=True)
class Bands:
    """The bands of a cube or of spectra.

    Attributes:
        numbers: Each band's number in its source, from 1.
        wavelengths: The band centres in nanometres, if they are known.
        fwhm: The full widths at half maximum in nanometres, if they are known.
        total: How many bands the source had before any were dropped, if that is known.
        names: The standard names of multispectral bands, such as B4 or nir.
        unit: The unit in which the source gave the centres, if that is not nanometres.
        coordinates: The band centres in `unit`, if that is no unit of wavelength, such as eV.
        unit_assumed: Whether the source gave bare numbers, so that their unit is a guess.
    """

    numbers: Array
    wavelengths: Array | None = None
    fwhm: Array | None = None
    total: int | None = None
    names: tuple[str, ...] | None = None
    unit: AxisUnit | None = None
    coordinates: Array | None = None
    unit_assumed: bool = False

    def __len__(self) -> int:
        return len(self.numbers)

    @property
    def axis(self) -> Array:
        """The band centres in the source's unit, or the band numbers if there are none."""
        if self.wavelengths is None:
            return self.numbers if self.coordinates is None else self.coordinates
        if self.unit == "cm-1":
            return np.round(_NM_PER_CM / self.wavelengths, 6)
        return self.wavelengths / 1000 if self.unit == "um" else self.wavelengths

    @property
    def centres(self) -> Array | None:
        """The band centres in the unit that users give ranges in, which is `centre_unit`."""
        if self.wavelengths is None:
            return self.coordinates
        return self.axis if self.unit == "cm-1" else self.wavelengths

    @property
    def other_unit(self) -> OtherUnit | None:
        """The unit of the bands' `coordinates`, if they have those in place of wavelengths."""
        if self.wavelengths is not None or self.coordinates is None:
            return None
        return next((unit for unit in QUANTITY_BY_UNIT if unit == self.unit), None)

    @property
    def centre_unit(self) -> str:
        """The unit of `centres`: nm for any length, and otherwise the source's."""
        return self.other_unit or ("cm-1" if self.unit == "cm-1" else "nm")

    @property
    def range_text(self) -> str:
        """The spectral range as text, such as '400 to 2500 nm'."""
        if (centres := self.centres) is None:
            return "no wavelengths"
        return f"{centres.min():g} to {centres.max():g} {self.centre_unit}"

    @property
    def axis_label(self) -> str:
        labels = {"um": "Wavelength (\N{MICRO SIGN}m)", "cm-1": "Wavenumber (cm-1)"}
        if unit := self.other_unit:
            return f"{QUANTITY_BY_UNIT[unit].capitalize()} ({unit})"
        if self.wavelengths is None:
            return "Band"
        return labels.get(self.unit or "", "Wavelength (nm)")

    @property
    def has_true_colour(self) -> bool:
        """Whether there are bands near red, green and blue."""
        if self.wavelengths is None:
            return False
        distances = np.abs(self.wavelengths - _TRUE_COLOUR_NM).min(axis=1)
        return bool(distances.max() < _TRUE_COLOUR_TOLERANCE_NM)

    @property
    def rgb_positions(self) -> Array:
        """The positions of the bands to show as red, green and blue."""
        if self.has_true_colour:
            return np.asarray(np.abs(self.wavelengths - _TRUE_COLOUR_NM).argmin(axis=1))
        return np.array([round(share * (len(self) - 1)) for share in _FALSE_COLOUR_POSITIONS])

    def same_sensor(self, other: Bands) -> bool:
        """Say whether each band number that both have stands for the same band."""
        if self.total != other.total:
            return False
        _, our_index, their_index = np.intersect1d(self.numbers, other.numbers, return_indices=True)
        ours = self.take(our_index)
        theirs = other.take(their_index)
        if ours.centres is None or theirs.centres is None:
            return ours.names == theirs.names if self.names and other.names else True
        if self.centre_unit != other.centre_unit and not (self.unit_assumed or other.unit_assumed):
            return False
        if self.other_unit or other.other_unit:
            return np.allclose(ours.centres, theirs.centres)
        return bool((np.abs(ours.centres - theirs.centres) <= _SAME_BAND_TOLERANCE).all())

    def take(self, index: Array) -> Bands:
        """Return the bands at these positions."""
        wavelengths = None if self.wavelengths is None else self.wavelengths[index]
        fwhm = None if self.fwhm is None else self.fwhm[index]
        names = tuple(np.array(self.names)[index].tolist()) if self.names else self.names
        return replace(
            self,
            numbers=self.numbers[index],
            wavelengths=wavelengths,
            fwhm=fwhm,
            names=names,
            coordinates=None if self.coordinates is None else self.coordinates[index],
        )


@dataclass(frozen=True)
class Spectra:
    """Named spectra on common bands.

    Attributes:
        values: (bands, spectra), with NaN where a value is missing.
        names: The name of each spectrum.
        bands: The bands that the rows of `values` stand for.
        source: What messages call the spectra, usually their file's name.
        files: The files that they were read from.
        notes: What the reader assumed or left out.
        attributes: The file's other columns by title, each with a text for every spectrum.
    """

    values: Array
    names: tuple[str, ...]
    bands: Bands
    source: str = "the spectra"
    files: tuple[Path, ...] = ()
    notes: tuple[Note, ...] = ()
    attributes: Mapping[str, tuple[str, ...]] = field(default_factory=dict)

    def __repr__(self) -> str:
        return f"<Spectra: {len(self.bands)} bands of {abridge_names(self.names)}>"

    def take(self, index: Array) -> Spectra:
        """Return the spectra at these positions."""
        attributes = {
            title: tuple(column[i] for i in index) for title, column in self.attributes.items()
        }
        names = tuple(self.names[i] for i in index)
        return replace(self, values=self.values[:, index], names=names, attributes=attributes)

    def as_record(self) -> dict[str, Any]:
        """Return the spectra in a form that `run.json` can hold without loss."""
        bands = {
            name: np.asarray(value).tolist()
            for name, value in vars(self.bands).items()
            if name in _ALWAYS_RECORDED or not (value is None or value is False)
        }
        record: dict[str, Any] = {"source": self.source, "names": list(self.names)}
        if self.attributes:
            record["attributes"] = dict(self.attributes)
        return {**record, "bands": bands, "values": self.values.tolist()}

    @classmethod
    def of_record(cls, stored: Mapping[str, Any]) -> Spectra:
        """Return the spectra that `as_record` stored."""
        stored_bands = stored["bands"]
        wavelengths = stored_bands.get("wavelengths")
        fwhm = stored_bands.get("fwhm")
        coordinates = stored_bands.get("coordinates")
        bands = Bands(
            numbers=np.array(stored_bands["numbers"]),
            wavelengths=None if wavelengths is None else np.array(wavelengths, float),
            fwhm=None if fwhm is None else np.array(fwhm, float),
            total=stored_bands.get("total"),
            names=tuple(stored_bands.get("names") or ()) or None,
            unit=stored_bands.get("unit"),
            coordinates=None if coordinates is None else np.array(coordinates, float),
            unit_assumed=bool(stored_bands.get("unit_assumed")),
        )
        attributes = stored.get("attributes") or {}
        return cls(
            np.array(stored["values"], float),
            tuple(stored["names"]),
            bands,
            stored["source"],
            attributes={title: tuple(column) for title, column in attributes.items()},
        )


def wavenumbers_to_nm(wavenumbers: Array) -> Array:
    """Convert cm-1 to the nanometres that `Bands` holds. A Raman shift may be zero or negative."""
    return np.asarray(_NM_PER_CM / np.where(wavenumbers == 0, 1e-7, wavenumbers))


def fold_name(name: str) -> str:
    """Return a name for comparing, whatever its case, its blanks and the encoding of accents."""
    return " ".join(unicodedata.normalize("NFC", name).casefold().split())


def abridge_names(names: tuple[str, ...]) -> str:
    """List the first few names for a message, and count the others."""
    listed = ", ".join(name[:_LISTED_NAME_LENGTH] for name in names[:_LISTED_NAMES])
    if len(names) > _LISTED_NAMES:
        return f"{listed} and {len(names) - _LISTED_NAMES} more"
    return listed


def default_names(size: int, first: int = 1) -> tuple[str, ...]:
    """Return names for materials that have none."""
    return tuple(f"material_{number}" for number in range(first, first + size))


def distinct_names(names: Iterable[str]) -> tuple[str, ...]:
    """Number the repeats of a name, as in 'soil (2)', so that all names differ."""
    last_numbers: dict[str, int] = {}  # For each name that is taken, that of its last repeat.
    for name in names:
        candidate = name
        while candidate in last_numbers:
            last_numbers[name] += 1
            candidate = f"{name} ({last_numbers[name]})"
        last_numbers[candidate] = 1
    return tuple(last_numbers)
