"""What the spots' cards show of the cube, read back from the page's data."""

import base64
import json
import re
from io import BytesIO
from pathlib import Path

import numpy as np
from PIL import Image
from scipy.stats import spearmanr

from tests.support.files import read_run, write_envi
from tests.support.runs import unmix_in_tiles
from tests.support.small_scenes import small_scene

WAVELENGTHS = "{470, 550, 640, 860, 1600, 2200}"


def read_views(folder):
    page = Path(folder, "report.html").read_text()
    return json.loads(re.search(r'id="spot-data">([^<]*)<', page)[1])["views"]


def test_a_card_is_centred_on_its_pixel_in_tiles_and_on_a_coarse_page(hsu, monkeypatch):
    monkeypatch.setattr("hsu_cli.report.overview._MAX_IMAGE_BYTES", 3000)
    cube = np.random.default_rng(0).uniform(0.1, 0.9, (50, 60, 6)).astype(np.float32)
    cube[20:24, 30:40] = np.nan
    write_envi("s.hdr", cube, wavelength=WAVELENGTHS)
    unmix_in_tiles("s.hdr", "out", (16, 16), materials=3, window="5:,8:", report=True)
    cube[:5] = cube[:, :8] = np.nan
    padded = np.pad(cube[..., [2, 1, 0]], ((17, 17), (17, 17), (0, 0)), constant_values=np.nan)
    views = read_views("out")
    low, high = views["valueRange"]
    spots = read_run("out")["spots"]
    assert len(spots) == len(views["spots"]) == 48
    for spot in spots:
        row, col = spot["row"], spot["col"]
        view = views["spots"][f"{row},{col}"]
        picture = np.array(Image.open(BytesIO(base64.b64decode(view["picture"].split(",")[1]))))
        expected = padded[row : row + 35, col : col + 35]
        valid = np.isfinite(expected[..., 0])
        np.testing.assert_array_equal(picture[..., 3] > 0, valid)
        assert spearmanr(picture[valid, :3].ravel(), expected[valid].ravel())[0] > 0.999
        heights = 1 - np.array(view["spectrum"][1:-2].split()[1::2], float) / 44
        np.testing.assert_allclose(low + heights * (high - low), cube[row, col], atol=2e-3)


def test_a_rename_needs_no_cube_for_its_cards(hsu):
    hsu("unmix", write_envi("s.hdr", small_scene()[0]), "-r 3 -o out", report=True)
    Path("s.hdr").unlink()
    hsu("edit out -o renamed --rename 1=soil", report=True)
    assert read_views("renamed") == read_views("out")
    assert read_views("out")["spots"]
    Path("out/report.html").unlink()
    hsu("edit out -o bare --rename 1=soil", report=True)
    assert 'id="spots"' not in Path("bare/report.html").read_text()
