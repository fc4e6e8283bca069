"""Points and polygons on the sample scene."""

import json
from pathlib import Path

import numpy as np
import pyogrio
import rasterio
import shapely
from rasterio.warp import transform_geom

from tests.support.files import read_maps
from tests.support.paths import SAMPLE, TRUTH

CUBE = read_maps(SAMPLE.parent, "scene")
MAPS = read_maps(TRUTH)
NAMES = ["vegetation", "soil", "water", "concrete"]
# The row and column of one pure pixel of each material.
PURE_PIXELS = [tuple(np.argwhere(MAPS[..., n] == MAPS[..., n].max())[5].tolist()) for n in range(4)]
with rasterio.open(TRUTH / "abundances.tif") as _maps:
    GRID = {"transform": _maps.transform, "crs": _maps.crs}


def map_xy(row, col):
    """Return the map coordinates of a pixel's centre."""
    return list(map(float, rasterio.transform.xy(GRID["transform"], row, col)))


def point(row, col):
    return {"type": "Point", "coordinates": map_xy(row, col)}


def square(row, col, side):
    """Return a polygon whose top left pixel is at this row and column."""
    corners = [(0, 0), (0, side), (side, side), (side, 0), (0, 0)]
    return {
        "type": "Polygon",
        "coordinates": [[map_xy(row + r - 0.5, col + c - 0.5) for r, c in corners]],
    }


def write_table(text):
    Path("p.csv").write_text(text)
    return "p.csv"


def write_geojson(geometries, rows, crs="EPSG:4326"):
    features = [
        {"type": "Feature", "properties": row, "geometry": transform_geom(GRID["crs"], crs, shape)}
        for shape, row in zip(geometries, rows, strict=True)
    ]
    Path("p.json").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return "p.json"


def write_vector(name, geometries, classes, crs="EPSG:3857"):
    projected = [transform_geom(GRID["crs"], crs, geometry) for geometry in geometries]
    shapes = list(map(shapely.geometry.shape, projected))
    columns = [np.array(classes, object)], ["class"]
    kind = shapes[0].geom_type
    pyogrio.raw.write(name, shapely.to_wkb(shapes), *columns, crs=crs, geometry_type=kind)
    return name
