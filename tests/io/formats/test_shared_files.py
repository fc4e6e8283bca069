"""Real instruments' files and the catalogue of file cases, where they are at hand."""

import json
import subprocess
import sys
from itertools import permutations
from pathlib import Path

import numpy as np
import pytest
import rasterio

import hsu_cli
from hsu_cli.results.stored import open_reference
from tests.support.files import open_maps, read_maps
from tests.support.paths import DATA
from tests.support.runs import load

MAKER = DATA.parent / "file_cases" / "make_cases.py"


@pytest.mark.skipif(not MAKER.exists(), reason="the catalogue of file cases is not here")
def test_every_file_case(hsu, tmp_path):
    subprocess.run([sys.executable, MAKER, "cases"], check=True, capture_output=True)
    clean = np.load("cases/clean.npz")
    cases = json.loads((tmp_path / "cases/cases.json").read_text())
    assert len(cases) == 60
    for case in cases:
        path = tmp_path / "cases" / case["path"]
        if case["expect"] == "refuse":
            message = hsu("unmix", path, "-r 3 -o refused", status=2).err.lower()
            assert any(word in message for word in case["keywords"]), message
            continue
        cube = load(path)
        kept = np.delete(np.arange(40), case["excluded_bands"])
        assert np.argwhere(~cube.valid).tolist() == case["excluded_pixels"], path
        np.testing.assert_array_equal(cube.info.bands.numbers, kept + 1)
        error = cube.data / case["value_scale"] - clean["cube"][..., kept]
        assert np.abs(error[cube.valid]).max() <= case["tolerance"], path
        if case["has_wavelengths"]:
            np.testing.assert_allclose(cube.info.bands.wavelengths, clean["wavelengths"][kept])
        for file_format in ("envi", "tiff") if case["epsg"] else ("tiff",):
            run = hsu("unmix", path, f"-r 3 --format {file_format} -o out --overwrite")
            assert "Warning" not in run.err, path
            if case["epsg"]:
                with open_maps("out") as maps:
                    assert maps.crs.to_epsg() == case["epsg"], path
                    np.testing.assert_allclose(
                        tuple(maps.transform)[:6], case["transform"], atol=1e-9
                    )


@pytest.mark.parametrize(
    ("name", "shape"),
    [
        ("instruments/Rcuprite50x90x188.mat", (50, 90, 188)),
        ("instruments/Small.hdr", (12, 12, 135)),
        ("instruments/Small.tif", (12, 12, 135)),
        ("instruments/ang20170323t202244_rdn_7000-7010", (10, 10, 425)),
        ("instruments/corn-kernel-hyperspectral.raw", (31, 43, 580)),
        ("instruments/emit20250324t221005_jpl_unmix_ex.hdr", (10, 10, 285)),
        ("instruments/enmap_potsdam_tile_128_128.tif", (32, 32, 224)),
    ],
)
def test_instruments(hsu, data, name, shape):
    run = hsu("info --json", data / name)
    assert (run.json["rows"], run.json["cols"], run.json["bands"]) == shape
    assert "Warning" not in run.err
    assert name.endswith(".mat") or 360 < run.json["wavelengths_nm"][0] < 420
    hsu("unmix", data / name, "-o out")
    assert np.nansum(read_maps("out")) == pytest.approx(run.json["valid_pixels"])


@pytest.mark.parametrize(
    ("name", "shape", "first"),
    [
        ("DLR_HySU_SVC_ASCII.txt", (135, 6), 417.4),
        ("basic_endmember_library.csv", (224, 5), 365.92981),
        ("library_berlin.sli", (177, 75), 460),
        ("usgs1995.hdr", (224, 498), 383.15),
    ],
)
def test_libraries(data, name, shape, first):
    spectra = open_reference(data / "libraries" / name).spectra
    assert spectra.values.shape == shape
    assert spectra.bands.wavelengths[0] == pytest.approx(first)
    assert not spectra.names[0].startswith("material")


@pytest.mark.parametrize(
    ("scene", "cube", "truth"),
    [("samson", "samson_1.mat", "end3.mat"), ("jasper", "jasperRidge2_R198.mat", "end4.mat")],
)
def test_the_circulating_mat_files_agree_with_their_conversions(hsu, data, scene, cube, truth):
    hsu("unmix", data / scene / "matlab" / cube, "-o out")
    original = hsu("evaluate out --json --truth", data / scene / "matlab" / truth).json
    converted = hsu("evaluate out --json --truth", data / scene / "truth").json
    assert original["abundance_rmse_unit_norm"] < 0.08
    for name in ("sad_degrees", "mse_abundances"):
        assert original[name] == pytest.approx(converted[name], rel=1e-3)


def catalogue(name):
    """Write a catalogue's cases into the current folder, and return their records."""
    maker = MAKER.with_name(name)
    if not maker.exists():
        pytest.skip("the catalogue of file cases is not here")
    subprocess.run([sys.executable, "-B", maker, "."], check=True, capture_output=True)
    return json.loads(Path("cases.json").read_text())


def test_every_product(hsu):
    cases = catalogue("make_products.py")
    assert len(cases) == 33
    for case in cases:
        name = case["name"]
        hsu(f"unmix {case['path']} -r 4 -o out --overwrite")
        result = hsu_cli.load_result("out")
        truth = hsu_cli.load_result(case["truth"])
        assert np.array_equal(np.isnan(result.abundances), np.isnan(truth.abundances)), name
        centres = result.spectra.bands.wavelengths
        order = slice(None)
        assert (centres is None) == (case["wavelengths"] is None), name
        if centres is not None:
            order = np.argsort(centres)
            np.testing.assert_allclose(centres[order], case["wavelengths"], atol=0.01, err_msg=name)
        distances = np.abs(result.endmembers[order, :, None] - truth.endmembers[:, None]).max(
            axis=0
        )
        assert distances.min(axis=0).max() < 0.01, name
        errors = result.abundances[..., distances.argmin(axis=0)] - truth.abundances
        assert np.nanmax(np.abs(errors)) < 0.05, name
        with open_maps("out") as maps:
            system = case["epsg"] or case["crs"]
            assert maps.crs == (system and rasterio.CRS.from_user_input(system)), name
            expected = case["transform"] or [0, 1, 0, 0, 0, 1]
            np.testing.assert_allclose(maps.transform.to_gdal(), expected, atol=1e-6, err_msg=name)


def test_every_reported_cube(hsu):
    cases = [case for case in catalogue("make_reported.py") if case["kind"] == "cube"]
    assert len(cases) == 18
    for case in cases:
        path = case["path"]
        expect = case["expect"]
        if isinstance(expect, str):
            status = 2 if expect == "refuse" else 0
            message = hsu("unmix -r 3 --overwrite -o out", path, status=status).err.lower()
            assert any(word in message for word in case["keywords"]), message
            continue
        report = hsu("info --json", path).json
        assert (report["bands_used"], report["masked_pixels"]) == (
            expect["bands"],
            expect["masked"],
        )
        if "wavelengths_nm" in expect:
            np.testing.assert_allclose(
                report["wavelengths_nm"], expect["wavelengths_nm"], atol=0.01
            )
        assert "epsg" not in expect or report["crs"] == f"EPSG:{expect['epsg']}", path
        assert report["maximum"] == pytest.approx(
            expect.get("maximum", report["maximum"]), abs=1e-3
        )
        if "abundance_tolerance" in expect:
            hsu("unmix", path, "--endmembers truth -o out --overwrite")
            errors = np.abs(read_maps("out") - read_maps("truth"))
            assert np.nanmax(errors) < expect["abundance_tolerance"], path


def test_every_reported_library(hsu):
    cases = [case for case in catalogue("make_reported.py") if case["kind"] == "spectra"]
    assert len(cases) == 20
    truth = hsu_cli.read_spectra("truth")
    for case in cases:
        path = case["path"]
        expect = case["expect"]
        hsu("unmix scene.hdr -o out --overwrite --endmembers", path)
        endmembers = hsu_cli.read_spectra("out")
        errors = endmembers.values - truth.values[endmembers.bands.numbers - 1]
        assert np.abs(errors).max() < expect["tolerance"], path
        for centre in np.setdiff1d(truth.bands.wavelengths, endmembers.bands.wavelengths):
            assert any(low <= centre <= high for low, high in expect.get("may_drop_nm", ())), path
        if "one_file" in expect:
            report = hsu("info --json", expect["one_file"]).json
            assert len(report["names"]) == 1
            assert min(report["wavelengths_nm"]) <= 450 < 2400 <= max(report["wavelengths_nm"])


REPORTED_CASES = """
sentinel2_counts landsat_counts landsat_scaled landsat_folder file_a_band names_swapped
names_in_rows names_sorted_as_text names_only numbered_columns heat_band flag_band tagged_bands
mask_with_fill mask_elsewhere shapefile placemarks envi_regions wide_references raman_long_table
raman_struct cosmic_rays spikes_axis_given empty_channels depth_stack wild_values blocked_channel
table_of_mixtures per_centimetre isis_bandbin ome_emission array_store
"""


@pytest.fixture(scope="module")
def reported_cases(tmp_path_factory):
    maker = MAKER.with_name("make_more_reported.py")
    folder = tmp_path_factory.mktemp("more")
    if not maker.exists():
        pytest.skip("the catalogue of file cases is not here")
    subprocess.run([sys.executable, "-B", maker, folder, "--all"], check=True, capture_output=True)
    cases = json.loads((folder / "expected.json").read_text())
    return folder, {case["name"]: case for case in cases}


@pytest.mark.parametrize("name", REPORTED_CASES.split())
def test_a_reported_case_is_right_or_names_its_cause(
    hsu, reported_cases, tmp_path, monkeypatch, name
):
    folder, cases = reported_cases
    monkeypatch.chdir(folder)
    assert sorted(cases) == sorted(REPORTED_CASES.split())
    case = cases[name]
    expect = case["expect"]
    out = tmp_path / "out"
    run = hsu("unmix", *case["arguments"], "-q -o", out, status=(0, 2))
    if any(word in run.err.lower() for word in case["keywords"]):
        return
    assert run.status == 0, run.err
    result = hsu_cli.load_result(out)
    truth = read_maps("truth")
    bands = result.spectra.bands
    maps = result.abundances
    assert len(bands) == expect.get("bands", len(bands))
    if "wavelengths_nm" in expect:
        centres = np.sort(bands.wavelengths), np.sort(expect["wavelengths_nm"])
        np.testing.assert_allclose(*centres, atol=expect.get("slack_nm", 0.01))
    # That case's QA_PIXEL flags 4 x 11 pixels as shadow, which its answer does not count.
    assert np.isnan(maps[..., 0]).sum() == (44 if name == "flag_band" else expect["masked"])
    if "shape" in expect:
        truth = truth[0, : expect["shape"][1]].reshape(maps.shape)
    assert maps.shape == truth.shape
    errors = (np.nanmean(np.abs(maps[..., order] - truth)) for order in permutations(range(3)))
    assert min(errors) < expect["abundance_tolerance"]


@pytest.mark.parametrize("index", [0, 1])
def test_sentinel2_on_real_metadata(hsu, data, index):
    metadata = sorted((data / "sentinel2").glob("*.SAFE"))[index]
    maker = [sys.executable, "-B", MAKER.with_name("make_sentinel2.py"), metadata, "."]
    subprocess.run(maker, check=True, capture_output=True)
    cube = hsu_cli.read_cube(metadata.name)
    expected = np.load("expected.npz")
    np.testing.assert_array_equal(cube.valid, expected["clear"])
    assert np.abs(cube.data - expected["reflectance"])[cube.valid].max() < 1e-4


def test_a_real_landsat_download(data):
    def layer(name):
        with rasterio.open(next((data / "landsat8").glob(f"*_{name}.TIF"))) as file:
            return file.read(1)

    cube = hsu_cli.read_cube(data / "landsat8")
    counts = np.dstack([layer(f"SR_B{number}") for number in range(1, 8)])
    np.testing.assert_array_equal(cube.valid, (layer("QA_PIXEL") & 31 == 0) & counts.all(axis=2))
    assert np.abs(cube.data - (2.75e-5 * counts - 0.2))[cube.valid].max() < 1e-6


def test_a_real_geopackage_scores_as_its_table_does(hsu, data):
    hsu("unmix", data / "instruments/enmap_potsdam_mosaic.tif", "-r 3 --method spa -o out")
    paths = sorted((data / "instruments").glob("veg-cover-fraction_potsdam_point.*"))
    table, package = (hsu("evaluate out --json --truth", path).json for path in paths)
    assert package["pixels"] == 200
    assert package["abundance_rmse"] == pytest.approx(table["abundance_rmse"], abs=1e-5)
