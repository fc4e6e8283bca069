"""A cube that is ready to unmix, and everything about it but its values."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.grids import GeometricLookup, Georeference
from hsu_cli.base.layout import Layout
from hsu_cli.base.notes import Note, count_with_noun, number_ranges
from hsu_cli.base.spectra import Bands
from hsu_cli.options.inputs import InputOptions
from hsu_cli.spectra.reflectance import CubeValues


@dataclass(frozen=True)
class CubeInfo:
    """Everything about a cube but its values.

    Attributes:
        layout: The shape and the storage of the part that was read.
        file_shape: The rows and columns of the whole file.
        dropped: The numbers of the dropped bands, by reason.
        scaling: How the stored values were scaled, in words.
        gain_and_offset: The same as numbers, unless it differs from band to band.
        path: The cube's file. An array has none.
        checksums: The files' SHA-256, if they were taken as the cube was read.
        seal: A CRC of the values in memory, which shows whether they were changed since.
        lookup: The table that puts a swath on a map grid.
        spatial: Whether adjacent pixels are neighbours. The rows of a table are not.
        row_names: The names of a table's spectra.
        row_attributes: Its other columns, such as dates, by title.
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
    lookup: GeometricLookup | None = None
    spatial: bool = True
    date: str | None = None
    row_names: tuple[str, ...] = ()
    row_attributes: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    gain_and_offset: tuple[float, float] | None = (1.0, 0.0)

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

    def describe_values(self, pixels: Array) -> CubeValues:
        """Return some of the cube's pixels (bands, N) with what is known of their units."""
        return CubeValues(
            self.name,
            pixels,
            self.bands.wavelengths,
            self.gain_and_offset,
            offset_is_stated=self.options.offset is not None or self.product is not None,
            scale_is_given=self.options.scale is not None,
        )

    def keeping(self, kept: Array, reason: str) -> CubeInfo:
        """Drop the bands that are not flagged, with a notice."""
        numbers = self.bands.numbers[~kept].tolist()
        note = Note(
            f"Dropped {count_with_noun(len(numbers), 'band')} {reason}: {number_ranges(numbers)}."
        )
        bands = self.bands.take(np.flatnonzero(kept))
        dropped = {**self.dropped, reason: numbers}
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
    """A cube ready to unmix: `data` is (rows, cols, bands) float32, zero where `valid` is false.

    Attributes:
        empty: Flags the pixels that are not valid only because they measure zero in every band.
    """

    data: Array
    valid: Array
    info: CubeInfo
    empty: Array | None = None

    def __repr__(self) -> str:
        return "<Cube {!r}: {} x {} pixels, {} bands>".format(self.info.name, *self.data.shape)

    @property
    def planes(self) -> Array:
        """The data as (bands, rows, cols), which is how it lies in memory."""
        return np.moveaxis(self.data, -1, 0)

    def read(self, rows: slice, cols: slice) -> tuple[Array, Array]:
        """Return a window as (bands, rows, cols), and its validity. Neither may be changed."""
        return np.ascontiguousarray(self.planes[:, rows, cols], np.float32), self.valid[rows, cols]

    def read_empty(self, rows: slice, cols: slice) -> Array:
        """Flag the `empty` pixels of a window."""
        if self.empty is None:
            return np.zeros_like(self.valid[rows, cols])
        return np.asarray(self.empty[rows, cols] & ~self.valid[rows, cols])

    def keeping(self, kept: Array, reason: str) -> Cube:
        """Drop the bands that are not flagged."""
        data = np.moveaxis(self.planes[kept], 0, -1)
        return Cube(data, self.valid, self.info.keeping(kept, reason), self.empty)
