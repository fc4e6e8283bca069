"""What the report's pictures show, read back from their pixels."""

import base64
import re
from io import BytesIO
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import rasterio.shutil
from matplotlib.image import imread
from scipy.spatial.distance import pdist

import hsu_cli
from hsu_cli.base.colours import PALETTE, material_colours, rgb_of
from hsu_cli.base.spectra import Bands
from tests.support.files import open_maps, read_maps, read_spectra, write_envi, write_reference
from tests.support.paths import ROOT, TRUTH
from tests.support.small_scenes import landscape, small_scene


def test_true_colour_keeps_grey_grey_and_green_green(hsu):
    cube = np.empty((12, 12, 6), np.float32)
    cube[:4] = 0.1
    cube[4:8] = [0.05, 0.3, 0.08, 0.5, 0.4, 0.2]
    cube[8:] = [0.04, 0.04, 0.2] * 2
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
        is_drawn = imread(f"out/{name}.png")[..., :3].min(axis=2) < 0.98
        assert is_drawn.any()
        assert not is_drawn[[0, -1]].any()
        assert not is_drawn[:, [0, -1]].any()


@pytest.mark.parametrize("file_format", ["tiff", "envi"])
def test_gdal_reads_the_class_map_with_its_names_and_colours(hsu, file_format):
    names = ["Trees & <grass>", "forêt", "deep water", "4"]
    write_reference("known", read_spectra(TRUTH), names=names)
    hsu("unmix", ROOT / "sample_data/enmap", "-o out --endmembers known --format", file_format)
    maps = read_maps("out")
    with open_maps("out", "dominant") as file:
        expected = np.where(np.isnan(maps[..., 0]), 0, maps.argmax(axis=2) + 1)
        np.testing.assert_array_equal(file.read(1), expected)
        assert (file.nodata, file.dtypes, file.crs.to_epsg()) == (0, ("uint8",), 32633)
        red, green, blue = np.transpose([file.colormap(1)[n][:3] for n in (1, 3)])
        rasterio.shutil.copy(file, "copy.vrt", driver="VRT")
    assert green[0] > max(red[0], blue[0])
    assert blue[1] > max(red[1], green[1])
    categories = ElementTree.parse("copy.vrt").iter("Category")
    assert [category.text for category in categories] == ["no data", *names]
    np.testing.assert_array_equal(hsu_cli.load_result("out").layers["dominant"], expected)


def test_unnamed_water_and_plants_are_known_by_their_spectra(hsu):
    centres = np.linspace(420, 2400, 40)
    result = hsu_cli.unmix(landscape(centres)[0], 3, wavelengths=centres)
    lake, loam, crop = (result.record["materials"][n] for n in np.argsort(result.endmembers[9]))
    assert (lake["colour"], crop["colour"]) == (PALETTE["blue"], PALETTE["green"])
    assert loam["colour"] == PALETTE["orange"]


# Machado, Oliveira and Fernandes 2009: protanopia, deuteranopia and tritanopia, in linear RGB.
@pytest.mark.parametrize(
    "vision",
    [
        np.eye(3),
        [[0.152, 1.053, -0.205], [0.115, 0.786, 0.099], [-0.004, -0.048, 1.052]],
        [[0.367, 0.861, -0.228], [0.280, 0.673, 0.047], [-0.012, 0.043, 0.969]],
        [[1.256, -0.077, -0.179], [-0.078, 0.931, 0.148], [0.005, 0.691, 0.304]],
    ],
)
def test_twelve_colours_are_distinct_to_every_reader(vision):
    names = ("water", "lake", "sea", "tree", "grass", "soil", *"abcdef")
    colours = material_colours(hsu_cli.Spectra(np.ones((2, 12)), names, Bands(np.arange(2))))
    linear = ((np.array(list(map(rgb_of, colours))) / 255 + 0.055) / 1.055) ** 2.4
    to_xyz = np.array([[0.434, 0.376, 0.190], [0.213, 0.715, 0.072], [0.018, 0.109, 0.873]])
    x, y, z = np.cbrt(to_xyz @ (vision @ linear.T).clip(0, 1))
    assert pdist(np.c_[116 * y, 500 * (x - y), 200 * (y - z)]).min() > 14
