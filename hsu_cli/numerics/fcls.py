"""Exact least squares for every pixel: min ||y - C s|| over s >= 0, with or without sum(s) = 1.

The answer is fixed by its support, the materials with s > 0: on it the normal equations hold, and
off it no material would lower the misfit. Every solver here looks for that support.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.parallel import map_large_in_threads, raise_if_cancelled
from hsu_cli.numerics.simplex import project_simplex
from hsu_cli.numerics.subspace import column_blocks

_MAX_ENUMERATED = 5  # Up to so many materials, testing every support is faster than pivoting.
_MAX_TABULATED = 12  # The inverses for every support of so many materials take 6 MB.
# With more spectra, or with some that the others mix, a solver that adds one at a time is faster.
_MAX_PIVOTED = 24
_FULL_EXCHANGES = 8  # Rounds of pivoting that exchange every wrong material at once.
_SINGLE_EXCHANGES = 10  # Further rounds for each material, which exchange only one.
_NNLS_STEPS = 30  # For each spectrum. SciPy's default of 3 is too few for similar spectra.
_RIDGE = 1e-10  # Of the Gram matrix's mean diagonal. It keeps repeated spectra solvable.
_TOLERANCE = 1e-10  # An amount or a slack may be this far below zero, by rounding.
_BLOCK_ENTRIES = 2**18  # Of the pixels' matrices in one block, so that they stay in the cache.
_TESTED_PIXELS = 512  # Likewise, for the conditions of every support.


def fcls(endmembers: Array, pixels: Array) -> Array:
    """Return the fully constrained abundances (R, N) as float32."""
    spectra = endmembers.astype(np.float64)
    if spectra.shape[1] > min(_MAX_PIVOTED, len(spectra) + 1):
        return _solve_pixel_by_pixel(spectra, pixels, _fcls_pixel).astype(np.float32)
    # A shift of both sides changes nothing on the simplex, and it keeps float32 from cancelling.
    centre = spectra.mean(axis=1, keepdims=True)
    centred = spectra - centre
    axes, triangle = np.linalg.qr(centred)
    offset = axes.T @ centre
    projection = axes.T.astype(pixels.dtype)
    solver = _quadratic_solver(centred.T @ centred, pixels.shape[1], sum_to_one=True)

    def solve(block: Array) -> Array:
        products = triangle.T @ (projection @ block - offset)
        return project_simplex(solver(products)).astype(np.float32)

    return _solve_in_blocks(solve, pixels, spectra.shape[1])


def nonnegative_amounts(endmembers: Array, pixels: Array) -> Array:
    """Return the non-negative least-squares amounts (R, N), whatever their sum."""
    if endmembers.shape[1] > _MAX_PIVOTED:
        return _solve_pixel_by_pixel(endmembers.astype(np.float64), pixels, nnls_pixel)
    solver = _quadratic_solver(endmembers.T @ endmembers, pixels.shape[1], sum_to_one=False)

    def solve(block: Array) -> Array:
        return solver(endmembers.T @ block).clip(0)

    return _solve_in_blocks(solve, pixels, endmembers.shape[1])


def nnls_pixel(spectra: Array, pixel: Array) -> Array:
    """Return one pixel's non-negative least-squares amounts."""
    from scipy.optimize import nnls

    return np.asarray(nnls(spectra, pixel, maxiter=_NNLS_STEPS * spectra.shape[1])[0])


def with_sum_constraint(gram: Array) -> Array:
    """Return the normal equations with sum(s) = 1. The last unknown is its Lagrange multiplier."""
    system = np.pad(gram, (0, 1), constant_values=1)
    system[-1, -1] = 0
    return system


def restrict_to_supports(system: Array, supports: Array) -> Array:
    """Return a copy of the system for each support, with the identity off the support."""
    both_used = supports[:, :, None] & supports[:, None, :]
    return np.where(both_used, system, np.eye(supports.shape[1]))


def _fcls_pixel(spectra: Array, pixel: Array) -> Array:
    """Return one pixel's fully constrained abundances.

    On the simplex, y - C s = (y 1^T - C) s. So the answer is a rescaled one of NNLS.
    """
    differences = pixel[:, None] - spectra
    system = np.vstack([differences / (np.abs(differences).max() or 1), np.ones(spectra.shape[1])])
    amounts = nnls_pixel(system, np.append(np.zeros(len(pixel)), 1))
    return np.asarray(amounts / amounts.sum())


def _solve_pixel_by_pixel(
    spectra: Array, pixels: Array, solve: Callable[[Array, Array], Array]
) -> Array:
    """Solve each pixel by itself, in the spectra's span."""
    axes, triangle = np.linalg.qr(spectra)
    amounts = np.empty((pixels.shape[1], spectra.shape[1]))
    for block in column_blocks(pixels.shape[1], 256):
        raise_if_cancelled()
        amounts[block] = [solve(triangle, pixel) for pixel in pixels[:, block].T @ axes]
    return np.ascontiguousarray(amounts.T)


def _solve_in_blocks(solve: Callable[[Array], Array], pixels: Array, materials: int) -> Array:
    """Solve blocks of pixels that are small enough for each pixel to have a matrix (R, R)."""
    blocks = column_blocks(max(pixels.shape[1], 1), _BLOCK_ENTRIES // materials**2)
    return np.hstack(
        map_large_in_threads(lambda block: solve(pixels[:, block]), blocks, _BLOCK_ENTRIES)
    )


def _quadratic_solver(gram: Array, pixel_count: int, sum_to_one: bool) -> Callable[[Array], Array]:
    """Return a function that minimises 1/2 s^T G s - b^T s over s >= 0, for each column b."""
    materials = len(gram)
    scale = float(np.trace(gram)) / materials or 1.0
    system = gram / scale + _RIDGE * np.eye(materials)
    if sum_to_one:
        system = with_sum_constraint(system)
    inverses = None
    # Inverting a support's system costs about as much as pivoting on half a pixel.
    worth_a_table = materials <= _MAX_TABULATED and 2**materials < 2 * pixel_count
    if materials <= _MAX_ENUMERATED or worth_a_table:
        supports = _all_supports(materials, len(system))
        inverses = np.linalg.inv(restrict_to_supports(system, supports))

    def solve(products: Array) -> Array:
        sum_row = np.ones((len(system) - materials, products.shape[1]))
        right_sides = np.vstack([products / scale, sum_row])
        if inverses is not None and materials <= _MAX_ENUMERATED:
            return _try_every_support(system, inverses, right_sides, materials)
        return _pivot(system, inverses, right_sides, materials)

    return solve


def _try_every_support(system: Array, inverses: Array, right_sides: Array, materials: int) -> Array:
    """Test all supports in one product, and take the one whose worst condition holds best."""
    supports = _all_supports(materials, len(system))
    solvers = inverses * supports[:, None, :]
    # On the support this gives the amounts, and off it the slack; none may be negative.
    conditions = np.where(supports[:, :, None], solvers, system @ solvers - np.eye(len(system)))
    by_material = np.ascontiguousarray(conditions[:, :materials].transpose(1, 2, 0))
    amounts = np.empty((materials, right_sides.shape[1]))
    best = np.empty(right_sides.shape[1], np.intp)
    for block in column_blocks(right_sides.shape[1], _TESTED_PIXELS):
        # With the pixels along the rows, BLAS takes several times as long over this product.
        values = right_sides[:, block].T @ by_material  # (materials, pixels, supports)
        best[block] = values.min(axis=0).argmax(axis=1)
        entries = best[block] + len(supports) * np.arange(values.shape[1])
        amounts[:, block] = values.reshape(materials, -1).take(entries, axis=1)
    amounts *= supports[:, :materials].T.take(best, axis=1)
    return amounts


def _pivot(system: Array, inverses: Array | None, right_sides: Array, materials: int) -> Array:
    """Find the supports by block principal pivoting, and return the amounts.

    Each round solves every pending pixel on its guessed support, then exchanges the materials that
    came out negative or that would lower the misfit. Late rounds exchange one at a time, which
    cannot cycle. The multiplier of the sum is in every support.
    """
    solution = np.linalg.inv(system) @ right_sides
    amounts = solution[:materials]
    pending = np.flatnonzero((amounts < 0).any(axis=0))
    support = solution.take(pending, axis=1) >= 0
    support[materials:] = True
    for attempt in range(_FULL_EXCHANGES + _SINGLE_EXCHANGES * materials):
        if not pending.size:
            break
        pending_sides = right_sides.take(pending, axis=1)
        supported_sides = np.ascontiguousarray((pending_sides * support).T)
        if inverses is None:
            systems = restrict_to_supports(system, support.T)
            by_pixel = np.linalg.solve(systems, supported_sides[:, :, None])[:, :, 0]
        else:
            codes = (1 << np.arange(materials)) @ support[:materials]
            first_code = 2**materials - len(inverses)
            tabulated = inverses.take(codes - first_code, axis=0)
            by_pixel = np.einsum("nij,nj->ni", tabulated, supported_sides)
        solution = np.ascontiguousarray(by_pixel.T)
        amounts[:, pending] = solution[:materials]
        wrong = np.where(support, solution, system @ solution - pending_sides) < -_TOLERANCE
        wrong[materials:] = False
        if attempt >= _FULL_EXCHANGES:
            wrong &= wrong.cumsum(axis=0) == 1
        unsettled = wrong.any(axis=0)
        pending = pending[unsettled]
        support = (support ^ wrong).compress(unsettled, axis=1)
    return np.asarray(amounts)


@cache
def _all_supports(materials: int, unknowns: int) -> Array:
    """Return the flags (supports, unknowns) of every support, in binary order.

    With a multiplier, the empty support is left out, since nothing sums to one on it.
    """
    first_code = 1 if unknowns > materials else 0
    codes = np.arange(first_code, 2**materials) + 2**materials
    return np.asarray(codes[:, None] & (1 << np.arange(unknowns)) > 0)
