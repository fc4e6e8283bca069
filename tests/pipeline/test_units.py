"""Given spectra in other units than the cube."""

import re

import numpy as np
import pytest

from tests.support.files import read_spectra, write_envi, write_reference
from tests.support.paths import SAMPLE, TRUTH
from tests.support.sample import CUBE, SPECTRA


@pytest.mark.parametrize("factor", [1e4, 100, 1e-4])
def test_an_evident_scale_is_applied_with_a_notice(hsu, factor):
    write_reference("known", SPECTRA * factor)
    assert f"divided by {factor:g} " in hsu("unmix", SAMPLE, "--endmembers known -o out").err
    np.testing.assert_allclose(read_spectra("out"), SPECTRA, rtol=1e-5)
    hsu("evaluate out --max abundance_rmse=0.01 --truth", TRUTH)


def test_a_scale_that_two_factors_fit_is_not_guessed(hsu):
    write_envi("s.hdr", CUBE * np.geomspace(0.05, 1, 60, dtype="f4")[:, None, None])
    write_reference("known", SPECTRA * 1000)
    assert "--spectra-scale" in hsu("unmix s.hdr --endmembers known -o out", status=2).err


def test_a_given_scale_overrides_and_is_applied_once_to_shared_endmembers(hsu):
    write_reference("known", SPECTRA * 3)
    scenes = write_envi("a.hdr", CUBE), write_envi("b.hdr", CUBE)
    hsu("unmix", *scenes, "--endmembers known --spectra-scale 3 --shared-endmembers -o out")
    np.testing.assert_allclose(read_spectra("out/b"), SPECTRA, rtol=1e-5)
    shown = hsu("unmix a.hdr --endmembers known --spectra-scale 300 -o odd").err
    assert "after --spectra-scale 300" in shown


@pytest.mark.parametrize("factor", [1e6, 1e-6])
def test_a_mismatch_of_units_is_caught(hsu, factor):
    write_envi("s.hdr", CUBE * factor)
    assert "units differ" in hsu("unmix s.hdr -o out --endmembers", TRUTH, status=2).err
    assert "rescaled" in hsu("unmix s.hdr -o out --init", TRUTH).err
    hsu("evaluate out --max sad_degrees=0.5 --truth", TRUTH)


@pytest.mark.parametrize(("factor", "flags"), [(300, "--spectra-scale 100"), (2500, "")])
def test_the_suggested_scale_allows_for_the_one_applied(hsu, factor, flags):
    write_reference("known", SPECTRA * factor)
    shown = hsu(
        "unmix", SAMPLE, "--endmembers known --method fcls -o out", flags, status=(0, 2)
    ).err
    suggested = float(re.findall(r"--spectra-scale\s+([\d.e+]*\d)", shown)[-1])
    assert suggested == pytest.approx(factor, rel=0.1)
