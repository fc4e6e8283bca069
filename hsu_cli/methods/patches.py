"""Patches of an image that are unlike any mixture of its materials.

A pixel is unexplained if it lies far from the nearest mixture of any brightness, both by angle and
by distance: a dark pixel's angle is mostly noise, and a bright pixel's distance mostly variability.
A patch is a connected set of such pixels that holds a block of 2 x 2, which neither a lone bad
pixel nor a faulty detector's line does.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.layout import Window
from hsu_cli.numerics.defects import find_faulty_bands
from hsu_cli.numerics.fcls import nonnegative_amounts
from hsu_cli.numerics.linkage import connected_labels
from hsu_cli.numerics.subspace import column_blocks, squared_lengths

# Returns the mixtures (bands, N) that are nearest to some pixels in the flagged bands.
NearestMixtures: TypeAlias = Callable[[Array, Array], Array]

MAX_PATCHES = 12  # Are listed. More would hide the map that they are marked on.
_TIMES_TYPICAL = 3.0  # An unexplained pixel's angle and distance, over those of the typical pixel.
_MIN_DEGREES = 4.0  # One material varies by this much, however well the rest of the scene fits.
_MIN_DISTANCE = (
    0.02  # Of the typical pixel's length. Less may be noise, even if no misfit shows it.
)
_TYPICAL_PIXELS = 1000  # Enough for a median.
_BLOCK_PIXELS = 1024  # Measured at once, so that their copies in float64 stay small.
_ROW_STEP = 2**32  # A pixel's key is its row times this, plus its column.


@dataclass(frozen=True)
class Patch:
    """A patch that no mixture explains. The fields are keys of run.json.

    Attributes:
        row: With `col`, a pixel that stands for the patch.
        pixels: How many pixels the patch has.
        angle_degrees: That pixel's angle from the nearest mixture.
    """

    row: int
    col: int
    pixels: int
    angle_degrees: float


def nearest_in_cone(spectra: Array, pixels: Array, bands: Array) -> Array:
    """Return the sums of non-negative amounts of spectra that fit the flagged bands best."""
    spectra = spectra.astype(float)
    return np.asarray(spectra @ nonnegative_amounts(spectra[bands], pixels[bands]))


@dataclass(frozen=True)
class MisfitLimits:
    """How far from every mixture a pixel of a scene must lie to be unexplained.

    Attributes:
        bands: Flags the bands that count, which are all but the faulty noisy ones.
        sine: The limit of the angle, as its sine.
        distance: The limit of the distance, in the cube's units.
    """

    bands: Array
    sine: float
    distance: float

    @classmethod
    def from_image(cls, pixels: Array, valid: Array, nearest: NearestMixtures) -> MisfitLimits:
        """Measure the typical pixel. Each counts by its length, so that a lake sets no limit."""
        columns = np.flatnonzero(valid)
        count = min(len(columns), _TYPICAL_PIXELS)
        sample = pixels[:, np.random.default_rng(0).choice(columns, count, False)].astype(float)
        faults = find_faulty_bands(sample @ sample.T / count, count)
        bands = np.array([faults.get(band) != "noisy" for band in range(len(sample))])
        lengths = _lengths(sample[bands]).clip(np.finfo(float).tiny)
        distances = _lengths((sample - nearest(sample, bands))[bands])
        # No pixel counts for more than the bright ones, or a single wild one would be typical.
        weights = np.minimum(lengths, np.quantile(lengths, 0.9))

        def typical(values: Array) -> float:
            return float(np.quantile(values, 0.5, weights=weights, method="inverted_cdf"))

        return cls(
            bands,
            max(
                _TIMES_TYPICAL * typical(distances / lengths), math.sin(math.radians(_MIN_DEGREES))
            ),
            max(_TIMES_TYPICAL * typical(distances), _MIN_DISTANCE * typical(lengths)),
        )

    def unexplained_columns(
        self,
        pixels: Array,
        columns: Array,
        nearest: NearestMixtures,
        rms_residuals: Array | None = None,
    ) -> tuple[Array, Array]:
        """Return those of these columns that are unexplained, and their angles in degrees.

        A pixel that a model fits within the limits, by `rms_residuals`, is explained without more.
        """
        bounds = np.full(len(columns), np.inf)
        if rms_residuals is not None:
            bounds = rms_residuals[columns].astype(float) * math.sqrt(len(pixels))
        degrees = np.zeros(len(columns))
        suspects = np.flatnonzero(bounds > self.distance)
        for block in column_blocks(len(suspects), _BLOCK_PIXELS):
            indices = suspects[block]
            values = pixels[:, columns[indices]].astype(float)
            lengths = _lengths(values[self.bands])
            limits = np.maximum(self.sine * lengths, self.distance)
            may_exceed = np.minimum(bounds[indices], lengths) > limits
            if not may_exceed.any():
                continue
            values = values[:, may_exceed]
            distances = _lengths((values - nearest(values, self.bands))[self.bands])
            angles = np.degrees(np.arcsin((distances / lengths[may_exceed]).clip(max=1)))
            degrees[indices[may_exceed]] = np.where(distances > limits[may_exceed], angles, 0)
        return columns[degrees > 0], degrees[degrees > 0]


@dataclass(frozen=True)
class UnexplainedPixels:
    """The unexplained pixels of an image, or as many of them as tell its patches.

    Attributes:
        keys: Each pixel's place, as one number.
        degrees: Each pixel's angle from the nearest mixture.
        counts: How many pixels each stands for.
        links: For each, the key of a pixel that it is known to be connected with.
    """

    keys: Array
    degrees: Array
    counts: Array
    links: Array

    @classmethod
    def from_places(cls, rows: Array, cols: Array, degrees: Array) -> UnexplainedPixels:
        keys = rows.astype(np.int64) * _ROW_STEP + cols
        return cls(keys, degrees, np.ones(len(keys), int), keys)

    @classmethod
    def from_tiles(cls, tiles: Sequence[UnexplainedPixels]) -> UnexplainedPixels:
        return cls(
            np.concatenate([tile.keys for tile in tiles]),
            np.concatenate([tile.degrees for tile in tiles]),
            np.concatenate([tile.counts for tile in tiles]),
            np.concatenate([tile.links for tile in tiles]),
        )

    def patches(self, origin: tuple[int, int] = (0, 0)) -> tuple[Patch, ...]:
        """Return the most unlike patches, in order, with `origin` added to their places."""
        patches = []
        for pixel in self.blocks[:, 1]:
            row, col = divmod(int(self.keys[pixel]), _ROW_STEP)
            size = int(self.counts[self._parts == self._parts[pixel]].sum())
            degrees = round(float(self.degrees[pixel]), 2)
            patches.append(Patch(row + origin[0], col + origin[1], size, degrees))
        return tuple(patches)

    def condense(self, window: Window) -> UnexplainedPixels:
        """Keep only a tile's best blocks, and its rim, where a patch may go on in the next tile."""
        places = np.divmod(self.keys, _ROW_STEP)
        is_kept = np.zeros(len(self.keys), bool)
        for along, span in zip(places, window, strict=True):
            is_kept |= (along == span.start) | (along == span.stop - 1)
        is_kept[self.blocks] = True
        kept = np.flatnonzero(is_kept)
        if not kept.size:
            return UnexplainedPixels.from_places(kept, kept, self.degrees[kept])

        parts, firsts, members = np.unique(
            self._parts[kept], return_index=True, return_inverse=True
        )
        counts = np.zeros(len(kept), int)
        counts[firsts] = np.bincount(self._parts, self.counts)[parts]
        keys = self.keys[kept]
        return UnexplainedPixels(keys, self.degrees[kept], counts, keys[firsts[members]])

    @cached_property
    def blocks(self) -> Array:
        """The indices (patches, 4) of each patch's block whose least angle is largest.

        A block's pixels are in order of falling angle. Its second stands for the patch, since the
        first may be a bad pixel. The patches are in order of that angle, the largest first.
        """
        corners = [self._find(self.keys + step) for step in (0, 1, _ROW_STEP, _ROW_STEP + 1)]
        blocks = np.column_stack(corners)
        blocks = blocks[(blocks >= 0).all(axis=1)]
        if not blocks.size:
            return blocks
        blocks = blocks[np.lexsort((self.keys[blocks[:, 0]], -self.degrees[blocks].min(axis=1)))]
        blocks = blocks[np.sort(np.unique(self._parts[blocks[:, 0]], return_index=True)[1])]
        blocks = np.take_along_axis(blocks, np.argsort(-self.degrees[blocks], kind="stable"), 1)
        return blocks[np.argsort(-self.degrees[blocks[:, 1]], kind="stable")[:MAX_PATCHES]]

    @cached_property
    def _parts(self) -> Array:
        """The number of the connected part that each pixel lies in."""
        count = len(self.keys)
        ends = np.concatenate(
            [self._find(keys) for keys in (self.keys + 1, self.keys + _ROW_STEP, self.links)]
        )
        edges = np.flatnonzero(ends >= 0)
        return connected_labels(edges % count, ends[edges], count)

    @cached_property
    def _order(self) -> Array:
        return np.argsort(self.keys)

    def _find(self, keys: Array) -> Array:
        """Return the index of the pixel with each key, or -1."""
        positions = np.searchsorted(self.keys, keys, sorter=self._order)
        indices = self._order[positions.clip(max=len(self.keys) - 1)]
        return np.where(self.keys[indices] == keys, indices, -1)


def _lengths(columns: Array) -> Array:
    return np.asarray(np.sqrt(squared_lengths(columns)))
