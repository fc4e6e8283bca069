"""Errors of an estimate against a reference, and the paper's feasibility figures."""

from __future__ import annotations

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.numerics.subspace import unit_columns

SUM_TO_ONE_TOL = 1e-5


def squared_distances(first: Array, second: Array) -> Array:
    """Return ||a/|a| - b/|b|||^2 for every pair of columns."""
    a, b = unit_columns(first.astype(np.float64)), unit_columns(second.astype(np.float64))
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


def matched_mse(reference: Array, estimate: Array) -> float:
    """Return the paper's MSE: the mean squared distance of unit columns, best matched."""
    costs = squared_distances(reference, estimate)
    return float(costs[best_matching(costs)].mean())


class MapErrors:
    """Sums over pixels, taken block by block, that give the error of every pair of maps.

    `lengths` are those of the estimated endmembers, for the unit-norm RMSE. With
    `reference_lengths`, the reference is rescaled too.
    """

    def __init__(
        self, references: int, lengths: Array, reference_lengths: Array | None = None
    ) -> None:
        self.pixels = 0
        self._lengths = reference_lengths, lengths
        self._squares = np.zeros((2, references, len(lengths)))
        self._absolutes = np.zeros((references, len(lengths)))
        self._sums = np.zeros(references), np.zeros(len(lengths))
        self._products = np.zeros((references, len(lengths)))
        self._energies = np.zeros(references), np.zeros(len(lengths))

    def add(self, reference: Array, estimate: Array) -> None:
        """Take in two blocks of maps; a pixel that is NaN in either is left out."""
        both = np.isfinite(reference).all(axis=0) & np.isfinite(estimate).all(axis=0)
        truth, found = reference[:, both].astype(np.float64), estimate[:, both].astype(np.float64)
        rescaled = map(_for_unit_norm, (truth, found), self._lengths)
        for squares, (rows, maps) in zip(self._squares, ((truth, found), rescaled), strict=True):
            squares += [np.square(row - maps).sum(axis=1) for row in rows]
        self._products += truth @ found.T
        self._absolutes += [np.abs(row - found).sum(axis=1) for row in truth]
        for sums, energy, maps in zip(self._sums, self._energies, (truth, found), strict=True):
            sums += maps.sum(axis=1)
            energy += np.square(maps).sum(axis=1)
        self.pixels += int(both.sum())

    @property
    def mean_squares(self) -> Array:
        """The mean squared difference of every pair: as they are, then with unit-norm spectra."""
        return self._squares / self.pixels

    @property
    def mean_absolutes(self) -> Array:
        """The mean absolute difference of every pair."""
        return self._absolutes / self.pixels

    @property
    def biases(self) -> Array:
        """The mean of the estimate less the reference, for every pair."""
        return np.asarray((self._sums[1] - self._sums[0][:, None]) / self.pixels)

    @property
    def variances(self) -> Array:
        """The variance of each reference map."""
        return np.asarray(self._energies[0] / self.pixels - (self._sums[0] / self.pixels) ** 2)

    @property
    def distances(self) -> Array:
        """The squared distance of every pair of maps, each scaled to length one."""
        first, second = self._energies
        norms = np.sqrt(np.outer(first, second))
        cosines = self._products / np.where(norms > 0, norms, 1)
        distances = np.maximum(np.add.outer(np.sign(first), np.sign(second)) - 2 * cosines, 0)
        return np.where(self._squares[0] == 0, 0, distances)


def _for_unit_norm(maps: Array, lengths: Array | None) -> Array:
    """Return the fractions as they would be if each endmember had length one."""
    if lengths is None:
        return maps
    total = lengths @ maps
    return np.asarray(maps * lengths[:, None] / np.where(total != 0, total, 1))


class Feasibility:
    """How well maps sum to one and have low rank, taken over strips across their long side."""

    def __init__(self, materials: int, width: int) -> None:
        self._grams = np.zeros((materials, width, width))
        self._pixels = self._summing = 0

    def add(self, maps: Array) -> None:
        """Take in a strip (materials, any length, width). NaN counts as zero in the rank."""
        totals = maps.sum(axis=0, dtype=np.float64)
        self._pixels += int(np.isfinite(totals).sum())
        self._summing += int((np.abs(totals - 1) <= SUM_TO_ONE_TOL).sum())
        if self._grams.size:
            for gram, image in zip(self._grams, maps, strict=True):
                precise = np.nan_to_num(image.astype(np.float64), copy=False)
                gram += precise.T @ precise

    def sum_to_one_percent(self) -> float:
        """Return the share of the pixels whose abundances sum to one within 1e-5."""
        return 100 * self._summing / max(self._pixels, 1)

    def low_rank_percent(self, ranks: int | list[int]) -> float:
        """Return the share of each map's singular values held by its L largest, averaged."""
        shares = []
        for gram, rank in zip(self._grams, np.broadcast_to(ranks, len(self._grams)), strict=True):
            values = np.sqrt(np.maximum(np.linalg.eigvalsh(gram)[::-1], 0))
            shares.append(values[:rank].sum() / values.sum() if values.any() else 1.0)
        return 100 * float(np.mean(shares))
