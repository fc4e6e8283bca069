"""Kernel ridge regression from a pixel to its class fractions and their variances.

Trained on simulated pixels, it approximates their posterior mean and variance under that model.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.parallel import checkpoint, spread
from hsu_cli.numerics.fcls import nonnegative
from hsu_cli.numerics.simplex import project_simplex
from hsu_cli.numerics.subspace import (
    SPARE_COMPONENTS,
    column_blocks,
    principal_axes,
    squared_lengths,
    unit_columns,
)

_COMPONENTS = 15
_BRIGHTNESS_WEIGHT = 0.25  # Against the shape's: brightness says less of a class.
_RIDGE = 2e-5
_MIXTURES_A_CENTRE = 16
_LEAST_VARIANCE = 0.1  # Of a class's mean. A regression of squares can fall below zero.
_CHUNK = 512

Simulator = Callable[[int], tuple[Array, Array]]


@dataclass(frozen=True)
class Coordinates:
    """A pixel's shape, as leading components of its direction, and the log of its length."""

    mean: Array
    axes: Array
    spread: float
    level: float
    range: float

    @classmethod
    def of(cls, pixels: Array, classes: int) -> Coordinates:
        shapes, levels = unit_columns(pixels), _log_lengths(pixels)
        variances, axes = principal_axes(np.cov(shapes))
        size = max(_COMPONENTS, classes + SPARE_COMPONENTS)
        scatter = float(np.sqrt(variances[:size].sum())) + 1e-9
        mean = shapes.mean(axis=1, keepdims=True)
        return cls(mean, axes[:, :size], scatter, float(levels.mean()), float(levels.std()))

    def __call__(self, pixels: Array) -> tuple[Array, Array]:
        """Return the coordinates (P, N), and the squared length of the shape that they miss."""
        shapes = (unit_columns(pixels) - self.mean) / self.spread
        scores = self.axes.T @ shapes
        levels = _BRIGHTNESS_WEIGHT * (_log_lengths(pixels) - self.level) / self.range
        return np.vstack([scores, levels]), squared_lengths(shapes) - squared_lengths(scores)


@dataclass(frozen=True)
class Basis:
    """Gaussians about some simulated pixels, the least-squares fractions of the class `means`,
    and a constant. Least squares leaves the Gaussians only its errors to learn."""

    coordinates: Coordinates
    centres: Array
    means: Array

    @classmethod
    def of(cls, simulate: Simulator, means: Array) -> Basis:
        size = min(max(500, 40 * means.shape[1]), 1000)
        pixels = simulate(2 * size)[0]
        coordinates = Coordinates.of(pixels, means.shape[1])
        return cls(coordinates, coordinates(pixels[:, :size])[0], means)

    def __call__(self, pixels: Array) -> tuple[Array, Array]:
        """Return the functions' values (F, N), and each pixel's squared distance to a centre."""
        points, missed = self.coordinates(pixels)
        size, amounts = self.centres.shape[1], nonnegative(self.means, pixels)
        values = np.ones((size + len(amounts) + 1, pixels.shape[1]))
        exponents = self._exponents(points)
        np.exp(exponents, out=values[:size])
        values[size:-1] = amounts / np.maximum(amounts.sum(axis=0), 1e-30)
        return values, missed - 2 * exponents.max(axis=0)

    @property
    def penalty(self) -> Array:
        """The matrix of the squared norm of a function's weights."""
        size = self.centres.shape[1]
        penalty = np.eye(size + self.means.shape[1] + 1)
        penalty[:size, :size] = np.exp(self._exponents(self.centres))
        return penalty

    def _exponents(self, points: Array) -> Array:
        exponents: Array = self.centres.T @ points
        exponents -= squared_lengths(self.centres)[:, None] / 2
        exponents -= squared_lengths(points) / 2
        return exponents


@dataclass(frozen=True)
class Regression:
    """Weights (classes, F) on a basis for the `fractions` and for their squared `errors`.

    `floor` is each class's least variance, and `reach` a simulated pixel's mean squared distance.
    Any rows of `errors` and `floor` after the classes' are those of sums of classes.
    """

    basis: Basis
    fractions: Array
    errors: Array
    floor: Array
    reach: float

    @classmethod
    def fit(cls, basis: Basis, simulate: Simulator, portion: float = 1.0) -> Regression:
        training = _Training.of(basis, simulate, portion)
        fractions = np.linalg.solve(training.system, training.products).T
        errors, floor = training.errors(fractions, np.eye(len(fractions)))
        return cls(basis, fractions, errors, floor, training.reach)

    def with_errors_of(self, sums: Array, simulate: Simulator) -> Regression:
        """Also give the variances of these sums (rows, classes). The classes' stay as they are."""
        classes = len(self.fractions)
        errors, floor = _Training.of(self.basis, simulate).errors(self.fractions, sums)
        alone = sums.sum(axis=1) == 1
        own = sums[alone].argmax(axis=1)
        errors[alone], floor[alone] = self.errors[own], self.floor[own]
        return replace(
            self,
            errors=np.vstack([self.errors[:classes], errors]),
            floor=np.vstack([self.floor[:classes], floor]),
        )

    def __call__(self, pixels: Array, weights: Array) -> tuple[Array, Array]:
        """Return the fractions and their variances for pixels, whose bands take these weights.

        A pixel that lies further from the simulated ones than they do is less certain by as much.
        """

        def solve(block: slice) -> Array:
            checkpoint()
            values, distances = self.basis(pixels[:, block] * weights[:, None])
            variances = np.maximum(self.errors @ values, self.floor)
            variances *= np.clip(distances / self.reach, 1, 1e12)
            return np.vstack(
                [project_simplex(self.fractions @ values), variances], dtype=np.float32
            )

        blocks = column_blocks(pixels.shape[1], _CHUNK)
        both = np.hstack(spread(solve, blocks, _CHUNK**2))
        return both[: len(self.fractions)], both[len(self.fractions) :]


@dataclass(frozen=True)
class _Training:
    """The ridge `system` and `products` of simulated pixels; their basis values and fractions."""

    system: Array
    products: Array
    chunks: list[tuple[Array, Array]]
    reach: float

    @classmethod
    def of(cls, basis: Basis, simulate: Simulator, portion: float = 1.0) -> _Training:
        chunks = round(portion * _MIXTURES_A_CENTRE * basis.centres.shape[1] / _CHUNK)
        count, penalty = chunks * _CHUNK, basis.penalty
        system = count * (_RIDGE * penalty + 1e-10 * np.eye(len(penalty)))
        kept, products, reach = [], np.zeros((len(penalty), basis.means.shape[1])), 0.0
        for _ in range(chunks):
            checkpoint()
            pixels, truth = simulate(_CHUNK)
            values, distances = basis(pixels)
            system += values @ values.T
            products += values @ truth.T
            reach += float(distances.sum()) / count
            kept.append((values.astype(np.float32), truth))
        return cls(system, products, kept, reach)

    def errors(self, fractions: Array, sums: Array) -> tuple[Array, Array]:
        """Return the weights for the squared errors of sums of fractions, and their floors."""
        products, mean = np.zeros((len(self.system), len(sums))), np.zeros((len(sums), 1))
        for values, truth in self.chunks:
            squares = (sums @ (project_simplex(fractions @ values) - truth)) ** 2
            products += values @ squares.T
            mean += squares.sum(axis=1, keepdims=True) / (len(self.chunks) * _CHUNK)
        return np.linalg.solve(self.system, products).T, _LEAST_VARIANCE * mean


def _log_lengths(pixels: Array) -> Array:
    return np.asarray(np.log(squared_lengths(pixels) + 1e-12) / 2)
