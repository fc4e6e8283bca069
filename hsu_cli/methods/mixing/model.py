"""A solver's model, set in the space of a mixing model."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal, Self, TypeAlias

import numpy as np
from pydantic import Field

from hsu_cli.base.arrays import Array
from hsu_cli.base.progress import Progress
from hsu_cli.base.spectra import Bands
from hsu_cli.methods.materials import Bundles, Materials
from hsu_cli.methods.mixing.backgrounds import Baseline, Continuum
from hsu_cli.methods.mixing.base import Mixing
from hsu_cli.methods.mixing.hapke import Hapke
from hsu_cli.methods.model import Fit, Model, Unmixed
from hsu_cli.methods.problem import Problem
from hsu_cli.methods.registry import LinearModel, solve
from hsu_cli.options.settings import Settings

NonlinearMixing: TypeAlias = Hapke | Continuum | Baseline


@dataclass(frozen=True, kw_only=True)
class MixedModel(Model):
    """The `inner` model sees pixels as the `mixing` gives them. All else is in the cube's units."""

    kind: Literal["mixed"] = "mixed"
    inner: Annotated[LinearModel, Field(discriminator="kind")]
    mixing: Annotated[NonlinearMixing, Field(discriminator="kind")]

    @property
    def margin(self) -> int:
        return self.inner.margin

    @property
    def meaning(self) -> str | None:
        return self.mixing.MEANING

    def transform(self, pixels: Array, valid: Array, progress: Progress | None = None) -> Unmixed:
        return self.inner.transform(self.mixing.pixels(pixels), valid, progress)

    def reconstruct(self, amounts: Any, pixels: Array) -> tuple[Array, Array]:
        modelled, brightness = self.inner.reconstruct(amounts, self.mixing.pixels(pixels))
        return self.mixing.backward(modelled, pixels).astype(np.float32), brightness

    def layers(self, unmixed: Unmixed, pixels: Array) -> dict[str, Array]:
        layers = self.inner.layers(unmixed, self.mixing.pixels(pixels))
        layers["residual"] = super().layers(unmixed, pixels)["residual"]
        return self.mixing.layers(pixels, layers)

    def fractions_with(self, spectra: Array, pixels: Array) -> Array:
        linear = self.mixing.materials(Materials.of(Bundles.of(spectra))).bundles.spectra
        return self.inner.fractions_with(linear, self.mixing.pixels(pixels))

    def as_mixed(self, spectra: Array) -> Array:
        return self.mixing.forward(spectra)

    def check(self, pixels: Array, name: str) -> None:
        self.mixing.check(pixels, name)

    def unexplained(self, pixels: Array, valid: Array) -> Array | None:
        if not (valid := valid & self.mixing.informative(pixels).reshape(valid.shape)).any():
            return None
        return self.inner.unexplained(self.mixing.for_fitting(pixels, valid), valid)

    def labelled(self, names: tuple[str, ...], bands: Bands) -> Self:
        return replace(super().labelled(names, bands), inner=self.inner.labelled(names, bands))

    def regrouped(self, groups: Array, names: tuple[str, ...]) -> Self:
        return replace(super().regrouped(groups, names), inner=self.inner.regrouped(groups, names))

    def resampled(self, matrix: Array, bands: Bands) -> Self:
        model, (mixing, linear) = super().resampled(matrix, bands), self.mixing.resampled(matrix)
        inner: Any = self.inner.resampled(linear, bands)
        inner = replace(inner, materials=mixing.materials(model.materials))
        return replace(model, inner=inner, mixing=mixing)


def fit_mixed(
    mixing: Mixing, problem: Problem, settings: Settings, progress: Progress | None
) -> Fit:
    """Solve a problem in a mixing model's space, and return all of it in the cube's units."""
    if not isinstance(mixing, NonlinearMixing):
        return solve(problem, settings, progress)
    given = problem.bundles or (None if problem.start is None else Bundles.of(problem.start))
    blind, free = problem.fixed < problem.materials, "brightness" in settings.algorithm.options
    known = given.spectra if given else None
    mixing = mixing.adapted(problem.valid_pixels, known, blind=blind, free=free)
    seen = given and mixing.materials(Materials.of(given)).bundles
    linear = replace(
        problem,
        pixels=mixing.for_fitting(problem.pixels, problem.valid),
        start=seen.spectra if seen and not problem.bundles else None,
        bundles=problem.bundles and seen,
    )
    if settings.brightness == "auto":
        settings = replace(settings, brightness=mixing.BRIGHTNESS)
    fit = solve(linear, settings, progress)
    materials = problem.materials_of(mixing.spectra(fit.model.materials.bundles.means))
    inner: Any = replace(fit.model, materials=mixing.materials(materials))
    more, rival = fit.findings.one_more, fit.findings.rival
    findings = replace(
        fit.findings,
        one_more=more and replace(more, spectrum=mixing.spectra(more.spectrum)),
        rival=None if rival is None else mixing.spectra(rival),
    )
    model = MixedModel(materials=materials, free=inner.free, inner=inner, mixing=mixing)
    if findings.unexplained is not None:
        findings = replace(findings, unexplained=model.unexplained(problem.pixels, problem.valid))
    return replace(fit, model=model, findings=findings, unmixed=None)
