"""Each kind of quality layer, as a band of a stack and as a file for `--mask` or `--exclude`."""

from pathlib import Path

import numpy as np
import pytest

from hsu_cli import HsuError
from tests.support.files import write_geotiff
from tests.support.products import GRID
from tests.support.runs import load

BANDS = ["blue", "green", "red", "nir"]
GROUND = np.random.default_rng(0).uniform(500, 2500, (10, 6, 4)).round().astype("f4")


def write_stack(name, clear, flagged, **options):
    """Write a stack with a row for each code, bright if it is flagged, and its layer alone."""
    codes = np.r_[flagged, np.resize(clear, len(GROUND) - len(flagged))]
    layer = np.broadcast_to(codes[:, None, None], (10, 6, 1)).astype("f4")
    is_clear = np.broadcast_to(np.arange(10)[:, None] >= len(flagged), (10, 6))
    cube = np.where(is_clear[..., None], GROUND, GROUND + 4000)

    def name_bands(dataset):
        dataset.descriptions = [*BANDS, name]

    write_geotiff("stack.tif", np.dstack([cube, layer]), name_bands, **GRID, **options)
    write_geotiff("bands.tif", cube, **GRID)
    write_geotiff(f"{name}.tif", layer, **GRID, **options)
    return is_clear


@pytest.mark.parametrize(
    ("name", "clear", "flagged", "nodata"),
    [
        ("SCL", [2, 4, 5, 6, 11], [0, 3, 9, 10], None),
        ("SCL", [0.0004, 0.0006], [0.0009], None),
        ("QA_PIXEL", [21824, 21952, 30048], [1, 22280, 55052, np.nan], None),
        ("QA_RADSAT", [0, 256], [2, 30, 2048], 0),
        ("QA60", [0], [1024, 2048], 0),
        ("QA60", [0, np.nan], [0.1024], None),
        ("QA60", [0], [], None),
        ("MSK_CLDPRB", [0, 20], [65, 100], None),
        ("Fmask", [0, 64, 96, 80], [66, 68, 72, 255], None),
        ("Fmask", [0], [2, 4], None),
        ("fmask", [1, 4, 5], [0, 2, 3], None),
        ("fmask", [1, 5], [], None),
        ("fmask", [1, 4], [2], None),
        ("fmask", [1, 4], [0, 3], 0),
        ("oa_fmask", [1, 4], [0, 2], None),
        ("cfmask", [0, 1, 3], [2, 4, 255], None),
        ("oa_s2cloudless_mask", [1], [0, 2], None),
        ("CLM", [0], [1, 3], None),
    ],
)
def test_a_layer_flags_the_same_pixels_in_a_stack_and_as_a_file(hsu, name, clear, flagged, nodata):
    is_clear = write_stack(name, clear, flagged, nodata=nodata)
    np.testing.assert_array_equal(load("stack.tif").valid, is_clear)
    np.testing.assert_array_equal(load("bands.tif", mask=f"{name}.tif").valid, is_clear)
    np.testing.assert_array_equal(load("bands.tif", exclude=f"{name}.tif").valid, is_clear)


@pytest.mark.parametrize(
    ("name", "clear", "flagged"),
    [
        ("dataMask", [1], [0]),
        ("MSK_CLASSI_OPAQUE", [0], [1]),
        ("MSK_CLASSI_SNOW_ICE", [0, 1], []),
        ("cloud_mask", [0], [1, 1]),
        ("cloud_mask", [1], []),
        ("cloud", [0, 10], [90]),
    ],
)
def test_a_simple_flag_in_a_stack_is_applied(hsu, name, clear, flagged):
    is_clear = write_stack(name, clear, flagged)
    cube = load("stack.tif")
    np.testing.assert_array_equal(cube.valid, is_clear)
    assert cube.data.shape[2] == len(BANDS)


@pytest.mark.parametrize(
    ("name", "clear", "flagged"),
    [
        ("fmask", [0, 1], [2, 4]),
        ("oa_fmask", [64], [66]),
        ("SCL", [4, 4.5], [9]),
        ("QA60", [0], [512]),
        ("cloud_mask", [1], [0]),
    ],
)
def test_a_layer_whose_meaning_is_open_is_refused(hsu, name, clear, flagged):
    write_stack(name, clear, flagged)
    with pytest.raises(HsuError, match="--keep-clouds") as refusal:
        load("stack.tif")
    assert refusal.value.code == "quality-layer"
    assert load("stack.tif", keep_clouds=True).valid.all()


def test_a_usable_data_mask_keeps_snow(hsu):
    write_geotiff("bands.tif", GROUND, **GRID)
    layer = np.zeros((10, 6, 8), "u1")
    layer[6:, :, 0] = 1
    for row, band in enumerate([2, 3, 4, 5, 7, 1]):  # Shadow, haze twice, cloud, fill and snow.
        layer[row, :, band] = 1
    cube = load("bands.tif", mask=write_geotiff("scene_udm2.tif", layer, **GRID))
    np.testing.assert_array_equal(cube.valid.all(axis=1), np.arange(10) >= 5)


def test_a_column_of_flags_leaves_out_the_cloudy_rows_of_a_table(hsu):
    rows = [
        ",".join(map(str, [f"site {name}", *spectrum, flags, 7]))
        for name, spectrum, flags in zip("abc", GROUND[:3, 0], [21824, 22280, 21952], strict=True)
    ]
    Path("t.csv").write_text("\n".join([f"name,{','.join(BANDS)},QA_PIXEL,cloud", *rows]))
    assert load("t.csv").valid.ravel().tolist() == [True, False, True]
