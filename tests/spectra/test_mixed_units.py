"""A spectrum is rescaled apart from its library only where the cube proves the need."""

import numpy as np
import pytest

import hsu_cli

RNG = np.random.default_rng(0)
PURE = RNG.uniform(0.1, 0.9, (30, 3))
NOISE = RNG.normal(0, 0.001, (40, 30))
SHARES = RNG.dirichlet(np.ones(3), 40)


@pytest.mark.parametrize("level", [1, 1000])
def test_a_trace_of_a_strong_material_keeps_its_units(level):
    fractions = SHARES * [1, 1, 0.003]
    fractions /= fractions.sum(axis=1, keepdims=True)
    fractions = fractions[fractions[:, 2] < 0.01]
    spectra = level * PURE * [1, 1, 60]
    result = hsu_cli.unmix(fractions @ spectra.T, endmembers=spectra, method="fcls")
    np.testing.assert_allclose(result.endmembers, spectra, rtol=1e-5)
    np.testing.assert_allclose(result.abundances, fractions, atol=1e-3)


@pytest.mark.parametrize("level", [1, 100])
def test_a_spectrum_in_other_units_is_rescaled(level):
    pixels = level * (SHARES @ PURE.T + NOISE)
    result = hsu_cli.unmix(pixels, endmembers=level * PURE * [1, 1, 100], method="fcls")
    np.testing.assert_allclose(result.abundances, SHARES, atol=0.01)
