"""Multiple endmember spectral mixture analysis, after Roberts and others (1998).

Each pixel takes the best model of one spectrum and shade, or of two of different classes and
shade. The fractions are then rescaled to leave the shade out.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.parallel import checkpoint, spread
from hsu_cli.base.progress import Progress
from hsu_cli.methods.materials import Bundles, Materials
from hsu_cli.methods.model import Fit, Model, Unmixed
from hsu_cli.methods.problem import Problem
from hsu_cli.numerics.subspace import column_blocks, squared_lengths
from hsu_cli.options.settings import Settings

_LIT = (0.2, 1.05)  # The usual limits on what is not shade.
_WORTH_A_SECOND = 0.8  # A second spectrum must cut the RMS misfit to this share.


@dataclass(frozen=True, kw_only=True)
class MesmaModel(Model):
    """Tries every model on every pixel."""

    kind: Literal["mesma"] = "mesma"
    free: bool = True

    @property
    def mixed_spectra(self) -> Array:
        return self.materials.bundles.spectra

    def transform(self, pixels: Array, valid: Array, progress: Progress | None = None) -> Unmixed:
        from scipy.sparse import csc_array

        bundles, count = self.materials.bundles, pixels.shape[1]
        blocks = column_blocks(count, max(2**15 // len(bundles.labels), 16))
        parts = spread(lambda some: _best(bundles, pixels[:, some].astype(float)), blocks, 2**15)
        first, second, share = (np.concatenate(each) for each in zip(*parts, strict=True))
        places = np.append(first, second), np.tile(np.arange(count), 2)
        shares = np.append(share, 1 - share).astype(np.float32)
        amounts = csc_array((shares, places), (len(bundles.labels), count))
        classes = np.eye(len(bundles.sizes), dtype=np.float32)[:, bundles.labels]
        return Unmixed(self.materials.summed(classes @ amounts), amounts)


def fit_mesma(problem: Problem, settings: Settings, progress: Progress | None = None) -> Fit:
    """Take the given spectra as they are."""
    assert problem.bundles
    return Fit(MesmaModel(materials=Materials.of(problem.bundles)), {"brightness": "free"})


def _best(bundles: Bundles, pixels: Array) -> tuple[Array, Array, Array]:
    """Return each pixel's two spectra, and the first one's share.

    A model that breaks the limits on shade is taken only where all do.
    """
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
    return first, second, share
