"""Cubes, spectra and results, apart from any file format."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from itertools import count
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from hsu_cli.core.types import Array
from hsu_cli.layout import Layout
from hsu_cli.notes import Note, counted, number_ranges
from hsu_cli.settings import InputOptions

Transform: TypeAlias = tuple[float, float, float, float, float, float]
_TRUE_COLOUR_NM = np.array([[640], [550], [470]])


@dataclass(frozen=True)
class Georeference:
    """Where a grid lies. For pixel corners, x = a col + b row + c and y = d col + e row + f.

    `crs` is WKT. `envi_fields` is the text of an ENVI header's map fields, to be copied as it is.
    """

    transform: Transform
    crs: str | None = None
    envi_fields: Mapping[str, str] = field(default_factory=dict)

    def shifted(self, row: int, col: int) -> Georeference:
        """Return the georeference of a window that starts at this row and column."""
        a, b, c, d, e, f = self.transform
        return replace(self, transform=(a, b, c + a * col + b * row, d, e, f + d * col + e * row))


@dataclass(frozen=True)
class Lookup:
    """A map grid of `shape` for a swath. `places` gives, for a window of the grid, the swath's rows
    and columns (2, rows, cols), which are negative where it is empty. It must pickle."""

    shape: tuple[int, int]
    georeference: Georeference
    places: Callable[[slice, slice], Array]


@dataclass(frozen=True)
class Bands:
    """The bands of a cube or of spectra, with `wavelengths` and `fwhm` in nanometres.

    `numbers` count from 1 in the source's numbering, and `total` is how many bands the source had
    before any were dropped, if that is known.
    """

    numbers: Array
    wavelengths: Array | None = None
    fwhm: Array | None = None
    total: int | None = None

    def __len__(self) -> int:
        return len(self.numbers)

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
        if self.wavelengths is None or other.wavelengths is None:
            return self.total == other.total
        _, ours, theirs = np.intersect1d(self.numbers, other.numbers, return_indices=True)
        close = np.allclose(self.wavelengths[ours], other.wavelengths[theirs], rtol=0, atol=1)
        return self.total == other.total and close

    def take(self, index: Array) -> Bands:
        """Return the bands at these positions."""
        wavelengths = None if self.wavelengths is None else self.wavelengths[index]
        fwhm = None if self.fwhm is None else self.fwhm[index]
        return Bands(self.numbers[index], wavelengths, fwhm, self.total)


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
        return f"<Spectra: {len(self.bands)} bands of {_listed(self.names)}>"

    def take(self, index: Array) -> Spectra:
        """Return the spectra at these positions."""
        attributes = {key: tuple(own[i] for i in index) for key, own in self.attributes.items()}
        names = tuple(self.names[i] for i in index)
        return replace(self, values=self.values[:, index], names=names, attributes=attributes)

    def as_record(self) -> dict[str, Any]:
        """Return the spectra in a form that `run.json` can hold to the bit."""
        bands = {name: np.asarray(value).tolist() for name, value in vars(self.bands).items()}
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
        bands = Bands(np.array(stored["bands"]["numbers"]), total=stored["bands"].get("total"))
        values, names = np.array(stored["values"], float), tuple(stored["names"])
        attributes = {key: tuple(own) for key, own in (stored.get("attributes") or {}).items()}
        return cls(values, names, replace(bands, **lists), stored["source"], attributes=attributes)


@dataclass(frozen=True)
class CubeInfo:
    """Everything about a cube but its values.

    `layout` is that of the part that was read, in a file of `file_shape`. `dropped` lists band
    numbers by reason. `checksums` are the files' SHA-256, if they were taken as it was read, and
    `seal` is then a CRC of the values.
    """

    name: str
    format: str
    dtype: str
    layout: Layout
    file_shape: tuple[int, int]
    bands: Bands
    dropped: Mapping[str, list[int]]
    scaling: str | None
    nodata: tuple[float, ...]
    georeference: Georeference | None
    path: Path | None
    files: tuple[Path, ...]
    options: InputOptions
    notes: tuple[Note, ...]
    checksums: Mapping[Path, str] = field(default_factory=dict)
    seal: int | None = None
    product: str | None = None
    lookup: Lookup | None = None

    @property
    def shape(self) -> tuple[int, int]:
        """The rows and columns that were read."""
        return self.layout.shape[1:]

    @property
    def origin(self) -> tuple[int, int]:
        """The file's row and column at which they start."""
        return self.layout.origin

    @property
    def map_shape(self) -> tuple[int, int]:
        """The rows and columns of the cube's maps."""
        return self.lookup.shape if self.lookup else self.shape

    @property
    def map_grid(self) -> Georeference | None:
        """Where the cube's maps lie."""
        return self.lookup.georeference if self.lookup else self.georeference

    def swath_places(self, rows: slice, cols: slice) -> tuple[Array, Array]:
        """Look a window of the map grid up. Return its pixels' places, and which were read."""
        assert self.lookup
        places = self.lookup.places(rows, cols) - np.reshape(self.origin, (2, 1, 1))
        return places, ((places >= 0) & (places < np.reshape(self.shape, (2, 1, 1)))).all(axis=0)

    @property
    def dropped_bands(self) -> list[int]:
        """The numbers of the bands that were dropped, for whatever reason."""
        return sorted(number for numbers in self.dropped.values() for number in numbers)

    def keeping(self, kept: Array, reason: str) -> CubeInfo:
        """Drop the bands that are not flagged, with a notice."""
        numbers = self.bands.numbers[~kept].tolist()
        note = Note(f"Dropped {counted(len(numbers), 'band')} {reason}: {number_ranges(numbers)}.")
        bands, dropped = self.bands.take(np.flatnonzero(kept)), {**self.dropped, reason: numbers}
        return replace(self, bands=bands, dropped=dropped, notes=(*self.notes, note))

    @property
    def placement(self) -> dict[str, Any]:
        """The file's size and the window, as a record states them."""
        return {"rows": self.file_shape[0], "cols": self.file_shape[1], "window": self.window}

    @property
    def window(self) -> list[list[int]]:
        """The first and the end row, and the first and the end column, that were read."""
        return [[low, low + size] for low, size in zip(self.origin, self.shape, strict=True)]


@dataclass(frozen=True)
class Cube:
    """A cube ready to unmix: `data` is (rows, cols, bands) float32, zero where `valid` is false."""

    data: Array
    valid: Array
    info: CubeInfo

    def __repr__(self) -> str:
        return "<Cube {!r}: {} x {} pixels, {} bands>".format(self.info.name, *self.data.shape)

    @property
    def planes(self) -> Array:
        """The data as (bands, rows, cols), which is how it lies in memory."""
        return np.moveaxis(self.data, -1, 0)

    def read(self, rows: slice, cols: slice) -> tuple[Array, Array]:
        """Return a window as (bands, rows, cols), and its validity. Neither may be changed."""
        return np.ascontiguousarray(self.planes[:, rows, cols], np.float32), self.valid[rows, cols]

    def keeping(self, kept: Array, reason: str) -> Cube:
        """Drop the bands that are not flagged."""
        data = np.moveaxis(self.planes[kept], 0, -1)
        return Cube(data, self.valid, self.info.keeping(kept, reason))


@dataclass(frozen=True)
class Layer:
    """A named image of named bands: `values` is (bands, rows, cols), NaN where there is no data."""

    name: str
    bands: tuple[str, ...]
    values: Array

    @classmethod
    def of(cls, name: str, values: Array, materials: tuple[str, ...]) -> Layer:
        """Name the bands of one image (rows, cols), or of one a material (R, rows, cols)."""
        if values.ndim == 3:
            return cls(name, materials, values)
        return cls(name, ("rms_residual" if name == "residual" else name,), values[None])


@dataclass(frozen=True)
class Result:
    """An unmixed scene, or a reference.

    `abundances` is (rows, cols, materials) and `residual` (rows, cols), both NaN where there was
    no data. `layers` has these and the `others`. `record` is the content of `run.json`.
    """

    spectra: Spectra
    abundances: Array
    residual: Array | None = None
    georeference: Georeference | None = None
    record: Mapping[str, Any] = field(default_factory=dict)
    others: tuple[Layer, ...] = ()

    def __repr__(self) -> str:
        rows, cols, _ = self.abundances.shape
        return f"<Result: {rows} x {cols} pixels of {_listed(self.names)}>"

    @classmethod
    def of_layers(
        cls,
        spectra: Spectra,
        layers: Iterable[Layer],
        georeference: Georeference | None,
        record: Mapping[str, Any],
    ) -> Result:
        """Undo `images`."""
        named = {layer.name: layer for layer in layers}
        abundances = np.moveaxis(named.pop("abundances").values, 0, -1)
        residual = named.pop("residual").values[0] if "residual" in named else None
        return cls(spectra, abundances, residual, georeference, record, tuple(named.values()))

    @property
    def images(self) -> list[Layer]:
        """Every layer with its bands' names, as it is written."""
        own = {"abundances": self.maps, "residual": self.residual}
        layers = [Layer.of(name, v, self.names) for name, v in own.items() if v is not None]
        return [*layers, *self.others]

    @property
    def layers(self) -> dict[str, Array]:
        """Every map by its name: (rows, cols, materials), or (rows, cols) if it has one band."""
        return {
            layer.name: layer.values[0]
            if len(layer.bands) == 1 and layer.bands != self.names
            else np.moveaxis(layer.values, 0, -1)
            for layer in self.images
        }

    @property
    def endmembers(self) -> Array:
        """The materials' spectra, (bands, materials)."""
        return self.spectra.values

    @property
    def names(self) -> tuple[str, ...]:
        """The materials' names."""
        return self.spectra.names

    @property
    def maps(self) -> Array:
        """The abundances as (materials, rows, cols)."""
        return np.moveaxis(self.abundances, -1, 0)


def _listed(names: tuple[str, ...]) -> str:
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
