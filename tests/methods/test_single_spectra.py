"""`bundles` with classes of one spectrum states an uncertainty of the right size, or none."""

import numpy as np
import pytest

import hsu_cli
from hsu_cli.base.spectra import Bands, Spectra
from tests.support import scenes, town
from tests.support.class_cases import by_class, marked, with_one_spectrum
from tests.support.files import read_run, write_envi

CUBE, MAPS = town.town()
NAMES = ("soil", "grass", "water")


def library(values, classes):
    names = tuple(f"{name} {number}" for number, name in enumerate(classes))
    bands = Bands(np.arange(len(values)) + 1)
    return Spectra(values, names, bands, attributes={"class": tuple(classes)})


@pytest.mark.parametrize(("copies", "step"), [(1, 1), (2, 1), (1, 10)])
def test_one_spectrum_for_each_varying_class_gives_no_uncertainty(copies, step):
    spectra = library(np.tile(town.SPECTRA[::step], copies), NAMES * copies)
    result = hsu_cli.unmix(CUBE[..., ::step], endmembers=spectra, classes="class")
    assert "uncertainty" not in result.layers
    assert "few-spectra" in result.record["warning_codes"]


def test_one_spectrum_is_enough_for_classes_that_do_not_vary():
    rng = np.random.default_rng(0)
    maps = rng.dirichlet([1, 1, 1], (40, 40))
    cube = maps @ town.SPECTRA.T * rng.lognormal(0, 0.3, (40, 40, 1))
    cube += rng.normal(0, 0.003, cube.shape)
    result = hsu_cli.unmix(cube, endmembers=town.SPECTRA, method="bundles")
    variance = np.mean(result.layers["uncertainty"] ** 2)
    assert 1 / 1.5 < np.sqrt(variance / np.mean((result.abundances - maps) ** 2)) < 1.5
    assert "few-spectra" not in result.record["warning_codes"]


def test_a_saved_model_with_no_uncertainty_gains_none(hsu):
    write_envi("s.hdr", CUBE)
    hsu_cli.save_result(hsu_cli.unmix("s.hdr", endmembers=town.SPECTRA, method="bundles"), "out")
    hsu("apply out s.hdr --drop-bands 1-5 -o applied")
    hsu("edit out --merge 1,2=land -o merged", report=True)
    for folder in ("out", "applied", "merged"):
        assert "uncertainty" not in read_run(folder)["layers"]


def test_one_spectrum_for_much_of_the_scene_gives_no_uncertainty():
    pure = [CUBE[MAPS[..., index] == 1][::20][:8].T for index in range(3)]
    spectra = with_one_spectrum(library(np.hstack(pure), np.repeat(NAMES, 8).tolist()), ["grass"])
    result = hsu_cli.unmix(CUBE, endmembers=spectra, classes="class")
    assert "uncertainty" not in result.layers
    text = result.record["warnings"][result.record["warning_codes"].index("few-spectra")]
    assert "grass" in text
    assert "soil" not in text


def test_a_small_class_of_one_spectrum_takes_its_variation_from_the_scene(data):
    scene = scenes.real("moffett")
    spectra = with_one_spectrum(marked(scene, 2), [scene[1].names[2]])
    assert 0.9 < by_class(scene, spectra)[1] < 1.5  # The library's halves alone give 0.78.
