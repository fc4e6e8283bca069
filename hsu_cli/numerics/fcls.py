"""Exact least squares for every pixel: min ||y - C s|| over s >= 0, with or without sum(s) = 1.

The answer is fixed by its support, the materials with s > 0: on it the normal equations hold, and
off it no material would lower the misfit. Every solver here looks for that support.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.parallel import checkpoint, spread
from hsu_cli.numerics.simplex import project_simplex
from hsu_cli.numerics.subspace import column_blocks

_FEW_MATERIALS = 5
_FULL_EXCHANGES = 8
_MOST_TABULATED = 12  # The inverses for every support of so many take 6 MB.
_BLOCK_ENTRIES = 2**18
# With more spectra, or with some that the others mix, a solver that adds one at a time is faster.
_MOST_AT_ONCE = 24


def fcls(endmembers: Array, pixels: Array) -> Array:
    """Return the fully constrained abundances (R, N) as float32."""
    spectra = endmembers.astype(np.float64)
    if spectra.shape[1] > min(_MOST_AT_ONCE, len(spectra) + 1):
        return _one_by_one(spectra, pixels, _on_simplex).astype(np.float32)
    # A shift of both sides changes nothing on the simplex, and it keeps float32 from cancelling.
    centre = spectra.mean(axis=1, keepdims=True)
    centred = spectra - centre
    axes, triangle = np.linalg.qr(centred)
    offset, axes = axes.T @ centre, axes.T.astype(pixels.dtype)
    solver = _solver(centred.T @ centred, pixels.shape[1], sum_to_one=True)

    def solve(some: Array) -> Array:
        products = triangle.T @ (axes @ some - offset)
        return project_simplex(solver(products)).astype(np.float32)

    return _in_blocks(solve, pixels, spectra.shape[1])


def nonnegative(endmembers: Array, pixels: Array) -> Array:
    """Return the least-squares amounts (R, N) that are not negative, whatever their sum."""
    if endmembers.shape[1] > _MOST_AT_ONCE:
        return _one_by_one(endmembers.astype(np.float64), pixels, _nnls)
    solver = _solver(endmembers.T @ endmembers, pixels.shape[1], sum_to_one=False)
    return _in_blocks(lambda some: solver(endmembers.T @ some).clip(0), pixels, endmembers.shape[1])


def _one_by_one(spectra: Array, pixels: Array, solve: Callable[[Array, Array], Array]) -> Array:
    """Solve each pixel by itself, in the spectra's span."""
    axes, triangle = np.linalg.qr(spectra)
    amounts = np.empty((pixels.shape[1], spectra.shape[1]))
    for block in column_blocks(pixels.shape[1], 256):
        checkpoint()
        amounts[block] = [solve(triangle, pixel) for pixel in pixels[:, block].T @ axes]
    return np.ascontiguousarray(amounts.T)


def _nnls(spectra: Array, pixel: Array) -> Array:
    from scipy.optimize import nnls

    return np.asarray(nnls(spectra, pixel, maxiter=30 * spectra.shape[1])[0])


def _on_simplex(spectra: Array, pixel: Array) -> Array:
    """On the simplex, y - C s = (y 1^T - C) s. So the answer is a rescaled one of NNLS."""
    differences = pixel[:, None] - spectra
    system = np.vstack([differences / (np.abs(differences).max() or 1), np.ones(spectra.shape[1])])
    amounts = _nnls(system, np.append(np.zeros(len(pixel)), 1))
    return np.asarray(amounts / amounts.sum())


def _in_blocks(solve: Callable[[Array], Array], pixels: Array, materials: int) -> Array:
    """Cut the pixels so that a matrix for each, which pivoting may need, stays small."""
    blocks = column_blocks(max(pixels.shape[1], 1), _BLOCK_ENTRIES // materials**2)
    return np.hstack(spread(lambda block: solve(pixels[:, block]), blocks, _BLOCK_ENTRIES))


def _solver(gram: Array, count: int, sum_to_one: bool) -> Callable[[Array], Array]:
    """Return what minimises 1/2 s^T G s - b^T s for each column b, of `count` in all."""
    size = len(gram)
    scale = float(np.trace(gram)) / size or 1.0
    system = gram / scale + 1e-10 * np.eye(size)
    if sum_to_one:  # One more unknown, the constraint's multiplier, which is never held at zero.
        system = np.pad(system, (0, 1), constant_values=1)
        system[size, size] = 0
    # Inverting a support's system costs about as much as pivoting on half a pixel.
    tabulated = size <= _FEW_MATERIALS or (size <= _MOST_TABULATED and 2**size < 2 * count)
    inverses = np.linalg.inv(_restrict(system, _supports(size, len(system)))) if tabulated else None

    def solve(products: Array) -> Array:
        sides = np.vstack([products / scale, np.ones((len(system) - size, products.shape[1]))])
        if inverses is not None and size <= _FEW_MATERIALS:
            return _try_every_support(system, inverses, sides, size)
        return _pivot(system, inverses, sides, size)

    return solve


def _try_every_support(system: Array, inverses: Array, sides: Array, size: int) -> Array:
    """Test all supports in one product, and take the one whose worst condition holds best."""
    free = _supports(size, len(system))
    solvers = inverses * free[:, None, :]
    # On the support this gives the amounts, and off it the slack; none may be negative.
    tests = np.where(free[:, :, None], solvers, system @ solvers - np.eye(len(system)))[:, :size]
    stacked = np.ascontiguousarray(tests.transpose(1, 2, 0))
    amounts = np.empty((size, sides.shape[1]))
    for block in column_blocks(sides.shape[1], 512):
        values = sides[:, block].T @ stacked
        best = values.min(axis=0).argmax(axis=1)
        amounts[:, block] = values[:, np.arange(len(best)), best] * free[best, :size].T
    return amounts


def _pivot(system: Array, inverses: Array | None, sides: Array, size: int) -> Array:
    """Find the supports by block principal pivoting.

    Each round solves every open pixel on its guessed support, then exchanges the materials that
    came out negative or that would lower the misfit. Late rounds exchange one at a time, which
    cannot cycle.
    """
    solution = np.linalg.inv(system) @ sides
    amounts = solution[:size]
    pending = np.flatnonzero((amounts < 0).any(axis=0))
    free = solution.take(pending, axis=1) >= 0
    free[size:] = True
    for attempt in range(_FULL_EXCHANGES + 10 * size):
        if not pending.size:
            break
        open_sides = sides.take(pending, axis=1)
        right = np.ascontiguousarray((open_sides * free).T)
        if inverses is None:
            solved = np.linalg.solve(_restrict(system, free.T), right[:, :, None])[:, :, 0]
        else:
            codes = (1 << np.arange(size)) @ free[:size] - (2**size - len(inverses))
            solved = np.einsum("nij,nj->ni", inverses.take(codes, axis=0), right)
        solution = np.ascontiguousarray(solved.T)
        amounts[:, pending] = solution[:size]
        wrong = np.where(free, solution, system @ solution - open_sides) < -1e-10
        wrong[size:] = False
        if attempt >= _FULL_EXCHANGES:
            wrong &= wrong.cumsum(axis=0) == 1
        unsettled = wrong.any(axis=0)
        pending, free = pending[unsettled], (free ^ wrong).compress(unsettled, axis=1)
    return np.asarray(amounts)


@cache
def _supports(size: int, unknowns: int) -> Array:
    """List every support in binary order. Nothing sums to one on the empty one."""
    codes = np.arange(int(unknowns > size), 2**size) + 2**size
    return np.asarray(codes[:, None] & (1 << np.arange(unknowns)) > 0)


def _restrict(system: Array, free: Array) -> Array:
    """Stack copies of `system`, with identity rows and columns for the unknowns that are held."""
    return np.where(free[:, :, None] & free[:, None, :], system, np.eye(len(system)))
