"""Named arrays in a container, and which way round a bare 3-D array lies."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.layout import Box
from hsu_cli.base.notes import Note, warning
from hsu_cli.io.raster import BoxReader

BAND_DIMENSION = re.compile(r"band|wave|wvl|^wl$|spectr|channel|lambda", re.IGNORECASE)
X_DIMENSION = re.compile(r"x|r?lon(gitude)?|easting|samples?|col(umn)?s?", re.IGNORECASE)
Y_DIMENSION = re.compile(r"y|r?lat(itude)?|northing|lines?|rows?", re.IGNORECASE)
_SPARSEST = 10_000  # Ten times what deflate makes of one repeated value.
_SPIKES = 0.3  # Percent of the values. No pattern explains a spike, so a few would decide.
_SAMPLE_SIDE, _COMPONENTS = 48, 6


@dataclass(frozen=True)
class Variable:
    """An array read by slices, one an axis. `overhead` is the memory that reading it takes.

    `stored` is how many bytes of it the file holds, if that can be less than all.
    """

    name: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    read: Callable[[tuple[slice, ...]], Array]
    attributes: Mapping[str, Any] = field(default_factory=dict)
    dimensions: tuple[str, ...] = ()
    overhead: int = 0
    chunks: tuple[int, ...] = (1, 1, 1)
    stored: int | None = None

    @classmethod
    def of(cls, name: str, array: Array, attributes: Mapping[str, Any] | None = None) -> Variable:
        read, size = array.__getitem__, array.nbytes
        return cls(name, array.shape, array.dtype, read, attributes or {}, overhead=size)

    def keeping(self, axes: Sequence[int]) -> Variable:
        """Return the variable with these axes in this order. The others must have one entry."""
        chunks = self.chunks if len(self.chunks) == len(self.shape) else (1,) * len(self.shape)

        def read(index: tuple[slice, ...]) -> Array:
            spans = dict(zip(axes, index, strict=True))
            values = self.read(tuple(spans.get(n, slice(0, 1)) for n in range(len(self.shape))))
            others = [n for n in range(len(self.shape)) if n not in spans]
            return np.asarray(values.transpose(*others, *axes)[(0,) * len(others)])

        return replace(
            self,
            shape=tuple(self.shape[axis] for axis in axes),
            read=read,
            dimensions=tuple(self.dimensions[axis] for axis in axes if self.dimensions),
            chunks=tuple(chunks[axis] for axis in axes),
        )

    @property
    def short_name(self) -> str:
        """The name without its group or struct, in lower case."""
        return re.split(r"[/.]", self.name)[-1].lower()

    def check_written(self, path: Path) -> None:
        """Refuse an array that the file declares, but of which it holds next to nothing."""
        size = math.prod(self.shape) * self.dtype.itemsize
        if self.stored is not None and (not self.stored or size > _SPARSEST * self.stored + 2**30):
            raise HsuError(
                f"{path} declares {self.name} as {' x '.join(map(str, self.shape))} values, but "
                f"holds only {self.stored:,} bytes of them: it was never written."
            )

    def values(self) -> Array:
        return np.asarray(self.read(tuple(slice(0, size) for size in self.shape)))

    def box_reader(self, band_axis: int) -> BoxReader:
        """Return a reader of boxes of (bands, rows, cols)."""

        def read(box: Box) -> Array:
            index = list(box[1:])
            index.insert(band_axis, box[0])
            planes = np.moveaxis(self.read(tuple(index)), band_axis, 0)
            return planes.astype(self.dtype.newbyteorder("="))

        return read

    def oriented_shape(self, band_axis: int) -> tuple[int, int, int]:
        return _bands_first(self.shape, band_axis)

    def oriented_chunk(self, band_axis: int) -> tuple[int, int, int]:
        return _bands_first(self.chunks, band_axis)


def _bands_first(sizes: tuple[int, ...], band_axis: int) -> tuple[int, int, int]:
    rows, cols = (size for axis, size in enumerate(sizes) if axis != band_axis)
    return sizes[band_axis], rows, cols


def find_band_axis(
    variable: Variable, given: int | None, bands: int | None, usual: int, notes: list[Note]
) -> int:
    """Take the band axis from the user, the axes' names, a known count of bands, or the values."""
    shape = variable.shape
    if given is not None:
        return given % 3
    named = [axis for axis, name in enumerate(variable.dimensions) if BAND_DIMENSION.search(name)]
    fitting = [axis for axis, size in enumerate(shape) if size == bands]
    others = [
        axis
        for axis, name in enumerate(variable.dimensions)
        if not (X_DIMENSION.fullmatch(name) or Y_DIMENSION.fullmatch(name))
    ]
    for axes in (named, others, fitting, [axis for axis in (0, 2) if shape[axis] == 1]):
        if len(axes) == 1:
            return axes[0]

    tails = _unexplained(variable)
    best, second, _ = sorted(
        range(3), key=lambda axis: tails[axis] if axis in (fitting or range(3)) else np.inf
    )
    said = f"The {' x '.join(map(str, shape))} array does not say which axis holds the bands"
    if tails[second] > (1.2 if best == usual else 1.6) * tails[best]:
        notes.append(Note(f"{said}; its values point to axis {best}. --band-axis overrides that."))
        return best
    odd = [axis for axis in (0, 2) if shape[1] == shape[2 - axis] != shape[axis]]
    axis = odd[0] if odd else usual
    notes.append(warning("layout", f"{said}; assumed axis {axis}. Give --band-axis to be sure."))
    return axis


def _unexplained(variable: Variable) -> list[float]:
    """For each axis, return the variance that a few patterns along it cannot explain.

    A few spectra explain a whole scene; a few rows or columns do not.
    """
    index = []
    for size in variable.shape:
        step = min(max(size // _SAMPLE_SIDE, 1), 3)
        start = max(size - step * _SAMPLE_SIDE, 0) // 2
        index.append(slice(start, min(start + step * _SAMPLE_SIDE, size), step))
    with np.errstate(all="ignore"):
        sample = np.asarray(variable.read(tuple(index)), np.float64)
        sample = np.where(np.abs(sample) < 1e30, sample, 0)
    sample = sample.clip(*np.percentile(sample, [_SPIKES, 100 - _SPIKES]))
    kept = min(_COMPONENTS, min(sample.shape) // 2)
    tails = []
    for axis, size in enumerate(sample.shape):
        values = np.linalg.svd(np.moveaxis(sample, axis, 0).reshape(size, -1), compute_uv=False)
        tails.append(
            float(np.sum(values[kept:] ** 2) * size / (size - kept) + 1e-12 * values[0] ** 2)
        )
    return tails
