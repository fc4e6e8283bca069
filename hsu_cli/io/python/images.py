"""Arrays and DataArrays as masks and zones. A DataArray keeps its place, in a record too."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from hsu_cli.base.arrays import Array, as_json, pack_array, unpack_array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.grids import Georeference, Transform
from hsu_cli.base.layout import Box
from hsu_cli.io.python.xarray import bands_first, data_array_raster, is_data_array, spatial_first
from hsu_cli.io.raster import Raster, array_raster
from hsu_cli.options.checking import validate_value

AxisLabels = tuple[Array, Array]
_HALF_STEP = 0.5 + 1e-6  # A pixel reaches this far from its centre, allowing for rounding.


@dataclass(frozen=True)
class _ImageDescription:
    """What a record holds of a DataArray beside its values.

    Attributes:
        transform, crs: As in `Georeference`.
        labels: The coordinates of the rows and of the columns, if they make no grid.
    """

    name: str | None = None
    nodata: list[float] = field(default_factory=list)
    transform: Transform | None = None
    crs: str | None = None
    labels: tuple[list[float], list[float]] | None = None


def cube_labels(cube: Any, band_axis: int | None, date: str | None) -> AxisLabels | None:
    """Return the coordinates of a cube's rows and columns, if it is a DataArray that has them."""
    if not is_data_array(cube):
        return None
    return _axis_labels(cube, bands_first(cube, band_axis, date).dims[1:])


def _axis_labels(array: Any, dims: tuple[Any, ...]) -> AxisLabels | None:
    """Return a DataArray's coordinates along two dimensions, if both are finite numbers."""
    if len(dims) != 2 or not all(dim in array.coords for dim in dims):
        return None
    rows, cols = (np.asarray(array[dim].values) for dim in dims)
    if all(axis.dtype.kind in "uif" and np.isfinite(axis).all() for axis in (rows, cols)):
        return rows.astype(float), cols.astype(float)
    return None


def record_data_array(array: Any, option: str) -> dict[str, Any]:
    """Return a DataArray of one band in the form in which a record holds it."""
    array = spatial_first(array)
    if array.ndim == 1:  # It has a value for each row of a table of spectra.
        return pack_array(array.values)
    if array.ndim != 2 or array.dtype.kind not in "buif" or not array.size:
        raise HsuError(
            f"Expected {option} to be one image of numbers, got a DataArray of {array.dtype} with "
            f"the sizes {dict(array.sizes)}."
        )
    image = data_array_raster(array.drop_vars("band", errors="ignore").expand_dims("band"), 0)
    grid = image.metadata.georeference
    labels = None if grid else _axis_labels(array, array.dims)
    description = _ImageDescription(
        name=None if array.name is None else str(array.name),
        nodata=[float(fill) for fill in image.metadata.nodata or () if np.isfinite(fill)],
        transform=grid.transform if grid else None,
        crs=grid.crs if grid else None,
        labels=(labels[0].tolist(), labels[1].tolist()) if labels else None,
    )
    values = image.read_all()[0].astype(array.dtype)
    return {**pack_array(values), "description": as_json(asdict(description))}


def image_from_record(record: Mapping[str, Any]) -> Raster:
    """Return an array that a record holds as an image of one band."""
    values = unpack_array(record)
    planes = values.reshape(1, len(np.atleast_1d(values)), -1)
    if "description" not in record:
        return array_raster(planes, "the array")
    description = validate_value(_ImageDescription, record["description"], "the DataArray")
    name = description.name
    image = array_raster(planes, f"the DataArray {name!r}" if name else "the DataArray")
    if description.labels:
        rows, cols = map(np.array, description.labels)
        image = replace(image, labels=(rows, cols))
    return image.with_metadata(
        band_names=(name,) if name else None,
        nodata=tuple(description.nodata),
        georeference=(
            Georeference(description.transform, description.crs) if description.transform else None
        ),
    )


def align_by_labels(
    image: Raster, shape: tuple[int, int], grid: Georeference | None, labels: AxisLabels | None
) -> Raster:
    """Put a DataArray on the pixels of a cube, by the nearest coordinates along each axis.

    The cube has this `shape`, and perhaps a `grid` or `labels`. If either has no coordinates, the
    image is returned as it is. If both have a grid, the image is to be warped instead.
    """
    image_grid = image.metadata.georeference
    image_labels = image.labels or _pixel_centres(image_grid, image.shape[1:])
    if image.format != "array" or image_labels is None:
        return image
    coordinates = _pixel_centres(grid, shape) or labels
    candidates = [coordinates, _pixel_numbers(image_labels, shape)]
    if grid and grid.crs:  # Pixel numbers could be taken for degrees.
        candidates.reverse()
    for targets in filter(None, candidates):
        rows, cols = map(_nearest_indices, image_labels, targets)
        if rows.max() >= 0 and cols.max() >= 0:
            return _take_pixels(image, rows, cols)
    if coordinates is None:
        return image
    raise HsuError(
        f"The coordinates of {image.name} miss those of the cube. To apply it by position, give "
        "its values as a plain array.",
        code="coordinates",
    )


def _pixel_centres(grid: Georeference | None, shape: tuple[int, int]) -> AxisLabels | None:
    """Return the y of each row and the x of each column, if there is a grid with no rotation."""
    if grid is None:
        return None
    a, b, c, d, e, f = grid.transform
    rows, cols = (np.arange(size) + 0.5 for size in shape)
    return None if b or d else (f + e * rows, c + a * cols)


def _pixel_numbers(image_labels: AxisLabels, shape: tuple[int, int]) -> AxisLabels | None:
    """Return the numbers of a cube's rows and columns, if an image's labels are among them."""
    for first in (0, 0.5):  # Programs count pixels from 0, or give their centres.
        rows, cols = (np.arange(size) + first for size in shape)
        if np.isin(image_labels[0], rows).all() and np.isin(image_labels[1], cols).all():
            return rows, cols
    return None


def _nearest_indices(labels: Array, targets: Array) -> Array:
    """Return the index of the label nearest to each target, or -1 if none is within half a step."""
    if np.array_equal(labels, targets):  # Labels may repeat.
        return np.arange(len(labels))
    order = np.argsort(labels)
    ordered = labels[order]
    nearest = np.searchsorted((ordered[:-1] + ordered[1:]) / 2, targets)
    step = np.median(np.diff(ordered)) if len(ordered) > 1 else 0
    return np.where(np.abs(ordered[nearest] - targets) <= _HALF_STEP * step, order[nearest], -1)


def _take_pixels(image: Raster, rows: Array, cols: Array) -> Raster:
    """Return an image's values at these rows and columns. Those at -1 are masked."""
    planes = image.read_all()

    def read_box(box: Box) -> Array:
        return np.asarray(planes[box[0], rows[box[1], None], cols[box[2]]])

    def read_covered(row_span: slice, col_span: slice) -> Array:
        return np.logical_and.outer(rows[row_span] >= 0, cols[col_span] >= 0)

    taken = replace(image, shape=(1, len(rows), len(cols)), read_box=read_box, labels=None)
    return taken.with_metadata(georeference=None).with_mask(read_covered)
