"""The cost of area, and the small targets that it must not shrink."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize

import hsu_cli
from hsu_cli.methods.auto.area import AreaCost
from tests.support.town import BANDS, GRASS, SPECTRA, town

DIM_TARP = 0.12 + 0.02 * BANDS**3
BRIGHT_TARP = 0.15 + 0.6 / (1 + np.exp((0.4 - BANDS) / 0.05))
TARGETS = np.s_[30:60:6, 3:60:6]


@pytest.mark.parametrize("share", [0.2, 0.5])
def test_targets_smaller_than_a_pixel_keep_their_area(share):
    cube, _ = town()
    cube[TARGETS] = share * DIM_TARP + (1 - share) * GRASS
    cube[TARGETS] += np.random.default_rng(0).normal(0, 0.001, cube[TARGETS].shape)
    spectra = np.column_stack([SPECTRA, BRIGHT_TARP, DIM_TARP])

    result = hsu_cli.unmix(cube, endmembers=spectra)
    assert result.maps[-1][TARGETS].mean() == pytest.approx(share, rel=0.04)

    # A model that charges all area alike, as those of 0.3.0 do, shrinks them.
    earlier = replace(result.model, shade_cost_only=False)
    unmixed = earlier.transform(cube.reshape(-1, len(BANDS)).T, np.ones(cube.shape[:2], bool))
    assert unmixed.abundances[-1].reshape(cube.shape[:2])[TARGETS].mean() < 0.92 * share


def test_pixels_solved_alone_minimise_the_stated_objective():
    rng = np.random.default_rng(0)
    vertices = rng.normal(size=(5, 3))
    scores = vertices @ rng.dirichlet(np.full(3, 8), 30).T
    endmember_brightness = np.array([0.2, 1.0, 1.8])
    brightness = rng.uniform(0.2, 0.8, 30)
    darkness = np.array([0.6, 0, 0])
    rate = 0.05

    cost = AreaCost(rate, endmember_brightness, brightness, shade_only=True)
    abundances, slopes = cost.solve_pixels(vertices, scores)
    assert set(np.sign(slopes) + (slopes == 1)) == {0, 1, 2}  # Under, at and over a pixel's area.

    def least_cost(pixel, areas):
        """Solve for the abundances and, as a fourth unknown, the excess of area."""
        return minimize(
            lambda x: (
                np.sum((pixel - vertices @ x[:3]) ** 2) / 2
                + rate * (darkness * areas @ x[:3] + x[3])
            ),
            np.full(4, 1 / 3),
            bounds=[(0, None)] * 4,
            constraints=[
                {"type": "eq", "fun": lambda x: x[:3].sum() - 1},
                {"type": "ineq", "fun": lambda x: x[3] - (areas @ x[:3] - 1)},
            ],
            tol=1e-12,
        ).x[:3]

    expected = list(map(least_cost, scores.T, brightness[:, None] / endmember_brightness))
    np.testing.assert_allclose(abundances.T, expected, atol=1e-4)
