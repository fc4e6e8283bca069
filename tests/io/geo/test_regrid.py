"""A band on another grid."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pytest

from hsu_cli.io import views
from hsu_cli.io.geo import regrid
from hsu_cli.io.geo.georeference import utm_grid
from hsu_cli.io.raster import array_raster, join_bands


@pytest.mark.parametrize(
    ("metres", "east", "side", "is_in_blocks"),
    [
        (20, 0, 30, True),
        (60, 0, 10, True),
        (20, 10, 29, True),
        (20, 5, 29, False),
        (20, 0, 31, False),
        (25, 0, 24, False),
    ],
)
def test_means_of_whole_blocks_are_gdals(monkeypatch, metres, east, side, is_in_blocks):
    rng = np.random.default_rng(0)
    counts = rng.integers(1, 9000, (1, 60, 60), np.uint16) * (rng.random((60, 60)) < 0.6)
    band = array_raster(counts, "band").with_metadata(
        georeference=utm_grid(33, 400_000, 5_800_000, 10), nodata=(0,)
    )
    coarse = regrid.regrid_band(band, utm_grid(33, 400_000 + east, 5_800_000, metres), (side, side))
    window = slice(1, side), slice(2, side)
    unused = "rasterio.warp._reproject" if is_in_blocks else f"{regrid.__name__}._block_means"
    with monkeypatch.context() as patch:
        patch.delattr(unused)
        means = coarse.read(*window)
    monkeypatch.setattr(regrid, "_MAX_BLOCK_SIDE", 0)
    np.testing.assert_array_equal(means, coarse.read(*window))


def test_bands_in_different_chunks_are_each_read_along_their_own(monkeypatch):
    monkeypatch.setattr("hsu_cli.base.layout.PIECE_BYTES", 8 * 150)
    values = np.arange(2 * 40 * 40).reshape(2, 40, 40)
    sides = (8, 10)
    bands = [
        replace(array_raster(plane[None], "band"), chunk=(1, side, side))
        for plane, side in zip(values, sides, strict=True)
    ]
    window = views.crop_raster(join_bands(bands), slice(3, 40), slice(5, 40))
    for band, rows, cols in window.cheapest_pieces():
        for span, origin in ((rows, 3), (cols, 5)):
            assert span.start == 0 or (origin + span.start) % sides[band.start] == 0
    np.testing.assert_array_equal(views.read_into_memory(window, 1).read_all(), values[:, 3:, 5:])
