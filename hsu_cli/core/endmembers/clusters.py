"""Endmembers as the centres of clusters of nearly pure pixels.

Real materials vary, so the most extreme pixel is a poor sample of its material. This start works
on pixels of unit length, each weighted by its brightness: shade is then no material, and dark
water neither dominates nor vanishes.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hsu_cli.core.numerics.fcls import nonnegative
from hsu_cli.core.numerics.subspace import squared_lengths, unit_columns
from hsu_cli.core.types import Array

_SPARE_VERTICES = (0, 1, 1, 2, 2)
_CENTRES_A_MATERIAL = 7
_SEARCH_PIXELS = 3000
_NEARLY_PURE = (0.75, 0.95)
_WINDOW = 1.3


@dataclass(frozen=True)
class Directions:
    """Pixels of unit length (P, N), their weights, and the lengths that they had."""

    points: Array
    weights: Array
    lengths: Array

    @classmethod
    def of(cls, pixels: Array) -> Directions:
        lengths = np.sqrt(squared_lengths(pixels), dtype=np.float64)
        return cls(
            unit_columns(np.ascontiguousarray(pixels, np.float64)), lengths / lengths.sum(), lengths
        )

    def fit(self, vertices: Array) -> tuple[Array, Array]:
        """Return each point's non-negative coefficients, and its distance from their mixture."""
        amounts = nonnegative(vertices, self.points)
        return amounts, np.sqrt(squared_lengths(self.points - vertices @ amounts))

    def misfit(self, vertices: Array) -> float:
        """Return the geometric mean of two squared misfits: weighted by length, and by its square.

        The second is the plain squared misfit, which overlooks dark materials. The first alone
        would sooner split a shaded material in two than find a small bright one.
        """
        squares = self.fit(vertices)[1] ** 2 * self.weights
        return float(np.sqrt(squares.sum() * (squares @ self.lengths)))


def search(pixels: Array, materials: int, rng: np.random.Generator, quick: bool = False) -> Array:
    """Return the unit vertices (P, R) that fit best, of several starts.

    Some starts take spare vertices and then shed them, which escapes what single swaps cannot.
    """
    everything = Directions.of(pixels)
    few = Directions.of(
        pixels[:, rng.permutation(pixels.shape[1])[: _SEARCH_PIXELS // (1 + quick)]]
    )
    found = []
    for spare in _SPARE_VERTICES[2:4] if quick else _SPARE_VERTICES:
        size = min(materials + spare, len(pixels))
        vertices = choose_vertices(cluster(few, _CENTRES_A_MATERIAL * size, rng), size)
        while vertices.shape[1] > materials:
            fewer = (np.delete(vertices, index, axis=1) for index in range(vertices.shape[1]))
            vertices = min((settle(few, rest, 1) for rest in fewer), key=few.misfit)
        found.append(settle(few, vertices, 4))
    return min(found, key=everything.misfit)


def cluster(data: Directions, count: int, rng: np.random.Generator) -> Directions:
    """Return the centres and masses of weighted k-means, seeded as in k-means++."""
    points, weights = data.points.astype(np.float32), data.weights
    nearest, seeds = np.ones(len(weights)), []
    for draw in rng.random(count):
        odds = np.cumsum(nearest * weights)
        seeds.append(min(int(odds.searchsorted(draw * odds[-1])), len(odds) - 1))
        np.minimum(nearest, squared_lengths(points - points[:, seeds[-1], None]), out=nearest)
    centres = points[:, seeds]
    for _ in range(8):
        labels = (points.T @ centres).argmax(axis=1)
        sums = np.array([np.bincount(labels, weights * row, count) for row in points])
        masses = np.bincount(labels, weights, count)
        centres = np.where(masses > 0, unit_columns(sums), centres).astype(np.float32)
    lengths = np.bincount(labels, weights * data.lengths, count) / np.maximum(masses, 1e-30)
    return Directions(centres.astype(np.float64), masses, lengths)


def choose_vertices(centres: Directions, materials: int) -> Array:
    """Choose the centres whose mixtures best explain all the others: add greedily, then swap."""
    chosen = [int(np.argmin(centres.points @ centres.weights @ centres.points))]
    while len(chosen) < materials:
        chosen.append(_best_addition(centres, chosen)[0])
    best, idle = centres.misfit(centres.points[:, chosen]), 0
    for _ in range(6 * materials if materials > 1 else 0):
        candidate, misfit = _best_addition(centres, chosen[1:])
        improved = misfit < best * (1 - 1e-6)
        chosen = [*chosen[1:], candidate if improved else chosen[0]]
        best, idle = (misfit, 0) if improved else (best, idle + 1)
        if idle == materials:
            break
    return centres.points[:, chosen]


def _best_addition(centres: Directions, chosen: list[int]) -> tuple[int, float]:
    """Return the centre that helps the chosen ones most, and the misfit with it.

    Every centre is ranked by how far it would shorten the residuals; the best two are tried.
    """
    vertices = centres.points[:, chosen]
    residuals = centres.points - vertices @ centres.fit(vertices)[0]
    overlap = np.maximum(unit_columns(residuals).T @ residuals, 0)
    # A mixture needs no more of a vertex than all of it.
    taken = np.minimum(overlap, np.sqrt(squared_lengths(residuals))[:, None])
    left = np.maximum(squared_lengths(residuals) - taken * (2 * overlap - taken), 0)
    estimates = (left @ centres.weights) * (left @ (centres.weights * centres.lengths))
    estimates[chosen] = np.inf
    shortlist = np.argsort(estimates)[:2].tolist()
    misfits = [centres.misfit(centres.points[:, [*chosen, index]]) for index in shortlist]
    return shortlist[int(np.argmin(misfits))], min(misfits)


def settle(data: Directions, vertices: Array, rounds: int) -> Array:
    """Move each vertex to the mean of its purest pixels, again and again."""
    for _ in range(rounds):
        moved = unit_columns(data.points @ _membership(data, vertices).T + 1e-9 * vertices)
        vertices, change = moved, np.abs(moved - vertices).max()
        if change < 2e-4:
            break
    return vertices


def typical_lengths(data: Directions, vertices: Array) -> Array:
    """Return the mean length of each unit vertex's purest pixels."""
    members, lengths = _membership(data, vertices), data.lengths
    inverse = members @ (1 / np.maximum(lengths, 1e-30))  # The members are weighted by length.
    typical = members.sum(axis=1) / np.maximum(inverse, 1e-30)
    return np.asarray(np.where(inverse > 0, typical, lengths.mean()))


def _membership(data: Directions, vertices: Array) -> Array:
    """Weigh how far each pixel stands for each vertex, by two measures in equal parts.

    One is its share of the vertex, which reaches outwards. The other is how close its mixture lies
    to the vertex, in units of that material's own scatter, which seeks the densest place.
    """
    amounts, distances = data.fit(vertices)
    shares = amounts / np.maximum(amounts.sum(axis=0), 1e-30)
    low, high = _NEARLY_PURE
    pure = np.clip((shares - low) / (high - low), 0, 1) * data.weights
    pure /= np.maximum(pure.sum(axis=1, keepdims=True), 1e-300)
    scatter = np.maximum(pure @ distances, 1e-4)[:, None]
    gaps = 2 - 2 * vertices.T @ unit_columns(vertices @ amounts)
    close = np.exp(-np.clip(gaps / (2 * (_WINDOW * scatter) ** 2), 0, 50))
    close *= (shares > 0.5) * data.weights
    return np.asarray(pure + close / np.maximum(close.sum(axis=1, keepdims=True), 1e-300))
