"""What the spatial model of the endmembers is for, on scenes made to need it."""

import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import label

import hsu_cli
from hsu_cli.methods.auto import em, regions
from hsu_cli.methods.auto import model as auto
from hsu_cli.numerics.metrics import spectral_angles
from tests.support import scenes
from tests.support.files import read_run, write_envi, write_reference
from tests.support.small_scenes import small_scene
from tests.support.town import LAKE, SPECTRA, WATER, town


def angles_to(truth, result):
    """Return each true spectrum's angle, in degrees, from the nearest endmember."""
    return spectral_angles(truth, result.endmembers).min(axis=1)


@given(st.integers(0, 999), st.integers(1, 30), st.integers(1, 30), st.sampled_from([0, 0.4]))
def test_regions_are_connected_and_keep_their_pixels_mean(seed, rows, cols, masked):
    rng = np.random.default_rng(seed)
    valid = rng.random((rows, cols)) >= masked
    valid[0, 0] = True
    scores = rng.integers(1, 4, (3, rows * cols)).astype(np.float32)  # With many ties.
    joined = regions.regions_within_noise(scores, valid, 3, 0.3)
    assert np.array_equal(joined.labels >= 0, valid)
    for number in range(0, len(joined.sizes), 7):
        inside = joined.labels == number
        assert (label(inside)[1], inside.sum()) == (1, joined.sizes[number])
        np.testing.assert_allclose(joined.means[:, number], scores[:, inside.ravel()].mean(1), 1e-5)


def test_uniform_fields_become_a_few_regions_that_cross_no_edge():
    fields = np.add.outer(np.arange(40) // 20, 2 * (np.arange(50) // 25))
    scores = fields.ravel() + np.random.default_rng(0).normal(0, 0.02, (1, 2000))
    joined = regions.regions_within_noise(scores.astype(np.float32), fields >= 0, 1, 0.02)
    assert len(joined.sizes) < 20
    assert len(set(zip(joined.labels.flat, fields.flat, strict=True))) == len(joined.sizes)


def test_a_dark_lake_is_found_and_stays_off_the_land(monkeypatch):
    cube, maps = town()

    def water(result):
        return result.maps[result.endmembers.sum(axis=0).argmin()]

    result = hsu_cli.unmix(cube, 3)
    assert angles_to(SPECTRA, result).max() < 3
    assert water(result)[LAKE].mean() > 0.9
    assert water(result)[maps[..., 2] == 0].mean() < 0.02
    assert result.record["warnings"] == []
    np.testing.assert_array_equal(hsu_cli.unmix(cube, 3, seed=5).endmembers, result.endmembers)
    monkeypatch.setattr(auto, "AREA_COST", 0)
    assert water(hsu_cli.unmix(cube, 3))[maps[..., 2] == 0].mean() > 0.06


@pytest.mark.parametrize("window", [":,:", "2:,10:"])
def test_a_part_that_nothing_explains_is_named_by_its_window(hsu, window):
    write_reference("known", SPECTRA[:, :2])
    write_envi("s.hdr", town()[0])
    run = hsu(f"unmix s.hdr --endmembers known --window {window} -o out --json").json
    warning = run["warnings"][run["warning_codes"].index("unexplained")]
    facts = re.search(r"(\d+)%.*--window (\d+):(\d+),(\d+):(\d+)", warning)
    assert [int(number) for number in facts.groups()] == pytest.approx([8, 5, 20, 30, 46], abs=2)


def test_the_count_has_a_range_and_the_page_shows_one_material_more(hsu):
    messages = hsu("unmix", write_envi("s.hdr", town()[0]), "-r 2 -o out", report=True).err
    added = read_run("out")["details"]["one_more"]
    assert np.corrcoef(added["spectrum"], WATER)[0, 1] > 0.9
    assert added["cover"] == pytest.approx(0.07, abs=0.02)
    assert "one material more" in Path("out/report.html").read_text()
    assert "Theorem" not in messages
    count = hsu("estimate-r s.hdr --json").json
    assert 3 <= count["plausible"][0] <= count["materials"] <= count["plausible"][1] <= 6
    assert count["warnings"] == []


def test_uniform_patches_of_mixtures_give_endmembers_that_are_never_pure():
    rng = np.random.default_rng(1)
    spectra = small_scene(bands=60)[1]
    maps = np.full((60, 60, 3), 1 / 3)
    for number, (top, left) in enumerate(np.ndindex(3, 4)):
        share = rng.uniform(0.3, 0.7)
        place = slice(20 * top, 20 * top + 12), slice(15 * left, 15 * left + 12)
        maps[place] = np.roll([share, 1 - share, 0], number)
    cube = maps @ spectra.T + rng.normal(0, 0.01, (60, 60, 60))
    assert angles_to(spectra, hsu_cli.unmix(cube, 3)).max() < 0.6


@pytest.mark.parametrize("seed", [8, 105])
def test_blocks_that_a_false_rank_or_a_single_start_would_spoil(data, seed):
    cube, truth = scenes.blocks(seed)
    assert hsu_cli.evaluate(hsu_cli.unmix(cube, 5), truth).sad_degrees < 1


@pytest.mark.parametrize(
    ("scene", "module", "name", "neutral_value", "figure", "limit"),
    [
        ("berlin_hymap 3", regions, "MEAN_REGION_SIZE", 1, "sad_degrees", 3),
        ("berlin_hymap 3", em, "DISTINCTNESS_WEIGHT", 0, "sad_degrees", 3),
        ("indian_pines", em, "_CROWDING_EXPONENT", 0, "abundance_rmse", 0.265),
        ("jasper", em, "TAIL_DEGREES_OF_FREEDOM", 1000, "sad_degrees", 3),
    ],
)
def test_each_part_of_the_model_is_needed(
    data, monkeypatch, scene, module, name, neutral_value, figure, limit
):
    cube, truth = scenes.real(scene)

    def error():
        return getattr(hsu_cli.evaluate(hsu_cli.unmix(cube, len(truth.names)), truth), figure)

    assert error() < limit
    monkeypatch.setattr(module, name, neutral_value)
    assert error() > limit


@given(st.integers(0, 1000), st.floats(0.1, 0.9))
def test_connected_parts_are_scipys(seed, share):
    flags = np.random.default_rng(seed).random((17, 23)) < share
    parts = regions.connected_parts(flags)
    expected, count = label(flags)
    assert parts.max() == count == len(np.unique([parts[flags], expected[flags]], axis=1).T)
