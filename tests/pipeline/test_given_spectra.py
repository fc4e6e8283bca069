"""Spectra that are given are held, and the rest are found."""

import numpy as np
import pytest

from tests.support.files import read_csv, read_maps, read_spectra, write_envi, write_reference
from tests.support.paths import SAMPLE, TRUTH
from tests.support.sample import CUBE, NAMES, SPECTRA


@pytest.mark.parametrize("options", ["", "--method gradpapa-nn", "--preset paper --rank 60"])
@pytest.mark.parametrize("known", [[0, 1, 2, 3], [2, 0]])
def test_known_spectra_are_held_and_the_rest_are_found(hsu, known, options):
    write_reference("known", SPECTRA[:, known], names=[NAMES[index] for index in known])
    hsu("unmix", SAMPLE, f"-r 4 --endmembers known {options} -o out")
    np.testing.assert_array_equal(read_spectra("out")[:, : len(known)], SPECTRA[:, known])
    assert read_csv("out/endmembers.csv")[0][2] == NAMES[known[0]]
    hsu("evaluate out --max sad_degrees=1 --max abundance_rmse=0.02 --truth", TRUTH)


def test_r_auto_counts_beyond_the_known_spectra(hsu):
    write_reference("known", SPECTRA[:, :2])
    assert (
        len(hsu("unmix", SAMPLE, "-r auto --endmembers known -o out --json").json["materials"]) == 4
    )


def test_a_black_known_spectrum_stands_for_shade(hsu):
    light = np.random.default_rng(0).uniform(0.5, 1, (60, 72, 1)).astype("f4")
    write_reference("known", np.column_stack([SPECTRA, np.zeros(80)]))
    hsu("unmix", write_envi("s.hdr", CUBE * light), "--endmembers known -o out")
    assert np.abs(read_maps("out")[..., 4:] - (1 - light)).mean() < 0.02
