"""The paper's two starts: the successive projection algorithm, and Gaussian noise."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.numerics.simplex import project_simplex
from hsu_cli.numerics.subspace import column_blocks, squared_lengths

_SPANNED = 1e-12  # Of the largest squared length. A smaller residual is rounding.
_TIE = 1e-6  # Relative. Of pixels whose residuals are this close, the brightest is picked.


def successive_projections(pixels: Array) -> Iterator[int]:
    """Yield the pixel farthest from the span of those yielded so far, until none is left."""
    bands, count = pixels.shape

    def precise_blocks() -> Iterator[Array]:
        return (pixels[:, block].astype(np.float64) for block in column_blocks(count, 1024))

    squares = np.concatenate([squared_lengths(block) for block in precise_blocks()])
    residual_squares = squares.copy()
    basis = np.empty((bands, 0))
    while basis.shape[1] < bands and residual_squares.max() > _SPANNED * squares.max():
        tied = np.flatnonzero(residual_squares >= residual_squares.max() * (1 - _TIE))
        chosen = int(tied[squares[tied].argmax()])
        yield chosen
        direction = pixels[:, chosen].astype(np.float64)
        for _ in range(2):  # A second pass of Gram-Schmidt removes the rounding of the first.
            direction -= basis @ (basis.T @ direction)
        direction /= np.linalg.norm(direction)
        basis = np.column_stack([basis, direction])
        residual_squares -= np.concatenate([direction @ block for block in precise_blocks()]) ** 2


def spa(pixels: Array, materials: int) -> list[int]:
    """Return the columns that SPA picks as endmembers."""
    chosen = list(islice(successive_projections(pixels), materials))
    if len(chosen) < materials:
        raise HsuError(
            f"The pixels hold only {len(chosen)} independent spectra, too few for {materials} "
            "materials. Lower -r."
        )
    return chosen


def gaussian_start(bands: int, materials: int, count: int, seed: int) -> tuple[Array, Array]:
    """Draw standard normal endmembers and abundances, projected onto their constraints."""
    # A separate stream: with the simulator's, equal seeds would start the solver at the truth.
    rng = np.random.default_rng([seed, 1])
    endmembers = np.maximum(rng.standard_normal((bands, materials)), 0)
    return endmembers, project_simplex(rng.standard_normal((materials, count), np.float32))


def complete_by_spa(known: Array, pixels: Array, materials: int) -> Array:
    """Return the known spectra, followed by SPA's picks from what they leave unexplained."""
    if known.shape[1] == materials:
        return known
    axes = np.linalg.qr(known).Q.astype(np.float32)
    residuals = pixels.copy()
    for block in column_blocks(residuals.shape[1]):
        residuals[:, block] -= axes @ (axes.T @ residuals[:, block])
    return np.hstack([known, pixels[:, spa(residuals, materials - known.shape[1])]])
