"""What makes a zone in `hsu stats`: identifiers, layers, spellings, and the window of a raster."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyogrio
import pytest
import rasterio
import shapely
from rasterio.warp import transform_geom

import hsu_cli
from hsu_cli.analysis.stats import Grouping, tabulate_cover
from hsu_cli.base.grids import Georeference
from hsu_cli.io.raster import array_raster
from tests.support.files import write_geotiff
from tests.support.paths import SAMPLE, TRUTH
from tests.support.places import GRID, square

RESULT = hsu_cli.load_result(TRUTH)
SQUARES = [square(0, 0, 2), square(10, 10, 3), square(20, 20, 4)]


def sizes(zones, by=None):
    rows = hsu_cli.stats(RESULT, zones=zones, by=by)
    return {row["zone"]: round(row["pixels"], 2) for row in rows}


def write_features(members):
    features = [
        {"type": "Feature", "geometry": transform_geom(GRID["crs"], "EPSG:4326", shape), **member}
        for shape, member in zip(SQUARES, members, strict=True)
    ]
    Path("z.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return "z.geojson"


def write_layer(layer, geometries, crs):
    shapes = [shapely.geometry.shape(transform_geom(GRID["crs"], crs, g)) for g in geometries]
    options = {"layer": layer, "crs": crs, "geometry_type": "Polygon"}
    pyogrio.raw.write("z.gpkg", shapely.to_wkb(shapes), [], [], **options)


def test_a_features_id_is_a_column_but_displaces_no_other(hsu):
    assert sizes(write_features({"id": n} for n in (30, 0, 7)), "id") == {"30": 4, "0": 9, "7": 16}
    assert sizes(write_features({"id": n} for n in "abc")) == {"a": 4, "b": 9, "c": 16}
    named = [{"id": f"way/{n}", "properties": {"farm": n}} for n in "abc"]
    assert list(sizes(write_features(named))) == ["a", "b", "c"]
    both = [{"id": "other", "properties": {"id": n}} for n in "abc"]
    assert list(sizes(write_features(both), "id")) == ["a", "b", "c"]


def test_spellings_of_one_name_are_one_zone(hsu):
    zones = write_features({"properties": {"side": n}} for n in ("West", "east", "west "))
    assert sizes(zones, "side") == {"West": 20, "east": 9}


def test_the_layers_of_a_geopackage_are_a_column_whatever_their_crs(hsu):
    write_layer("fields", SQUARES[:2], "EPSG:3857")
    write_layer("lakes", SQUARES[2:], "EPSG:4326")
    assert sizes("z.gpkg", "layer") == {"fields": 13, "lakes": 16}
    assert "fields, lakes" in hsu("info", SAMPLE, "--mask z.gpkg", status=2).err


def test_a_huge_raster_of_zones_is_read_only_under_the_result():
    read_pixels = []

    def read_box(box):
        rows, cols = np.mgrid[box[1:]]
        read_pixels.append(rows.size)
        assert sum(read_pixels) <= 3 * 60 * 72
        return (rows // 10_000 * 10 + cols // 10_000)[None]

    transform = GRID["transform"] @ rasterio.Affine.translation(-49_990, -70_000)
    grid = Georeference(tuple(transform)[:6], GRID["crs"].to_wkt())
    zones = array_raster(np.zeros((1, 1, 1), int), "zones").with_metadata(georeference=grid)
    zones = replace(zones, shape=(1, 100_000, 100_000), read_box=read_box)
    rows = tabulate_cover([RESULT], Grouping(zones), None, False)
    assert {row["zone"]: row["pixels"] for row in rows} == {74: 60 * 10, 75: 60 * 62}


@pytest.mark.parametrize("shift", [0, 1000])
def test_a_raster_with_no_zone_under_the_result_is_warned_of(hsu, shift):
    grid = {**GRID, "transform": GRID["transform"] @ rasterio.Affine.translation(shift, 0)}
    write_geotiff("z.tif", np.full((5, 5, 1), shift, "i2"), nodata=0, **grid)
    run = hsu("stats --zones z.tif --json", TRUTH)
    assert run.json == []
    assert "no zone under" in run.err
