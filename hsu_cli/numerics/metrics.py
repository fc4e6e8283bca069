"""Errors of an estimate against a reference, and the paper's feasibility figures."""

from __future__ import annotations

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.numerics.subspace import unit_columns

SUM_TO_ONE_TOL = 1e-5  # Abundances that sum to within this of one count as feasible.


def squared_distances(first: Array, second: Array) -> Array:
    """Return ||a/|a| - b/|b|||^2 for every pair of columns."""
    a = unit_columns(first.astype(np.float64))
    b = unit_columns(second.astype(np.float64))
    return np.array([np.square(column[:, None] - b).sum(axis=0) for column in a.T])


def spectral_angles(first: Array, second: Array) -> Array:
    """Return the angle in degrees between every pair of columns; 90 if either is zero."""
    chords = np.sqrt(squared_distances(first, second))
    angles = np.degrees(2 * np.arcsin(np.minimum(chords / 2, 1)))
    return np.where(np.outer(first.any(axis=0), second.any(axis=0)), angles, 90.0)


def best_matching(costs: Array) -> tuple[Array, Array]:
    """Return the rows and columns of the one-to-one matching of least total cost."""
    from scipy.optimize import linear_sum_assignment

    return linear_sum_assignment(costs)


def least_mean_cost(costs: Array) -> float:
    """Return the mean cost of the pairs of the best matching."""
    return float(costs[best_matching(costs)].mean())


def matched_mse(reference: Array, estimate: Array) -> float:
    """Return the paper's MSE: the mean squared distance of unit columns, best matched."""
    return least_mean_cost(squared_distances(reference, estimate))


class MapErrors:
    """The errors between every reference map and every estimated map, summed block by block.

    Each error is a matrix (references, estimates). For the unit-norm errors, the estimated maps are
    rescaled by the `lengths` of their endmembers, and the reference by `reference_lengths` if those
    are given.

    Attributes:
        pixels: How many pixels have been compared.
    """

    def __init__(
        self, references: int, lengths: Array, reference_lengths: Array | None = None
    ) -> None:
        estimates = len(lengths)
        self.pixels = 0
        self._reference_lengths = reference_lengths
        self._estimate_lengths = lengths
        self._squares = np.zeros((references, estimates))
        self._unit_norm_squares = np.zeros((references, estimates))
        self._absolutes = np.zeros((references, estimates))
        self._products = np.zeros((references, estimates))
        self._reference_sums = np.zeros(references)
        self._estimate_sums = np.zeros(estimates)
        self._reference_energies = np.zeros(references)
        self._estimate_energies = np.zeros(estimates)

    def add(self, reference: Array, estimate: Array) -> None:
        """Add a block of pixels. One that is NaN in either set of maps is left out."""
        valid = np.isfinite(reference).all(axis=0) & np.isfinite(estimate).all(axis=0)
        reference = reference[:, valid].astype(np.float64)
        estimate = estimate[:, valid].astype(np.float64)
        self._squares += _squared_errors(reference, estimate)
        self._unit_norm_squares += _squared_errors(
            _unit_norm_fractions(reference, self._reference_lengths),
            _unit_norm_fractions(estimate, self._estimate_lengths),
        )
        self._absolutes += [np.abs(row - estimate).sum(axis=1) for row in reference]
        self._products += reference @ estimate.T
        self._reference_sums += reference.sum(axis=1)
        self._estimate_sums += estimate.sum(axis=1)
        self._reference_energies += np.square(reference).sum(axis=1)
        self._estimate_energies += np.square(estimate).sum(axis=1)
        self.pixels += int(valid.sum())

    @property
    def mean_squares(self) -> Array:
        """The mean squared difference of every pair: as they are, then with unit-norm spectra."""
        return np.array([self._squares, self._unit_norm_squares]) / self.pixels

    @property
    def mean_absolutes(self) -> Array:
        """The mean absolute difference of every pair."""
        return self._absolutes / self.pixels

    @property
    def biases(self) -> Array:
        """The mean of the estimate less the reference, for every pair."""
        return np.asarray((self._estimate_sums - self._reference_sums[:, None]) / self.pixels)

    @property
    def variances(self) -> Array:
        """The variance of each reference map."""
        means = self._reference_sums / self.pixels
        return np.asarray(self._reference_energies / self.pixels - means**2)

    @property
    def distances(self) -> Array:
        """The squared distance of every pair of maps, each scaled to length one unless zero."""
        norms = np.sqrt(np.outer(self._reference_energies, self._estimate_energies))
        cosines = self._products / np.where(norms > 0, norms, 1)
        energies = np.add.outer(np.sign(self._reference_energies), np.sign(self._estimate_energies))
        return np.where(self._squares == 0, 0, np.maximum(energies - 2 * cosines, 0))


def _squared_errors(reference: Array, estimate: Array) -> list[Array]:
    """Return the sum of squared differences for every pair of maps."""
    return [np.square(row - estimate).sum(axis=1) for row in reference]


def _unit_norm_fractions(maps: Array, lengths: Array | None) -> Array:
    """Return the fractions as they would be if each endmember had length one."""
    if lengths is None:
        return maps
    total = lengths @ maps
    return np.asarray(maps * lengths[:, None] / np.where(total != 0, total, 1))


class Feasibility:
    """How well maps sum to one and have low rank, summed over strips across their long side."""

    def __init__(self, materials: int, width: int) -> None:
        self._grams = np.zeros((materials, width, width))
        self._pixels = 0
        self._feasible_pixels = 0

    def add(self, maps: Array) -> None:
        """Add a strip (materials, any length, width). NaN counts as zero in the rank."""
        totals = maps.sum(axis=0, dtype=np.float64)
        self._pixels += int(np.isfinite(totals).sum())
        self._feasible_pixels += int((np.abs(totals - 1) <= SUM_TO_ONE_TOL).sum())
        if self._grams.size:
            for gram, image in zip(self._grams, maps, strict=True):
                precise = np.nan_to_num(image.astype(np.float64), copy=False)
                gram += precise.T @ precise

    def sum_to_one_percent(self) -> float:
        """Return the percentage of pixels whose abundances sum to one within 1e-5."""
        return 100 * self._feasible_pixels / max(self._pixels, 1)

    def low_rank_percent(self, ranks: int | list[int]) -> float:
        """Return the percentage of a map's nuclear norm in its L largest singular values.

        It is the mean over the maps.
        """
        shares = []
        for gram, rank in zip(self._grams, np.broadcast_to(ranks, len(self._grams)), strict=True):
            values = np.sqrt(np.maximum(np.linalg.eigvalsh(gram)[::-1], 0))
            shares.append(values[:rank].sum() / values.sum() if values.any() else 1.0)
        return 100 * float(np.mean(shares))
