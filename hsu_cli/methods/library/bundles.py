"""`bundles`: class fractions and their uncertainty, from many spectra a class.

1. Simulate pixels from the library, with the scene's own noise and misfit.
2. Regress their fractions, and the squared errors of those, on them.
3. Pool each pixel's estimate with its neighbours', as far as it is uncertain and they agree.

docs/classes.md gives the reasons and the measurements.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from itertools import product

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.progress import Progress
from hsu_cli.methods.library.mixtures import Disturbance, simulate_pixels
from hsu_cli.methods.library.regression import Basis, Regression
from hsu_cli.methods.problem import Bundles, Problem, Solution
from hsu_cli.numerics.signal import choose_subspace, screened
from hsu_cli.options.settings import Settings

_PROBES = 500  # Pixels of the scene on which its misfit and the halves' disagreement are measured.
_MOST_SPECTRA = 500  # Of the library, for that misfit. More would hardly lower it.
_MOST_VARIANCE = 0.25  # No fraction can vary more.


@dataclass(frozen=True)
class ClassModel:
    """Maps any part of a scene. `inflation` multiplies the regression's variances."""

    regression: Regression
    weights: Array
    inflation: float
    means: Array

    def __call__(self, pixels: Array, valid: Array) -> Solution:
        fractions, variances = self.regression(pixels, self.weights)
        variances = np.minimum(self.inflation * variances, _MOST_VARIANCE)
        maps = pooled(fractions.reshape(-1, *valid.shape), variances.sum(axis=0), valid)
        layers = {"uncertainty": np.sqrt(variances)}
        return Solution(self.means, maps.reshape(fractions.shape), layers=layers)


def solve_bundles(
    problem: Problem, settings: Settings, progress: Progress | None = None
) -> Solution:
    """Learn the model of a scene's classes, and map the image with it."""
    assert problem.bundles
    rng = np.random.default_rng(settings.seed)
    moments, inliers, _ = screened(problem.pixels, problem.valid)
    subspace = choose_subspace(moments, problem.materials, settings.band_weights)
    weights, used = subspace.weights, np.flatnonzero(inliers)
    probes = problem.pixels[:, used[np.linspace(0, len(used) - 1, _PROBES).astype(int)]]
    bundles = replace(problem.bundles, spectra=problem.bundles.spectra * weights[:, None])
    some = bundles.spectra[:, rng.permutation(len(bundles.labels))[:_MOST_SPECTRA]]
    noise = moments.band_noise * weights if moments.count > 2 * len(weights) else 0 * weights
    disturbance = Disturbance.of(some, probes * weights[:, None], noise)

    def simulator(library: Bundles) -> partial[tuple[Array, Array]]:
        return partial(simulate_pixels, library, disturbance, rng=rng)

    basis = Basis.of(simulator(bundles), bundles.means)
    regression, inflation = Regression.fit(basis, simulator(bundles)), 1.0
    if bundles.sizes.max() > 1:
        # The library is only a sample of each class. Its halves show what another would change.
        first, second = (
            Regression.fit(basis, simulator(half), 0.5)(probes, weights)[0]
            for half in _halves(bundles, rng)
        )
        stated = np.minimum(regression(probes, weights)[1], _MOST_VARIANCE)
        inflation += float(np.mean((first - second) ** 2) / 2 / stated.mean())
    model = ClassModel(regression, weights, inflation, problem.bundles.means)
    return replace(
        model(problem.pixels, problem.valid),
        settings={"brightness": "free", "band_weights": subspace.band_weights},
        details={"variance_inflation": inflation},
        mapper=model,
        margin=1,
    )


def pooled(maps: Array, variance: Array, valid: Array) -> Array:
    """Average maps (classes, rows, cols) over each pixel's neighbours, by inverse variance.

    As an estimate of this pixel, a neighbour errs by its own variance and by their difference.
    Its error is partly this pixel's, so it counts for half, and for a quarter across a corner.
    """
    rows, cols = valid.shape
    own = variance.reshape(valid.shape)
    around = np.pad(maps, ((0, 0), (1, 1), (1, 1)))
    variances = np.pad(np.where(valid, own, np.inf), 1, constant_values=np.inf)
    total, weights = maps.copy(), np.ones(valid.shape, np.float32)
    for down, across in product((-1, 0, 1), repeat=2):
        if down or across:
            window = slice(1 + down, 1 + down + rows), slice(1 + across, 1 + across + cols)
            other = around[:, window[0], window[1]]
            error = variances[window] + np.square(other - maps).sum(axis=0) + 1e-20
            weight = own / error / (2 * (down**2 + across**2))
            total += weight * other
            weights += weight
    return np.asarray(total / weights)


def _halves(bundles: Bundles, rng: np.random.Generator) -> list[Bundles]:
    """Split each class at random. A class of one spectrum is in both halves."""
    order = np.lexsort((rng.random(len(bundles.labels)), bundles.labels))
    alone = bundles.sizes[bundles.labels[order]] == 1
    sides = (order[alone | (np.arange(len(order)) % 2 == side)] for side in (0, 1))
    return [Bundles(bundles.spectra[:, side], bundles.labels[side]) for side in sides]
