"""The simplex, least squares and subspaces, against plain solvers."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.optimize import nnls

from hsu_cli.numerics.fcls import fcls, nonnegative_amounts
from hsu_cli.numerics.simplex import project_simplex
from hsu_cli.numerics.subspace import CompressedPixels, principal_axes
from tests.support import transcription as plain

seeds = st.integers(0, 2**32 - 1)
sides = st.integers(1, 14)


@given(
    arrays(np.float32, st.tuples(st.integers(1, 24), sides), elements=st.floats(-4, 4, width=32))
)
def test_simplex_projection_is_the_sorted_one_feasible_and_idempotent(points):
    projected = project_simplex(points)
    np.testing.assert_allclose(projected, plain.simplex(points.astype(float)), atol=1e-5)
    assert projected.min() >= 0
    np.testing.assert_allclose(projected.sum(axis=0), 1, atol=1e-5)
    np.testing.assert_allclose(project_simplex(projected), projected, atol=1e-5)


@given(seeds, st.integers(1, 27), st.sampled_from([3, 300]))
def test_fcls_agrees_with_nnls_on_a_heavily_weighted_sum(seed, materials, count):
    rng = np.random.default_rng(seed)
    spectra = rng.random((28, materials)) * 0.2 + rng.random((28, 1))
    pixels = spectra @ rng.normal(1 / materials, 0.4, (materials, count))
    stacked = np.vstack([spectra, np.full(materials, 1e5)])
    expected = np.transpose([nnls(stacked, np.append(y, 1e5), maxiter=999)[0] for y in pixels.T])
    np.testing.assert_allclose(fcls(spectra, pixels), expected, atol=1e-5)


@given(seeds, st.integers(1, 27), st.sampled_from([3, 300]))
def test_nonnegative_amounts_agree_with_nnls(seed, materials, count):
    rng = np.random.default_rng(seed)
    spectra = rng.random((28, materials))
    pixels = rng.normal(0.1, 1, (28, count))
    expected = np.transpose([nnls(spectra, y)[0] for y in pixels.T])
    np.testing.assert_allclose(nonnegative_amounts(spectra, pixels), expected, atol=1e-6)


def test_fcls_copes_with_repeated_spectra():
    spectra = np.array([[1.0, 1.0, 0.0], [0.0, 0.0, 1.0], [0.5, 0.5, 0.5]])
    pixels = spectra @ np.random.default_rng(0).dirichlet([1, 1, 1], 50).T
    np.testing.assert_allclose(spectra @ fcls(spectra, pixels), pixels, atol=1e-5)


@given(seeds, st.integers(1, 6))
def test_the_misfit_of_compressed_pixels_is_the_whole_misfit(seed, materials):
    rng = np.random.default_rng(seed)
    basis = np.linalg.qr(rng.random((9, 6))).Q
    endmembers = rng.random((9, materials))
    scores = rng.random((6, 20), np.float32)
    weights = rng.random(20, np.float32)
    abundances = rng.random((materials, 20), np.float32)
    data = CompressedPixels(basis, scores, (4, 5), weights)
    expected = np.sum((basis @ scores - endmembers @ abundances) ** 2 * weights) / 2
    misfit = data.misfit(endmembers, abundances, data.moments(abundances)[0])
    assert misfit == pytest.approx(expected, rel=1e-4)


def test_the_axes_of_a_few_long_spectra():
    spectra = np.random.default_rng(0).random((1000, 7)) * np.logspace(-3, 3, 1000)[:, None]
    values, axes = principal_axes(spectra @ spectra.T)
    np.testing.assert_allclose(values[:7], np.linalg.svd(spectra, compute_uv=False) ** 2)
    np.testing.assert_allclose(axes.T @ axes, np.eye(1000), atol=1e-10)
    np.testing.assert_allclose(axes[:, 7:].T @ spectra, 0, atol=1e-8)
