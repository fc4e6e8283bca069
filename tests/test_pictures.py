"""What the report's pictures show, read back from their pixels."""

import base64
import re
from io import BytesIO
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

from tests.helpers import small_scene, write_envi


def test_true_colour_keeps_grey_grey_and_green_green(hsu):
    cube = np.empty((12, 12, 6), np.float32)
    cube[:4], cube[4:8], cube[8:] = 0.1, [0.05, 0.3, 0.08, 0.5, 0.4, 0.2], [0.04, 0.04, 0.2] * 2
    write_envi("s.hdr", cube, wavelength="{470, 550, 640, 860, 1600, 2200}")
    hsu("init-spa s.hdr -r 3 -o out", report=True)
    page = Path("out/report.html").read_text()
    address = re.search(r'base64,([^"]+)" alt="The scene in colour', page)[1]
    grey, green, red = imread(BytesIO(base64.b64decode(address)))[[0, 5, 10], 0, :3]
    assert 0.2 < grey[0] == grey[1] == grey[2] < 0.8
    assert green[1] > 2 * green[0] > 2 * green[2] > 0
    assert red[0] > 2 * red[1] == 2 * red[2] > 0


@pytest.mark.parametrize(("rows", "cols", "count"), [(10, 40, 1), (40, 10, 3), (4, 400, 5)])
def test_no_label_runs_off_the_picture(hsu, rows, cols, count):
    write_envi("s.hdr", small_scene(rows, cols)[0])
    hsu(f"init-spa s.hdr -r {count} -o out", report=True)
    for name in ("abundances", "endmembers"):
        ink = imread(f"out/{name}.png")[..., :3].min(axis=2) < 0.98
        assert ink.any()
        assert not ink[[0, -1]].any()
        assert not ink[:, [0, -1]].any()
