"""A DataArray as `mask`, `exclude` or `zones` goes by its coordinates, not by position."""

import numpy as np
import pytest
import xarray as xr

import hsu_cli
from tests.support.files import write_geotiff
from tests.support.products import CUBE, GRID, SPECTRA, WKT

ROW, COL = np.mgrid[:14, :19]
MARKED = (ROW >= 2) & (ROW < 6) & (COL >= 4) & (COL < 10)
OPTIONS = {"endmembers": SPECTRA, "method": "fcls"}
ROWS = np.arange(14)
COLS = np.arange(19)
MAP_AXES = {"y": 5310000 - 30 * (ROWS + 0.5), "x": 402000 + 30 * (COLS + 0.5)}
AXES = {
    "map": MAP_AXES,
    "counts": {"y": ROWS, "x": COLS},
    "counts upwards": {"y": ROWS[::-1], "x": COLS},
    "other names": {"line": ROWS + 100, "sample": COLS + 7},
    "uneven": {"y": ROWS + 0.1 * np.sin(ROWS), "x": 2.5 * COLS},
}


def labelled(values, axes):
    return xr.DataArray(values, axes, [*axes, "band"][: values.ndim])


def with_crs(array):
    return array.assign_coords(spatial_ref=((), 0, {"crs_wkt": WKT}))


def assert_marks(cube, image):
    for option, expected in (("mask", MARKED), ("exclude", ~MARKED)):
        result = hsu_cli.unmix(cube, **{option: image}, **OPTIONS)
        np.testing.assert_array_equal(np.isfinite(result.residual), expected)
    whole = hsu_cli.unmix(cube, **OPTIONS)
    means = [row["fraction"] for row in hsu_cli.stats(whole, zones=image) if row["zone"] == 1]
    np.testing.assert_allclose(means, whole.abundances[MARKED].mean(axis=0), atol=1e-5)


@pytest.mark.parametrize("axes", AXES.values(), ids=AXES)
def test_on_a_data_array(axes):
    image = labelled(MARKED, axes)
    assert_marks(labelled(CUBE, axes), image[::-1])
    assert_marks(labelled(CUBE, axes), image[1:9, 12:2:-1])


@pytest.mark.parametrize(
    "change",
    [
        lambda image: with_crs(image[::-1].T),
        lambda image: image[1:9, 3:][::-1].expand_dims(band=[1]),
        lambda image: with_crs(image.coarsen(y=2, x=2, boundary="trim").mean()),
        lambda image: image.assign_coords(y=ROWS, x=COLS)[::-1],
    ],
)
def test_on_a_file_and_rerun(hsu, change):
    path = write_geotiff("s.tif", CUBE, **GRID)
    image = change(labelled(MARKED.astype("u1"), MAP_AXES))
    assert_marks(path, image)
    result = hsu_cli.unmix(path, exclude=[image, COL == 0], **OPTIONS)
    hsu_cli.save_result(result, "out")
    np.testing.assert_array_equal(hsu_cli.rerun("out").abundances, result.abundances)
    cube = hsu_cli.read_cube(path, hsu_cli.InputOptions(mask=image))
    np.testing.assert_array_equal(cube.valid, MARKED)


def test_a_plain_array_has_no_coordinates_to_go_by():
    assert_marks(CUBE, labelled(MARKED, MAP_AXES))


def test_coordinates_that_miss_the_cube_are_refused():
    with pytest.raises(hsu_cli.HsuError) as refusal:
        hsu_cli.unmix(labelled(CUBE, AXES["counts"]), mask=labelled(MARKED, MAP_AXES), **OPTIONS)
    assert refusal.value.code == "coordinates"
