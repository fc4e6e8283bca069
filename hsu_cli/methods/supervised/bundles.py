"""`bundles`: class fractions and their uncertainty, from many spectra a class.

1. Simulate pixels from the library, with the scene's own noise and misfit.
2. Regress their fractions, and the squared errors of those, on them.
3. Pool each pixel's estimate with its neighbours', as far as it is uncertain and they agree.

docs/classes.md gives the reasons and the measurements.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import product
from typing import Literal, Self

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.progress import Progress
from hsu_cli.base.spectra import Bands
from hsu_cli.methods.materials import Bundles, Materials
from hsu_cli.methods.model import Findings, Fit, Model, Unmixed
from hsu_cli.methods.problem import Problem
from hsu_cli.methods.supervised.adaptation import adapted, landscape_prior
from hsu_cli.methods.supervised.regression import Basis, Regression, Simulator
from hsu_cli.methods.supervised.simulator import Disturbance, Prior, simulate_pixels
from hsu_cli.numerics.noise import NOISE_FLOOR
from hsu_cli.numerics.signal import choose_subspace, screened
from hsu_cli.numerics.subspace import principal_axes
from hsu_cli.options.settings import Settings

_PROBES = 500  # Pixels of the scene on which its misfit and the halves' disagreement are measured.
_MOST_SPECTRA = 500  # Of the library, for that misfit. More would hardly lower it.
_MOST_VARIANCE = 0.25  # No fraction can vary more.
_VARIATIONS = 15  # The ways in which a pixel may differ from its classes' means.


@dataclass(frozen=True, kw_only=True)
class ClassModel(Model):
    """A `regression` on pixels times `weights`, whose variances `inflation` multiplies.

    With the scene's `disturbance`, in those bands, it can be learnt again without the scene. So
    it can with an `adapted` prior, which then takes the place of the materials' plain one.
    """

    kind: Literal["bundles"] = "bundles"
    free: bool = True
    weights: Array
    disturbance: Disturbance
    regression: Regression
    inflation: float
    seed: int
    adapted: Prior | None = None

    @property
    def margin(self) -> int:
        return 1

    def transform(self, pixels: Array, valid: Array, progress: Progress | None = None) -> Unmixed:
        fractions, variances = self.regression(pixels, self.weights)
        variances = np.minimum(self.inflation * variances, _MOST_VARIANCE)
        total = variances[: len(fractions)].sum(axis=0)
        maps = pooled(fractions.reshape(-1, *valid.shape), total, valid).reshape(fractions.shape)
        layers = {"uncertainty": np.sqrt(variances[-len(self.materials.names) :])}
        return Unmixed(self.materials.summed(maps), maps, layers)

    def reconstruct(self, amounts: Array, pixels: Array) -> tuple[Array, Array]:
        """Add to the means' mixture as much of the rest as the classes' variation explains."""
        haze = (self._prior.haze / self.weights).astype(np.float32)[:, None]
        mixed, brightness = super().reconstruct(amounts, pixels - haze)
        mixed += haze
        spectra, readers = self._variations
        mixed += spectra @ (readers @ (pixels - mixed))
        return mixed, brightness

    def regrouped(self, groups: Array, names: tuple[str, ...]) -> Self:
        """The errors of merged classes partly cancel, so those of their sums are learnt anew."""
        model = super().regrouped(groups, names)
        if not model.materials.merged:
            return model
        regression = self.regression.with_errors_of(model.materials.sums, self._simulator())
        return replace(model, regression=regression)

    def resampled(self, matrix: Array, bands: Bands) -> Self:
        weights = matrix @ self.weights / matrix.sum(axis=1) ** 2
        weighted = weights[:, None] * matrix / self.weights
        model = replace(
            super().resampled(matrix, bands),
            weights=weights,
            disturbance=self.disturbance.resampled(weighted),
            adapted=self.adapted and self.adapted.resampled(weighted),
        )
        simulate = model._simulator()
        regression = Regression.fit(Basis.of(simulate, model._prior.bundles.means), simulate)
        return replace(model, regression=regression).regrouped(
            self.materials.groups, self.materials.names
        )

    @cached_property
    def _prior(self) -> Prior:
        return self.adapted or Prior.of(_weighted(self.materials.bundles, self.weights))

    def _simulator(self) -> Simulator:
        rng = np.random.default_rng(self.seed)
        return partial(simulate_pixels, self._prior, self.disturbance, rng=rng)

    @cached_property
    def _variations(self) -> tuple[Array, Array]:
        """How spectra stray from their classes' means (bands, P), and each way's Wiener filter."""
        bundles = self._prior.bundles
        strays = bundles.spectra - bundles.means[:, bundles.labels]
        variances, axes = principal_axes(strays @ strays.T / len(bundles.labels))
        variances, axes = variances[:_VARIATIONS], axes[:, :_VARIATIONS]
        shares = variances / (variances + self.disturbance.variance + NOISE_FLOOR**2 / len(axes))
        spectra, readers = axes / self.weights[:, None], (axes * shares).T * self.weights
        return spectra.astype(np.float32), readers.astype(np.float32)


def fit_bundles(problem: Problem, settings: Settings, progress: Progress | None = None) -> Fit:
    """Learn the model of a scene's classes."""
    assert problem.bundles
    rng = np.random.default_rng(settings.seed)
    moments, inliers, _ = screened(problem.pixels, problem.valid)
    subspace = choose_subspace(
        moments, min(problem.materials, len(problem.pixels)), settings.band_weights
    )
    weights, used = subspace.weights, np.flatnonzero(inliers)
    probes = problem.pixels[:, used[np.linspace(0, len(used) - 1, _PROBES).astype(int)]]
    noise = moments.band_noise if moments.count > 2 * len(weights) else 0 * weights
    if settings.adapt:
        prior, probes = landscape_prior(problem.bundles, problem.wavelengths, probes)
        prior, disturbance = adapted(
            prior.resampled(np.diag(weights)), probes * weights[:, None], rng
        )
    else:
        prior = Prior.of(_weighted(problem.bundles, weights))
        some = prior.bundles.spectra[:, rng.permutation(len(prior.water))[:_MOST_SPECTRA]]
        disturbance = Disturbance.of(some, probes * weights[:, None], noise * weights)

    def simulator(library: Prior) -> Simulator:
        return partial(simulate_pixels, library, disturbance, rng=rng)

    basis = Basis.of(simulator(prior), prior.bundles.means)
    regression, inflation = Regression.fit(basis, simulator(prior)), 1.0
    if prior.bundles.sizes.max() > 1:
        # The library is only a sample of each class. Its halves show what another would change.
        first, second = (
            Regression.fit(basis, simulator(prior.take(half)), 0.5)(probes, weights)[0]
            for half in _halves(prior.bundles, rng)
        )
        stated = np.minimum(regression(probes, weights)[1], _MOST_VARIANCE)
        inflation += float(np.mean((first - second) ** 2) / 2 / stated.mean())
    model = ClassModel(
        materials=Materials.of(problem.bundles),
        weights=weights,
        disturbance=disturbance,
        regression=regression,
        inflation=inflation,
        seed=settings.seed,
        adapted=prior if settings.adapt else None,
    )
    resolved = {"brightness": "free", "band_weights": subspace.band_weights}
    return Fit(model, resolved, findings=Findings(variance_inflation=inflation))


def _weighted(bundles: Bundles, weights: Array) -> Bundles:
    return replace(bundles, spectra=bundles.spectra * weights[:, None])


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


def _halves(bundles: Bundles, rng: np.random.Generator) -> list[Array]:
    """Split each class at random. A class of one spectrum is in both halves."""
    order = np.lexsort((rng.random(len(bundles.labels)), bundles.labels))
    alone = bundles.sizes[bundles.labels[order]] == 1
    return [order[alone | (np.arange(len(order)) % 2 == side)] for side in (0, 1)]
