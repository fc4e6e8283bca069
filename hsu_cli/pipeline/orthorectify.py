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

_SIDE = 256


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
        path, last = Path(folder, "swath"), list[Tile]()
        path.touch()

        def keep(tile: Tile) -> None:
            planes = np.vstack([tile.colours, *(layer.values for layer in tile.layers)])
            swath = RawFile(path, (len(planes), *info.shape), planes.dtype)
            swath.write(planes, *(span.start for span in tile.window))
            last[:] = [tile]

        yield keep
        sizes = [len(last[0].colours), *(len(layer.bands) for layer in last[0].layers)]
        swath = RawFile(path, (sum(sizes), *info.shape), last[0].colours.dtype)
        for window in Layout((1, *info.lookup.shape)).windows(_SIDE, _SIDE):
            planes = _looked_up(swath, *info.swath_places(*window))
            colours, *images = np.split(planes, np.cumsum(sizes)[:-1])
            layers = (replace(own, values=v) for own, v in zip(last[0].layers, images, strict=True))
            write(replace(last[0], window=window, layers=tuple(layers), colours=colours))


def _looked_up(swath: RawFile, places: Array, inside: Array) -> Array:
    planes = np.full((swath.shape[0], *inside.shape), np.nan, np.float32)
    if inside.any():
        rows, cols = places[:, inside]
        box = (slice(int(own.min()), int(own.max()) + 1) for own in (rows, cols))
        part = swath.read_box((slice(None), *box))
        planes[:, inside] = part[:, rows - rows.min(), cols - cols.min()]
    return planes
