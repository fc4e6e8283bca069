"""Named arrays in a container, and which axis of a bare 3-D array holds the bands."""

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
from hsu_cli.io.raster import HUGE_VALUE, BoxReader

BAND_DIMENSION = re.compile(r"band|wave|wvl|^wl$|spectr|channel|lambda", re.IGNORECASE)
X_DIMENSION = re.compile(r"x|r?lon(gitude)?|easting|samples?|col(umn)?s?", re.IGNORECASE)
Y_DIMENSION = re.compile(r"y|r?lat(itude)?|northing|lines?|rows?", re.IGNORECASE)
SHORTEST_WAVELENGTH_NM = 200  # Labels with no unit that go below this only number the bands.
MAX_TEXT_BYTES = 2**20  # A larger array is data, not a description.

_MAX_COMPRESSION = 10_000  # Ten times what deflate makes of one repeated value.
_HARMLESS_BYTES = 2**30  # An array of this size is quick to read, however little of it is stored.

_SAMPLE_SIDE = 48  # Entries along each axis of the sample that decides the band axis.
_MAX_SAMPLE_STEP = 3  # Keeps the sample within a small box, which is quick to read.
_COMPONENTS = 6  # Principal components; about as many as a scene has materials.
_SPIKE_PERCENT = 0.3  # Clipped at either end. No component explains a spike, so a few would decide.
_USUAL_AXIS_MARGIN = 1.2  # The ratio of residuals that confirms the format's usual band axis.
_OTHER_AXIS_MARGIN = 1.6  # It takes stronger evidence to overrule that axis.


@dataclass(frozen=True)
class Variable:
    """A named array in a container, which is read on demand.

    Attributes:
        name: Includes its groups or structs, as in 'group/name' and 'struct.field'.
        read: Returns the values at an index of one slice per axis.
        dimensions: The names of the axes, if the container has any.
        overhead: The memory, in bytes, that a read needs beyond its result.
        chunks: The shape of the blocks that can only be decoded whole.
        stored_bytes: How many bytes of the array the file holds, if that can be less than all.
    """

    name: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    read: Callable[[tuple[slice, ...]], Array]
    attributes: Mapping[str, Any] = field(default_factory=dict)
    dimensions: tuple[str, ...] = ()
    overhead: int = 0
    chunks: tuple[int, ...] = (1, 1, 1)
    stored_bytes: int | None = None

    @classmethod
    def from_array(
        cls, name: str, array: Array, attributes: Mapping[str, Any] | None = None
    ) -> Variable:
        """Wrap an array that is in memory."""
        read = array.__getitem__
        return cls(name, array.shape, array.dtype, read, attributes or {}, overhead=array.nbytes)

    def with_axes(self, axes: Sequence[int]) -> Variable:
        """Return the variable with these axes in this order. The others must have one entry."""
        rank = len(self.shape)
        chunks = self.chunks if len(self.chunks) == rank else (1,) * rank
        dropped = [axis for axis in range(rank) if axis not in axes]

        def read(index: tuple[slice, ...]) -> Array:
            spans = dict(zip(axes, index, strict=True))
            values = self.read(tuple(spans.get(axis, slice(0, 1)) for axis in range(rank)))
            return np.asarray(values.transpose(*dropped, *axes)[(0,) * len(dropped)])

        return replace(
            self,
            shape=tuple(self.shape[axis] for axis in axes),
            read=read,
            dimensions=tuple(self.dimensions[axis] for axis in axes) if self.dimensions else (),
            chunks=tuple(chunks[axis] for axis in axes),
        )

    def squeezed(self, rank: int) -> Variable:
        """Drop axes of one entry, such as a single date, if that leaves `rank` axes."""
        single_axes = [axis for axis, size in enumerate(self.shape) if size == 1]
        surplus = len(self.shape) - rank
        if not 0 < surplus <= len(single_axes):
            return self
        dropped = single_axes[:surplus]
        return self.with_axes([axis for axis in range(len(self.shape)) if axis not in dropped])

    def at_index(self, axis: int, position: int) -> Variable:
        """Return the variable at one position along an axis, without that axis."""

        def read(index: tuple[slice, ...]) -> Array:
            return self.read((*index[:axis], slice(position, position + 1), *index[axis + 1 :]))

        shape = (*self.shape[:axis], 1, *self.shape[axis + 1 :])
        other_axes = [other for other in range(len(shape)) if other != axis]
        return replace(self, shape=shape, read=read).with_axes(other_axes)

    def as_text_list(self) -> Variable:
        """Return a matrix of characters, which is NetCDF's classic list of texts, as that list.

        Any other variable is returned as it is.
        """
        if self.dtype != "S1" or len(self.shape) != 2 or math.prod(self.shape) > MAX_TEXT_BYTES:
            return self
        texts = np.array([b"".join(row).decode(errors="replace").strip() for row in self.values()])
        text_list = Variable.from_array(self.name, texts, self.attributes)
        return replace(text_list, dimensions=self.dimensions[:1])

    @property
    def base_name(self) -> str:
        """The name without its groups."""
        return self.name.rpartition("/")[2]

    @property
    def short_name(self) -> str:
        """The name without its groups or structs, in lower case."""
        return self.base_name.rpartition(".")[2].lower()

    def check_written(self, path: Path) -> None:
        """Refuse an array that the file declares, but of which it holds next to nothing."""
        if self.stored_bytes is None:
            return
        size = math.prod(self.shape) * self.dtype.itemsize
        if not self.stored_bytes or size > _MAX_COMPRESSION * self.stored_bytes + _HARMLESS_BYTES:
            raise HsuError(
                f"{path} declares {self.name} as {' x '.join(map(str, self.shape))} values, but "
                f"holds only {self.stored_bytes:,} bytes of them: it was never written."
            )

    def values(self) -> Array:
        """Read the whole array."""
        return np.asarray(self.read(tuple(slice(0, size) for size in self.shape)))

    def box_reader(self, band_axis: int) -> BoxReader:
        """Return a reader of boxes of (bands, rows, cols)."""

        def read_box(box: Box) -> Array:
            index = list(box[1:])
            index.insert(band_axis, box[0])
            planes = np.moveaxis(self.read(tuple(index)), band_axis, 0)
            return planes.astype(self.dtype.newbyteorder("="))

        return read_box

    def oriented_shape(self, band_axis: int) -> tuple[int, int, int]:
        """Return the shape as (bands, rows, cols)."""
        return _bands_first(self.shape, band_axis)

    def oriented_chunk(self, band_axis: int) -> tuple[int, int, int]:
        """Return the shape of a chunk as (bands, rows, cols)."""
        return _bands_first(self.chunks, band_axis)


def _bands_first(sizes: tuple[int, ...], band_axis: int) -> tuple[int, int, int]:
    rows, cols = (size for axis, size in enumerate(sizes) if axis != band_axis)
    return sizes[band_axis], rows, cols


def is_spatial_dimension(name: str) -> bool:
    """Say whether a dimension is named as an image's rows or columns are."""
    return bool(X_DIMENSION.fullmatch(name) or Y_DIMENSION.fullmatch(name))


def find_band_axis(
    variable: Variable, given: int | None, bands: int | None, usual: int, notes: list[Note]
) -> int:
    """Return the axis that holds the bands.

    In order, it is the one `given` by the user, the one that the axes' names or a known number of
    `bands` single out, or the one that the values point to. Failing those, it is assumed, with a
    warning, to be the odd axis of a square image or the format's `usual` one.
    """
    if given is not None:
        return given % 3
    shape = variable.shape
    names = dict(enumerate(variable.dimensions))
    named_as_bands = [axis for axis, name in names.items() if BAND_DIMENSION.search(name)]
    not_spatial = [axis for axis, name in names.items() if not is_spatial_dimension(name)]
    right_length = [axis for axis, size in enumerate(shape) if size == bands]
    single_band = [axis for axis in (0, 2) if shape[axis] == 1]
    for axes in (named_as_bands, not_spatial, right_length, single_band):
        if len(axes) == 1:
            return axes[0]

    residuals = _low_rank_residuals(variable)
    candidates = right_length or range(3)
    best, second, _ = sorted(
        range(3), key=lambda axis: residuals[axis] if axis in candidates else np.inf
    )
    doubt = f"The {' x '.join(map(str, shape))} array does not say which axis holds the bands"
    margin = _USUAL_AXIS_MARGIN if best == usual else _OTHER_AXIS_MARGIN
    if residuals[second] > margin * residuals[best]:
        notes.append(Note(f"{doubt}; its values point to axis {best}. --band-axis overrides that."))
        return best
    odd_axes = [axis for axis in (0, 2) if shape[1] == shape[2 - axis] != shape[axis]]
    axis = odd_axes[0] if odd_axes else usual
    notes.append(warning("layout", f"{doubt}; assumed axis {axis}. Give --band-axis to be sure."))
    return axis


def _low_rank_residuals(variable: Variable) -> list[float]:
    """For each axis, return the variance of a sample that a few components along it leave over.

    A few spectra explain a whole scene, while a few rows or columns do not.
    """
    index = []
    for size in variable.shape:
        step = min(max(size // _SAMPLE_SIDE, 1), _MAX_SAMPLE_STEP)
        start = max(size - step * _SAMPLE_SIDE, 0) // 2
        index.append(slice(start, min(start + step * _SAMPLE_SIDE, size), step))
    with np.errstate(all="ignore"):
        sample = np.asarray(variable.read(tuple(index)), np.float64)
        sample = np.where(np.abs(sample) < HUGE_VALUE, sample, 0)
    sample = sample.clip(*np.percentile(sample, [_SPIKE_PERCENT, 100 - _SPIKE_PERCENT]))
    rank = min(_COMPONENTS, min(sample.shape) // 2)
    residuals = []
    for axis, size in enumerate(sample.shape):
        unfolding = np.moveaxis(sample, axis, 0).reshape(size, -1)
        singular_values = np.linalg.svd(unfolding, compute_uv=False)
        residual = np.sum(singular_values[rank:] ** 2) * size / (size - rank)
        floor = 1e-12 * singular_values[0] ** 2  # Keeps rounding errors from deciding.
        residuals.append(float(residual + floor))
    return residuals
