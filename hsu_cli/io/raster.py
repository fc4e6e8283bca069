"""An opened image file of any format: what it declares, and a way to read a window of it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.band_names import band_keys
from hsu_cli.base.errors import HsuError
from hsu_cli.base.grids import Georeference, Lookup
from hsu_cli.base.layout import Box, Layout
from hsu_cli.base.limits import MAX_BANDS, MAX_CUBE_BYTES, MAX_SIDE, MAX_WHOLE_READ_BYTES
from hsu_cli.base.notes import Note
from hsu_cli.base.spectra import AxisUnit, Bands
from hsu_cli.io.raw import RawFile

WindowReader: TypeAlias = Callable[[slice, slice], Array]
BoxReader: TypeAlias = Callable[[Box], Array]
BEST_DEFLATE_RATIO = 1032


@dataclass(frozen=True)
class Metadata:
    """What a file says about its values. Arrays have one entry per band.

    A stored value v stands for (v * gain + offset) / reflectance_scale. `other_layers` flags
    those that are no part of a spectrum, once the names have been looked at. `unit` is as in
    `Bands`, and `date` the day of acquisition.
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
    date: str | None = None

    def bands(self, count: int) -> Bands:
        """Return the bands, with their names if those of all that are spectral are known."""
        names = self.band_names or ()
        other = [False] * len(names) if self.other_layers is None else self.other_layers
        keys = band_keys([name for name, flag in zip(names, other, strict=True) if not flag])
        named = iter(keys or ())
        own = keys and tuple("" if flag else next(named) for flag in other)
        return Bands(np.arange(1, count + 1), self.wavelengths, self.fwhm, count, own, self.unit)

    def completed_by(self, other: Metadata) -> Metadata:
        """Fill the gaps from a second source. Scaling comes whole from one, never from both."""
        merged = {k: getattr(other, k) if v is None else v for k, v in vars(self).items()}
        scaling = {name: getattr(self, name) for name in ("gain", "offset", "reflectance_scale")}
        if any(value is not None for value in scaling.values()):
            merged.update(scaling)
        return Metadata(**merged)


@dataclass(frozen=True)
class Raster:
    """An image of `shape` (bands, rows, cols).

    `read_box` returns the stored values of a box, as a new array in native byte order;
    `read_mask` returns true where the file's own mask marks data. `raw` is set if the values are
    one plain array in the first of the `files`. `Layout` describes the remaining fields. `product`
    names the sensor's product that was recognised. It may bring a `lookup` table, or the
    `references` of its counts: white, dark, and the white's own dark. Unless it is `spatial`, it
    is one column of spectra that are no neighbours, which may have `row_names`. A stack has the
    `resolution` that was chosen.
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
    origin: tuple[int, int] = (0, 0)
    streamed: bool = False
    raw: RawFile | None = None
    product: str | None = None
    lookup: Lookup | None = None
    references: tuple[Path | None, ...] = (None, None, None)
    spatial: bool = True
    row_names: tuple[str, ...] = ()
    resolution: float | None = None

    @property
    def layout(self) -> Layout:
        size = self.dtype.itemsize
        return Layout(self.shape, size, self.chunk, self.origin, self.overhead, self.streamed)

    @property
    def map_shape(self) -> tuple[int, int]:
        """The rows and columns of the image's maps."""
        return self.lookup.shape if self.lookup else self.shape[1:]

    @property
    def map_grid(self) -> Georeference | None:
        """Where the image's maps lie."""
        return self.lookup.georeference if self.lookup else self.metadata.georeference

    def read(self, rows: slice, cols: slice) -> Array:
        """Return all the bands of a window."""
        return self.read_box((slice(0, self.shape[0]), rows, cols))

    def read_all(self) -> Array:
        return self.read(slice(0, self.shape[1]), slice(0, self.shape[2]))

    def noting(self, *notes: Note) -> Raster:
        return replace(self, notes=(*self.notes, *notes))

    def with_mask(self, read: WindowReader, *files: Path) -> Raster:
        """Also leave out the pixels where `read` gives false."""
        own = self.read_mask
        both = read if own is None else lambda rows, cols: read(rows, cols) & own(rows, cols)
        return replace(self, read_mask=both, files=(*self.files, *files))

    def with_alpha(self) -> Raster:
        """Treat the last band as a mask, not as data."""
        count, good = self.shape[0], self.metadata.good_bands
        good = (np.arange(count) < count - 1) & (True if good is None else good)
        masked = self.with_mask(
            lambda rows, cols: self.read_box((slice(count - 1, count), rows, cols))[0] != 0
        )
        note = Note("The last band is an alpha band, and serves as the mask.")
        return replace(masked, metadata=replace(self.metadata, good_bands=good)).noting(note)

    def flipped(self) -> Raster:
        """Turn a georeferenced image that has no mask upside down."""
        assert self.metadata.georeference
        rows, where = self.shape[1], self.metadata.georeference.shifted(self.shape[1], 0)
        a, b, c, d, e, f = where.transform

        def read(box: Box) -> Array:
            span = slice(rows - box[1].stop, rows - box[1].start)
            return self.read_box((box[0], span, box[2]))[:, ::-1]

        where = replace(where, transform=(a, 0 - b, c, d, -e, f))
        turned = replace(self, read_box=read, metadata=replace(self.metadata, georeference=where))
        return turned.noting(Note("The rows run from south to north; the maps are north up."))


def stacked(parts: Sequence[Raster]) -> Raster:
    """Join rasters of one size along their bands. Each keeps its own scaling and fill."""
    ends, first = np.cumsum([part.shape[0] for part in parts]), parts[0]
    alike = all(repr(p.metadata.nodata) == repr(first.metadata.nodata) for p in parts)
    dtype = np.result_type(*(part.dtype for part in parts), *(() if alike else (np.float32,)))

    def read(box: Box) -> Array:
        planes = np.empty([span.stop - span.start for span in box], dtype)
        for part, end in zip(parts, ends, strict=True):
            start = end - part.shape[0]
            low, high = max(box[0].start, start), min(box[0].stop, end)
            if low < high:
                own = planes[low - box[0].start : high - box[0].start]
                own[:] = part.read_box((slice(low - start, high - start), *box[1:]))
                if not alike:
                    own[np.isin(own, part.metadata.nodata or ())] = np.nan
        return planes

    def joined(name: str, usual: float) -> Array:
        each = ((getattr(part.metadata, name), part.shape[0]) for part in parts)
        return np.concatenate([np.full(n, usual) if own is None else own for own, n in each])

    scales = np.concatenate([[p.metadata.reflectance_scale or 1] * p.shape[0] for p in parts])
    gain, offset = joined("gain", 1) / scales, joined("offset", 0) / scales
    where, fill = first.metadata.georeference, first.metadata.nodata if alike else None
    metadata = Metadata(gain=gain, offset=offset, nodata=fill, georeference=where)
    shape = int(ends[-1]), *first.shape[1:]
    files = tuple(dict.fromkeys(file for part in parts for file in part.files))
    tall, wide = np.max([part.chunk[1:] for part in parts], axis=0).tolist()
    joint = replace(first, shape=shape, dtype=dtype, read_box=read, metadata=metadata, files=files)
    overhead = max(part.overhead for part in parts)
    return replace(joint, raw=None, chunk=(first.chunk[0], tall, wide), overhead=overhead)


def array_raster(planes: Array, name: str) -> Raster:
    """Wrap an array that is (bands, rows, cols)."""
    native = planes.dtype.newbyteorder("=")
    return Raster(name, "array", planes.shape, planes.dtype, lambda box: planes[box].astype(native))


def check_whole_read(name: object, overhead: int) -> None:
    """Refuse an array or a compressed block that would have to be unpacked whole, and is vast."""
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
    size = f"{name} claims dimensions of {rows:,} x {cols:,} pixels and {bands:,} bands"
    if min(shape) < 1:
        raise HsuError(f"{size}, so it is empty.")
    if bands > MAX_BANDS or max(rows, cols) > MAX_SIDE:
        raise HsuError(f"{size}; the limits are {MAX_SIDE:,} a side and {MAX_BANDS:,} bands.")
    if math.prod(shape) * dtype.itemsize > MAX_CUBE_BYTES:
        raise HsuError(f"{size}, more than the limit of {MAX_CUBE_BYTES:,} bytes.")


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


# No measurement is this large, while float fill values such as -3.4e38 and 9.97e36 are.
_HUGE = 1e30


def missing_values(
    stored: Array, nodata: Sequence[float], extremes: tuple[float, float] | None = None
) -> Array | None:
    """Return where values are fill, NaN or infinite; None if there is no such value."""
    low, high = extremes or (float(stored.min()), float(stored.max()))
    ordinary = low > -_HUGE and high < _HUGE
    fills = [
        fill for fill in nodata if abs(fill) < _HUGE and not (fill + 1 < low or high + 1 < fill)
    ]
    if ordinary and not fills:
        return None
    missing = np.zeros(stored.shape, bool) if ordinary else ~(np.abs(stored) < np.float32(_HUGE))
    for fill in fills:
        missing |= stored == fill
    return missing
