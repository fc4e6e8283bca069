"""Principal components of pixels, and the compressed cube that the solvers' loops read."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.parallel import map_large_in_threads

SPARE_COMPONENTS = 8  # Kept beyond one for each material, so that the spectra have room to move.
_BLOCK_COLUMNS = 4096  # A block of so many pixels stays in the cache.
_MANY_BANDS = 1000  # From here on, all the eigenvectors take a second or more.


@dataclass(frozen=True)
class CompressedPixels:
    """An image's pixels in a few spectral components: Y is about basis @ scores.

    Attributes:
        basis: The orthonormal components (bands, P).
        scores: The pixels' coordinates (P, N), as float32.
        shape: The image's rows and columns.
        weights: How much each pixel counts in the misfit, or 0 if it is masked. None if all count
            alike.
        remainder: The weighted sum of the squares that the basis leaves out.
    """

    basis: Array
    scores: Array
    shape: tuple[int, int]
    weights: Array | None = None
    remainder: float = 0.0

    def moments(self, abundances: Array) -> tuple[Array, Array]:
        """Return S W S^T and Y W S^T."""
        weighted = abundances if self.weights is None else abundances * self.weights
        gram = cross_product(abundances, weighted)
        return gram, self.basis @ cross_product(self.scores, weighted)

    def misfit(self, endmembers: Array, abundances: Array, gram: Array) -> float:
        """Return 1/2 sum_n w_n ||y_n - C s_n||^2, given gram = S W S^T.

        The usual expansion in small products cancels badly in float32, so this forms the residual
        inside the basis and adds the two parts that lie outside it.
        """
        inside = self.basis.T @ endmembers
        outside = endmembers - self.basis @ inside
        residual = inside.astype(np.float32) @ abundances
        residual -= self.scores
        squares = np.einsum("pn,pn->n", residual, residual)
        if self.weights is not None:
            squares *= self.weights
        total = float(squares.sum()) + float(np.vdot(outside.T @ outside, gram))
        return 0.5 * (total + self.remainder)


def column_blocks(count: int, size: int = _BLOCK_COLUMNS) -> Iterator[slice]:
    """Cut `count` columns into slices small enough to stay in the cache."""
    return (slice(start, start + size) for start in range(0, count, size))


def cross_product(left: Array, right: Array) -> Array:
    """Return left @ right.T for long rows, summing float32 blocks in float64."""
    total = np.zeros((len(left), len(right)))
    for block in column_blocks(left.shape[1]):
        total += left[:, block] @ right[:, block].T
    return total


def second_moment(pixels: Array) -> Array:
    """Return Y Y^T. Float32 would bury the small eigenvalues, which measure the noise."""

    def moment_of_half(part: Array) -> Array:
        moment = np.zeros((len(part), len(part)))
        for block in column_blocks(part.shape[1], 1024):
            precise = part[:, block].astype(np.float64)
            moment += precise @ precise.T
        return moment

    first, second = map_large_in_threads(
        moment_of_half, np.array_split(pixels, 2, axis=1), pixels.size // 8
    )
    return np.asarray(first + second)


def principal_axes(moment: Array) -> tuple[Array, Array]:
    """Return a symmetric matrix's eigenvalues, largest first, and eigenvectors of fixed sign."""
    if (factor := _thin_factor(moment)) is not None:
        vectors, values, _ = np.linalg.svd(factor)
        values = np.pad(values**2, (0, len(moment) - len(values)))
    else:
        values, vectors = np.linalg.eigh(moment)
        values = np.maximum(values[::-1], 0)
        vectors = vectors[:, ::-1]
    largest_entries = vectors[np.abs(vectors).argmax(axis=0), range(len(values))]
    return values, vectors * np.sign(largest_entries)


def eigenvalues(moment: Array) -> Array:
    """Return a symmetric matrix's eigenvalues alone, largest first."""
    if len(moment) >= _MANY_BANDS:
        return principal_axes(moment)[0]
    return np.linalg.eigvalsh(moment)[::-1]


def _thin_factor(moment: Array) -> Array | None:
    """Return F with F F^T = moment by pivoted Cholesky, if the matrix is large and of low rank.

    The second moment of a table of a few long spectra is such a matrix.
    """
    if len(moment) < _MANY_BANDS or not moment.diagonal().max() > 0:
        return None
    from scipy.linalg.lapack import dpstrf

    scales = np.sqrt(moment.diagonal().clip(1e-12 * moment.diagonal().max()))
    lower, order, rank, _ = dpstrf(moment / np.outer(scales, scales), tol=1e-11, lower=True)
    factor = np.tril(lower[:, :rank])[np.argsort(order)] * scales[:, None]
    return factor if 0 < 2 * rank < len(moment) else None


def compress(pixels: Array, valid: Array, materials: int, scale: float) -> CompressedPixels:
    """Keep the R + 8 leading components of `pixels / scale`."""
    values, vectors = principal_axes(second_moment(pixels))
    size = materials + SPARE_COMPONENTS
    basis = np.ascontiguousarray(vectors[:, :size])
    scores = (basis.T / scale).astype(np.float32) @ pixels
    weights = None if valid.all() else valid.ravel().astype(np.float32)
    return CompressedPixels(
        basis, scores, valid.shape, weights, float(values[size:].sum()) / scale**2
    )


def squared_lengths(pixels: Array) -> Array:
    """Return each column's squared length."""
    lengths: Array = np.einsum("kn,kn->n", pixels, pixels)
    return lengths


def unit_columns(spectra: Array) -> Array:
    """Scale each column to length one; a zero column stays zero."""
    lengths = np.sqrt(squared_lengths(spectra))
    unit: Array = spectra / np.where(lengths > 0, lengths, 1)
    return unit
