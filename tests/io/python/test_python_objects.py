"""DataArrays, DataFrames, arrays and lists wherever the command takes a file."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from matplotlib import pyplot
from rasterio.crs import CRS

import hsu_cli
from tests.support.files import open_maps, write_envi
from tests.support.paths import SAMPLE
from tests.support.small_scenes import small_scene

CUBE, SPECTRA, MAPS = small_scene()
NAMES = ["soil", "water", "grass"]
CENTRES = np.linspace(400.0, 975, 24)
X = 500_015.0 + 30 * np.arange(19)
Y = 5_299_985.0 - 30 * np.arange(14)
GRID = (30, 0, 500_000, 0, -30, 5_300_000)
MAPPING = {"spatial_ref": ((), 0, {"crs_wkt": CRS.from_epsg(32633).to_wkt()})}
ARRAY = xr.DataArray(
    CUBE, {"y": Y, "x": X, "wavelength": CENTRES, **MAPPING}, ("y", "x", "wavelength")
)
PURE = [tuple(np.unravel_index(MAPS[..., n].argmax(), MAPS.shape[:2])) for n in range(3)]
FRAME = pd.DataFrame(SPECTRA, CENTRES, NAMES)


@pytest.mark.parametrize(
    "array",
    [
        ARRAY,
        ARRAY.transpose("wavelength", "y", "x"),
        ARRAY.transpose("x", "wavelength", "y").expand_dims("time"),
        ARRAY.assign_coords(band=("wavelength", range(24))).swap_dims(wavelength="band").T,
        ARRAY.assign_coords(wavelength=CENTRES / 1000).rename(wavelength="band"),
        ARRAY.drop_vars("spatial_ref").assign_attrs(crs="EPSG:32633"),
    ],
)
def test_a_dataarray_is_read_by_its_dimensions(hsu, array):
    result = hsu_cli.unmix(array, 3)
    np.testing.assert_array_equal(result.abundances, hsu_cli.unmix(CUBE, 3).abundances)
    np.testing.assert_allclose(result.spectra.bands.wavelengths, CENTRES)
    hsu_cli.save_result(result, "out")
    with open_maps("out") as maps:
        assert (maps.crs.to_epsg(), maps.transform[:6]) == (32633, GRID)
    for dataset in (result.to_xarray(), hsu_cli.load_result("out").to_xarray()):
        np.testing.assert_array_equal(
            dataset.abundances.sel(x=X[3], y=Y[5]), result.abundances[5, 3]
        )
        np.testing.assert_array_equal(dataset.residual, result.residual)
        np.testing.assert_allclose(dataset.wavelength, CENTRES)
        assert list(dataset.endmembers.material) == list(result.names)
        assert "32633" in str(dataset.attrs.get("crs") or dataset.spatial_ref.attrs)


def test_a_dataarrays_coordinates_come_back_through_a_window_and_an_edit():
    array = ARRAY[::-1].drop_vars("spatial_ref").assign_coords(x=X**2).rename(x="u", y="v")
    first = hsu_cli.unmix(array, endmembers=FRAME, window="2:9,4:", drop_bands=[1])
    dataset = hsu_cli.edit(first, rename={"soil": "bare"}).to_xarray()
    truth = xr.DataArray(MAPS[::-1, :, 0], {"v": array.v, "u": array.u})
    error = dataset.abundances.sel(material="bare") - truth
    assert error.shape == (7, 15)
    assert abs(error).max() < 0.02
    np.testing.assert_array_equal(dataset.wavelength, CENTRES[1:])
    assert hsu_cli.unmix(CUBE[..., 1:], endmembers=dataset.endmembers).names[0] == "bare"


@pytest.mark.parametrize(
    ("array", "cause"),
    [(xr.DataArray(CUBE, dims=list("abc")), "band_axis"), (ARRAY.expand_dims(time=2), "one image")],
)
def test_dimensions_that_do_not_tell_are_refused(array, cause):
    with pytest.raises(hsu_cli.HsuError, match=cause):
        hsu_cli.unmix(array, 3)


def test_xarray_and_pandas_are_not_imported_for_those_who_do_not_use_them():
    code = f"import sys, hsu_cli; hsu_cli.unmix({str(SAMPLE)!r}, 2); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert {"numpy", "xarray", "pandas", "matplotlib"} & set(loaded.split()) == {"numpy"}


@pytest.mark.parametrize("method", ["gradpapa-lr", "gradpapa-nn", "fcls", "bundles"])
@pytest.mark.parametrize("count", [1, 2, 5, 200])
def test_rows_of_spectra_are_unmixed_with_given_spectra(method, count):
    chosen = np.random.default_rng(0).permutation(14 * 19)[:count]
    rows = CUBE.reshape(-1, 24)[chosen]
    truth = MAPS.reshape(-1, 3)[chosen]
    result = hsu_cli.unmix(rows, endmembers=SPECTRA, method=method)
    assert (result.abundances.shape, result.residual.shape) == ((count, 3), (count,))
    lacks_uncertainty = method == "bundles" and "uncertainty" not in result.layers
    assert result.record["warning_codes"] == (["few-spectra"] if lacks_uncertainty else [])
    np.testing.assert_allclose(
        result.abundances, truth, atol=0.06 if method == "bundles" else 0.015
    )


def test_rows_are_no_neighbours_and_stay_rows(hsu):
    rows = CUBE.reshape(-1, 24)
    order = np.random.default_rng(0).permutation(14 * 19)
    first = hsu_cli.unmix(rows, 3)
    assert hsu_cli.evaluate(first, MAPS.reshape(-1, 3)).abundance_rmse < 0.02
    for model in (first, hsu_cli.unmix(CUBE, 3, tv=0.01)):
        shuffled = hsu_cli.apply(model, rows[order]).abundances
        np.testing.assert_allclose(
            shuffled, hsu_cli.apply(model, rows).abundances[order], atol=1e-5
        )
    np.testing.assert_allclose(
        hsu_cli.apply(first, rows[7]).abundances, first.abundances[[7]], atol=1e-5
    )
    hsu_cli.save_result(hsu_cli.edit(first, merge={"x": [1, 2]}), "out")
    loaded = hsu_cli.load_result("out")
    assert loaded.layers["uncertainty"].shape == loaded.abundances.shape == (len(rows), 2)
    assert loaded.to_xarray().abundances.dims == ("material", "pixel")


@pytest.mark.parametrize(
    "spectra",
    [
        FRAME,
        FRAME.reset_index(drop=True),
        FRAME.rename_axis("wavelength").reset_index(),
        FRAME.T,
        FRAME.T.rename_axis("name").reset_index(),
        dict(zip(NAMES, SPECTRA.T.tolist(), strict=True)),
        xr.DataArray(SPECTRA.T, {"material": NAMES, "wavelength": CENTRES}),
    ],
)
def test_spectra_keep_their_names(spectra):
    result = hsu_cli.unmix(pd.DataFrame(CUBE[3], columns=CENTRES), endmembers=spectra)
    assert result.names == tuple(NAMES)
    np.testing.assert_array_equal(result.endmembers, SPECTRA)
    np.testing.assert_array_equal(result.spectra.bands.wavelengths, CENTRES)


RECORDS = [{"row": r, "col": c, "name": n} for (r, c), n in zip(PURE, NAMES, strict=True)]


@pytest.mark.parametrize(
    "places",
    [
        np.array(PURE),
        [(*pixel, name) for pixel, name in zip(PURE, NAMES, strict=True)],
        dict(zip(NAMES, PURE, strict=True)),
        RECORDS,
        pd.DataFrame(RECORDS),
        {"x": X[[c for _, c in PURE]], "y": Y[[r for r, _ in PURE]], "name": NAMES},
    ],
)
def test_places_may_be_lists_or_tables(places):
    result = hsu_cli.unmix(ARRAY, samples=places)
    np.testing.assert_array_equal(result.endmembers.T, [CUBE[pixel] for pixel in PURE])
    assert isinstance(places, np.ndarray) or result.names == tuple(NAMES)


def test_masks_references_and_places_in_arrays_are_rerun(hsu):
    rng = np.random.default_rng(0)
    white = rng.uniform(900, 1000, (19, 24))
    dark = rng.uniform(10, 20, 24)
    write_envi("counts.hdr", dark + CUBE * (white - dark))
    mask = np.add.outer(np.arange(14), np.arange(19)) != 4
    result = hsu_cli.unmix("counts.hdr", white=white, dark=dark.tolist(), mask=mask, samples=PURE)
    np.testing.assert_array_equal(np.isfinite(result.residual), mask)
    np.testing.assert_allclose(result.endmembers.T, [CUBE[pixel] for pixel in PURE], rtol=1e-5)
    hsu_cli.save_result(result, "out")
    np.testing.assert_array_equal(hsu_cli.rerun("out").abundances, result.abundances)
    transposed = xr.DataArray(mask.T, dims=("x", "y"))
    np.testing.assert_array_equal(hsu_cli.read_cube("counts.hdr", mask=transposed).valid, mask)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"mask": np.ones((3, 3))}, "14 x 19"),
        ({"mask": [["a"]]}, "a path or an array"),
        ({"white": np.ones(5)}, "5 bands"),
        ({"samples": [1, 2]}, "list of"),
        ({"samples": []}, "no features"),
        ({"endmembers": {"a": [1, 2], "b": [1]}}, "numbers"),
    ],
)
def test_objects_of_the_wrong_form_are_refused(options, cause):
    with pytest.raises(hsu_cli.HsuError, match=cause):
        hsu_cli.unmix(CUBE, 3, **options)


PLOTS = [{"row": r, "col": r, **dict(zip(NAMES, MAPS[r, r], strict=True))} for r in range(9)]


@pytest.mark.parametrize(
    "truth",
    [
        MAPS[..., ::-1],
        (100 * MAPS).tolist(),
        dict(zip(NAMES, np.moveaxis(MAPS, -1, 0), strict=True)),
        xr.DataArray(MAPS.T, {"material": NAMES}, ("material", "x", "y")),
        PLOTS,
        pd.DataFrame(PLOTS),
        SPECTRA,
        FRAME,
    ],
)
def test_a_truth_may_be_an_array_a_list_or_a_table(truth):
    result = hsu_cli.unmix(ARRAY, 3)
    scores = hsu_cli.evaluate(result, truth)
    against_maps = hsu_cli.evaluate(result, MAPS)
    assert scores.missing_materials == 0
    if scores.pixels == 14 * 19:
        assert scores.abundance_rmse == pytest.approx(against_maps.abundance_rmse, rel=1e-4)
    assert (scores.sad_degrees or 100 * scores.abundance_rmse) < 2
    if not isinstance(truth, np.ndarray | list):
        assert [material["truth"] for material in scores.materials] == NAMES


@pytest.mark.parametrize("cube", [CUBE, CUBE[3]], ids=["image", "rows"])
def test_a_result_plots_its_maps_and_spectra(cube):
    result = hsu_cli.unmix(cube, endmembers=FRAME.rename(columns={"soil": "$_x^$"}))
    figure = result.plot()
    figure.canvas.draw()
    images = [image.get_array() for axes in figure.axes for image in axes.images]
    np.testing.assert_array_equal(images, result.maps if cube.ndim == 3 else [])
    np.testing.assert_array_equal([line.get_ydata() for line in figure.axes[-1].lines], SPECTRA.T)
    pyplot.close(figure)


def test_a_method_that_was_asked_for_is_not_replaced_for_classes():
    given = {"endmembers": SAMPLE.with_name("library.csv"), "classes": "class"}
    for settings, method in (({"method": "gradpapa-lr"}, "gradpapa-lr"), ({"seed": 1}, "bundles")):
        result = hsu_cli.unmix(SAMPLE, settings=hsu_cli.Settings(**settings), **given)
        assert result.record["settings"]["method"] == method


BOX = shapely.box(500_060, 5_299_820, 500_300, 5_299_970)  # Rows 1 to 5, and columns 2 to 9.


@pytest.mark.parametrize(
    "shape",
    [BOX, shapely.MultiPolygon([BOX]), shapely.GeometryCollection([BOX]), BOX.__geo_interface__],
)
def test_a_bare_geometry_masks_as_a_feature_does(hsu, shape):
    inside = np.zeros((14, 19), bool)
    inside[1:6, 2:10] = True
    Path("area.geojson").write_text(shapely.to_geojson(shapely.geometry.shape(shape)))
    for options, kept in [
        ({"mask": shape}, inside),
        ({"mask": "area.geojson"}, inside),
        ({"exclude": shape}, ~inside),
    ]:
        result = hsu_cli.unmix(ARRAY, endmembers=SPECTRA, method="fcls", **options)
        np.testing.assert_array_equal(np.isfinite(result.residual), kept)


@pytest.mark.parametrize(
    ("index", "names"),
    [
        (["p", "q", "p"], ["p", "q", "p"]),
        (pd.Index([7, 3, 5], name="sample"), ["7", "3", "5"]),
        (pd.MultiIndex.from_tuples([("a", 1), ("a", 2), ("b", 1)]), ["a 1", "a 2", "b 1"]),
        ([7, 3, 5], []),
    ],
)
def test_a_data_frame_keeps_the_names_of_its_rows(tmp_path, index, names):
    frame = pd.DataFrame(SPECTRA.T, index, CENTRES)
    result = hsu_cli.unmix(frame, endmembers=FRAME, method="fcls")
    turned = hsu_cli.unmix(frame.T, endmembers=FRAME, method="fcls", band_axis=0)
    hsu_cli.save_result(result, tmp_path / "out")
    loaded = hsu_cli.load_result(tmp_path / "out")
    assert result.row_names == turned.row_names == loaded.row_names == names
    assert result.to_xarray().pixel.values.tolist() == (names or [0, 1, 2])
    assert hsu_cli.evaluate(loaded, np.eye(3)).abundance_rmse < 1e-4
