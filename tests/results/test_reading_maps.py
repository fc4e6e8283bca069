"""Parts of stored maps are read rightly, and with no tile decoded over and over."""

from dataclasses import replace

import numpy as np
import pytest

import hsu_cli
from hsu_cli.results.stored import open_result
from hsu_cli.results.windows import read_at_places, read_strips
from tests.support.paths import TRUTH

MAPS = np.random.default_rng(0).random((2, 50, 12), "f4")  # Its tiles have a side of 16.


@pytest.fixture
def stored(tmp_path):
    """Return the maps as read from a folder, and a list that gains the box of each read."""
    spectra = hsu_cli.read_spectra(TRUTH).take(np.arange(2))
    hsu_cli.save_result(hsu_cli.Result(spectra, np.moveaxis(MAPS, 0, -1)), tmp_path / "maps")
    maps, boxes = open_result(tmp_path / "maps").maps, []
    return replace(maps, read_box=lambda box: boxes.append(box) or maps.read_box(box)), boxes


@pytest.mark.parametrize(("step", "height"), [(5, 5), (7, 1), (20, 20)])
def test_strips_read_each_row_of_tiles_once(stored, step, height):
    maps, boxes = stored
    strips = [slice(top, min(top + height, 50)) for top in range(3, 50, step)]
    for rows, values in zip(strips, read_strips(maps, strips, slice(2, 9)), strict=True):
        np.testing.assert_array_equal(values, MAPS[:, rows, 2:9])
    assert all(rows.stop in (16, 32, 48, 50) for _, rows, _ in boxes)
    assert len(boxes) <= 4


def test_many_places_are_read_together(stored, monkeypatch):
    monkeypatch.setattr("hsu_cli.results.windows._PIXEL_TILE_SIDE", 16)
    monkeypatch.setattr("hsu_cli.results.windows._PIXELS_PER_BATCH", 100)
    maps, boxes = stored
    rng = np.random.default_rng(0)
    places = [rng.integers(0, [[50], [12]], (2, number % 3)) for number in range(150)]
    read = dict(read_at_places(maps, enumerate(places)))
    assert list(read) == [number for number in range(150) if number % 3]
    for number, values in read.items():
        np.testing.assert_array_equal(values, MAPS[:, *places[number]])
    assert len(boxes) <= 8
