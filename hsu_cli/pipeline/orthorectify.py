"""Putting a swath's maps on a map grid, through the product's lookup table."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.layout import Layout
from hsu_cli.io.cube.cube import CubeInfo
from hsu_cli.io.raw import RawFile
from hsu_cli.pipeline.mapping import Tile

_TILE_SIDE = 256  # Pixels, of the tiles in which the map grid is written.


@contextmanager
def orthorectifying(
    info: CubeInfo, write: Callable[[Tile], None], scratch: Path | None
) -> Iterator[Callable[[Tile], None]]:
    """Yield a writer of the swath's tiles. They wait in a file, and `write` gets the grid's.

    The table repeats pixels, so unmixing the swath is less work, and gives repeats the same answer.
    """
    if info.lookup is None:
        yield write
        return
    with TemporaryDirectory(prefix="hsu-", dir=scratch) as folder:
        path = Path(folder, "swath")
        last: list[Tile] = []  # The latest tile, which serves as a template for those of the grid.
        path.touch()

        def store_tile(tile: Tile) -> None:
            planes = np.vstack([tile.colours, *(layer.values for layer in tile.layers)])
            swath = RawFile(path, (len(planes), *info.shape), planes.dtype)
            swath.write(planes, *(span.start for span in tile.window))
            last[:] = [tile]

        yield store_tile
        template = last[0]
        band_counts = [len(template.colours), *(len(layer.bands) for layer in template.layers)]
        swath = RawFile(path, (sum(band_counts), *info.shape), template.colours.dtype)
        for window in Layout((1, *info.lookup.shape)).windows(_TILE_SIDE, _TILE_SIDE):
            planes = _read_places(swath, *info.swath_places(*window))
            colours, *images = np.split(planes, np.cumsum(band_counts)[:-1])
            layers = (
                replace(layer, values=image)
                for layer, image in zip(template.layers, images, strict=True)
            )
            write(replace(template, window=window, layers=tuple(layers), colours=colours))


def _read_places(swath: RawFile, places: Array, inside: Array) -> Array:
    """Return the swath's values at some places, with NaN for those that are not `inside` it."""
    planes = np.full((swath.shape[0], *inside.shape), np.nan, np.float32)
    if inside.any():
        rows, cols = places[:, inside]
        box = (slice(int(indices.min()), int(indices.max()) + 1) for indices in (rows, cols))
        part = swath.read_box((slice(None), *box))
        planes[:, inside] = part[:, rows - rows.min(), cols - cols.min()]
    return planes
