"""A scene's regions as directions and brightnesses: the data that clusters are fitted to."""

from __future__ import annotations

import math
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.methods.auto.regions import Regions
from hsu_cli.numerics.fcls import nonnegative
from hsu_cli.numerics.subspace import squared_lengths, unit_columns

PURE_ODDS = 3  # For each pixel of a region.
LEAST_SPREAD = 1e-3  # Near the limit of float32.


@dataclass(frozen=True)
class Directions:
    """Regions as unit `points` (P, J), with `weights` that sum to one.

    `scatter` is the mean squared angle of a region's pixels, and `purity` its prior of being pure.
    """

    points: Array
    log_lengths: Array
    weights: Array
    scatter: Array
    purity: Array

    @classmethod
    def of(cls, regions: Regions) -> Directions:
        squares, sizes = squared_lengths(regions.means).clip(1e-12), regions.sizes
        return cls(
            regions.means / np.sqrt(squares),
            np.log(squares) / 2,
            sizes / sizes.sum(),
            np.minimum(regions.scatter / squares, 1),
            1 - 1 / (1 + PURE_ODDS * sizes),
        )

    @cached_property
    def direction_terms(self) -> Array:
        """The rows that a squared angle is linear in: the points, the scatter and one."""
        return np.vstack([self.points, self.scatter, np.ones_like(self.scatter)], dtype=np.float32)

    @cached_property
    def brightness_terms(self) -> Array:
        """The rows that the rest of a log density is linear in, with the two log priors."""
        powers = self.log_lengths ** np.arange(3)[:, None]
        return np.vstack([powers, np.log([self.purity, 1 - self.purity])], dtype=np.float32)

    @property
    def signal(self) -> Array:
        """Each region's share of the scene's signal."""
        signal = self.weights * np.exp(self.log_lengths)
        return np.asarray(signal / signal.sum())

    def drawn(self, draws: int, along: int = 1) -> Directions:
        """Draw regions by their weight, evenly `along` a component: by default, the second."""
        if len(self.weights) <= draws // 2:
            return self
        order = np.argsort(self.points[along % len(self.points)], kind="stable")
        places = (np.arange(draws) + 0.5) / draws
        found = np.cumsum(self.weights[order])[:-1].searchsorted(places)
        chosen, counts = np.unique(order[found], return_counts=True)
        kept = {field.name: getattr(self, field.name)[..., chosen] for field in fields(self)}
        return Directions(**kept | {"weights": counts / draws})

    def squared_residuals(self, spectra: Array) -> Array:
        """Return each region's squared distance from the nearest mixture of any brightness."""
        units = unit_columns(spectra)
        return squared_lengths(self.points - units @ nonnegative(units, self.points))

    def misfit(self, spectra: Array) -> float:
        """Return the geometric mean of those distances, each region weighted by its signal.

        A region's mean is known no better than its pixels' scatter allows.
        """
        squares = self.squared_residuals(spectra) + 0.1 * self.scatter + LEAST_SPREAD**2
        return math.exp(self.signal @ np.log(squares) / 2)
