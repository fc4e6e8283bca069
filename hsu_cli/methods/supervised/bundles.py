"""`bundles`: class fractions and their uncertainty, from many spectra a class.

1. Simulate pixels from the library, with the scene's own noise and misfit.
2. Regress their fractions, and the squared errors of those, on them.
3. Pool each pixel's estimate with its neighbours', as far as it is uncertain and they agree.

Many sets of a library's spectra fit a pixel about equally well, so the best fit is a noisy guide.
The regression estimates the mean over all of them instead. The simulated pixels carry what the
library leaves unexplained in real ones, so that the regression learns to ignore it.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Literal, Self

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.progress import Progress
from hsu_cli.base.spectra import Bands
from hsu_cli.methods.materials import Bundles, Materials
from hsu_cli.methods.model import Findings, Fit, Model, Unmixed
from hsu_cli.methods.problem import Problem
from hsu_cli.methods.supervised.adaptation import adapt_prior, landscape_prior
from hsu_cli.methods.supervised.regression import FractionRegression, KernelBasis
from hsu_cli.methods.supervised.sampling_error import SamplingTrial
from hsu_cli.methods.supervised.simulator import MixturePrior, NoiseModel, Simulator, make_simulator
from hsu_cli.numerics.noise import NOISE_FLOOR
from hsu_cli.numerics.signal import choose_subspace, screen_outliers
from hsu_cli.numerics.subspace import principal_axes
from hsu_cli.options.settings import Settings

_PROBE_PIXELS = 500  # Of the scene, on which its misfit and the library's sampling error are found.
_MAX_MISFIT_SPECTRA = 500  # Of the library, for that misfit. More would hardly lower it.
_MIN_PIXELS_PER_BAND = 2  # With no more, regression between bands cannot measure their noise.
_MAX_VARIANCE = 0.25  # No fraction can vary more.
_VARIATION_COMPONENTS = 15  # The ways in which a pixel may differ from its classes' means.


@dataclass(frozen=True, kw_only=True)
class ClassModel(Model):
    """A regression from pixels to class fractions, with all that is needed to train it again.

    Attributes:
        weights: The factor of each band. The fields below are in the weighted bands.
        noise_model: The scene's noise and misfit, which are added to simulated pixels.
        regression: What predicts the fractions and their variances.
        variance_inflation: The factor on those variances for the library's sampling error.
        seed: The seed of the simulations.
        adapted_prior: The prior as adapted to the scene, if it was. Otherwise the materials give
            it.
        has_uncertainty: Whether the variances are known well enough to be written. They are not if
            much of the scene is of classes that vary but have one spectrum.
    """

    kind: Literal["bundles"] = "bundles"
    free_brightness: bool = True
    weights: Array
    noise_model: NoiseModel
    regression: FractionRegression
    variance_inflation: float
    seed: int
    adapted_prior: MixturePrior | None = None
    has_uncertainty: bool = True

    @property
    def margin(self) -> int:
        return 1

    def transform(self, pixels: Array, valid: Array, progress: Progress | None = None) -> Unmixed:
        fractions, variances = self.regression.predict(pixels, self.weights)
        variances = np.minimum(self.variance_inflation * variances, _MAX_VARIANCE)
        total_variance = variances[: len(fractions)].sum(axis=0)
        maps = _pool_neighbours(fractions.reshape(-1, *valid.shape), total_variance, valid)
        fractions = maps.reshape(fractions.shape)
        deviations = np.sqrt(variances[-len(self.materials.names) :])
        layers = {"uncertainty": deviations} if self.has_uncertainty else {}
        return Unmixed(self.materials.sum_classes(fractions), fractions, layers)

    def reconstruct(self, amounts: Array, pixels: Array) -> tuple[Array, Array]:
        """Add to the mixture of the means the part of its residual that the classes may vary by."""
        haze = (self._prior.haze / self.weights).astype(np.float32)[:, None]
        mixed, brightness = super().reconstruct(amounts, pixels - haze)
        mixed += haze
        components, filters = self._class_variation
        mixed += components @ (filters @ (pixels - mixed))
        return mixed, brightness

    def regroup(self, groups: Array, names: tuple[str, ...]) -> Self:
        """The errors of merged classes partly cancel, so those of their sums are learnt anew."""
        model = super().regroup(groups, names)
        if not (model.materials.has_merges and self.has_uncertainty):
            return model
        regression = self.regression.with_errors_of(model.materials.sum_matrix, self._simulator())
        return replace(model, regression=regression)

    def resample(self, matrix: Array, bands: Bands) -> Self:
        """Train the regression again on the other bands."""
        weights = matrix @ self.weights / matrix.sum(axis=1) ** 2
        weighted_matrix = weights[:, None] * matrix / self.weights
        model = replace(
            super().resample(matrix, bands),
            weights=weights,
            noise_model=self.noise_model.resample(weighted_matrix),
            adapted_prior=self.adapted_prior.resample(weighted_matrix)
            if self.adapted_prior
            else None,
        )
        simulate = model._simulator()
        basis = KernelBasis.from_simulator(simulate, model._prior.bundles)
        model = replace(model, regression=FractionRegression.fit(basis, simulate))
        return model.regroup(self.materials.groups, self.materials.names)

    @cached_property
    def _prior(self) -> MixturePrior:
        return self.adapted_prior or _library_prior(self.materials.bundles, self.weights)

    def _simulator(self) -> Simulator:
        return make_simulator(self._prior, self.noise_model, np.random.default_rng(self.seed))

    @cached_property
    def _class_variation(self) -> tuple[Array, Array]:
        """The principal components (bands, P) of the spectra about their classes' means.

        With them come the Wiener filters (P, bands) that estimate each one's score in a residual.
        """
        bundles = self._prior.bundles
        deviations = bundles.spectra - bundles.means[:, bundles.labels]
        variances, axes = principal_axes(deviations @ deviations.T / len(bundles.labels))
        variances = variances[:_VARIATION_COMPONENTS]
        axes = axes[:, :_VARIATION_COMPONENTS]
        gains = variances / (variances + self.noise_model.variance + NOISE_FLOOR**2 / len(axes))
        components = axes / self.weights[:, None]
        filters = (axes * gains).T * self.weights
        return components.astype(np.float32), filters.astype(np.float32)


def fit_bundles(problem: Problem, settings: Settings, progress: Progress | None = None) -> Fit:
    """Learn the model of a scene's classes."""
    assert problem.bundles
    rng = np.random.default_rng(settings.seed)
    moments, inliers, _ = screen_outliers(problem.pixels, problem.valid)
    subspace = choose_subspace(
        moments, min(problem.materials, len(problem.pixels)), settings.band_weights
    )
    weights = subspace.weights
    columns = np.flatnonzero(inliers)
    probes = problem.pixels[:, columns[np.linspace(0, len(columns) - 1, _PROBE_PIXELS).astype(int)]]
    if settings.adapt:
        prior, probes = landscape_prior(problem.bundles, problem.wavelengths, probes)
        prior, noise_model = adapt_prior(
            prior.resample(np.diag(weights)), probes * weights[:, None], rng
        )
    else:
        measurable = moments.count > _MIN_PIXELS_PER_BAND * len(weights)
        band_noise = moments.band_noise * weights if measurable else np.zeros(len(weights))
        prior, noise_model = library_model(problem.bundles, weights, probes, band_noise, rng)

    simulate = make_simulator(prior, noise_model, rng)
    basis = KernelBasis.from_simulator(simulate, prior.bundles)
    regression = FractionRegression.fit(basis, simulate)
    fractions, variances = regression.predict(probes, weights)
    trial = SamplingTrial(prior, noise_model, probes, weights, rng)
    is_exact = noise_model.is_only_noise(len(prior.bundles.labels))
    has_uncertainty = is_exact or trial.is_measurable(fractions)
    sampling_variance = trial.variance_between_halves(basis)
    if has_uncertainty and subspace.has_variability:
        sampling_variance += trial.variance_of_single_classes(fractions)
    inflation = 1 + sampling_variance / float(np.minimum(variances, _MAX_VARIANCE).mean())
    model = ClassModel(
        materials=Materials.from_bundles(problem.bundles),
        weights=weights,
        noise_model=noise_model,
        regression=regression,
        variance_inflation=inflation,
        seed=settings.seed,
        adapted_prior=prior if settings.adapt else None,
        has_uncertainty=has_uncertainty,
    )
    resolved = {"brightness": "free", "band_weights": subspace.band_weights}
    findings = Findings(variance_inflation=inflation if has_uncertainty else None)
    return Fit(model, resolved, findings=findings)


def library_model(
    bundles: Bundles, weights: Array, probes: Array, band_noise: Array, rng: np.random.Generator
) -> tuple[MixturePrior, NoiseModel]:
    """Return a library's prior, and what it leaves of some pixels. Both are in weighted bands."""
    prior = _library_prior(bundles, weights)
    subset = rng.permutation(len(prior.bundles.labels))[:_MAX_MISFIT_SPECTRA]
    spectra = prior.bundles.spectra[:, subset]
    return prior, NoiseModel.from_pixels(spectra, probes * weights[:, None], band_noise)


def _library_prior(bundles: Bundles, weights: Array) -> MixturePrior:
    """Return the prior of a library as it was given, in weighted bands."""
    return MixturePrior.from_bundles(replace(bundles, spectra=bundles.spectra * weights[:, None]))


def _pool_neighbours(maps: Array, variances: Array, valid: Array) -> Array:
    """Average maps (classes, rows, cols) over each pixel's neighbours, by inverse variance.

    As an estimate of this pixel, a neighbour errs by its variance and by their difference. Its
    error is partly this pixel's, so it counts for half, and for a quarter across a corner.
    """
    rows, cols = valid.shape
    variances = variances.reshape(valid.shape)
    padded_maps = np.pad(maps, ((0, 0), (1, 1), (1, 1)))
    padded_variances = np.pad(np.where(valid, variances, np.inf), 1, constant_values=np.inf)
    weighted_sum = maps.copy()
    scratch = np.empty_like(weighted_sum)
    total_weight = np.ones(valid.shape, np.float32)
    for down, across in product((-1, 0, 1), repeat=2):
        if down or across:
            window = np.s_[..., 1 + down : 1 + down + rows, 1 + across : 1 + across + cols]
            neighbours = padded_maps[window]
            np.square(np.subtract(neighbours, maps, out=scratch), out=scratch)
            error = padded_variances[window] + scratch.sum(axis=0) + 1e-20
            weight = variances / error / (2 * (down**2 + across**2))
            weighted_sum += np.multiply(weight, neighbours, out=scratch)
            total_weight += weight
    return np.asarray(weighted_sum / total_weight)
