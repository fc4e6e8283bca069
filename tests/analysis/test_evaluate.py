import json
from itertools import permutations
from pathlib import Path

import numpy as np
import pytest

from tests.support.files import read_csv, write_reference
from tests.support.small_scenes import small_scene


def unit(columns):
    return columns / np.linalg.norm(columns, axis=0)


def paper_mse(truth, estimate):
    orders = permutations(range(truth.shape[1]))
    return min(((unit(truth) - unit(estimate)[:, p]) ** 2).sum(0).mean() for p in orders)


@pytest.fixture
def pair(hsu):
    _, spectra, maps = small_scene()
    rng = np.random.default_rng(0)
    endmembers = spectra * [1, 2, 0.5] + rng.normal(0, 0.01, spectra.shape)
    fractions = np.abs(maps + rng.normal(0, 0.03, maps.shape))
    fractions[:7] /= fractions[:7].sum(-1, keepdims=True)
    write_reference("truth", spectra, maps, ["a", "b", "c"])
    write_reference("result", endmembers[:, [2, 0, 1]], fractions[..., [2, 0, 1]], ["z", "x", "y"])
    return spectra, maps.reshape(-1, 3), endmembers, fractions.reshape(-1, 3)


def test_every_figure_against_its_definition(hsu, pair):
    spectra, maps, endmembers, fractions = pair
    rescaled = fractions * np.linalg.norm(endmembers, axis=0)
    rescaled /= rescaled.sum(1, keepdims=True)
    singular_values = np.linalg.svd(fractions.T.reshape(3, 14, 19), compute_uv=False)
    expected = {
        "mse_endmembers": paper_mse(spectra, endmembers),
        "mse_abundances": paper_mse(maps, fractions),
        "sad_degrees": np.degrees(np.arccos((unit(spectra) * unit(endmembers)).sum(0))).mean(),
        "abundance_rmse": np.sqrt(((maps - fractions) ** 2).mean()),
        "abundance_rmse_unit_norm": np.sqrt(((maps - rescaled) ** 2).mean()),
        "abundance_mae": np.abs(fractions - maps).mean(),
        "abundance_bias": (fractions - maps).mean(),
        "abundance_r2": 1 - ((fractions - maps) ** 2).mean() / maps.var(axis=0).mean(),
        "sum_to_one_percent": 50,
        "low_rank_percent": 100 * (singular_values[:, :4].sum(1) / singular_values.sum(1)).mean(),
    }
    figures = hsu("evaluate result --truth truth --rank 4 --json").json
    assert {name: figures[name] for name in expected} == pytest.approx(expected, rel=1e-5)
    assert [m["truth"] + m["match"] for m in figures["materials"]] == ["ax", "by", "cz"]
    per_material = [[m["abundance_bias"], m["abundance_r2"]] for m in figures["materials"]]
    errors = fractions - maps
    wanted = np.transpose([errors.mean(0), 1 - (errors**2).mean(0) / maps.var(0)])
    np.testing.assert_allclose(per_material, wanted, atol=1e-6)


def test_a_constant_reference_has_no_r_squared(hsu):
    _, spectra, maps = small_scene()
    write_reference("result", spectra, maps)
    write_reference("truth", spectra, np.full_like(maps, 1 / 3))
    assert hsu("evaluate result --truth truth --json").json["abundance_r2"] is None


def test_the_gate_fails_with_status_1_and_still_reports(hsu, pair):
    hsu("evaluate result --truth truth --max sad_degrees=5")
    run = hsu("evaluate result --truth truth --max sad_degrees=0.1 -o report.json", status=1)
    assert "sad_degrees" in run.err
    assert json.loads(Path("report.json").read_text())["sad_degrees"] > 0.1


@pytest.mark.parametrize("limit", ["sad=1", "sad_degrees", "sad_degrees=nan"])
def test_a_gate_that_could_not_fail_is_refused(hsu, pair, limit):
    assert "--max" in hsu(f"evaluate result --truth truth --max {limit}", status=2).err


def test_a_gate_on_absent_maps_is_refused(hsu, pair):
    run = hsu("evaluate result --truth truth/endmembers.csv --max abundance_rmse=1", status=2)
    assert "needs abundance maps" in run.err


def test_the_csv_report(hsu, pair):
    hsu("evaluate result --truth truth -o report.csv")
    assert [row[0] for row in read_csv("report.csv")] == ["truth", "a", "b", "c", "all"]
    assert read_csv("report.csv")[0][7:10] == [
        "sum_to_one_percent",
        "low_rank_percent",
        "abundance_mae",
    ]
    assert "--overwrite" in hsu("evaluate result --truth truth -o report.csv", status=2).err
    run = hsu("evaluate result --truth truth -o truth/endmembers.csv --overwrite", status=2)
    assert "is an input" in run.err


@pytest.mark.parametrize(
    ("shape", "cause"),
    [((19, 14, 24), "19 x 14"), ((14, 19, 20), "20 bands"), ((14, 19, 30), "30 bands")],
)
def test_a_truth_of_another_shape_is_refused(hsu, pair, shape, cause):
    write_reference("other", *small_scene(*shape)[1:])
    assert cause in hsu("evaluate result --truth other -o report.csv", status=2).err
    assert not Path("report.csv").exists()


def test_masked_pixels_and_another_number_of_materials(hsu):
    _, spectra, maps = small_scene()
    write_reference("truth", spectra, maps)
    maps[:3] = np.nan
    write_reference("result", spectra[:, 1:], maps[..., 1:])
    figures = hsu("evaluate result --truth truth --json").json
    assert (figures["pixels"], figures["unmatched_truth"]) == (11 * 19, ["m0"])
    assert figures["abundance_rmse"] == figures["sad_degrees"] == 0
    run = hsu("evaluate result --truth truth --max missing_materials=0", status=1)
    assert "matches m0" in run.err
    hsu("evaluate truth --truth result --max missing_materials=0 --max abundance_mae=0")
