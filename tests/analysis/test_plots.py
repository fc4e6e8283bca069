"""Field plots and labelled places as the reference of `hsu evaluate`."""

from pathlib import Path

import numpy as np
import pytest
import rasterio

import hsu_cli
from tests.support.files import read_maps, write_geotiff
from tests.support.paths import SAMPLE, TRUTH
from tests.support.places import (
    GRID,
    MAPS,
    NAMES,
    PURE_PIXELS,
    map_xy,
    point,
    square,
    write_geojson,
    write_table,
)


@pytest.fixture
def result(hsu):
    hsu("unmix", SAMPLE, "--method fcls --window 10:,5: -o out --endmembers", TRUTH)
    return read_maps("out")


def test_plots_are_scored_by_name_in_percent(hsu, result):
    rng = np.random.default_rng(0)
    rows, cols, water = rng.integers(10, 60, 30), rng.integers(5, 72, 30), rng.integers(0, 99, 30)
    lines = [
        "{},{},{},812,{},{}\n".format(n, *map_xy(row, col), share, 100 - share)
        for n, (row, col, share) in enumerate(zip(rows, cols, water, strict=True))
    ]
    write_table("".join(["plot,x,y,height,Water,ice\n", *lines, "31,0,0,812,5,95\n"]))
    run = hsu("evaluate out --truth p.csv --json --plot s.png --max missing_materials=0", status=1)
    errors = result[rows - 10, cols - 5, 2] - water / 100
    (figures,) = run.json["materials"]
    assert (figures["match"], run.json["unmatched_truth"]) == ("water", ["ice"])
    assert (run.json["pixels"], run.json["sad_degrees"], figures["sad_degrees"]) == (30, None, None)
    assert figures["abundance_mae"] == pytest.approx(np.abs(errors).mean())
    assert figures["abundance_bias"] == pytest.approx(errors.mean())
    assert figures["abundance_r2"] == pytest.approx(1 - np.mean(errors**2) / np.var(water / 100))
    assert "1 plot outside" in run.err
    assert Path("s.png").read_bytes().startswith(b"\x89PNG")
    assert "needs spectra" in hsu("evaluate out --truth p.csv --max sad_degrees=1", status=2).err


def test_a_plot_with_an_area_is_compared_with_its_mean_and_matched_by_its_map(hsu, result):
    corners = [(12, 8), (30, 40), (50, 20), (22, 60)]
    rows = [{"cover": float(result[r - 10 : r - 7, c - 5 : c - 2, 1].mean())} for r, c in corners]
    path = write_geojson([square(*corner, 3) for corner in corners], rows)
    evaluation = hsu_cli.evaluate(hsu_cli.load_result("out"), path)
    assert evaluation.materials[0]["match"] == "soil"
    assert evaluation.abundance_mae < 1e-6


def test_a_raster_of_fractions_is_placed_by_its_grid(hsu, result):
    grid = {**GRID, "transform": GRID["transform"] @ rasterio.Affine.translation(0, 20)}
    percent = (100 * MAPS[20:40, :50, ::-1]).round().astype("u1")
    figures = hsu("evaluate out --json --truth", write_geotiff("f.tif", percent, **grid)).json
    assert [material["match"] for material in figures["materials"]] == NAMES[::-1]
    expected = np.abs(result[10:30, :45, ::-1] - percent[:, 5:] / 100).mean()
    assert (figures["pixels"], figures["abundance_mae"]) == (900, pytest.approx(expected))
    write_geotiff(
        "f.tif", percent, crs=GRID["crs"], transform=grid["transform"] @ rasterio.Affine.scale(2)
    )
    assert "another grid" in hsu("evaluate out --truth f.tif", status=2).err


def test_labelled_places_give_a_confusion_matrix(hsu, result):
    shapes = [square(20, 10, 25), point(*PURE_PIXELS[3]), point(0, 0), square(40, 40, 9)]
    labels = ["Soil", "ice", "soil", "water"]
    path = write_geojson(shapes, [{"kind": label} for label in labels])
    command = "evaluate out --classes kind --truth", path
    run = hsu(*command, "--json -o c.csv")
    dominant = read_maps("out", "dominant")[..., 0] - 1
    np.testing.assert_array_equal(dominant, result.argmax(axis=-1))
    soil, water = (
        np.bincount(part.ravel(), minlength=4)[[1, 2, 0, 3]]
        for part in (dominant[10:35, 5:30], dominant[30:39, 35:44])
    )
    assert run.json["confusion"] == {
        "truth": ["Soil", "water", "ice"],
        "result": ["soil", "water", "vegetation", "concrete"],
        "counts": [soil.tolist(), water.tolist(), [0, 0, 0, 1]],
    }
    accuracy = (soil[0] + water[1]) / (625 + 81 + 1)
    first = run.json["materials"][0]
    assert run.json["overall_accuracy"] == pytest.approx(accuracy)
    assert first["producers_accuracy"] == pytest.approx(soil[0] / 625)
    assert first["users_accuracy"] == pytest.approx(soil[0] / (soil[0] + water[0]))
    assert "1 place outside" in run.err
    assert "mapped as soil" in Path("c.csv").read_text()
    assert f"{accuracy:.4f}" in hsu(*command, f"--max overall_error={1.001 - accuracy}").out
    hsu(*command, f"--max overall_error={0.999 - accuracy}", status=1)
    assert "--classes" in hsu("evaluate out --truth", path, status=2).err


def test_labels_are_matched_with_unnamed_materials(hsu):
    hsu("unmix", SAMPLE, "-r 4 -o out")
    run = hsu("evaluate out --classes class --json --truth", SAMPLE.with_name("samples.csv"))
    assert (run.json["overall_accuracy"], run.json["pixels"]) == (1, 16)
    assert "Matched vegetation with material_" in run.err


@pytest.mark.parametrize("truth", ["out", "out/abundances.hdr"])
def test_a_result_against_itself_has_no_error(hsu, result, truth):
    names = "abundance_rmse_unit_norm", "abundance_rmse", "mse_abundances"
    hsu("evaluate out --truth", truth, *(f"--max {name}=0" for name in names))
