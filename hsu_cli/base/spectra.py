"""Bands and named spectra, apart from any file format."""

from __future__ import annotations

import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from itertools import count
from pathlib import Path
from typing import Any, Literal, TypeAlias

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.notes import Note

AxisUnit: TypeAlias = Literal["um", "cm-1"]
_TRUE_COLOUR_NM = np.array([[640], [550], [470]])


@dataclass(frozen=True)
class Bands:
    """The bands of a cube or of spectra, with `wavelengths` and `fwhm` in nanometres.

    `numbers` count from 1 in the source's numbering, and `total` is how many bands the source had
    before any were dropped, if that is known. Multispectral bands may have `names`: B4, nir.
    `unit` is the one that the source gave them in, if that is not nanometres.
    """

    numbers: Array
    wavelengths: Array | None = None
    fwhm: Array | None = None
    total: int | None = None
    names: tuple[str, ...] | None = None
    unit: AxisUnit | None = None

    def __len__(self) -> int:
        return len(self.numbers)

    @property
    def axis(self) -> Array:
        """Where the bands lie, in the source's own unit; with no wavelengths, their numbers."""
        if self.wavelengths is None:
            return self.numbers
        if self.unit == "cm-1":
            return np.round(1e7 / self.wavelengths, 6)
        return self.wavelengths / 1000 if self.unit == "um" else self.wavelengths

    @property
    def centres(self) -> Array | None:
        """The bands' places in the unit that ranges are given in: nanometres, or per centimetre."""
        return self.axis if self.unit == "cm-1" else self.wavelengths

    @property
    def span(self) -> str:
        if (centres := self.centres) is None:
            return "no wavelengths"
        return f"{centres.min():g} to {centres.max():g} {'cm-1' if self.unit == 'cm-1' else 'nm'}"

    @property
    def axis_label(self) -> str:
        labels = {"um": "Wavelength (\N{MICRO SIGN}m)", "cm-1": "Wavenumber (cm-1)"}
        return (
            "Band" if self.wavelengths is None else labels.get(self.unit or "", "Wavelength (nm)")
        )

    @property
    def sees_colour(self) -> bool:
        """Whether there are bands near red, green and blue."""
        centres = self.wavelengths
        return centres is not None and np.abs(centres - _TRUE_COLOUR_NM).min(axis=1).max() < 40

    @property
    def colours(self) -> Array:
        """The positions of the bands to show as red, green and blue."""
        if self.sees_colour:
            return np.asarray(np.abs(self.wavelengths - _TRUE_COLOUR_NM).argmin(axis=1))
        return np.array([round(share * (len(self) - 1)) for share in (0.7, 0.35, 0.1)])

    def same_sensor(self, other: Bands) -> bool:
        """Say whether a band's number means the same in both, to within a nanometre."""
        _, ours, theirs = np.intersect1d(self.numbers, other.numbers, return_indices=True)
        if self.wavelengths is None or other.wavelengths is None:
            named = self.names and other.names
            differ = named and self.take(ours).names != other.take(theirs).names
            return self.total == other.total and not differ
        first, second = (np.asarray(own.centres) for own in (self.take(ours), other.take(theirs)))
        close = np.allclose(first, second, rtol=0, atol=1)
        return self.total == other.total and close

    def take(self, index: Array) -> Bands:
        """Return the bands at these positions."""
        wavelengths = None if self.wavelengths is None else self.wavelengths[index]
        fwhm = None if self.fwhm is None else self.fwhm[index]
        names = self.names and tuple(np.array(self.names)[index].tolist())
        return Bands(self.numbers[index], wavelengths, fwhm, self.total, names, self.unit)


@dataclass(frozen=True)
class Spectra:
    """Named spectra: `values` is (bands, spectra), with NaN where a value is missing.

    `attributes` are whatever else their file says of each, as text by the column's title.
    """

    values: Array
    names: tuple[str, ...]
    bands: Bands
    source: str = "the spectra"
    files: tuple[Path, ...] = ()
    notes: tuple[Note, ...] = ()
    attributes: Mapping[str, tuple[str, ...]] = field(default_factory=dict)

    def __repr__(self) -> str:
        return f"<Spectra: {len(self.bands)} bands of {abridged(self.names)}>"

    def take(self, index: Array) -> Spectra:
        """Return the spectra at these positions."""
        attributes = {key: tuple(own[i] for i in index) for key, own in self.attributes.items()}
        names = tuple(self.names[i] for i in index)
        return replace(self, values=self.values[:, index], names=names, attributes=attributes)

    def as_record(self) -> dict[str, Any]:
        """Return the spectra in a form that `run.json` can hold to the bit."""
        bands = {name: np.asarray(value).tolist() for name, value in vars(self.bands).items()}
        bands = {k: v for k, v in bands.items() if v is not None or k not in ("names", "unit")}
        own: dict[str, Any] = {"source": self.source, "names": list(self.names)}
        own |= {"attributes": dict(self.attributes)} if self.attributes else {}
        return {**own, "bands": bands, "values": self.values.tolist()}

    @classmethod
    def of_record(cls, stored: Mapping[str, Any]) -> Spectra:
        """Undo `as_record`."""
        lists: dict[str, Any] = {
            name: np.array(own, float)
            for name in ("wavelengths", "fwhm")
            if (own := stored["bands"].get(name)) is not None
        }
        lists["names"] = tuple(stored["bands"].get("names") or ()) or None
        lists["unit"] = stored["bands"].get("unit")
        bands = Bands(np.array(stored["bands"]["numbers"]), total=stored["bands"].get("total"))
        values, names = np.array(stored["values"], float), tuple(stored["names"])
        attributes = {key: tuple(own) for key, own in (stored.get("attributes") or {}).items()}
        return cls(values, names, replace(bands, **lists), stored["source"], attributes=attributes)


def per_centimetre(wavenumbers: Array) -> Array:
    """Return what `Bands` holds for wavenumbers. A Raman shift may be zero, or less."""
    return np.asarray(1e7 / np.where(wavenumbers == 0, 1e-7, wavenumbers))


def folded(name: str) -> str:
    """Return a name in the form in which its spellings agree: in case, accents and blanks."""
    return " ".join(unicodedata.normalize("NFC", name).casefold().split())


def abridged(names: tuple[str, ...]) -> str:
    shown = ", ".join(name[:20] for name in names[:4])
    return shown + f" and {len(names) - 4} more" * (len(names) > 4)


def default_names(size: int, first: int = 1) -> tuple[str, ...]:
    """Return names for materials that have none."""
    return tuple(f"material_{number}" for number in range(first, first + size))


def distinct_names(names: Iterable[str]) -> tuple[str, ...]:
    """Number the repeats of a name, so that every column and band has its own."""
    taken: list[str] = []
    for name in names:
        numbered = (f"{name} ({number})" if number > 1 else name for number in count(1))
        taken.append(next(candidate for candidate in numbered if candidate not in taken))
    return tuple(taken)
