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
        abundances[:, block] = project_simplex(_pivot(gram, products, True))
    return abundances


def nonnegative(endmembers: Array, pixels: Array) -> Array:
    """Return the least-squares amounts (R, N) that are not negative, whatever their sum."""
    return np.maximum(_pivot(endmembers.T @ endmembers, endmembers.T @ pixels, False), 0)


def _pivot(gram: Array, products: Array, sum_to_one: bool) -> Array:
    """Minimise 1/2 s^T G s - b^T s over s >= 0 for each column b, by block principal pivoting.

    Each round solves every open pixel on its guessed support, then exchanges the materials that
    came out negative or that would lower the misfit. Late rounds exchange one at a time, which
    cannot cycle.
    """
    size, count = products.shape
    scale = float(np.trace(gram)) / size or 1.0
    system, sides = gram / scale + 1e-10 * np.eye(size), products / scale
    if sum_to_one:  # One more unknown, the constraint's multiplier, which is never held.
        system = np.pad(system, (0, 1), constant_values=1)
        system[size, size] = 0
        sides = np.vstack([sides, np.ones(count)])
    solution = np.linalg.inv(system) @ sides
    amounts = solution[:size]
    pending = np.flatnonzero((amounts < 0).any(axis=0))
    free = solution[:, pending] >= 0
    free[size:] = True
    inverses = _all_inverses(system, size) if 2**size < pending.size / 2 else None
    for attempt in range(_FULL_EXCHANGES + 10 * size):
        if not pending.size:
            break
        open_sides = sides[:, pending]
        if inverses is None:
            right = (open_sides * free).T[:, :, None]
            solution = np.linalg.solve(_restrict(system, free.T), right)[:, :, 0].T
        else:
            codes = (1 << np.arange(size)) @ free[:size]
            solution = np.einsum("nij,jn->in", inverses[codes], open_sides * free)
        amounts[:, pending] = solution[:size]
        wrong = np.where(free, solution, system @ solution - open_sides) < -1e-10
        wrong[size:] = False
        if attempt >= _FULL_EXCHANGES:
            wrong &= wrong.cumsum(axis=0) == 1
        unsettled = wrong.any(axis=0)
        pending, free = pending[unsettled], (free ^ wrong)[:, unsettled]
    return np.asarray(amounts)


def _all_inverses(system: Array, size: int) -> Array:
    """Invert the system on every support, which pays when there are more pixels than supports."""
    patterns = (np.arange(2**size)[:, None] + 2**size) & (1 << np.arange(len(system))) > 0
    patterns[0] = False  # Nothing sums to one on the empty support, which never comes up then.
    return np.linalg.inv(_restrict(system, patterns))


def _restrict(system: Array, free: Array) -> Array:
    """Stack copies of `system`, with identity rows and columns for the unknowns that are held."""
    return np.where(free[:, :, None] & free[:, None, :], system, np.eye(len(system)))
