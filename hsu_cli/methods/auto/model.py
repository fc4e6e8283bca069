"""The default's model: GradPAPA on the maps, with the endmembers and every setting held.

minimise  1/2 sum_n w_n ||y_n - C s_n||^2 + TV(S) + sparsity(S) + area(S)   over S in the set (15)

The bands are weighted. With free brightness, pixels and endmembers are first divided by their
brightness, which makes mixtures sum to one again. docs/method.md gives the reasons.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.progress import Progress, Step
from hsu_cli.base.spectra import Bands
from hsu_cli.methods.auto.affine import brightness_of
from hsu_cli.methods.auto.diagnostics import unexplained
from hsu_cli.methods.auto.priors import ClaimedArea, Sparsity
from hsu_cli.methods.auto.ranks import evident_rank, nuclear_bounds
from hsu_cli.methods.auto.regions import regions_of_mean_size
from hsu_cli.methods.auto.solver import Course, LongSteps, RepeatedSteps
from hsu_cli.methods.gradpapa.priors import Prior, TotalVariation
from hsu_cli.methods.gradpapa.projections import NuclearProjector, Projector, RankProjector
from hsu_cli.methods.gradpapa.solver import gradpapa
from hsu_cli.methods.materials import Bundles, Materials
from hsu_cli.methods.model import Model, Unmixed
from hsu_cli.methods.problem import Schedule
from hsu_cli.numerics.fcls import fcls
from hsu_cli.numerics.masking import fill_masked
from hsu_cli.numerics.noise import OutlierTest
from hsu_cli.numerics.signal import choose_subspace, screened
from hsu_cli.numerics.subspace import Compressed
from hsu_cli.numerics.uncertainty import Propagation

AREA_COST = 2.0  # In units of the typical pixel's squared misfit.
_BRIGHTEST = 1e6  # No reflectance is this many times the scene's, and its square would overflow.


@dataclass(frozen=True)
class Image:
    """An image as the loop sees it, with each pixel's abundances as they are when solved `alone`.

    The `endmembers` were divided by their `gains`, and the pixels by their `brightness`. `noise`
    is the sensor's, after that.
    """

    data: Compressed
    inliers: Array
    outliers: int
    endmembers: Array
    gains: Array
    brightness: Array
    noise: float
    alone: Array

    @cached_property
    def start(self) -> Array:
        """The abundances (R, N) to start from, in which an outlier has its neighbour's."""
        return fill_masked(self.alone, self.inliers)

    @property
    def maps(self) -> Array:
        return self.start.reshape(-1, *self.data.shape)

    @property
    def centred(self) -> Array:
        return np.asarray(self.endmembers - self.endmembers.mean(axis=1, keepdims=True))

    @property
    def sensitivities(self) -> Array:
        """How far a unit of noise moves each abundance."""
        return np.asarray(np.linalg.norm(np.linalg.pinv(self.centred, rcond=1e-6), axis=1))

    def evident_rank(self) -> int | None:
        return evident_rank(self.maps, (self.noise * self.sensitivities).clip(1e-12))


@dataclass(frozen=True, kw_only=True)
class AutoModel(Model):
    """Pixels times `weights` have a mean square length of one, and their brightness along `axis`.

    In those units, `noise` and `scatter` are as in `SignalSubspace`, and `remainder` is the mean
    square that no mixture reaches. `variability` is the typical pixel's relative misfit, if the
    materials vary, and else None. A pixel is disturbed by `gain` times its RMS residual. A `rank`
    or `nuclear_bound` that is "evident" is drawn from each image; None is no limit. The loop
    follows the `course` that it took on the first scene. Without an `exact_start`, it begins
    at least squares, which leaves out the cost of area; only saved models of 0.3.0 lack one.
    """

    kind: Literal["auto"] = "auto"
    weights: Array
    axis: Array
    noise: float
    scatter: float
    remainder: float
    variability: float | None
    gain: float
    outliers: OutlierTest | None
    sparsity: float
    schedule: Schedule
    course: Course | None = None
    exact_start: bool = True
    tv: float = 0.0
    rank: int | Literal["evident"] | None = None
    nuclear_bound: float | Literal["evident"] | None = None

    def transform(self, pixels: Array, valid: Array, progress: Progress | None = None) -> Unmixed:
        return self.solve(self.image(pixels, valid), progress)

    def solve(self, image: Image, progress: Progress | None = None) -> Unmixed:
        """Run the loop. Outliers are solved alone, and their neighbours as if they were masked."""
        (projector, constraint), priors = self.projector(image), self.priors(image)
        problem = image.data, projector, priors, self.schedule, len(image.gains)
        steps = RepeatedSteps(*problem, course=self.course) if self.course else LongSteps(*problem)
        start = image.endmembers, image.start
        _, solved, convergence = gradpapa(steps, start, self.in_cube_units(image, progress))
        amounts = np.where(image.inliers.ravel(), solved, image.alone)
        if self.free:
            amounts /= image.gains[:, None].astype(np.float32)
            amounts /= amounts.sum(axis=0)
        return Unmixed(
            self.materials.summed(amounts),
            amounts,
            convergence=convergence,
            settings={**constraint, "tv": self.tv},
            outliers=image.outliers,
        )

    def layers(self, unmixed: Unmixed, pixels: Array) -> dict[str, Array]:
        layers, gram = super().layers(unmixed, pixels), self.weighted.T @ self.weighted
        propagation = Propagation(gram, self.gain, self.free, self.materials.sums)
        deviations = propagation(unmixed.amounts, layers["residual"], layers["brightness"])
        return {**layers, "uncertainty": deviations}

    def fractions_with(self, spectra: Array, pixels: Array) -> Array:
        other = replace(self, materials=Materials.of(Bundles.of(spectra)), outliers=None)
        image = other.image(pixels, np.ones((1, pixels.shape[1]), bool))
        amounts = image.alone / image.gains[:, None]
        return np.asarray(amounts / amounts.sum(axis=0))

    def unexplained(self, pixels: Array, valid: Array) -> Array | None:
        moments, inliers, _ = screened(pixels, valid)
        subspace = choose_subspace(moments, min(self.weighted.shape[1], len(pixels)))
        regions = regions_of_mean_size(subspace.scores(pixels), inliers)
        return unexplained(regions, subspace.scores(self.mixed_spectra))

    def resampled(self, matrix: Array, bands: Bands) -> Self:
        """Each band is taken to be as noisy as those that it is made of."""
        units = matrix.sum(axis=1)
        weights = matrix @ self.weights / units**2
        axis = weights * (matrix @ (self.axis / self.weights))
        growth = 1 / float(np.linalg.norm(axis))
        # Variability is relative to a pixel's length, whatever the bands.
        scatter = growth if self.variability is None else 1.0
        return replace(
            super().resampled(matrix, bands),
            weights=growth * weights,
            axis=growth * axis,
            noise=growth * self.noise,
            scatter=scatter * self.scatter,
            gain=scatter * self.gain / float(units.mean()),
            tv=growth**2 * self.tv,
            outliers=None,
        )

    @cached_property
    def weighted(self) -> Array:
        """The endmembers in the weighted bands."""
        return np.asarray(self.mixed_spectra * self.weights[:, None])

    @cached_property
    def basis(self) -> Array:
        """Orthonormal axes of the endmembers' span, after the axis of brightness."""
        axes = np.linalg.qr(np.column_stack([self.axis, self.weighted])).Q
        return np.asarray(axes * np.sign(axes[:, 0] @ self.axis))

    def image(self, pixels: Array, valid: Array, basis: Array | None = None) -> Image:
        """Bring pixels into a basis whose first axis is that of brightness, and solve each."""
        basis = self.basis if basis is None else basis
        inliers = (
            valid & ~self.outliers.flags(pixels).reshape(valid.shape) if self.outliers else valid
        )
        # Where every pixel is an outlier, none can mislead another.
        inliers = inliers if inliers.any() else valid
        scores = (basis.T * self.weights).astype(np.float32) @ pixels
        scores /= np.maximum(np.abs(scores).max(axis=0) / _BRIGHTEST, 1)
        used, noise = inliers.ravel(), self.noise
        weights = None if used.all() else used.astype(np.float32)
        gains, brightness = np.ones(self.weighted.shape[1]), np.ones(1, np.float32)
        if self.free:
            gains, brightness = brightness_of(basis.T @ self.weighted), brightness_of(scores)
            scores /= brightness
            # Sensor noise calls for the square. Variability grows with brightness: it needs less.
            weights = used * brightness ** (2 if self.variability is None else 1)
            noise /= float(np.median(brightness[used]))
        data = Compressed(basis, scores, inliers.shape, weights, self.remainder * int(used.sum()))
        endmembers = self.weighted / gains
        inside = basis.T @ endmembers
        # The cost of area is linear in the abundances, so it only shifts each pixel.
        if self._area_cost and self.exact_start:
            shift = np.linalg.lstsq(inside.T, self._area_cost / gains)[0]
            scores = scores - np.outer(shift, brightness)
        return Image(
            data,
            inliers,
            int(valid.sum() - used.sum()),
            endmembers,
            gains,
            brightness,
            noise,
            fcls(inside, scores),
        )

    def priors(self, image: Image) -> list[Prior]:
        """Return the penalties on an image's maps."""
        data = image.data
        priors: list[Prior] = [TotalVariation(self.tv, image.inliers)] if self.tv else []
        if self.sparsity and len(image.gains) > 1:
            heights, scale = 1 / image.sensitivities.clip(1e-9), self.sparsity * self.scatter
            rates = np.minimum(heights, 1e3)[:, None, None] / scale
            if data.weights is not None:
                rates = rates * np.sqrt(data.weights).reshape(data.shape)
            priors.append(Sparsity(scale, rates))
        if self._area_cost:
            costs = np.outer(self._area_cost / image.gains, image.brightness * data.weights)
            priors.append(ClaimedArea(costs.reshape(-1, *data.shape).astype(np.float32)))
        return priors

    def projector(self, image: Image) -> tuple[Projector, dict[str, Any]]:
        """Return the low-rank set of an image's maps, and its settings for the record."""
        if self.nuclear_bound is None:
            rank = image.evident_rank() if self.rank == "evident" else self.rank
            rank = rank or min(image.data.shape)
            return RankProjector(rank), {"rank": rank}
        if self.nuclear_bound == "evident":
            spread = max(float(np.linalg.norm(image.centred, 2)), 1e-9)
            bounds = nuclear_bounds(image.maps, image.noise / spread)
        else:
            bounds = [self.nuclear_bound] * len(image.gains)
        return NuclearProjector(bounds), {"nuclear_bound": max(bounds), "nuclear_bounds": bounds}

    def in_cube_units(self, image: Image, progress: Progress | None) -> Progress | None:
        """Return a callback for the loop that passes on the endmembers in the cube's units."""

        def report(step: Step) -> None:
            if progress:
                endmembers = step.endmembers * image.gains / self.weights[:, None]
                progress(replace(step, endmembers=endmembers))

        return progress and report

    @property
    def _area_cost(self) -> float:
        return AREA_COST * self.variability**2 if self.free and self.variability else 0.0
