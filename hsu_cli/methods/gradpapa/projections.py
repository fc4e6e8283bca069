"""The projection onto the set (15): low-rank sets, and their alternation with the simplex.

Successive iterates differ little, so each projector keeps the singular vectors of the last maps
that it saw instead of taking a full SVD. A projector therefore serves one run.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.parallel import map_large_in_threads
from hsu_cli.numerics.simplex import project_simplex, shrink_to_sum

_ALTERNATION_TOL = 1e-3  # The relative change of the maps at which the alternation ends.
_MAX_ALTERNATIONS = 50  # The rank set is not convex, so the alternation need not converge.


class Projector(Protocol):
    """Takes maps (R, rows, cols) into a low-rank set."""

    def __call__(self, maps: Array) -> Array: ...


def identifiable_rank(rows: int, cols: int, bands: int, materials: int) -> int | None:
    """Return the largest L that the paper's Theorem 1 allows, or None if it allows none."""
    for rank in range(min(rows, cols), 0, -1):
        kruskal_sum = (
            min(rows // rank, materials) + min(cols // rank, materials) + min(bands, materials)
        )
        if rows * cols >= rank**2 * materials and kruskal_sum >= 2 * materials + 2:
            return rank
    return None


class RankProjector:
    """The set {rank(S_r) <= L} of (17). For (20), one subspace iteration from the last basis.

    The iteration cannot be skipped now and then: extrapolation amplifies the error of a stale
    basis until the objective diverges.
    """

    def __init__(self, rank: int) -> None:
        self._rank = rank
        self._bases: dict[int, Array] = {}

    def __call__(self, maps: Array) -> Array:
        if self._rank >= min(maps.shape[1:]):
            return maps
        return _project_maps(self._project, maps)

    def _project(self, index: int, image: Array) -> Array:
        if index in self._bases:
            basis = _subspace_iteration(image, self._bases[index])
        else:
            basis = _singular_vectors(image, self._rank)
        self._bases[index] = basis
        return np.asarray(image @ basis @ basis.T)


class NuclearProjector:
    """The ball {sum of the singular values of S_r <= bound_r} of (18), by (21) and (22).

    For any orthonormal V the lengths of the columns of S V sum to at least the nuclear norm, and
    to exactly that for the singular vectors. So shrinking those columns always lands in the ball,
    and is the projection while V is current. V is renewed once that sum has drifted, or V is old.
    """

    _MAX_DRIFT = 0.01  # The growth of the sum, which shows how far V is off.
    _MAX_AGE = 12  # Projections. V can be off without the sum showing it.

    def __init__(self, bounds: Sequence[float]) -> None:
        self._bounds = bounds
        self._bases: dict[int, tuple[Array, float]] = {}  # Each V, with the nuclear norm then.
        self._ages = [0] * len(bounds)

    def __call__(self, maps: Array) -> Array:
        return _project_maps(self._project, maps)

    def _project(self, index: int, image: Array) -> Array:
        bound = self._bounds[index]
        # The nuclear norm is at most the Frobenius norm times the root of the rank.
        if np.sqrt(image.shape[1]) * np.linalg.norm(image) <= bound:
            return image
        stale = index not in self._bases
        if not stale:
            basis, norm = self._bases[index]
            scores, lengths = _scores_and_lengths(image, basis)
            if lengths.sum() <= bound:
                return image
            self._ages[index] += 1
            drifted = lengths.sum() > norm * (1 + self._MAX_DRIFT)
            stale = drifted or self._ages[index] >= self._MAX_AGE
        if stale:
            basis = _singular_vectors(image, image.shape[1])
            scores, lengths = _scores_and_lengths(image, basis)
            self._bases[index] = basis, float(lengths.sum())
            self._ages[index] = 0
            if lengths.sum() <= bound:
                return image
        factors = shrink_to_sum(lengths, bound) / np.maximum(lengths, 1e-30)
        shrunk: Array = (scores * factors.astype(image.dtype)) @ basis.T
        return shrunk


def project_alternately(maps: Array, projector: Projector) -> tuple[Array, int]:
    """Alternate between a low-rank set (19a) and the simplex (19b) until the maps hardly move.

    Return maps that lie on the simplex exactly, and the number of rounds.
    """
    for rounds in range(1, _MAX_ALTERNATIONS + 1):
        previous = maps
        low_rank = projector(previous)
        maps = project_simplex(low_rank)
        if low_rank is previous:  # The rank is unlimited, so one round is exact.
            return maps, rounds
        if np.linalg.norm(maps - previous) <= _ALTERNATION_TOL * np.linalg.norm(previous):
            return maps, rounds
    return maps, _MAX_ALTERNATIONS


def _project_maps(project: Callable[[int, Array], Array], maps: Array) -> Array:
    """Apply `project` to each map and its index, in threads."""
    projected = np.empty_like(maps)

    def project_one(index: int) -> None:
        tall_view(projected)[index] = project(index, tall_view(maps)[index])

    map_large_in_threads(project_one, range(len(maps)), maps[0].size)
    return projected


def tall_view(maps: Array) -> Array:
    """View the maps with their short side last, where the bases are cheapest."""
    return maps if maps.shape[1] >= maps.shape[2] else maps.transpose(0, 2, 1)


def _scores_and_lengths(image: Array, basis: Array) -> tuple[Array, Array]:
    scores = image @ basis
    return scores, np.sqrt(np.einsum("ij,ij->j", scores, scores), dtype=np.float64)


def _singular_vectors(image: Array, count: int) -> Array:
    """Return the leading right singular vectors, from the Gram matrix in float64."""
    precise = image.astype(np.float64)
    vectors = np.linalg.eigh(precise.T @ precise).eigenvectors
    return np.ascontiguousarray(vectors[:, ::-1][:, :count], dtype=image.dtype)


def _subspace_iteration(image: Array, basis: Array) -> Array:
    """Improve a basis by one power step and Cholesky QR; start afresh if the step lost rank."""
    from scipy.linalg.lapack import dtrtri

    block = (image.T @ (image @ basis)).astype(np.float64)
    gram = block.T @ block
    try:
        factor = np.linalg.cholesky(gram)
    except np.linalg.LinAlgError:
        return _singular_vectors(image, basis.shape[1])
    if np.any(factor.diagonal() ** 2 <= 1e-10 * gram.diagonal()):
        return _singular_vectors(image, basis.shape[1])
    improved: Array = (block @ dtrtri(factor, lower=True)[0].T).astype(image.dtype)
    return improved
