"""The spectra of a scene's pixels beside the model's, sampled and compressed for the page.

Those on a regular grid are kept, and between them those that fit worst. The model's spectra and the
residuals are each stored by their principal components. What that leaves is stored too, band by
band, for as many pixels as there is room for, the least well served first.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.numerics.subspace import principal_axes, squared_lengths

MOST_BANDS = 1200
_MOST_PIXELS, _MOST_VALUES = 24_000, 4_200_000
_COMPONENTS = 16
_EXACT_BYTES = 900_000


@dataclass(frozen=True)
class PixelSpectra:
    """Pixels at `places` (2, N): as `measured` and as `modelled` (bands, N), and their `misfit`."""

    places: Array
    measured: Array
    modelled: Array
    misfit: Array

    @classmethod
    def joined(cls, parts: Sequence[PixelSpectra]) -> PixelSpectra:
        return cls(*map(np.hstack, zip(*(vars(part).values() for part in parts), strict=True)))

    def worst(self, count: int) -> PixelSpectra:
        order = np.argsort(-self.misfit, kind="stable")[:count]
        return PixelSpectra(*(own[..., order] for own in vars(self).values()))


@dataclass(frozen=True)
class Sampling:
    """Take every `step`th row and column, and of the scene's `pixels` the `worst` so many."""

    step: int
    worst: int
    pixels: int

    @classmethod
    def of(cls, pixels: int, bands: int, shape: tuple[int, int]) -> Sampling:
        most = min(_MOST_PIXELS, _MOST_VALUES // bands)
        step = max(math.ceil(math.sqrt(pixels / most)), math.ceil(pixels / most / min(shape)))
        return cls(step, min(2000, _EXACT_BYTES // 2 // bands) if step > 1 else 0, pixels)

    def chosen(self, places: Array, misfit: Array) -> tuple[Array, Array]:
        """Return which of a tile's pixels are on the grid, and which others fit worst.

        No two of the latter lie in one cell of the grid, so one bad patch cannot take all.
        """
        regular = (places % self.step == 0).all(axis=0)
        count = self.worst and max(self.worst * len(misfit) // self.pixels, 32)
        order = np.flatnonzero(~regular) if count else np.empty(0, int)
        if len(order) > 8 * count:
            order = order[np.argpartition(-misfit[order], 8 * count)[: 8 * count]]
        order = order[np.argsort(-misfit[order], kind="stable")]
        cells = places[:, order] // self.step
        first = np.unique(cells[0] * 2**32 + cells[1], return_index=True)[1]
        return np.flatnonzero(regular), order[np.sort(first)[:count]]


def narrowed(values: Array) -> Array:
    """Average runs of bands, if there are more than a page can hold."""
    starts = np.arange(0, len(values), -(-len(values) // MOST_BANDS))
    if len(starts) == len(values):
        return values
    sizes = np.diff(starts, append=len(values))
    return np.asarray((np.add.reduceat(values, starts).T / sizes.astype(np.float32)).T)


def compressed(spectra: PixelSpectra, regular: int) -> dict[str, Array]:
    """Return the arrays that the page's script restores the spectra from.

    The pixels after the `regular` ones are those that fit worst. Each part is whole numbers
    (pixels, K) times a scale for each pixel, times a basis (K, bands) if it has one.
    """
    left, arrays = narrowed(spectra.measured).astype(np.float32), dict[str, Array]()
    for name, kind in (("model", np.int16), ("residual", np.int8)):
        values = narrowed(spectra.modelled) if name == "model" else left
        some = values[:, :: values.shape[1] // 4000 + 1].astype(float)
        some = some / np.maximum(np.linalg.norm(some, axis=0), 1e-30)
        basis = principal_axes(some @ some.T)[1][:, :_COMPONENTS].astype(np.float32)
        scores, scales = _rounded(basis.T @ values, kind)
        left -= basis @ (scores * scales)
        arrays |= {f"{name}Basis": basis.T, f"{name}Scores": scores.T, f"{name}Scales": scales}
    need = np.where(np.arange(left.shape[1]) < regular, squared_lengths(left), np.inf)
    count = _EXACT_BYTES // (len(left) + 8) if len(left) > _COMPONENTS else 0
    exact = np.sort(np.argsort(-need, kind="stable")[:count])
    scores, scales = _rounded(left[:, exact], np.int8)
    return arrays | {"exact": exact.astype("i4"), "exactScores": scores.T, "exactScales": scales}


def _rounded(values: Array, kind: type[np.signedinteger]) -> tuple[Array, Array]:
    scales = np.maximum(np.abs(values).max(axis=0) / np.iinfo(kind).max, np.finfo("f4").tiny)
    return (values / scales).round().astype(kind), scales.astype(np.float32)
