"""`--mask`: images and polygons that say which pixels to keep."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hsu_cli.base.arrays import Array, unpacked
from hsu_cli.base.errors import HsuError
from hsu_cli.base.layout import Box, runs
from hsu_cli.base.notes import Note, counted, warning
from hsu_cli.io.formats.registry import open_plain
from hsu_cli.io.geo.pixels import covered, extent, on_grid
from hsu_cli.io.geo.places import PIXELS, Features, is_vector, read_places
from hsu_cli.io.geo.regrid import lies_on, overlaps, regridded
from hsu_cli.io.raster import Metadata, Raster, WindowReader, array_raster, missing_values
from hsu_cli.io.stack.clouds import cloud_layer

_PICTURES = ("PNG", "BMP", "JPEG", "WEBP")  # Paint programs save even black and white in colour.
_LAST_CLASS = 11  # Of Sentinel-2's scene classification.


def masked(raster: Raster, given: str | Path | Mapping[str, Any]) -> Raster:
    """Keep the pixels in polygons, or where an image is not zero, black, clear or no-data."""
    if is_vector(given):
        return _within(raster, read_places(given, "mask"))
    if isinstance(given, Mapping):
        values = unpacked(given)
        mask = array_raster(values.reshape(1, len(np.atleast_1d(values)), -1), "the array")
    else:
        mask = open_plain(Path(given), bands=1)
    where, shape, own = raster.map_grid, raster.map_shape, mask.metadata.georeference
    of_swath = mask.shape[1:] == raster.shape[1:] != shape
    placed = where and own and not of_swath and (raster.lookup or not lies_on(mask, where, shape))
    coloured = mask.shape[0] > 1 and mask.format not in _PICTURES
    if coloured or not (placed or mask.shape[1:] == raster.shape[1:]):
        raise HsuError(
            f"--mask must be one band of {raster.shape[1]} x {raster.shape[2]} pixels, unless it "
            f"and the cube are georeferenced; {mask.name} has {counted(mask.shape[0], 'band')} of "
            f"{mask.shape[1]} x {mask.shape[2]}."
        )
    wanted, notes = _wanted(mask)
    if not (placed and where):
        return raster.with_mask(wanted, *mask.files).noting(*notes)
    if not overlaps(mask, where, shape):
        raise HsuError(f"{mask.name} misses the cube, whose grid spans {extent(where, shape)}.")

    def read(box: Box) -> Array:
        return wanted(*box[1:])[None].astype(np.float32)

    flags = replace(mask, shape=(1, *mask.shape[1:]), dtype=np.dtype("f4"), read_box=read)
    shares = regridded(replace(flags, metadata=Metadata(georeference=own)), where, shape)
    keep = _on_swath(raster, lambda rows, cols: shares.read(rows, cols)[0] >= 0.5)
    note = Note(f"{mask.name} has another grid. Applied it by place, and left out what is off it.")
    return raster.with_mask(keep, *mask.files).noting(*notes, note)


def _within(raster: Raster, places: Features) -> Raster:
    import shapely

    notes, counting = list[Note](), places.crs == PIXELS
    where, shape = raster.map_grid, raster.shape[1:] if counting else raster.map_shape
    if shapely.get_dimensions(places.geometries).max() < 2:
        raise HsuError(f"--mask: {places.path} has no polygons.")
    polygons = on_grid(places, where, shape, (0, 0), notes)
    if not shapely.intersects(polygons, shapely.box(0, 0, *shape[::-1])).any():
        raise HsuError(f"{places.path} misses the cube, whose grid spans {extent(where, shape)}.")

    def inside(rows: slice, cols: slice) -> Array:
        return covered(polygons, rows, cols)

    notes.append(Note(f"Kept the pixels in the polygons of {places.path}."))
    keep = inside if counting else _on_swath(raster, inside)
    return raster.with_mask(keep, *places.files).noting(*notes)


def _on_swath(raster: Raster, keep: WindowReader) -> WindowReader:
    """Carry a mask from the grid of the maps to the cube's own pixels."""
    if (lookup := raster.lookup) is None:
        return keep
    flags, cols = np.zeros(raster.shape[1:], bool), slice(0, lookup.shape[1])
    for rows in runs(lookup.shape[0], 32 * cols.stop):
        places = lookup.places(rows, cols)
        inside = ((places >= 0) & (places < np.reshape(flags.shape, (2, 1, 1)))).all(axis=0)
        flags[tuple(places[:, inside & keep(rows, cols)])] = True
    return lambda rows, cols: flags[rows, cols].copy()


def _wanted(mask: Raster) -> tuple[WindowReader, list[Note]]:
    """Return a reader of the pixels that an image keeps. A layer of clouds is read as one."""
    classes, notes = _classes(mask), []
    titles = Path(mask.name).stem, *(mask.metadata.band_names or ())
    kind = next(filter(None, map(cloud_layer, titles)), None) if classes - {0, 1, 255} else None
    if kind:
        notes.append(Note(f"Took {mask.name} as a layer {kind.name}: left out cloud and shadow."))
    elif len(classes - {0}) > 1 and (0 not in classes or 2 < max(classes) <= _LAST_CLASS):
        effect = "only its class 0 is left out" if 0 in classes else "masks nothing, as none is 0"
        text = (
            f"--mask: {mask.name} holds classes, and {effect}. If it flags clouds, put SCL, "
            "QA_PIXEL or Fmask in its name."
        )
        notes.append(warning("clouds", text))

    def read(rows: slice, cols: slice) -> Array:
        values, good = mask.read(rows, cols), mask.metadata.good_bands
        values = values if good is None else values[good]
        if kind:
            flags = np.nan_to_num(values).astype(np.uint16)
            wanted = ~(kind.cloud(flags) | kind.fill(flags))
        else:
            wanted = np.asarray(
                (values > 127 if mask.format == "JPEG" else values != 0).any(axis=0)
            )
        if (missing := missing_values(values, mask.metadata.nodata or ())) is not None:
            wanted &= ~missing.all(axis=0)
        return wanted & mask.read_mask(rows, cols) if mask.read_mask else wanted

    return read, notes


def _classes(mask: Raster) -> set[float]:
    """Return an image's distinct values, if they are few and whole, but for its no-data."""
    found: set[float] = set()
    for box in mask.layout.pieces() if mask.shape[0] == 1 and mask.format != "JPEG" else ():
        values = np.unique(mask.read_box(box)).astype(float)
        values = values[np.isfinite(values) & ~np.isin(values, mask.metadata.nodata or ())]
        if (values % 1).any() or len(found := found.union(values[:999].tolist())) > 998:
            return set()
    return found
