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

_RIDGE = 1e-3  # On the factors' logarithms. It only settles those that no mixture tells.


@dataclass(frozen=True, kw_only=True)
class CalibratedModel(Model):
    """The `factors` belong to the materials of the `inner` model, which a later merge sums."""

    kind: Literal["calibrated"] = "calibrated"
    inner: Annotated[LinearModel | MixedModel, Field(discriminator="kind")]
    factors: Array

    @classmethod
    def of(cls, model: Any, factors: Array) -> CalibratedModel:
        """Multiply each of a model's materials by a factor."""
        if isinstance(model, cls):
            return replace(model, factors=model.factors * (factors @ model._sums))
        own = {"materials": model.materials, "free": model.free, "misfit": model.misfit}
        return cls(**own, inner=model, factors=factors)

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
        """An error is carried over to first order, as if the other materials shared it by size."""
        layers, factors = self.inner.layers(unmixed, pixels), self.factors[:, None]
        shares = layers["abundances"]
        layers["abundances"] = (self._sums @ weighted(shares, self.factors)).astype(np.float32)
        if "uncertainty" in layers:
            others, shares = 1 - np.eye(len(factors)), shares + 1e-6
            rest = others @ (factors * shares) / np.maximum(others @ shares, 1e-12)
            errors = layers["uncertainty"] * factors * rest / (self.factors @ shares) ** 2
            layers["uncertainty"] = np.sqrt(self._sums @ errors**2).clip(max=0.5).astype(np.float32)
        return layers

    def as_mixed(self, spectra: Array) -> Array:
        return self.inner.as_mixed(spectra)

    def check(self, pixels: Array, name: str) -> None:
        self.inner.check(pixels, name)

    def unexplained(self, pixels: Array, valid: Array) -> Array | None:
        return self.inner.unexplained(pixels, valid)

    def resampled(self, matrix: Array, bands: Bands) -> Self:
        return replace(super().resampled(matrix, bands), inner=self.inner.resampled(matrix, bands))

    @property
    def _sums(self) -> Array:
        return np.asarray(self.materials.sums @ self.inner.materials.sums.T > 0, float)


def weighted(shares: Array, factors: Array) -> Array:
    """Return fractions (R, N) times their factors, summing to one again."""
    scaled = shares * factors[:, None]
    return np.asarray(scaled / np.maximum(scaled.sum(axis=0), 1e-30))


def fit_factors(found: Array, known: Array) -> Array:
    """Return the factors, with a geometric mean of one, that best give the known fractions."""
    from scipy.optimize import least_squares

    def errors(logs: Array) -> Array:
        return np.append((weighted(found, np.exp(logs)) - known).ravel(), _RIDGE * logs)

    logs = least_squares(errors, np.zeros(len(found)), bounds=(-10, 10)).x
    return np.asarray(np.exp(logs - logs.mean()))
