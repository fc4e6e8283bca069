"""The quick sums of Gaussians, with which classes are mapped."""

from __future__ import annotations

import numpy as np
from scipy.spatial.distance import cdist

from hsu_cli.methods.supervised.gaussians import distinct_gaussians, gaussian_sums

RNG = np.random.default_rng(0)
CENTRES = RNG.normal(0, 0.6, (3, 200))
POINTS = RNG.normal(0, 0.6, (3, 500))


def gaussians(points):
    return np.exp(-cdist(CENTRES.T, points.T, "sqeuclidean") / 2)


def fitted_weights():
    """Fit noisy steps with little ridge, so that the weights are large and cancel."""
    steps = (CENTRES > 0) + np.random.default_rng(1).normal(0, 0.1, CENTRES.shape)
    return np.linalg.solve(gaussians(CENTRES) + 1e-4 * np.eye(200), steps.T).T


def test_the_sums_are_those_of_the_plain_formula_near_and_far():
    weights = fitted_weights()
    assert np.abs(weights).max() > 1000
    points = np.hstack([POINTS, POINTS * np.geomspace(1, 100, 500), 1e9 * POINTS[:, :5]])
    with np.errstate(all="raise"):
        sums, distances = gaussian_sums(CENTRES, weights, points)
    np.testing.assert_allclose(sums, weights @ gaussians(points), rtol=0, atol=1e-3)
    nearest = cdist(CENTRES.T, points.T, "sqeuclidean").min(axis=0)
    np.testing.assert_allclose(distances, nearest, rtol=1e-9, atol=1e-11)


def test_a_point_has_the_same_sums_in_any_company():
    weights = fitted_weights()
    together = gaussian_sums(CENTRES, weights, POINTS)[0]
    beside_outlier = np.hstack([np.full((3, 1), 1e3), POINTS[:, 101:]])
    sums = gaussian_sums(CENTRES, weights, beside_outlier)[0]
    np.testing.assert_allclose(sums[:, 1:], together[:, 101:], rtol=0, atol=1e-8)


def test_the_distinct_gaussians_are_few_and_span_the_others():
    kept = distinct_gaussians(CENTRES, 1e-3)
    kernel = gaussians(CENTRES)
    explained = (kernel[kept] * np.linalg.solve(kernel[kept][:, kept], kernel[kept])).sum(axis=0)
    assert kept.sum() < 100
    assert explained.min() > 1 - 1e-3
