"""The default's model: GradPAPA on the maps, with the endmembers and every setting held fixed.

minimise  1/2 sum_n w_n ||y_n - C s_n||^2 + TV(S) + sparsity(S) + area(S)   over S in the set (15)

The bands are weighted. With free brightness, pixels and endmembers are first divided by their
brightness, which makes mixtures sum to one again. The rank limit then holds for the maps of the
divided pixels, of which the reported maps are a rescaling in each pixel.

The model keeps the number of iterations and the restarts of its fit, and every tile and every other
cube follows them. To stop by the objective would let distant pixels decide how far a pixel gets.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.progress import Progress, Step
from hsu_cli.base.spectra import Bands
from hsu_cli.methods.auto.affine import pixel_brightness
from hsu_cli.methods.auto.area import AreaCost
from hsu_cli.methods.auto.diagnostics import label_unexplained_parts
from hsu_cli.methods.auto.priors import AreaPenalty, SparsityPenalty
from hsu_cli.methods.auto.ranks import evident_rank, nuclear_bounds
from hsu_cli.methods.auto.regions import regions_of_mean_size
from hsu_cli.methods.auto.solver import LongSteps, ReplayedSteps, RestartSchedule
from hsu_cli.methods.gradpapa.priors import MapPenalty, TotalVariation
from hsu_cli.methods.gradpapa.projections import NuclearProjector, Projector, RankProjector
from hsu_cli.methods.gradpapa.solver import gradpapa
from hsu_cli.methods.materials import Bundles, Materials
from hsu_cli.methods.model import Model, Unmixed
from hsu_cli.methods.problem import Schedule
from hsu_cli.numerics.fcls import fcls
from hsu_cli.numerics.masking import fill_masked
from hsu_cli.numerics.noise import OutlierTest
from hsu_cli.numerics.signal import choose_subspace, screen_outliers
from hsu_cli.numerics.subspace import CompressedPixels, unit_columns
from hsu_cli.numerics.uncertainty import ErrorPropagation

AREA_COST = 2.0  # In units of the typical pixel's squared misfit.
_MAX_SCORE = 1e6  # No reflectance is this many times the scene's, and its square would overflow.


@dataclass(frozen=True)
class PreparedImage:
    """An image as the loop sees it: in weighted bands, and with the brightness divided out.

    Attributes:
        data: The pixels in a basis, with their weights in the misfit.
        inliers: Where (rows, cols) the pixels are valid and no outliers.
        endmembers: The spectra in the weighted bands, divided by `endmember_brightness`.
        endmember_brightness: Each endmember's brightness, or ones if brightness is fixed.
        brightness: What each pixel was divided by, or a single one if brightness is fixed.
        noise: The sensor's noise deviation, after that division.
        pixelwise_abundances: The abundances (R, N) when each pixel is solved by itself.
        area_costs: The cost of area (R, N) of each abundance near those, if there is one.
    """

    data: CompressedPixels
    inliers: Array
    outlier_count: int
    endmembers: Array
    endmember_brightness: Array
    brightness: Array
    noise: float
    pixelwise_abundances: Array
    area_costs: Array | None

    @cached_property
    def start_abundances(self) -> Array:
        """The abundances (R, N) to start from, in which an outlier has its neighbour's."""
        return fill_masked(self.pixelwise_abundances, self.inliers)

    @property
    def start_maps(self) -> Array:
        return self.start_abundances.reshape(-1, *self.data.shape)

    @property
    def centred_endmembers(self) -> Array:
        return np.asarray(self.endmembers - self.endmembers.mean(axis=1, keepdims=True))

    @property
    def sensitivities(self) -> Array:
        """How far a unit of noise moves each abundance."""
        unmixing = np.linalg.pinv(self.centred_endmembers, rcond=1e-6)
        return np.asarray(np.linalg.norm(unmixing, axis=1))

    def evident_rank(self) -> int | None:
        return evident_rank(self.start_maps, (self.noise * self.sensitivities).clip(1e-12))


@dataclass(frozen=True, kw_only=True)
class AutoModel(Model):
    """All that `--preset auto` needs to map any tile of a scene.

    Attributes:
        weights: A factor for each band, which gives the scene's pixels a mean square length of
            one. The next four fields are in these weighted bands.
        brightness_axis: The scene's mean direction, along which brightness is measured.
        noise: The sensor's noise deviation in any direction.
        scatter: The deviation in the strongest direction that the materials leave unexplained.
        remainder: The mean square of the part of a pixel that no mixture reaches.
        variability: The typical pixel's relative misfit if the materials vary, and else None.
        residual_gain: A pixel's disturbance in any weighted direction, over its RMS residual.
        outlier_test: The test for pixels that are solved by themselves, if there is one.
        sparsity: The scale of the sparsity penalty, in units of `scatter`.
        restart_schedule: The iterations and restarts of the first run, which every later one
            follows.
        exact_start: Whether the loop's start allows for the cost of area. Only models saved by
            0.3.0 start from plain least squares.
        shade_cost_only: Whether area costs only if it could be shade or exceeds the pixel. In
            models saved up to 0.3.0, all area costs alike.
        tv: The weight of the total variation.
        rank: L. If "evident", it is drawn from each image; None is no limit.
        nuclear_bound: Likewise, the bound on each map's nuclear norm. It takes precedence.
    """

    kind: Literal["auto"] = "auto"
    weights: Array
    brightness_axis: Array
    noise: float
    scatter: float
    remainder: float
    variability: float | None
    residual_gain: float
    outlier_test: OutlierTest | None
    sparsity: float
    schedule: Schedule
    restart_schedule: RestartSchedule | None = None
    exact_start: bool = True
    shade_cost_only: bool = False
    tv: float = 0.0
    rank: int | Literal["evident"] | None = None
    nuclear_bound: float | Literal["evident"] | None = None

    def transform(self, pixels: Array, valid: Array, progress: Progress | None = None) -> Unmixed:
        return self.solve(self.prepare(pixels, valid), progress)

    def solve(self, image: PreparedImage, progress: Progress | None = None) -> Unmixed:
        """Run the loop. Outliers are solved alone, and their neighbours as if they were masked."""
        projector, low_rank_settings = self.projector(image)
        known_count = image.endmembers.shape[1]
        arguments = image.data, projector, self.priors(image), self.schedule, known_count
        steps = (
            ReplayedSteps(*arguments, first_run=self.restart_schedule)
            if self.restart_schedule
            else LongSteps(*arguments)
        )
        start = image.endmembers, image.start_abundances
        _, abundances, convergence = gradpapa(
            steps, start, self.progress_in_cube_units(image, progress)
        )
        amounts = np.where(image.inliers.ravel(), abundances, image.pixelwise_abundances)
        if self.free_brightness:
            amounts /= image.endmember_brightness[:, None].astype(np.float32)
            amounts /= amounts.sum(axis=0)
        return Unmixed(
            self.materials.sum_classes(amounts),
            amounts,
            convergence=convergence,
            settings={**low_rank_settings, "tv": self.tv},
            outliers=image.outlier_count,
        )

    def layers(self, unmixed: Unmixed, pixels: Array) -> dict[str, Array]:
        layers = super().layers(unmixed, pixels)
        deviations = self.error_propagation(
            unmixed.amounts, layers["residual"], layers["brightness"]
        )
        return {**layers, "uncertainty": deviations}

    @property
    def error_propagation(self) -> ErrorPropagation:
        """What turns a pixel's residual into the uncertainty of its fractions."""
        gram = self._weighted_endmembers.T @ self._weighted_endmembers
        return ErrorPropagation(
            gram, self.residual_gain, self.free_brightness, self.materials.sum_matrix
        )

    def fractions_with(self, spectra: Array, pixels: Array) -> Array:
        model = replace(
            self, materials=Materials.from_bundles(Bundles.from_spectra(spectra)), outlier_test=None
        )
        image = model.prepare(pixels, np.ones((1, pixels.shape[1]), bool))
        amounts = image.pixelwise_abundances / image.endmember_brightness[:, None]
        return np.asarray(amounts / amounts.sum(axis=0))

    def find_unexplained_parts(self, pixels: Array, valid: Array) -> Array | None:
        moments, inliers, _ = screen_outliers(pixels, valid)
        subspace = choose_subspace(moments, min(self._weighted_endmembers.shape[1], len(pixels)))
        regions = regions_of_mean_size(subspace.scores(pixels), inliers)
        return label_unexplained_parts(regions, subspace.scores(self.mixed_spectra))

    def with_weight_moved_to(self, kept: Array) -> Self:
        """Add each other band's squared weight to the kept band whose endmembers vary most alike.

        Without that, the loss of the red edge would let the visible outvote the near infrared.
        """
        profiles = unit_columns(unit_columns(self._weighted_endmembers).T)
        heirs = np.where(kept, profiles.T @ profiles, -np.inf).argmax(axis=1)
        inherited = np.bincount(heirs, np.where(kept, 0, self.weights**2), len(kept))
        factors = np.sqrt(1 + inherited / self.weights**2)
        return replace(
            self, weights=factors * self.weights, brightness_axis=factors * self.brightness_axis
        )

    def resample(self, matrix: Array, bands: Bands) -> Self:
        """Return the model on other bands, each taken to be as noisy as those it is made of."""
        unit_factors = matrix.sum(axis=1)
        weights = matrix @ self.weights / unit_factors**2
        brightness_axis = weights * (matrix @ (self.brightness_axis / self.weights))
        rescaling = 1 / float(np.linalg.norm(brightness_axis))
        # Variability is relative to a pixel's length, whatever the bands.
        scatter_rescaling = rescaling if self.variability is None else 1.0
        return replace(
            super().resample(matrix, bands),
            weights=rescaling * weights,
            brightness_axis=rescaling * brightness_axis,
            noise=rescaling * self.noise,
            scatter=scatter_rescaling * self.scatter,
            residual_gain=scatter_rescaling * self.residual_gain / float(unit_factors.mean()),
            tv=rescaling**2 * self.tv,
            outlier_test=None,
        )

    def prepare(self, pixels: Array, valid: Array, basis: Array | None = None) -> PreparedImage:
        """Bring pixels into a basis whose first axis is the brightness, and solve each alone."""
        if basis is None:
            basis = self._endmember_basis
        inliers = self._inliers(pixels, valid)
        is_inlier = inliers.ravel()
        inlier_count = int(is_inlier.sum())
        scores = (basis.T * self.weights).astype(np.float32) @ pixels
        scores /= np.maximum(np.abs(scores).max(axis=0) / _MAX_SCORE, 1)
        if self.free_brightness:
            endmember_brightness = pixel_brightness(basis.T @ self._weighted_endmembers)
            brightness = pixel_brightness(scores)
            scores /= brightness
            # Sensor noise calls for the square. Variability grows with brightness: it needs less.
            weights = is_inlier * brightness ** (2 if self.variability is None else 1)
            noise = self.noise / float(np.median(brightness[is_inlier]))
        else:
            endmember_brightness = np.ones(self._weighted_endmembers.shape[1])
            brightness = np.ones(1, np.float32)
            weights = None if is_inlier.all() else is_inlier.astype(np.float32)
            noise = self.noise
        data = CompressedPixels(
            basis, scores, inliers.shape, weights, self.remainder * inlier_count
        )
        endmembers = self._weighted_endmembers / endmember_brightness
        vertices = basis.T @ endmembers
        abundances, area_costs = self._solve_pixels(
            vertices, scores, endmember_brightness, brightness
        )
        return PreparedImage(
            data=data,
            inliers=inliers,
            outlier_count=int(valid.sum()) - inlier_count,
            endmembers=endmembers,
            endmember_brightness=endmember_brightness,
            brightness=brightness,
            noise=noise,
            pixelwise_abundances=abundances,
            area_costs=area_costs,
        )

    def priors(self, image: PreparedImage) -> list[MapPenalty]:
        """Return the penalties on an image's maps."""
        data = image.data
        priors: list[MapPenalty] = []
        if self.tv:
            priors.append(TotalVariation(self.tv, image.inliers))
        if self.sparsity and image.endmembers.shape[1] > 1:
            # Each endmember's height over the opposite facet of the simplex.
            heights = np.minimum(1 / image.sensitivities.clip(1e-9), 1e3)
            scale = self.sparsity * self.scatter
            rates = heights[:, None, None] / scale
            if data.weights is not None:
                rates = rates * np.sqrt(data.weights).reshape(data.shape)
            priors.append(SparsityPenalty(scale, rates))
        if image.area_costs is not None:
            costs = image.area_costs * data.weights
            priors.append(AreaPenalty(costs.reshape(-1, *data.shape).astype(np.float32)))
        return priors

    def projector(self, image: PreparedImage) -> tuple[Projector, dict[str, Any]]:
        """Return the low-rank set of an image's maps, and its settings for the record."""
        if self.nuclear_bound is None:
            rank = image.evident_rank() if self.rank == "evident" else self.rank
            rank = rank or min(image.data.shape)
            return RankProjector(rank), {"rank": rank}
        if self.nuclear_bound == "evident":
            simplex_size = max(float(np.linalg.norm(image.centred_endmembers, 2)), 1e-9)
            bounds = nuclear_bounds(image.start_maps, image.noise / simplex_size)
        else:
            bounds = [self.nuclear_bound] * image.endmembers.shape[1]
        return NuclearProjector(bounds), {"nuclear_bound": max(bounds), "nuclear_bounds": bounds}

    def to_cube_units(self, endmembers: Array, image: PreparedImage) -> Array:
        """Return endmembers of the loop with the band weights and their brightness undone."""
        return np.asarray(endmembers * image.endmember_brightness / self.weights[:, None])

    def progress_in_cube_units(
        self, image: PreparedImage, progress: Progress | None
    ) -> Progress | None:
        """Return a callback for the loop that passes on the endmembers in the cube's units."""
        if not progress:
            return None

        def report(step: Step) -> None:
            progress(replace(step, endmembers=self.to_cube_units(step.endmembers, image)))

        return report

    def _solve_pixels(
        self, vertices: Array, scores: Array, endmember_brightness: Array, brightness: Array
    ) -> tuple[Array, Array | None]:
        """Return the abundances of pixels solved alone, and the cost of area near them, if any."""
        if not (self.free_brightness and self.variability):
            return fcls(vertices, scores), None
        rate = AREA_COST * self.variability**2
        cost = AreaCost(rate, endmember_brightness, brightness, self.shade_cost_only)
        if not self.exact_start:
            return fcls(vertices, scores), cost.gradient(np.zeros_like(brightness))
        abundances, excess_slopes = cost.solve_pixels(vertices, scores)
        return abundances, cost.gradient(excess_slopes)

    def _inliers(self, pixels: Array, valid: Array) -> Array:
        if self.outlier_test is None:
            return valid
        inliers: Array = valid & ~self.outlier_test.flags(pixels).reshape(valid.shape)
        # Where every pixel is an outlier, none can mislead another.
        return inliers if inliers.any() else valid

    @cached_property
    def _weighted_endmembers(self) -> Array:
        return np.asarray(self.mixed_spectra * self.weights[:, None])

    @cached_property
    def _endmember_basis(self) -> Array:
        """Orthonormal axes of the endmembers' span, after the axis of brightness."""
        axes = np.linalg.qr(np.column_stack([self.brightness_axis, self._weighted_endmembers])).Q
        return np.asarray(axes * np.sign(axes[:, 0] @ self.brightness_axis))
