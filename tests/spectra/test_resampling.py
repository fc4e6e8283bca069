"""Given spectra on the cube's bands: whole responses, and no invented values."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hsu_cli.base.spectra import Bands, Spectra
from hsu_cli.spectra.resampling import align_to_bands

FINE = np.arange(400.0, 2500)
CENTRES = np.arange(450.0, 2450, 10)


def bands(centres, fwhm=None):
    widths = None if fwhm is None else np.full(len(centres), float(fwhm))
    return Bands(np.arange(len(centres)) + 1, centres, widths)


def resample(centres, values, fwhm=10, library_fwhm=None):
    values = values.reshape(len(centres), -1)
    spectra = Spectra(values, ("a",) * values.shape[1], bands(centres, library_fwhm))
    return align_to_bands(spectra, bands(CENTRES, fwhm), []).squeeze()


def dip(centres, sigma, depth=0.3):
    return 0.6 - depth * np.exp(-0.5 * ((centres - 2200) / sigma) ** 2)


@pytest.mark.parametrize("grid", [FINE, FINE + 0.3, FINE[::2], FINE[::-1], np.repeat(FINE, 2)])
@pytest.mark.parametrize("fwhm", [10, 25, None])
def test_a_gaussian_feature_widens_as_the_convolution_says(grid, fwhm):
    widened = np.hypot(5, (fwhm or 10) / np.sqrt(8 * np.log(2)))
    expected = dip(CENTRES, widened, 0.3 * 5 / widened)
    np.testing.assert_allclose(resample(grid, dip(grid, 5), fwhm), expected, atol=1e-4)


def test_the_librarys_width_is_not_applied_twice():
    np.testing.assert_allclose(resample(FINE, dip(FINE, 5), library_fwhm=10), dip(CENTRES, 5))


def test_spectra_of_the_same_sensor_are_taken_as_they_are():
    grid = np.arange(400.0, 2500, 10)
    np.testing.assert_array_equal(resample(grid, dip(grid, 5)), dip(CENTRES, 5))


@pytest.mark.parametrize("step", [1, 4, 13])
@pytest.mark.parametrize("mark", ["rows left out", np.nan, 0, -0.01])
def test_nothing_is_carried_into_or_out_of_a_gap(step, mark):
    grid = FINE[::step]
    values = 0.2 + grid / 1e4
    gap = (grid > 1340) & (grid < 1460)
    if isinstance(mark, str):
        resampled = resample(grid[~gap], values[~gap])
    else:
        resampled = resample(grid, np.where(gap, mark, values))
    distance = np.abs(CENTRES - 1400)
    assert np.isnan(resampled[distance < 55]).all()
    assert np.isfinite(resampled[distance > 80]).all()
    assert np.nanmax(np.abs(resampled - 0.2 - CENTRES / 1e4)) < 3e-4


def test_a_dark_spectrum_that_fades_to_zero_has_no_gap():
    water = np.maximum(0.1 - (FINE - 400) / 9500, 0)
    assert np.isfinite(resample(FINE, np.column_stack([water, dip(FINE, 50)]))).all()


@given(st.lists(st.floats(300, 2600), min_size=2, max_size=60), st.floats(1, 200))
def test_a_flat_spectrum_stays_flat_on_any_grid(grid, fwhm):
    resampled = resample(np.array(grid), np.full(len(grid), 0.4), fwhm)
    np.testing.assert_allclose(resampled[np.isfinite(resampled)], 0.4)
