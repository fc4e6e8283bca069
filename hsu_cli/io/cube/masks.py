"""`--mask`: images and polygons that say which pixels to keep."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from hsu_cli.base.arrays import Array, unpack_array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.layout import split_by_bytes
from hsu_cli.base.notes import Note, count_with_noun, warning
from hsu_cli.io.formats.registry import open_plain
from hsu_cli.io.geo.pixels import coverage_mask, describe_extent, geometries_on_grid
from hsu_cli.io.geo.places import PIXELS, Places, gives_vector_data, read_places
from hsu_cli.io.geo.regrid import lies_on_grid, overlaps_grid, regrid_band
from hsu_cli.io.raster import Raster, WindowReader, array_raster, missing_values
from hsu_cli.io.stack.clouds import find_quality_scheme
from hsu_cli.io.views import derived_band

_PICTURE_FORMATS = ("PNG", "BMP", "JPEG", "WEBP")  # These may hold black and white in colour.
_JPEG_THRESHOLD = 127  # Lossy compression leaves black not quite zero.
_BINARY_VALUES = {0, 1, 255}
_LAST_SCL_CLASS = 11  # A mask with classes up to this may be Sentinel-2's scene classification.
_MAX_CLASSES = 998  # An image with more distinct values than this holds measurements.
_MIN_KEPT_SHARE = 0.5  # How much of a pixel a mask on another grid must keep.
_LOOKUP_BYTES = 32  # The memory that looking up one pixel of a map grid takes.


def apply_mask(raster: Raster, mask: str | Path | Mapping[str, Any]) -> Raster:
    """Keep the pixels in polygons, or where an image is not zero, transparent or no-data.

    `mask` is a path, or polygons or an array in the form in which a record holds them.
    """
    if gives_vector_data(mask):
        return _apply_polygons(raster, read_places(mask, "mask"))
    if isinstance(mask, Mapping):
        values = unpack_array(mask)
        image = array_raster(values.reshape(1, len(np.atleast_1d(values)), -1), "the array")
    else:
        image = open_plain(Path(mask), bands=1)
    return _apply_image(raster, image)


def _apply_image(raster: Raster, mask: Raster) -> Raster:
    """Apply a mask pixel by pixel or, if it is georeferenced on another grid, by place."""
    grid = raster.map_grid
    shape = raster.map_shape
    same_size = mask.shape[1:] == raster.shape[1:]
    is_swath_mask = same_size and raster.shape[1:] != shape
    by_place = (
        grid is not None
        and mask.metadata.georeference is not None
        and not is_swath_mask
        and (raster.lookup is not None or not lies_on_grid(mask, grid, shape))
    )
    too_many_bands = mask.shape[0] > 1 and mask.format not in _PICTURE_FORMATS
    if too_many_bands or not (by_place or same_size):
        raise HsuError(
            f"--mask must be one band of {raster.shape[1]} x {raster.shape[2]} pixels, unless it "
            f"and the cube are georeferenced; {mask.name} has "
            f"{count_with_noun(mask.shape[0], 'band')} of "
            f"{mask.shape[1]} x {mask.shape[2]}."
        )
    read_kept, notes = _interpret_mask(mask)
    if not by_place:
        return raster.with_mask(read_kept, *mask.files).with_notes(*notes)
    assert grid
    if not overlaps_grid(mask, grid, shape):
        raise HsuError(
            f"{mask.name} misses the cube, whose grid spans {describe_extent(grid, shape)}."
        )
    shares = regrid_band(derived_band(mask, read_kept), grid, shape)
    read_kept = _onto_swath(raster, lambda *window: shares.read(*window)[0] >= _MIN_KEPT_SHARE)
    note = Note(f"{mask.name} has another grid. Applied it by place, and left out what is off it.")
    return raster.with_mask(read_kept, *mask.files).with_notes(*notes, note)


def _apply_polygons(raster: Raster, features: Places) -> Raster:
    import shapely

    if shapely.get_dimensions(features.geometries).max() < 2:
        raise HsuError(f"--mask: {features.path} has no polygons.")
    in_pixels = features.crs == PIXELS
    grid = raster.map_grid
    shape = raster.shape[1:] if in_pixels else raster.map_shape
    notes: list[Note] = []
    polygons = geometries_on_grid(features, grid, shape, (0, 0), notes)
    if not shapely.intersects(polygons, shapely.box(0, 0, *shape[::-1])).any():
        raise HsuError(
            f"{features.path} misses the cube, whose grid spans {describe_extent(grid, shape)}."
        )
    notes.append(Note(f"Kept the pixels in the polygons of {features.path}."))
    read_inside = partial(coverage_mask, polygons)
    read_kept = read_inside if in_pixels else _onto_swath(raster, read_inside)
    return raster.with_mask(read_kept, *features.files).with_notes(*notes)


def _onto_swath(raster: Raster, read_kept: WindowReader) -> WindowReader:
    """Carry a mask from the grid of the maps to the cube's pixels, if the cube is a swath."""
    lookup = raster.lookup
    if lookup is None:
        return read_kept
    kept = np.zeros(raster.shape[1:], bool)
    height, width = lookup.shape
    cols = slice(0, width)
    for rows in split_by_bytes(height, _LOOKUP_BYTES * width):
        indices = lookup.places(rows, cols)
        on_swath = ((indices >= 0) & (indices < np.reshape(kept.shape, (2, 1, 1)))).all(axis=0)
        kept[tuple(indices[:, on_swath & read_kept(rows, cols)])] = True
    return lambda rows, cols: kept[rows, cols].copy()


def _interpret_mask(mask: Raster) -> tuple[WindowReader, list[Note]]:
    """Return a reader of the pixels that an image keeps, and notes on how it was understood.

    An image of classes that is named as a quality layer keeps the pixels that are clear of cloud.
    """
    classes = _distinct_classes(mask)
    names = Path(mask.name).stem, *(mask.metadata.band_names or ())
    scheme = find_quality_scheme(*names) if classes - _BINARY_VALUES else None
    notes = []
    if scheme:
        text = f"Took {mask.name} as a layer {scheme.name}: left out cloud and shadow."
        notes.append(Note(text))
    elif len(classes - {0}) > 1 and (0 not in classes or 2 < max(classes) <= _LAST_SCL_CLASS):
        effect = "only its class 0 is left out" if 0 in classes else "masks nothing, as none is 0"
        text = (
            f"--mask: {mask.name} holds classes, and {effect}. If it flags clouds, put SCL, "
            "QA_PIXEL or Fmask in its name."
        )
        notes.append(warning("clouds", text))

    def read_kept(rows: slice, cols: slice) -> Array:
        values = mask.read(rows, cols)
        if mask.metadata.good_bands is not None:  # An alpha band counts through `read_mask`.
            values = values[mask.metadata.good_bands]
        if scheme:
            is_cloud, is_fill = scheme.decode(values)
            kept = ~(is_cloud | is_fill)
        else:
            is_set = values > _JPEG_THRESHOLD if mask.format == "JPEG" else values != 0
            kept = np.asarray(is_set.any(axis=0))
        if (missing := missing_values(values, mask.metadata.nodata or ())) is not None:
            kept &= ~missing.all(axis=0)
        return kept & mask.read_mask(rows, cols) if mask.read_mask else kept

    return read_kept, notes


def _distinct_classes(mask: Raster) -> set[float]:
    """Return an image's values other than no-data, if they are a few whole numbers; else none."""
    if mask.shape[0] != 1 or mask.format == "JPEG":
        return set()
    classes: set[float] = set()
    for box in mask.layout.pieces():
        values = np.unique(mask.read_box(box)).astype(float)
        values = values[np.isfinite(values) & ~np.isin(values, mask.metadata.nodata or ())]
        classes.update(values[: _MAX_CLASSES + 1].tolist())
        if (values % 1).any() or len(classes) > _MAX_CLASSES:
            return set()
    return classes
