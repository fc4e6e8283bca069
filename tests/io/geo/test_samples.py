"""Places as people mark them, for `--samples`."""

import json
import sqlite3
import zipfile
from contextlib import closing, suppress
from pathlib import Path

import numpy as np
import pytest
import rasterio
import shapely
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from rasterio.warp import transform_geom

import hsu_cli
from tests.support.files import read_maps, read_run, read_spectra, write_envi, write_geotiff
from tests.support.paths import SAMPLE, TRUTH
from tests.support.places import (
    CUBE,
    GRID,
    NAMES,
    PURE_PIXELS,
    map_xy,
    point,
    square,
    write_geojson,
    write_table,
    write_vector,
)
from tests.support.runs import unmix_in_tiles


def write_geopackage(geometries, classes):
    return write_vector("p.gpkg", geometries, classes)


def write_kml(name="p.kml"):
    marks = [
        f'<Placemark><name>{n}</name><ExtendedData><Data name="class"><value>{kind}</value></Data>'
        f"</ExtendedData><Point><coordinates>{x},{y},12</coordinates></Point></Placemark>"
        for n, (kind, (x, y)) in enumerate(zip(NAMES, DEGREES, strict=True))
    ]
    folders = (f"<Folder><name>f{n}</name>{marks[n]}{marks[n + 1]}</Folder>" for n in (0, 2))
    start = '<?xml version="1.0"?><kml xmlns="http://www.opengis.net/kml/2.2"><Document>'
    Path(name).write_text(f"{start}{''.join(folders)}</Document></kml>")
    return name


def zip_parts(name, main):
    with zipfile.ZipFile(name, "w") as archive:
        for path in Path().glob(f"{Path(main).stem}.*"):
            archive.write(path, f"export/{path.name}")
    return name


def rename_parts(main, stem):
    for path in list(Path().glob("p.*")):
        path.rename(path.with_stem(stem))
    return Path(main).with_stem(stem)


def in_wal_mode(name):
    with closing(sqlite3.connect(name)) as database:
        database.execute("PRAGMA journal_mode=WAL")
    return name


def table_text(titles, places, separator=","):
    rows = [titles, *([*place, name] for place, name in zip(places, NAMES, strict=True))]
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


POINTS, CLASS_ROWS = [point(*place) for place in PURE_PIXELS], [{"class": name} for name in NAMES]
DEGREES = [transform_geom(GRID["crs"], "EPSG:4326", place)["coordinates"] for place in POINTS]
UTM = {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::32633"}}


@pytest.mark.parametrize(
    "write",
    [
        lambda: write_table(table_text(["row", "col", "class"], PURE_PIXELS)),
        lambda: write_table(
            table_text(["X", "Y", "class"], [map_xy(*p) for p in PURE_PIXELS], ";").replace(
                ".", ","
            )
        ),
        lambda: write_table("Marks, June\n\n" + table_text(["lon", "lat", "class"], DEGREES)),
        lambda: write_geojson(POINTS, CLASS_ROWS),
        lambda: write_geojson(POINTS, CLASS_ROWS, GRID["crs"]),
        lambda: write_geojson([square(r + 0.1, c + 0.1, 0.2) for r, c in PURE_PIXELS], CLASS_ROWS),
        lambda: write_geopackage(POINTS, NAMES),
        lambda: write_geopackage([square(*place, 1) for place in PURE_PIXELS], NAMES),
        lambda: in_wal_mode(write_geopackage(POINTS, NAMES)),
        lambda: rename_parts(write_vector("p.shp", POINTS, NAMES), "go!#1?"),
        lambda: zip_parts("all.zip", write_vector("p.shp", POINTS, NAMES, "EPSG:4326")),
        write_kml,
        lambda: zip_parts("all.kmz", write_kml("doc.kml")),
        lambda: write_table(
            table_text(["x", "y", "row", "col", "class"], [(*map_xy(*p), *p) for p in PURE_PIXELS])
        ),
    ],
)
def test_each_kind_of_file_marks_the_same_pixels_also_in_a_window(hsu, write):
    top = min(row for row, _ in PURE_PIXELS)
    hsu(
        "unmix", SAMPLE, f"--samples {write()} --classes class --method fcls --window {top}:,: -o o"
    )
    np.testing.assert_allclose(
        read_spectra("o"), np.transpose([CUBE[p] for p in PURE_PIXELS]), rtol=1e-6
    )
    assert [material["name"] for material in read_run("o")["materials"]] == NAMES


def test_a_polygon_gives_the_pixels_that_it_holds_also_across_tiles(hsu):
    path = write_geojson([square(22, 23, 5), square(58, 70, 9)], [{"name": "a"}, {"name": "b"}])
    unmix_in_tiles(SAMPLE, "out", samples=path, materials=None, method="fcls")
    expected = [CUBE[22:27, 23:28].mean(axis=(0, 1)), CUBE[58:, 70:].mean(axis=(0, 1))]
    np.testing.assert_allclose(read_spectra("out").T, expected, rtol=1e-5)


def test_a_tall_polygon_is_sampled_across_its_width():
    ramp = np.ones((100, 30, 3)) + np.arange(30)[:, None] * [1, 0, 0]
    ramp[..., 1] += np.arange(100)[:, None]
    ramp[0, 0, 2] = 9
    features = [
        {"properties": {"name": name}, "geometry": shape.__geo_interface__}
        for name, shape in (("tall", shapely.box(10, 0, 30, 100)), ("dot", shapely.Point(0, 0)))
    ]
    crs = {"properties": {"name": "pixels"}}
    places = {"type": "FeatureCollection", "crs": crs, "features": features}
    spectrum = hsu_cli.unmix(ramp, samples=places, method="fcls").endmembers[:, 0]
    np.testing.assert_allclose(spectrum, ramp[:, 10:].mean(axis=(0, 1)), atol=1.5)


@pytest.mark.parametrize(("shift", "used"), [(0, "the map coordinates"), (1e5, "row and col")])
def test_coordinates_that_disagree_with_rows_and_columns_are_warned_of(hsu, shift, used):
    rows = [
        (*np.add(map_xy(*p), shift), *(p if shift else (p[0] + 1, p[1] + 1))) for p in PURE_PIXELS
    ]
    write_table(table_text(["x", "y", "row", "col", "class"], rows))
    assert f"Used {used}" in hsu("unmix", SAMPLE, "--samples p.csv --method fcls -o o").err
    np.testing.assert_allclose(
        read_spectra("o"), np.transpose([CUBE[p] for p in PURE_PIXELS]), rtol=1e-6
    )
    assert "georeference" in read_run("o")["warning_codes"]


def test_envi_regions_count_from_one(hsu):
    head = "".join(f"; ROI name: {name}\n; ROI npts: 1\n" for name in NAMES)
    rows = "".join(f"  1 {col + 1} {row + 1} 0.25\n\n" for row, col in PURE_PIXELS)
    write_table(f"; ENVI Output of ROIs (5.6)\n{head};  ID  X  Y  B1\n{rows}")
    hsu("unmix", SAMPLE, "--samples p.csv --method fcls -o o")
    np.testing.assert_allclose(
        read_spectra("o"), np.transpose([CUBE[p] for p in PURE_PIXELS]), rtol=1e-6
    )
    assert [material["name"] for material in read_run("o")["materials"]] == NAMES


def test_the_sample_places_map_the_scene_and_a_larger_r_finds_the_rest(hsu):
    lines = SAMPLE.with_name("samples.csv").read_text().splitlines(keepends=True)
    write_table("".join(lines[:9]) + "1,1,soil\n")
    messages = hsu("unmix", SAMPLE, "--samples p.csv --classes class -r 4 -o out").err
    assert all(fact in messages for fact in ("1 place", "p.csv", "number 9"))
    hsu("evaluate out --max abundance_rmse=0.02 --max missing_materials=0 --truth", TRUTH)
    hsu("rerun out -o again")
    np.testing.assert_array_equal(read_maps("again"), read_maps("out"))
    write_table("".join(lines))
    assert "p.csv has changed" in hsu("rerun out -o third", status=2).err


def test_shared_scenes_pool_the_places_that_each_holds(hsu):
    write_geotiff("a.tif", CUBE[:30], **GRID)
    shifted = GRID["transform"] @ rasterio.Affine.translation(0, 30)
    write_geotiff("b.tif", CUBE[30:], crs=GRID["crs"], transform=shifted)
    options = "--classes class --method mesma --samples", SAMPLE.with_name("samples.csv")
    hsu("unmix a.tif b.tif --shared-endmembers -o out", *options)
    hsu("unmix", SAMPLE, "-o whole", *options)
    for name, rows in (("a", slice(30)), ("b", slice(30, 60))):
        part, whole = (hsu_cli.load_result(folder) for folder in (f"out/{name}", "whole"))
        order = [part.names.index(material) for material in whole.names]
        np.testing.assert_allclose(part.abundances[..., order], whole.abundances[rows], atol=1e-4)


@pytest.mark.parametrize(
    ("write", "cause"),
    [
        (lambda: write_table(table_text(["x", "y", "class"], DEGREES)), "in EPSG:32633"),
        (
            lambda: write_table(table_text(["row", "col", "class"], [*PURE_PIXELS[:3], (60, 0)])),
            "'concrete'",
        ),
        (lambda: write_table(table_text(["a", "b", "class"], PURE_PIXELS)), "x and y"),
        (lambda: write_table(table_text(["row", "col", "kind"], PURE_PIXELS)), "Choose from kind"),
        (lambda: write_table("row,col,class\n1,,a\n2,2,b\n"), "line 2: ''"),
        (lambda: write_table("row,col,class\n1,1,a\n2,2,a\n"), "only one class"),
        (lambda: write_table('{"type": "FeatureCollection", "features": [1'), "damaged"),
        (lambda: write_table("row,col,class\n#REF!,1,a\n2,2,b\n"), "line 2: '#REF!'"),
        (lambda: write_table("row,col,class\n1,1,Soil\n2,2,soil\n"), "only one class"),
        (lambda: "none.csv", "does not exist"),
        (
            lambda: Path(write_vector("p.shp", POINTS, NAMES)[:-3] + "dbf").unlink() or "p.shp",
            ".dbf",
        ),
        (lambda: Path(write_table("<OGRVRTDataSource/>")).rename("p.kml"), "Export it"),
        (lambda: write_table("; ENVI Output of ROIs\n; ROI name: a\n; ROI npts: 2\n"), "Shapefile"),
    ],
)
def test_mistakes_are_named(hsu, write, cause):
    assert cause in hsu("unmix", SAMPLE, f"--samples {write()} --classes class -o o", status=2).err


def test_a_stated_crs_is_a_code_and_needs_a_grid(hsu):
    content = json.loads(Path(write_geojson(POINTS, CLASS_ROWS, GRID["crs"])).read_text())
    options = "--samples p.json --method fcls -o out --overwrite"
    Path("p.json").write_text(json.dumps(content | {"crs": UTM}))
    assert "degrees" not in hsu("unmix", SAMPLE, options).err
    assert "has no grid" in hsu("unmix", write_envi("s.hdr", CUBE), options, status=2).err
    Path("p.json").write_text(json.dumps(content | {"crs": {"properties": {"name": "s.hdr"}}}))
    assert "EPSG code" in hsu("unmix", SAMPLE, options, status=2).err


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(kind=st.integers(0, 2), start=st.floats(0, 1), junk=st.binary(max_size=6), cut=st.booleans())
def test_garbled_places_are_read_or_refused(hsu, kind, start, junk, cut):
    Path("p.gpkg").unlink(missing_ok=True)
    shapes = [square(*place, 2) for place in PURE_PIXELS]
    writers = (
        lambda: write_table(table_text(["row", "col", "class"], PURE_PIXELS)),
        lambda: write_geojson(shapes, CLASS_ROWS),
        lambda: write_geopackage(shapes, NAMES),
    )
    path = Path(writers[kind]())
    content = path.read_bytes()
    at = len(content) - int(start * min(len(content), 900))
    path.write_bytes(content[:at] + junk + (b"" if cut else content[at + len(junk) :]))
    with suppress(hsu_cli.HsuError):
        result = hsu_cli.unmix(SAMPLE, samples=path, classes="class", method="mesma")
        assert np.isfinite(result.abundances).all()
