"""The maps lie where the cube does, as GDAL judges it."""

import pytest
import rasterio
from rasterio import CRS, Affine

from tests.support.files import open_maps, write_envi, write_geotiff
from tests.support.small_scenes import small_scene

CUBE = small_scene()[0]
NORTH_UP = Affine(30, 0, 402000, 0, -30, 5310000)
LAMBERT = "+proj=lcc +lat_1=40 +lat_2=50 +lat_0=45 +lon_0=7 +datum=WGS84"
GRIDS = [
    *((f"EPSG:{code}", NORTH_UP) for code in (32633, 32733, 25832, 5070, 3035, 27700, 3413, 2227)),
    ("EPSG:4326", Affine(0.0005, 0, 14.25, 0, -0.0004, 47.5)),
    (LAMBERT, NORTH_UP),
    (None, NORTH_UP),
    ("EPSG:32633", NORTH_UP * Affine.rotation(-25)),
    ("EPSG:32633", NORTH_UP * Affine.rotation(130)),
    ("EPSG:32633", Affine(30, 0, 402000, 0, 30, 5310000)),
]


def assert_lies_on(folder, crs, transform):
    with open_maps(folder) as maps, open_maps(folder, "residual") as residual:
        assert maps.transform.almost_equals(transform, 1e-7)
        assert residual.transform == maps.transform
        if crs:
            expected = CRS.from_user_input(crs)
            assert maps.crs == expected or maps.crs.to_epsg() == (expected.to_epsg() or 0)


@pytest.mark.parametrize(("crs", "transform"), GRIDS)
def test_all_four_directions_with_and_without_a_window(hsu, crs, transform):
    write_geotiff("s.tif", CUBE, crs=crs, transform=transform)
    hsu("init-spa s.tif -r 3 --format envi -o envi")
    assert_lies_on("envi", crs, transform)
    for source in ("s.tif", "envi/abundances.hdr"):
        for file_format in ("tiff", "envi"):
            for window, shift in (("", (0, 0)), ("--window 3:12,5:", (5, 3))):
                hsu(f"init-spa {source} -r 2 --format {file_format} {window} -o out --overwrite")
                assert_lies_on("out", crs, transform * Affine.translation(*shift))


@pytest.mark.parametrize(
    "transform", [NORTH_UP * Affine.shear(10), NORTH_UP * Affine.rotation(20) * Affine.scale(1, 2)]
)
def test_a_grid_that_envi_cannot_express_is_refused(hsu, transform):
    write_geotiff("s.tif", CUBE, crs="EPSG:32633", transform=transform)
    assert "--format tiff" in hsu("unmix s.tif -r 3 --format envi -o out", status=2).err
    hsu("unmix s.tif -r 3 -o out")
    assert_lies_on("out", "EPSG:32633", transform)


def test_the_maps_inherit_nothing_but_the_grid(hsu):
    grid = "{UTM, 1.5, 1.5, 402015, 5309985, 30, 30, 33, South, WGS-84, units=Meters}"
    fields = {
        "reflectance_scale_factor": 10,
        "wavelength": list(range(400, 424)),
        "sensor_type": "X",
    }
    hsu("unmix", write_envi("s.hdr", CUBE * 10, map_info=grid, **fields), "-r 3 -o out")
    assert_lies_on("out", "EPSG:32733", NORTH_UP)
    with rasterio.open("out/abundances.img") as maps:
        assert not set(fields) & set(maps.tags(ns="ENVI"))


def test_control_points_are_not_dropped_silently(hsu):
    write_envi("s.hdr", CUBE, geo_points="{1, 1, 47.5, 14.2}")
    assert "control points" in hsu("info s.hdr").err
