"""`hsu stats -o` to a GeoPackage or to GeoJSON."""

import json
from pathlib import Path

import numpy as np
import pyogrio
import pytest
import rasterio
import shapely
from rasterio.crs import CRS
from rasterio.warp import transform_geom

import hsu_cli
from hsu_cli.analysis.zone_layer import ZoneLayer
from hsu_cli.results.comparable import SharedGrid
from tests.support.files import write_geotiff
from tests.support.paths import SAMPLE, TRUTH
from tests.support.places import CUBE, GRID, MAPS, NAMES, point, square, write_table, write_vector

PIXEL_AREA = abs(GRID["transform"].determinant)


def read_layer(path, crs=GRID["crs"]):
    """Return a layer's CRS, its geometries in `crs`, and its columns."""
    metadata, _, binary, fields = pyogrio.raw.read(path)
    shapes = [
        shapely.geometry.shape(transform_geom(metadata["crs"], crs, shape)) if shape else None
        for shape in shapely.from_wkb(binary)
    ]
    columns = dict(zip(metadata["fields"], (field.tolist() for field in fields), strict=True))
    return CRS.from_user_input(metadata["crs"]), shapes, columns


def assert_same_ground(shape, *squares):
    expected = shapely.union_all([shapely.geometry.shape(part) for part in squares])
    assert shape.symmetric_difference(expected).area < 1e-3 * expected.area


def unmix(hsu, name, cube=CUBE[:12, :12], **grid):
    image = f"{name}.npy"
    np.save(image, cube)
    if grid:
        image = write_geotiff(f"{name}.tif", cube.astype("f4"), **grid)
    hsu("unmix", image, "--method fcls --no-report --endmembers", TRUTH, "-o", name)
    return name


@pytest.mark.parametrize(("name", "code"), [("z.gpkg", 3857), ("z.GeoJSON", 4326)])
def test_polygons_are_written_whole_with_the_figures_of_the_table(hsu, name, code):
    squares = [square(0, 0, 2), square(-2, 10, 5), square(20, 20, 4), square(900, 900, 3)]
    write_vector("in.gpkg", squares, ["a", "Ünï", "a", "far"])
    rows = hsu("stats", TRUTH, "--zones in.gpkg --by class --json -o", name).json
    crs, shapes, columns = read_layer(name)
    assert crs.to_epsg() == code
    assert columns["zone"] == ["a", "Ünï", "far"]
    assert_same_ground(shapes[0], squares[0], squares[2])
    assert_same_ground(shapes[1], squares[1])
    assert columns["soil"][1] == pytest.approx(MAPS[:3, 10:15, 1].mean(), abs=1e-4)
    assert np.isnan(columns["soil"][2])
    for row in rows[:8]:
        index = columns["zone"].index(row["zone"])
        assert columns[row["material"]][index] == row["fraction"]
        assert columns[f"{row['material']}_area_m2"][index] == row["area_m2"]


def test_the_zones_are_never_replaced_nor_a_file_that_is_open(hsu):
    write_vector("in.gpkg", [square(0, 0, 2)], ["a"])
    before = Path("in.gpkg").read_bytes()
    hsu("stats", TRUTH, "--zones in.gpkg -o in.gpkg --overwrite", status=2)
    Path("in.gpkg-wal").touch()
    assert "-wal" in hsu("stats", TRUTH, "-o in.gpkg --overwrite", status=2).err
    assert Path("in.gpkg").read_bytes() == before


def test_raster_zones_rows_and_columns_and_the_scene_become_outlines(hsu, monkeypatch):
    monkeypatch.setattr("hsu_cli.io.geo.zones._PIXELS_PER_STRIP", 100)
    numbers = np.zeros((50, 50, 1), "u1")
    numbers[5:10, 5:10] = 7
    coarse = GRID["transform"] @ rasterio.Affine.scale(2)
    hsu_cli.stats(
        TRUTH,
        zones=write_geotiff("z.tif", numbers, crs=GRID["crs"], transform=coarse),
        output="raster.gpkg",
    )
    _, shapes, columns = read_layer("raster.gpkg")
    assert columns["zone"] == [0, 7]
    assert_same_ground(shapes[1], square(10, 10, 10))
    assert shapely.area(shapes) / PIXEL_AREA == pytest.approx(columns["pixels"])

    hsu("stats", TRUTH, "-o point.geojson --zones", write_table("name,row,col\nwell,4,9\n"))
    assert_same_ground(read_layer("point.geojson")[1][0], square(4, 9, 1))

    hsu("stats", TRUTH, "-o scene.gpkg")
    _, (scene,), columns = read_layer("scene.gpkg")
    assert scene.area / PIXEL_AREA == pytest.approx(MAPS[..., 0].size)
    assert [columns[name][0] for name in NAMES] == pytest.approx(MAPS.mean(axis=(0, 1)), abs=1e-5)


def test_objects_become_outlines(hsu):
    cube = np.full_like(CUBE[:12, :12], np.nan, "f4")
    cube[1:4, 2:5] = CUBE[1:4, 2:5]
    cube[6:11, 6:11] = CUBE[6:11, 6:11]
    hsu("stats", unmix(hsu, "tray", cube, **GRID), "--objects -o z.gpkg")
    _, shapes, columns = read_layer("z.gpkg")
    assert_same_ground(shapes[0], square(1, 2, 3))
    assert_same_ground(shapes[1], square(6, 6, 5))
    assert (columns["row"], columns["pixels"]) == ([2, 8], [9, 25])


def test_results_in_different_systems_share_a_layer_across_the_antimeridian(hsu):
    fiji = {"crs": "EPSG:32760", "transform": rasterio.Affine(1000, 0, 814000, 0, -1000, 8150000)}
    hsu("stats", unmix(hsu, "a", **GRID), unmix(hsu, "b", **fiji), "-o z.geojson")
    first, second = json.loads(Path("z.geojson").read_text())["features"]
    assert [first["properties"]["result"], second["properties"]["result"]] == ["a", "b"]
    halves = shapely.geometry.shape(second["geometry"])
    assert (len(halves.geoms), halves.area) == (2, pytest.approx(0.0122, rel=0.05))


def test_a_result_with_no_place_on_earth_is_refused_by_its_cause(hsu):
    assert hsu("stats", unmix(hsu, "bare"), "--json -o z.gpkg", status=2).json["code"] == "no-grid"
    unmix(hsu, "local", transform=GRID["transform"])
    assert hsu("stats local --json -o z.geojson", status=2).json["code"] == "no-crs"
    assert not list(Path().glob("z.*"))
    hsu("stats local -o z.gpkg")
    assert pyogrio.read_info("z.gpkg")["crs"] is None


def test_polygons_from_geojson_get_the_usual_code_of_wgs_84(hsu):
    hsu("stats", TRUTH, "-o z.gpkg --zones", SAMPLE.parent / "districts.geojson")
    assert pyogrio.read_info("z.gpkg")["crs"] == "EPSG:4326"


def test_points_stay_points(hsu):
    write_vector("in.gpkg", [point(3, 4), point(8, 9)], ["a", "b"])
    hsu("stats", TRUTH, "--zones in.gpkg -o z.gpkg")
    assert pyogrio.raw.read("z.gpkg")[2].tolist() == pyogrio.raw.read("in.gpkg")[2].tolist()


@pytest.mark.parametrize("name", ["z.gpkg", "z.geojson"])
def test_awkward_names_and_further_columns_lose_no_figure(hsu, name):
    materials = ["fid", "Zone", "geom", "id", "soil", "Soil", "soil_low", 'a "b"; c\'', "水 1.5%"]
    rows = [
        {"result": "r", "date": "2020-01-02", "zone": "all", "material": material}
        | {"fraction": number + 0.25, "low": number + 0.5, "pixels": 60}
        for number, material in enumerate(materials)
    ]
    layer = ZoneLayer(Path(name), None)
    layer.add(["r"], SharedGrid.from_result(hsu_cli.load_result(TRUTH).stored), None)
    layer.write(Path(name), rows)
    columns = read_layer(name)[2]
    assert [values[0] for values in columns.values()][3:] == [
        60,
        *(row[figure] for figure in ("fraction", "low") for row in rows),
    ]
    assert (columns["Zone_fraction"], columns[materials[7]]) == ([1.25], [7.25])


def test_the_estimates_from_plots_get_columns(hsu):
    lines = [f"{3 * number},{2 * number},{number / 20}\n" for number in range(15)]
    write_table("".join(["row,col,water\n", *lines]))
    water = hsu("stats", TRUTH, "--truth p.csv --json -o z.gpkg").json[2]
    columns = read_layer("z.gpkg")[2]
    assert (columns["water_plots"], columns["soil_plots"]) == ([15], [0])
    for figure in ("estimate", "low", "high"):
        assert columns[f"water_{figure}"] == [water[figure]]
