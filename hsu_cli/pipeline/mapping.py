"""The third stage: a model turns each tile of a cube into layers. Tiles are independent."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.layers import Layer
from hsu_cli.base.layout import Window
from hsu_cli.io.cube import Cube
from hsu_cli.io.cube_file import CubeSource
from hsu_cli.methods.problem import Solution
from hsu_cli.numerics.fcls import fcls
from hsu_cli.numerics.masking import bounding_box
from hsu_cli.numerics.residual import residual_and_brightness
from hsu_cli.pipeline.fit import SceneModel

_TALLIES = ("wild_pixels",)  # Details that count pixels, and so add up over the tiles.


@dataclass(frozen=True)
class Tile:
    """A `window` of every layer, and of the bands that a report shows as `colours`.

    `solution` has no maps, and is None if no pixel is valid. `covers` and `squares` are the sums
    of the abundances and of the squared residual over the valid `pixels`.
    """

    window: Window
    layers: tuple[Layer, ...]
    colours: Array
    solution: Solution | None
    pixels: int
    covers: Array
    squares: float


def map_tile(
    source: Cube | CubeSource, model: SceneModel, window: Window, solved: Solution | None = None
) -> Tile:
    """Map a window of a cube. One that the model was fitted to is already `solved`."""
    margin = 0 if solved else model.solution.margin
    rows, cols = (
        slice(max(span.start - margin, 0), min(span.stop + margin, size))
        for span, size in zip(window, source.info.shape, strict=True)
    )
    planes, valid = source.read(rows, cols)
    own = tuple(
        slice(span.start - wider.start, span.stop - wider.start)
        for span, wider in zip(window, (rows, cols), strict=True)
    )
    box = bounding_box(valid) if valid.any() else (slice(0, 0), slice(0, 0))
    inside, endmembers = valid[box], model.spectra.values
    pixels = planes[:, box[0], box[1]].reshape(len(planes), -1)
    if not inside.size:
        solved = model.solution.without_maps()
    elif solved is None:
        mapper = model.solution.mapper
        solved = (
            mapper(pixels, inside) if mapper else Solution(endmembers, fcls(endmembers, pixels))
        )
    residual, brightness = residual_and_brightness(
        pixels, endmembers, solved.abundances, model.free
    )

    def on_grid(values: Array) -> Array:
        image = np.empty((*values.shape[:-1], *valid.shape), np.float32)
        image[..., box[0], box[1]] = values.reshape(*values.shape[:-1], *inside.shape)
        image[..., ~valid] = np.nan
        return image[..., own[0], own[1]]

    maps = {"abundances": solved.abundances, "residual": residual, "brightness": brightness}
    if model.solution.uncertainty:
        maps["uncertainty"] = model.solution.uncertainty(solved.abundances, residual, brightness)
    counted = np.zeros_like(valid)
    counted[own] = valid[own]
    names, used = model.spectra.names, counted[box].ravel()
    return Tile(
        window,
        tuple(Layer.of(name, on_grid(v), names) for name, v in {**maps, **solved.layers}.items()),
        planes[source.info.bands.colours, own[0], own[1]],
        solved.without_maps() if used.any() else None,
        int(used.sum()),
        solved.abundances.sum(axis=1, dtype=np.float64, where=used),
        float(np.square(residual, dtype=np.float64).sum(where=used)),
    )


def merged(scene: Solution, tiles: Sequence[Solution]) -> Solution:
    """Describe the tiles as one solve: their summed objective, and each setting at its largest."""
    if scene.mapper is None:
        return scene
    longest = max(len(tile.objective) for tile in tiles)
    histories = (
        np.pad(tile.objective, (0, longest - len(tile.objective)), "edge") for tile in tiles
    )
    settings = {name: _largest([b.settings[name] for b in tiles]) for name in tiles[0].settings}
    details = {name: _largest([b.details[name] for b in tiles]) for name in tiles[0].details}
    details |= {name: sum(b.details[name] for b in tiles) for name in _TALLIES if name in details}
    if len(ranks := {tile.settings.get("rank", 0) for tile in tiles}) > 1:
        details["block_ranks"] = sorted(ranks)
    unfinished = any(each.stopped == "max-iter" for each in (scene, *tiles))
    return replace(
        scene,
        objective=tuple(np.sum(list(histories), axis=0).tolist()),
        stopped="max-iter" if unfinished else scene.stopped,
        settings={**scene.settings, **settings},
        details={**scene.details, **details},
    )


def _largest(values: Sequence[Any]) -> Any:
    """Return the largest of what is known; of lists, the largest at each position."""
    if isinstance(values[0], list):
        return [_largest(column) for column in zip(*values, strict=True)]
    return max((value for value in values if value is not None), default=None)
