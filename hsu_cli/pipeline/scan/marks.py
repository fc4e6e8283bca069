"""`--samples`: spectra from the pixels that the user marked in the cube."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.notes import Note
from hsu_cli.io.cube.cube import Cube, CubeInfo
from hsu_cli.io.cube.source import CubeReader
from hsu_cli.io.geo.pixels import extent, marked_pixels
from hsu_cli.io.geo.places import PIXELS, Features
from hsu_cli.pipeline.scan.budget import Plan

_MOST_PIXELS = 100  # Of one polygon: enough to show how it varies.


@dataclass(frozen=True)
class Marked:
    """The `values` (bands, N) of marked pixels that hold data, and the place that owns each.

    `extent` says where the cube lies, for a message about places that miss it.
    """

    values: Array
    owners: Array
    notes: tuple[Note, ...] = ()
    extent: str | None = None

    def keeping(self, kept: Array) -> Marked:
        """Return the bands that are flagged."""
        return replace(self, values=self.values[kept])


def marked_spectra(features: Features, reader: Cube | CubeReader, plan: Plan) -> Marked:
    """Read the pixels at some places."""
    info, notes = reader.info, list[Note]()
    if info.lookup and features.crs != PIXELS:
        mapped = marked_pixels(features, info.map_grid, info.map_shape, (0, 0), notes)
        places = [_in_swath(info, *own) for own in mapped]
    else:
        places = marked_pixels(features, info.georeference, info.shape, info.origin, notes)
    places = [own[:, _spread(own.shape[1])] for own in places]
    owners = np.repeat(np.arange(len(places)), [own.shape[1] for own in places])
    rows, cols = np.hstack(places)
    values, valid = np.empty((len(info.bands), len(rows))), np.zeros(len(rows), bool)
    for down, across in plan.windows(info.layout):
        inside = (rows >= down.start) & (rows < down.stop)
        inside &= (cols >= across.start) & (cols < across.stop)
        if inside.any():
            box = [
                slice(int(own[inside].min()), int(own[inside].max()) + 1) for own in (rows, cols)
            ]
            planes, good = reader.read(*box)
            at = rows[inside] - box[0].start, cols[inside] - box[1].start
            values[:, inside], valid[inside] = planes[:, at[0], at[1]], good[at]
    span = extent(info.map_grid, info.map_shape, (0, 0) if info.lookup else info.origin)
    return Marked(values[:, valid], owners[valid], tuple(notes), span)


def _spread(count: int) -> Array:
    """Draw one pixel from each of equal runs. A fixed stride could follow a single column."""
    edges = np.linspace(0, count, min(count, _MOST_PIXELS) + 1).astype(int)
    return np.random.default_rng(0).integers(edges[:-1], edges[1:])


def _in_swath(info: CubeInfo, rows: Array, cols: Array) -> Array:
    if not rows.size:
        return np.empty((2, 0), int)
    box = (slice(int(own.min()), int(own.max()) + 1) for own in (rows, cols))
    places, inside = info.swath_places(*box)
    at = rows - rows.min(), cols - cols.min()
    return np.unique(places[:, at[0], at[1]][:, inside[at]], axis=1)
