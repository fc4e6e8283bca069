"""A dark endmember that the user gave survives."""

import numpy as np
import pytest

import hsu_cli
from hsu_cli.analysis import simulate
from tests.support import scenes

CENTRES = np.linspace(450, 2200, 60)


def shaded_scene(level, patches):
    """Return a scene of substrate, vegetation and shade, each of which varies by 5%."""
    rng = np.random.default_rng(0)
    lit = simulate.landscape_spectra(CENTRES, 2, rng)
    spectra = np.column_stack([lit, level * np.linspace(1.4, 0.6, len(CENTRES))])
    maps = np.moveaxis(rng.dirichlet([2, 2, 2], (40, 40)), -1, 0)
    maps = simulate.landscape_maps(40, 40, 3, rng) if patches else maps
    return scenes.disturbed(scenes.as_truth(spectra, maps), variability=0.05, snr=40)


@pytest.mark.parametrize("patches", [False, True])
@pytest.mark.parametrize("level", [0.005, 0.02])
def test_a_nearly_black_endmember_keeps_its_cover(level, patches):
    cube, truth = shaded_scene(level, patches)
    result = hsu_cli.unmix(cube, endmembers=truth.endmembers)
    assert result.maps[2].mean() == pytest.approx(truth.maps[2].mean(), abs=0.01)
    assert hsu_cli.evaluate(result, truth).abundance_rmse < 0.04
    assert result.record["settings"]["brightness"] == "fixed"
    assert any("material_3" in text and "black" in text for text in result.record["notices"])
    free = hsu_cli.unmix(cube, endmembers=truth.endmembers, brightness="free")
    assert free.maps[2].mean() < 0.7 * truth.maps[2].mean()


def test_a_nearly_black_endmember_that_an_edit_adds_keeps_its_cover():
    cube, truth = shaded_scene(0.005, patches=True)
    draft = hsu_cli.unmix(cube, endmembers=truth.endmembers[:, :2])
    assert draft.record["settings"]["brightness"] == "free"
    darkest = np.unravel_index(truth.maps[2].argmax(), cube.valid.shape)
    edited = hsu_cli.edit(draft, add={"shade": darkest})
    assert edited.maps[2].mean() == pytest.approx(truth.maps[2].mean(), abs=0.02)


def test_a_dark_lake_does_not_fix_the_brightness_of_a_shaded_city(data):
    cube, truth = scenes.real("berlin_hymap 3")
    result = hsu_cli.unmix(cube, endmembers=truth.endmembers * [1, 1, 0.7])
    assert result.record["settings"]["brightness"] == "free"
