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
    """A linear model that works on transformed pixels. Its materials are in the cube's units.

    Attributes:
        inner: The solver's model, in the linear space.
        mixing: The transform into that space.
    """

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
        return self.inner.transform(self.mixing.linear_pixels(pixels), valid, progress)

    def reconstruct(self, amounts: Any, pixels: Array) -> tuple[Array, Array]:
        modelled, brightness = self.inner.reconstruct(amounts, self.mixing.linear_pixels(pixels))
        return self.mixing.reconstruct(modelled, pixels).astype(np.float32), brightness

    def layers(self, unmixed: Unmixed, pixels: Array) -> dict[str, Array]:
        layers = self.inner.layers(unmixed, self.mixing.linear_pixels(pixels))
        layers["residual"] = super().layers(unmixed, pixels)["residual"]
        return self.mixing.adjust_layers(pixels, layers, self.materials)

    def fractions_with(self, spectra: Array, pixels: Array) -> Array:
        linear = _linear_bundles(self.mixing, Bundles.from_spectra(spectra)).spectra
        return self.inner.fractions_with(linear, self.mixing.linear_pixels(pixels))

    def nearest_mixtures(self, pixels: Array, bands: Array) -> Array:
        linear = self.inner.nearest_mixtures(self.mixing.linear_pixels(pixels), bands)
        return self.mixing.reconstruct(linear, pixels)

    def as_mixed(self, spectra: Array) -> Array:
        return self.mixing.forward(spectra)

    def check(self, pixels: Array, name: str) -> None:
        self.mixing.check(pixels, name)

    def find_unexplained_parts(self, pixels: Array, valid: Array) -> Array | None:
        valid = valid & self.mixing.is_informative(pixels).reshape(valid.shape)
        if not valid.any():
            return None
        return self.inner.find_unexplained_parts(
            self.mixing.pixels_for_fitting(pixels, valid), valid
        )

    def with_labels(self, names: tuple[str, ...], bands: Bands) -> Self:
        return replace(
            super().with_labels(names, bands), inner=self.inner.with_labels(names, bands)
        )

    def regroup(self, groups: Array, names: tuple[str, ...]) -> Self:
        return replace(super().regroup(groups, names), inner=self.inner.regroup(groups, names))

    def resample(self, matrix: Array, bands: Bands) -> Self:
        model = super().resample(matrix, bands)
        mixing, linear_matrix = self.mixing.resample(matrix)
        inner: Any = self.inner.resample(linear_matrix, bands)
        inner = replace(inner, materials=mixing.linear_materials(model.materials))
        return replace(model, inner=inner, mixing=mixing)


def fit_mixed(
    mixing: Mixing, problem: Problem, settings: Settings, progress: Progress | None
) -> Fit:
    """Solve a problem in a mixing model's space, and return all of it in the cube's units."""
    if not isinstance(mixing, NonlinearMixing):
        return solve(problem, settings, progress)
    given = problem.bundles
    if given is None and problem.start is not None:
        given = Bundles.from_spectra(problem.start)
    mixing = mixing.fit(
        problem.valid_pixels,
        given.spectra if given else None,
        blind=problem.known_count < problem.materials,
        free="brightness" in settings.algorithm.options,
    )
    linear_problem = replace(
        problem, pixels=mixing.pixels_for_fitting(problem.pixels, problem.valid)
    )
    if problem.bundles:
        bundles = _linear_bundles(mixing, problem.bundles)
        linear_problem = replace(linear_problem, start=None, bundles=bundles)
    elif given:
        linear_problem = replace(linear_problem, start=_linear_bundles(mixing, given).spectra)
    if settings.brightness == "auto":
        settings = replace(settings, brightness=mixing.BRIGHTNESS)
    fit = solve(linear_problem, settings, progress)

    materials = problem.build_materials(mixing.inverse(fit.model.materials.bundles.means))
    mixing = mixing.with_materials(materials, problem.valid_pixels)
    inner: Any = replace(fit.model, materials=mixing.linear_materials(materials))
    model = MixedModel(
        materials=materials, free_brightness=inner.free_brightness, inner=inner, mixing=mixing
    )
    findings = fit.findings
    if candidate := findings.extra_material:
        spectrum = mixing.inverse(candidate.spectrum)
        findings = replace(findings, extra_material=replace(candidate, spectrum=spectrum))
    if findings.rival is not None:
        findings = replace(findings, rival=mixing.inverse(findings.rival))
    if findings.unexplained is not None:
        findings = replace(
            findings, unexplained=model.find_unexplained_parts(problem.pixels, problem.valid)
        )
    return replace(fit, model=model, findings=findings, unmixed=None)


def _linear_bundles(mixing: Mixing, bundles: Bundles) -> Bundles:
    return mixing.linear_materials(Materials.from_bundles(bundles)).bundles
