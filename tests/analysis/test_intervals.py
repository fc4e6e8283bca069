"""The intervals that `hsu evaluate` gives against plots and labelled places."""

import csv
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import hsu_cli
from hsu_cli.analysis.evaluate.intervals import accuracy_interval, error_intervals
from tests.support.paths import TRUTH
from tests.support.places import MAPS, NAMES, square, write_geojson, write_table

SAMPLES = 1000
PLOTS = 60
ERRORS = {
    "normal": lambda rng, size: rng.normal(0.03, 0.1, size),
    "heavy tails": lambda rng, size: rng.laplace(0, 0.1, size),
    "often absent": lambda rng, size: rng.normal(-0.05, 0.15, size) * (rng.random(size) < 0.4),
}


def ends(figures, name):
    return float(figures[f"{name}_low"]), float(figures[f"{name}_high"])


def coverage(intervals, name, truth):
    low, high = np.transpose([ends(figures, name) for figures in intervals])
    return np.mean((low <= truth) & (truth <= high))


def read_rows(path):
    return list(csv.DictReader(Path(path).read_text(encoding="utf-8-sig").splitlines()))


@pytest.mark.parametrize("kind", ERRORS)
def test_errors_are_covered_although_a_plots_materials_err_together(kind):
    rng = np.random.default_rng(0)
    errors = ERRORS[kind](rng, (SAMPLES, 1, PLOTS)) * np.array([[1], [0.8], [-0.3]])
    intervals = [error_intervals(sample) for sample in errors]
    assert 0.92 <= coverage(intervals, "abundance_bias", errors.mean()) <= 0.98
    assert 0.92 <= coverage(intervals, "abundance_rmse", np.sqrt(np.mean(errors**2))) <= 0.98


@pytest.mark.parametrize(("accuracy", "largest"), [(0.6, 1), (0.95, 1), (0.8, 200)])
def test_accuracy_is_covered_although_a_polygons_pixels_err_together(accuracy, largest):
    rng = np.random.default_rng(0)
    sizes = rng.integers(1, largest + 1, (SAMPLES, PLOTS))
    hits = np.sum(sizes * (rng.random(sizes.shape) < accuracy), axis=1)
    intervals = [accuracy_interval("share", *sample) for sample in zip(hits, sizes, strict=True)]
    assert 0.92 <= coverage(intervals, "share", accuracy) <= 0.98


def test_plots_give_their_number_and_intervals_in_every_form(hsu):
    rng = np.random.default_rng(0)
    rows, cols = rng.integers(0, 60, (2, 30))
    known = rng.random(30).round(2)
    lines = [f"{row},{col},{share}\n" for row, col, share in zip(rows, cols, known, strict=True)]
    write_table("".join(["row,col,water\n", *lines, "900,900,0.5\n"]))
    printed = hsu("evaluate", TRUTH, "--truth p.csv -o e.csv").out
    figures = vars(hsu_cli.evaluate(TRUTH, "p.csv"))
    bias = stats.ttest_1samp(MAPS[rows, cols, 2] - known, 0).confidence_interval()
    table = read_rows("e.csv")
    for form in (figures, *figures["materials"], *table):
        assert ends(form, "abundance_bias") == pytest.approx(bias, abs=1e-5)
        low, high = ends(form, "abundance_rmse")
        assert low < figures["abundance_rmse"] < high
    assert (figures["plots"], table[-1]["plots"]) == (30, "30")
    assert "30 plots" in printed
    assert f"{bias.low:.4f} to {bias.high:.4f}" in printed

    write_table("".join(["row,col,water\n", *lines[:3]]))
    run = hsu("evaluate", TRUTH, "--truth p.csv --json")
    assert (run.json["plots"], run.json["abundance_rmse_high"]) == (3, None)
    assert "10 plots" in run.err


def test_labelled_points_give_wilsons_intervals(hsu):
    rows, cols = np.random.default_rng(0).integers(0, 60, (2, 80))
    mapped = MAPS[rows, cols].argmax(axis=1)
    labels = np.where(np.arange(80) < 12, 0, mapped)
    lines = [f"{row},{col},{NAMES[n]}\n" for row, col, n in zip(rows, cols, labels, strict=True)]
    write_table("".join(["row,col,class\n", *lines]))
    figures = hsu("evaluate", TRUTH, "--truth p.csv --classes class --json").json
    printed = hsu("evaluate", TRUTH, "--truth p.csv --classes class -o e.csv").out

    def wilson(is_right):
        test = stats.binomtest(int(is_right.sum()), len(is_right))
        return pytest.approx(test.proportion_ci(method="wilson"), abs=1e-5)

    *class_rows, total = read_rows("e.csv")
    for form in (figures, total):
        assert ends(form, "overall_accuracy") == wilson(labels == mapped)
    for form in (*figures["materials"], *class_rows):
        index = NAMES.index(form["truth"])
        assert ends(form, "producers_accuracy") == wilson(mapped[labels == index] == index)
        assert ends(form, "users_accuracy") == wilson(labels[mapped == index] == index)
    assert figures["plots"] == 80
    assert f"{figures['overall_accuracy_low']:.4f} to" in printed


def test_a_polygon_is_one_observation_and_a_whole_map_is_no_sample(hsu):
    path = write_geojson([square(0, 0, 20), square(30, 30, 20)], [{"class": "soil"}] * 2)
    evaluation = hsu_cli.evaluate(TRUTH, path, classes="class")
    assert (evaluation.plots, evaluation.pixels) == (2, 800)
    assert evaluation.overall_accuracy_high - evaluation.overall_accuracy_low > 0.6
    evaluation = hsu_cli.evaluate(TRUTH, TRUTH)
    assert (evaluation.plots, evaluation.abundance_rmse_low) == (None, None)
