"""The uncertainty layer, against errors that are known."""

from pathlib import Path

import numpy as np
import pytest

import hsu_cli
from hsu_cli.base.spectra import Bands, Spectra
from tests.support import scenes
from tests.support.files import open_maps, read_maps
from tests.support.paths import SAMPLE
from tests.support.runs import unmix_in_tiles
from tests.support.small_scenes import small_scene

_, SPECTRA, _ = small_scene(bands=60)
MAPS = np.random.default_rng(0).dirichlet([6, 6, 6], (50, 50))


def rms(values):
    return float(np.sqrt(np.nanmean(values**2)))


def uncertainty_and_error(spectra, noise, light=1.0, patch=0.0, **options):
    cube = MAPS @ spectra.T * light + np.random.default_rng(1).normal(0, noise, (50, 50, 60))
    cube[:5, :5] += patch * np.sin(np.arange(60) / 2)
    if patch and options:  # With a misfit, `bundles` needs to be shown how the classes vary.
        bands = Bands(np.arange(60) + 1)
        spectra = Spectra(np.hstack([spectra, 1.01 * spectra]), ("a", "b", "c") * 2, bands)
        options["classes"] = "name"
    result = hsu_cli.unmix(cube, endmembers=spectra, **options)
    return result.layers["uncertainty"], result.abundances - MAPS


@pytest.mark.parametrize("noise", [0.002, 0.02])
@pytest.mark.parametrize("shade", [False, True])
def test_uncertainty_is_the_size_of_each_materials_error(noise, shade):
    light = np.random.default_rng(2).uniform(0.4, 1.3, (50, 50, 1)) if shade else 1
    stated, error = uncertainty_and_error(SPECTRA, noise, light, tv=0, sparsity=0)
    for index in range(3):
        assert rms(error[..., index] / stated[..., index]) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("options", [{}, {"method": "bundles"}])
def test_uncertainty_rises_with_noise_with_overlap_and_where_nothing_fits(options):
    usual = uncertainty_and_error(SPECTRA, 0.01, **options)[0]
    assert rms(uncertainty_and_error(SPECTRA, 0.03, **options)[0]) > 2 * rms(usual)
    alike = SPECTRA @ [[1, 0.8, 0], [0, 0.2, 0], [0, 0, 1]]
    assert rms(uncertainty_and_error(alike, 0.01, **options)[0][..., 1]) > 2 * rms(usual[..., 1])
    stated = uncertainty_and_error(SPECTRA, 0.01, patch=0.15, **options)[0]
    assert rms(stated[:5, :5]) > 2 * rms(stated[10:])


def test_a_default_run_writes_the_layer_whole_or_in_tiles_and_other_methods_do_not(hsu):
    hsu("unmix", SAMPLE, "-r 4 -o whole")
    with open_maps("whole", "uncertainty") as layer, open_maps("whole") as maps:
        assert layer.descriptions == maps.descriptions
    unmix_in_tiles(SAMPLE, "tiles")
    whole, tiles = (read_maps(name, "uncertainty") for name in ("whole", "tiles"))
    assert rms(tiles) == pytest.approx(rms(whole), rel=0.05)
    hsu("unmix", SAMPLE, "-r 4 --method spa -o spa")
    assert not list(Path("spa").glob("uncertainty*"))


@pytest.mark.parametrize("snr", [20, 35])
def test_uncertainty_is_calibrated_on_simulated_urban(data, snr):
    cube, truth = scenes.disturbed(scenes.urban_truth(4), snr=snr)
    result = hsu_cli.unmix(cube, 4)
    error = hsu_cli.evaluate(result, truth).abundance_rmse
    assert 1 / 1.5 < rms(result.layers["uncertainty"]) / error < 1.5
