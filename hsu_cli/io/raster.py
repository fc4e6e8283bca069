"""An opened image file of any format: what it declares, and a way to read a window of it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from hsu_cli.core.types import Array
from hsu_cli.data import Georeference
from hsu_cli.errors import HsuError
from hsu_cli.io.raw import RawFile
from hsu_cli.layout import Box, Layout
from hsu_cli.limits import MAX_BANDS, MAX_CUBE_BYTES, MAX_SIDE, MAX_WHOLE_READ_BYTES
from hsu_cli.notes import Note

WindowReader: TypeAlias = Callable[[slice, slice], Array]
BoxReader: TypeAlias = Callable[[Box], Array]
BEST_DEFLATE_RATIO = 1032


@dataclass(frozen=True)
class Metadata:
    """What a file says about its values. Arrays have one entry a band.

    A stored value v stands for (v * gain + offset) / reflectance_scale.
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
    one plain array in the first of the `files`. `Layout` describes the remaining fields.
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

    @property
    def layout(self) -> Layout:
        size = self.dtype.itemsize
        return Layout(self.shape, size, self.chunk, self.origin, self.overhead, self.streamed)

    def read(self, rows: slice, cols: slice) -> Array:
        """Return all the bands of a window."""
        return self.read_box((slice(0, self.shape[0]), rows, cols))

    def read_all(self) -> Array:
        return self.read(slice(0, self.shape[1]), slice(0, self.shape[2]))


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
def reporting_damage(path: Path, kind: str) -> Iterator[None]:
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
