"""Multiple endmember spectral mixture analysis, after Roberts and others (1998).

Each pixel takes the best model of one spectrum and shade, or of two of different classes and
shade. The fractions are then rescaled to leave the shade out.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.parallel import checkpoint, spread
from hsu_cli.base.progress import Progress
from hsu_cli.methods.problem import Bundles, Problem, Solution
from hsu_cli.numerics.subspace import column_blocks, squared_lengths
from hsu_cli.options.settings import Settings

_LIT = (0.2, 1.05)  # The usual limits on what is not shade.
_WORTH_A_SECOND = 0.8  # A second spectrum must cut the RMS misfit to this share.


def solve_mesma(problem: Problem, settings: Settings, progress: Progress | None = None) -> Solution:
    """Try every model on every pixel."""
    assert problem.bundles
    mapper = partial(_map, problem.bundles)
    solution = mapper(problem.pixels, problem.valid)
    return replace(solution, settings={"brightness": "free"}, mapper=mapper)


def _map(bundles: Bundles, pixels: Array, valid: Array) -> Solution:
    size = max(2**15 // len(bundles.labels), 16)
    blocks = column_blocks(pixels.shape[1], size)
    parts = spread(lambda block: _fractions(bundles, pixels[:, block].astype(float)), blocks, 2**15)
    return Solution(bundles.means, np.hstack(parts))


def _fractions(bundles: Bundles, pixels: Array) -> Array:
    """A model that breaks the limits on shade is taken only where all do."""
    checkpoint()
    spectra, labels, each = bundles.spectra, bundles.labels, np.arange(pixels.shape[1])
    products, energy = spectra.T @ pixels, squared_lengths(pixels)
    squares = squared_lengths(spectra)

    def cost(explained: Array, lit: Array) -> Array:
        return np.asarray(energy - explained + energy * ((lit < _LIT[0]) | (lit > _LIT[1])))

    amounts = products.clip(0) / squares[:, None]
    costs = cost(amounts * products, amounts)
    first = second = costs.argmin(axis=0)
    least, share = costs[first, each] * _WORTH_A_SECOND**2, np.ones(len(each))
    for one in range(len(labels)):
        others = np.flatnonzero(labels > labels[one])
        if not others.size:
            continue
        overlaps, own = (spectra[:, one] @ spectra)[others, None], squares[others, None]
        determinants = np.maximum(squares[one] * own - overlaps**2, 1e-12 * squares[one] * own)
        theirs = (squares[one] * products[others] - overlaps * products[one]) / determinants
        ours = (products[one] - overlaps * theirs) / squares[one]
        costs = cost(ours * products[one] + theirs * products[others], ours + theirs)
        costs[(ours <= 0) | (theirs <= 0)] = np.inf
        best = costs.argmin(axis=0)
        better = np.flatnonzero(costs[best, each] < least)
        found = best[better], better
        first, second = first.copy(), second.copy()
        first[better], second[better], least[better] = one, others[best[better]], costs[found]
        share[better] = ours[found] / (ours[found] + theirs[found])
    fractions = np.zeros((len(bundles.sizes), len(each)), np.float32)
    fractions[labels[first], each] = share
    fractions[labels[second], each] += 1 - share
    return fractions
