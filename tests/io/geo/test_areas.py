"""Areas on the ground, against closed forms and the areas of geodesic polygons."""

from pathlib import Path

import numpy as np
import pytest
from rasterio import CRS, Affine

from hsu_cli.base.grids import Georeference
from hsu_cli.io.geo.areas import pixel_areas
from tests.support.files import read_maps, write_geotiff
from tests.support.runs import unmix_in_tiles
from tests.support.small_scenes import small_scene

SHAPE = 300, 400
TURN = Affine.rotation(30)
RADIUS = 6378137
ECCENTRICITY = 0.0818191908426215


def north_up(size, x, y):
    return Affine(size, 0, x, 0, -size, y)


def areas_on(crs, transform, shape=SHAPE):
    return pixel_areas(Georeference(tuple(transform)[:6], CRS.from_user_input(crs).to_wkt()), shape)


def area_from_equator(latitude):
    """Return the area of WGS 84 up to a latitude, for each radian of longitude."""
    sine = ECCENTRICITY * np.sin(latitude)
    return (
        RADIUS**2 * (1 / ECCENTRICITY - ECCENTRICITY) / 2 * (sine / (1 - sine**2) + np.atanh(sine))
    )


def mercator_row_areas(size, top, rows):
    latitudes = np.atan(np.sinh((top - size * np.arange(rows + 1)) / RADIUS))
    return -np.diff(area_from_equator(latitudes)) * size / RADIUS


# The areas within the outlines, by Karney's geodesic method (pyproj 3.7), in square kilometres.
GEODESIC = {
    "utm": ("EPSG:32633", north_up(30, 399960, 5800020), 108.06295),
    "antimeridian": ("EPSG:3857", north_up(100, 20.02e6, 8.4e6), 302.21),
    "turned degrees": ("EPSG:4326", north_up(0.01, 10, 60) @ TURN, 79675.535),
    "turned feet": ("EPSG:2263", north_up(100, 1e6, 2e5) @ TURN, 111.48389),
    "grads": ("EPSG:4807", north_up(0.001, 1, 55), 785.24013),
    "north pole": ("EPSG:3413", north_up(1000, -200.5e3, 150.5e3), 127540.28),
    "antarctica": ("EPSG:3031", north_up(500, 1e6, 2e6), 29781.699),
    "modis": ("+proj=sinu +R=6371007.181", north_up(463.3, 1111950, 6671703), 25898.616),
    "moon": ("IAU_2015:30110", north_up(100, 1e5, 1e6), 1012.246),
}


@pytest.mark.parametrize(("crs", "transform", "expected"), GEODESIC.values(), ids=GEODESIC)
def test_the_pixels_add_up_to_the_geodesic_area(crs, transform, expected):
    total = areas_on(crs, transform).read(slice(None)).sum()
    assert total / 1e6 == pytest.approx(expected, rel=2e-5)


def test_every_window_of_a_tall_web_map_has_its_own_areas():
    areas = areas_on("EPSG:3857", north_up(2000, 0, 12e6), (3000, 50))
    expected = mercator_row_areas(2000, 12e6, 3000)
    for rows in (slice(0, 1), slice(700, 2100), slice(2999, 3000)):
        np.testing.assert_allclose(areas.read(rows, slice(7, 8))[:, 0], expected[rows], rtol=1e-5)


def test_a_grid_may_reach_beyond_the_globe():
    areas = areas_on("+proj=moll +ellps=WGS84", north_up(1e6, -19e6, 10e6), (20, 38))
    np.testing.assert_allclose(areas.read(slice(None)), 1e12, rtol=0.01)


@pytest.mark.parametrize("crs", ["EPSG:4326", 'LOCAL_CS["bench",UNIT["metre",1]]'])
def test_a_grid_with_no_place_on_the_ground_has_no_areas(crs):
    assert areas_on(crs, north_up(30, 4e5, 5e6)) is None


def test_the_record_and_the_report_have_areas_on_the_ground(hsu):
    cube = small_scene()[0]
    cube[:4] = np.nan
    write_geotiff("s.tif", cube, crs="EPSG:3857", transform=north_up(5000, 0, 8.4e6))
    run = hsu("unmix s.tif -r 3 -o out --window 2:,3: --json", report=True)
    maps = read_maps("out")
    expected = mercator_row_areas(5000, 8.39e6, len(maps)) @ np.nansum(maps, axis=1)
    areas = [material["area_m2"] for material in run.json["materials"]]
    assert areas == pytest.approx(expected, rel=1e-5)
    assert f"{areas[0]:,.0f}" in Path("out/report.html").read_text(encoding="utf-8")
    tiled = unmix_in_tiles("s.tif", "tiles", (8, 8), materials=3, method="spa")
    assert tiled["tiles"]["count"] > 1
    expected = mercator_row_areas(5000, 8.4e6, len(cube)) @ np.nansum(read_maps("tiles"), axis=1)
    assert [row["area_m2"] for row in tiled["materials"]] == pytest.approx(expected, rel=1e-5)
