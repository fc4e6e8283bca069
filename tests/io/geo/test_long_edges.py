"""An edge that is straight in its polygon's CRS is a curve on the image."""

import numpy as np
import pytest
import shapely
from rasterio import Affine
from rasterio.warp import transform

import hsu_cli
from tests.support.files import write_geotiff

SIDE = 100
BOW_TIE = shapely.Polygon([(13, 59), (17, 61), (17, 59), (13, 61)])


def kept_pixels(polygon, crs, grid):
    """Return the pixels that a polygon keeps, and the longitude and latitude of every pixel."""
    values = np.random.default_rng(0).uniform(0.1, 0.5, (SIDE, SIDE, 3)).astype("f4")
    write_geotiff("cube.tif", values, crs=crs, transform=grid)
    rows, cols = np.mgrid[:SIDE, :SIDE].reshape(2, -1) + 0.5
    degrees = np.reshape(transform(crs, "EPSG:4326", *(grid * (cols, rows))), (2, SIDE, SIDE))
    feature = {"type": "Feature", "geometry": polygon.__geo_interface__}
    return hsu_cli.read_cube("cube.tif", mask=feature).valid, degrees


@pytest.mark.parametrize("polygon", [shapely.box(5, 50, 25, 60), BOW_TIE])
def test_a_polygon_in_degrees_keeps_the_pixels_that_it_holds(hsu, polygon):
    kept, degrees = kept_pixels(polygon, "EPSG:32633", Affine(2000, 0, 4e5, 0, -2000, 6.75e6))
    inside = shapely.contains_xy(shapely.make_valid(polygon), *degrees)
    assert 0.2 < inside.mean() < 0.8
    assert (kept != inside).sum() <= 5


def test_an_edge_across_the_antimeridian_goes_the_short_way(hsu):
    polygon = shapely.Polygon([(179.9, -17.1), (-179.9, -17.1), (-179.9, -16.9), (179.9, -16.9)])
    grid = Affine(500, 0, 795_000, 0, -500, 8_143_000)
    kept, (longitude, latitude) = kept_pixels(polygon, "EPSG:32760", grid)
    inside = (abs(longitude) > 179.9) & (abs(latitude + 17) < 0.1)
    assert inside.sum() > 1000
    assert (kept != inside).sum() <= 5
