"""The spectra of a scene's pixels beside the model's, sampled and compressed for the page.

The pixels on a regular grid are kept, and of the others those that fit worst and those that stand
for unexplained patches. The modelled spectra and the residuals are each stored as scores on their
principal components. For as many pixels as there is room for, the remainder is stored too, band by
band, the largest remainders first.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.numerics.subspace import principal_axes, squared_lengths

MAX_PAGE_BANDS = 1200  # About the width of a chart in pixels. More bands are averaged.
# These four limits keep the page small.
_MAX_SAMPLED_PIXELS = 24_000
_MAX_SAMPLED_VALUES = 4_200_000
_MAX_WORST_PIXELS = 2000
_REMAINDER_BYTES = 900_000  # The worst fits may take half of this.
_REMAINDER_OVERHEAD_BYTES = 8  # A pixel's index and scale.
_MIN_WORST_PER_TILE = 32  # Even a small tile may hold many of the scene's worst fits.
_CANDIDATES_PER_WORST = 8  # More are ranked than kept, since those that share a cell drop out.
_COMPONENTS = 16  # The principal components kept, of the modelled spectra and of the residuals.
_MAX_BASIS_PIXELS = 4000  # Enough to estimate those components.


@dataclass(frozen=True)
class PixelSpectra:
    """Some pixels' spectra, with the model's reconstruction of them.

    Attributes:
        places: Their rows and columns, (2, N).
        measured: Their spectra in the cube, (bands, N).
        modelled: Their reconstructions, (bands, N).
        misfit: The RMS residual of each.
    """

    places: Array
    measured: Array
    modelled: Array
    misfit: Array

    @classmethod
    def concatenate(cls, parts: Sequence[PixelSpectra]) -> PixelSpectra:
        return cls(*map(np.hstack, zip(*(vars(part).values() for part in parts), strict=True)))

    def worst_fits(self, count: int) -> PixelSpectra:
        order = np.argsort(-self.misfit, kind="stable")[:count]
        return PixelSpectra(*(values[..., order] for values in vars(self).values()))


@dataclass(frozen=True)
class PixelSampling:
    """The rule for which pixels' spectra the page holds.

    Attributes:
        step: The stride of the regular grid, in rows and columns.
        worst_count: How many of the pixels off that grid are added for fitting worst.
        scene_pixels: The number of valid pixels in the scene.
        spots: The rows and columns of the pixels that have a card.
    """

    step: int
    worst_count: int
    scene_pixels: int
    spots: tuple[tuple[int, int], ...] = ()

    @classmethod
    def for_scene(cls, pixels: int, bands: int, shape: tuple[int, int]) -> PixelSampling:
        reduction = pixels / min(_MAX_SAMPLED_PIXELS, _MAX_SAMPLED_VALUES // bands)
        # A scene that is narrower than the stride is only thinned along its length.
        step = max(math.ceil(math.sqrt(reduction)), math.ceil(reduction / min(shape)))
        worst_count = min(_MAX_WORST_PIXELS, _REMAINDER_BYTES // 2 // bands) if step > 1 else 0
        return cls(step, worst_count, pixels)

    def choose_pixels(
        self, places: Array, misfit: Array, patch_places: Sequence[tuple[int, int]]
    ) -> tuple[Array, Array, Array]:
        """Return the indices of a tile's pixels on the grid, its worst fits, and its patches'.

        No two worst fits lie in one cell of the grid, so one bad patch cannot supply them all.
        """
        on_grid = (places % self.step == 0).all(axis=0)
        of_patches = np.empty(0, int)
        if not self.worst_count:
            return np.flatnonzero(on_grid), np.empty(0, int), of_patches
        if patch_places:
            of_patches = find_places(np.transpose(patch_places), places)
            of_patches = of_patches[~on_grid[of_patches]]
        count = max(self.worst_count * len(misfit) // self.scene_pixels, _MIN_WORST_PER_TILE)
        candidates = np.flatnonzero(~on_grid)
        if len(candidates) > (limit := _CANDIDATES_PER_WORST * count):
            candidates = candidates[np.argpartition(-misfit[candidates], limit)[:limit]]
        candidates = candidates[np.argsort(-misfit[candidates], kind="stable")]
        cell_rows, cell_cols = places[:, candidates] // self.step
        _, worst_in_cell = np.unique(cell_rows * 2**32 + cell_cols, return_index=True)
        return np.flatnonzero(on_grid), candidates[np.sort(worst_in_cell)[:count]], of_patches


def find_places(places: Array, among: Array) -> Array:
    """Return the index of each row and column (2, N) among others (2, M), or -1 if it is absent."""
    keys, other_keys = (rows.astype(np.int64) * 2**32 + cols for rows, cols in (places, among))
    distinct_keys, first_indices = np.unique(other_keys, return_index=True)
    slots = np.searchsorted(distinct_keys, keys)
    return np.where(np.isin(keys, distinct_keys), np.append(first_indices, -1)[slots], -1)


def average_bands(values: Array) -> Array:
    """Average neighbouring bands, along the first axis, if there are more than a page can hold."""
    starts = np.arange(0, len(values), math.ceil(len(values) / MAX_PAGE_BANDS))
    if len(starts) == len(values):
        return values
    sizes = np.diff(starts, append=len(values))
    return np.asarray((np.add.reduceat(values, starts).T / sizes.astype(np.float32)).T)


def compress_spectra(spectra: PixelSpectra, regular_count: int) -> dict[str, Array]:
    """Return the arrays from which the page's script restores the spectra.

    A measured spectrum is the sum of three parts: the model, the residual and the remainder. Each
    is integer scores (pixels, K), times a scale for each pixel, times a basis (K, bands) for the
    first two. The pixels after `regular_count`, which fit worst, get their remainders first.
    """
    remainder = average_bands(spectra.measured).astype(np.float32)
    arrays: dict[str, Array] = {}
    for part, dtype in (("model", np.int16), ("residual", np.int8)):
        values = average_bands(spectra.modelled) if part == "model" else remainder
        basis = _principal_basis(values)
        scores, scales = _quantise(basis.T @ values, dtype)
        remainder -= basis @ (scores * scales)
        arrays |= {f"{part}Basis": basis.T, f"{part}Scores": scores.T, f"{part}Scales": scales}
    bands, pixels = remainder.shape
    priority = np.where(np.arange(pixels) < regular_count, squared_lengths(remainder), np.inf)
    count = _REMAINDER_BYTES // (bands + _REMAINDER_OVERHEAD_BYTES) if bands > _COMPONENTS else 0
    indices = np.sort(np.argsort(-priority, kind="stable")[:count])
    scores, scales = _quantise(remainder[:, indices], np.int8)
    return arrays | {
        "remainderPixels": indices.astype("i4"),
        "remainderScores": scores.T,
        "remainderScales": scales,
    }


def restore_spectra(arrays: Mapping[str, Array], bands: int) -> tuple[Array, Array]:
    """Undo `compress_spectra`: return the measured and the modelled spectra, from flat arrays.

    Bands that were averaged each get their average.
    """
    group_size = math.ceil(bands / MAX_PAGE_BANDS)
    page_bands = math.ceil(bands / group_size)

    def from_components(part: str) -> Array:
        basis = arrays[f"{part}Basis"].reshape(-1, page_bands)
        scores = arrays[f"{part}Scores"].reshape(-1, len(basis))
        return np.asarray(basis.T @ (scores.T * arrays[f"{part}Scales"]))

    modelled = from_components("model")
    measured = modelled + from_components("residual")
    remainders = arrays["remainderScores"].reshape(-1, page_bands).T * arrays["remainderScales"]
    measured[:, arrays["remainderPixels"]] += remainders
    page_band = np.arange(bands) // group_size
    return measured[page_band], modelled[page_band]


def _principal_basis(spectra: Array) -> Array:
    """Return the leading axes (bands, K) of spectra at unit length, so that dark ones count too."""
    sample = spectra[:, :: spectra.shape[1] // _MAX_BASIS_PIXELS + 1].astype(float)
    sample = sample / np.maximum(np.linalg.norm(sample, axis=0), 1e-30)
    return principal_axes(sample @ sample.T)[1][:, :_COMPONENTS].astype(np.float32)


def _quantise(values: Array, dtype: type[np.signedinteger]) -> tuple[Array, Array]:
    """Return integers, and a scale for each column, whose product approximates the values."""
    scales = np.maximum(np.abs(values).max(axis=0) / np.iinfo(dtype).max, np.finfo("f4").tiny)
    return (values / scales).round().astype(dtype), scales.astype(np.float32)
