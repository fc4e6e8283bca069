"""What every unmixing method takes and returns."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, TypeAlias

import numpy as np

from hsu_cli.base.arrays import Array

StopReason: TypeAlias = Literal["converged", "max-iter", "direct"]


@dataclass(frozen=True)
class Bundles:
    """`spectra` (bands, M) in classes. `labels` has each one's class, counted from 0."""

    spectra: Array
    labels: Array

    @cached_property
    def sizes(self) -> Array:
        """How many spectra each class has."""
        return np.bincount(self.labels)

    @cached_property
    def means(self) -> Array:
        """Each class's mean spectrum, (bands, classes)."""
        classes = range(len(self.sizes))
        return np.column_stack([self.spectra[:, self.labels == n].mean(axis=1) for n in classes])

    def extended(self, spectra: Array) -> Bundles:
        """Add a class for each of these spectra."""
        labels = len(self.sizes) + np.arange(spectra.shape[1])
        return Bundles(np.hstack([self.spectra, spectra]), np.append(self.labels, labels))


@dataclass(frozen=True)
class Problem:
    """An image to unmix.

    `pixels` is (bands, rows * cols) float32, and zero wherever `valid` (rows, cols) is false.
    `start` holds spectra to start from, and `known` those of the first materials, held fixed:
    the means of the `bundles`.
    Unless it is a `whole` image, it is patches from all over one, laid side by side.
    """

    pixels: Array
    valid: Array
    materials: int
    start: Array | None = None
    known: Array | None = None
    whole: bool = True
    bundles: Bundles | None = None

    @property
    def fixed(self) -> int:
        """How many endmembers are known."""
        return 0 if self.known is None else self.known.shape[1]

    @property
    def valid_pixels(self) -> Array:
        """The columns of `pixels` that hold data."""
        return self.pixels if self.valid.all() else self.pixels[:, self.valid.ravel()]

    @cached_property
    def peak(self) -> float:
        """The largest magnitude in the cube."""
        return max(float(self.pixels.max()), -float(self.pixels.min()))


# Solves a block, given its pixels (bands, N) and their validity (rows, cols). It must pickle.
Mapper: TypeAlias = Callable[[Array, Array], "Solution"]
# From the abundances, the RMS residual and the brightness to each abundance's standard deviation.
Uncertainty: TypeAlias = Callable[[Array, Array, Array], Array]


@dataclass(frozen=True)
class Schedule:
    """When an iterative method stops, and whether it extrapolates."""

    max_iter: int
    tol: float
    extrapolate: bool = True

    def converged(self, history: Sequence[float]) -> bool:
        """Say whether the objective's last relative change is under `tol`."""
        return len(history) > 1 and abs(history[-1] - history[-2]) < self.tol * abs(history[-2])


@dataclass(frozen=True)
class Convergence:
    """The `objective` after each iteration, and how many rounds a projection took on average."""

    objective: tuple[float, ...] = ()
    stopped: StopReason = "direct"
    projection_rounds: float | None = None


@dataclass(frozen=True)
class Solution:
    """A method's answer, in the units of the pixels. Abundances of masked pixels mean nothing.

    `settings` holds every setting as resolved; `details` whatever else the method found out.
    `picks` are the columns of the pixels that serve as endmembers, for methods that pick some.
    `layers` are more maps to write, each (N,) or (materials, N). `mapper` solves any other part of
    the scene in the same way; without one, that is done by FCLS. `unexplained` numbers, from 1, the
    parts of the image that the endmembers fail on; it is 0 elsewhere, and -1 where not looked at.
    `faulty_bands` has the fault of each band that was left out of the fit, by its index.
    `uncertainty` gives that layer, for a method whose errors follow from the residual. `margin`
    is how many pixels around a block the mapper needs to see.
    """

    endmembers: Array
    abundances: Array
    objective: tuple[float, ...] = ()
    stopped: StopReason = "direct"
    settings: Mapping[str, Any] = field(default_factory=dict)
    details: Mapping[str, Any] = field(default_factory=dict)
    picks: tuple[int, ...] = ()
    layers: Mapping[str, Array] = field(default_factory=dict)
    mapper: Mapper | None = None
    unexplained: Array | None = None
    faulty_bands: Mapping[int, str] = field(default_factory=dict)
    uncertainty: Uncertainty | None = None
    margin: int = 0

    def without_maps(self) -> Solution:
        """Return the solution with no pixel in any of its maps."""
        layers = {name: values[..., :0].copy() for name, values in self.layers.items()}
        empty = self.abundances[:, :0].copy()
        return replace(self, abundances=empty, layers=layers, unexplained=None)
