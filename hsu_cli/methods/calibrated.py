"""Fractions by mass, or by any measure that known mixtures give: m = f s / sum(f s).

Each material has one factor f, which stands for its density times its grain size, or for how
weakly it scatters.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field

from hsu_cli.base.arrays import Array
from hsu_cli.base.progress import Progress
from hsu_cli.base.spectra import Bands
from hsu_cli.methods.mixing.model import MixedModel
from hsu_cli.methods.model import Model, Unmixed
from hsu_cli.methods.registry import LinearModel

_RIDGE = 1e-3  # On the factors' logarithms. It only settles those that no mixture determines.
_MAX_LOG_FACTOR = 10  # No density or grain size accounts for more.
_MAX_DEVIATION = 0.5  # No fraction can vary more.


@dataclass(frozen=True, kw_only=True)
class CalibratedModel(Model):
    """A model whose fractions are converted to the measure of known mixtures.

    Attributes:
        inner: The model that gives the uncalibrated fractions.
        factors: The factor of each of the inner model's materials. A later merge sums those
            materials after their factors are applied.
    """

    kind: Literal["calibrated"] = "calibrated"
    inner: Annotated[LinearModel | MixedModel, Field(discriminator="kind")]
    factors: Array

    @classmethod
    def from_model(cls, model: Any, factors: Array) -> CalibratedModel:
        """Return a model with each of its materials multiplied by a factor."""
        if isinstance(model, cls):
            return replace(model, factors=model.factors * (factors @ model._merge_matrix))
        return cls(
            materials=model.materials,
            free_brightness=model.free_brightness,
            misfit=model.misfit,
            inner=model,
            factors=factors,
        )

    @property
    def margin(self) -> int:
        return self.inner.margin

    @property
    def meaning(self) -> str:
        return (
            "Fractions are calibrated: they are by the measure of the known mixtures, such as mass."
        )

    @property
    def mixed_spectra(self) -> Array:
        return self.inner.mixed_spectra

    def transform(self, pixels: Array, valid: Array, progress: Progress | None = None) -> Unmixed:
        return self.inner.transform(pixels, valid, progress)

    def reconstruct(self, amounts: Any, pixels: Array) -> tuple[Array, Array]:
        return self.inner.reconstruct(amounts, pixels)

    def layers(self, unmixed: Unmixed, pixels: Array) -> dict[str, Array]:
        layers = self.inner.layers(unmixed, pixels)
        fractions = layers["abundances"]
        calibrated = self._merge_matrix @ apply_factors(fractions, self.factors)
        layers["abundances"] = calibrated.astype(np.float32)
        if "uncertainty" in layers:
            errors = calibrate_deviations(layers["uncertainty"], fractions, self.factors)
            layers["uncertainty"] = sum_calibrated_deviations(self._merge_matrix, errors)
        return layers

    def fractions_with(self, spectra: Array, pixels: Array) -> Array:
        return self.inner.fractions_with(spectra, pixels)

    def nearest_mixtures(self, pixels: Array, bands: Array) -> Array:
        return self.inner.nearest_mixtures(pixels, bands)

    def as_mixed(self, spectra: Array) -> Array:
        return self.inner.as_mixed(spectra)

    def check(self, pixels: Array, name: str) -> None:
        self.inner.check(pixels, name)

    def find_unexplained_parts(self, pixels: Array, valid: Array) -> Array | None:
        return self.inner.find_unexplained_parts(pixels, valid)

    def resample(self, matrix: Array, bands: Bands) -> Self:
        return replace(super().resample(matrix, bands), inner=self.inner.resample(matrix, bands))

    @property
    def _merge_matrix(self) -> Array:
        """The matrix that adds the inner model's materials into this model's."""
        return np.asarray(self.materials.sum_matrix @ self.inner.materials.sum_matrix.T > 0, float)


def calibrate_deviations(deviations: Array, fractions: Array, factors: Array) -> Array:
    """Propagate the standard deviations of fractions (R, N) through factors, to first order.

    What one material gains in error, the others are taken to lose in proportion to their size.
    """
    fractions = fractions + 1e-6
    column = factors[:, None]
    others = 1 - np.eye(len(factors))
    others_factor = others @ (column * fractions) / np.maximum(others @ fractions, 1e-12)
    errors: Array = deviations * column * others_factor / (factors @ fractions) ** 2
    return errors.clip(max=_MAX_DEVIATION)


def sum_calibrated_deviations(sums: Array, deviations: Array) -> Array:
    """Return the deviations of sums (rows, R) of calibrated fractions, taken to be independent."""
    merged = np.sqrt([np.square(deviations[row > 0]).sum(axis=0) for row in sums])
    return np.asarray(merged.clip(max=_MAX_DEVIATION), np.float32)


def apply_factors(fractions: Array, factors: Array) -> Array:
    """Return fractions (R, N) times their factors, summing to one again."""
    scaled = fractions * factors[:, None]
    return np.asarray(scaled / np.maximum(scaled.sum(axis=0), 1e-30))


def fit_factors(estimated: Array, known: Array) -> Array:
    """Return the factors that best turn estimated fractions (R, N) into the known ones.

    Their geometric mean is one.
    """
    from scipy.optimize import least_squares

    def residuals(log_factors: Array) -> Array:
        errors = apply_factors(estimated, np.exp(log_factors)) - known
        return np.append(errors.ravel(), _RIDGE * log_factors)

    bounds = (-_MAX_LOG_FACTOR, _MAX_LOG_FACTOR)
    log_factors = least_squares(residuals, np.zeros(len(estimated)), bounds=bounds).x
    return np.asarray(np.exp(log_factors - log_factors.mean()))
