"""Kernel ridge regression from a pixel to its class fractions and their variances.

minimise  mean ||s - f(y)||^2 + ridge ||f||^2   over simulated pixels y with fractions s

So f approximates the posterior mean of the fractions under the simulation's model. A second
regression, of the squared errors of the first, approximates their posterior variance.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.parallel import map_in_threads, map_large_in_threads, raise_if_cancelled
from hsu_cli.methods.materials import Bundles
from hsu_cli.methods.supervised.gaussians import (
    distinct_gaussians,
    gaussian_exponents,
    gaussian_sums,
)
from hsu_cli.methods.supervised.simulator import Simulator
from hsu_cli.numerics.fcls import nonnegative_amounts
from hsu_cli.numerics.simplex import project_simplex
from hsu_cli.numerics.subspace import (
    SPARE_COMPONENTS,
    column_blocks,
    principal_axes,
    squared_lengths,
    unit_columns,
)

_MIN_COMPONENTS = 15  # Of a pixel's shape. Many classes get more.
_BRIGHTNESS_WEIGHT = 0.25  # Against the shape's weight of 1: brightness says less of a class.
# The ridge weighs the function's squared norm against its mean squared error. Mixtures of few
# spectra show a class only roughly, so their details should not be followed: the ridge is this
# constant over the number of spectra, within the two limits below.
_RIDGE_SPECTRA = 0.01
_MIN_RIDGE = 2e-5  # With less, the function follows the noise of the simulated pixels.
_MAX_RIDGE = 2e-4  # With more, scenes of many similar classes lose what others gain.
_CENTRES_PER_CLASS = 40  # Tried for the basis, within the two limits below.
_MIN_CENTRES = 500  # Even a few classes need so many, to follow their variation.
_MAX_CENTRES = 1000  # The time to map a pixel grows with their number.
# The share of a Gaussian's squared norm that the others must leave, for it to be kept. The ridge
# would suppress one with less. With few bands that drops over half, and maps are so much quicker.
_MIN_NOVELTY = 1e-4
_PIXELS_PER_CENTRE = 16  # Simulated for training, so that the weights do not follow their noise.
_VARIANCE_FLOOR = 0.1  # Of a class's mean variance. A regression of squares can fall below zero.
_BLOCK_PIXELS = 512  # Simulated at once, with the values of all the functions.
_BLOCKS_AT_ONCE = 3  # In training, where each takes up to 16 MB.
_MAPPED_VALUES = 2**17  # Of the pixels that are mapped at once, so that they fit the cache.


@dataclass(frozen=True)
class KernelSpace:
    """The space of the kernel: a pixel's shape in principal components, and its log length.

    A pixel's shape is its spectrum scaled to length one. Both parts are standardised.

    Attributes:
        mean: The mean shape (bands, 1).
        axes: The leading principal components (bands, P) of the shapes.
        shape_deviation: The shapes' RMS distance from their mean, within those components.
        log_length_mean: The mean logarithm of a pixel's length.
        log_length_deviation: The standard deviation of that logarithm.
    """

    mean: Array
    axes: Array
    shape_deviation: float
    log_length_mean: float
    log_length_deviation: float

    @classmethod
    def from_pixels(cls, pixels: Array, classes: int) -> KernelSpace:
        shapes = unit_columns(pixels)
        log_lengths = _log_lengths(pixels)
        variances, axes = principal_axes(np.cov(shapes))
        size = max(_MIN_COMPONENTS, classes + SPARE_COMPONENTS)
        return cls(
            mean=shapes.mean(axis=1, keepdims=True),
            axes=axes[:, :size],
            shape_deviation=float(np.sqrt(variances[:size].sum())) + 1e-9,
            log_length_mean=float(log_lengths.mean()),
            log_length_deviation=float(log_lengths.std()),
        )

    def project(self, pixels: Array) -> tuple[Array, Array]:
        """Return the coordinates (P + 1, N), and the squared length of the shape that they miss."""
        shapes = (unit_columns(pixels) - self.mean) / self.shape_deviation
        scores = self.axes.T @ shapes
        brightness = (
            _BRIGHTNESS_WEIGHT
            * (_log_lengths(pixels) - self.log_length_mean)
            / self.log_length_deviation
        )
        return np.vstack([scores, brightness]), squared_lengths(shapes) - squared_lengths(scores)


@dataclass(frozen=True)
class KernelBasis:
    """The F functions of a pixel that the regression combines.

    They are Gaussians about some simulated pixels, the least-squares fractions of the classes, and
    a constant. Least squares leaves the Gaussians only its errors to learn.

    Attributes:
        space: The space in which the Gaussians have unit width.
        centres: The centres of the Gaussians in that space, as columns.
        class_means: The classes' mean spectra (bands, classes).
        ridge: The ridge that suits the library. Models saved by 0.3.0 have None, for the least.
    """

    space: KernelSpace
    centres: Array
    class_means: Array
    ridge: float | None = None

    @classmethod
    def from_simulator(cls, simulate: Simulator, library: Bundles) -> KernelBasis:
        classes = len(library.sizes)
        size = _candidate_count(classes)
        pixels = simulate(2 * size)[0]
        space = KernelSpace.from_pixels(pixels, classes)
        centres = space.project(pixels[:, :size])[0]
        centres = centres[:, distinct_gaussians(centres, _MIN_NOVELTY)]
        ridge = min(max(_MIN_RIDGE, _RIDGE_SPECTRA / len(library.labels)), _MAX_RIDGE)
        return cls(space, centres, library.means, ridge)

    def evaluate(self, pixels: Array) -> tuple[Array, Array]:
        """Return the functions' values (F, N), and the squared distances to the nearest centre."""
        points, missed = self.space.project(pixels)
        exponents = gaussian_exponents(self.centres, points)
        values = np.vstack([np.exp(exponents), self._other_values(pixels)])
        return values, missed - 2 * exponents.max(axis=0)

    def combine(self, weights: Array, pixels: Array) -> tuple[Array, Array]:
        """Return the functions' sums with weights (S, F), and the distances of `evaluate`."""
        points, missed = self.space.project(pixels)
        gaussian_weights, other_weights = np.hsplit(weights, [self.centres.shape[1]])
        sums, distances = gaussian_sums(self.centres, gaussian_weights, points)
        return sums + other_weights @ self._other_values(pixels), missed + distances

    @property
    def penalty(self) -> Array:
        """The matrix K (F, F) such that the function with weights w has squared norm w^T K w."""
        size = self.centres.shape[1]
        penalty = np.eye(size + self.class_means.shape[1] + 1)
        penalty[:size, :size] = np.exp(gaussian_exponents(self.centres, self.centres))
        return penalty

    def _other_values(self, pixels: Array) -> Array:
        """Return the values of the functions after the Gaussians."""
        amounts = nonnegative_amounts(self.class_means, pixels)
        fractions = amounts / np.maximum(amounts.sum(axis=0), 1e-30)
        return np.vstack([fractions, np.ones(pixels.shape[1])])


@dataclass(frozen=True)
class FractionRegression:
    """The fitted regressions of the class fractions and of their variances.

    Attributes:
        basis: The functions that the weights combine.
        fraction_weights: The weights (classes, F) for the fractions.
        error_weights: The weights for their squared errors. Any rows after the classes' are for
            sums of classes.
        variance_floor: The least variance for each of those rows.
        mean_distance: The mean squared distance from a simulated pixel to its nearest centre.
    """

    basis: KernelBasis
    fraction_weights: Array
    error_weights: Array
    variance_floor: Array
    mean_distance: float

    @classmethod
    def fit(
        cls, basis: KernelBasis, simulate: Simulator, effort: float = 1.0
    ) -> FractionRegression:
        """Train on simulated pixels. `effort` scales their number."""
        training = _TrainingSet.from_simulator(basis, simulate, effort)
        weights = np.linalg.solve(training.system, training.right_sides).T
        error_weights, floors = training.fit_errors(weights, np.eye(len(weights)))
        return cls(basis, weights, error_weights, floors, training.mean_distance)

    def with_errors_of(self, sums: Array, simulate: Simulator) -> FractionRegression:
        """Also predict the variances of these sums (rows, classes). The classes' do not change."""
        classes = len(self.fraction_weights)
        training = _TrainingSet.from_simulator(self.basis, simulate)
        error_weights, floors = training.fit_errors(self.fraction_weights, sums)
        unmerged = sums.sum(axis=1) == 1
        unmerged_classes = sums[unmerged].argmax(axis=1)
        error_weights[unmerged] = self.error_weights[unmerged_classes]
        floors[unmerged] = self.variance_floor[unmerged_classes]
        return replace(
            self,
            error_weights=np.vstack([self.error_weights[:classes], error_weights]),
            variance_floor=np.vstack([self.variance_floor[:classes], floors]),
        )

    def predict(self, pixels: Array, band_weights: Array) -> tuple[Array, Array]:
        """Return the fractions of pixels and their variances.

        A pixel that lies further from the centres than simulated ones do is less certain by as
        much.
        """
        classes = len(self.fraction_weights)
        weights = np.vstack([self.fraction_weights, self.error_weights])

        def predict_block(block: slice) -> Array:
            raise_if_cancelled()
            sums, distances = self.basis.combine(weights, pixels[:, block] * band_weights[:, None])
            variances = np.maximum(sums[classes:], self.variance_floor)
            variances *= np.clip(distances / self.mean_distance, 1, 1e12)
            return np.vstack([project_simplex(sums[:classes]), variances], dtype=np.float32)

        size = max(_BLOCK_PIXELS, _MAPPED_VALUES // len(pixels))
        blocks = column_blocks(pixels.shape[1], size)
        predictions = np.hstack(map_large_in_threads(predict_block, blocks, _BLOCK_PIXELS**2))
        return predictions[:classes], predictions[classes:]


@dataclass(frozen=True)
class _TrainingSet:
    """Simulated pixels, and the normal equations of a ridge regression on them.

    Attributes:
        system: The equations' matrix (F, F), with the ridge.
        right_sides: Their right sides (F, classes), for the fractions.
        blocks: The basis values and the true fractions of each block of pixels.
        mean_distance: The pixels' mean squared distance to their nearest centre.
    """

    system: Array
    right_sides: Array
    blocks: list[tuple[Array, Array]]
    mean_distance: float

    @classmethod
    def from_simulator(
        cls, basis: KernelBasis, simulate: Simulator, effort: float = 1.0
    ) -> _TrainingSet:
        candidates = _candidate_count(basis.class_means.shape[1])
        block_count = round(effort * _PIXELS_PER_CENTRE * candidates / _BLOCK_PIXELS)
        pixel_count = block_count * _BLOCK_PIXELS
        penalty = basis.penalty
        ridge = basis.ridge or _MIN_RIDGE
        system = pixel_count * (ridge * penalty + 1e-10 * np.eye(len(penalty)))
        right_sides = np.zeros((len(penalty), basis.class_means.shape[1]))
        blocks = []
        mean_distance = 0.0

        def evaluate(simulated: tuple[Array, Array]) -> tuple[Array, Array, Array, Array]:
            raise_if_cancelled()
            pixels, truth = simulated
            values, distances = basis.evaluate(pixels)
            return values, values @ values.T, truth, distances

        # The simulations and the sums keep their order, so the number of threads changes nothing.
        simulations = (simulate(_BLOCK_PIXELS) for _ in range(block_count))
        for values, gram, truth, distances in map_in_threads(
            evaluate, simulations, _BLOCKS_AT_ONCE
        ):
            system += gram
            right_sides += values @ truth.T
            mean_distance += float(distances.sum()) / pixel_count
            blocks.append((values.astype(np.float32), truth))
        return cls(system, right_sides, blocks, mean_distance)

    def fit_errors(self, fraction_weights: Array, sums: Array) -> tuple[Array, Array]:
        """Return the weights for the squared errors of sums of fractions, and their floors."""
        right_sides = np.zeros((len(self.system), len(sums)))
        mean_squares = np.zeros((len(sums), 1))
        for values, truth in self.blocks:
            squares = (sums @ (project_simplex(fraction_weights @ values) - truth)) ** 2
            right_sides += values @ squares.T
            mean_squares += squares.sum(axis=1, keepdims=True) / (len(self.blocks) * _BLOCK_PIXELS)
        return np.linalg.solve(self.system, right_sides).T, _VARIANCE_FLOOR * mean_squares


def _candidate_count(classes: int) -> int:
    """Return how many simulated pixels are tried as centres."""
    return min(max(_MIN_CENTRES, _CENTRES_PER_CLASS * classes), _MAX_CENTRES)


def _log_lengths(pixels: Array) -> Array:
    return np.asarray(np.log(squared_lengths(pixels) + 1e-12) / 2)
