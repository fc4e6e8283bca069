"""A sensor's ordinary defects change no answer, and are named."""

import numpy as np
import pytest

import hsu_cli
from tests.support.files import read_maps, read_run, write_envi
from tests.support.paths import SAMPLE, TRUTH
from tests.support.runs import unmix_in_tiles
from tests.support.small_scenes import small_scene

CUBE = read_maps(SAMPLE.parent, "scene")


def with_values(where, values):
    """Return the sample scene with some of its values replaced."""
    cube = CUBE.copy()
    cube[where] = values
    return cube


NOISE = np.random.default_rng(0).normal(0, 0.1, CUBE.shape[:2])
# Each defect's cube, its fault, and the lists of bands that may rightly be blamed.
DEFECTS = {
    "copy": (with_values((..., 30), CUBE[..., 29]), "repaired", ([30], [31])),
    "mean": (with_values((..., 30), CUBE[..., [29, 31]].mean(-1)), "repaired", ([31],)),
    "cubic": (
        with_values((..., 30), CUBE[..., [28, 29, 31, 32]] @ [-1, 4, 4, -1] / 6),
        "repaired",
        ([31],),
    ),
    "stuck": (with_values((slice(None), 40, 60), 3.2), "noisy", ([61],)),
    "noisy": (with_values((..., 60), CUBE[..., 60] + NOISE), "noisy", ([61],)),
}


@pytest.mark.parametrize("defect", DEFECTS)
def test_a_faulty_band_is_left_out_and_named(hsu, defect):
    cube, fault, right_answers = DEFECTS[defect]
    messages = hsu("unmix", write_envi("s.hdr", cube), "-o out").err
    faulty = read_run("out")["details"]["faulty_bands"]
    assert faulty in [{fault: bands} for bands in right_answers]
    assert f"band {faulty[fault][0]}" in messages.lower()
    assert read_run("out")["settings"]["materials"] == 4
    hsu("evaluate out --max sad_degrees=1 --max abundance_rmse=0.01 --truth", TRUTH)


def test_a_run_of_bands_that_were_interpolated_is_left_out():
    line = np.linspace(CUBE[..., 29], CUBE[..., 45], 17, axis=-1)
    result = hsu_cli.unmix(with_values((..., slice(29, 46)), line))
    assert len(result.record["details"]["faulty_bands"]["repaired"]) == 15
    assert len(result.names) == 4


def test_a_stuck_element_leaves_the_maps_of_its_column_right_in_tiles(hsu):
    unmix_in_tiles(write_envi("s.hdr", DEFECTS["stuck"][0]), "out")
    unmix_in_tiles(SAMPLE, "clean")
    assert np.abs(read_maps("out") - read_maps("clean")).max() < 0.05


def test_a_stuck_element_on_jasper_ridge(data):
    cube = hsu_cli.read_cube(data / "jasper/jasper.hdr").data.copy()
    clean = hsu_cli.unmix(cube, 4)
    cube[:, 40, 60] = 16383 / 5000
    assert hsu_cli.evaluate(hsu_cli.unmix(cube, 4), clean).sad_degrees < 0.5


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("value", [1e20, -1e20, 1e29])
def test_one_huge_value_hides_no_other_outlier_and_overflows_nothing(hsu, value):
    cube = with_values((5, 7, 9), value)
    cube[30, 30] = np.random.default_rng(0).uniform(0, 3, 80)
    run = hsu("unmix", write_envi("s.hdr", cube), "-o out --json", report=True).json
    assert (run["stopped"], run["details"]["wild_pixels"]) == ("converged", 2)
    assert np.isfinite(read_maps("out", "residual")).all()
    hsu("evaluate out --max sad_degrees=0.5 --truth", TRUTH)


@pytest.mark.parametrize(
    "command", ["unmix -o out", "unmix -r 4 --method spa -o out", "estimate-r"]
)
def test_a_cube_with_no_positive_signal_is_refused(hsu, command):
    write_envi("s.hdr", -np.abs(CUBE))
    assert "positive" in hsu(command, "s.hdr", status=2).err


@pytest.mark.parametrize("side", [6, 24])
def test_a_broken_band_is_found_among_few_pixels(side):
    cube, _, maps = small_scene(side, side, 400)
    cube[..., 249] = 100 * np.random.default_rng(0).standard_cauchy((side, side))
    result = hsu_cli.unmix(cube, 3)
    assert result.record["details"]["faulty_bands"] == {"noisy": [250]}
    assert hsu_cli.evaluate(result, maps).abundance_rmse < 0.03
    assert "unstable" not in result.record["warning_codes"]


def test_a_nearly_empty_band_is_called_that():
    cube = small_scene(24, 30, 40)[0]
    cube[..., 21] = cube[3, 3] = 0
    cube[3, 3, ::3] = 3
    assert hsu_cli.unmix(cube, 3).record["details"]["faulty_bands"] == {"empty": [22]}


def test_spikes_do_not_decide_the_band_axis(hsu):
    cube = small_scene(24, 31, 120)[0]
    rng = np.random.default_rng(0)
    cube[tuple(rng.integers(size, size=25) for size in cube.shape)] += 8
    for axis in (0, 2):
        np.save("s.npy", np.moveaxis(cube, 2, axis))
        assert hsu_cli.read_cube("s.npy").data.shape == cube.shape
