"""`--samples`: spectra from the pixels that the user marked in the cube."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.notes import Note
from hsu_cli.io.cube.cube import Cube, CubeInfo
from hsu_cli.io.cube.source import CubeReader
from hsu_cli.io.geo.pixels import describe_extent, marked_pixels
from hsu_cli.io.geo.places import PIXELS, Places
from hsu_cli.pipeline.scan.budget import Plan

_MAX_PIXELS = 100  # Of one polygon: enough to show how it varies.


@dataclass(frozen=True)
class MarkedPixels:
    """The spectra of the marked pixels that hold data.

    Attributes:
        values: The spectra, (bands, N).
        place_indices: The index of the place that each pixel belongs to.
        extent: Where the cube lies, for a message about places that miss it.
    """

    values: Array
    place_indices: Array
    notes: tuple[Note, ...] = ()
    extent: str | None = None

    def keep_bands(self, kept: Array) -> MarkedPixels:
        """Return the bands that are flagged."""
        return replace(self, values=self.values[kept])


def marked_spectra(features: Places, reader: Cube | CubeReader, plan: Plan) -> MarkedPixels:
    """Read the pixels at some places."""
    info = reader.info
    notes: list[Note] = []
    places = pixels_at_places(features, info, notes)
    places = [pixels[:, _stratified_indices(pixels.shape[1])] for pixels in places]
    owners = np.repeat(np.arange(len(places)), [pixels.shape[1] for pixels in places])
    rows, cols = np.hstack(places)
    values = np.empty((len(info.bands), len(rows)))
    valid = np.zeros(len(rows), bool)
    for tile_rows, tile_cols in plan.windows(info.layout):
        inside = (rows >= tile_rows.start) & (rows < tile_rows.stop)
        inside &= (cols >= tile_cols.start) & (cols < tile_cols.stop)
        if inside.any():
            box = _enclosing_box(rows[inside], cols[inside])
            planes, box_valid = reader.read(*box)
            in_box = rows[inside] - box[0].start, cols[inside] - box[1].start
            values[:, inside] = planes[:, in_box[0], in_box[1]]
            valid[inside] = box_valid[in_box]
    span = describe_extent(info.map_grid, info.map_shape, (0, 0) if info.lookup else info.origin)
    return MarkedPixels(values[:, valid], owners[valid], tuple(notes), span)


def pixels_at_places(features: Places, info: CubeInfo, notes: list[Note]) -> list[Array]:
    """Return the rows and columns (2, N) that each place marks in the cube's window."""
    if info.lookup and features.crs != PIXELS:
        mapped = marked_pixels(features, info.map_grid, info.map_shape, (0, 0), notes)
        return [_swath_pixels(info, *pixels) for pixels in mapped]
    return marked_pixels(features, info.georeference, info.shape, info.origin, notes)


def _enclosing_box(rows: Array, cols: Array) -> list[slice]:
    return [slice(int(indices.min()), int(indices.max()) + 1) for indices in (rows, cols)]


def _stratified_indices(count: int) -> Array:
    """Draw one pixel from each of equal runs. A fixed stride could follow a single column."""
    if count <= _MAX_PIXELS:
        return np.arange(count)
    edges = np.linspace(0, count, _MAX_PIXELS + 1).astype(int)
    return np.random.default_rng(0).integers(edges[:-1], edges[1:])


def _swath_pixels(info: CubeInfo, rows: Array, cols: Array) -> Array:
    """Return the distinct pixels (2, N) of the swath that these pixels of the map grid show."""
    if not rows.size:
        return np.empty((2, 0), int)
    box = _enclosing_box(rows, cols)
    places, inside = info.swath_places(*box)
    in_box = rows - rows.min(), cols - cols.min()
    return np.unique(places[:, in_box[0], in_box[1]][:, inside[in_box]], axis=1)
