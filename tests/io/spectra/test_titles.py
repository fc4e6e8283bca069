"""A title that one layout knows is known in every layout."""

from pathlib import Path

import numpy as np
import pytest
import scipy.io

import hsu_cli

CENTRES = np.array([450.0, 550, 650, 850])
VALUES = np.array([[0.1, 0.5], [0.2, 0.4], [0.4, 0.3], [0.7, 0.1]])
PAIRS = list(np.ndindex(VALUES.shape))


def layouts(title):
    paired = np.c_[CENTRES, VALUES[:, 0], CENTRES, VALUES[:, 1]]
    return {
        "columns": [[title, "a", "b"], *np.c_[CENTRES, VALUES]],
        "paired columns": [[title, "a", title, "b"], *paired],
        "long series": [
            ["time", title, "value"],
            *([n, CENTRES[b], VALUES[b, n]] for b, n in PAIRS),
        ],
        "long map": [
            ["X", "Y", title, "value"],
            *([n, 0, CENTRES[b], VALUES[b, n]] for b, n in PAIRS),
        ],
    }


@pytest.mark.parametrize("title", ["wavelength", "wave", "wvl", "wl", "lambda", "λ", "nm"])
def test_every_layout_knows_a_word_for_wavelengths(hsu, title):
    for layout, rows in layouts(title).items():
        Path("s.csv").write_text("".join(",".join(map(str, row)) + "\n" for row in rows), "utf-8")
        spectra = hsu_cli.read_spectra("s.csv")
        np.testing.assert_array_equal(spectra.bands.wavelengths, CENTRES, layout)
        np.testing.assert_array_equal(spectra.values, VALUES, layout)


@pytest.mark.parametrize("name", ["wavelength", "wave", "wvl", "wl", "lambda"])
def test_a_mat_file_knows_the_same_words(hsu, name):
    scipy.io.savemat("s.mat", {"M": VALUES, name: CENTRES})
    np.testing.assert_array_equal(hsu_cli.read_spectra("s.mat").bands.wavelengths, CENTRES)
