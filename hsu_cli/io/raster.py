"""An opened image file of any format: what it declares, and a way to read a window of it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.band_names import band_keys
from hsu_cli.base.errors import HsuError
from hsu_cli.base.grids import GeometricLookup, Georeference
from hsu_cli.base.layout import Box, Layout
from hsu_cli.base.limits import MAX_BANDS, MAX_CUBE_BYTES, MAX_SIDE, MAX_WHOLE_READ_BYTES
from hsu_cli.base.notes import Note
from hsu_cli.base.spectra import AxisUnit, Bands
from hsu_cli.io.raw import RawFile

WindowReader: TypeAlias = Callable[[slice, slice], Array]
BoxReader: TypeAlias = Callable[[Box], Array]
BEST_DEFLATE_RATIO = 1032  # The most that deflate can compress anything.
HUGE_VALUE = 1e30  # No measurement is this large, but fill values such as -3.4e38 and 9.97e36 are.
_SCALING_FIELDS = ("gain", "offset", "reflectance_scale")


@dataclass(frozen=True)
class Metadata:
    """What a file declares about its values. Arrays have one entry per band.

    A stored value v stands for (v * gain + offset) / reflectance_scale.

    Attributes:
        good_bands: False for the bands that the file marks as bad.
        nodata: The stored values that mark missing data.
        other_layers: True for the layers that are no part of a spectrum, such as thermal bands and
            quality flags. None until the band names have been examined.
        unit, coordinates, unit_assumed: How the file gives its spectral axis, as in `Bands`.
        unchosen_bands: True for the bands that --variable does not list or, without it, for those
            that measure the air. Likewise None at first.
        date: The day of acquisition.
        sensor_hint: A file's name or a platform's code, which may show the sensor.
    """

    wavelengths: Array | None = None
    fwhm: Array | None = None
    good_bands: Array | None = None
    gain: Array | None = None
    offset: Array | None = None
    reflectance_scale: float | None = None
    nodata: tuple[float, ...] | None = None
    georeference: Georeference | None = None
    band_names: tuple[str, ...] | None = None
    other_layers: Array | None = None
    unit: AxisUnit | None = None
    coordinates: Array | None = None
    unit_assumed: bool = False
    date: str | None = None
    sensor_hint: str | None = None
    unchosen_bands: Array | None = None

    def bands(self, count: int) -> Bands:
        """Return the bands, which have keys such as B4 if every spectral band's name gives one."""
        names = self.band_names or ()
        left_out = [False] * len(names) if self.other_layers is None else self.other_layers
        keys = band_keys([name for name, flag in zip(names, left_out, strict=True) if not flag])
        if keys:
            spectral_keys = iter(keys)
            keys = tuple("" if flag else next(spectral_keys) for flag in left_out)
        return Bands(
            np.arange(1, count + 1),
            self.wavelengths,
            self.fwhm,
            count,
            keys,
            self.unit,
            self.coordinates,
            self.unit_assumed,
        )

    def completed_by(self, other: Metadata) -> Metadata:
        """Fill the gaps from a second source. Scaling comes whole from one, never from both."""
        merged = {
            name: getattr(other, name) if value is None else value
            for name, value in vars(self).items()
        }
        scaling = {name: getattr(self, name) for name in _SCALING_FIELDS}
        if any(value is not None for value in scaling.values()):
            merged.update(scaling)
        return Metadata(**merged)


@dataclass(frozen=True)
class StackEntry:
    """A named band or other layer, which is opened only if it is used."""

    name: str
    open: Callable[[], Raster]


@dataclass(frozen=True)
class CloudFlags:
    """A product's own flags of cloud, which its reader knows how to decode.

    Attributes:
        source: What messages call them.
        read: Returns true for each cloudy pixel (rows, cols), or None if the flags are absent.
        files: The files that they come from, other than the cube's.
    """

    source: str
    read: Callable[[], Array | None]
    files: tuple[Path, ...] = ()


@dataclass(frozen=True)
class Raster:
    """An image that is opened, and is read on demand.

    Attributes:
        name: What messages call the image; usually its path.
        shape: Bands, rows and columns.
        read_box: Returns the stored values of a box, as a new array in native byte order.
        files: Every file that the image or its description comes from.
        read_mask: Returns true for the pixels of a window that no mask leaves out.
        overhead, chunk, origin, streamed: As in `Layout`.
        band_chunks: The chunk of each band, if they are stored apart and in different ones.
        raw: Set if the values are one plain array in the first of the `files`.
        product: The name of the sensor's product that was recognised.
        lookup: The table that puts a swath on a map grid.
        references: A camera's white reference, its dark one, and the dark one for the white.
        spatial: False for a single column of spectra that are not each other's neighbours.
        row_names: The names of such spectra, if they have any.
        row_attributes: Their table's other columns, such as dates, by title.
        labels: The coordinates of a DataArray's rows and columns, if they make no grid.
        resolution: The pixel size that was chosen for a stack of bands.
        side_layers: The layers that came with the bands and are no part of a spectrum.
        cloud_flags: The product's own flags.
        expected_flags: What flags clouds in such a product, so that its absence is noticed.
    """

    name: str
    format: str
    shape: tuple[int, int, int]
    dtype: np.dtype[Any]
    read_box: BoxReader
    files: tuple[Path, ...] = ()
    metadata: Metadata = field(default_factory=Metadata)
    notes: tuple[Note, ...] = ()
    read_mask: WindowReader | None = None
    overhead: int = 0
    chunk: tuple[int, int, int] = (1, 1, 1)
    band_chunks: tuple[tuple[int, int, int], ...] = ()
    origin: tuple[int, int] = (0, 0)
    streamed: bool = False
    raw: RawFile | None = None
    product: str | None = None
    lookup: GeometricLookup | None = None
    references: tuple[Path | None, ...] = (None, None, None)
    spatial: bool = True
    row_names: tuple[str, ...] = ()
    row_attributes: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    labels: tuple[Array, Array] | None = None
    resolution: float | None = None
    side_layers: tuple[StackEntry, ...] = ()
    cloud_flags: tuple[CloudFlags, ...] = ()
    expected_flags: str = ""

    @property
    def layout(self) -> Layout:
        itemsize = self.dtype.itemsize
        return Layout(self.shape, itemsize, self.chunk, self.origin, self.overhead, self.streamed)

    def cheapest_pieces(self) -> list[Box]:
        """Return boxes that cover the image in any order, and decode each chunk only once."""
        if len(self.band_chunks) != self.shape[0]:
            return list(self.layout.pieces())
        # As for float64, so that a piece of a resampled band is read without being halved.
        plane = Layout((1, *self.shape[1:]), itemsize=8, origin=self.origin)
        return [
            (slice(band, band + 1), rows, cols)
            for band, chunk in enumerate(self.band_chunks)
            for _, rows, cols in replace(plane, chunk=chunk).pieces()
        ]

    @property
    def map_shape(self) -> tuple[int, int]:
        """The rows and columns of the image's maps."""
        return self.lookup.shape if self.lookup else self.shape[1:]

    @property
    def map_grid(self) -> Georeference | None:
        """The georeference of the image's maps."""
        return self.lookup.georeference if self.lookup else self.metadata.georeference

    def read(self, rows: slice, cols: slice) -> Array:
        """Return all the bands of a window."""
        return self.read_box((slice(0, self.shape[0]), rows, cols))

    def read_all(self) -> Array:
        return self.read(slice(0, self.shape[1]), slice(0, self.shape[2]))

    def with_notes(self, *notes: Note) -> Raster:
        """Return the raster with these notes added."""
        return replace(self, notes=(*self.notes, *notes))

    def with_metadata(self, **fields: Any) -> Raster:
        """Return the raster with these fields of its metadata replaced."""
        return replace(self, metadata=replace(self.metadata, **fields))

    def with_files(self, *files: Path) -> Raster:
        """Return the raster with these files added to those that it comes from."""
        return replace(self, files=(*self.files, *files))

    def with_mask(self, read: WindowReader, *files: Path) -> Raster:
        """Also leave out the pixels where `read` gives false, by a mask that came from `files`."""
        earlier = self.read_mask
        if earlier is None:
            masked = replace(self, read_mask=read)
        else:
            masked = replace(self, read_mask=lambda *window: read(*window) & earlier(*window))
        return masked.with_files(*files)

    def with_cloud_flags(self, expected: str, *flags: CloudFlags) -> Raster:
        """Return the raster with the flags that such a product has, and those that this one has."""
        return replace(self, expected_flags=expected, cloud_flags=flags)

    def with_alpha(self) -> Raster:
        """Treat the last band as a mask, not as data."""
        last = self.shape[0] - 1
        good_bands = np.arange(self.shape[0]) < last
        if self.metadata.good_bands is not None:
            good_bands = good_bands & self.metadata.good_bands

        def read_opaque(rows: slice, cols: slice) -> Array:
            return np.asarray(self.read_box((slice(last, last + 1), rows, cols))[0] != 0)

        note = Note("The last band is an alpha band, and serves as the mask.")
        return self.with_mask(read_opaque).with_metadata(good_bands=good_bands).with_notes(note)

    def flip_rows(self) -> Raster:
        """Return a south-up image turned north up. It must have a georeference, and no mask."""
        assert self.metadata.georeference
        height = self.shape[1]
        grid = self.metadata.georeference.shifted(height, 0)
        a, b, c, d, e, f = grid.transform
        grid = replace(grid, transform=(a, 0 - b, c, d, -e, f))  # Unlike -b, 0 - b is never -0.0.

        def read_box(box: Box) -> Array:
            bands, rows, cols = box
            stored_rows = slice(height - rows.stop, height - rows.start)
            return self.read_box((bands, stored_rows, cols))[:, ::-1]

        note = Note("The rows run from south to north; the maps are north up.")
        return replace(self, read_box=read_box).with_metadata(georeference=grid).with_notes(note)


def join_bands(rasters: Sequence[Raster]) -> Raster:
    """Join rasters of one size along their bands, keeping the scaling and no-data of each.

    If their no-data values differ, the result is in floating point and has NaN for them all.
    """
    first = rasters[0]
    band_counts = [raster.shape[0] for raster in rasters]
    ends = np.cumsum(band_counts)
    # The values are compared as text, because NaN does not equal itself.
    same_nodata = len({repr(raster.metadata.nodata) for raster in rasters}) == 1
    dtypes = [raster.dtype for raster in rasters]
    dtype = np.result_type(*dtypes) if same_nodata else np.result_type(*dtypes, np.float32)

    def read_box(box: Box) -> Array:
        bands, rows, cols = box
        planes = np.empty([span.stop - span.start for span in box], dtype)
        for raster, end in zip(rasters, ends, strict=True):
            start = end - raster.shape[0]
            low = max(bands.start, start)
            high = min(bands.stop, end)
            if low < high:
                target = planes[low - bands.start : high - bands.start]
                target[:] = raster.read_box((slice(low - start, high - start), rows, cols))
                if not same_nodata:
                    target[np.isin(target, raster.metadata.nodata or ())] = np.nan
        return planes

    def per_band(name: str, default: float) -> Array:
        declared = (getattr(raster.metadata, name) for raster in rasters)
        return np.concatenate(
            [
                np.full(count, default) if values is None else values
                for values, count in zip(declared, band_counts, strict=True)
            ]
        )

    scales = np.repeat([raster.metadata.reflectance_scale or 1 for raster in rasters], band_counts)
    chunk_rows, chunk_cols = np.max([raster.chunk[1:] for raster in rasters], axis=0).tolist()
    chunks = tuple(raster.chunk for raster in rasters)
    return replace(
        first,
        shape=(int(ends[-1]), *first.shape[1:]),
        dtype=dtype,
        read_box=read_box,
        files=tuple(dict.fromkeys(file for raster in rasters for file in raster.files)),
        metadata=Metadata(
            gain=per_band("gain", 1) / scales,
            offset=per_band("offset", 0) / scales,
            nodata=first.metadata.nodata if same_nodata else None,
            georeference=first.metadata.georeference,
        ),
        overhead=max(raster.overhead for raster in rasters),
        chunk=(first.chunk[0], chunk_rows, chunk_cols),
        band_chunks=chunks if len(set(chunks)) > 1 and max(band_counts) == 1 else (),
        raw=None,
    )


def array_raster(planes: Array, name: str) -> Raster:
    """Wrap an array that is (bands, rows, cols)."""
    native = planes.dtype.newbyteorder("=")
    return Raster(name, "array", planes.shape, planes.dtype, lambda box: planes[box].astype(native))


def check_whole_read(name: object, overhead: int) -> None:
    """Refuse an array or a compressed block that is too large to be unpacked whole."""
    if overhead > MAX_WHOLE_READ_BYTES:
        raise HsuError(
            f"{name} would need {overhead:,} bytes unpacked at once; the limit is "
            f"{MAX_WHOLE_READ_BYTES:,}. Save it as ENVI, or in smaller chunks."
        )


def check_real(name: object, dtype: np.dtype[Any]) -> None:
    """Refuse values that are not real numbers."""
    if dtype.kind == "c":
        raise HsuError(f"{name} holds complex values. Save their magnitude or real part instead.")
    if dtype.kind not in "buif":
        raise HsuError(f"{name} holds values of type {dtype}, not numbers.")


def check_size(name: object, shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
    """Refuse a (bands, rows, cols) shape or a data type that no real cube has."""
    check_real(name, dtype)
    bands, rows, cols = shape
    claim = f"{name} claims dimensions of {rows:,} x {cols:,} pixels and {bands:,} bands"
    if min(shape) < 1:
        raise HsuError(f"{claim}, so it is empty.")
    if bands > MAX_BANDS or max(rows, cols) > MAX_SIDE:
        raise HsuError(f"{claim}; the limits are {MAX_SIDE:,} a side and {MAX_BANDS:,} bands.")
    if math.prod(shape) * dtype.itemsize > MAX_CUBE_BYTES:
        raise HsuError(f"{claim}, more than the limit of {MAX_CUBE_BYTES:,} bytes.")


@contextmanager
def reporting_damage(path: Path | str, kind: str) -> Iterator[None]:
    """Turn whatever a format's library raises on a bad file into one clear error."""
    try:
        yield
    except (HsuError, MemoryError, PermissionError):
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:160] or type(error).__name__
        raise HsuError(
            f"{path} is a damaged or truncated {kind} file ({cause}). Copy or export it again."
        ) from error


def missing_values(
    stored: Array, nodata: Sequence[float], extremes: tuple[float, float] | None = None
) -> Array | None:
    """Return where values are no-data, NaN, infinite or huge; None if their range rules that out.

    `extremes` are the least and the greatest value, if the caller knows them already.
    """
    low, high = extremes or (float(stored.min()), float(stored.max()))
    all_ordinary = low > -HUGE_VALUE and high < HUGE_VALUE
    # Written as a negation, so that extremes of NaN exclude nothing. The 1 allows for rounding.
    possible_fills = [
        fill
        for fill in nodata
        if abs(fill) < HUGE_VALUE and not (fill + 1 < low or high + 1 < fill)
    ]
    if all_ordinary and not possible_fills:
        return None
    if all_ordinary:
        missing = np.zeros(stored.shape, bool)
    else:
        missing = ~(np.abs(stored) < np.float32(HUGE_VALUE))
    for fill in possible_fills:
        missing |= stored == fill
    return missing
