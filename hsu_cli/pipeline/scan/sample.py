"""The pixels that a model is fitted to: a whole image, or patches from all over a larger one.

Which patches are taken depends on the cube alone: not on a seed, the budget or the file's format.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.layout import Box, Layout, Window
from hsu_cli.base.parallel import map_in_threads
from hsu_cli.io.cube.cube import Cube
from hsu_cli.io.cube.source import CubeReader, no_valid_pixels_error
from hsu_cli.numerics.masking import bounding_box, even_patches, separate_rows
from hsu_cli.pipeline.scan.budget import SAMPLE_BYTES, Plan

PATCH_SIDE = 12  # Pixels a side: enough to show neighbours, and still some 350 places in a scene.
_MOST_PIXELS = 50_000  # Bounds the time of a fit, whatever the size of the scene.


@dataclass(frozen=True)
class Sample:
    """The image that a model is fitted to.

    Attributes:
        pixels: The spectra (bands, N), zero where they are not valid.
        valid: Which pixels (rows, cols) hold data.
        places: Each pixel's row and column in the cube, (2, N).
        is_whole_image: Whether the image is the box around all the scene's valid pixels. If not, it
            is patches side by side, with a masked column after each.
    """

    pixels: Array
    valid: Array
    places: Array
    is_whole_image: bool

    def keep_bands(self, kept: Array) -> Sample:
        """Return the bands that are flagged."""
        return replace(self, pixels=self.pixels[kept])


def whole_sample(cube: Cube) -> Sample:
    """Return all of a cube."""
    box = bounding_box(cube.valid)
    planes, valid = cube.read(*box)
    places = np.mgrid[box]
    if not cube.info.spatial:
        # Sorted by their values, so that no fit can depend on the order of the rows.
        order = np.lexsort(planes[..., 0])
        planes, valid, places = (
            separate_rows(array[..., order, :]) for array in (planes, valid, places)
        )
    return Sample(planes.reshape(len(planes), -1), valid, places.reshape(2, -1), True)


def sample_size(layout: Layout, portion: float = 1.0) -> int:
    """Return how many pixels a sample of a cube should have."""
    return math.ceil(portion * min(_MOST_PIXELS, SAMPLE_BYTES // (4 * layout.shape[0])))


class PatchCollector:
    """Collects a `share` of an image's patches from the pieces that it is shown, in any order."""

    def __init__(self, bands: int, share: float) -> None:
        self._bands = bands
        self.share = min(share, 1)
        self._windows: dict[tuple[int, int], tuple[Array, Array]] = {}

    @classmethod
    def for_size(cls, layout: Layout, size: int) -> PatchCollector:
        """Take the share that gives `size` pixels, if every pixel is valid."""
        return cls(layout.shape[0], size / math.prod(layout.shape[1:]))

    def add(self, box: Box, values: Array, wanted: Array | None) -> None:
        """Keep the `wanted` pixels of a piece that lie in the chosen patches."""
        bands, rows, cols = box
        corner = rows.start, cols.start
        if corner not in self._windows:
            chosen = even_patches(rows, cols, PATCH_SIDE, self.share)
            places = np.argwhere(chosen if wanted is None else chosen & wanted).T
            self._windows[corner] = places, np.empty((self._bands, places.shape[1]), values.dtype)
        places, kept = self._windows[corner]
        kept[bands] = values[:, places[0], places[1]]

    def take_pixels(self) -> tuple[Array, Array]:
        """Hand over the values (bands, N) and their places (2, N)."""
        places = [
            offsets + np.array(corner)[:, None] for corner, (offsets, _) in self._windows.items()
        ]
        values = [self._windows.pop(corner)[1] for corner in list(self._windows)]
        return np.hstack(values), np.hstack(places)


def draw_sample(
    reader: Cube | CubeReader, plan: Plan, size: int, gathered: PatchCollector | None = None
) -> Sample:
    """Return about `size` pixels of a cube, of which a scan may have `gathered` the stored values.

    A mostly empty scene is gone through again for a larger share of its patches.
    """
    share = PatchCollector.for_size(reader.info.layout, size).share
    if isinstance(reader, Cube) and (share == 1 or not reader.info.spatial):
        return whole_sample(reader)
    if isinstance(reader, CubeReader) and gathered:
        stored, places = gathered.take_pixels()
        planes, valid = reader.prepare(stored[:, :, None], None)
        values = planes[:, valid]
        places = places[:, valid[:, 0]]
        del stored, planes
    else:
        values, places = _draw_patches(reader, plan, share)
    while 4 * places.shape[1] < size and share < 1:
        share = min(share * min(size / max(places.shape[1], 1), 32), 1)
        values, places = _draw_patches(reader, plan, share)
    if not places.size:
        raise no_valid_pixels_error(reader.info.name)
    if not reader.info.spatial:
        count = places.shape[1]
        return _lay_out([values], places, 2 * np.arange(count), (2 * count - 1, 1), whole=False)
    in_box = places - places.min(axis=1, keepdims=True)
    rows, cols = in_box.max(axis=1) + 1
    if share == 1 and rows * cols <= 2 * size:
        return _lay_out([values], places, in_box[0] * cols + in_box[1], (rows, cols), whole=True)
    return side_by_side([(values, places)])


def side_by_side(parts: Sequence[tuple[Array, Array]]) -> Sample:
    """Lay out the patches of several cubes' values (bands, N) and places (2, N) as one image.

    If most of each patch is masked, the pixels are put in one row instead, to save memory.
    """
    places = np.hstack([part_places for _, part_places in parts])
    scenes = np.repeat(np.arange(len(parts)), [part_places.shape[1] for _, part_places in parts])
    keys = np.vstack([scenes, places // PATCH_SIDE])
    codes = np.ravel_multi_index(tuple(keys), keys.max(axis=1) + 1)
    patch = np.unique(codes, return_inverse=True)[1]
    shape = PATCH_SIDE, (int(patch.max()) + 1) * (PATCH_SIDE + 1)
    index = places[0] % PATCH_SIDE * shape[1] + patch * (PATCH_SIDE + 1) + places[1] % PATCH_SIDE
    if math.prod(shape) > 2 * max(len(patch), SAMPLE_BYTES // (8 * len(parts[0][0]))):
        shape = 1, len(patch)
        index = np.argsort(np.lexsort((*places[::-1], patch)))
    return _lay_out([values for values, _ in parts], places, index, shape, whole=False)


def _draw_patches(reader: Cube | CubeReader, plan: Plan, share: float) -> tuple[Array, Array]:
    """Return the valid pixels of a share of a cube's patches, and their places."""
    bands = slice(0, len(reader.info.bands))
    patches = PatchCollector(bands.stop, share)

    def add(window: Window) -> None:
        patches.add((bands, *window), *reader.read(*window))

    if isinstance(reader, Cube):
        rows, cols = (slice(0, side) for side in reader.valid.shape)
        patches.add((bands, rows, cols), reader.planes, reader.valid)
    else:
        list(map_in_threads(add, plan.windows(reader.info.layout), plan.threads))
    return patches.take_pixels()


def _lay_out(
    values: Sequence[Array], places: Array, index: Array, shape: tuple[int, int], whole: bool
) -> Sample:
    """Put runs of pixels at these positions of an empty image."""
    pixels = np.zeros((len(values[0]), math.prod(shape)), np.float32)
    ends = np.cumsum([part.shape[1] for part in values])
    for part, positions in zip(values, np.split(index, ends[:-1]), strict=True):
        pixels[:, positions] = part
    valid = np.zeros(pixels.shape[1], bool)
    image_places = np.zeros((2, pixels.shape[1]), int)
    valid[index] = True
    image_places[:, index] = places
    return Sample(pixels, valid.reshape(shape), image_places, whole)
