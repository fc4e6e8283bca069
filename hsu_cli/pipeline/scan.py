"""Statistics and a sample of pixels, gathered from cubes of any size in bounded memory."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from hsu_cli.core.numerics.noise import OutlierTest
from hsu_cli.core.numerics.signal import Moments
from hsu_cli.core.numerics.subspace import second_moment
from hsu_cli.core.types import Array
from hsu_cli.io.cube import CubeSource, with_pixel_count
from hsu_cli.pipeline.plan import SAMPLE_BYTES

_MOST_PIXELS = 50_000


@dataclass(frozen=True)
class SceneStatistics:
    """What stands in for whole cubes.

    `pixels` (bands, N) are a sample, found at `places` (N, 2) in their cubes. `raw` are the moments
    of all valid pixels, and `inliers` of those that pass the `outlier_test`.
    """

    pixels: Array
    places: Array
    raw: Moments
    inliers: Moments
    outlier_test: OutlierTest | None

    @property
    def inlier_pixels(self) -> Array:
        outliers = self.outlier_test.flags(self.pixels) if self.outlier_test else np.zeros(0, bool)
        return self.pixels[:, ~outliers] if outliers.any() else self.pixels


def scan(sources: Sequence[CubeSource], seed: int = 0, screened: bool = True) -> SceneStatistics:
    """Go through cubes of the same bands: once for the sample, and once for the moments."""
    bands = len(sources[0].info.bands)
    wanted = min(_MOST_PIXELS, SAMPLE_BYTES // (4 * bands))
    share = min(wanted / sum(source.pixels for source in sources), 1)
    rng = np.random.default_rng([seed, 3])
    parts = [_sample(source, share, rng) for source in sources]
    pixels, places = (np.concatenate(each, axis=-1) for each in zip(*parts, strict=True))
    del parts
    size = pixels.shape[1]
    outlier_test = OutlierTest.of(second_moment(pixels) / size, size) if screened else None

    seconds, totals, counts = np.zeros((2, bands, bands)), np.zeros((2, bands)), [0, 0]
    for block, count in _blocks(sources):
        outliers = outlier_test.flags(block) if outlier_test else np.zeros(0, bool)
        if outliers.any():
            seconds[1] += second_moment(block[:, outliers])
            totals[1] += block[:, outliers].sum(axis=1, dtype=np.float64)
            block[:, outliers] = 0
        seconds[0] += second_moment(block)
        totals[0] += block.sum(axis=1, dtype=np.float64)
        counts = [counts[0] + count - int(outliers.sum()), counts[1] + count]
    inliers = Moments(totals[0] / counts[0], seconds[0] / counts[0], counts[0])
    raw = Moments(totals.sum(axis=0) / counts[1], seconds.sum(axis=0) / counts[1], counts[1])
    return SceneStatistics(pixels, places.T, raw, inliers, outlier_test)


def _blocks(sources: Sequence[CubeSource]) -> Iterator[tuple[Array, int]]:
    for source in sources:
        for _, planes, valid in source.blocks():
            yield planes.reshape(len(planes), -1), int(valid.sum())


def _sample(source: CubeSource, share: float, rng: np.random.Generator) -> tuple[Array, Array]:
    """Take each valid pixel with this probability, by draws that depend on its row alone."""
    width, key = source.info.shape[1], int(rng.integers(2**32))
    parts, places, count = [], [], 0
    for (rows, cols), planes, valid in source.blocks():
        count += int(valid.sum())
        lines = range(rows.start, rows.stop)
        draws = np.array([np.random.default_rng([key, row]).random(width)[cols] for row in lines])
        # The first valid pixel is always taken, so that no sample is empty.
        draws.flat[valid.argmax()] *= count > valid.sum()
        down, across = np.nonzero(valid & (draws < share))
        parts.append(planes[:, down, across])
        places.append(np.stack([down + rows.start, across + cols.start]))
    with_pixel_count(source.info, count)
    where = np.concatenate(places, axis=1)
    order = np.lexsort(where[::-1])
    return np.concatenate(parts, axis=1).take(order, axis=1), where[:, order]
