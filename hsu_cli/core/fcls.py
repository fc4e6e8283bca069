"""Fully constrained least squares: min ||y - C s|| over s >= 0, sum(s) = 1, for every pixel."""

from __future__ import annotations

import numpy as np

from hsu_cli.core.simplex import project_simplex
from hsu_cli.core.subspace import column_blocks
from hsu_cli.core.types import Array

_FULL_EXCHANGES = 8


def fcls(endmembers: Array, pixels: Array) -> Array:
    """Return the exact abundances (R, N) as float32."""
    spectra = endmembers.astype(np.float64)
    # A shift of both sides changes nothing on the simplex, and it keeps float32 from cancelling.
    centre = spectra.mean(axis=1, keepdims=True)
    centred = spectra - centre
    axes, triangle = np.linalg.qr(centred)
    offset, axes = axes.T @ centre, axes.T.astype(pixels.dtype)
    gram = centred.T @ centred
    abundances = np.empty((len(gram), pixels.shape[1]), np.float32)
    for block in column_blocks(pixels.shape[1], max(2**20 // len(gram) ** 2, 256)):
        products = triangle.T @ (axes @ pixels[:, block] - offset)
        abundances[:, block] = solve_on_simplex(gram, products)
    return abundances


def solve_on_simplex(gram: Array, products: Array) -> Array:
    """Minimise 1/2 s^T G s - b^T s on the simplex for each column b, by block principal pivoting.

    Each round solves every open pixel on its guessed support, then exchanges the materials that
    came out negative or that would lower the misfit. Late rounds exchange one at a time, which
    cannot cycle.
    """
    size, count = products.shape
    scale = float(np.trace(gram)) / size or 1.0
    system = np.ones((size + 1, size + 1))
    system[:size, :size] = gram / scale + 1e-12 * np.eye(size)
    system[size, size] = 0
    sides = np.vstack([products / scale, np.ones(count)])
    solution = np.linalg.inv(system) @ sides
    abundances = solution[:size]
    pending = np.flatnonzero((abundances < 0).any(axis=0))
    support = abundances[:, pending] >= 0
    for attempt in range(_FULL_EXCHANGES + 10 * size):
        if not pending.size:
            break
        open_sides = sides[:, pending]
        solution = _solve_on_supports(system, open_sides, support)
        abundances[:, pending] = solution[:size]
        slack = (system @ solution - open_sides)[:size]
        wrong = np.where(support, solution[:size], slack) < -1e-10
        if attempt >= _FULL_EXCHANGES:
            wrong &= wrong.cumsum(axis=0) == 1
        unsettled = wrong.any(axis=0)
        pending, support = pending[unsettled], (support ^ wrong)[:, unsettled]
    return project_simplex(abundances)


def _solve_on_supports(system: Array, sides: Array, support: Array) -> Array:
    """Solve the optimality equations with the materials off each pixel's support held at zero."""
    size, count = support.shape
    free = np.vstack([support, np.ones(count, bool)])
    right = (sides * free).T[:, :, None]
    if 2**size > count:
        return np.linalg.solve(_restrict(system, free.T), right)[:, :, 0].T
    # There are fewer supports than pixels: invert each one once. None is empty, so skip code 0.
    bits = 1 << np.arange(size + 1)
    patterns = (np.arange(1, 2**size)[:, None] + 2**size) & bits > 0
    inverses = np.linalg.inv(_restrict(system, patterns))
    solution: Array = np.einsum("nij,nj->in", inverses[bits[:size] @ support - 1], right[:, :, 0])
    return solution


def _restrict(system: Array, free: Array) -> Array:
    """Stack copies of `system`, with identity rows and columns for the unknowns that are held."""
    return np.where(free[:, :, None] & free[:, None, :], system, np.eye(len(system)))
