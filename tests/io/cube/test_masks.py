"""`--mask` and `--exclude` by place, as polygons, repeated, and as a layer of clouds."""

from pathlib import Path

import numpy as np
import pytest
import rasterio
import xarray as xr
from rasterio.warp import calculate_default_transform, reproject

import hsu_cli
from tests.support.files import read_maps, read_run, write_geotiff
from tests.support.paths import SAMPLE, TRUTH
from tests.support.places import GRID, point, square, write_geojson, write_vector
from tests.support.runs import load, unmix_in_tiles

ROW, COL = np.mgrid[:60, :72]
RUN = "unmix", SAMPLE, "--method fcls -o out --endmembers", TRUTH


def write_mask(name, values, move=(0, 0), zoom=1, **options):
    grid = GRID["transform"] @ rasterio.Affine.translation(*move) @ rasterio.Affine.scale(zoom)
    return write_geotiff(name, values[..., None], crs=GRID["crs"], transform=grid, **options)


def kept_pixels(folder="out"):
    return np.isfinite(read_maps(folder)[..., 0])


@pytest.mark.parametrize(
    ("values", "move", "zoom", "expected"),
    [
        (COL < 20, (10, 0), 1, (COL >= 10) & (COL < 30)),
        ((ROW < 10)[:20, :24], (0, 0), 3, ROW < 30),
        ((ROW < 41) | (ROW == 50), (4, 6), 0.25, (ROW >= 6) & (ROW < 16) & (COL >= 4) & (COL < 22)),
    ],
)
def test_a_mask_on_another_grid_is_applied_by_place(hsu, values, move, zoom, expected):
    write_mask("m.tif", values.astype("u1"), move, zoom)
    assert "by place" in hsu(*RUN, "--mask m.tif").err
    np.testing.assert_array_equal(kept_pixels(), expected)
    unmix_in_tiles(SAMPLE, "tiles", mask="m.tif", window="5:,3:", endmembers=TRUTH, method="fcls")
    np.testing.assert_array_equal(kept_pixels("tiles"), expected[5:, 3:])
    np.testing.assert_array_equal(load(SAMPLE, exclude="m.tif").valid, ~expected)


def test_a_mask_in_another_crs(hsu):
    bounds = rasterio.transform.array_bounds(60, 72, GRID["transform"])
    grid, cols, rows = calculate_default_transform(GRID["crs"], "EPSG:4326", 720, 600, *bounds)
    values = np.zeros((rows, cols), "u1")
    source = {f"src_{name}": value for name, value in GRID.items()}
    reproject(
        (ROW + COL < 50).astype("u1"), values, dst_transform=grid, dst_crs="EPSG:4326", **source
    )
    write_geotiff("m.tif", values[..., None], crs="EPSG:4326", transform=grid)
    hsu(*RUN, "--mask m.tif")
    np.testing.assert_array_equal(kept_pixels()[1:-1, 1:-1], (ROW + COL < 50)[1:-1, 1:-1])


def test_masks_and_polygons_combine_and_are_recorded(hsu):
    write_mask("m.tif", (COL > 12).astype("u1"))
    write_vector("p.shp", [square(5, 10, 20), square(50, 60, 30)], ["a", "b"], "EPSG:4326")
    hsu(*RUN, "--mask m.tif --mask p.shp")
    in_first_square = (ROW >= 5) & (ROW < 25) & (COL > 12) & (COL < 30)
    np.testing.assert_array_equal(kept_pixels(), in_first_square | ((ROW >= 50) & (COL >= 60)))
    hsu("rerun out -o again")
    hsu("edit out --merge 1,2=land -o edited")
    np.testing.assert_array_equal(kept_pixels("again"), kept_pixels())
    np.testing.assert_array_equal(kept_pixels("edited"), kept_pixels())
    shapes = {"type": "Feature", "geometry": square(5, 10, 20)}
    result = hsu_cli.unmix(SAMPLE, endmembers=TRUTH, method="fcls", mask=[COL > 12, shapes])
    np.testing.assert_array_equal(np.isfinite(result.abundances[..., 0]), in_first_square)


def test_a_mask_of_classes_under_another_name_is_warned_of(hsu):
    classes = np.select([ROW < 5, ROW < 9, ROW < 20, COL < 9], [9, 3, 11, 6], 4).astype("u1")
    hsu(*RUN, "--mask", write_mask("scl_clear.tif", (ROW >= 7).astype("u1")))
    np.testing.assert_array_equal(kept_pixels(), ROW >= 7)
    assert not read_run("out")["warnings"]
    assert "masks nothing" in hsu(*RUN, "--overwrite --mask", write_mask("c.tif", classes)).err
    classes[-1] = 0
    assert "only its class 0" in hsu(*RUN, "--overwrite --mask", write_mask("c.tif", classes)).err


@pytest.mark.parametrize(
    ("write", "cause"),
    [
        (lambda: write_mask("m.tif", ROW.astype("u1"), (500, 0)), "misses the cube"),
        (lambda: Path(write_geojson([square(500, 0, 9)], [{}])), "misses the cube"),
        (lambda: Path(write_geojson([point(5, 5)], [{}])), "no polygons"),
        (lambda: write_geotiff("m.tif", np.ones((9, 9, 1), "u1")), "60 x 72"),
    ],
)
def test_a_mask_that_cannot_apply_is_refused(hsu, write, cause):
    assert cause in hsu(*RUN, "--mask", write(), status=2).err


def test_exclusions_combine_with_a_mask_and_are_recorded(hsu):
    write_mask("m.tif", (COL > 12).astype("u1"))
    write_mask("cloud_mask.tif", np.select([ROW < 3, ROW < 6], [1, 255]).astype("u1"), nodata=255)
    write_vector("clouds.shp", [square(20, 20, 10)], ["a"])
    hsu(*RUN, "--mask m.tif --exclude cloud_mask.tif --exclude clouds.shp")
    expected = (COL > 12) & (ROW >= 3) & ~((ROW // 10 == 2) & (COL // 10 == 2))
    np.testing.assert_array_equal(kept_pixels(), expected)
    hsu("rerun out -o again")
    np.testing.assert_array_equal(kept_pixels("again"), expected)
    shapes = {"type": "Feature", "geometry": square(20, 20, 10)}
    cube = hsu_cli.read_cube(SAMPLE, mask=COL > 12, exclude=[ROW < 3, shapes])
    np.testing.assert_array_equal(cube.valid, expected)


def test_an_exclusion_off_the_cube_leaves_out_nothing_and_says_so(hsu):
    hsu(*RUN, "--exclude", write_geojson([square(500, 0, 9)], [{}]))
    assert kept_pixels().all()
    assert "--exclude" in read_run("out")["warnings"][0]


@pytest.mark.parametrize(
    "name", ["cloud_mask", "T33_CloudMask", "clouds", "shadow", "s2cloudless", "QA60", "fmask"]
)
def test_a_mask_named_as_cloud_never_keeps_only_the_cloud(hsu, name):
    path = write_mask(f"{name}.tif", (ROW < 9).astype("u1"))
    assert "--exclude" in hsu(*RUN, "--mask", path, status=2).err
    np.testing.assert_array_equal(load(SAMPLE, exclude=path).valid, ROW >= 9)
    np.testing.assert_array_equal(
        load(SAMPLE, mask=path.rename(f"{name}_clear.tif")).valid, ROW < 9
    )


def test_polygons_and_data_arrays_named_as_cloud_are_refused_too(hsu):
    polygons = write_vector("clouds.shp", [square(20, 20, 10)], ["a"])
    for mask in (polygons, xr.DataArray(ROW < 9, dims=("y", "x"), name="cloud_mask")):
        with pytest.raises(hsu_cli.HsuError) as refusal:
            hsu_cli.read_cube(SAMPLE, mask=mask)
        assert refusal.value.code == "mask-reversed"
    classes = xr.DataArray(np.where(ROW < 9, 9, 4), dims=("y", "x"), name="SCL")
    for mask in (classes, classes == 4):
        np.testing.assert_array_equal(hsu_cli.read_cube(SAMPLE, mask=mask).valid, ROW >= 9)
