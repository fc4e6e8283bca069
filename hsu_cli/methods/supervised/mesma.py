"""Multiple endmember spectral mixture analysis, after Roberts and others (1998).

Each pixel takes the best model of one spectrum and shade, or of two of different classes and
shade. The fractions are then rescaled to leave the shade out.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.parallel import map_large_in_threads, raise_if_cancelled
from hsu_cli.base.progress import Progress
from hsu_cli.methods.materials import Bundles, Materials
from hsu_cli.methods.model import Fit, Model, Unmixed
from hsu_cli.methods.problem import Problem
from hsu_cli.numerics.subspace import column_blocks, squared_lengths
from hsu_cli.options.settings import Settings

_MIN_BRIGHTNESS = 0.2  # The usual limits on shade are 80%
_MAX_BRIGHTNESS = 1.05  # and -5%.
_PAIR_MISFIT_RATIO = 0.8  # A second spectrum must cut the RMS misfit to this share.
_BLOCK_ENTRIES = 2**15  # Spectra times pixels in one block, so that it stays in the cache.


@dataclass(frozen=True, kw_only=True)
class MesmaModel(Model):
    """A model that tries every spectrum, and every pair from two classes, on every pixel."""

    kind: Literal["mesma"] = "mesma"
    free_brightness: bool = True

    @property
    def mixed_spectra(self) -> Array:
        return self.materials.bundles.spectra

    def transform(self, pixels: Array, valid: Array, progress: Progress | None = None) -> Unmixed:
        from scipy.sparse import csc_array

        bundles = self.materials.bundles
        count = pixels.shape[1]

        def solve(block: slice) -> tuple[Array, Array, Array]:
            return _best_pairs(bundles, pixels[:, block].astype(float))

        blocks = column_blocks(count, max(_BLOCK_ENTRIES // len(bundles.labels), 16))
        answers = map_large_in_threads(solve, blocks, _BLOCK_ENTRIES)
        first, second, first_share = map(np.concatenate, zip(*answers, strict=True))
        rows = np.append(first, second)
        columns = np.tile(np.arange(count), 2)
        shares = np.append(first_share, 1 - first_share).astype(np.float32)
        amounts = csc_array((shares, (rows, columns)), (len(bundles.labels), count))
        return Unmixed(self.materials.sum_classes(bundles.membership @ amounts), amounts)


def fit_mesma(problem: Problem, settings: Settings, progress: Progress | None = None) -> Fit:
    """Return the model of the given spectra. There is nothing to estimate."""
    assert problem.bundles
    return Fit(
        MesmaModel(materials=Materials.from_bundles(problem.bundles)), {"brightness": "free"}
    )


def _best_pairs(bundles: Bundles, pixels: Array) -> tuple[Array, Array, Array]:
    """Return the indices of each pixel's two spectra, and the first one's share.

    A pixel of one spectrum has that index twice. A fit that breaks the limits on shade is taken
    only where all do.
    """
    raise_if_cancelled()
    spectra = bundles.spectra
    columns = np.arange(pixels.shape[1])
    products = spectra.T @ pixels
    pixel_energies = squared_lengths(pixels)
    energies = squared_lengths(spectra)

    def penalised_misfit(explained: Array, brightness: Array) -> Array:
        out_of_limits = (brightness < _MIN_BRIGHTNESS) | (brightness > _MAX_BRIGHTNESS)
        return np.asarray(pixel_energies - explained + np.where(out_of_limits, pixel_energies, 0))

    amounts = products.clip(0) / energies[:, None]
    costs = penalised_misfit(amounts * products, amounts)
    first = costs.argmin(axis=0)
    second = first.copy()
    first_share = np.ones(len(columns))
    cost_to_beat = costs[first, columns] * _PAIR_MISFIT_RATIO**2
    for index, label in enumerate(bundles.labels):
        partners = np.flatnonzero(bundles.labels > label)
        if not partners.size:
            continue
        # Solve the normal equations of this spectrum with each partner, by Cramer's rule.
        energy = energies[index]
        partner_energies = energies[partners, None]
        overlaps = (spectra[:, index] @ spectra)[partners, None]
        determinants = np.maximum(
            energy * partner_energies - overlaps**2, 1e-12 * energy * partner_energies
        )
        partner_amounts = (energy * products[partners] - overlaps * products[index]) / determinants
        amounts = (products[index] - overlaps * partner_amounts) / energy
        brightness = amounts + partner_amounts
        explained = amounts * products[index] + partner_amounts * products[partners]
        costs = penalised_misfit(explained, brightness)
        costs[(amounts <= 0) | (partner_amounts <= 0)] = np.inf

        best = costs.argmin(axis=0)
        improved = np.flatnonzero(costs[best, columns] < cost_to_beat)
        winners = best[improved], improved
        first[improved] = index
        second[improved] = partners[best[improved]]
        first_share[improved] = amounts[winners] / brightness[winners]
        cost_to_beat[improved] = costs[winners]
    return first, second, first_share
