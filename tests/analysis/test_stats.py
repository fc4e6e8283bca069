"""`hsu stats`, against areas that shapely cuts pixel by pixel."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
import rasterio
import shapely
from hypothesis import given
from hypothesis import strategies as st

import hsu_cli
from hsu_cli.base.grids import Georeference
from hsu_cli.io.geo.areas import pixel_areas
from tests.support.files import read_maps, write_envi, write_geotiff
from tests.support.paths import ROOT, SAMPLE, TRUTH
from tests.support.places import CUBE, GRID, write_vector

RNG = np.random.default_rng(0)
MAPS = RNG.dirichlet(np.ones(3), (12, 15)).astype("f4")
MAPS[4:7, 5:9] = np.nan
ROW, COL = np.mgrid[:12, :15]
CELLS = shapely.box(COL, ROW, COL + 1, ROW + 1)
SPECTRA = hsu_cli.read_spectra(TRUTH).take(np.arange(3))
GEOREFERENCE = Georeference(tuple(GRID["transform"])[:6], GRID["crs"].to_wkt())
AREAS = pixel_areas(GEOREFERENCE, (12, 15)).read(slice(None))
RESULT = hsu_cli.Result(SPECTRA, MAPS, georeference=GEOREFERENCE)


@pytest.fixture(autouse=True)
def thin_strips(monkeypatch):
    monkeypatch.setattr("hsu_cli.results.cover._STRIP_BYTES", 900)


def on_map(shape):
    return shapely.transform(shape, lambda p: np.transpose(GRID["transform"] @ p.T))


def assert_covers(rows, shapes, tolerance=1e-6):
    assert len(rows) == 3 * len(shapes)
    for index, shape in enumerate(shapes):
        weights = shapely.area(shapely.intersection(CELLS, shape)) * np.isfinite(MAPS[..., 0])
        sums = np.tensordot(weights, np.nan_to_num(MAPS), 2)
        size = weights.sum()
        for material, total in enumerate(sums):
            row = rows[3 * index + material]
            assert row["pixels"] == pytest.approx(size, abs=tolerance)
            expected = np.sum(weights * AREAS * np.nan_to_num(MAPS[..., material]))
            assert row["area_m2"] == pytest.approx(expected, abs=900 * tolerance)
            if size > 1e-3 or size == 0:
                assert row["fraction"] == (
                    pytest.approx(total / size, abs=tolerance) if size else None
                )


def features(shapes):
    entries = [{"geometry": on_map(shape).__geo_interface__} for shape in shapes]
    return {"type": "FeatureCollection", "features": entries}


corners = st.tuples(st.integers(-20, 80), st.integers(-20, 70))


@given(st.lists(st.lists(corners, min_size=3, max_size=6), min_size=1, max_size=3))
def test_any_polygon_counts_each_pixel_by_the_part_inside(rings):
    drawn = [shapely.Polygon(np.divide(ring, 4)) for ring in rings]
    shapes = shapely.make_valid(drawn, method="structure", keep_collapsed=False)
    shapes = [shape for shape in shapes if shape.area] or [shapely.box(1, 1, 2, 2)]
    assert_covers(hsu_cli.stats(RESULT, zones=features(shapes)), shapes)


def test_zones_in_another_crs_overlap_have_holes_and_are_grouped(hsu):
    hsu_cli.save_result(RESULT, "out")
    shapes = [
        shapely.Point(6, 5).buffer(7).difference(shapely.Point(3, 3).buffer(1.5)),
        shapely.box(9.2, 8.1, 30, 10.7),
        shapely.box(2.2, 2.3, 2.4, 2.6),
        shapely.box(5.5, 4.5, 8, 6),
        shapely.box(40, 40, 50, 50),
    ]
    names = ["=Nord", "=Nord", "Süd", "lake", "away"]
    write_vector(
        "z.gpkg", [on_map(shape).__geo_interface__ for shape in shapes], names, "EPSG:4326"
    )
    run = hsu("stats out --zones z.gpkg --by CLASS --json -o t.csv")
    assert_covers(run.json, [shapes[0] | shapes[1], *shapes[2:]], 1e-3)
    assert [row["zone"] for row in run.json[::3]] == names[1:]
    assert "2 zones (lake, away)" in run.err
    with Path("t.csv").open(encoding="utf-8") as file:
        header, first, *_, last = csv.reader(file)
    assert header == ["result", "zone", "material", "fraction", "area_m2", "pixels"]
    assert (first[1], last[3:]) == ("'=Nord", ["", "0.0", "0"])
    assert_covers(hsu("stats out --zones z.gpkg --json").json, shapes, 1e-3)
    assert "It has class" in hsu("stats out --zones z.gpkg --by name", status=2).err
    assert "exists" in hsu("stats out -o t.csv", status=2).err


def test_a_zone_on_the_far_side_of_the_earth_is_only_empty():
    shapes = shapely.box(-170, -60, -100, 10), shapely.box(-30, 0, 90, 80)
    entries = [{"geometry": shape.__geo_interface__} for shape in shapes]
    rows = hsu_cli.stats(RESULT, zones={"type": "FeatureCollection", "features": entries})
    assert [row["pixels"] for row in rows[::3]] == [0, 168]


def test_a_point_stands_for_its_pixel():
    rows = hsu_cli.stats(RESULT, zones=features([shapely.Point(3.9, 2.1)]))
    assert_covers(rows, [CELLS[2, 3]])


@pytest.mark.parametrize(
    "change",
    [
        (1, 0, 0, 0, 1, 0),
        (2.5, 0, -3.2, 0, 2.5, 1),
        (0.4, 0, 2, 0, -0.4, 9),
        (1, 0.5, 0, -0.5, 1, 4),
    ],
)
def test_a_raster_of_zones_on_any_grid(hsu, change):
    hsu_cli.save_result(RESULT, "out")
    labels = RNG.choice([0, 7, 300, 9], (12, 15)).astype("i2")
    change = rasterio.Affine(*change)
    grid = {**GRID, "transform": GRID["transform"] @ change}
    write_geotiff("z.tif", labels[..., None], nodata=9, **grid)
    rows = hsu("stats out --zones z.tif --json").json
    assert [row["zone"] for row in rows[::3]] == [0, 7, 300]
    shapes = [shapely.union_all(CELLS[labels == number]) for number in (0, 7, 300)]
    assert_covers(rows, shapely.transform(shapes, lambda p: np.transpose(change @ p.T)), 1e-4)


def test_zones_as_an_array_or_of_fractions():
    assert_covers(hsu_cli.stats(RESULT, zones=COL > 3), shapely.box([0, 4], 0, [4, 15], 12))
    with pytest.raises(hsu_cli.HsuError, match="whole numbers"):
        hsu_cli.stats(RESULT, zones=COL / 2)


def test_objects_are_joined_across_strips_and_specks_ignored(hsu):
    first, second = np.zeros((2, 60, 72), bool)
    first[10:30, 10:30] = True
    first[10:26, 14:26] = False
    first[30:33, 30:33] = True
    second[12:21, 50:57] = True
    wanted = first | second
    wanted[50, 3:5] = wanted[7, 60] = True
    write_geotiff("m.tif", wanted[..., None].astype("u1"))
    hsu("unmix", SAMPLE, "--mask m.tif --window 5:,2: --method fcls -o out --endmembers", TRUTH)
    run = hsu("stats out --objects --json")
    assert "2 specks" in run.err
    assert [(row["zone"], row["pixels"]) for row in run.json[::4]] == [(1, first.sum()), (2, 63)]
    assert (run.json[-1]["row"], run.json[-1]["col"]) == (16, 53)
    expected = read_maps("out")[first[5:, 2:]].mean(axis=0)
    np.testing.assert_allclose([row["fraction"] for row in run.json[:4]], expected, atol=1e-6)


def test_areas_in_degrees_are_on_the_ellipsoid():
    georeference = Georeference((24, 0, -180, 0, -0.25, 90), rasterio.CRS.from_epsg(4326).to_wkt())
    globe = hsu_cli.Result(
        SPECTRA, np.tile(np.float32([0.5, 0.5, 0]), (720, 15, 1)), None, georeference
    )
    assert hsu_cli.stats(globe)[0]["area_m2"] == pytest.approx(510_065_622e6 / 2, rel=5e-5)
    # The cap north of 60 degrees, as a zone and as an object.
    cap = pytest.approx(34_415_851e6 / 2, rel=5e-5)
    assert hsu_cli.stats(globe, zones=np.mgrid[:720, :15][0] >= 120)[0]["area_m2"] == cap
    globe.abundances[120:] = np.nan
    assert hsu_cli.stats(globe, objects=True)[0]["area_m2"] == cap


def test_a_batch_is_a_time_series_and_unlike_results_are_warned_of(hsu):
    for name, day, cube in (("a", "2024-09-01T10:00Z", CUBE[:40]), ("b", "2024-03-05", CUBE[20:])):
        write_envi(f"{name}.hdr", cube, acquisition_time=day)
    Path("c.hdr").write_text("ENVI\n")
    hsu("unmix", SAMPLE, "-o first --endmembers", TRUTH)
    shown = hsu("apply first a.hdr b.hdr c.hdr -o many", status=1).out
    assert f"{100 * read_maps('many/a')[..., 2].mean():.1f}" in shown.splitlines()[1]
    run = hsu("stats first many --json")
    assert [(row["result"], row["date"], row["zone"]) for row in run.json[::4]] == [
        (str(Path("many/b")), "2024-03-05", "all"),
        (str(Path("many/a")), "2024-09-01", "all"),
        ("first", None, "all"),
    ]
    assert run.json[0]["fraction"] == pytest.approx(read_maps("many/b")[..., 0].mean(), abs=1e-6)
    assert "no result for c" in run.err
    assert "differ" not in run.err
    hsu("unmix a.hdr -o separate --endmembers", TRUTH)
    assert "models" in hsu("stats first separate").err
    hsu("edit first --rename 1=grass -o named")
    assert "grass" in hsu("stats first named").err


def test_a_result_of_an_earlier_release(hsu):
    folder = next(ROOT.glob("tests/fixtures/format_1/*/run.json")).parent
    rows = hsu("stats --json", folder).json
    covers = [
        material["cover"] for material in json.loads((folder / "run.json").read_text())["materials"]
    ]
    np.testing.assert_allclose([row["fraction"] for row in rows], covers, atol=1e-6)


def test_maps_in_tiles_are_summed_as_those_in_memory(tmp_path):
    dates = RNG.dirichlet(np.ones(3), (2, 12, 50)).astype("f4")
    dates[1, 2:9, 10:40] = np.nan
    grids = GEOREFERENCE, GEOREFERENCE.shifted(1, 3)
    results = [hsu_cli.Result(SPECTRA, dates[n], georeference=grids[n]) for n in range(2)]
    folders = [tmp_path / "first", tmp_path / "second"]
    for result, folder in zip(results, folders, strict=True):
        hsu_cli.save_result(result, folder)
    shapes = [shapely.Point(25, 6).buffer(22), shapely.box(16, 1, 32, 5), shapely.box(40, 0, 70, 9)]
    for grouping in ({}, {"zones": features(shapes)}, {"objects": True}):
        tables = (hsu_cli.stats(given, **grouping) for given in (results, folders))
        for expected, row in zip(*tables, strict=True):
            assert row | {"result": ""} == pytest.approx(expected | {"result": ""})
